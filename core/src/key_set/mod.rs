//! A set of one field's values, for `a IN (...)`, `a = ANY (...)` and their negations.
//!
//! A set is built once and then shared by any number of queries. It has two faces. As intervals it
//! prunes: regions of the curve, and whole lanes by their bounds. As a bitmap or a hash table it
//! tests single entries. A large set takes about 9 bytes for each code, or 25 more than each string.

mod bytes;
mod codes;

use std::cell::RefCell;
use std::rc::Rc;

pub(crate) use bytes::ByteSet;
pub use bytes::{ByteSetBuilder, KeyType};
pub use codes::CodeSetBuilder;
pub(crate) use codes::{CodeSet, overlapping};

use crate::curve::{Coordinate, Side};
use crate::limits::Limit;
use crate::mapping::{Axis, Mapping};
use crate::schema::{Field, Value};

/// A set prunes by at most about this many intervals of coordinates. The shortest gaps are closed.
const MOST_PRUNING_INTERVALS: Limit<u32> = Limit::new(1 << 16, 4);
/// With more members than this for each step of a ranked axis, few steps would be left out. The set
/// then prunes by its least and greatest member alone, which takes far fewer comparisons.
const MEMBERS_PER_STEP: Limit<usize> = Limit::new(8, 1);

pub(crate) enum Members {
    Codes(CodeSet),
    Bytes(Box<ByteSet>),
}

/// Where a set's members lie in one dimension of one mapping.
pub(crate) struct Projection {
    mapping: u64,
    dimension: usize,
    /// Inclusive, sorted and disjoint.
    pub coordinates: Vec<(Coordinate, Coordinate)>,
    /// The same, as a window needs them.
    pub side: Side,
}

pub struct KeySet {
    pub(crate) members: Members,
    /// One for each generation that has been searched.
    projections: RefCell<Vec<Rc<Projection>>>,
}

impl CodeSetBuilder {
    pub fn finish(self) -> KeySet {
        KeySet::new(Members::Codes(self.build()))
    }
}

impl KeySet {
    fn new(members: Members) -> Self {
        Self {
            members,
            projections: RefCell::default(),
        }
    }

    /// The codes in any of some inclusive intervals, which may overlap and come in any order. A
    /// single key is an interval whose ends are equal.
    pub fn of_codes(intervals: Vec<(u64, u64)>) -> Self {
        let mut set = CodeSetBuilder::with_capacity(intervals.len());
        (intervals.into_iter()).for_each(|(low, high)| set.add(low, high));
        set.finish()
    }

    /// The number of its members. A run of consecutive codes counts as one.
    pub fn len(&self) -> usize {
        match &self.members {
            Members::Codes(codes) => codes.runs(),
            Members::Bytes(bytes) => bytes.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether at most so many intervals give exactly its members.
    pub(crate) fn is_listed_in(&self, intervals: usize) -> bool {
        let is_exact = match &self.members {
            Members::Codes(codes) => codes.are_intervals_exact(),
            Members::Bytes(_) => true,
        };
        is_exact && self.len() <= intervals
    }

    #[inline]
    pub fn holds(&self, value: Value) -> bool {
        match (&self.members, value) {
            (Members::Codes(codes), Value::Code(code)) => codes.holds(code),
            (Members::Bytes(set), Value::Bytes(bytes)) => set.holds(bytes),
            _ => false,
        }
    }

    /// `field` is the schema's field of this dimension. Its order must be the set's.
    pub(crate) fn project(
        &self,
        mapping: &Mapping,
        dimension: usize,
        field: &Field,
    ) -> Rc<Projection> {
        let is_wanted = |known: &&Rc<Projection>| {
            (known.mapping, known.dimension) == (mapping.serial(), dimension)
        };
        if let Some(known) = self.projections.borrow().iter().find(is_wanted) {
            return Rc::clone(known);
        }
        let coordinates = self.coordinates(&mapping.axes()[dimension], field);
        let projection = Rc::new(Projection {
            mapping: mapping.serial(),
            dimension,
            side: Side::new(mapping.curve(), dimension, coordinates.iter().copied()),
            coordinates,
        });
        self.projections.borrow_mut().push(Rc::clone(&projection));
        projection
    }

    fn coordinates(&self, axis: &Axis, field: &Field) -> Vec<(Coordinate, Coordinate)> {
        let of_code = |code| axis.coordinate(field, Some(Value::Code(code)));
        let of_bytes = |bytes| axis.coordinate(field, Some(Value::Bytes(bytes)));
        let is_crowded = |steps: usize| self.len() > steps * MEMBERS_PER_STEP.get();
        let mut intervals: Vec<_> = match &self.members {
            Members::Codes(codes) => {
                let ends = |&(low, high): &(u64, u64)| match of_code(low) {
                    first if low == high => (first, first),
                    first => (first, of_code(high)),
                };
                codes.intervals().iter().map(ends).collect()
            }
            Members::Bytes(set) if axis.steps().is_some_and(is_crowded) => {
                let extremes = set.extremes().into_iter();
                (extremes.map(|(least, greatest)| (of_bytes(least), of_bytes(greatest)))).collect()
            }
            Members::Bytes(set) => set.iter().map(of_bytes).map(|at| (at, at)).collect(),
        };
        intervals.sort_unstable();
        let mut closed_gap = 0;
        if let [(first, _), .., (_, last)] = intervals[..]
            && intervals.len() > MOST_PRUNING_INTERVALS.get() as usize
        {
            closed_gap = last.saturating_sub(first) / MOST_PRUNING_INTERVALS.get();
        }
        intervals.dedup_by(|next, kept| {
            let is_near = next.0.saturating_sub(kept.1) <= closed_gap;
            if is_near {
                kept.1 = kept.1.max(next.1);
            }
            is_near
        });
        intervals.shrink_to_fit();
        intervals
    }
}
