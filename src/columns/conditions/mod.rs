//! SQL's conditions on an index's columns, as the core's queries.
//!
//! Where an operator is not a plain interval, the query has wider intervals and a test that calls
//! the real operator on the stored value. So a query is exact, but for the entries on which that
//! operator might fail. A test leaves those undecided, and the server rechecks their rows.

mod array_cache;
mod coordinates;
mod geometry;
mod guards;
mod lists;
mod nearest;
mod overlaps;
mod prefixes;
mod radius;
mod ranges;
mod real_operator;
mod scalars;
mod spatial;
mod time_functions;
mod times;
mod tree;

pub use array_cache::ArrayCache;
pub use coordinates::is_coordinate;
pub use guards::{Guard, argument_values};
pub(super) use lists::set_of_stored;
pub use nearest::Nearness;
use pgrx::pg_sys::{Datum, Oid};
pub use prefixes::{Pattern, PatternKind, Prefix};
use serde::{Deserialize, Serialize};
pub use spatial::{LeastDistance, Refinement};
pub use time_functions::{TimeExpression, TimeFunction};
pub use tree::{Condition, Fact};
use ubtree_core::query::{ByteInterval, Query, Values};

use super::{Column, Kind, Layout};
use crate::server::function::{ArrayElements, with_plain_array};
use crate::server::relay;
use crate::types::UbBox;
use real_operator::RealOperator;

/// The strategy numbers of the operator classes. Those for shapes and ranges are GiST's.
pub mod strategy {
    pub const LESS: u16 = 1;
    pub const LESS_OR_EQUAL: u16 = 2;
    pub const EQUAL: u16 = 3;
    pub const GREATER_OR_EQUAL: u16 = 4;
    pub const GREATER: u16 = 5;

    /// No operator's: two of PostGIS's boxes overlap, or miss each other only by rounding.
    pub const NEARLY_OVERLAPS: u16 = u16::MAX;

    pub const OVERLAPS: u16 = 3;
    pub const CONTAINS: u16 = 7;
    pub const CONTAINED_BY: u16 = 8;
    pub const CONTAINS_ELEMENT: u16 = 16;
    pub const SAME_RANGE: u16 = 18;
}

/// An operator of a column's family, with the column on its left.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Operator {
    pub strategy: u16,
    pub right_type: Oid,
    pub function: Oid,
    pub collation: Oid,
}

/// One condition being added to a query.
struct ColumnComparison<'a> {
    layout: &'a Layout,
    column: &'a Column,
    operator: &'a Operator,
    /// Of the operator's right-hand type.
    argument: Datum,
}

impl ColumnComparison<'_> {
    fn is_same_type(&self) -> bool {
        self.column.is_own_type(self.operator.right_type)
    }

    /// Lets the real operator decide, for the entries that the query's intervals let through.
    fn test(&self, query: &mut Query) {
        query.restrict(&self.layout.schema, self.column.witness, Values::All);
        query.add_test(std::rc::Rc::new(self.real_operator()));
    }

    fn real_operator(&self) -> RealOperator {
        let right_type = if self.is_same_type() {
            self.column.input_type
        } else {
            self.operator.right_type
        };
        // SAFETY: the operator belongs to the column's family, and the argument to the operator.
        unsafe { RealOperator::new(self.column, self.operator, right_type, self.argument) }
    }
}

impl Layout {
    /// Adds `column IS NULL`, or `IS NOT NULL`.
    pub fn restrict_null(&self, query: &mut Query, column: usize, is_null: bool) {
        let column = &self.columns[column];
        if !is_null {
            return query.restrict(&self.schema, column.witness, Values::All);
        }
        for field in column.fields.clone().chain([column.witness]) {
            query.restrict_or_null(&self.schema, field, Values::None);
        }
    }

    /// Adds the condition that a boolean column is true, or that it is false.
    fn restrict_to_boolean(&self, query: &mut Query, column: usize, value: bool) {
        let field = self.columns[column].witness;
        let values = match self.schema.fields()[field].holds_bytes() {
            true => Values::Bytes([ByteInterval::only([value.into()].into())].into()),
            false => Values::between(value.into(), value.into()),
        };
        query.restrict(&self.schema, field, values);
    }

    /// Adds `column op argument`, or `column op ANY (argument)`.
    ///
    /// # Safety
    /// The operator must be of the column's family, or come from [`Layout::included_operator`]. The
    /// argument must be of its right-hand type, or an array of that.
    pub unsafe fn restrict(
        &self,
        query: &mut Query,
        column: usize,
        operator: &Operator,
        argument: Option<Datum>,
        is_array: bool,
    ) {
        let column = &self.columns[column];
        if let (Kind::Scalar(scalar), Some(array), true) = (&column.kind, argument, is_array) {
            // SAFETY: the caller vouches for the operator and the array. The query copies what it keeps.
            return unsafe {
                with_plain_array(array, |plain| {
                    let elements = ArrayElements::new(plain.into());
                    self.restrict_to_list(query, column, scalar, operator, elements);
                })
            };
        }
        let add = |query: &mut Query, argument| {
            let comparison = ColumnComparison {
                layout: self,
                column,
                operator,
                argument,
            };
            match &column.kind {
                Kind::Scalar(scalar) => comparison.scalar(query, scalar),
                Kind::Point => comparison.point(query),
                Kind::Box => comparison.boxes(query),
                Kind::Range(range) => comparison.range(query, range),
                Kind::UbPoint(_) => comparison.ubpoint(query),
                // SAFETY: the family's operators take two of the column's type.
                Kind::Spatial(_) => unsafe {
                    self.restrict_spatial(query, column, operator.strategy, argument, None)
                },
            }
        };
        // SAFETY: the caller vouches for the array.
        unsafe { self.restrict_by(query, argument, is_array, add) }
    }

    /// Adds `ubpoint(columns) <@ argument`, or `<@ ANY (argument)`.
    ///
    /// # Safety
    /// The argument must be a ubbox, or an array of them.
    unsafe fn restrict_to_box(
        &self,
        query: &mut Query,
        columns: &[usize],
        argument: Option<Datum>,
        is_array: bool,
    ) {
        let coordinates = coordinates::Coordinates::of_columns(self, columns);
        // SAFETY: the caller vouches for the argument.
        unsafe {
            let add = |query: &mut Query, datum| {
                coordinates.restrict(self, query, &UbBox::from_datum(datum))
            };
            self.restrict_by(query, argument, is_array, add);
        }
    }

    /// Every operator here is strict, so NULL matches nothing.
    ///
    /// # Safety
    /// With `is_array`, the argument must be an array.
    unsafe fn restrict_by(
        &self,
        query: &mut Query,
        argument: Option<Datum>,
        is_array: bool,
        add: impl Fn(&mut Query, Datum),
    ) {
        match argument {
            None => *query = Query::nothing(),
            Some(argument) if !is_array => add(query, argument),
            Some(array) => {
                // SAFETY: the caller vouches for the array.
                let elements = unsafe { ArrayElements::new(array) };
                self.restrict_to_any(query, elements, |query, element| add(query, element));
            }
        }
    }

    /// Keeps the entries that meet what `add` asks for any one of the alternatives.
    fn restrict_to_any<T>(
        &self,
        query: &mut Query,
        alternatives: impl IntoIterator<Item = T>,
        mut add: impl FnMut(&mut Query, T),
    ) {
        let parts = alternatives.into_iter().map(|alternative| {
            relay::check_for_interrupts();
            let mut part = Query::default();
            add(&mut part, alternative);
            part
        });
        query.intersect(&self.schema, Query::union(&self.schema, parts));
    }
}
