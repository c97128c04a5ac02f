//! The real conditions of a scan, for the rows that the index's tests could not decide on.

use pgrx::pg_sys::{self, TupleTableSlot};

use crate::server::evaluation::LazyExpression;
use crate::server::function::is_true;
use crate::server::nodes::Expr;

pub struct Recheck {
    conditions: Vec<LazyExpression>,
    query: *mut pg_sys::EState,
    /// Made on first use.
    context: *mut pg_sys::ExprContext,
}

impl Recheck {
    /// # Safety
    /// The conditions must be on the table's columns, and the query must outlive the result.
    pub unsafe fn new(conditions: Vec<Expr>, query: *mut pg_sys::EState) -> Self {
        Self {
            conditions: conditions.into_iter().map(LazyExpression::new).collect(),
            query,
            context: std::ptr::null_mut(),
        }
    }

    /// # Safety
    /// The slot must hold a row of the table.
    #[cold]
    pub(super) unsafe fn passes(&mut self, row: *mut TupleTableSlot) -> bool {
        if self.context.is_null() {
            // SAFETY: the query is live, and frees the context when it ends.
            self.context = unsafe { pg_sys::CreateExprContext(self.query) };
        }
        // SAFETY: the context is this one's, and the caller vouches for the row.
        let passes = |each: &mut LazyExpression| unsafe { each.evaluate(self.context, row) };
        (self.conditions.iter_mut().map(passes)).all(|result| result.is_some_and(is_true))
    }
}
