//! `amcostestimate`: what the server's own scans of a ubtree index cost.

use pgrx::{pg_guard, pg_sys};

use super::cost::Traversal;
use super::{Candidate, Clause, Matched, Table, work};
use crate::settings;

/// More than any sensible plan costs, and less than a kind of plan that is switched off.
const PROHIBITIVE: f64 = 1e9;

/// Whether an index's cost function is this one, and so the index one of ours.
pub fn is_own_estimator(function: usize) -> bool {
    function == estimate_index_path as *const () as usize
}

#[pg_guard]
#[expect(clippy::too_many_arguments, reason = "the server's signature")]
pub unsafe extern "C-unwind" fn estimate_index_path(
    root: *mut pg_sys::PlannerInfo,
    path: *mut pg_sys::IndexPath,
    loops: f64,
    startup_cost: *mut pg_sys::Cost,
    total_cost: *mut pg_sys::Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the path is for one of our indexes, in the query being planned.
    let (candidate, clauses, restrictions, is_index_only) = unsafe {
        let info = (*path).indexinfo;
        (
            Candidate::new(Table::new(root, (*info).rel), info),
            Clause::list(pg_sys::get_quals_from_indexclauses((*path).indexclauses)),
            Clause::list((*info).indrestrictinfo),
            (*path).path.pathtype == pg_sys::NodeTag::T_IndexOnlyScan,
        )
    };
    let has_filters = restrictions.iter().any(|clause| !clauses.contains(clause));
    let matched = Matched::new(&candidate, clauses);
    let walk = Traversal::new(&candidate, &matched, loops);
    let mut entry_cost = settings::server().cpu_index_tuple_cost;
    if is_index_only {
        entry_cost += work::index_tuple_cost(&candidate.index.layout);
    }
    // The server rechecks before it filters, so a row that a filter would remove could fail there.
    let startup = match has_filters && candidate.expects_rechecks(&matched) {
        true => PROHIBITIVE,
        false => walk.startup_cost,
    };
    // SAFETY: the server passes places for the results.
    unsafe {
        *startup_cost = startup;
        *total_cost = startup + walk.leaf_cost + walk.entries * entry_cost;
        *selectivity = walk.selectivity;
        let skips_heap = is_index_only && candidate.table.rel().allvisfrac >= 1.0;
        *correlation = if skips_heap { 0.0 } else { walk.correlation() };
        *pages = walk.regions;
    }
}
