//! The differences in the planner's structures and functions.

use std::ffi::c_void;

use pgrx::pg_sys::{self, List, Node, Path, PlannerInfo};

pub type Mutator = unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> *mut Node;

/// `expression_tree_mutator`.
pub unsafe fn mutate_children(
    node: *mut Node,
    mutator: Mutator,
    context: *mut c_void,
) -> *mut Node {
    unsafe extern "C-unwind" {
        #[cfg_attr(not(feature = "pg15"), link_name = "expression_tree_mutator_impl")]
        fn expression_tree_mutator(
            node: *mut Node,
            mutator: Mutator,
            context: *mut c_void,
        ) -> *mut Node;
    }
    // SAFETY: this matches nodes/nodeFuncs.h, and the caller vouches for the arguments.
    unsafe {
        pg_sys::ffi::pg_guard_ffi_boundary(|| expression_tree_mutator(node, mutator, context))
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

/// Adds an input's costs to a path's. From 18 disabled nodes are counted apart from the costs.
pub fn add_input_cost(path: &mut Path, input: &Path) {
    path.total_cost += input.total_cost;
    #[cfg(feature = "pg18")]
    {
        path.disabled_nodes += input.disabled_nodes;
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
