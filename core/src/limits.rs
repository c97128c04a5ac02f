//! Internal limits, past which the code takes another way to the same result.
//!
//! Ordinary tests seldom reach such a limit, so a fault in the other way can hide for long. Each
//! limit therefore has a second, small value, and a test can switch all of them to that at once.
//! No limit here may change a result or the stored format.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};

/// Whether any thread has ever chosen the small values. In a shared library, reading a thread's own
/// variable takes a call, which hot loops should not pay for.
static WERE_EVER_SMALL: AtomicBool = AtomicBool::new(false);

thread_local! {
    static ARE_SMALL: Cell<bool> = const { Cell::new(false) };
}

/// Gives every limit its small value on this thread, or its usual value again. This may happen
/// while a scan is open, so code must not rely on reading the same value twice.
pub fn make_small(are_small: bool) {
    WERE_EVER_SMALL.fetch_or(are_small, Ordering::Relaxed);
    ARE_SMALL.set(are_small);
}

#[cold]
#[inline(never)]
fn are_small() -> bool {
    ARE_SMALL.get()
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
        if WERE_EVER_SMALL.load(Ordering::Relaxed) && are_small() {
            self.small
        } else {
            self.usual
        }
    }
}
