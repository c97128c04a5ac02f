//! `amcostestimate`.

use pgrx::{pg_guard, pg_sys};

use crate::planner::cost::Traversal;
use crate::planner::{Candidate, Clause, Matched, Table};
use crate::settings;

#[pg_guard]
#[expect(clippy::too_many_arguments, reason = "the server's signature")]
pub unsafe extern "C-unwind" fn estimate(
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
    let (candidate, clauses) = unsafe {
        let info = (*path).indexinfo;
        let clauses = Clause::list(pg_sys::get_quals_from_indexclauses((*path).indexclauses));
        (Candidate::new(Table::new(root, (*info).rel), info), clauses)
    };
    let matched = Matched::new(&candidate, clauses);
    let walk = Traversal::new(&candidate, &matched, loops);
    let entry_cost = walk.entries * settings::server().cpu_index_tuple_cost;
    // SAFETY: the server passes places for the results.
    unsafe {
        *startup_cost = walk.startup_cost;
        *total_cost = walk.startup_cost + walk.leaf_cost + entry_cost;
        *selectivity = walk.selectivity;
        let skips_heap = (*path).path.pathtype == pg_sys::NodeTag::T_IndexOnlyScan
            && candidate.table.rel().allvisfrac >= 1.0;
        *correlation = if skips_heap { 0.0 } else { walk.correlation() };
        *pages = walk.regions;
    }
}
