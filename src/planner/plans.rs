//! Making custom paths, and turning the chosen ones into plans for the executor's nodes.

use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, CustomPath, CustomPathMethods, CustomScan, List, NodeTag, Oid, Path, PlannerInfo,
    RelOptInfo,
};

use super::filters::Filters;
use super::{Candidate, Clause, Matched, Table};
use crate::executor::plan::{Passed, PlanExpressions, PlanPrivate, ScanMethod};
use crate::executor::{Aggregate, CustomNode, Distinct, Scan, plan_methods};
use crate::server::memory::allocate;
use crate::server::nodes::{
    Expr, deserialized, expression_list, list_of, members, named_lists, serialized,
};

const SCAN: CustomPathMethods = CustomPathMethods {
    CustomName: Scan::NAME.as_ptr(),
    PlanCustomPath: Some(plan_scan),
    ReparameterizeCustomPathByChild: None,
};

const AGGREGATE: CustomPathMethods = CustomPathMethods {
    CustomName: Aggregate::NAME.as_ptr(),
    PlanCustomPath: Some(plan_aggregate),
    ReparameterizeCustomPathByChild: None,
};

const DISTINCT: CustomPathMethods = CustomPathMethods {
    CustomName: Distinct::NAME.as_ptr(),
    PlanCustomPath: Some(plan_distinct),
    ReparameterizeCustomPathByChild: None,
};

named_lists! {
    /// It keeps no clauses. They are matched again when it is planned, by when those of a join may
    /// have been translated to a partition.
    struct ScanPath {
        /// The index and the method, serialised.
        description,
        sort_columns,
        origins,
    }
}

named_lists! {
    struct AggregatePath {
        private,
        expressions,
    }
}

named_lists! {
    struct DistinctPath {
        description,
        /// What the node's row holds, and the conditions on that.
        columns,
        conditions,
    }
}

pub(super) fn clause_list(clauses: &[Clause]) -> *mut List {
    expression_list(clauses.iter().map(|clause| clause.expr()))
}

/// A path of a relation that is being planned, with no costs yet.
pub(super) fn path(rel: *mut RelOptInfo, rows: f64) -> Path {
    // SAFETY: the planner's nodes live until planning ends.
    let (target, parallel_safe) = unsafe { ((*rel).reltarget, (*rel).consider_parallel) };
    Path {
        type_: NodeTag::T_CustomPath,
        pathtype: NodeTag::T_CustomScan,
        parent: rel,
        pathtarget: target,
        parallel_safe,
        rows,
        ..Default::default()
    }
}

fn custom_path(path: Path, methods: &'static CustomPathMethods, private: *mut List) -> CustomPath {
    CustomPath {
        path,
        custom_private: private,
        methods,
        ..Default::default()
    }
}

/// `sort_columns` is what is sorted by, and `origin` where a distance is measured from.
pub(super) fn scan_path(
    candidate: &Candidate,
    mut path: Path,
    method: &ScanMethod,
    sort_columns: &[Expr],
    origin: Option<Expr>,
) -> *mut Path {
    // The scan evaluates an origin, which the planner has not seen among the table's expressions.
    if let (true, Some(origin)) = (path.parallel_safe, origin) {
        // SAFETY: the expression is of this query.
        path.parallel_safe =
            unsafe { pg_sys::is_parallel_safe(candidate.table.root, origin.as_ptr()) };
    }
    let private = ScanPath {
        description: serialized(&(candidate.info().indexoid, method)),
        sort_columns: expression_list(sort_columns.iter().copied()),
        origins: expression_list(origin),
    };
    allocate(CustomPath {
        flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
        ..custom_path(path, &SCAN, private.to_list())
    })
    .cast()
}

pub(super) fn aggregate_path(
    path: Path,
    private: PlanPrivate,
    expressions: PlanExpressions,
) -> *mut Path {
    let private = AggregatePath {
        private: private.to_list(),
        expressions: expressions.to_list(),
    };
    allocate(custom_path(path, &AGGREGATE, private.to_list())).cast()
}

/// Each input comes with the source of each of the columns.
pub(super) fn distinct_path(
    path: Path,
    inputs: Vec<(*mut Path, Vec<Passed>)>,
    columns: *mut List,
    conditions: *mut List,
) -> *mut Path {
    let (paths, sources): (Vec<_>, Vec<_>) = inputs.into_iter().unzip();
    let private = DistinctPath {
        description: serialized(&sources),
        columns,
        conditions,
    };
    allocate(CustomPath {
        custom_paths: list_of(paths),
        ..custom_path(path, &DISTINCT, private.to_list())
    })
    .cast()
}

fn plan<T: CustomNode>(
    targets: *mut List,
    private: PlanPrivate,
    expressions: PlanExpressions,
) -> CustomScan {
    let mut plan = CustomScan {
        methods: plan_methods::<T>(),
        custom_private: private.to_list(),
        custom_exprs: expressions.to_list(),
        ..Default::default()
    };
    plan.scan.plan.type_ = NodeTag::T_CustomScan;
    plan.scan.plan.targetlist = targets;
    plan
}

/// A target list with an entry for each expression, even for one that repeats another.
fn target_list(expressions: impl IntoIterator<Item = Expr>) -> *mut List {
    // SAFETY: the expressions are the planner's.
    let entry = |(expression, number): (Expr, i16)| unsafe {
        pg_sys::makeTargetEntry(expression.as_ptr(), number, null_mut(), false)
    };
    list_of(expressions.into_iter().zip(1..).map(entry))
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
    // SAFETY: the path is one that `scan_path` made, for one of this relation's indexes.
    let (candidate, method, lists, origins, mut clauses) = unsafe {
        let lists = ScanPath::from_list((*path).custom_private);
        let (index, method): (Oid, ScanMethod) = deserialized(lists.description);
        let info = members::<pg_sys::IndexOptInfo>((*rel).indexlist)
            .find(|&info| (*info).indexoid == index);
        let info = info.expect("the index is the relation's");
        let candidate = Candidate::new(Table::new(root, rel), info);
        (
            candidate,
            method,
            lists,
            Expr::list(lists.origins),
            Clause::list(clauses),
        )
    };
    // The planner tests constant clauses above the scan.
    clauses.retain(|clause| !clause.data().pseudoconstant);
    let matched = Matched::new(&candidate, clauses.clone());

    let mut filters = Filters::new(&candidate, &matched);
    let rechecks = clause_list(&filters.rechecks(&candidate, &matched, &clauses));
    let private = PlanPrivate {
        description: serialized(&(filters.search(&candidate, &matched), method)),
        calls: expression_list(filters.compiler.expressions),
        ..Default::default()
    };
    let expressions = PlanExpressions {
        arguments: expression_list(matched.arguments.expressions.iter().copied().chain(origins)),
        index_clauses: clause_list(&matched.clauses()),
        leaf_filters: clause_list(&filters.in_leaf),
        sort_columns: lists.sort_columns,
        rechecks,
        ..Default::default()
    };
    let mut plan = plan::<Scan>(targets, private, expressions);
    plan.flags = pg_sys::CUSTOMPATH_SUPPORT_PROJECTION;
    plan.scan.scanrelid = candidate.table.rel().relid;
    plan.scan.plan.qual = clause_list(&filters.later);
    allocate(plan).cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_aggregate(
    _root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    _clauses: *mut List,
    _children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one that `aggregate_path` made, and its lists hold expressions.
    unsafe {
        let lists = AggregatePath::from_list((*path).custom_private);
        let mut plan = plan::<Aggregate>(
            targets,
            PlanPrivate::from_list(lists.private),
            PlanExpressions::from_list(lists.expressions),
        );
        plan.scan.scanrelid = (*rel).relid;
        // After the groups' columns come those that only let EXPLAIN show the clauses.
        let flags = pg_sys::PVC_INCLUDE_PLACEHOLDERS as i32;
        plan.custom_scan_tlist = pg_sys::add_to_flat_tlist(
            target_list(Expr::list((*(*path).path.pathtarget).exprs)),
            pg_sys::pull_var_clause(lists.expressions.cast(), flags),
        );
        allocate(plan).cast()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_distinct(
    _root: *mut PlannerInfo,
    _rel: *mut RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    _clauses: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one that `distinct_path` made, and its lists hold expressions.
    unsafe {
        let lists = DistinctPath::from_list((*path).custom_private);
        let private = PlanPrivate {
            description: lists.description,
            ..Default::default()
        };
        let mut plan = plan::<Distinct>(targets, private, PlanExpressions::default());
        plan.custom_plans = children;
        plan.custom_scan_tlist = target_list(Expr::list(lists.columns));
        plan.scan.plan.qual = lists.conditions;
        allocate(plan).cast()
    }
}
