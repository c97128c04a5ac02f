//! Evaluating expressions that are seldom needed, and so are compiled on first use.

use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, TupleTableSlot};

use super::memory::within;
use super::nodes::{Expr, Shape};
use super::relay;

/// It belongs to no plan node, so it may hold no subplan, and takes any kind of slot.
pub struct LazyExpression {
    expression: Expr,
    state: *mut ExprState,
}

impl LazyExpression {
    pub fn new(expression: Expr) -> Self {
        let state = std::ptr::null_mut();
        Self { expression, state }
    }

    pub fn expression(&self) -> Expr {
        self.expression
    }

    /// Gives nothing for NULL. The result lasts until the context is next used.
    ///
    /// # Safety
    /// The context must be the same one of the query each time, and used for nothing else. The slot
    /// must hold a row with the expression's columns.
    #[inline(always)]
    pub unsafe fn evaluate(
        &mut self,
        context: *mut ExprContext,
        row: *mut TupleTableSlot,
    ) -> Option<Datum> {
        // SAFETY: the caller vouches for both, and the state goes with the query's memory.
        unsafe {
            if self.state.is_null() {
                if let Shape::Constant(value) = self.expression.shape() {
                    return value;
                }
                self.state = within((*context).ecxt_per_query_memory, || {
                    let (expression, parameters) =
                        (self.expression.as_ptr(), (*context).ecxt_param_list_info);
                    relay::ExecInitExprWithParams(expression, parameters)
                });
            }
            relay::check_for_interrupts();
            (*context).ecxt_scantuple = row;
            // Most calls allocate nothing, and the guard around a call into the server is dear.
            if !(*(*context).ecxt_per_tuple_memory).isReset {
                pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            }
            within((*context).ecxt_per_tuple_memory, || {
                relay::evaluate(self.state, context)
            })
        }
    }
}
