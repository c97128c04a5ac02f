//! Conditions on one field that are not intervals in that field's own order.

use std::rc::Rc;

use super::values::holds_bytes;
use super::{ByteInterval, Constraint, Query, QueryBox, Values, lanes};
use crate::batch::FieldValues;
use crate::error::Result;
use crate::key_set::{KeySet, Members};
use crate::limits::Limit;
use crate::page::leaf::{Lane, Mask};
use crate::schema::{Collator, Schema, Value};

/// A set of bytes with at most this many members is sorted for a caller that asks for intervals.
const MOST_SORTED: Limit<usize> = Limit::new(1024, 16);
/// The gaps between at most this many members of a set guide a walk that excludes the set.
const MOST_EXCLUDED: Limit<usize> = Limit::new(32, 4);

#[derive(Clone)]
enum Passing {
    Set(Rc<KeySet>),
    /// Sorted and disjoint in this order, which the field's dictionaries are not sorted by.
    Intervals(Rc<[ByteInterval]>, Rc<dyn Collator>),
}

/// It is decided on the field's packed lane, with no entry unpacked.
#[derive(Clone)]
pub(crate) struct FieldTest {
    pub field: usize,
    passing: Passing,
    /// Whether all the other entries pass instead, NULLs among them.
    is_negated: bool,
}

impl FieldTest {
    /// The set, if only its members pass.
    pub fn required_set(&self) -> Option<&KeySet> {
        match &self.passing {
            Passing::Set(set) if !self.is_negated => Some(set),
            _ => None,
        }
    }

    pub fn allows_null(&self) -> bool {
        self.is_negated
    }

    #[inline]
    pub fn holds<'a>(&self, entry: impl FieldValues<'a>) -> bool {
        let is_inside = match (&self.passing, entry.value(self.field)) {
            (Passing::Set(set), Some(value)) => set.holds(value),
            (Passing::Intervals(intervals, order), Some(Value::Bytes(bytes))) => {
                holds_bytes(intervals, bytes, order.as_ref())
            }
            _ => false,
        };
        is_inside != self.is_negated
    }

    /// Clears the bit of each of the lane's entries that fails.
    pub fn restrict(&self, lane: &Lane, mask: &mut Mask) -> Result<()> {
        let before = self.is_negated.then(|| mask.clone());
        if lane.drop_nulls(mask) {
            match &self.passing {
                Passing::Set(set) => lane.restrict_to_set(set, mask)?,
                Passing::Intervals(intervals, order) => {
                    lane.restrict_in_order(intervals, order.as_ref(), mask)?;
                }
            }
        }
        if let Some(before) = before {
            mask.merge(&before, |inside, before| before & !inside);
        }
        Ok(())
    }

    /// The box of the entries that fail this test.
    pub(super) fn opposite(&self, schema: &Schema) -> QueryBox {
        let (mut opposite, collator) =
            (QueryBox::default(), schema.fields()[self.field].collator());
        let is_short = |set: &&KeySet| set.is_listed_in(MOST_EXCLUDED.get());
        match self.required_set().filter(is_short) {
            Some(set) if self.field < schema.dimensions() => {
                let gaps = intervals_of(set, collator).complement(collator);
                (opposite.constraints).push(Constraint::new(self.field, gaps, true));
            }
            _ => opposite.field_tests.push(Self {
                is_negated: !self.is_negated,
                ..self.clone()
            }),
        }
        opposite
    }
}

/// Intervals that hold every member. [`KeySet::is_listed_in`] says whether they hold no more.
fn intervals_of(set: &KeySet, collator: &dyn Collator) -> Values {
    match &set.members {
        _ if set.is_empty() => Values::None,
        Members::Codes(codes) => Values::Codes(Rc::clone(codes.intervals())),
        Members::Bytes(set) => {
            let points = set.iter().map(|value| ByteInterval::only(value.into()));
            Values::bytes(points.collect(), collator)
        }
    }
}

impl QueryBox {
    pub(crate) fn required_sets(&self, field: usize) -> impl Iterator<Item = &KeySet> {
        let tests = self.field_tests.iter();
        (tests.filter(move |test| test.field == field)).filter_map(FieldTest::required_set)
    }

    /// A constraint that holds all its entries, if it restricts this dimension.
    pub(crate) fn bounding(&self, schema: &Schema, dimension: usize) -> Option<Constraint> {
        let collator = schema.fields()[dimension].collator();
        let mut bounding = self.constraint(dimension).cloned();
        let sets = self.required_sets(dimension);
        for set in sets.filter(|_| dimension < schema.dimensions()) {
            let mut values = match set.members {
                Members::Bytes(_) if set.len() > MOST_SORTED.get() => Values::All,
                _ => intervals_of(set, collator),
            };
            if let Some(before) = bounding {
                values = values.intersect(&before.values, collator);
            }
            bounding = Some(Constraint::new(dimension, values, false));
        }
        bounding
    }
}

impl Query {
    fn add_field_test(&mut self, field: usize, passing: Passing) {
        self.common.field_tests.push(FieldTest {
            field,
            passing,
            is_negated: false,
        });
    }

    /// Keeps only the entries in which `field` is a member of a set. If the field is a dimension,
    /// the order of the set's type must be the field's.
    #[doc(hidden)]
    pub fn restrict_to_set(&mut self, schema: &Schema, field: usize, set: Rc<KeySet>) {
        let is_in_own_order = field < schema.dimensions() || !schema.fields()[field].holds_bytes();
        if set.is_empty() || (set.is_listed_in(lanes::FEW.get()) && is_in_own_order) {
            let values = intervals_of(&set, schema.fields()[field].collator());
            return self.restrict(schema, field, values);
        }
        self.add_field_test(field, Passing::Set(set));
    }

    /// Keeps only the entries in which a field of bytes has one of some values. These were built
    /// with another order than the field's own. It must accept the field's decimals, and order
    /// them as numbers.
    #[doc(hidden)]
    pub fn restrict_in_order(
        &mut self,
        schema: &Schema,
        field: usize,
        values: Values,
        order: Rc<dyn Collator>,
    ) {
        match values {
            Values::Bytes(all) => self.add_field_test(field, Passing::Intervals(all, order)),
            all_or_none => self.restrict(schema, field, all_or_none),
        }
    }
}
