//! What both nodes share: their place in the executor's tree, their arguments, and an open index.

use pgrx::pg_sys::{self, CustomScan, CustomScanState, Datum, List, TupleTableSlot};
use ubtree_core::query::Query;

use super::Search;
use crate::index::OpenIndex;
use crate::server::heap::Fetcher;
use crate::server::memory::{allocate, attach, within};
use crate::server::nodes::members;
use crate::server::relation::{Relation, Snapshot};
use crate::server::relay;
use crate::server::visibility::VisibilityMap;

pub const NO_CALLBACKS: pg_sys::CustomExecMethods = pg_sys::CustomExecMethods {
    CustomName: std::ptr::null(),
    BeginCustomScan: None,
    ExecCustomScan: None,
    EndCustomScan: None,
    ReScanCustomScan: None,
    MarkPosCustomScan: None,
    RestrPosCustomScan: None,
    EstimateDSMCustomScan: None,
    InitializeDSMCustomScan: None,
    ReInitializeDSMCustomScan: None,
    InitializeWorkerCustomScan: None,
    ShutdownCustomScan: None,
    ExplainCustomScan: None,
};

/// The server's node, followed by a pointer to the Rust state.
#[repr(C)]
struct Extended<T> {
    node: CustomScanState,
    state: *mut T,
}

/// A node whose state is freed with the query's memory.
///
/// # Safety
/// Call only from `CreateCustomScanState`, which runs in that memory context.
pub unsafe fn create<T>(
    methods: &'static pg_sys::CustomExecMethods,
    state: T,
) -> *mut CustomScanState {
    let mut node = CustomScanState {
        methods,
        ..Default::default()
    };
    node.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
    // SAFETY: the node and the state go with the same context.
    let state = unsafe { attach(pg_sys::CurrentMemoryContext, state) };
    allocate(Extended { node, state }).cast()
}

/// # Safety
/// `node` must have been made by [`create`] with a `T`, and no other borrow of that may be in use.
#[inline]
pub unsafe fn state<'a, T>(node: *mut CustomScanState) -> &'a mut T {
    // SAFETY: the caller vouches for the node.
    unsafe { &mut *(*node.cast::<Extended<T>>()).state }
}

unsafe extern "C-unwind" {
    /// Filters and projects the rows that `access` gives. It has no guard, so that an ERROR of the
    /// query's own expressions goes straight past: the caller must hold nothing that needs dropping.
    pub fn ExecScan(
        scan: *mut pg_sys::ScanState,
        access: pg_sys::ExecScanAccessMtd,
        recheck: pg_sys::ExecScanRecheckMtd,
    ) -> *mut TupleTableSlot;
}

/// Whether a node that is begun with these flags may be asked for rows. If so it opens its
/// relations at once: only that keeps TRUNCATE and REINDEX from under a cursor of the same session.
pub fn will_run(flags: i32) -> bool {
    flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32 == 0
}

/// One of the extension's nodes, initialised and not yet ended.
#[derive(Clone, Copy)]
pub struct Node(*mut CustomScanState);

impl Node {
    /// # Safety
    /// The node must be one of ours, in one of its callbacks.
    #[inline]
    pub unsafe fn new(node: *mut CustomScanState) -> Self {
        Self(node)
    }

    #[inline]
    pub fn data(&self) -> &pg_sys::ScanState {
        // SAFETY: the node is live.
        unsafe { &(*self.0).ss }
    }

    pub fn query_state(&self) -> &pg_sys::EState {
        // SAFETY: the query outlives its nodes.
        unsafe { &*self.data().ps.state }
    }

    /// The plan's arguments, index clauses and sort expression.
    pub fn lists(self) -> [*mut List; 3] {
        // SAFETY: the plan is one of ours, which have these three lists.
        let mut lists =
            unsafe { members((*self.data().ps.plan.cast::<CustomScan>()).custom_exprs) };
        std::array::from_fn(|_| lists.next().expect("the plan has this list"))
    }

    pub fn compile_arguments(self) -> Arguments {
        // SAFETY: the expressions are the node's own, and the result is a list of their states.
        Arguments(
            unsafe { members(pg_sys::ExecInitExprList(self.lists()[0], self.0.cast())) }.collect(),
        )
    }
}

#[derive(Default)]
pub struct Arguments(Vec<*mut pg_sys::ExprState>);

impl Arguments {
    /// Lends `read` the arguments' values. What it allocates in the server lasts until the next row.
    pub fn with_values<T>(&self, node: Node, read: impl FnOnce(&[Option<Datum>]) -> T) -> T {
        let context = node.data().ps.ps_ExprContext;
        // SAFETY: the states were compiled for this node, whose context is live.
        unsafe {
            within((*context).ecxt_per_tuple_memory, || {
                let values = self.0.iter().map(|&state| relay::evaluate(state, context));
                read(&values.collect::<Vec<_>>())
            })
        }
    }
}

/// An index and its table, open under the query's snapshot until [`Source::close`] or an abort.
pub struct Source {
    pub index: OpenIndex,
    pub heap: Fetcher,
    pub visibility: VisibilityMap,
    pub table: Relation,
    snapshot: Snapshot,
}

impl Source {
    pub fn open(node: Node, search: &Search) -> Self {
        let (lock, query) = (pg_sys::AccessShareLock as i32, node.query_state());
        // SAFETY: both stay open until `close`, and the snapshot and the context are the query's.
        unsafe {
            let table = Relation::new(pg_sys::table_open(search.table, lock));
            let snapshot = Snapshot::new(query.es_snapshot);
            let mut index = OpenIndex::new(Relation::new(pg_sys::index_open(search.index, lock)));
            index.core.store.read_for(snapshot);
            Self {
                index,
                heap: within(query.es_query_cxt, || Fetcher::new(table, snapshot)),
                visibility: VisibilityMap::locking(table, snapshot),
                table,
                snapshot,
            }
        }
    }

    /// The query for one scan. Takes the predicate lock that `index_beginscan` would.
    ///
    /// # Safety
    /// The search must be the one that this was opened for, and the values its arguments'.
    pub unsafe fn begin(&self, search: &Search, values: &[Option<Datum>]) -> Query {
        self.index.relation.predicate_lock(self.snapshot);
        self.index.relation.count_use(1, 0, 0);
        let mut query = Query::default();
        // SAFETY: the caller vouches for both.
        unsafe {
            search
                .condition
                .restrict(&self.index.layout, values, &mut query)
        };
        query
    }

    /// The locks are kept until the transaction ends.
    pub fn close(mut self) {
        self.visibility.release();
        self.heap.close();
        // SAFETY: `open` opened them, and nothing uses them again.
        unsafe {
            pg_sys::index_close(self.index.relation.as_ptr(), pg_sys::NoLock as i32);
            pg_sys::table_close(self.table.as_ptr(), pg_sys::NoLock as i32);
        }
    }
}
