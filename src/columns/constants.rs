//! Conditions and columns in terms of the planner's constants, which carry their own types.

use std::ops::Range;

use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::query::Query;
use ubtree_core::record::Record;

use super::conditions::{Condition, Guard, Pattern, Prefix, Refinement, argument_values};
use super::spatial::Space;
use super::{Coding, Decoder, Layout};
use crate::server::catalog;
use crate::server::nodes::Expr;

/// Values for some of a condition's arguments.
pub struct Constants(Vec<Option<Datum>>);

impl Constants {
    pub fn new(arguments: usize) -> Self {
        Self(vec![None; arguments])
    }

    /// Asks `constant` what each argument comes to, unless a guard keeps it from being evaluated.
    /// Gives nothing if one is not known.
    pub fn fill(
        &mut self,
        guards: &[Option<Guard>],
        places: Range<usize>,
        mut constant: impl FnMut(usize) -> Option<Expr>,
    ) -> Option<()> {
        let values = argument_values(guards, places.clone(), |place| {
            Some(constant(place)?.value())
        });
        for (place, value) in places.zip(values) {
            self.0[place] = value?;
        }
        Some(())
    }

    /// Adds a condition of this layout, whose arguments have been filled in.
    pub fn restrict(&self, layout: &Layout, condition: &Condition, query: &mut Query) {
        // SAFETY: each value is that of the argument which the condition was matched with.
        unsafe { condition.restrict(layout, &self.0, query) };
    }
}

impl Pattern {
    /// The prefix of a pattern that is a constant.
    pub fn known_prefix(self, pattern: Expr) -> Option<Prefix> {
        let value = pattern
            .value()
            .filter(|_| catalog::type_shape(pattern.type_oid()).length == -1)?;
        // SAFETY: the value is a varlena.
        Some(unsafe { self.prefix(value) })
    }
}

impl Refinement {
    /// Whether it may be of use for a shape of the column's type. Only a constant can tell.
    pub fn may_suit(self, space: Space, shape: Expr) -> bool {
        // SAFETY: the shape is an argument of the function that this refines.
        (shape.value()).is_none_or(|value| unsafe { self.suits(space, value) })
    }
}

impl Coding {
    /// The date or timestamp with a code.
    pub fn time_constant(self, code: u64) -> Option<Expr> {
        let time_type = match self {
            Self::Date => pg_sys::DATEOID,
            Self::Timestamp => pg_sys::TIMESTAMPOID,
            Self::TimestampTz => pg_sys::TIMESTAMPTZOID,
            _ => return None,
        };
        // SAFETY: this is the type's coding.
        Some(unsafe { Expr::constant(time_type, self.decode(code)) })
    }
}

impl Decoder {
    /// An entry's value in a column of the given type. Gives nothing for NULL.
    pub fn constant(&mut self, record: Record, column_type: Oid) -> Option<Expr> {
        let value = self.decode(record)?;
        // SAFETY: the decoder gives values of its column's type.
        Some(unsafe { Expr::constant(catalog::base_type(column_type), value) })
    }
}
