//! Paths that group and aggregate inside an index.
//!
//! `UbtreeAggregate` gives partial states, and the server finishes them:
//!
//! ```text
//! Finalize Aggregate <- [Gather] <- [Append] <- UbtreeAggregate, one for each partition
//! ```
//!
//! `grouping` works out which columns such partial rows have. `functions` knows the aggregates, and
//! `index_path` makes one table's node. `partial` joins those of all partitions, and `distinct`
//! adds what `count(DISTINCT x)` needs. `skip` is another way, for groups of which one row is enough.
//! `obstacles` tells a user why none of this applies.

mod distinct;
mod functions;
mod grouping;
mod index_path;
mod obstacles;
mod partial;
pub mod skip;

use std::ptr::null_mut;

use functions::AggregateCall;
use grouping::Grouping;
use obstacles::Obstacle;
use partial::Member;
use pgrx::pg_sys::{self, AggSplit, AggStrategy, List, Path, RelOptInfo, RelOptKind};

use super::{Table, cheap_plans, hints};
use crate::server::nodes::Expr;
use crate::{compat, settings};

/// The tables that hold a relation's rows, if it is worth looking at their indexes.
fn members(input: Table) -> Option<Vec<Member>> {
    let is_table = matches!(
        input.rel().reloptkind,
        RelOptKind::RELOPT_BASEREL | RelOptKind::RELOPT_OTHER_MEMBER_REL
    );
    let is_enabled = settings::ENABLE_AGGREGATE.get();
    if !is_table || !is_enabled || !input.rel().lateral_relids.is_null() || input.is_dummy() {
        return None;
    }
    let may_gain =
        |each: &Member| each.table.has_ubtree_index() && !cheap_plans::is_served(each.table);
    Member::all(input).filter(|all| all.iter().any(may_gain))
}

fn report(members: &[Member], obstacle: Obstacle) {
    if settings::EXPLAIN_AGGREGATES.get() {
        let candidates = members.iter().flat_map(|each| each.table.candidates());
        candidates.for_each(|candidate| obstacle.report(&candidate));
    }
}

/// Whether the query only counts this table's rows, so that no scan of an index that tests all its
/// clauses could beat counting inside that index.
pub fn counts_in_index(table: Table) -> bool {
    // SAFETY: the planner's state has its query.
    let query = unsafe { &*table.root().parse };
    let is_enabled = settings::ENABLE_AGGREGATE.get() && settings::ENABLE_COUNT.get();
    if !query.hasAggs
        || !is_enabled
        || !query.groupingSets.is_null()
        || table.feeds_join_or_groups()
    {
        return false;
    }
    let (rel, mut counts_rows) = (table.rel(), true);
    // SAFETY: the target list and HAVING are the query's, and every relation has a target.
    let reads_columns = unsafe {
        for tree in [table.root().processed_tlist.cast(), query.havingQual] {
            Expr::new(tree).walk(|part| {
                if let Some(call) = AggregateCall::new(part) {
                    counts_rows &= call.data().aggfnoid.to_u32() == pg_sys::F_COUNT_
                        && call.filter().is_none();
                }
                counts_rows
            });
        }
        !(*rel.reltarget).exprs.is_null()
    };
    let is_whole_table =
        rel.reloptkind == RelOptKind::RELOPT_BASEREL && rel.lateral_relids.is_null();
    counts_rows && is_whole_table && !reads_columns && hints::allowed(table).index_only_scans
}

/// # Safety
/// `output` must be the relation that groups `input`, and `having` its conditions.
pub unsafe fn add_grouped(input: Table, output: *mut RelOptInfo, having: *mut List) {
    // SAFETY: the caller vouches for the relation, and the planner's state has its query.
    let (query, target) = unsafe { (&*input.root().parse, (*output).reltarget) };
    let Some(members) = members(input) else {
        return;
    };
    if !query.groupingSets.is_null() {
        return report(&members, Obstacle::GroupingSets);
    }
    let clause = compat::group_clause(input.root());
    // SAFETY: all of these are the planner's.
    let grouping =
        unsafe { Grouping::new(input, output, target, query.groupClause, clause, having) };
    let grouping = match grouping {
        Ok(grouping) if grouping.width() == 0 => return,
        Ok(grouping) => grouping,
        Err(obstacle) => return report(&members, obstacle),
    };
    for is_parallel in [false, true] {
        if is_parallel && !grouping.is_worth_workers() {
            return;
        }
        if grouping.aggregates.iter().any(|each| each.is_distinct()) {
            distinct::add(&grouping, &members, is_parallel, having);
            continue;
        }
        let Some(partial) = partial::path(&grouping, &members, is_parallel) else {
            return;
        };
        for path in finalize(
            &grouping,
            partial,
            target,
            AggSplit::AGGSPLIT_FINAL_DESERIAL,
            having,
        ) {
            grouping.add_path(path);
        }
    }
}

/// # Safety
/// `output` must be the relation that holds the distinct rows of `input`.
pub unsafe fn add_distinct(input: Table, output: *mut RelOptInfo) {
    let (root, clause) = (input.root(), compat::distinct_clause(input.root()));
    // SAFETY: the planner's state has its query, and the clause is a list of SortGroupClauses.
    let (query, is_hashable) = unsafe { (&*root.parse, pg_sys::grouping_is_hashable(clause)) };
    if query.hasDistinctOn || clause.is_null() || !is_hashable {
        return;
    }
    let Some(members) = members(input) else {
        return;
    };
    let target = root.upper_targets[pg_sys::UpperRelationKind::UPPERREL_DISTINCT as usize];
    // SAFETY: all of these are the planner's.
    let grouping = unsafe {
        Grouping::new(
            input,
            output,
            target,
            query.distinctClause,
            clause,
            null_mut(),
        )
    };
    let Ok(grouping) = grouping else { return };
    for is_parallel in [false, true] {
        if is_parallel && !grouping.is_worth_workers() {
            return;
        }
        let Some(partial) = partial::path(&grouping, &members, is_parallel) else {
            return;
        };
        grouping.add_path(grouping.deduplicate(partial, target));
    }
}

/// The server's ways of merging rows, which `split` says are partial or not, into finished groups.
fn finalize(
    grouping: &Grouping,
    partial: *mut Path,
    target: *mut pg_sys::PathTarget,
    split: AggSplit::Type,
    having: *mut List,
) -> Vec<*mut Path> {
    let (root, clause) = (grouping.input.root, grouping.clause);
    let mut inputs = Vec::new();
    // SAFETY: the path has the columns that the clause and the aggregates need.
    unsafe {
        if (*(*root).parse).groupClause.is_null() {
            inputs.push((AggStrategy::AGG_PLAIN, partial));
        } else if clause.is_null() {
            inputs.push((AggStrategy::AGG_SORTED, partial));
        } else {
            if pg_sys::grouping_is_hashable(clause) {
                inputs.push((AggStrategy::AGG_HASHED, partial));
            }
            if pg_sys::grouping_is_sortable(clause) {
                let keys =
                    pg_sys::make_pathkeys_for_sortclauses(root, clause, (*root).processed_tlist);
                let sorted = match keys.is_null() {
                    true => partial,
                    false => {
                        pg_sys::create_sort_path(root, grouping.output, partial, keys, -1.0).cast()
                    }
                };
                inputs.push((AggStrategy::AGG_SORTED, sorted));
            }
        }
    }
    let finish = |(strategy, input)| {
        grouping.server_aggregate(grouping.output, input, target, strategy, split, having)
    };
    inputs.into_iter().map(finish).collect()
}
