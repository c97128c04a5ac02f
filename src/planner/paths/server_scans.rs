//! What the server's own paths for a table are told: the cost of a ubtree index, and better
//! estimates of the table.

use crate::planner::costs::{SearchCost, index_tuple_cost, rivals};
use crate::planner::table::Table;
use crate::server::planning::{IndexCosts, IndexInfo, IndexPath, Parameters, Path, Rel};
use crate::server::visibility::all_visible_share;
use crate::settings;

/// More than any sensible plan costs, and less than a kind of plan that is switched off.
const PROHIBITIVE: f64 = 1e9;
/// With this share all-visible, the order of the other pages is not worth looking up.
const NEARLY_ALL: f64 = 0.99;
/// Leaves differ in size, so the index's bound on the rows is believed only within this factor.
const BOUND_MARGIN: f64 = 3.0;
/// A smaller change in the all-visible share is not worth making the table's paths again.
const VISIBILITY_MARGIN: f64 = 0.05;

/// Then the rivals' paths exist by the time that ours are priced.
pub fn put_own_indexes_last(table: Rel) {
    if !table.indexes().is_sorted_by_key(IndexInfo::is_ubtree) {
        table.sort_indexes(|index| index.is_ubtree());
    }
}

/// Those of reading the whole index, which needs no look at it.
fn upper_bound(index: IndexInfo) -> IndexCosts {
    let cost = f64::from(index.pages) + index.tuples * settings::server().cpu_index_tuple_cost;
    IndexCosts {
        startup_cost: cost,
        total_cost: cost,
        selectivity: 1.0,
        correlation: 0.0,
        pages: index.pages.into(),
    }
}

pub fn cost_index_path(path: IndexPath, loops: f64) -> IndexCosts {
    let rel = path.index.table;
    let Some(table) = Table::of(rel) else {
        return upper_bound(path.index);
    };
    table.note_settings();
    let loop_budget = || rivals::LoopRivals::new(&table, path.as_path().parameters()).budget();
    let Some(budget) = (!rivals::is_served(&table)).then(loop_budget).flatten() else {
        return upper_bound(path.index);
    };
    let (search, estimate) = table.search(path.index, &path.conditions());
    let (cost, entries) = (SearchCost::new(&estimate, loops), estimate.entries);
    let mut each = settings::server().cpu_index_tuple_cost;
    let mut run_cost = cost.leaves;
    if path.is_index_only() {
        each += index_tuple_cost(&search.index.layout) + cost.visibility_cost();
        run_cost += cost.scattering_cost(0..path.index.attributes().len(), path.path.rows);
    }
    if cost.finding_work(entries * each, path.is_index_only(), entries) > budget {
        return upper_bound(path.index);
    }
    // The server rechecks before it filters, so a row that a filter would remove could fail there.
    let may_fail = search.expects_rechecks() && !path.filters().is_empty();
    let startup_cost = if may_fail { PROHIBITIVE } else { cost.startup };
    let skips_heap = path.is_index_only() && rel.allvisfrac >= NEARLY_ALL;
    IndexCosts {
        startup_cost,
        total_cost: startup_cost + run_cost + entries * each,
        selectivity: estimate.selectivity(),
        correlation: if skips_heap { 0.0 } else { cost.correlation() },
        pages: estimate.regions,
    }
}

/// Replaces the table's estimates where its indexes know better, before any other path uses them.
///
/// Statistics know nothing of a function of a time, and take conditions as independent. And the
/// catalog's all-visible share is that of the last VACUUM, though a few changes can clear most bits.
pub fn estimate_table(rel: Rel) {
    let Some(table) = Table::of(rel).filter(|table| !rivals::is_served(table)) else {
        return;
    };
    let (accesses, mut rows) = (table.own_accesses(), rel.rows);
    if accesses.iter().any(|each| each.estimate.corrects_clauses) {
        rows = (rel.tuples * rel.selectivity(rel.restrictions()))
            .round()
            .max(1.0);
    }
    for access in &accesses {
        rows = rows.min((BOUND_MARGIN * access.estimate.most_entries).ceil());
    }
    let mut all_visible = rel.allvisfrac;
    // Fewer entries cost less than a sequential scan, even if each must visit the table.
    let many = f64::from(rel.pages) / 4.0;
    // The advisor compares plans with and without an index, so both must go by the catalog.
    if !rel.planner.is_what_if()
        && accesses
            .iter()
            .any(|each| each.outputs.is_some() && each.estimate.entries >= many)
    {
        all_visible = rel.with_table(all_visible_share).unwrap_or(all_visible);
    }
    if rows != rel.rows || (all_visible - rel.allvisfrac).abs() > VISIBILITY_MARGIN {
        rel.replan(rows, all_visible);
    }
    drop_induced_bitmaps(rel);
}

/// A ubtree index with columns that join to two tables makes the server try a loop over both. It
/// then also tries to intersect other indexes' bitmaps in that loop, which it would not have done
/// otherwise, and which it takes to be several times cheaper than it is.
fn drop_induced_bitmaps(table: Rel) {
    let is_served_alone = |parameters| {
        let mut paths = table
            .paths()
            .filter(|path| path.parameters() == Some(parameters));
        paths.any(|path| (path.index_scan(table)).is_some_and(|scan| !scan.index.is_ubtree()))
    };
    let is_induced = |path: &Path| {
        let joins_several = |each: &Parameters| {
            each.outer().numbers().count() > 1 && each.outer() != table.lateral()
        };
        path.is_bitmap_and()
            && path
                .parameters()
                .filter(joins_several)
                .is_some_and(|each| !is_served_alone(each))
    };
    if table.paths().any(|path| is_induced(&path)) {
        table.retain_paths(|path| !is_induced(path));
    }
}
