//! Conditions on range columns: intervals for the two ends, then an exact test of them.

use std::cmp::Ordering;
use std::ops::Bound;
use std::rc::Rc;

use pgrx::pg_sys::Datum;
use ubtree_core::batch::{Batch, BatchRow, FieldValues};
use ubtree_core::query::{BatchTest, Boundary, ByteInterval, Query, Values, Verdict, judge_each};
use ubtree_core::schema::{Field, FieldSet, OwnedValue, Value};

use super::ColumnComparison;
use super::strategy::{CONTAINED_BY, CONTAINS, CONTAINS_ELEMENT, OVERLAPS, SAME_RANGE};
use crate::columns::Scalar;
use crate::columns::range::{EMPTY, INCLUSIVE, RangeType};

/// One end of the range that a column is compared with, unless it is unbounded.
type End = Option<OwnedValue>;

/// # Safety
/// `datum` must be of the element type.
unsafe fn stored_value(element: &Scalar, datum: Datum) -> OwnedValue {
    match element {
        Scalar::Coded(coding) => OwnedValue::Code(coding.encode(datum)),
        // SAFETY: the caller vouches for the datum.
        Scalar::Stored(stored) => OwnedValue::Bytes(unsafe { stored.bound(datum) }),
    }
}

/// The values between two ends, either of which may be missing.
fn between(field: &Field, low: Option<&OwnedValue>, high: Option<&OwnedValue>) -> Values {
    if !field.holds_bytes() {
        let code = |end: &OwnedValue| field.code(end.get());
        return Values::between(low.map_or(0, code), high.map_or(u64::MAX, code));
    }
    let [low, high] = [low, high].map(|end| match end {
        Some(OwnedValue::Bytes(bytes)) => Bound::Included(Rc::clone(bytes)),
        _ => Bound::Unbounded,
    });
    Values::bytes(vec![ByteInterval { low, high }], field.collator())
}

fn boundaries(ends: [Option<Value<'_>>; 2], flags: u64) -> [Boundary<Value<'_>>; 2] {
    std::array::from_fn(|side| {
        let outward = [Ordering::Less, Ordering::Greater][side];
        Boundary::end(ends[side], flags & INCLUSIVE[side] != 0, outward)
    })
}

/// Compares a column's ranges with one that is not empty.
struct RangeTest {
    strategy: u16,
    first: usize,
    flags_field: usize,
    ends: [End; 2],
    flags: u64,
}

impl RangeTest {
    #[inline]
    fn passes(&self, entry: BatchRow) -> bool {
        let Some(flags) = entry
            .code(self.flags_field)
            .filter(|flags| flags & EMPTY == 0)
        else {
            return false;
        };
        let [lower, upper] = boundaries(
            [entry.value(self.first), entry.value(self.first + 1)],
            flags,
        );
        let [from, to] = boundaries(
            self.ends
                .each_ref()
                .map(|end| end.as_ref().map(OwnedValue::get)),
            self.flags,
        );
        let field = &entry.schema().fields()[self.first];
        let order = |left, right| Boundary::compare(left, right, |a, b| field.compare(a, b));
        match self.strategy {
            OVERLAPS => order(lower, to).is_lt() && order(from, upper).is_lt(),
            CONTAINED_BY => order(from, lower).is_le() && order(upper, to).is_le(),
            _ => order(lower, from).is_le() && order(to, upper).is_le(),
        }
    }
}

impl BatchTest for RangeTest {
    fn fields(&self) -> FieldSet {
        0b11 << self.first | 1 << self.flags_field
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.passes(entry));
    }
}

impl ColumnComparison<'_> {
    pub(super) fn range(&self, query: &mut Query, range: &RangeType) {
        let strategy = self.operator.strategy;
        // SAFETY: the argument is an element for the first operator, and a range for the others.
        let (ends, flags) = unsafe {
            let end = |datum: Option<Datum>| datum.map(|datum| stored_value(&range.element, datum));
            match strategy {
                CONTAINS_ELEMENT => (
                    [Some(self.argument); 2].map(end),
                    INCLUSIVE[0] | INCLUSIVE[1],
                ),
                OVERLAPS | CONTAINS | CONTAINED_BY | SAME_RANGE if self.is_same_type() => {
                    range.with_parts(self.argument, |ends, flags| (ends.map(end), flags))
                }
                _ => return self.test(query),
            }
        };
        match (strategy, flags & EMPTY != 0) {
            (OVERLAPS, true) => *query = Query::nothing(),
            (CONTAINS, true) => {
                query.restrict(&self.layout.schema, self.column.witness, Values::All)
            }
            (_, true) => self.empty_ranges(query),
            (SAME_RANGE, false) => self.same_ranges(query, &ends, flags),
            (CONTAINED_BY, false) => {
                self.layout
                    .restrict_to_any(query, [true, false], |part, is_empty| match is_empty {
                        true => self.empty_ranges(part),
                        false => self.filled_ranges(part, ends.clone(), flags),
                    })
            }
            (_, false) => self.filled_ranges(query, ends, flags),
        }
    }

    fn empty_ranges(&self, query: &mut Query) {
        let schema = &self.layout.schema;
        for field in self.column.fields.clone() {
            query.restrict_or_null(schema, field, Values::None);
        }
        query.restrict(schema, self.column.witness, Values::between(EMPTY, EMPTY));
    }

    fn same_ranges(&self, query: &mut Query, ends: &[End; 2], flags: u64) {
        let schema = &self.layout.schema;
        for (field, end) in self.column.fields.clone().zip(ends) {
            match end.as_ref() {
                None => query.restrict_or_null(schema, field, Values::None),
                end => query.restrict(schema, field, between(&schema.fields()[field], end, end)),
            }
        }
        query.restrict(schema, self.column.witness, Values::between(flags, flags));
    }

    fn filled_ranges(&self, query: &mut Query, ends: [End; 2], flags: u64) {
        let (schema, first) = (&*self.layout.schema, self.column.fields.start);
        let [from, to] = ends.each_ref().map(Option::as_ref);
        let values = |low, high| between(&schema.fields()[first], low, high);
        // For each end of the column: its values, and whether it may be unbounded.
        let sides = match self.operator.strategy {
            OVERLAPS => [(values(None, to), true), (values(from, None), true)],
            CONTAINED_BY => [from, to].map(|end| (values(from, to), end.is_none())),
            _ => [
                (from.map_or(Values::None, |_| values(None, from)), true),
                (to.map_or(Values::None, |_| values(to, None)), true),
            ],
        };
        for (field, (values, may_be_unbounded)) in (first..).zip(sides) {
            match may_be_unbounded {
                true => query.restrict_or_null(schema, field, values),
                false => query.restrict(schema, field, values),
            }
        }
        query.add_test(Rc::new(RangeTest {
            strategy: self.operator.strategy,
            first,
            flags_field: self.column.witness,
            ends,
            flags,
        }));
    }
}
