//! Paths for the extension's own scan: for index-only reads, for conditions that an index scan
//! cannot test, and for orders that it cannot give.

use std::rc::Rc;

use super::first_rows;
use crate::executor::plan::{Output, ScanMethod};
use crate::planner::costs::ScanCost;
use crate::planner::costs::rivals::{self, LoopRivals};
use crate::planner::offers::{IndexDefinition, IndexSearch, MatchedClause, SortOrder};
use crate::planner::plans::ScanPlan;
use crate::planner::table::{Access, Table};
use crate::server::planning::{CustomPath, Parameters, Path, PathTarget, Rel, RelSet};
use crate::settings;

pub fn add_scans(rel: Rel) {
    let Some(table) = Table::of(rel).filter(|table| !rivals::is_served(table)) else {
        return;
    };
    let lateral = rel.parameters(rel.lateral());
    let own_budget = LoopRivals::new(&table, lateral).budget();
    for access in table.own_accesses() {
        let mut offers_orders = lateral.is_none();
        for parameters in outer_sets(access.index())
            .into_iter()
            .filter_map(|set| rel.parameters(set))
        {
            let work = add_repeated_scan(&table, &access, parameters);
            offers_orders &=
                !rivals::is_loop_quicker(rel, parameters, loop_count(rel, Some(parameters)), work);
        }
        let scans = ScanPaths::new(&table, &access, lateral);
        if offers_orders {
            (SortOrder::useful(access.index()).into_iter())
                .for_each(|order| scans.add_sorted(order));
        }
        if let Some(budget) = own_budget.filter(|_| scans.is_worth_offering()) {
            scans.add_unordered(&scans.cost(None), budget);
        }
    }
}

/// Adds a scan for a nested loop, if the join clauses bound its search further than `own`'s. Returns
/// the work for one loop, by this index or by a rival.
fn add_repeated_scan(table: &Table, own: &Access, parameters: Parameters) -> f64 {
    let rivals = LoopRivals::new(table, Some(parameters));
    let Some(budget) = rivals.budget() else {
        return rivals.work;
    };
    let access = table.access(own.index().info, Some(parameters));
    if !(access.search.parts.iter()).any(|part| part.is_on_keys && !own.search.uses(part.clause)) {
        return rivals.work;
    }
    let scans = ScanPaths::new(table, &access, Some(parameters));
    let cost = scans.cost(None);
    if scans.is_worth_offering() {
        scans.add_unordered(&cost, budget);
    }
    rivals.work.min(cost.finding_work())
}

/// The sets of other relations whose columns might bound a search: those that the server has tried
/// for any index, and those of the join clauses that only this scan can take.
fn outer_sets(index: &IndexDefinition) -> Vec<RelSet> {
    let table = index.table();
    let mut sets = table.tried_outer_sets();
    for (clause, outer) in table.movable_clauses() {
        let is_own = |part: &MatchedClause| part.is_on_keys && part.needs_own_scan;
        if !sets.contains(&outer)
            && IndexSearch::new(index.clone(), &[clause])
                .parts
                .iter()
                .any(is_own)
        {
            sets.push(outer);
        }
    }
    sets.retain(|&set| set != table.lateral());
    sets
}

/// How often a scan that depends on other relations will run: the rows of the smallest.
fn loop_count(table: Rel, parameters: Option<Parameters>) -> f64 {
    let numbers = parameters
        .into_iter()
        .flat_map(|each| each.outer().numbers());
    let rows = numbers.filter_map(|number| Some(table.planner.rel(number)?.rows));
    rows.filter(|&rows| rows > 0.0)
        .reduce(f64::min)
        .unwrap_or(1.0)
}

/// Makes the paths of one access.
pub(super) struct ScanPaths<'a> {
    table: &'a Table,
    access: &'a Rc<Access>,
    /// With the rows and the parameters.
    base: CustomPath,
}

impl<'a> ScanPaths<'a> {
    pub fn new(table: &'a Table, access: &'a Rc<Access>, parameters: Option<Parameters>) -> Self {
        let mut base = CustomPath::new(table.rel);
        base.rows = parameters.map_or(base.rows, |each| each.ppi_rows);
        (base.parameters, base.projects) = (parameters, true);
        Self {
            table,
            access,
            base,
        }
    }

    /// The columns to read from the index, if the scan can do without the table's rows.
    fn outputs(&self, order: Option<&SortOrder>) -> Option<&'a [Output]> {
        let needs_rows = order.is_some_and(|order| order.sorting.bounded_distance().is_some());
        (self.access.outputs.as_deref())
            .filter(|_| self.table.allowed().index_only_scans && !needs_rows)
    }

    fn cost(&self, order: Option<&SortOrder>) -> ScanCost<'a> {
        let loops = loop_count(self.table.rel, self.base.parameters);
        ScanCost::new(self.access, self.outputs(order), self.base.rows, loops)
    }

    /// How many entries a small LIMIT takes from a path whose rows go straight to it, or zero.
    fn expected_rows(&self, path: &CustomPath) -> usize {
        /// Allows for a few dead rows.
        const MARGIN: f64 = 1.25;
        const MOST: f64 = 1000.0;
        /// An incremental sort reads this many rows before it looks for the end of a group.
        const SORTED_AT_ONCE: f64 = 33.0;
        let planner = self.table.rel.planner;
        let rows = match planner.limit().filter(|_| planner.has_one_table()) {
            Some(limit) if path.order.starts_with(planner.wanted_order()) => limit,
            Some(limit) if planner.wanted_order().starts_with(path.order) => limit + SORTED_AT_ONCE,
            _ => return 0,
        };
        let entries =
            rows * (self.access.estimate.entries / self.base.rows).max(1.0) * MARGIN + 1.0;
        if entries <= MOST { entries as usize } else { 0 }
    }

    fn finish(&self, path: &CustomPath, order: Option<SortOrder>, group_keys: usize) -> Path {
        let method = ScanMethod {
            sorting: order.as_ref().map(|order| order.sorting.clone()),
            outputs: self.outputs(order.as_ref()).map(<[_]>::to_vec),
            expected_rows: if group_keys == 0 {
                self.expected_rows(path)
            } else {
                0
            },
            group_keys,
            feed: None,
        };
        let access = Rc::clone(self.access);
        path.finish(ScanPlan {
            access,
            method,
            order,
            batches: None,
        })
    }

    /// Whether it can do something that the server's scans of the index cannot.
    fn is_worth_offering(&self) -> bool {
        let (search, filters) = (&self.access.search, &self.access.filters);
        search.needs_own_scan()
            || (self.outputs(None).is_some() && settings::ENABLE_INDEX_ONLY.get())
            || !filters.in_leaf.is_empty()
            || (search.expects_rechecks() && !filters.later.is_empty())
    }

    /// Adds none whose work in finding its rows is over the budget.
    fn add_unordered(&self, cost: &ScanCost, budget: f64) {
        let (rel, mut path) = (self.table.rel, self.base.clone());
        if cost.finding_work() > budget {
            return;
        }
        let (pages, work) = cost.unordered();
        (path.startup_cost, path.total_cost) = (cost.startup, cost.startup + pages + work);
        rel.add_path(self.finish(&path, None, 0));
        if let Some(share) = path.share_among_workers(self.access.estimate.regions) {
            (path.rows, path.total_cost) = (
                (path.rows * share).ceil(),
                cost.startup + pages + work * share,
            );
            rel.add_partial_path(self.finish(&path, None, 0));
        }
    }

    fn add_sorted(&self, order: SortOrder) {
        let (rel, mut path) = (self.table.rel, self.base.clone());
        (path.startup_cost, path.total_cost) = self.cost(Some(&order)).sorted(&order.sorting);
        path.order = order.path_keys;
        // The scan evaluates an origin, which the planner has not seen among the table's expressions.
        path.is_parallel_safe &= order
            .origin
            .is_none_or(|each| rel.planner.is_parallel_safe(each));
        if let Some(&first) = order.sorting.columns().first() {
            first_rows::correct_rivals(self.table, &self.access.search, first, &path);
        }
        rel.add_path(self.finish(&path, Some(order), 0));
    }

    /// A sorted scan that gives only the first row of each group. The first `group_keys` of the
    /// order's columns make a group.
    pub fn skipping(
        &self,
        order: SortOrder,
        group_keys: usize,
        groups: f64,
        target: PathTarget,
    ) -> Path {
        let mut path = self.base.clone();
        (path.rows, path.order, path.target) = (groups.min(path.rows), order.path_keys, target);
        (path.startup_cost, path.total_cost) =
            self.cost(Some(&order))
                .skipping(order.sorting.columns(), group_keys, path.rows);
        self.finish(&path, Some(order), group_keys)
    }
}
