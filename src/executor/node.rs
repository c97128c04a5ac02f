//! The server's custom scan callbacks, as one trait.

use std::ffi::{CStr, c_void};
use std::marker::PhantomData;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScan, CustomScanState, ScanState, TupleTableSlot};
use serde::de::DeserializeOwned;

use super::explain::Explainer;
pub use super::node_state::NodeState;
use super::plan::PlanPrivate;
use super::reading::{Reading, SharedScan, will_run};
use crate::compat;
use crate::server::memory::{allocate, attach};
use crate::server::nodes::{Expr, deserialized};

pub trait CustomNode: Sized + 'static {
    const NAME: &'static CStr;
    type Description: DeserializeOwned;

    fn new(description: Self::Description) -> Self;

    /// Whether the scan slot must be of the table's own kind. If not, it is virtual.
    fn returns_heap_tuples(&self) -> bool {
        false
    }

    /// Whether `next` tests the plan's filters itself, because a later stage must not see the rows
    /// that fail them.
    #[inline]
    fn tests_filters(&self) -> bool {
        false
    }

    fn begin(&mut self, node: NodeState, flags: i32);

    /// Called each time the parent asks for a row, before `next`. If `next` is called again with no
    /// `resume` in between, the plan's filters have rejected its last row. This must not fail.
    #[inline]
    fn resume(&mut self) {}

    /// Stores the next row in the scan slot. Returns false at the end.
    fn next(&mut self, node: NodeState) -> bool;

    /// Whether the row in the scan slot, which was locked after it changed, is still wanted.
    /// A node with no table of its own is asked for its next row this way. One that has a table, and
    /// never gives the server a row to lock, is not asked.
    fn recheck(&mut self, node: NodeState) -> bool {
        node.plan().scan.scanrelid != 0 || self.next(node)
    }

    fn rescan(&mut self, node: NodeState);

    fn end(&mut self, node: NodeState);

    fn explain(&self, out: &Explainer);

    /// What a parallel plan's workers share.
    fn reading(&mut self) -> Option<&mut Reading>;
}

/// The server's node, followed by a pointer to the Rust state.
#[repr(C)]
struct Extended<T> {
    node: CustomScanState,
    state: *mut T,
}

/// # Safety
/// `node` must have been made by `create::<T>`, and no other borrow of its state may be in use.
#[inline]
unsafe fn parts<'a, T>(node: *mut CustomScanState) -> (&'a mut T, NodeState) {
    // SAFETY: the caller vouches for the node.
    unsafe {
        (
            &mut *(*node.cast::<Extended<T>>()).state,
            NodeState::new(node),
        )
    }
}

/// Whether a plan is that of one kind of node.
///
/// # Safety
/// `plan` must be a plan.
pub unsafe fn is_plan_of<T: CustomNode>(plan: *mut pg_sys::Plan) -> bool {
    // SAFETY: the tag says what the plan is, and its table of methods is static.
    unsafe {
        (*plan).type_ == pg_sys::NodeTag::T_CustomScan
            && CStr::from_ptr((*(*plan.cast::<CustomScan>()).methods).CustomName) == T::NAME
    }
}

/// The state of a node, if it is of one kind.
///
/// # Safety
/// The node must be initialised, and no other borrow of its state may be in use.
pub unsafe fn state_of<'a, T: CustomNode>(
    node: *mut pg_sys::PlanState,
) -> Option<(&'a mut T, NodeState)> {
    // SAFETY: such a plan's node is one that `create::<T>` made.
    unsafe { is_plan_of::<T>((*node).plan).then(|| parts(node.cast())) }
}

struct Methods<T>(PhantomData<T>);

impl<T: CustomNode> Methods<T> {
    const PLAN: pg_sys::CustomScanMethods = pg_sys::CustomScanMethods {
        CustomName: T::NAME.as_ptr(),
        CreateCustomScanState: Some(create::<T>),
    };

    const EXECUTION: pg_sys::CustomExecMethods = pg_sys::CustomExecMethods {
        CustomName: T::NAME.as_ptr(),
        BeginCustomScan: Some(begin::<T>),
        ExecCustomScan: Some(execute::<T>),
        EndCustomScan: Some(end::<T>),
        ReScanCustomScan: Some(rescan::<T>),
        MarkPosCustomScan: None,
        RestrPosCustomScan: None,
        EstimateDSMCustomScan: Some(estimate_shared),
        InitializeDSMCustomScan: Some(initialize_shared::<T>),
        ReInitializeDSMCustomScan: Some(reinitialize_shared),
        InitializeWorkerCustomScan: Some(join_shared::<T>),
        ShutdownCustomScan: Some(leave_shared::<T>),
        ExplainCustomScan: Some(explain::<T>),
    };
}

pub fn plan_methods<T: CustomNode>() -> &'static pg_sys::CustomScanMethods {
    &Methods::<T>::PLAN
}

#[pg_guard]
unsafe extern "C-unwind" fn create<T: CustomNode>(plan: *mut CustomScan) -> *mut pg_sys::Node {
    let mut node = CustomScanState {
        methods: &Methods::<T>::EXECUTION,
        ..Default::default()
    };
    node.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
    // SAFETY: the planner made the plan for this kind of node. The node and its state go with the
    // current memory context, which is the query's.
    unsafe {
        let private = PlanPrivate::from_list((*plan).custom_private);
        let state = T::new(deserialized(private.description));
        if state.returns_heap_tuples() {
            compat::request_heap_slot(&mut node);
        }
        let state = attach(pg_sys::CurrentMemoryContext, state);
        allocate(Extended { node, state }).cast()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn begin<T: CustomNode>(
    node: *mut CustomScanState,
    _query: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: the node is one that `create` made, and the server has given it a slot.
    unsafe {
        let (state, node) = parts::<T>(node);
        if state.returns_heap_tuples() {
            compat::adopt_heap_slot(node.as_ptr());
        } else {
            pg_sys::ExecClearTuple(pg_sys::ExecStoreAllNullTuple(node.data().ss_ScanTupleSlot));
        }
        if !will_run(flags) {
            // EXPLAIN shows a subquery's plan only under the node that has compiled a call of it.
            let arguments = Expr::list(node.expressions().arguments).into_iter();
            for argument in arguments.filter(|each| each.has_subplans()) {
                pg_sys::ExecInitExpr(argument.as_ptr(), node.as_ptr().cast());
            }
        }
        state.begin(node, flags);
    }
}

unsafe extern "C-unwind" {
    /// Filters and projects the rows that `access` gives. It has no guard, so that an ERROR of the
    /// query's own expressions goes straight past: the caller must hold nothing that needs dropping.
    fn ExecScan(
        scan: *mut ScanState,
        access: pg_sys::ExecScanAccessMtd,
        recheck: pg_sys::ExecScanRecheckMtd,
    ) -> *mut TupleTableSlot;
}

unsafe extern "C-unwind" fn execute<T: CustomNode>(
    node: *mut CustomScanState,
) -> *mut TupleTableSlot {
    // SAFETY: the node is one that `create` made.
    unsafe {
        let (state, node) = parts::<T>(node);
        state.resume();
        // To recheck a locked row, ExecScan takes that row from elsewhere and must filter it.
        match state.tests_filters() && node.query().es_epq_active.is_null() {
            true => execute_filtered::<T>(node.as_ptr()),
            false => ExecScan(node.as_ptr().cast(), Some(access::<T>), Some(recheck::<T>)),
        }
    }
}

/// `ExecScan` for a node whose rows have passed the filters already.
#[pg_guard]
unsafe extern "C-unwind" fn execute_filtered<T: CustomNode>(
    node: *mut CustomScanState,
) -> *mut TupleTableSlot {
    // SAFETY: `execute` passed its own node.
    let (state, node) = unsafe { parts::<T>(node) };
    node.reset_row_memory();
    if state.next(node) {
        return node.project();
    }
    // SAFETY: the slot is the node's. Emptying it releases its pin.
    unsafe { pg_sys::ExecClearTuple(node.data().ss_ScanTupleSlot) };
    std::ptr::null_mut()
}

#[pg_guard]
unsafe extern "C-unwind" fn access<T: CustomNode>(scan: *mut ScanState) -> *mut TupleTableSlot {
    // SAFETY: `execute` passed its own node.
    unsafe {
        let (state, node) = parts::<T>(scan.cast());
        match state.next(node) {
            true => (*scan).ss_ScanTupleSlot,
            false => pg_sys::ExecClearTuple((*scan).ss_ScanTupleSlot),
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn recheck<T: CustomNode>(
    scan: *mut ScanState,
    slot: *mut TupleTableSlot,
) -> bool {
    // SAFETY: `execute` passed its own node.
    unsafe {
        let (state, node) = parts::<T>(scan.cast());
        (*(*scan).ps.ps_ExprContext).ecxt_scantuple = slot;
        state.recheck(node)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan<T: CustomNode>(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    unsafe {
        let (state, node) = parts::<T>(node);
        state.rescan(node);
        pg_sys::ExecScanReScan(node.as_ptr().cast());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end<T: CustomNode>(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    let (state, node) = unsafe { parts::<T>(node) };
    state.end(node);
}

#[pg_guard]
unsafe extern "C-unwind" fn explain<T: CustomNode>(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    explain: *mut pg_sys::ExplainState,
) {
    // SAFETY: these are the callback's arguments.
    unsafe {
        let (state, node) = parts::<T>(node);
        state.explain(&Explainer::new(node, ancestors, explain));
    }
}

extern "C-unwind" fn estimate_shared(
    _node: *mut CustomScanState,
    _parallel: *mut pg_sys::ParallelContext,
) -> pg_sys::Size {
    size_of::<SharedScan>()
}

#[pg_guard]
unsafe extern "C-unwind" fn initialize_shared<T: CustomNode>(
    node: *mut CustomScanState,
    _parallel: *mut pg_sys::ParallelContext,
    area: *mut c_void,
) {
    // SAFETY: the area has the size that was asked for.
    unsafe {
        area.cast::<SharedScan>().write(SharedScan::new());
        join_shared::<T>(node, std::ptr::null_mut(), area);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn reinitialize_shared(
    _node: *mut CustomScanState,
    _parallel: *mut pg_sys::ParallelContext,
    area: *mut c_void,
) {
    // SAFETY: the leader has initialised the area.
    unsafe { &*area.cast::<SharedScan>() }.rewind();
}

#[pg_guard]
unsafe extern "C-unwind" fn join_shared<T: CustomNode>(
    node: *mut CustomScanState,
    _contents: *mut pg_sys::shm_toc,
    area: *mut c_void,
) {
    // SAFETY: the leader has initialised the area, which stays until the node is shut down.
    unsafe {
        if let Some(reading) = parts::<T>(node).0.reading() {
            reading.join(area.cast());
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn leave_shared<T: CustomNode>(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    if let Some(reading) = unsafe { parts::<T>(node) }.0.reading() {
        reading.leave();
    }
}
