//! The columns that a path returns.

use pgrx::pg_sys::{self, Index};

use super::{Planner, readable};
use crate::server::nodes::{Expr, expression_list, members};

#[derive(Clone, Copy)]
pub struct PathTarget(pub(super) *mut pg_sys::PathTarget);

readable!(PathTarget, 0, pg_sys::PathTarget);

impl PathTarget {
    /// Each column comes with its number in the query's sort and group clauses, or 0.
    pub fn new(planner: Planner, columns: impl IntoIterator<Item = (Expr, Index)>) -> Self {
        // SAFETY: the expressions are the planner's, and the target is new.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            for (expression, reference) in columns {
                pg_sys::add_column_to_pathtarget(target, expression.as_ptr(), reference);
            }
            Self(pg_sys::set_pathtarget_cost_width(planner.0, target))
        }
    }

    pub fn expressions(self) -> Vec<Expr> {
        // SAFETY: this is a list of expressions.
        unsafe { Expr::list(self.exprs) }
    }

    pub fn len(self) -> usize {
        // SAFETY: this is a list.
        unsafe { members::<pg_sys::Expr>(self.exprs) }.len()
    }

    pub fn columns(self) -> impl Iterator<Item = (Expr, Index)> {
        let references = self.sortgrouprefs;
        let numbered = self.expressions().into_iter().enumerate();
        numbered.map(move |(at, expression)| match references.is_null() {
            true => (expression, 0),
            // SAFETY: there are as many references as expressions.
            false => (expression, unsafe { *references.add(at) }),
        })
    }

    /// The column with a number in the query's sort and group clauses.
    pub fn column(self, reference: Index) -> Option<Expr> {
        let (expression, _) = self.columns().find(|&(_, own)| own == reference)?;
        Some(expression)
    }

    /// A copy with the same costs, and another expression in place of each.
    pub fn map(self, change: impl FnMut(Expr) -> Expr) -> Self {
        let expressions = expression_list(self.expressions().into_iter().map(change));
        // SAFETY: the target is the planner's, and the copy is new.
        unsafe {
            let copy = pg_sys::copy_pathtarget(self.0);
            (*copy).exprs = expressions;
            Self(copy)
        }
    }
}
