//! Making custom paths, and turning the chosen ones into plans for the executor's nodes.

use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, CustomPath, CustomPathMethods, CustomScan, List, NodeTag, Oid, Path, PlannerInfo,
    RelOptInfo,
};

use super::{Candidate, Clause, Matched, Table};
use crate::executor::{self, Methods, ScanMethod, Search};
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, freeze, list_of, members, thaw};

static SCAN: Methods<CustomPathMethods> = Methods(CustomPathMethods {
    CustomName: executor::SCAN_NAME.as_ptr(),
    PlanCustomPath: Some(plan_scan),
    ReparameterizeCustomPathByChild: None,
});

static COUNT: Methods<CustomPathMethods> = Methods(CustomPathMethods {
    CustomName: executor::COUNT_NAME.as_ptr(),
    PlanCustomPath: Some(plan_count),
    ReparameterizeCustomPathByChild: None,
});

fn expressions(list: &[Expr]) -> *mut List {
    list_of(list.iter().map(|each| each.as_ptr::<pg_sys::Node>()))
}

/// A path of a relation that is being planned, with no costs yet.
pub(super) fn path(
    rel: *mut RelOptInfo,
    parameters: *mut pg_sys::ParamPathInfo,
    rows: f64,
) -> Path {
    // SAFETY: the planner's nodes live until planning ends.
    let (target, parallel_safe) = unsafe { ((*rel).reltarget, (*rel).consider_parallel) };
    Path {
        type_: NodeTag::T_CustomPath,
        pathtype: NodeTag::T_CustomScan,
        parent: rel,
        pathtarget: target,
        param_info: parameters,
        parallel_safe,
        rows,
        ..Default::default()
    }
}

fn add(
    path: Path,
    methods: &'static Methods<CustomPathMethods>,
    private: impl IntoIterator<Item = *mut List>,
) {
    let custom = allocate(CustomPath {
        path,
        flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
        custom_private: list_of(private),
        methods: &methods.0,
        ..Default::default()
    });
    // SAFETY: the path is complete, and the planner may free it.
    unsafe { pg_sys::add_path(path.parent, custom.cast()) };
}

/// `order` is what is sorted by, and then any origin. The path keeps no clauses: they are matched
/// again when it is planned, by when those of a join may have been translated to a partition.
pub(super) fn add_scan(candidate: &Candidate, mut path: Path, method: &ScanMethod, order: &[Expr]) {
    // The scan evaluates an origin, which the planner has not seen among the table's expressions.
    if let (true, Some(origin)) = (path.parallel_safe, order.get(1)) {
        // SAFETY: the expression is of this query.
        path.parallel_safe =
            unsafe { pg_sys::is_parallel_safe(candidate.table.root, origin.as_ptr()) };
    }
    add(
        path,
        &SCAN,
        [
            freeze(&(candidate.info().indexoid, method)),
            expressions(order),
        ],
    );
}

/// The lists are the searches' arguments, the conditions to show, the aggregates, and HAVING.
pub(super) fn add_count(path: Path, searches: &[Search], lists: [&[Expr]; 4]) {
    add(
        path,
        &COUNT,
        [freeze(&searches)]
            .into_iter()
            .chain(lists.map(expressions)),
    );
}

/// # Safety
/// The path must be one of ours, with `N` private lists.
unsafe fn private<const N: usize>(path: *mut CustomPath) -> [*mut List; N] {
    // SAFETY: the caller vouches for the path.
    let mut lists = unsafe { members((*path).custom_private) };
    std::array::from_fn(|_| lists.next().expect("the path has this list"))
}

fn plan(
    targets: *mut List,
    filters: *mut List,
    methods: &'static pg_sys::CustomScanMethods,
) -> CustomScan {
    let mut plan = CustomScan {
        flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
        methods,
        ..Default::default()
    };
    plan.scan.plan.type_ = NodeTag::T_CustomScan;
    plan.scan.plan.targetlist = targets;
    plan.scan.plan.qual = filters;
    plan
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_scan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    clauses: *mut List,
    _children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one that `add_scan` made, for one of this relation's indexes.
    let (candidate, method, order, mut clauses) = unsafe {
        let [frozen, order] = private(path);
        let (index, method): (Oid, ScanMethod) = thaw(frozen);
        let info = members::<pg_sys::IndexOptInfo>((*rel).indexlist)
            .find(|&info| (*info).indexoid == index);
        let candidate = Candidate::new(
            Table::new(root, rel),
            info.expect("the index is the relation's"),
        );
        (candidate, method, Expr::list(order), Clause::list(clauses))
    };
    // The planner tests constant clauses above the scan.
    clauses.retain(|clause| !clause.data().pseudoconstant);
    let matched = Matched::new(&candidate, clauses);
    let bare = |clauses: &[Clause]| {
        list_of(
            clauses
                .iter()
                .map(|clause| clause.expr().as_ptr::<pg_sys::Node>()),
        )
    };
    let search = Search {
        table: candidate.index.relation.index_row().indrelid,
        index: candidate.info().indexoid,
        condition: matched.condition(),
        arguments: matched.arguments.len(),
    };
    let (shown, origin) = order.split_at(order.len().min(1));
    let arguments = [&matched.arguments, origin].concat();

    let mut plan = plan(targets, bare(&matched.filters), executor::scan_methods());
    plan.scan.scanrelid = candidate.table.rel().relid;
    plan.custom_private = freeze(&(search, method));
    plan.custom_exprs = list_of([
        expressions(&arguments),
        bare(&matched.clauses()),
        expressions(shown),
    ]);
    allocate(plan).cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_count(
    _root: *mut PlannerInfo,
    _rel: *mut RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    _clauses: *mut List,
    _children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one that `add_count` made, and its lists hold expressions.
    unsafe {
        let [searches, arguments, shown, aggregates, having] = private(path);
        let mut plan = plan(targets, having, executor::count_methods());
        plan.custom_private = searches;
        plan.custom_exprs = list_of([arguments, shown, null_mut()]);
        // The node's row has the counts, then columns that only let EXPLAIN name those of `shown`.
        let columns =
            pg_sys::pull_var_clause(shown.cast(), pg_sys::PVC_RECURSE_PLACEHOLDERS as i32);
        plan.custom_scan_tlist =
            pg_sys::add_to_flat_tlist(pg_sys::add_to_flat_tlist(null_mut(), aggregates), columns);
        allocate(plan).cast()
    }
}
