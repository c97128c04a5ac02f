//! When to leave a table to the server's scan of another index.

use pgrx::pg_sys::BTREE_AM_OID;

use super::quantities::{COLD_HEAP_VISIT, HEAP_ROW, INNER_PAGE, REGION, RIVAL_ENTRY, operators};
use crate::planner::table::Table;
use crate::server::planning::{IndexPath, Parameters, Path, Rel, RelSet, page_costs};
use crate::settings;

/// Estimating a search takes as long as a B-tree needs to return so many rows, with a visit to the
/// heap for each and without. No plan of ours could win that time back.
const FEW_ROWS: f64 = 300.0;
const FEW_ENTRIES: f64 = 800.0;
/// Going down a tree of the usual height.
const DESCENT: f64 = 3.0 * INNER_PAGE;
/// The regions that a parameter will meet are known only roughly, and a rival's entries well.
const DOUBT: f64 = 1.5;
/// A filter that passes fewer rows than this may reject all of those that come first.
const HARMLESS_FILTER: f64 = 0.9;
/// A B-tree counts as exact if it returns at least this share of the entries that it reads.
const EXACT_SHARE: f64 = 0.9;

/// A B-tree reads all that its leading conditions allow, however few entries pass the others. Only
/// its cost shows that, so the server's usual formula is turned round.
fn entries_read(scan: IndexPath) -> f64 {
    /// Allows for the parts of the cost that this leaves out.
    const TOLERANCE: f64 = 2.0;
    let (index, server) = (scan.index, settings::server());
    let (page, _) = page_costs(index.reltablespace);
    let each = server.cpu_index_tuple_cost
        + operators(scan.conditions().len() as f64)
        + page * f64::from(index.pages) / index.tuples.max(1.0);
    let read = (scan.indextotalcost - scan.path.startup_cost - page) / each;
    let passing = scan.indexselectivity * index.table.tuples;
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

/// What the table's B-trees can do in a nested loop with some outer relations.
pub struct LoopRivals {
    /// The processor's work for one run of the best, or infinity.
    pub work: f64,
    /// Whether one reads only the rows that it returns, and mostly without the table.
    has_exact: bool,
}

impl LoopRivals {
    pub fn new(table: &Table, parameters: Option<Parameters>) -> Self {
        let mut rivals = Self {
            work: f64::INFINITY,
            has_exact: false,
        };
        if let Some(outer) = parameters.map(Parameters::outer) {
            table
                .rel
                .paths()
                .for_each(|path| _ = rivals.add(table, path, outer));
        }
        rivals
    }

    fn add(&mut self, table: &Table, path: Path, outer: RelSet) -> Option<()> {
        /// For fewer rows, it is not worth finding out whether they share pages.
        const FEW_VISITS: f64 = 8.0;
        let (rel, needed) = (table.rel, path.parameters()?.outer());
        let scan = (path.index_scan(rel).or_else(|| path.bitmap_scan(rel)))
            .filter(|scan| scan.index.relam == BTREE_AM_OID && needed.is_within(outer))?;
        let is_index_only = path.index_scan(rel).is_some() && scan.is_index_only();
        let visited = if is_index_only {
            1.0 - rel.allvisfrac
        } else {
            1.0
        };
        let (entries, visits) = (
            rel.tuples * scan.leading_selectivity(),
            rel.tuples * scan.indexselectivity * visited,
        );
        let pages = if visits > FEW_VISITS {
            visits * table.page_changes(scan.index)
        } else {
            visits
        };
        let work = DESCENT + entries * RIVAL_ENTRY + visits * HEAP_ROW + pages * COLD_HEAP_VISIT;
        self.work = self.work.min(operators(work));
        self.has_exact |= needed == outer && entries * EXACT_SHARE <= path.rows && visited < 0.5;
        Some(())
    }

    /// How much work a search may take, and still be offered beside them. Gives nothing if none may.
    ///
    /// A search for one value of one column reads a whole slice of the index, and the next reads most
    /// of it again. The server charges a B-tree for its pages as if they came from disk, so its costs
    /// can favour a search of a smaller index that is several times slower. An exact B-tree cannot be
    /// beaten by much, and where its range is narrower than was guessed, only its work shrinks.
    pub fn budget(&self) -> Option<f64> {
        Some(self.work / DOUBT)
            .filter(|&budget| budget > operators(DESCENT + REGION) && !self.has_exact)
    }
}

/// Whether, under a LIMIT, it is less work to find all of a join's rows in a loop than to take the
/// table's rows in order, and look each up in the other relation until enough have passed.
pub fn is_loop_quicker(table: Rel, parameters: Parameters, loops: f64, work: f64) -> bool {
    let (Some(limit), true) = (table.planner.limit(), settings::server().enable_sort) else {
        return false;
    };
    let taken = table.rows * (limit / (loops * parameters.ppi_rows)).min(1.0);
    parameters.outer().numbers().count() == 1 && DOUBT * loops * work < operators(taken * DESCENT)
}
