//! The plans that the access method interface cannot express, and the cost model for all plans.
//!
//! The planner opens a table's indexes, and so loads this library, before it makes any path.
//! That is why these hooks need no preloading.
//!
//! | Word | Meaning |
//! |---|---|
//! | candidate | a ubtree index of the table that is being planned |
//! | matched clause | one that bounds the search, as a condition on the index's columns |
//! | leaf filter | one that is tested on a leaf's columns, before visibility |
//! | traversal | the walk over the regions that the matched clauses meet, and its cost |
//! | partial row | a group's keys and the states of its aggregates so far |
//!
//! Read `table` and `candidate` first, then `clauses` (with `matcher`) and `filters`, which divide
//! the clauses. `cost`, `sorted_cost` and `work` price a search, unless `cheap_plans` finds no need.
//! `index_cost` tells the server that price, while `scan_paths` (with `orders` and `first_row`) and
//! `aggregate` add paths, which `plans` makes into plans.

mod aggregate;
mod arguments;
mod candidate;
mod cheap_plans;
mod clauses;
pub mod cost;
mod filters;
mod first_row;
mod hints;
mod index_cost;
mod matcher;
mod orders;
mod per_query;
mod plans;
mod scan_paths;
mod sorted_cost;
mod table;
mod work;

use std::ffi::c_void;
use std::sync::OnceLock;

pub use arguments::Arguments;
pub use candidate::Candidate;
pub use clauses::Matched;
pub use index_cost::{estimate_index_path, is_own_estimator};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlannerInfo, RelOptInfo};
pub use table::{Clause, Table};

use crate::server::relay::relay;

struct Hooks {
    relation_info: pg_sys::get_relation_info_hook_type,
    scan_paths: pg_sys::set_rel_pathlist_hook_type,
    upper_paths: pg_sys::create_upper_paths_hook_type,
}

static EARLIER_HOOKS: OnceLock<Hooks> = OnceLock::new();

fn follows_another_hook() -> bool {
    EARLIER_HOOKS
        .get()
        .is_some_and(|hooks| hooks.scan_paths.is_some())
}

pub fn register() {
    // SAFETY: a backend has one thread, and this runs once.
    EARLIER_HOOKS.get_or_init(|| unsafe {
        let earlier = Hooks {
            relation_info: pg_sys::get_relation_info_hook,
            scan_paths: pg_sys::set_rel_pathlist_hook,
            upper_paths: pg_sys::create_upper_paths_hook,
        };
        pg_sys::get_relation_info_hook = Some(order_indexes);
        pg_sys::set_rel_pathlist_hook = Some(add_scan_paths);
        pg_sys::create_upper_paths_hook = Some(add_upper_paths);
        earlier
    });
}

#[pg_guard]
unsafe extern "C-unwind" fn order_indexes(
    root: *mut PlannerInfo,
    table: pg_sys::Oid,
    is_parent: bool,
    rel: *mut RelOptInfo,
) {
    // SAFETY: these are the planner's own arguments.
    unsafe {
        if let Some(earlier) = EARLIER_HOOKS.get().and_then(|hooks| hooks.relation_info) {
            relay(|| earlier(root, table, is_parent, rel));
        }
        cheap_plans::put_own_indexes_last(rel);
    }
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
        if let Some(earlier) = EARLIER_HOOKS.get().and_then(|hooks| hooks.scan_paths) {
            relay(|| earlier(root, rel, number, entry));
        }
        Table::new(root, rel)
    };
    if !table.has_ubtree_index() || cheap_plans::is_served(table) {
        return;
    }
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
        if let Some(earlier) = EARLIER_HOOKS.get().and_then(|hooks| hooks.upper_paths) {
            relay(|| earlier(root, stage, input, output, extra));
        }
        if stage == pg_sys::UpperRelationKind::UPPERREL_GROUP_AGG {
            let having = (*extra.cast::<pg_sys::GroupPathExtraData>()).havingQual;
            aggregate::add_grouped(Table::new(root, input), output, having.cast());
            aggregate::skip::add_grouped(Table::new(root, input), output, having.cast());
        } else if stage == pg_sys::UpperRelationKind::UPPERREL_DISTINCT {
            aggregate::add_distinct(Table::new(root, input), output);
            aggregate::skip::add_distinct(Table::new(root, input), output);
        }
    }
}
