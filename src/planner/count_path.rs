//! The path that answers `count(*)` inside the index, or inside the indexes of all partitions.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, NodeTag, Oid, RelOptInfo};

use super::cost::Traversal;
use super::{Matched, Table, plans};
use crate::executor::Search;
use crate::server::nodes::{Expr, Shape, list_of, members};
use crate::settings;

/// Counting a matching entry, in operator calls.
const ENTRY_COST: f64 = 0.02;

/// The cheapest way to count one table's rows.
struct Tally {
    table: Oid,
    index: Oid,
    matched: Matched,
    cost: f64,
}

/// Whether an aggregate counts every row: `count(*)`, or `count` of a constant.
fn counts_rows(expression: Expr) -> bool {
    if expression.tag() != NodeTag::T_Aggref {
        return false;
    }
    // SAFETY: the tag says what the node is, and its arguments are TargetEntries.
    let (aggregate, argument) = unsafe {
        let aggregate = &*expression.as_ptr::<pg_sys::Aggref>();
        let argument = members::<pg_sys::TargetEntry>(aggregate.args).next();
        (
            aggregate,
            argument.map(|entry| Expr::new((*entry).expr).shape()),
        )
    };
    let is_plain = aggregate.aggfilter.is_null()
        && aggregate.aggdistinct.is_null()
        && aggregate.aggorder.is_null();
    is_plain
        && matches!(
            (aggregate.aggfnoid.to_u32(), argument),
            (pg_sys::F_COUNT_, None) | (pg_sys::F_COUNT_ANY, Some(Shape::Constant(Some(_))))
        )
}

/// The tables that hold a relation's rows: itself, or its partitions and children that are left
/// after pruning.
fn leaf_tables(input: Table) -> Option<Vec<Table>> {
    if !input.entry()?.inh {
        return Some(vec![input]);
    }
    let root = input.root();
    let mut is_parent = vec![false; root.simple_rel_array_size as usize];
    is_parent[input.rel().relid as usize] = true;
    let mut tables = Vec::new();
    // SAFETY: this is a list of AppendRelInfos, in which a parent comes before its children.
    for link in unsafe { members::<pg_sys::AppendRelInfo>(root.append_rel_list).map(|link| &*link) }
    {
        if !is_parent[link.parent_relid as usize] {
            continue;
        }
        let number = link.child_relid as usize;
        // SAFETY: the array holds this query's relations, and each child of an open parent.
        let child = unsafe { Table::new(input.root, *root.simple_rel_array.add(number)) };
        // The children of a partition that is proved empty may have been given no conditions.
        if child.is_dummy() {
            continue;
        }
        match child.entry()?.inh {
            true => is_parent[number] = true,
            false => tables.push(child),
        }
    }
    Some(tables).filter(|tables| !tables.is_empty())
}

fn cheapest_tally(table: Table) -> Option<Tally> {
    let server = settings::server();
    let tallies = table.candidates().filter_map(|candidate| {
        let matched = Some(Matched::new(&candidate, table.restrictions()))
            .filter(|each| each.filters.is_empty())?;
        let walk = Traversal::new(&candidate, &matched, 1.0);
        let unsure = 1.0 - table.rel().allvisfrac;
        let cost = walk.startup_cost
            + walk.leaf_cost
            + walk.heap_cost(true)
            + walk.entries
                * (ENTRY_COST * server.cpu_operator_cost + unsure * server.cpu_tuple_cost);
        Some(Tally {
            table: table.entry()?.relid,
            index: candidate.info().indexoid,
            matched,
            cost,
        })
    });
    tallies.min_by(|left, right| left.cost.total_cmp(&right.cost))
}

/// # Safety
/// `output` must be the relation that groups `input`, and `having` its conditions.
pub unsafe fn add(input: Table, output: *mut RelOptInfo, having: *mut List) {
    // SAFETY: the caller vouches for these, and the planner's nodes live until planning ends.
    let (query, grouped, target) =
        unsafe { (&*input.root().parse, &*output, &*(*output).reltarget) };
    let is_one_group = query.hasAggs && query.groupClause.is_null() && query.groupingSets.is_null();
    let is_enabled = settings::ENABLE_COUNT.get() && settings::server().enable_indexonlyscan;
    if !is_one_group || !is_enabled || input.rel().reloptkind != pg_sys::RelOptKind::RELOPT_BASEREL
    {
        return;
    }
    let flags = pg_sys::PVC_INCLUDE_AGGREGATES
        | pg_sys::PVC_RECURSE_WINDOWFUNCS
        | pg_sys::PVC_INCLUDE_PLACEHOLDERS;
    // SAFETY: these are lists of this query's expressions.
    let (aggregates, having) = unsafe {
        (
            Expr::list(pg_sys::pull_var_clause(
                list_of([target.exprs, having]).cast(),
                flags as i32,
            )),
            Expr::list(having),
        )
    };
    if aggregates.is_empty() || !aggregates.iter().all(|&each| counts_rows(each)) {
        return;
    }
    let tallies =
        leaf_tables(input).and_then(|tables| tables.into_iter().map(cheapest_tally).collect());
    let Some(tallies): Option<Vec<Tally>> = tallies else {
        return;
    };

    let checks = input.evaluation_cost(having.iter().copied());
    let mut path = plans::path(output, null_mut(), 1.0);
    path.startup_cost = tallies.iter().map(|tally| tally.cost).sum::<f64>()
        + checks.startup
        + checks.per_tuple
        + target.cost.startup;
    path.total_cost = path.startup_cost + target.cost.per_tuple;
    path.parallel_safe = grouped.consider_parallel && input.rel().consider_parallel;
    let shown = match &tallies[..] {
        [only] => only.matched.clauses(),
        _ => input.restrictions(),
    };
    let shown: Vec<_> = shown.into_iter().map(|clause| clause.expr()).collect();
    let searches = tallies.iter().map(|tally| Search {
        table: tally.table,
        index: tally.index,
        condition: tally.matched.condition(),
        arguments: tally.matched.arguments.len(),
    });
    let arguments: Vec<_> = tallies
        .iter()
        .flat_map(|tally| tally.matched.arguments.iter().copied())
        .collect();
    plans::add_count(
        path,
        &searches.collect::<Vec<_>>(),
        [&arguments, &shown, &aggregates, &having],
    );
}
