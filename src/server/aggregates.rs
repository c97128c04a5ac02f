//! A call of an aggregate function in a query.

use pgrx::pg_sys::{self, AggSplit, Aggref, NodeTag};

use super::nodes::{Expr, members};

#[derive(Clone, Copy)]
pub struct AggregateCall(Expr);

impl std::ops::Deref for AggregateCall {
    type Target = Aggref;

    fn deref(&self) -> &Aggref {
        // SAFETY: the tag said what the node is.
        unsafe { &*self.0.as_ptr() }
    }
}

impl AggregateCall {
    pub fn new(expression: Expr) -> Option<Self> {
        (expression.tag() == NodeTag::T_Aggref).then_some(Self(expression))
    }

    pub fn expr(self) -> Expr {
        self.0
    }

    pub fn is_distinct(self) -> bool {
        !self.aggdistinct.is_null()
    }

    /// Whether it has an ORDER BY of its own.
    pub fn is_ordered(self) -> bool {
        !self.aggorder.is_null()
    }

    /// The first, if it has any.
    pub fn argument(self) -> Option<Expr> {
        // SAFETY: the arguments are TargetEntries.
        unsafe {
            let first = members::<pg_sys::TargetEntry>(self.args).next()?;
            Some(Expr::new((*first).expr))
        }
    }

    pub fn filter(self) -> Option<Expr> {
        // SAFETY: it is null or an expression.
        (!self.aggfilter.is_null()).then(|| unsafe { Expr::new(self.aggfilter) })
    }

    fn changed_copy(self, change: impl FnOnce(&mut Aggref)) -> Self {
        let copy = self.0.deep_copy();
        // SAFETY: the copy is of an Aggref, and nothing else refers to it.
        change(unsafe { &mut *copy.as_ptr() });
        Self(copy)
    }

    /// The same call, giving its state in the form that Finalize Aggregate takes.
    pub fn partial(self) -> Self {
        // SAFETY: the server only changes the node.
        self.changed_copy(|call| unsafe {
            pg_sys::mark_partial_aggref(call, AggSplit::AGGSPLIT_INITIAL_SERIAL)
        })
    }

    pub fn without_distinct(self) -> Self {
        self.changed_copy(|call| call.aggdistinct = std::ptr::null_mut())
    }

    /// The same call with other numbers among its node's aggregates and among their states.
    pub fn renumbered(self, number: usize, state: usize) -> Self {
        self.changed_copy(|call| (call.aggno, call.aggtransno) = (number as i32, state as i32))
    }
}
