//! `UbtreeCount`: counts inside the index, from the filter's masks and the visibility map.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScanState, ScanState, TupleTableSlot};
use ubtree_core::query::Query;
use ubtree_core::scan::BoxScan;

use super::explain::Explainer;
use super::node::{self, Arguments, Node, Source};
use super::{COUNT_NAME, Methods, Search};
use crate::server::nodes::{members, thaw};

pub fn methods() -> &'static pg_sys::CustomScanMethods {
    static METHODS: Methods<pg_sys::CustomScanMethods> = Methods(pg_sys::CustomScanMethods {
        CustomName: COUNT_NAME.as_ptr(),
        CreateCustomScanState: Some(create),
    });
    &METHODS.0
}

static CALLBACKS: Methods<pg_sys::CustomExecMethods> = Methods(pg_sys::CustomExecMethods {
    CustomName: COUNT_NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(execute),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(rescan),
    ExplainCustomScan: Some(explain),
    ..node::NO_CALLBACKS
});

#[derive(Default)]
struct Count {
    searches: Vec<Search>,
    arguments: Arguments,
    /// One for each search, unless the plan is only explained.
    sources: Vec<(Source, BoxScan)>,
    is_done: bool,
    heap_fetches: u64,
}

impl Count {
    fn open(&mut self, node: Node) {
        for search in &self.searches {
            let source = Source::open(node, search);
            let scan = BoxScan::new(&source.index.core);
            self.sources.push((source, scan));
        }
    }

    fn run(&mut self, node: Node) -> u64 {
        let queries: Vec<_> = self.arguments.with_values(node, |mut values| {
            let searches = self.searches.iter().zip(&self.sources);
            let queries = searches.map(|(search, (source, _))| {
                let own = values
                    .split_off(..search.arguments)
                    .expect("each search has its arguments");
                // SAFETY: the plan lists each search's arguments in turn.
                unsafe { source.begin(search, own) }
            });
            queries.collect()
        });
        let tallies = self.sources.iter_mut().zip(queries);
        tallies
            .map(|((source, scan), query)| tally(source, scan, query, &mut self.heap_fetches))
            .sum()
    }
}

fn tally(source: &mut Source, scan: &mut BoxScan, query: Query, heap_fetches: &mut u64) -> u64 {
    let Source {
        index,
        heap,
        visibility,
        ..
    } = source;
    index.or_raise(scan.restart(&index.core, query));
    let (mut sure, mut unsure, mut visited, mut found) = (0, Vec::new(), 0, 0);
    while let Some(count) = index.or_raise(scan.next_count(&index.core, visibility, &mut unsure)) {
        sure += count;
        visited += unsure.len() as u64;
        found += unsure.drain(..).filter(|&tid| heap.is_visible(tid)).count() as u64;
    }
    // With many partitions, pins would add up.
    visibility.release();
    heap.release();
    index
        .relation
        .count_use(0, (sure + visited) as i64, found as i64);
    *heap_fetches += visited;
    sure + found
}

#[pg_guard]
unsafe extern "C-unwind" fn create(plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the plan is one that the planner made for this node.
    unsafe {
        let searches = thaw((*plan).custom_private);
        node::create(
            &CALLBACKS.0,
            Count {
                searches,
                ..Default::default()
            },
        )
        .cast()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    _query: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: the node is one that `create` made.
    let (count, node) = unsafe { (node::state::<Count>(node), Node::new(node)) };
    count.arguments = node.compile_arguments();
    if node::will_run(flags) {
        count.open(node);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn access(scan: *mut ScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is one that `create` made. Its slot is virtual, with a column for each
    // entry of the plan's own target list, of which the aggregates are bigints.
    unsafe {
        let (count, slot) = (node::state::<Count>(scan.cast()), (*scan).ss_ScanTupleSlot);
        pg_sys::ExecClearTuple(slot);
        if std::mem::replace(&mut count.is_done, true) {
            return slot;
        }
        let total = count.run(Node::new(scan.cast()));
        let columns = members::<pg_sys::TargetEntry>(
            (*(*scan).ps.plan.cast::<pg_sys::CustomScan>()).custom_scan_tlist,
        );
        for (at, column) in columns.enumerate() {
            *(*slot).tts_values.add(at) = total.into();
            *(*slot).tts_isnull.add(at) = (*(*column).expr).type_ != pg_sys::NodeTag::T_Aggref;
        }
        pg_sys::ExecStoreVirtualTuple(slot)
    }
}

/// Inside a row-lock recheck, the server may ask a node with no table of its own for its row this
/// way. Nothing that it counts is locked, so the row is the usual one.
unsafe extern "C-unwind" fn recheck(scan: *mut ScanState, _slot: *mut TupleTableSlot) -> bool {
    // SAFETY: `execute` passed its own node, whose slot `access` fills or clears.
    unsafe { u32::from((*access(scan)).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0 }
}

unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is one that `create` made.
    unsafe { node::ExecScan(node.cast(), Some(access), Some(recheck)) }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    unsafe { node::state::<Count>(node) }.is_done = false;
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the node is one that `create` made.
    for (source, _) in unsafe { node::state::<Count>(node) }.sources.drain(..) {
        source.close();
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    state: *mut pg_sys::ExplainState,
) {
    // SAFETY: these are the callback's arguments.
    let (count, out) = unsafe {
        (
            node::state::<Count>(node),
            Explainer::new(Node::new(node), ancestors, state),
        )
    };
    out.searches(&count.searches);
    if out.is_analyze() {
        out.number(
            c"Regions Read",
            None,
            count
                .sources
                .iter()
                .map(|(_, scan)| scan.regions_read())
                .sum(),
        );
        out.number(c"Heap Fetches", None, count.heap_fetches);
    }
}
