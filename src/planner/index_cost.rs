//! `amcostestimate`: what the server's own scans of a ubtree index cost.

use pgrx::{pg_guard, pg_sys};

use super::cost::Traversal;
use super::{Candidate, Clause, Matched, Table, cheap_plans, hints, work};
use crate::settings;

/// More than any sensible plan costs, and less than a kind of plan that is switched off.
const PROHIBITIVE: f64 = 1e9;

/// With this share all-visible, the order of the other pages is not worth looking up.
const NEARLY_ALL: f64 = 0.99;

/// Whether an index's cost function is this one, and so the index one of ours.
pub fn is_own_estimator(function: usize) -> bool {
    function == estimate_index_path as *const () as usize
}

/// The results of `amcostestimate`.
struct Estimate {
    startup_cost: f64,
    total_cost: f64,
    selectivity: f64,
    correlation: f64,
    pages: f64,
}

/// That of reading the whole index, which needs no look at it.
fn upper_bound(index: &pg_sys::IndexOptInfo) -> Estimate {
    let cost = f64::from(index.pages) + index.tuples * settings::server().cpu_index_tuple_cost;
    Estimate {
        startup_cost: cost,
        total_cost: cost,
        selectivity: 1.0,
        correlation: 0.0,
        pages: index.pages.into(),
    }
}

fn estimate(candidate: &Candidate, path: &pg_sys::IndexPath, loops: f64) -> Estimate {
    // SAFETY: these are the path's own clauses.
    let clauses = unsafe { Clause::list(pg_sys::get_quals_from_indexclauses(path.indexclauses)) };
    let matched = Matched::remembered(candidate, clauses);
    let walk = Traversal::new(candidate, &matched, loops);
    let is_index_only = path.path.pathtype == pg_sys::NodeTag::T_IndexOnlyScan;
    let mut run_cost = walk.leaf_cost + walk.entries * settings::server().cpu_index_tuple_cost;
    if is_index_only {
        run_cost += walk.entries
            * (work::index_tuple_cost(&candidate.index.layout)
                + work::visibility_cost(candidate.table))
            + work::disorder_cost(candidate.table, path.path.rows);
    }
    // The server rechecks before it filters, so a row that a filter would remove could fail there.
    let may_fail =
        candidate.expects_rechecks(&matched) && !cheap_plans::filters_of(path).is_empty();
    let startup_cost = if may_fail {
        PROHIBITIVE
    } else {
        walk.startup_cost
    };
    let skips_heap = is_index_only && candidate.table.rel().allvisfrac >= NEARLY_ALL;
    Estimate {
        startup_cost,
        total_cost: startup_cost + run_cost,
        selectivity: walk.selectivity,
        correlation: if skips_heap { 0.0 } else { walk.correlation() },
        pages: walk.regions,
    }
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
    // SAFETY: the path is for one of our indexes, in the query being planned, and the server passes
    // places for the results.
    unsafe {
        let info = (*path).indexinfo;
        let table = Table::new(root, (*info).rel);
        hints::note_settings(table);
        let estimate = match cheap_plans::is_served(table) {
            true => upper_bound(&*info),
            false => estimate(&Candidate::new(table, info), &*path, loops),
        };
        *startup_cost = estimate.startup_cost;
        *total_cost = estimate.total_cost;
        *selectivity = estimate.selectivity;
        *correlation = estimate.correlation;
        *pages = estimate.pages;
    }
}
