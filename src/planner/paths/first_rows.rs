//! Correcting the start-up cost of rivals' ordered scans, under a LIMIT.
//!
//! The server assumes that the rows which pass a filter are spread evenly along a B-tree. When
//! they lie at its far end, or nowhere, a plan that looks cheap reads the whole table. This index
//! can tell where the first of them is, so it looks, much as the server itself looks up the ends
//! of a B-tree. It looks only when such a plan would win, and stops once that is seen to be right.

use crate::executor::plan::SortColumn;
use crate::planner::estimates::{Estimator, FirstRowLook, MOST_LOOK_REGIONS, may_look};
use crate::planner::offers::IndexSearch;
use crate::planner::table::Table;
use crate::server::planning::{Clause, CustomPath, IndexPath, Rel};

/// After this many looks that changed nothing, a query's other partitions are taken to be alike.
const MOST_IDLE_LOOKS: u32 = 2;

/// A rival in the same order, which filters some of the rows that it reads.
struct OrderedRival {
    scan: IndexPath,
    /// What the rows that it reads all pass: its own conditions, and what its predicate implies.
    bounds: Vec<Clause>,
    /// By the statistics, the share of it that comes before its first row.
    start: f64,
    /// The share of it that comes before the first row that passes its filters.
    wasted: f64,
}

impl OrderedRival {
    fn all(table: Rel, own: &CustomPath) -> Vec<Self> {
        let paths = table.paths().chain(table.partial_paths());
        let ordered = paths.filter(|path| {
            path.parameters().is_none() && path.order().iter().next() == own.order.iter().next()
        });
        let rival = |scan: IndexPath| {
            let (mut filters, mut bounds) = (scan.filters(), table.restrictions());
            filters.sort_unstable();
            bounds.retain(|clause| filters.binary_search(clause).is_err());
            (!filters.is_empty()).then_some(Self {
                scan,
                bounds,
                start: 0.0,
                wasted: 0.0,
            })
        };
        ordered
            .filter_map(|path| rival(path.index_scan(table)?))
            .collect()
    }

    /// The cost of its first `share` of rows.
    fn cost_of_first(&self, share: f64) -> f64 {
        let path = &self.scan.path;
        path.startup_cost + (self.wasted + share) * (path.total_cost - path.startup_cost)
    }

    /// Finds where it starts, which statistics cannot tell if its own conditions are on other
    /// columns. Returns false if this index cannot tell either.
    fn find_start(
        &mut self,
        table: &Table,
        estimator: &Estimator,
        own: &IndexSearch,
        order: SortColumn,
    ) -> bool {
        let search = IndexSearch::new(own.index.clone(), &self.bounds);
        if !self.bounds.iter().all(|&clause| search.decides(clause)) {
            return false;
        }
        if !search.names_column(|column| column != order.column) {
            return true;
        }
        let mut look = FirstRowLook::new(estimator, &search, order);
        let is_known = look.advance(MOST_LOOK_REGIONS, &table.allowance);
        self.start = look.share_before(&self.bounds);
        is_known && self.start < 1.0
    }
}

/// Call before `own`, the path of a scan that sorts by `order` first, is added.
pub fn correct_rivals(table: &Table, search: &IndexSearch, order: SortColumn, own: &CustomPath) {
    let (planner, allowance) = (table.rel.planner, &table.allowance);
    let Some(limit) = planner.page_limit() else {
        return;
    };
    // A hypothetical index cannot look, and the advisor must judge a real one by the same measure.
    if planner.is_what_if()
        || !planner.wanted_order().starts_with(own.order)
        || !search.names_column(|column| column != order.column)
        || allowance.look_regions.get() >= 2 * MOST_LOOK_REGIONS
        || allowance.idle_looks.get() >= MOST_IDLE_LOOKS
    {
        return;
    }
    let share = (limit / own.rows).min(1.0);
    let own_cost = own.startup_cost + share * (own.total_cost - own.startup_cost);
    let wins = |rival: &OrderedRival| rival.cost_of_first(share) < own_cost;
    let mut rivals = OrderedRival::all(table.rel, own);
    if !rivals.iter().any(wins) || !may_look(search.index.info) {
        return;
    }
    let is_corrected = Estimator::with(&search.index, |estimator| {
        rivals.retain_mut(|rival| rival.find_start(table, estimator, search, order));
        let (mut look, mut regions) = (FirstRowLook::new(estimator, search, order), 1);
        loop {
            let is_first = look.advance(regions, allowance);
            for rival in &mut rivals {
                rival.wasted =
                    (look.share_before(&rival.bounds) - rival.start).max(0.0) / (1.0 - rival.start);
            }
            if rivals.is_empty() || rivals.iter().any(wins) {
                return false;
            }
            if is_first || regions >= MOST_LOOK_REGIONS || look.is_full() {
                return true;
            }
            regions *= 2;
        }
    });
    if is_corrected {
        return (rivals.iter()).for_each(|rival| rival.scan.delay_start(rival.cost_of_first(0.0)));
    }
    allowance.idle_looks.update(|looks| looks + 1);
    if allowance.idle_looks.get() >= MOST_IDLE_LOOKS && !rivals.is_empty() {
        allowance.trusted.set(Some(planner));
    }
}
