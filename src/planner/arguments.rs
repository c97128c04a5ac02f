//! The expressions that a scan's condition takes its values from.

use std::ops::Range;

use pgrx::pg_sys::{Datum, NodeTag};

use super::Table;
use crate::columns::conditions::{Condition, Guard, argument_values};
use crate::server::nodes::Expr;

#[derive(Default)]
pub struct Arguments {
    pub expressions: Vec<Expr>,
    /// One for each expression.
    pub guards: Vec<Option<Guard>>,
}

impl Arguments {
    pub fn len(&self) -> usize {
        self.expressions.len()
    }

    /// Returns the argument's place.
    pub fn push(&mut self, expression: Expr, guard: Option<Guard>) -> usize {
        self.expressions.push(expression);
        self.guards.push(guard);
        self.len() - 1
    }

    pub fn truncate(&mut self, length: usize) {
        self.expressions.truncate(length);
        self.guards.truncate(length);
    }

    /// The probable values of one clause's arguments, if all can be known now.
    pub fn likely_values(
        &self,
        table: Table,
        condition: &Condition,
        places: Range<usize>,
    ) -> Option<Vec<Option<Datum>>> {
        // A clause that is tested above the scan may be all that keeps an argument from failing.
        // The server's own estimate evaluates that of a plain comparison regardless.
        let may_evaluate =
            !table.root().hasPseudoConstantQuals || matches!(condition, Condition::Compare { .. });
        let values = argument_values(&self.guards, places, |place| {
            let expression = self.expressions[place];
            if !may_evaluate && expression.tag() != NodeTag::T_Const {
                return None;
            }
            table.likely_value(expression)
        });
        values.into_iter().collect()
    }
}
