//! What happens in each of the server's hooks, in the order in which it calls them.
//!
//! `server_scans` prices the server's own scans of a ubtree index, and corrects the table's
//! estimates. `scans` (with `first_rows`) adds the extension's scans. Then, over the tables that
//! `members` finds, `aggregates` (with `partial` and `whole_groups`) and `skip` add ways to group.
//! Last, `totals` uses those for a page of rows with `count(*) OVER ()`.

mod aggregates;
mod first_rows;
mod members;
mod partial;
mod scans;
mod server_scans;
mod skip;
mod totals;
mod whole_groups;

pub use aggregates::{add_distinct_rows, add_groups};
pub use members::{MemberTable, MemberTables, has_only_known_paths};
pub use scans::add_scans;
pub use server_scans::{cost_index_path, estimate_table, put_own_indexes_last};
pub use totals::add_page_with_totals;

use crate::server::planning::Path;

fn cheapest(paths: impl IntoIterator<Item = Path>) -> Option<Path> {
    (paths.into_iter()).reduce(|best, path| {
        if best.costs_more_than(path) {
            path
        } else {
            best
        }
    })
}
