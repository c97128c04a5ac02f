//! The ends of intervals as boundaries between values, so that any two can be compared.

use std::cmp::Ordering;

/// Just below a value, at it or just above it; with no value, below or above them all.
#[derive(Clone, Copy)]
pub struct Boundary<T> {
    pub value: Option<T>,
    side: Ordering,
}

impl<T> Boundary<T> {
    #[inline]
    pub fn at(value: T) -> Self {
        let (value, side) = (Some(value), Ordering::Equal);
        Self { value, side }
    }

    /// An interval's end, which has no value if it is unbounded. `outward` is `Less` for a low end.
    #[inline]
    pub fn end(value: Option<T>, is_inclusive: bool, outward: Ordering) -> Self {
        let is_open = value.is_some() && !is_inclusive;
        let side = if is_open { outward.reverse() } else { outward };
        Self { value, side }
    }

    #[inline]
    pub fn compare(self, other: Self, values: impl FnOnce(T, T) -> Ordering) -> Ordering {
        match (self.value, other.value) {
            (Some(left), Some(right)) => values(left, right).then(self.side.cmp(&other.side)),
            (None, None) => self.side.cmp(&other.side),
            (None, Some(_)) => self.side,
            (Some(_), None) => other.side.reverse(),
        }
    }
}
