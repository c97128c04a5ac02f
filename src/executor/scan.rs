//! `UbtreeScan`: sets of boxes, the Tetris scan and nearest neighbours, index-only or not.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScanState, ScanState, TupleTableSlot};

use super::explain::Explainer;
use super::node::{self, Arguments, Node};
use super::rows::{Reader, Totals};
use super::{Methods, SCAN_NAME, ScanMethod, Search, Sorting};
use crate::compat;
use crate::server::function::is_true;
use crate::server::memory::within;
use crate::server::nodes::thaw;
use crate::server::relay;

pub fn methods() -> &'static pg_sys::CustomScanMethods {
    static METHODS: Methods<pg_sys::CustomScanMethods> = Methods(pg_sys::CustomScanMethods {
        CustomName: SCAN_NAME.as_ptr(),
        CreateCustomScanState: Some(create),
    });
    &METHODS.0
}

static CALLBACKS: Methods<pg_sys::CustomExecMethods> = Methods(pg_sys::CustomExecMethods {
    CustomName: SCAN_NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(execute),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(rescan),
    ExplainCustomScan: Some(explain),
    ..node::NO_CALLBACKS
});

struct Scan {
    search: Search,
    method: ScanMethod,
    arguments: Arguments,
    /// The index's clauses, compiled only to recheck a row that was locked after it changed.
    recheck: *mut pg_sys::ExprState,
    /// Open unless the plan is only explained.
    reader: Option<Reader>,
    is_started: bool,
}

#[pg_guard]
unsafe extern "C-unwind" fn create(plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the plan is one that the planner made for this node.
    unsafe {
        let (search, method): (Search, ScanMethod) = thaw((*plan).custom_private);
        let visits_heap = method.outputs.is_none();
        let scan = Scan {
            search,
            method,
            arguments: Arguments::default(),
            recheck: std::ptr::null_mut(),
            reader: None,
            is_started: false,
        };
        let node = node::create(&CALLBACKS.0, scan);
        if visits_heap {
            compat::request_heap_slot(&mut *node);
        }
        node.cast()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    query: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: the node is one that `create` made, and the server has given it a slot.
    unsafe {
        let scan = node::state::<Scan>(node);
        if scan.method.outputs.is_some() {
            let slot = pg_sys::ExecStoreAllNullTuple((*node).ss.ss_ScanTupleSlot);
            (*slot).tts_tableOid = scan.search.table;
        } else {
            compat::adopt_heap_slot(node);
        }
        scan.arguments = Node::new(node).compile_arguments();
        if node::will_run(flags) {
            scan.reader = Some(Reader::open(Node::new(node), &scan.search, &scan.method));
        }
        if !(*query).es_epq_active.is_null() {
            scan.recheck = pg_sys::ExecInitQual(Node::new(node).lists()[1], node.cast());
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn access(node: *mut ScanState) -> *mut TupleTableSlot {
    // SAFETY: the reader gets the plan's own search and arguments, and the slot that `begin` set up.
    unsafe {
        let (scan, node) = (node::state::<Scan>(node.cast()), Node::new(node.cast()));
        let reader = scan.reader.as_mut().expect("`begin` opened it");
        if !scan.is_started {
            scan.arguments.with_values(node, |values| {
                reader.start(&scan.search, &scan.method, values)
            });
            scan.is_started = true;
        }
        let slot = node.data().ss_ScanTupleSlot;
        if reader.next_into(slot) {
            slot
        } else {
            pg_sys::ExecClearTuple(slot)
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn recheck(scan: *mut ScanState, slot: *mut TupleTableSlot) -> bool {
    // SAFETY: `execute` passed its own node, and the slot holds a row of its table.
    unsafe {
        let context = (*scan).ps.ps_ExprContext;
        (*context).ecxt_scantuple = slot;
        let clauses = node::state::<Scan>(scan.cast()).recheck;
        let test = || relay::evaluate(clauses, context).is_some_and(is_true);
        clauses.is_null() || within((*context).ecxt_per_tuple_memory, test)
    }
}

unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is one that `create` made.
    unsafe { node::ExecScan(node.cast(), Some(access), Some(recheck)) }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    unsafe {
        node::state::<Scan>(node).is_started = false;
        pg_sys::ExecScanReScan(node.cast());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    if let Some(reader) = unsafe { node::state::<Scan>(node) }.reader.take() {
        reader.close();
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    state: *mut pg_sys::ExplainState,
) {
    // SAFETY: these are the callback's arguments.
    let (scan, out) = unsafe {
        (
            node::state::<Scan>(node),
            Explainer::new(Node::new(node), ancestors, state),
        )
    };
    let ScanMethod {
        sorting, outputs, ..
    } = &scan.method;
    out.searches(std::slice::from_ref(&scan.search));
    out.sort_column(match sorting {
        Some(Sorting::Column {
            descending: true,
            nulls_first: true,
            ..
        }) => " DESC",
        Some(Sorting::Column {
            descending: true, ..
        }) => " DESC NULLS LAST",
        Some(Sorting::Column {
            nulls_first: true, ..
        }) => " NULLS FIRST",
        _ => "",
    });
    out.flag(c"Index Only", outputs.is_some());
    if !out.is_analyze() {
        return;
    }
    let Totals {
        regions,
        heap_fetches,
        peak,
    } = scan.reader.as_ref().map(Reader::totals).unwrap_or_default();
    out.number(c"Regions Read", None, regions);
    if outputs.is_some() {
        out.number(c"Heap Fetches", None, heap_fetches);
    }
    if sorting.is_some() {
        out.number(c"Peak Buffer Rows", None, peak.rows as u64);
        out.number(
            c"Peak Buffer Memory",
            Some(c"kB"),
            peak.memory.div_ceil(1024) as u64,
        );
        if peak.disk > 0 {
            out.number(c"Peak Buffer Disk", Some(c"kB"), peak.disk.div_ceil(1024));
        }
    }
}
