//! The differences in the planner's structures and functions.

use std::ffi::c_void;

use pgrx::pg_sys::{self, List, Node, Path, PlannerInfo};

type Callback<T> = unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> T;

// From nodes/nodeFuncs.h. They have no guard, so an ERROR jumps straight past their caller.
unsafe extern "C-unwind" {
    #[cfg_attr(not(feature = "pg15"), link_name = "expression_tree_walker_impl")]
    pub fn expression_tree_walker(
        node: *mut Node,
        walker: Callback<bool>,
        context: *mut c_void,
    ) -> bool;
    #[cfg_attr(not(feature = "pg15"), link_name = "expression_tree_mutator_impl")]
    pub fn expression_tree_mutator(
        node: *mut Node,
        mutator: Callback<*mut Node>,
        context: *mut c_void,
    ) -> *mut Node;
}

/// A copy of an expression that names a partition wherever it named that partition's top table.
pub unsafe fn translate_to_partition(
    root: *mut PlannerInfo,
    node: *mut Node,
    partition: *mut pg_sys::RelOptInfo,
) -> *mut Node {
    // SAFETY: the caller vouches for the arguments.
    unsafe {
        #[cfg(feature = "pg15")]
        let (child, top) = ((*partition).relids, (*partition).top_parent_relids);
        #[cfg(not(feature = "pg15"))]
        let (child, top) = (partition, (*partition).top_parent);
        pg_sys::adjust_appendrel_attrs_multilevel(root, node, child, top)
    }
}

/// `index_beginscan`, for all the entries of an index, whether their rows are visible or not.
pub unsafe fn begin_whole_scan(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
) -> pg_sys::IndexScanDesc {
    let snapshot = &raw mut pg_sys::SnapshotAnyData;
    // SAFETY: the caller vouches for the relations.
    unsafe {
        #[cfg(feature = "pg18")]
        return pg_sys::index_beginscan(table, index, snapshot, std::ptr::null_mut(), 0, 0);
        #[cfg(not(feature = "pg18"))]
        return pg_sys::index_beginscan(table, index, snapshot, 0, 0);
    }
}

/// What a query must really group by. From 16 that leaves out keys that are constant.
pub fn group_clause(root: &PlannerInfo) -> *mut List {
    #[cfg(feature = "pg15")]
    // SAFETY: the planner's state has its query.
    return unsafe { (*root.parse).groupClause };
    #[cfg(not(feature = "pg15"))]
    return root.processed_groupClause;
}

/// The same for `SELECT DISTINCT`.
pub fn distinct_clause(root: &PlannerInfo) -> *mut List {
    #[cfg(feature = "pg15")]
    // SAFETY: the planner's state has its query.
    return unsafe { (*root.parse).distinctClause };
    #[cfg(not(feature = "pg15"))]
    return root.processed_distinctClause;
}

/// From 18 a path counts the nodes under it that a setting has disabled, apart from its costs.
pub fn add_disabled_nodes(_path: &mut Path, _input: &Path) {
    #[cfg(feature = "pg18")]
    {
        _path.disabled_nodes += _input.disabled_nodes;
    }
}

/// Whether the planner would rather not use `path` than `other`.
pub fn costs_more(path: &Path, other: &Path) -> bool {
    #[cfg(feature = "pg18")]
    if path.disabled_nodes != other.disabled_nodes {
        return path.disabled_nodes > other.disabled_nodes;
    }
    path.total_cost > other.total_cost
}

/// `get_agg_clause_costs`, which pgrx has no binding for.
pub unsafe fn add_aggregate_costs(
    root: *mut PlannerInfo,
    split: pg_sys::AggSplit::Type,
    costs: &mut pg_sys::AggClauseCosts,
) {
    unsafe extern "C-unwind" {
        fn get_agg_clause_costs(
            root: *mut PlannerInfo,
            split: pg_sys::AggSplit::Type,
            costs: *mut pg_sys::AggClauseCosts,
        );
    }
    // SAFETY: this matches optimizer/prep.h, and the caller vouches for the planner's state.
    unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| get_agg_clause_costs(root, split, costs)) }
}

/// `preprocess_aggrefs`, which pgrx has no binding for.
pub unsafe fn prepare_aggregates(root: *mut PlannerInfo, aggregates: *mut List) {
    unsafe extern "C-unwind" {
        fn preprocess_aggrefs(root: *mut PlannerInfo, clause: *mut Node);
    }
    // SAFETY: this matches optimizer/prep.h, and the caller vouches for the arguments.
    unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| preprocess_aggrefs(root, aggregates.cast())) }
}

/// Whether a window tests a condition that an outer query has handed down to it.
pub fn has_run_condition(window: &pg_sys::WindowAggPath) -> bool {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    // SAFETY: a window's path has its clause.
    return unsafe { !(*window.winclause).runCondition.is_null() };
    #[cfg(not(any(feature = "pg15", feature = "pg16")))]
    return !window.runCondition.is_null();
}

/// From 18, the columns of a key that a grouping set can make NULL are marked as such above the
/// grouping. This gives the expression without those marks.
pub unsafe fn before_grouping(_root: &PlannerInfo, key: *mut Node) -> *mut Node {
    #[cfg(feature = "pg18")]
    // SAFETY: the planner's state has its query, and the caller vouches for the key.
    unsafe {
        if _root.group_rtindex > 0 && !(*_root.parse).groupingSets.is_null() {
            let grouping = pg_sys::bms_make_singleton(_root.group_rtindex);
            return pg_sys::remove_nulling_relids(key, grouping, std::ptr::null());
        }
    }
    key
}
