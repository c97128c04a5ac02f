//! What the visits to the table cost, for the entries that a search finds.

use super::SearchCost;
use super::quantities::{COLD_HEAP_VISIT, HEAP_ROW, HEAP_VISIT, WAITING_TID_SIZE, operators};
use super::search::blended;
use crate::server::planning::page_costs;
use crate::settings;

/// For so few, it is not worth looking up the table's order.
const FEW_VISITS: f64 = 16.0;

impl SearchCost<'_> {
    /// The cost of fetching some rows. A scan requests heap pages ahead of need, as a bitmap scan
    /// does, so they cost the same. But it comes back to a page in each round that has a row there.
    /// An index-only scan remembers what it saw there instead. Only the share of this cost for the
    /// pages that it visits will be charged.
    fn fetching_cost(&self, rows: f64, is_index_only: bool) -> f64 {
        let (table, found, visited) = (self.table(), self.estimate, self.visited(is_index_only));
        let blocks = found.leaf_heap_blocks.max(1.0);
        let fewest_blocks = found.leaf_entries * f64::from(table.pages) / table.tuples.max(1.0);
        let contiguity = (fewest_blocks / blocks).min(1.0);
        // A leaf's matches lie anywhere among its blocks, unless the table is in Z-order too.
        let matches = rows / found.regions;
        let scattered = blocks * (1.0 - (-matches / blocks).exp());
        let gathered = scattered.min(1.0 + 2.0 * blocks * matches / found.leaf_entries);
        let visits = found.regions * (scattered + (gathered - scattered) * contiguity);
        let window = if visits * visited > FEW_VISITS && self.loops == 1.0 {
            found.heap_window()
        } else {
            1.0
        };
        let within = (window * f64::from(table.pages)).ceil().max(1.0);
        let pages = self.distinct_pages(visits, within as u32);
        let contiguity = contiguity.max((1.0 - window) * (pages / within).sqrt());
        let share = (pages - 1.0) / f64::from(table.pages.max(1));
        let page_cost = blended(
            page_costs(table.reltablespace),
            share.max(contiguity * contiguity),
        );
        let rounds = match is_index_only {
            true => 1.0,
            false => (rows * WAITING_TID_SIZE / settings::server().work_mem as f64).max(1.0),
        };
        let returns = (visits.min(rounds * within) - pages).max(0.0);
        pages * page_cost + operators(returns * HEAP_VISIT)
    }

    /// The most that the server charges an ordinary index scan for the heap.
    fn worst_fetching_cost(&self, rows: f64) -> f64 {
        // The server rounds here, and part of a row could cost a whole page.
        let (table, rows) = (self.table(), rows.round_ties_even().max(1.0));
        self.distinct_pages(rows, table.pages) * page_costs(table.reltablespace).0
    }

    /// The share of the rows whose heap page a scan visits.
    pub(super) fn visited(&self, is_index_only: bool) -> f64 {
        if is_index_only {
            1.0 - self.table().allvisfrac
        } else {
            1.0
        }
    }

    /// The processor's work in the search, in handling its entries, and in visiting some of their
    /// rows, if each is on another cached page.
    pub fn finding_work(&self, entry_work: f64, is_index_only: bool, rows: f64) -> f64 {
        let visits = rows * self.visited(is_index_only);
        self.work + entry_work + operators(visits * (HEAP_ROW + COLD_HEAP_VISIT))
    }

    /// The cost of the heap pages of some entries, for the extension's own scans. They visit the
    /// same rows as an ordinary scan of the index, so they must not be charged more.
    pub(super) fn heap_cost(&self, is_index_only: bool, rows: f64) -> f64 {
        match self.visited(is_index_only) {
            ..=0.0 => 0.0,
            visited => {
                visited
                    * self
                        .fetching_cost(rows, is_index_only)
                        .min(self.worst_fetching_cost(rows))
            }
        }
    }

    /// The same for a sorted scan, which goes about the heap as a B-tree on that column would.
    pub(super) fn sorted_heap_cost(
        &self,
        is_index_only: bool,
        rows: f64,
        column: Option<usize>,
    ) -> f64 {
        let (visited, unsorted) = (
            self.visited(is_index_only),
            self.heap_cost(is_index_only, rows),
        );
        if visited <= 0.0 {
            return 0.0;
        }
        let column = column.filter(|_| visited * rows > 1.0);
        let scattered = 1.0 - column.map_or(0.0, |column| self.estimate.heap_order(column));
        let worst = visited * (self.worst_fetching_cost(rows) + operators(rows * HEAP_VISIT));
        unsorted + scattered * (worst - unsorted).max(0.0)
    }

    /// The correlation with which the server, between its best and worst case, arrives at the
    /// heap cost that the rows' locality suggests.
    pub fn correlation(&self) -> f64 {
        let (table, rows) = (self.table(), self.estimate.entries);
        let (likely, worst) = (
            self.fetching_cost(rows, false),
            self.worst_fetching_cost(rows),
        );
        let best = (self.estimate.selectivity() * f64::from(table.pages)).ceil()
            * page_costs(table.reltablespace).1;
        match worst > best {
            true => ((worst - likely) / (worst - best)).clamp(0.0, 1.0).sqrt(),
            false => 0.0,
        }
    }
}
