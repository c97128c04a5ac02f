//! The settings. There is a `ubtree.enable_*` for each kind of plan that the extension adds.

use std::ffi::{CStr, c_void};

use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};
use pgrx::pg_sys;
use ubtree_core::limits;

pub static ENABLE_AGGREGATE: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_BOX_SETS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_COUNT: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_INDEX_ONLY: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_JOIN: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_LEAF_FILTER: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_NEAREST: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_SKIP: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_TETRIS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static EXPLAIN_AGGREGATES: GucSetting<bool> = GucSetting::<bool>::new(false);
static DEBUG_SMALL_LIMITS: GucSetting<bool> = GucSetting::<bool>::new(false);

pub fn register() {
    let define = |name: &'static CStr, description: &'static CStr, setting| {
        let note = c"It is also off whenever enable_indexscan is.";
        GucRegistry::define_bool_guc(
            name,
            description,
            note,
            setting,
            GucContext::Userset,
            GucFlags::EXPLAIN,
        );
    };
    define(
        c"ubtree.enable_aggregate",
        c"Enables the planner's use of grouping and aggregating inside a ubtree index.",
        &ENABLE_AGGREGATE,
    );
    define(
        c"ubtree.enable_box_sets",
        c"Enables the planner's use of ubtree scans for OR and other conditions that an index scan cannot take.",
        &ENABLE_BOX_SETS,
    );
    define(
        c"ubtree.enable_count",
        c"Enables the planner's use of counting inside a ubtree index.",
        &ENABLE_COUNT,
    );
    define(
        c"ubtree.enable_index_only",
        c"Enables the planner's use of ubtree's own scan for plain index-only reads.",
        &ENABLE_INDEX_ONLY,
    );
    define(
        c"ubtree.enable_join",
        c"Enables the planner's use of joins that are computed on a ubtree index's entries.",
        &ENABLE_JOIN,
    );
    define(
        c"ubtree.enable_leaf_filter",
        c"Enables the planner's use of filters that are tested inside a ubtree index's leaves.",
        &ENABLE_LEAF_FILTER,
    );
    define(
        c"ubtree.enable_nearest",
        c"Enables the planner's use of ubtree nearest-neighbour scans.",
        &ENABLE_NEAREST,
    );
    define(
        c"ubtree.enable_skip",
        c"Enables the planner's use of sorted ubtree scans that skip from group to group.",
        &ENABLE_SKIP,
    );
    define(
        c"ubtree.enable_tetris",
        c"Enables the planner's use of sorted ubtree scans.",
        &ENABLE_TETRIS,
    );
    GucRegistry::define_bool_guc(
        c"ubtree.explain_aggregates",
        c"Reports what keeps a query's aggregates out of each ubtree index of its table.",
        c"The reasons are sent as notices while the query is planned.",
        &EXPLAIN_AGGREGATES,
        GucContext::Userset,
        GucFlags::default(),
    );
    register_small_limits();
    // SAFETY: the name is a C string, which the server copies.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"ubtree".as_ptr()) };
}

fn register_small_limits() {
    extern "C-unwind" fn assign(are_small: bool, _extra: *mut c_void) {
        limits::make_small(are_small);
    }
    // SAFETY: the hook cannot fail, so it needs no guard.
    unsafe {
        GucRegistry::define_bool_guc_with_hooks(
            c"ubtree.debug_small_limits",
            c"Makes ubtree's internal limits small, so that tests reach what lies past them.",
            c"Results stay the same, but queries get slower.",
            &DEBUG_SMALL_LIMITS,
            GucContext::Suset,
            GucFlags::NO_SHOW_ALL,
            None,
            Some(assign),
            None,
        );
    }
}

/// The server's own settings that plans and scans follow.
#[derive(Clone, Copy)]
pub struct ServerSettings {
    pub enable_indexscan: bool,
    pub enable_indexonlyscan: bool,
    pub enable_nestloop: bool,
    pub enable_sort: bool,
    pub parallel_leader_participation: bool,
    pub parallel_setup_cost: f64,
    /// `min_parallel_index_scan_size`.
    pub fewest_parallel_pages: f64,
    pub cpu_tuple_cost: f64,
    pub cpu_index_tuple_cost: f64,
    pub cpu_operator_cost: f64,
    /// In bytes.
    pub work_mem: usize,
    /// `work_mem` times `hash_mem_multiplier`.
    pub hash_memory: usize,
    pub maintenance_work_mem: usize,
}

#[inline]
pub fn server() -> ServerSettings {
    // SAFETY: a backend has one thread, so nothing changes these while they are read.
    unsafe {
        ServerSettings {
            enable_indexscan: pg_sys::enable_indexscan,
            enable_indexonlyscan: pg_sys::enable_indexonlyscan,
            enable_nestloop: pg_sys::enable_nestloop,
            enable_sort: pg_sys::enable_sort,
            parallel_leader_participation: pg_sys::parallel_leader_participation,
            parallel_setup_cost: pg_sys::parallel_setup_cost,
            fewest_parallel_pages: pg_sys::min_parallel_index_scan_size.into(),
            cpu_tuple_cost: pg_sys::cpu_tuple_cost,
            cpu_index_tuple_cost: pg_sys::cpu_index_tuple_cost,
            cpu_operator_cost: pg_sys::cpu_operator_cost,
            work_mem: pg_sys::work_mem as usize * 1024,
            hash_memory: (f64::from(pg_sys::work_mem) * 1024.0 * pg_sys::hash_mem_multiplier)
                as usize,
            maintenance_work_mem: pg_sys::maintenance_work_mem as usize * 1024,
        }
    }
}
