//! Paths that group and aggregate inside an index.
//!
//! For `SELECT day, avg(total) FROM orders WHERE shop < 9 GROUP BY day`, `UbtreeAggregate` gives
//! partial states, such as a sum and a count for each day, and the server finishes them:
//!
//! ```text
//! Finalize Aggregate <- [Gather] <- [Append] <- UbtreeAggregate, one for each partition
//! ```
//!
//! With many groups, or with aggregates that have no partial form, the node finishes the groups itself:
//! see `whole_groups`.
//!
//! The query must read one table, by the server's own paths (see `members`). An index must hold every
//! column that it names, and each aggregate must have a recipe.

use pgrx::pg_sys::{AggSplit, AggStrategy};
use ubtree_core::limits::Limit;

use super::partial::PartialRows;
use super::whole_groups::WholeGroups;
use super::{MemberTables, skip};
use crate::planner::offers::{FinishingOffer, Grouping, Obstacle};
use crate::server::nodes::Expr;
use crate::server::planning::{AggregateStep, Path, PathTarget, Rel};
use crate::settings;

/// With fewer groups than this, the server finishes them in less time than it takes to plan otherwise.
const FEWEST_OWN_GROUPS: Limit<f64> = Limit::new(100.0, 3.0);

/// The server's steps that make the finished groups of a relation.
#[derive(Clone, Copy)]
pub(super) struct Finishing<'a> {
    pub output: Rel,
    pub grouping: &'a Grouping,
    pub groups: f64,
    pub target: PathTarget,
    pub having: &'a [Expr],
}

impl Finishing<'_> {
    fn aggregate(self, rows: Path, strategy: AggStrategy::Type, split: AggSplit::Type) -> Path {
        let step = AggregateStep {
            strategy,
            split,
            clause: self.grouping.clause,
            target: self.target,
            having: self.having,
            groups: self.groups,
            has_aggregates: !self.grouping.aggregates.is_empty(),
        };
        self.output.aggregate(rows, step)
    }

    /// One row for each group, of a grouping with no aggregates and a hashable clause.
    pub fn deduplicate(self, rows: Path) -> Path {
        self.aggregate(rows, AggStrategy::AGG_HASHED, AggSplit::AGGSPLIT_SIMPLE)
    }

    /// Each way to merge some rows, which `split` says are partial or not.
    pub fn ways(self, rows: Path, split: AggSplit::Type) -> Vec<Path> {
        let (planner, clause) = (self.output.planner, self.grouping.clause);
        if planner.group_clauses().0.is_empty() {
            return vec![self.aggregate(rows, AggStrategy::AGG_PLAIN, split)];
        }
        let hashed =
            (!clause.is_empty() && clause.is_hashable()).then_some((rows, AggStrategy::AGG_HASHED));
        let sorted = (clause.order(planner))
            .map(|order| (self.output.sort(rows, order), AggStrategy::AGG_SORTED));
        let ways = hashed.into_iter().chain(sorted);
        ways.map(|(rows, strategy)| self.aggregate(rows, strategy, split))
            .collect()
    }
}

pub(super) fn add_path(output: Rel, path: Path) {
    // Paths of one relation must agree on its rows, whatever was assumed for their costs. The lower
    // estimate prices a later sort better. A subquery keeps the server's, since a guess that was too
    // low could make the outer query choose a nested loop.
    if let Some(other) = output.paths().next() {
        let rows = match output.planner.query_level {
            1 => path.rows.min(other.rows),
            _ => other.rows,
        };
        output
            .paths()
            .chain([path])
            .for_each(|each| each.set_rows(rows));
    }
    output.add_path(path);
}

/// Adds the paths without workers, and then those with, if starting them could still pay.
fn add_each_way(output: Rel, paths: impl Fn(bool) -> Option<Vec<Path>>) {
    for is_parallel in [false, true] {
        let is_quick = |path: Path| path.total_cost < settings::server().parallel_setup_cost;
        if !(is_parallel && output.paths().next().is_some_and(is_quick)) {
            (paths(is_parallel).into_iter().flatten()).for_each(|path| add_path(output, path));
        }
    }
}

fn may_gain(members: &MemberTables) -> bool {
    settings::ENABLE_AGGREGATE.get() && members.may_gain()
}

fn report(members: &MemberTables, obstacle: Obstacle) {
    if settings::EXPLAIN_AGGREGATES.get() && may_gain(members) {
        members.report(obstacle);
    }
}

/// Adds the paths that finish the groups themselves, if `offer` gives a description of that.
fn add_whole_groups(
    members: &MemberTables,
    output: Rel,
    target: PathTarget,
    offer: Result<FinishingOffer, Obstacle>,
    is_only_way: bool,
) {
    let whole = match offer {
        Ok(offer) => WholeGroups::new(members, offer, target),
        Err(obstacle) if is_only_way => return report(members, obstacle),
        Err(_) => return,
    };
    if let Some(whole) = whole {
        add_each_way(output, |is_parallel| {
            Some(vec![whole.path(output, is_parallel)?])
        });
    }
}

fn has_many_groups(partial: &PartialRows) -> bool {
    partial.groups >= FEWEST_OWN_GROUPS.get()
}

pub fn add_groups(members: &MemberTables, output: Rel, having: &[Expr]) {
    let (planner, target) = (output.planner, output.target());
    let grouping = Grouping::new(planner, planner.group_clauses(), target, having);
    let finishing = |groups| Finishing {
        output,
        grouping: &grouping,
        groups,
        target,
        having,
    };
    if let Err(obstacle) = grouping.check() {
        return report(members, obstacle);
    }
    let offer = || {
        let (mut offer, query) = (
            FinishingOffer::new(planner, &grouping, having)?,
            planner.statement(),
        );
        if !query.hasWindowFuncs && query.distinctClause.is_null() {
            offer.keep_only_best(target);
        }
        Ok(offer)
    };
    if may_gain(members) && grouping.width() > 0 {
        if !grouping.has_partial_form() {
            add_whole_groups(members, output, target, offer(), true);
        } else if let Some(partial) = PartialRows::new(members, grouping.clone()) {
            add_each_way(output, |is_parallel| {
                let rows = partial.path(output, is_parallel)?;
                Some(finishing(partial.groups).ways(rows, AggSplit::AGGSPLIT_FINAL_DESERIAL))
            });
            if has_many_groups(&partial) {
                add_whole_groups(members, output, target, offer(), false);
            }
        }
    }
    if grouping.sets.is_none() {
        skip::add_extremes(members, &grouping, finishing);
    }
}

/// `SELECT DISTINCT` is a grouping by all columns, and `DISTINCT ON` one that keeps a first row.
fn add_distinct_groups(members: &MemberTables, output: Rel) -> Option<()> {
    let (planner, clauses) = (output.planner, output.planner.distinct_clauses());
    let (query, target) = (planner.statement(), planner.distinct_target());
    let grouping = Grouping::new(planner, clauses, target, &[]);
    grouping.check().ok()?;
    if !query.hasDistinctOn {
        let partial =
            (clauses.1.is_hashable()).then(|| PartialRows::new(members, grouping.clone()))??;
        let finishing = Finishing {
            output,
            grouping: &grouping,
            groups: partial.groups,
            target,
            having: &[],
        };
        add_each_way(output, |is_parallel| {
            Some(vec![
                finishing.deduplicate(partial.path(output, is_parallel)?),
            ])
        });
        has_many_groups(&partial).then_some(())?;
    }
    // The server computes the other columns for every row, and the node only for each first row.
    if query.hasTargetSRFs || target.expressions().into_iter().any(Expr::is_volatile) {
        return None;
    }
    let offer = FinishingOffer::new(planner, &grouping, &[]).and_then(|mut offer| {
        if query.hasDistinctOn {
            offer.take_first_in(planner.sort_clause(), target)?;
        }
        offer.keep_only_best(target);
        Ok(offer)
    });
    add_whole_groups(members, output, target, offer, query.hasDistinctOn);
    Some(())
}

pub fn add_distinct_rows(members: &MemberTables, output: Rel) {
    if may_gain(members) && !output.planner.distinct_clauses().1.is_empty() {
        add_distinct_groups(members, output);
    }
    skip::add_distinct_rows(members, output);
}
