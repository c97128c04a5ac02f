//! The server's planner hooks and `amcostestimate`, as safe functions.

use std::cell::{Cell, OnceCell};
use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlannerInfo, RelOptInfo, UpperRelationKind};

use super::join::join_kind;
use super::{Clause, IndexPath, JoinPair, LimitEstimate, Planner, Rel};
use crate::server::nodes::Expr;
use crate::server::relay::relay;

/// The results of `amcostestimate`.
pub struct IndexCosts {
    pub startup_cost: f64,
    pub total_cost: f64,
    pub selectivity: f64,
    pub correlation: f64,
    pub pages: f64,
}

pub enum UpperStage {
    Grouping {
        having: Vec<Expr>,
    },
    Distinct,
    Ordered,
    /// The last, which adds the LIMIT.
    Final {
        limit: LimitEstimate,
    },
}

#[derive(Clone, Copy)]
pub struct Hooks {
    /// A table's indexes have been listed. It has no clauses yet.
    pub list_indexes: fn(Rel),
    /// The server is making a path for a ubtree index, which will run so many times.
    pub cost_index_path: fn(IndexPath, f64) -> IndexCosts,
    /// The server has made a relation's paths. Extensions that were loaded earlier come next.
    pub estimate_table: fn(Rel),
    /// Those have had their turn.
    pub add_scan_paths: fn(Rel),
    /// The server has added its own paths for one way to form a join.
    pub add_join_paths: fn(JoinPair),
    /// The server, and every other extension, have made the second relation's paths from the first.
    pub add_upper_paths: fn(UpperStage, Rel, Rel),
}

#[derive(Clone, Copy)]
struct Installed {
    own: Hooks,
    earlier_relation_info: pg_sys::get_relation_info_hook_type,
    earlier_scan_paths: pg_sys::set_rel_pathlist_hook_type,
    earlier_join_paths: pg_sys::set_join_pathlist_hook_type,
}

type UpperHook = pg_sys::create_upper_paths_hook_type;

/// See [`put_upper_hook_last`]. Each has its own earlier hook to call.
static UPPER_HOOKS: [UpperHook; 4] = [
    Some(upper_paths::<0>),
    Some(upper_paths::<1>),
    Some(upper_paths::<2>),
    Some(upper_paths::<3>),
];

thread_local! {
    static INSTALLED: OnceCell<Installed> = const { OnceCell::new() };
    static EARLIER_UPPER_HOOKS: [Cell<UpperHook>; 4] = const { [const { Cell::new(None) }; 4] };
    static UPPER_HOOKS_USED: Cell<usize> = const { Cell::new(0) };
}

fn installed() -> Installed {
    INSTALLED.with(|hooks| *hooks.get().expect("the library has been initialised"))
}

impl Hooks {
    pub fn install(self) {
        // SAFETY: a backend has one thread, and this runs once.
        let install = || unsafe {
            let installed = Installed {
                own: self,
                earlier_relation_info: pg_sys::get_relation_info_hook,
                earlier_scan_paths: pg_sys::set_rel_pathlist_hook,
                earlier_join_paths: pg_sys::set_join_pathlist_hook,
            };
            pg_sys::get_relation_info_hook = Some(relation_info);
            pg_sys::set_rel_pathlist_hook = Some(scan_paths);
            pg_sys::set_join_pathlist_hook = Some(join_paths);
            installed
        };
        INSTALLED.with(|hooks| *hooks.get_or_init(install));
    }
}

fn is_last_upper_hook(number: usize) -> bool {
    let address = |hook: UpperHook| hook.map(|function| function as usize);
    // SAFETY: a backend has one thread.
    address(unsafe { pg_sys::create_upper_paths_hook }) == address(UPPER_HOOKS[number])
}

/// Other extensions rewrite grouping paths, and take each to be of the server's making: TimescaleDB
/// would aggregate our partial rows a second time. So ours are added after theirs, whichever was
/// loaded first. Once another hook has been put over ours, a new one goes over that, and the old one
/// only passes the call on. If that happens too often, no more grouping paths are offered.
fn put_upper_hook_last() {
    let used = UPPER_HOOKS_USED.get();
    if used == UPPER_HOOKS.len() || (used > 0 && is_last_upper_hook(used - 1)) {
        return;
    }
    UPPER_HOOKS_USED.set(used + 1);
    // SAFETY: a backend has one thread.
    unsafe {
        EARLIER_UPPER_HOOKS.with(|earlier| earlier[used].set(pg_sys::create_upper_paths_hook));
        pg_sys::create_upper_paths_hook = UPPER_HOOKS[used];
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn relation_info(
    root: *mut PlannerInfo,
    table: pg_sys::Oid,
    is_parent: bool,
    rel: *mut RelOptInfo,
) {
    let hooks = installed();
    // SAFETY: these are the planner's own arguments.
    unsafe {
        if let Some(earlier) = hooks.earlier_relation_info {
            relay(|| earlier(root, table, is_parent, rel));
        }
        put_upper_hook_last();
        (hooks.own.list_indexes)(Rel::new(Planner(root), rel));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn scan_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    let hooks = installed();
    // SAFETY: as above.
    unsafe {
        let table = Rel::new(Planner(root), rel);
        (hooks.own.estimate_table)(table);
        if let Some(earlier) = hooks.earlier_scan_paths {
            relay(|| earlier(root, rel, number, entry));
        }
        (hooks.own.add_scan_paths)(table);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn join_paths(
    root: *mut PlannerInfo,
    joined: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    join_type: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    let hooks = installed();
    // SAFETY: as above.
    unsafe {
        if let Some(earlier) = hooks.earlier_join_paths {
            relay(|| earlier(root, joined, outer, inner, join_type, extra));
        }
        let [joined, outer, inner] = [joined, outer, inner].map(|rel| Rel::new(Planner(root), rel));
        if let Some(kind) = join_kind(join_type) {
            (hooks.own.add_join_paths)(JoinPair {
                joined,
                outer,
                inner,
                kind,
                clauses: Clause::list((*extra).restrictlist),
                tested_share: ((*extra).inner_unique)
                    .then(|| (*extra).semifactors.outer_match_frac),
            });
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn upper_paths<const NUMBER: usize>(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    // SAFETY: as above, and `extra` is of the stage's type.
    unsafe {
        if let Some(earlier) = EARLIER_UPPER_HOOKS.with(|earlier| earlier[NUMBER].get()) {
            relay(|| earlier(root, stage, input, output, extra));
        }
        let stage = match stage {
            _ if !is_last_upper_hook(NUMBER) => return,
            UpperRelationKind::UPPERREL_GROUP_AGG => UpperStage::Grouping {
                having: Expr::list(
                    (*extra.cast::<pg_sys::GroupPathExtraData>())
                        .havingQual
                        .cast(),
                ),
            },
            UpperRelationKind::UPPERREL_DISTINCT => UpperStage::Distinct,
            UpperRelationKind::UPPERREL_ORDERED => UpperStage::Ordered,
            UpperRelationKind::UPPERREL_FINAL => {
                let extra = &*extra.cast::<pg_sys::FinalPathExtraData>();
                let (count, offset) = (extra.count_est, extra.offset_est);
                UpperStage::Final {
                    limit: LimitEstimate { count, offset },
                }
            }
            _ => return,
        };
        let [input, output] = [input, output].map(|rel| Rel::new(Planner(root), rel));
        (installed().own.add_upper_paths)(stage, input, output);
    }
}

/// Whether an index's cost function is this one, and so the index one of ours.
pub fn is_own_estimator(function: usize) -> bool {
    function == estimate_index_path as *const () as usize
}

#[pg_guard]
#[expect(clippy::too_many_arguments, reason = "the server's signature")]
pub unsafe extern "C-unwind" fn estimate_index_path(
    root: *mut PlannerInfo,
    path: *mut pg_sys::IndexPath,
    loops: f64,
    startup_cost: *mut pg_sys::Cost,
    total_cost: *mut pg_sys::Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the path is for one of our indexes, in the query being planned, and the server passes
    // places for the results.
    unsafe {
        let table = Rel::new(Planner(root), (*(*path).indexinfo).rel);
        let costs = (installed().own.cost_index_path)(IndexPath::new(table, path), loops);
        *startup_cost = costs.startup_cost;
        *total_cost = costs.total_cost;
        *selectivity = costs.selectivity;
        *correlation = costs.correlation;
        *pages = costs.pages;
    }
}
