//! Sets of one field's values, as sorted and disjoint intervals.

use std::cmp::Ordering;
use std::ops::Bound;
use std::rc::Rc;

use crate::schema::{Collator, Value};

#[derive(Clone, Debug)]
pub enum Values {
    All,
    None,
    /// Inclusive, and never empty. Build it with [`Values::codes`].
    Codes(Rc<[(u64, u64)]>),
    /// Build it with [`Values::bytes`].
    Bytes(Rc<[ByteInterval]>),
}

pub type ByteBound = Bound<Rc<[u8]>>;

#[derive(Clone, Debug)]
pub struct ByteInterval {
    pub low: ByteBound,
    pub high: ByteBound,
}

type ByteBoundary<'a> = super::Boundary<&'a [u8]>;

fn boundary(bound: &ByteBound, outward: Ordering) -> ByteBoundary<'_> {
    match bound {
        Bound::Included(value) => ByteBoundary::end(Some(value), true, outward),
        Bound::Excluded(value) => ByteBoundary::end(Some(value), false, outward),
        Bound::Unbounded => ByteBoundary::end(None, false, outward),
    }
}

/// The end of the interval that touches this end, if any can.
fn other_side(bound: &ByteBound) -> Option<ByteBound> {
    match bound {
        Bound::Included(value) => Some(Bound::Excluded(Rc::clone(value))),
        Bound::Excluded(value) => Some(Bound::Included(Rc::clone(value))),
        Bound::Unbounded => None,
    }
}

fn compare_boundaries<'a>(
    left: ByteBoundary<'a>,
    right: ByteBoundary<'a>,
    collator: &dyn Collator,
) -> Ordering {
    left.compare(right, |left, right| collator.compare(left, right))
}

impl ByteInterval {
    /// The values that equal this one.
    #[doc(hidden)]
    pub fn only(value: Rc<[u8]>) -> Self {
        Self {
            low: Bound::Included(Rc::clone(&value)),
            high: Bound::Included(value),
        }
    }

    fn start(&self) -> ByteBoundary<'_> {
        boundary(&self.low, Ordering::Less)
    }

    fn end(&self) -> ByteBoundary<'_> {
        boundary(&self.high, Ordering::Greater)
    }

    #[inline]
    pub(crate) fn starts_after(&self, value: &[u8], collator: &dyn Collator) -> bool {
        compare_boundaries(self.start(), ByteBoundary::at(value), collator).is_gt()
    }

    #[inline]
    pub(crate) fn ends_before(&self, value: &[u8], collator: &dyn Collator) -> bool {
        compare_boundaries(self.end(), ByteBoundary::at(value), collator).is_lt()
    }
}

#[inline]
pub(crate) fn holds_code(intervals: &[(u64, u64)], code: u64) -> bool {
    if let [(low, high)] = *intervals {
        return code.wrapping_sub(low) <= high - low;
    }
    let position = intervals.partition_point(|&(_, high)| high < code);
    intervals.get(position).is_some_and(|&(low, _)| low <= code)
}

pub(crate) fn holds_bytes(
    intervals: &[ByteInterval],
    value: &[u8],
    collator: &dyn Collator,
) -> bool {
    let position = intervals.partition_point(|each| each.ends_before(value, collator));
    let candidate = intervals.get(position);
    candidate.is_some_and(|interval| !interval.starts_after(value, collator))
}

/// The overlap of each pair from two sorted lists. `ends_first` says which list to advance.
pub(super) fn overlaps<T>(
    mut left: &[T],
    mut right: &[T],
    ends_first: impl Fn(&T, &T) -> bool,
    overlap: impl Fn(&T, &T) -> T,
) -> Vec<T> {
    let mut common = Vec::new();
    while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right) {
        common.push(overlap(a, b));
        if ends_first(a, b) {
            left = left_rest;
        } else {
            right = right_rest;
        }
    }
    common
}

impl Values {
    /// The codes `low..=high`.
    #[inline]
    pub fn between(low: u64, high: u64) -> Self {
        if low <= high {
            Self::Codes(Rc::new([(low, high)]))
        } else {
            Self::None
        }
    }

    /// The union of any inclusive intervals.
    pub fn codes(mut intervals: Vec<(u64, u64)>) -> Self {
        crate::code::merge_intervals(&mut intervals);
        if intervals.is_empty() {
            Self::None
        } else {
            Self::Codes(intervals.into())
        }
    }

    /// The union of any intervals.
    pub fn bytes(mut intervals: Vec<ByteInterval>, collator: &dyn Collator) -> Self {
        intervals.retain(|each| compare_boundaries(each.start(), each.end(), collator).is_lt());
        intervals.sort_by(|a, b| compare_boundaries(a.start(), b.start(), collator));
        intervals.dedup_by(|next, kept| {
            let touches = compare_boundaries(next.start(), kept.end(), collator).is_le();
            if touches && compare_boundaries(next.end(), kept.end(), collator).is_gt() {
                kept.high = next.high.clone();
            }
            touches
        });
        if intervals.is_empty() {
            Self::None
        } else {
            Self::Bytes(intervals.into())
        }
    }

    /// The union of sets of one field.
    pub fn union(sets: impl IntoIterator<Item = Self>, collator: &dyn Collator) -> Self {
        let (mut codes, mut bytes) = (Vec::new(), Vec::new());
        for set in sets {
            match set {
                Self::All => return Self::All,
                Self::None => {}
                Self::Codes(intervals) => codes.extend_from_slice(&intervals),
                Self::Bytes(intervals) => bytes.extend_from_slice(&intervals),
            }
        }
        if bytes.is_empty() {
            Self::codes(codes)
        } else {
            Self::bytes(bytes, collator)
        }
    }

    pub fn intersect(&self, other: &Self, collator: &dyn Collator) -> Self {
        match (self, other) {
            (Self::All, set) | (set, Self::All) => set.clone(),
            (Self::Codes(left), Self::Codes(right)) => match (&**left, &**right) {
                ([a], [b]) => Self::between(a.0.max(b.0), a.1.min(b.1)),
                _ => {
                    let overlap = |a: &(u64, u64), b: &(u64, u64)| (a.0.max(b.0), a.1.min(b.1));
                    Self::codes(overlaps(left, right, |a, b| a.1 < b.1, overlap))
                }
            },
            (Self::Bytes(left), Self::Bytes(right)) => {
                let before =
                    |a: ByteBoundary, b: ByteBoundary| compare_boundaries(a, b, collator).is_lt();
                let ends_first = |a: &ByteInterval, b: &ByteInterval| before(a.end(), b.end());
                let overlap = |a: &ByteInterval, b: &ByteInterval| ByteInterval {
                    low: if before(a.start(), b.start()) { b } else { a }.low.clone(),
                    high: if ends_first(a, b) { a } else { b }.high.clone(),
                };
                Self::bytes(overlaps(left, right, ends_first, overlap), collator)
            }
            _ => Self::None,
        }
    }

    /// The values that are not in this set. NULL is in neither.
    pub fn complement(&self, collator: &dyn Collator) -> Self {
        match self {
            Self::All => Self::None,
            Self::None => Self::All,
            Self::Codes(intervals) => {
                let (mut gaps, mut next) = (Vec::new(), Some(0));
                for &(low, high) in intervals.iter() {
                    gaps.extend(next.zip(low.checked_sub(1)));
                    next = high.checked_add(1);
                }
                gaps.extend(next.zip(Some(u64::MAX)));
                Self::codes(gaps)
            }
            Self::Bytes(intervals) => {
                let (mut gaps, mut next) = (Vec::new(), Some(Bound::Unbounded));
                for interval in intervals.iter() {
                    if let (Some(low), Some(high)) = (next, other_side(&interval.low)) {
                        gaps.push(ByteInterval { low, high });
                    }
                    next = other_side(&interval.high);
                }
                if let Some(low) = next {
                    let high = Bound::Unbounded;
                    gaps.push(ByteInterval { low, high });
                }
                Self::bytes(gaps, collator)
            }
        }
    }

    #[inline]
    pub fn holds(&self, value: Value, collator: &dyn Collator) -> bool {
        match (self, value) {
            (Self::All, _) => true,
            (Self::Codes(intervals), Value::Code(code)) => holds_code(intervals, code),
            (Self::Bytes(intervals), Value::Bytes(bytes)) => {
                holds_bytes(intervals, bytes, collator)
            }
            _ => false,
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::All => 1,
            Self::None => 0,
            Self::Codes(intervals) => intervals.len(),
            Self::Bytes(intervals) => intervals.len(),
        }
    }

    /// The values at the ends of an interval, where it has ends.
    pub(crate) fn ends(&self, position: usize) -> (Option<Value<'_>>, Option<Value<'_>>) {
        fn value(boundary: ByteBoundary<'_>) -> Option<Value<'_>> {
            boundary.value.map(Value::Bytes)
        }
        match self {
            Self::All | Self::None => (None, None),
            Self::Codes(intervals) => {
                let (low, high) = intervals[position];
                (Some(Value::Code(low)), Some(Value::Code(high)))
            }
            Self::Bytes(intervals) => {
                let interval = &intervals[position];
                (value(interval.start()), value(interval.end()))
            }
        }
    }
}
