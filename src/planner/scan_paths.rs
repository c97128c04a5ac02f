//! Paths for the extension's own scan: for conditions that an index scan cannot take, and for
//! orders that it cannot give.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Relids};

use super::cost::Traversal;
use super::orders::{self, Order};
use super::{Candidate, Clause, Matched, plans, rivals};
use crate::executor::{Output, ScanMethod};
use crate::server::nodes::{Expr, members};
use crate::settings;

pub fn add(candidate: &Candidate) {
    let lateral = candidate.table.rel().lateral_relids;
    let orders = orders::useful(candidate);
    add_for(
        candidate,
        lateral,
        if lateral.is_null() { &orders } else { &[] },
    );
    for outer in outer_sets(candidate) {
        add_for(candidate, outer, &[]);
    }
}

/// The sets of other relations that a join clause, which only this scan can take, draws on.
fn outer_sets(candidate: &Candidate) -> Vec<Relids> {
    let (table, mut sets) = (candidate.table, Vec::<Relids>::new());
    // SAFETY: the clauses and sets are the planner's, and are only read.
    unsafe {
        for clause in Clause::list(table.rel().joininfo) {
            if pg_sys::join_clause_is_movable_to(clause.as_ptr(), table.rel)
                && Matched::new(candidate, vec![clause]).is_special
            {
                let outer = pg_sys::bms_difference(clause.data().clause_relids, table.rel().relids);
                let outer = pg_sys::bms_union(outer, table.rel().lateral_relids);
                if !sets.iter().any(|&set| pg_sys::bms_equal(set, outer)) {
                    sets.push(outer);
                }
            }
        }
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
fn outputs(candidate: &Candidate, filters: &[Clause]) -> Option<Vec<Output>> {
    let rel = candidate.table.rel();
    let (mut needed, mut bit, mut outputs) = (null_mut(), -1, Vec::new());
    // SAFETY: the expressions are the planner's, and the set is made here.
    unsafe {
        let targets = members((*rel.reltarget).exprs);
        for expression in targets.chain(filters.iter().map(|clause| clause.expr().as_ptr())) {
            pg_sys::pull_varattnos(expression, rel.relid, &mut needed);
        }
        loop {
            bit = pg_sys::bms_next_member(needed, bit);
            if bit < 0 {
                return settings::server().enable_indexonlyscan.then_some(outputs);
            }
            let attribute = Some(bit + pg_sys::FirstLowInvalidHeapAttributeNumber)
                .filter(|&number| number > 0)?;
            let column = candidate
                .attributes()
                .iter()
                .position(|&each| each == attribute)?;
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
    let root = candidate.table.root();
    // SAFETY: all of these are the planner's.
    let is_direct = root.limit_tuples > 0.0
        && unsafe {
            pg_sys::bms_num_members(root.all_baserels) == 1
                && pg_sys::pathkeys_contained_in(root.query_pathkeys, path.pathkeys)
        };
    let entries = root.limit_tuples * entries_per_row.max(1.0) * MARGIN + 1.0;
    if is_direct && entries <= MOST {
        entries as usize
    } else {
        0
    }
}

fn add_for(candidate: &Candidate, outer: Relids, orders: &[Order]) {
    let table = candidate.table;
    let mut clauses = table.restrictions();
    // SAFETY: the set is of this query's relations, and the result is null if it is empty.
    let parameters =
        unsafe { pg_sys::get_baserel_parampathinfo(table.root, table.rel, outer).as_mut() };
    // SAFETY: this is a list of RestrictInfos.
    clauses.extend(
        parameters
            .iter()
            .flat_map(|info| unsafe { Clause::list(info.ppi_clauses) }),
    );
    if orders.is_empty()
        && !clauses
            .iter()
            .any(|clause| Matched::may_be_special(clause.expr()))
    {
        return;
    }
    let matched = Matched::new(candidate, clauses);
    if orders.is_empty() && !matched.is_special {
        return;
    }
    let walk = Traversal::new(candidate, &matched, loop_count(candidate, outer));
    let outputs = outputs(candidate, &matched.filters);

    let server = settings::server();
    let rows = parameters
        .as_ref()
        .map_or(table.rel().rows, |info| info.ppi_rows);
    let filters = table.evaluation_cost(matched.filters.iter().map(|clause| clause.expr()));
    // SAFETY: every relation has a target.
    let target = unsafe { (*table.rel().reltarget).cost };
    let startup = walk.startup_cost + filters.startup + target.startup;
    let reading = walk.leaf_cost + walk.entries * server.cpu_index_tuple_cost;
    let returning = walk.heap_cost(outputs.is_some())
        + walk.entries * (server.cpu_tuple_cost + filters.per_tuple)
        + rows * target.per_tuple;
    let parameters = parameters.map_or(null_mut(), std::ptr::from_mut);

    let unordered = matched.is_special.then_some(None);
    for order in orders.iter().map(Some).chain(unordered) {
        let (before, sorting) = order.map_or((0.0, 0.0), |order| {
            let share = walk.first_slice(&order.sorting.dimensions(&candidate.index.layout));
            let comparisons = (walk.entries * share).max(2.0).log2();
            (
                share * reading,
                walk.entries * comparisons * server.cpu_operator_cost,
            )
        });
        let mut path = plans::path(table.rel, parameters, rows);
        path.startup_cost = startup + before;
        path.total_cost = startup + reading + sorting + returning;
        path.pathkeys = order.map_or(null_mut(), |order| order.path_keys);
        order.inspect(|order| rivals::correct(candidate, &matched, order, &path));
        let method = ScanMethod {
            sorting: order.map(|order| order.sorting.clone()),
            outputs: outputs.clone(),
            expected_rows: expected_rows(candidate, &path, walk.entries / rows),
        };
        let expressions: Vec<Expr> = order
            .iter()
            .flat_map(|order| [Some(order.expression), order.origin])
            .flatten()
            .collect();
        plans::add_scan(candidate, path, &method, &expressions);
    }
}
