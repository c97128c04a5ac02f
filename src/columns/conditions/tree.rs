//! A whole condition in the form that a plan carries: its arguments are given when it runs.

use pgrx::pg_sys::Datum;
use serde::{Deserialize, Serialize};
use ubtree_core::query::{Query, Values};

use super::Operator;
use crate::columns::Layout;

/// Columns are numbered from 0 within the index, and arguments by their place in a list.
#[derive(Clone, Serialize, Deserialize)]
pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare {
        column: usize,
        operator: Operator,
        argument: usize,
        is_array: bool,
    },
    /// `ubpoint(columns) <@ argument`.
    InBox {
        columns: Vec<usize>,
        argument: usize,
        is_array: bool,
    },
    IsNull(usize, bool),
    /// A boolean column is true, or is false.
    Is(usize, bool),
}

impl Condition {
    /// Adds the condition to a query.
    ///
    /// # Safety
    /// The condition must have been made for this layout, and the arguments must be the values of
    /// the expressions that it was made with.
    pub unsafe fn restrict(&self, layout: &Layout, arguments: &[Option<Datum>], query: &mut Query) {
        // SAFETY: the caller vouches for the arguments.
        unsafe {
            match *self {
                Self::All(ref parts) => parts
                    .iter()
                    .for_each(|part| part.restrict(layout, arguments, query)),
                Self::Any(ref parts) => {
                    pgrx::pg_sys::check_stack_depth();
                    layout.restrict_to_any(query, parts, |query, part| {
                        part.restrict(layout, arguments, query)
                    });
                }
                Self::Compare {
                    column,
                    ref operator,
                    argument,
                    is_array,
                } => {
                    layout.restrict(query, column, operator, arguments[argument], is_array);
                }
                Self::InBox {
                    ref columns,
                    argument,
                    is_array,
                } => {
                    layout.restrict_to_box(query, columns, arguments[argument], is_array);
                }
                Self::IsNull(column, is_null) => layout.restrict_null(query, column, is_null),
                Self::Is(column, value) => {
                    let values = Values::between(value.into(), value.into());
                    query.restrict(&layout.schema, layout.columns[column].witness, values);
                }
            }
        }
    }

    /// Calls `visit` with each column that the condition names.
    pub fn each_column(&self, visit: &mut impl FnMut(usize)) {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().for_each(|part| part.each_column(visit))
            }
            Self::InBox { columns, .. } => columns.iter().copied().for_each(visit),
            Self::Compare { column, .. } | Self::IsNull(column, _) | Self::Is(column, _) => {
                visit(*column)
            }
        }
    }
}
