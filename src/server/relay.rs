//! Carrying a server's ERROR through Rust unchanged.
//!
//! pgrx turns an ERROR into a panic, and back. That loses the context and the names of objects,
//! turns a SQLSTATE that it does not know into XX000, and takes the text to be UTF-8. An index
//! must not change the errors of a user's functions, so the calls that may run one are made here.

use std::ffi::{c_char, c_int, c_void};

use pgrx::pg_sys::{
    self, Datum, ErrorData, ExprContext, ExprState, FmgrInfo, List, Node, Oid, PlannerInfo,
};

use super::memory::allocate;

/// The server's own functions, with no guard.
mod bare {
    unsafe extern "C-unwind" {
        pub fn FlushErrorState();
        pub fn ReThrowError(error: *mut super::ErrorData) -> !;
    }
}

/// Calls into the server, and gives a copy of any ERROR. Whatever failed may have left locks and
/// pins behind, so the caller must pass the ERROR on, or roll a subtransaction back.
///
/// # Safety
/// `call` must only call one C function, and own nothing that needs dropping.
#[inline]
pub(super) unsafe fn catching<T>(call: impl FnOnce() -> T) -> Result<T, *mut ErrorData> {
    // SAFETY: this is `PG_TRY`. The jump crosses only C frames and the closures'.
    unsafe {
        let memory = pg_sys::CurrentMemoryContext;
        let (catcher, contexts) = (pg_sys::PG_exception_stack, pg_sys::error_context_stack);
        let mut result = None;
        cee_scape::call_with_sigsetjmp(false, |jump| {
            pg_sys::PG_exception_stack = std::ptr::from_ref(jump).cast_mut().cast();
            result = Some(call());
            0
        });
        (pg_sys::PG_exception_stack, pg_sys::error_context_stack) = (catcher, contexts);
        result.ok_or_else(|| take_error(memory))
    }
}

/// # Safety
/// An ERROR must just have been caught, and `memory` must be live.
#[cold]
unsafe fn take_error(memory: pg_sys::MemoryContext) -> *mut ErrorData {
    // SAFETY: the caller vouches for both.
    unsafe {
        pg_sys::CurrentMemoryContext = memory;
        let error = pg_sys::CopyErrorData();
        bare::FlushErrorState();
        error
    }
}

/// Calls into the server. An ERROR there unwinds the Rust frames, and then goes on as it was.
///
/// # Safety
/// `call` must only call one C function, and own nothing that needs dropping.
#[inline]
pub unsafe fn relay<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: the caller vouches for the call, and the ERROR is passed on.
    unsafe { catching(call).unwrap_or_else(|error| unwind(error)) }
}

/// Starts the panic. When pgrx has caught it and reports a stand-in, the server asks its context
/// callbacks for details, and the one added here throws the original instead.
///
/// # Safety
/// The ERROR must be one that [`catching`] gave, in a memory context that is still live.
#[cold]
pub(super) unsafe fn unwind(error: *mut ErrorData) -> ! {
    unsafe extern "C-unwind" fn throw_again(error: *mut c_void) {
        // A message from a destructor must not cut the unwinding short.
        if !std::thread::panicking() {
            // SAFETY: the argument is the ERROR. No frame above has anything to drop.
            unsafe {
                bare::FlushErrorState();
                bare::ReThrowError(error.cast());
            }
        }
    }
    // SAFETY: the copy and the callback last until the abort. Whoever catches the ERROR restores
    // the list of callbacks.
    unsafe {
        pg_sys::error_context_stack = allocate(pg_sys::ErrorContextCallback {
            previous: pg_sys::error_context_stack,
            callback: Some(throw_again),
            arg: error.cast(),
        });
    }
    pgrx::error!("an error was lost while it was passed on")
}

/// Defines functions that are those of `pg_sys`, but relay their errors.
macro_rules! relayed {
    ($(fn $name:ident($($argument:ident: $kind:ty),* $(,)?) $(-> $result:ty)?;)*) => {$(
        #[inline]
        #[allow(non_snake_case, clippy::too_many_arguments, reason = "the server's signature")]
        pub unsafe fn $name($($argument: $kind),*) $(-> $result)? {
            unsafe extern "C-unwind" {
                fn $name($($argument: $kind),*) $(-> $result)?;
            }
            const _: unsafe fn($($kind),*) $(-> $result)? = pg_sys::$name;
            // SAFETY: the line above checks the signature, and the caller vouches for the rest.
            unsafe { relay(|| $name($($argument),*)) }
        }
    )*};
}

relayed! {
    fn FunctionCall2Coll(function: *mut FmgrInfo, collation: Oid, left: Datum, right: Datum) -> Datum;
    fn OidFunctionCall2Coll(function: Oid, collation: Oid, left: Datum, right: Datum) -> Datum;
    fn ExecInitExprWithParams(expression: *mut pg_sys::Expr, parameters: pg_sys::ParamListInfo) -> *mut ExprState;
    fn ExecInitNode(plan: *mut pg_sys::Plan, query: *mut pg_sys::EState, flags: c_int) -> *mut pg_sys::PlanState;
    fn ExecReScan(node: *mut pg_sys::PlanState);
    fn ExecEndNode(node: *mut pg_sys::PlanState);
    fn estimate_num_groups(
        root: *mut PlannerInfo,
        keys: *mut List,
        rows: f64,
        set: *mut *mut List,
        details: *mut pg_sys::EstimationInfo,
    ) -> f64;
    fn ThrowErrorData(error: *mut ErrorData);
    fn clauselist_selectivity(
        root: *mut PlannerInfo,
        clauses: *mut List,
        relation: c_int,
        join_type: pg_sys::JoinType::Type,
        join: *mut pg_sys::SpecialJoinInfo,
    ) -> f64;
    fn create_index_paths(root: *mut PlannerInfo, rel: *mut pg_sys::RelOptInfo);
    fn estimate_expression_value(root: *mut PlannerInfo, node: *mut Node) -> *mut Node;
    fn eval_const_expressions(root: *mut PlannerInfo, node: *mut Node) -> *mut Node;
    fn evaluate_expr(
        expression: *mut pg_sys::Expr,
        result: Oid,
        modifier: i32,
        collation: Oid,
    ) -> *mut pg_sys::Expr;
    fn parse_analyze_fixedparams(
        statement: *mut pg_sys::RawStmt,
        source: *const c_char,
        types: *const Oid,
        count: c_int,
        environment: *mut pg_sys::QueryEnvironment,
    ) -> *mut pg_sys::Query;
    fn raw_parser(source: *const c_char, mode: pg_sys::RawParseMode::Type) -> *mut List;
    fn parse_analyze_varparams(
        statement: *mut pg_sys::RawStmt,
        source: *const c_char,
        types: *mut *mut Oid,
        count: *mut c_int,
        environment: *mut pg_sys::QueryEnvironment,
    ) -> *mut pg_sys::Query;
    fn QueryRewrite(query: *mut pg_sys::Query) -> *mut List;
    fn planner(
        query: *mut pg_sys::Query,
        source: *const c_char,
        options: c_int,
        parameters: pg_sys::ParamListInfo,
    ) -> *mut pg_sys::PlannedStmt;
    fn SPI_cursor_open_with_args(
        name: *const c_char,
        source: *const c_char,
        count: c_int,
        types: *mut Oid,
        values: *mut Datum,
        nulls: *const c_char,
        is_read_only: bool,
        options: c_int,
    ) -> pg_sys::Portal;
    fn SPI_cursor_fetch(cursor: pg_sys::Portal, is_forward: bool, count: std::ffi::c_long);
    // These pass on the errors of parallel workers.
    fn ProcessInterrupts();
    fn tuplesort_puttupleslot(sort: *mut pg_sys::Tuplesortstate, slot: *mut pg_sys::TupleTableSlot);
    fn tuplesort_performsort(sort: *mut pg_sys::Tuplesortstate);
    fn ConditionVariableSleep(variable: *mut pg_sys::ConditionVariable, event: u32);
    fn WaitForParallelWorkersToAttach(context: *mut pg_sys::ParallelContext);
    fn WaitForParallelWorkersToFinish(context: *mut pg_sys::ParallelContext);
}

#[inline]
pub fn check_for_interrupts() {
    // SAFETY: the flag is a signal handler's, and interrupts may be taken at any time.
    unsafe {
        if (&raw const pg_sys::InterruptPending).read_volatile() != 0 {
            ProcessInterrupts();
        }
    }
}

/// `ExecEvalExpr`. Gives nothing for NULL.
///
/// # Safety
/// The state must have been compiled for the node whose context this is.
#[inline]
pub unsafe fn evaluate(state: *mut ExprState, context: *mut ExprContext) -> Option<Datum> {
    let mut is_null = false;
    // SAFETY: the caller vouches for both.
    let value = unsafe {
        let function = (*state).evalfunc.expect("the state is compiled");
        relay(|| function(state, context, &mut is_null))
    };
    (!is_null).then_some(value)
}
