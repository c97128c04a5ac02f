//! What happens in each of the server's hooks, in the order in which it calls them.
//!
//! `server_scans` prices the server's own scans of a ubtree index, and corrects the table's
//! estimates. `scans` (with `first_rows`) adds the extension's scans. Then, over the tables that
//! `members` finds, `aggregates` (with `partial` and `distinct`) and `skip` add ways to group.

mod aggregates;
mod distinct;
mod first_rows;
mod members;
mod partial;
mod scans;
mod server_scans;
mod skip;

pub use aggregates::{add_distinct_rows, add_groups};
pub use members::MemberTables;
pub use scans::add_scans;
pub use server_scans::{cost_index_path, estimate_table, put_own_indexes_last};

use crate::server::planning::{CustomPath, Path, Rel};
use crate::settings;

fn cheapest(paths: impl IntoIterator<Item = Path>) -> Option<Path> {
    (paths.into_iter()).reduce(|best, path| {
        if best.costs_more_than(path) {
            path
        } else {
            best
        }
    })
}

/// Gives a path the workers that the server would give a scan of so many pages of an index, if any.
/// Returns the share of the work that each does.
fn share_among_workers(table: Rel, path: &mut CustomPath, index_pages: f64) -> Option<f64> {
    if !path.is_parallel_safe || path.parameters.is_some() {
        return None;
    }
    path.workers = Some(table.workers_for(index_pages)).filter(|&workers| workers > 0)?;
    let workers = f64::from(path.workers);
    let leader = f64::from(settings::server().parallel_leader_participation)
        * (1.0 - 0.3 * workers).max(0.0);
    Some(1.0 / (workers + leader))
}
