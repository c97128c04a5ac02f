//! A call of an aggregate function in a query, and the function that finishes its state.

use pgrx::pg_sys::{self, AggSplit, Aggref, Datum, NodeTag, Oid};

use super::catalog;
use super::memory::allocate;
use super::nodes::{Expr, members};
use super::planning::GroupClause;
use super::relay::relay;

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

    pub fn distinct_clause(self) -> GroupClause {
        // SAFETY: this is a list of SortGroupClauses.
        unsafe { GroupClause::new(self.aggdistinct) }
    }

    /// Its own ORDER BY, or that of WITHIN GROUP.
    pub fn order_clause(self) -> GroupClause {
        // SAFETY: as above.
        unsafe { GroupClause::new(self.aggorder) }
    }

    /// The first argument before WITHIN GROUP, if there is any.
    pub fn direct_argument(self) -> Option<Expr> {
        // SAFETY: this is a list of expressions.
        unsafe { Expr::list(self.aggdirectargs) }.first().copied()
    }

    /// The first that is aggregated, if it has any.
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

    /// The same call, giving its state in the form that Finalize Aggregate takes.
    pub fn partial(self) -> Self {
        let copy = self.0.deep_copy();
        // SAFETY: the copy is of an Aggref, and nothing else refers to it.
        unsafe { pg_sys::mark_partial_aggref(copy.as_ptr(), AggSplit::AGGSPLIT_INITIAL_SERIAL) };
        Self(copy)
    }
}

/// The arguments of a call, with room for two.
#[repr(C)]
struct CallData {
    base: pg_sys::FunctionCallInfoBaseData,
    arguments: [pg_sys::NullableDatum; 2],
}

/// Turns the partial state of one of the server's own aggregates into its result.
pub struct FinalFunction {
    /// Reads a state that is passed as bytes.
    reader: Option<*mut CallData>,
    last: *mut CallData,
}

impl FinalFunction {
    /// Gives nothing if the state is the result. This goes with the current memory context.
    pub fn of(call: AggregateCall) -> Option<Self> {
        let (last, reader) = catalog::aggregate_final_functions(call.aggfnoid)?;
        // A reader refuses to run outside an Aggregate node, but looks only at that node's tag.
        let mut node = pg_sys::AggState::default();
        node.ss.ps.type_ = NodeTag::T_AggState;
        let node = allocate(node);
        let prepare = |function: Oid, nargs: i16| {
            let flinfo = allocate(pg_sys::FmgrInfo::default());
            // SAFETY: the server fills in the structure.
            unsafe { pg_sys::fmgr_info(function, flinfo) };
            let base = pg_sys::FunctionCallInfoBaseData {
                flinfo,
                context: node.cast(),
                nargs,
                ..Default::default()
            };
            let arguments = Default::default();
            allocate(CallData { base, arguments })
        };
        Some(Self {
            reader: reader.map(|reader| prepare(reader, 2)),
            last: prepare(last, 1),
        })
    }

    /// Gives nothing for NULL. It allocates in the current memory context.
    ///
    /// # Safety
    /// The state must be what a partial call of the aggregate could return.
    pub unsafe fn call(&mut self, state: Datum) -> Option<Datum> {
        // SAFETY: this is `FunctionCallInvoke`. Each function takes what the one before it returns.
        let invoke = |value: Datum, data: *mut CallData| unsafe {
            ((*data).arguments[0].value, (*data).base.isnull) = (value, false);
            let function = (*(*data).base.flinfo).fn_addr.expect("it was looked up");
            let result = relay(|| function(data.cast()));
            (!(*data).base.isnull).then_some(result)
        };
        (self.reader.into_iter().chain([self.last])).try_fold(state, invoke)
    }
}
