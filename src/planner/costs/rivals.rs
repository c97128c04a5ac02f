//! When to leave a table to the server's scan of another index.

use super::quantities::{HEAP_VISIT, INNER_PAGE, RIVAL_ENTRY, operators};
use crate::planner::table::Table;
use crate::server::planning::{IndexPath, Rel, RelSet, page_costs};
use crate::settings;

/// Estimating a search takes as long as a B-tree needs to return so many rows, with a visit to the
/// heap for each and without. No plan of ours could win that time back.
const FEW_ROWS: f64 = 300.0;
const FEW_ENTRIES: f64 = 800.0;
/// A filter that passes fewer rows than this may reject all of those that come first.
const HARMLESS_FILTER: f64 = 0.9;

/// A B-tree reads all that its leading conditions allow, however few entries pass the others. Only
/// its cost shows that, so the server's usual formula is turned round.
fn entries_read(scan: IndexPath) -> f64 {
    /// Allows for the parts of the cost that this leaves out.
    const TOLERANCE: f64 = 2.0;
    let (index, server) = (scan.index, settings::server());
    let (page, _) = page_costs(index.reltablespace);
    let mut each = server.cpu_index_tuple_cost + operators(scan.conditions().len() as f64);
    let mut cost = scan.indextotalcost - scan.path.startup_cost;
    // A repeated scan is charged next to nothing for its pages.
    if scan.as_path().parameters().is_none() {
        (cost, each) = (
            cost - page,
            each + page * f64::from(index.pages) / index.tuples.max(1.0),
        );
    }
    let (read, passing) = (cost / each, scan.indexselectivity * index.table.tuples);
    if read > TOLERANCE * passing {
        read
    } else {
        passing
    }
}

fn reads_few_entries(table: &Table, scan: IndexPath) -> bool {
    let (planner, entries) = (table.rel.planner, entries_read(scan));
    let is_in_order = scan.as_path().order().starts_with(planner.wanted_order());
    let few = if scan.is_index_only() {
        FEW_ENTRIES
    } else {
        FEW_ROWS
    };
    if entries <= few && !scan.indexclauses.is_null() {
        return is_in_order || settings::server().enable_sort;
    }
    let passing = scan.path.rows / entries.max(1.0);
    planner.limit().is_some_and(|rows| rows <= few * passing)
        && planner.has_one_table()
        && is_in_order
        && (passing >= HARMLESS_FILTER || table.allowance.trusted.get() == Some(planner))
}

/// Whether a rival reads so few entries that the table's ubtree indexes are not worth a look.
pub fn is_served(table: &Table) -> bool {
    let once = table.rel.paths().filter(|path| path.parameters().is_none());
    let mut scans = once.filter_map(|path| path.index_scan(table.rel));
    let is_served = settings::server().enable_indexscan
        && (table.is_served.get()
            || scans.any(|scan| !scan.index.is_ubtree() && reads_few_entries(table, scan)));
    table.is_served.set(is_served);
    is_served
}

/// Whether, in a nested loop with some outer relations, a rival does less than this `work` each time.
///
/// A search for one value of one column reads a whole slice of the index, and the next reads most of
/// it again. The server spreads the cost of pages over the loops, but charges a B-tree for its rows'
/// pages as if each came from disk, so its costs can favour the search that is several times slower.
pub fn is_outrun(table: Rel, outer: RelSet, work: f64) -> bool {
    table.paths().any(|path| {
        let is_usable = path
            .parameters()
            .is_some_and(|each| each.outer().is_within(outer));
        let scan = path.index_scan(table).or_else(|| path.bitmap_scan(table));
        scan.is_some_and(|scan| {
            let is_index_only = path.index_scan(table).is_some() && scan.is_index_only();
            let visited = if is_index_only {
                1.0 - table.allvisfrac
            } else {
                1.0
            };
            let visits = scan.indexselectivity * table.tuples * visited;
            let own = || {
                operators(3.0 * INNER_PAGE + entries_read(scan) * RIVAL_ENTRY + visits * HEAP_VISIT)
            };
            is_usable && !scan.index.is_ubtree() && own() < work
        })
    })
}
