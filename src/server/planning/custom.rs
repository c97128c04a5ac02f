//! The extension's own paths, and the callbacks by which the server turns one into a plan.

use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPathMethods, List, NodeTag, Oid, PlannerInfo, RelOptInfo};

use super::{Clause, Parameters, Path, PathKeys, PathTarget, Rel};
use crate::compat;
use crate::server::memory::{allocate, attach};
use crate::server::nodes::{Expr, expression_list, list_of, members};
use crate::settings;

/// All that was decided when a path was made. It becomes a plan only if the path is chosen.
pub trait Blueprint {
    fn plan(&self, request: &PlanRequest) -> CustomPlan;
}

/// What the server expects of a plan, for it to check against what was decided.
pub struct PlanRequest {
    /// The columns to return. They may still be replaced by expressions over the path's target.
    pub targets: Vec<Expr>,
    /// How many clauses the node must enforce.
    pub clause_count: usize,
}

pub struct CustomPlan {
    pub methods: &'static pg_sys::CustomScanMethods,
    /// Whether the node reads its path's table, and not only other plans.
    pub reads_table: bool,
    /// The columns of the node's row, unless that is a row of the table.
    pub row: Vec<Expr>,
    /// The conditions that the server tests on that row.
    pub conditions: Vec<Expr>,
    /// Lists that the server adjusts as it does any node's expressions, and lists that it does not.
    pub expressions: Vec<Vec<Expr>>,
    pub private: Vec<Vec<Expr>>,
}

/// A path of the extension's own, while its costs are worked out.
#[derive(Clone)]
pub struct CustomPath {
    rel: Rel,
    pub target: PathTarget,
    pub parameters: Option<Parameters>,
    pub order: PathKeys,
    pub rows: f64,
    pub startup_cost: f64,
    pub total_cost: f64,
    pub is_parallel_safe: bool,
    /// If there are any, they share the scan.
    pub workers: i32,
    /// Whether the node itself shares it out, and not a plan below.
    pub is_parallel_aware: bool,
    /// Whether the node can compute expressions over its columns.
    pub projects: bool,
    pub inputs: Vec<Path>,
}

/// What a path's `custom_private` points to.
#[derive(Clone)]
struct Attached {
    blueprint: Rc<dyn Blueprint>,
    /// The partitions that have taken the place of outer relations, in a partitionwise join.
    outer_partitions: Vec<*mut RelOptInfo>,
}

struct PathMethods(CustomPathMethods);

// SAFETY: the table only points to a constant and to functions.
unsafe impl Sync for PathMethods {}

static METHODS: PathMethods = PathMethods(CustomPathMethods {
    CustomName: c"Ubtree".as_ptr(),
    PlanCustomPath: Some(plan),
    ReparameterizeCustomPathByChild: Some(reparameterize),
});

pub(super) fn are_own(methods: *const CustomPathMethods) -> bool {
    std::ptr::eq(methods, &METHODS.0)
}

impl Attached {
    /// A list of one constant, so that the path is still a tree of nodes that the server can print.
    fn into_list(self) -> *mut List {
        // SAFETY: the value goes with the current memory context, as the path and the constant do.
        unsafe {
            let pointer = attach(pg_sys::CurrentMemoryContext, self).into();
            let (kind, size) = (pg_sys::INTERNALOID, size_of::<usize>() as i32);
            list_of([pg_sys::makeConst(
                kind,
                -1,
                Oid::INVALID,
                size,
                pointer,
                false,
                true,
            )])
        }
    }

    /// # Safety
    /// The list must be what `into_list` made, in a memory context that is still live.
    unsafe fn from_list<'a>(list: *mut List) -> &'a Self {
        // SAFETY: the caller vouches for the list.
        unsafe {
            let constant = members::<pg_sys::Const>(list).next();
            &*(*constant.expect("the list has its constant"))
                .constvalue
                .cast_mut_ptr()
        }
    }
}

impl CustomPath {
    /// With the relation's columns and rows, and no costs yet.
    pub fn new(rel: Rel) -> Self {
        Self {
            rel,
            target: rel.target(),
            parameters: None,
            order: PathKeys::NONE,
            rows: rel.rows,
            startup_cost: 0.0,
            total_cost: 0.0,
            is_parallel_safe: rel.consider_parallel,
            workers: 0,
            is_parallel_aware: true,
            projects: false,
            inputs: Vec::new(),
        }
    }

    /// Gives it the workers that the server would give a scan of so many pages of an index, if any.
    /// Returns the share of the work that each does.
    pub fn share_among_workers(&mut self, index_pages: f64) -> Option<f64> {
        if !self.is_parallel_safe || self.parameters.is_some() {
            return None;
        }
        self.workers = Some(self.rel.workers_for(index_pages)).filter(|&workers| workers > 0)?;
        Some(self.share())
    }

    /// The share of the work that each process does.
    pub fn share(&self) -> f64 {
        let workers = f64::from(self.workers);
        let has_leader = settings::server().parallel_leader_participation || self.workers == 0;
        1.0 / (workers + f64::from(has_leader) * (1.0 - 0.3 * workers).max(0.0))
    }

    /// Whether the relation has a path that is as good in every way, so that it need not be finished.
    pub fn is_dominated(&self) -> bool {
        // No setting has disabled it, which counts for more than any cost.
        let own = pg_sys::Path {
            total_cost: self.total_cost,
            ..Default::default()
        };
        let is_as_good = |other: Path| {
            !compat::costs_more(&other, &own)
                && (other.startup_cost <= self.startup_cost || !self.rel.consider_startup)
                && (other.parallel_safe || !self.is_parallel_safe)
                && other.parameters().is_none()
                && other.order().starts_with(self.order)
        };
        match self.workers {
            0 => self.rel.paths().any(is_as_good),
            _ => self.rel.partial_paths().any(is_as_good),
        }
    }

    #[allow(clippy::needless_update, reason = "newer servers have more fields")]
    pub fn finish(&self, blueprint: impl Blueprint + 'static) -> Path {
        let mut path = pg_sys::Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parent: self.rel.rel,
            pathtarget: self.target.0,
            param_info: self.parameters.map_or(null_mut(), |each| each.0),
            parallel_aware: self.workers > 0 && self.is_parallel_aware,
            parallel_safe: self.is_parallel_safe,
            parallel_workers: self.workers,
            rows: self.rows,
            startup_cost: self.startup_cost,
            total_cost: self.total_cost,
            pathkeys: self.order.0,
            ..Default::default()
        };
        for input in &self.inputs {
            compat::add_disabled_nodes(&mut path, input);
        }
        let attached = Attached {
            blueprint: Rc::new(blueprint),
            outer_partitions: Vec::new(),
        };
        let custom = pg_sys::CustomPath {
            path,
            flags: u32::from(self.projects) * pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
            custom_paths: list_of(self.inputs.iter().map(|each| each.0)),
            custom_private: attached.into_list(),
            methods: &METHODS.0,
            ..Default::default()
        };
        Path(allocate(custom).cast())
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn reparameterize(
    _root: *mut PlannerInfo,
    private: *mut List,
    partition: *mut RelOptInfo,
) -> *mut List {
    // SAFETY: the list is that of a path that `finish` made.
    let mut attached = unsafe { Attached::from_list(private) }.clone();
    attached.outer_partitions.push(partition);
    attached.into_list()
}

/// A target list with an entry for each expression, even for one that repeats another.
fn target_list(expressions: Vec<Expr>) -> *mut List {
    // SAFETY: the expressions are the planner's.
    let entry = |(expression, number): (Expr, i16)| unsafe {
        pg_sys::makeTargetEntry(expression.as_ptr(), number, null_mut(), false)
    };
    list_of(expressions.into_iter().zip(1..).map(entry))
}

#[pg_guard]
unsafe extern "C-unwind" fn plan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    path: *mut pg_sys::CustomPath,
    targets: *mut List,
    clauses: *mut List,
    inputs: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one that `finish` made, and the others are the server's arguments.
    unsafe {
        let attached = Attached::from_list((*path).custom_private);
        let clauses = Clause::list(clauses).into_iter();
        let made = attached.blueprint.plan(&PlanRequest {
            targets: Expr::list(targets),
            clause_count: clauses.filter(|each| !each.pseudoconstant).count(),
        });
        let translated = |list: *mut List| {
            (attached.outer_partitions.iter()).fold(list, |list, &partition| {
                compat::translate_to_partition(root, list.cast(), partition).cast()
            })
        };
        let lists = |lists: Vec<Vec<Expr>>| list_of(lists.into_iter().map(expression_list));
        let mut plan = pg_sys::CustomScan {
            flags: (*path).flags,
            custom_plans: inputs,
            custom_exprs: translated(lists(made.expressions)),
            custom_private: lists(made.private),
            custom_scan_tlist: target_list(made.row),
            methods: made.methods,
            ..Default::default()
        };
        plan.scan.scanrelid = if made.reads_table { (*rel).relid } else { 0 };
        plan.scan.plan.type_ = NodeTag::T_CustomScan;
        plan.scan.plan.targetlist = targets;
        plan.scan.plan.qual = translated(expression_list(made.conditions));
        allocate(plan).cast()
    }
}
