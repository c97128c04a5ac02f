//! The plans that the access method interface cannot express, and the cost model for all plans.
//!
//! The planner opens a table's indexes, and so loads this library, before it makes any path.
//! That is why these hooks need no preloading.

mod candidate;
mod clauses;
pub mod cost;
mod count_path;
mod memo;
mod orders;
mod plans;
mod rivals;
mod scan_paths;

use std::ffi::c_void;
use std::sync::OnceLock;

pub use candidate::{Candidate, Clause, Table};
pub use clauses::Matched;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlannerInfo, RelOptInfo};

use crate::server::relay::relay;

static EARLIER_HOOKS: OnceLock<(
    pg_sys::set_rel_pathlist_hook_type,
    pg_sys::create_upper_paths_hook_type,
)> = OnceLock::new();

pub fn register() {
    // SAFETY: a backend has one thread, and this runs once.
    EARLIER_HOOKS.get_or_init(|| unsafe {
        let earlier = (
            pg_sys::set_rel_pathlist_hook,
            pg_sys::create_upper_paths_hook,
        );
        pg_sys::set_rel_pathlist_hook = Some(add_scan_paths);
        pg_sys::create_upper_paths_hook = Some(add_upper_paths);
        earlier
    });
}

#[pg_guard]
unsafe extern "C-unwind" fn add_scan_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: these are the planner's own arguments.
    let table = unsafe {
        if let Some((Some(earlier), _)) = EARLIER_HOOKS.get() {
            relay(|| earlier(root, rel, number, entry));
        }
        Table::new(root, rel)
    };
    for candidate in table.candidates() {
        scan_paths::add(&candidate);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_upper_paths(
    root: *mut PlannerInfo,
    stage: pg_sys::UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    // SAFETY: these are the planner's own arguments, and `extra` is of the stage's type.
    unsafe {
        if let Some((_, Some(earlier))) = EARLIER_HOOKS.get() {
            relay(|| earlier(root, stage, input, output, extra));
        }
        if stage == pg_sys::UpperRelationKind::UPPERREL_GROUP_AGG {
            let having = (*extra.cast::<pg_sys::GroupPathExtraData>()).havingQual;
            count_path::add(Table::new(root, input), output, having.cast());
        }
    }
}
