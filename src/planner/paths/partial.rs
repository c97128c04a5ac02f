//! Partial rows for a whole relation: from each of its partitions, and from parallel workers.

use std::rc::Rc;

use pgrx::pg_sys::{AggSplit, AggStrategy};

use super::cheapest;
use super::members::{MemberTable, MemberTables};
use crate::planner::costs::aggregate_cost;
use crate::planner::estimates;
use crate::planner::offers::{AggregateOffer, Grouping};
use crate::planner::plans::AggregatePlan;
use crate::server::planning::{AggregateStep, Path, PathTarget, Rel};
use crate::settings;

/// What one table can do for a grouping, with workers or without.
struct PartialSource<'a> {
    member: &'a MemberTable,
    target: PathTarget,
    groups: f64,
    /// One for each index that can compute it.
    plans: Vec<AggregatePlan>,
}

pub struct PartialRows<'a> {
    members: &'a MemberTables,
    grouping: Grouping,
    target: PathTarget,
    sources: Vec<PartialSource<'a>>,
    /// Among all the tables.
    pub groups: f64,
}

impl<'a> PartialSource<'a> {
    fn new(member: &'a MemberTable, target: PathTarget, keys: usize) -> Self {
        let (target, mut plans) = (member.translate_target(target), Vec::new());
        let columns = target.expressions();
        for pipeline in member.pipelines() {
            match AggregateOffer::new(&*pipeline, &columns) {
                Ok(offer) => plans.push(AggregatePlan {
                    pipeline,
                    offer: Rc::new(offer),
                    columns: columns.clone(),
                }),
                Err(obstacle) => pipeline.report(obstacle),
            }
        }
        let groups = estimates::groups(member.rel, &columns[..keys]);
        Self {
            member,
            target,
            groups,
            plans,
        }
    }

    /// With workers, they are those for at least `fewest_pages` of the index.
    fn index_path(
        &self,
        plan: &AggregatePlan,
        output: Rel,
        fewest_pages: Option<f64>,
    ) -> Option<Path> {
        let (mut path, input) = plan.pipeline.path(&plan.offer.compiler, fewest_pages)?;
        path.is_parallel_safe &= output.consider_parallel;
        (path.rows, path.total_cost) = aggregate_cost(input, &plan.offer, self.groups);
        (path.startup_cost, path.target) = (path.total_cost, self.target);
        Some(path.finish(plan.clone()))
    }

    /// The server's own partial aggregate over the table's cheapest path.
    fn server_path(&self, grouping: &Grouping, is_parallel: bool) -> Option<Path> {
        let (rel, mut columns) = (self.member.rel, Vec::new());
        let scan = if is_parallel {
            rel.partial_paths().next()?
        } else {
            rel.cheapest_path()?
        };
        (grouping.aggregates.iter()).for_each(|call| call.expr().collect_inputs(&mut columns));
        let strategy = match (grouping.clause.is_empty(), grouping.keys().len()) {
            (true, 0) => AggStrategy::AGG_PLAIN,
            (true, _) => AggStrategy::AGG_SORTED,
            (false, _) if grouping.clause.is_hashable() => AggStrategy::AGG_HASHED,
            (false, _) => return None,
        };
        let step = AggregateStep {
            strategy,
            split: AggSplit::AGGSPLIT_INITIAL_SERIAL,
            clause: grouping.clause,
            target: self.target,
            having: &[],
            groups: self.groups,
            has_aggregates: !grouping.aggregates.is_empty(),
        };
        let rows = rel.project(scan, self.member.translate_target(grouping.target(columns)));
        Some(rel.aggregate(rows, step))
    }
}

impl<'a> PartialRows<'a> {
    /// Gives nothing unless some member can aggregate inside its index.
    pub fn new(members: &'a MemberTables, grouping: Grouping) -> Option<Self> {
        let (target, keys): (_, Vec<_>) = (grouping.partial_target(), grouping.keys().collect());
        let sources: Vec<_> = (members
            .tables
            .iter()
            .map(|each| PartialSource::new(each, target, keys.len())))
        .collect();
        if sources.iter().all(|each| each.plans.is_empty()) {
            return None;
        }
        let mut groups: f64 = sources.iter().map(|each| each.groups).sum();
        if members.is_append() {
            groups = groups.min(estimates::groups(members.input, &keys));
        }
        Some(Self {
            members,
            grouping,
            target,
            sources,
            groups,
        })
    }

    /// A quick test that spares small tables the planning of parallel paths.
    fn may_have_workers(&self) -> bool {
        let mut plans = self.sources.iter().flat_map(|each| &each.plans);
        plans.any(|plan| plan.pipeline.may_have_workers())
    }

    /// A new path, unless the server's own way is cheaper for every member.
    pub fn path(&self, output: Rel, is_parallel: bool) -> Option<Path> {
        let (input, is_append) = (self.members.input, self.members.is_append());
        if is_parallel
            && !(input.consider_parallel && output.consider_parallel && self.may_have_workers())
        {
            return None;
        }
        // A partition may be small beside others that are not.
        let fewest_pages =
            is_parallel.then(|| f64::from(is_append) * settings::server().fewest_parallel_pages);
        let (mut paths, mut uses_index) = (Vec::new(), false);
        for source in &self.sources {
            let own = cheapest(
                (source.plans.iter())
                    .filter_map(|plan| source.index_path(plan, output, fewest_pages)),
            );
            let server = is_append
                .then(|| source.server_path(&self.grouping, is_parallel))
                .flatten();
            uses_index |=
                own.is_some_and(|own| server.is_none_or(|server| !own.costs_more_than(server)));
            paths.push(cheapest(own.into_iter().chain(server))?);
        }
        let path = match is_append {
            _ if !uses_index => return None,
            true => input.append(paths, self.target),
            false => paths[0],
        };
        if !output.consider_parallel {
            path.keep_from_workers();
        }
        match is_parallel {
            true => path.parallel_safe.then(|| output.gather(path, self.target)),
            false => Some(path),
        }
    }
}
