//! Internal limits, past which the code takes another way to the same result.
//!
//! Ordinary tests seldom reach such a limit, so a fault in the other way can hide for long. Each
//! limit therefore has a second, small value, and a test can switch all of them to that at once.
//! No limit here may change a result or the stored format.

use std::cell::Cell;

thread_local! {
    static ARE_SMALL: Cell<bool> = const { Cell::new(false) };
}

/// Gives every limit its small value on this thread, or its usual value again. This may happen
/// while a scan is open, so code must not rely on reading the same value twice.
pub fn make_small(are_small: bool) {
    ARE_SMALL.set(are_small);
}

#[derive(Clone, Copy)]
pub struct Limit<T> {
    usual: T,
    small: T,
}

impl<T: Copy> Limit<T> {
    pub const fn new(usual: T, small: T) -> Self {
        Self { usual, small }
    }

    #[inline]
    pub fn get(self) -> T {
        if ARE_SMALL.get() {
            self.small
        } else {
            self.usual
        }
    }
}
