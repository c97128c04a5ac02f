//! Paths for the extension's own scan: for index-only reads, for conditions that an index scan
//! cannot test, and for orders that it cannot give.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, ParamPathInfo, Path, PathTarget, Relids};

use super::cost::Traversal;
use super::filters::Filters;
use super::orders::{self, SortOrder};
use super::sorted_cost::{Skipping, share_before_first_row};
use super::{Candidate, Clause, Matched, Table, aggregate, first_row, hints, plans, work};
use crate::executor::plan::{Output, ScanMethod, Sorting};
use crate::server::nodes::members;
use crate::settings;

/// Leaves differ in size, so the index's bound on the rows is believed only within this factor.
const BOUND_MARGIN: f64 = 3.0;

pub fn add(candidate: &Candidate) {
    let lateral = candidate.table.rel().lateral_relids;
    let outer_sets = outer_sets(candidate);
    let orders = orders::useful(candidate);
    add_for(
        candidate,
        lateral,
        if lateral.is_null() { &orders } else { &[] },
    );
    for outer in outer_sets {
        add_for(candidate, outer, &[]);
    }
}

/// The sets of other relations whose columns might bound a search: those that the server has tried
/// for any index, and those of the join clauses that only this scan can take.
fn outer_sets(candidate: &Candidate) -> Vec<Relids> {
    let (table, mut sets) = (candidate.table, Vec::<Relids>::new());
    let lateral = table.rel().lateral_relids;
    // SAFETY: the clauses and sets are the planner's, and are only read.
    unsafe {
        sets.extend(
            members::<ParamPathInfo>(table.rel().ppilist).map(|info| (*info).ppi_req_outer),
        );
        for clause in Clause::list(table.rel().joininfo) {
            if pg_sys::join_clause_is_movable_to(clause.as_ptr(), table.rel)
                && Matched::new(candidate, vec![clause]).needs_own_scan
            {
                let outer = pg_sys::bms_difference(clause.data().clause_relids, table.rel().relids);
                let outer = pg_sys::bms_union(outer, lateral);
                if !sets.iter().any(|&set| pg_sys::bms_equal(set, outer)) {
                    sets.push(outer);
                }
            }
        }
        sets.retain(|&set| !pg_sys::bms_equal(set, lateral));
    }
    sets
}

/// How often a scan that depends on other relations will run: the rows of the smallest.
fn loop_count(candidate: &Candidate, outer: Relids) -> f64 {
    let root = candidate.table.root();
    let (mut fewest, mut number) = (None::<f64>, -1);
    loop {
        // SAFETY: the set is the planner's, and each number is checked against the array.
        let rel = unsafe {
            number = pg_sys::bms_next_member(outer, number);
            if number < 0 {
                return fewest.unwrap_or(1.0);
            }
            (number < root.simple_rel_array_size)
                .then(|| (*root.simple_rel_array.add(number as usize)).as_ref())
        };
        if let Some(rel) = rel.flatten().filter(|rel| rel.rows > 0.0) {
            fewest = Some(fewest.map_or(rel.rows, |rows| rows.min(rel.rows)));
        }
    }
}

/// The columns that the query needs, if the index has them all.
fn outputs(
    candidate: &Candidate,
    target: *mut PathTarget,
    filters: &[Clause],
) -> Option<Vec<Output>> {
    let rel = candidate.table.rel();
    let (mut needed, mut bit, mut outputs) = (null_mut(), -1, Vec::new());
    // SAFETY: the expressions are the planner's, and the set is made here.
    unsafe {
        let targets = members((*target).exprs);
        for expression in targets.chain(filters.iter().map(|clause| clause.expr().as_ptr())) {
            pg_sys::pull_varattnos(expression, rel.relid, &mut needed);
        }
        loop {
            bit = pg_sys::bms_next_member(needed, bit);
            if bit < 0 {
                return hints::allowed(candidate.table)
                    .index_only_scans
                    .then_some(outputs);
            }
            let attribute = Some(bit + pg_sys::FirstLowInvalidHeapAttributeNumber)
                .filter(|&number| number > 0)?;
            let column = candidate.column_returning(attribute)?;
            outputs.push(Output {
                column,
                slot: attribute as usize - 1,
            });
        }
    }
}

/// How many entries a small LIMIT takes from a path whose rows go straight to it, or zero.
fn expected_rows(candidate: &Candidate, path: &pg_sys::Path, entries_per_row: f64) -> usize {
    /// Allows for a few dead rows.
    const MARGIN: f64 = 1.25;
    const MOST: f64 = 1000.0;
    /// An incremental sort reads this many rows before it looks for the end of a group.
    const SORTED_AT_ONCE: f64 = 33.0;
    let root = candidate.table.root();
    // SAFETY: all of these are the planner's.
    let (is_whole_order, is_start_of_order) = unsafe {
        (
            pg_sys::pathkeys_contained_in(root.query_pathkeys, path.pathkeys),
            pg_sys::pathkeys_contained_in(path.pathkeys, root.query_pathkeys),
        )
    };
    let is_direct = root.limit_tuples > 0.0
        && candidate.table.is_alone()
        && (is_whole_order || is_start_of_order);
    let rows = match is_whole_order {
        true => root.limit_tuples,
        false => root.limit_tuples + SORTED_AT_ONCE,
    };
    let entries = rows * entries_per_row.max(1.0) * MARGIN + 1.0;
    if is_direct && entries <= MOST {
        entries as usize
    } else {
        0
    }
}

/// Column statistics take conditions as independent. Where the index shows that far fewer rows can
/// pass, all the table's paths are told, or under a LIMIT a sequential scan would look cheap.
fn limit_row_estimate(table: Table, most_entries: f64) {
    let (estimate, bound) = (table.rel().rows, (BOUND_MARGIN * most_entries).ceil());
    if estimate <= bound {
        return;
    }
    // SAFETY: these are the relation's paths, which no other relation's refer to yet.
    unsafe {
        (*table.rel).rows = bound;
        for path in
            members::<Path>(table.rel().pathlist).chain(members(table.rel().partial_pathlist))
        {
            (*path).rows = match (*path).param_info.as_mut() {
                None => ((*path).rows * bound / estimate).ceil(),
                Some(parameters) => {
                    parameters.ppi_rows = parameters.ppi_rows.min(bound);
                    (*path).rows.min(bound)
                }
            };
        }
    }
}

/// One way of searching an index, and the costs that its paths share.
struct Prospect<'a> {
    candidate: &'a Candidate,
    walk: Traversal<'a>,
    outputs: Option<Vec<Output>>,
    /// The share of the entries that pass the leaf filter.
    kept: f64,
    /// With the rows, the parameters and the costs before the first leaf.
    base: Path,
    /// The processor's work on the entries that pass the search, and on those that are kept.
    entry_cost: f64,
    row_cost: f64,
}

impl<'a> Prospect<'a> {
    fn new(
        candidate: &'a Candidate,
        walk: Traversal<'a>,
        filters: &Filters,
        outputs: Option<Vec<Output>>,
        parameters: *mut ParamPathInfo,
    ) -> Self {
        let (table, layout, server) =
            (candidate.table, &candidate.index.layout, settings::server());
        // SAFETY: the parameters are null or the planner's, and every relation has a target.
        let (rows, target) = unsafe {
            let rows = parameters.as_ref().map(|info| info.ppi_rows);
            (
                rows.unwrap_or(table.rel().rows),
                (*table.rel().reltarget).cost,
            )
        };
        let later = table.evaluation_cost(filters.later.iter().map(|clause| clause.expr()));
        let kept = walk.share_passing(&filters.in_leaf);
        let returned = Output::fields(outputs.as_deref().unwrap_or_default(), layout);
        let each_entry =
            match outputs {
                Some(_) => 0.0,
                None => server.cpu_index_tuple_cost,
            } + work::unpacking_cost(layout, returned | filters.compiler.compiled.fields);
        let visibility = match outputs {
            Some(_) => work::visibility_cost(table),
            None => 0.0,
        };
        let each_row = server.cpu_tuple_cost
            + visibility
            + later.per_tuple
            + work::decoding_cost(layout, returned);
        let mut base = plans::path(table.rel, rows);
        base.param_info = parameters;
        base.startup_cost = walk.startup_cost + later.startup + target.startup;
        Self {
            candidate,
            outputs,
            kept,
            base,
            entry_cost: walk.entries * each_entry
                + work::program_cost(candidate, &filters.compiler, walk.entries),
            row_cost: walk.entries * kept * each_row + rows * target.per_tuple,
            walk,
        }
    }

    fn method(&self, path: &Path, sorting: Option<Sorting>) -> ScanMethod {
        let needs_rows = sorting
            .as_ref()
            .and_then(Sorting::bounded_distance)
            .is_some();
        ScanMethod {
            sorting,
            outputs: if needs_rows {
                None
            } else {
                self.outputs.clone()
            },
            expected_rows: expected_rows(self.candidate, path, self.walk.entries / path.rows),
            group_keys: 0,
        }
    }

    fn add_unordered(&self) {
        let (table, walk) = (self.candidate.table, &self.walk);
        let mut path = self.base;
        let pages = walk.leaf_cost + walk.heap_cost(self.outputs.is_some(), self.kept);
        let work = self.entry_cost + self.row_cost + work::disorder_cost(table, path.rows);
        path.total_cost = path.startup_cost + pages + work;
        let method = self.method(&path, None);
        table.add_path(plans::scan_path(self.candidate, path, &method, &[], None));

        if let Some(divisor) = table.make_parallel(&mut path, walk.regions) {
            path.total_cost = path.startup_cost + pages + work / divisor;
            path.rows = (path.rows / divisor).ceil();
            table.add_partial_path(plans::scan_path(self.candidate, path, &method, &[], None));
        }
    }

    fn add_sorted(&self, matched: &Matched, order: &SortOrder) {
        let (candidate, walk) = (self.candidate, &self.walk);
        let (first, column) = match &order.sorting {
            Sorting::Columns(keys) => (
                share_before_first_row(candidate, walk, keys),
                Some(keys[0].column),
            ),
            Sorting::Nearest(nearness) => (
                walk.first_slice(&nearness.dimensions(&candidate.index.layout)),
                None,
            ),
        };
        let comparisons = (walk.entries * first).max(2.0).log2();
        let sorting = walk.entries * comparisons * settings::server().cpu_operator_cost;
        let reading = walk.leaf_cost
            + self.entry_cost
            + walk.entries * settings::server().cpu_index_tuple_cost;
        let heap = walk.sorted_heap_cost(self.outputs.is_some(), self.kept, column);
        let mut path = self.base;
        path.total_cost = path.startup_cost + reading + sorting + heap + self.row_cost;
        path.startup_cost += first * reading;
        path.pathkeys = order.path_keys;
        first_row::correct_other_scans(candidate, matched, order, &path);
        let method = self.method(&path, Some(order.sorting.clone()));
        let path = plans::scan_path(candidate, path, &method, &order.expressions, order.origin);
        candidate.table.add_path(path);
    }
}

fn add_for(candidate: &Candidate, outer: Relids, orders: &[SortOrder]) {
    let table = candidate.table;
    // SAFETY: the set is of this query's relations. The result is null if it is empty, and
    // otherwise has a list of RestrictInfos.
    let (parameters, join_clauses) = unsafe {
        let parameters = pg_sys::get_baserel_parampathinfo(table.root, table.rel, outer);
        let clauses = parameters
            .as_ref()
            .map_or(null_mut(), |info| info.ppi_clauses);
        (parameters, Clause::list(clauses))
    };
    let matched = Matched::remembered(
        candidate,
        [table.restrictions(), join_clauses.clone()].concat(),
    );
    let is_own_set = outer == table.rel().lateral_relids;
    if !is_own_set
        && !matched
            .parts
            .iter()
            .any(|part| join_clauses.contains(&part.clause))
    {
        return;
    }
    if matched.filters.is_empty() && aggregate::counts_in_index(table) {
        return;
    }
    let filters = Filters::new(candidate, &matched);
    let outputs = outputs(candidate, table.rel().reltarget, &filters.later);
    let is_worth_offering = matched.needs_own_scan
        || (outputs.is_some() && settings::ENABLE_INDEX_ONLY.get())
        || !filters.in_leaf.is_empty()
        || (candidate.expects_rechecks(&matched) && !filters.later.is_empty());
    if !is_worth_offering && orders.is_empty() && matched.parts.len() < 2 {
        return;
    }
    let walk = Traversal::new(candidate, &matched, loop_count(candidate, outer));
    if is_own_set {
        limit_row_estimate(table, walk.most_entries);
    }
    let prospect = Prospect::new(candidate, walk, &filters, outputs, parameters);
    for order in orders {
        prospect.add_sorted(&matched, order);
    }
    if is_worth_offering {
        prospect.add_unordered();
    }
}

/// A sorted scan that gives only the first row of each group. The first `group_keys` of the order's
/// columns make a group.
pub fn skipping(
    candidate: &Candidate,
    order: &SortOrder,
    group_keys: usize,
    groups: f64,
    target: *mut PathTarget,
) -> *mut Path {
    /// Ranking the scan's cells anew after a group, in operator calls.
    const SKIP: f64 = 200.0;
    let (table, server) = (candidate.table, settings::server());
    let matched = Matched::new(candidate, table.restrictions());
    let filters = Filters::new(candidate, &matched);
    let outputs = outputs(candidate, target, &filters.later);
    let walk = Traversal::new(candidate, &matched, 1.0);
    let prospect = Prospect::new(candidate, walk, &filters, outputs, null_mut());
    let (walk, mut path) = (&prospect.walk, prospect.base);

    let groups = groups.min(path.rows);
    // A filter makes the scan go through more rows of each group.
    let visited = groups / path.rows;
    let shares = Skipping::new(candidate, walk, order.sorting.columns(), group_keys, groups);
    let unpacking = prospect.entry_cost
        + walk.entries * (server.cpu_index_tuple_cost + server.cpu_operator_cost);
    let reading = shares.regions_read.max(visited) * walk.leaf_cost
        + shares.entries_unpacked.max(visited) * unpacking;
    let heap = walk.sorted_heap_cost(prospect.outputs.is_some(), prospect.kept * visited, None);
    let each_group = visited * prospect.row_cost + groups * SKIP * server.cpu_operator_cost;
    path.total_cost = path.startup_cost + reading + heap + each_group;
    path.startup_cost += reading / groups;
    (path.rows, path.pathkeys, path.pathtarget) = (groups, order.path_keys, target);
    let method = ScanMethod {
        sorting: Some(order.sorting.clone()),
        outputs: prospect.outputs.clone(),
        expected_rows: 0,
        group_keys,
    };
    plans::scan_path(candidate, path, &method, &order.expressions, None)
}
