//! What the visits to the table cost, for the entries that a traversal finds.

use super::{PAGE_VISIT, Traversal, blended, page_costs};
use crate::settings;

/// Fetching a row from a cached page that is in none of the processor's caches.
const SCATTERED_VISIT: f64 = 25.0;
const FEW_VISITS: f64 = 16.0;

impl Traversal<'_> {
    /// The share of the heap's pages that the rows lie within, because the table is stored in the
    /// order of a column that the conditions restrict.
    fn heap_window(&self) -> f64 {
        let (columns, shares) = (&self.candidate.index.layout.columns, self.all_shares());
        let windows =
            self.candidate
                .key_columns()
                .map(|column| match shares[columns[column].fields.start] {
                    share if share < 1.0 => {
                        1.0 - (1.0 - share) * self.candidate.heap_correlation(column).powi(2)
                    }
                    _ => 1.0,
                });
        windows.fold(1.0, f64::min)
    }

    fn fetching_cost(&self, share: f64) -> f64 {
        if share < 1.0 {
            return self.price_fetching(self.entries * share);
        }
        let compute = || self.price_fetching(self.entries);
        *self.deferred.fetching_cost.get_or_init(compute)
    }

    /// The cost of fetching some rows. A scan requests heap pages ahead of need, as a bitmap scan
    /// does, so they cost the same; but it comes back to a page for each leaf that points there.
    fn price_fetching(&self, rows: f64) -> f64 {
        let table = self.candidate.table.rel();
        let blocks = self.leaf_heap_blocks.max(1.0);
        let fewest_blocks = self.leaf_entries * f64::from(table.pages) / table.tuples.max(1.0);
        let contiguity = (fewest_blocks / blocks).min(1.0);
        // A leaf's matches lie anywhere among its blocks, unless the table is in Z-order too.
        let matches = rows / self.regions;
        let scattered = blocks * (1.0 - (-matches / blocks).exp());
        let gathered = scattered.min(1.0 + 2.0 * blocks * matches / self.leaf_entries);
        let visits = self.regions * (scattered + (gathered - scattered) * contiguity);
        // Looking up statistics is not worth it for a few rows.
        let window = if visits > FEW_VISITS && self.loops == 1.0 {
            self.heap_window()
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
        let returns = (visits - pages).max(0.0);
        pages * page_cost + returns * PAGE_VISIT / 2.0 * settings::server().cpu_operator_cost
    }

    /// The most that the server charges an ordinary index scan for the heap.
    fn worst_fetching_cost(&self, share: f64) -> f64 {
        let table = self.candidate.table.rel();
        // The server rounds here, and part of a row could cost a whole page.
        let rows = (self.entries * share).round_ties_even().max(1.0);
        self.distinct_pages(rows, table.pages) * page_costs(table.reltablespace).0
    }

    /// The share of the rows whose heap page a scan visits.
    fn visited(&self, is_index_only: bool) -> f64 {
        match is_index_only {
            true => 1.0 - self.candidate.table.rel().allvisfrac,
            false => 1.0,
        }
    }

    /// The cost of the heap pages of a share of the entries, for the extension's own scans. They
    /// visit the same rows as an ordinary scan of the index, so they must not be charged more.
    pub fn heap_cost(&self, is_index_only: bool, share: f64) -> f64 {
        let visited = self.visited(is_index_only);
        if visited <= 0.0 {
            return 0.0;
        }
        visited
            * self
                .fetching_cost(share)
                .min(self.worst_fetching_cost(share))
    }

    /// The same for a sorted scan, which goes about the heap as a B-tree on that column would.
    pub fn sorted_heap_cost(&self, is_index_only: bool, share: f64, column: Option<usize>) -> f64 {
        let (visited, unsorted) = (
            self.visited(is_index_only),
            self.heap_cost(is_index_only, share),
        );
        if visited <= 0.0 {
            return 0.0;
        }
        let correlation = column.map_or(0.0, |column| self.candidate.heap_correlation(column));
        let scattered = 1.0 - correlation.powi(2);
        // Even a page that is cached must be found and pinned again for each of its rows.
        let visits = self.entries * share * SCATTERED_VISIT * settings::server().cpu_operator_cost;
        let worst = visited * (self.worst_fetching_cost(share) + visits);
        unsorted + scattered * (worst - unsorted).max(0.0)
    }

    /// The correlation with which the server, between its best and worst case, arrives at the
    /// heap cost that the rows' locality suggests.
    pub fn correlation(&self) -> f64 {
        let table = self.candidate.table.rel();
        let (_, sequential) = page_costs(table.reltablespace);
        let likely = self.fetching_cost(1.0);
        let worst = self.worst_fetching_cost(1.0);
        let best = (self.selectivity * f64::from(table.pages)).ceil() * sequential;
        if worst > best {
            ((worst - likely) / (worst - best)).clamp(0.0, 1.0).sqrt()
        } else {
            0.0
        }
    }
}
