//! Paths that finish the groups themselves.
//!
//! ```sql
//! SELECT page, count(DISTINCT guest) FROM hits WHERE day > $1 GROUP BY page ORDER BY 2 DESC LIMIT 10
//! ```
//!
//! A distinct count has no partial form, and nor has a percentile or a grouping set. For one table, the
//! node that reads it makes the whole groups. Partitions and workers send their batches to one node:
//!
//! ```text
//! Limit <- Sort <- UbtreeAggregate
//! Limit <- Sort <- UbtreeFinalize <- [Gather] <- [Append] <- UbtreeAggregate, one for each partition
//! ```
//!
//! A partition with no suitable index sends single rows, from its cheapest scan.

use std::rc::Rc;

use super::cheapest;
use super::members::{MemberTable, MemberTables};
use crate::planner::costs::{FinishingCost, batches_cost};
use crate::planner::estimates;
use crate::planner::offers::FinishingOffer;
use crate::planner::plans::{BatchesPlan, FinalizePlan, GroupedColumns, WholeGroupsPlan};
use crate::server::nodes::Expr;
use crate::server::planning::{CustomPath, Path, PathTarget, Rel};
use crate::settings;

pub struct WholeGroups<'a> {
    members: &'a MemberTables,
    offer: Rc<FinishingOffer>,
    target: PathTarget,
    /// For each member, each way to get the columns.
    sources: Vec<Vec<GroupedColumns>>,
    /// For each grouping set.
    groups: Vec<f64>,
}

fn sources(member: &MemberTable, offer: &FinishingOffer) -> Vec<GroupedColumns> {
    let mut sources = Vec::new();
    for pipeline in member.pipelines() {
        match offer.compile(&*pipeline, |each| member.translate(each)) {
            Ok((compiler, operands)) => sources.push(GroupedColumns {
                pipeline,
                compiler: Rc::new(compiler),
                operands,
            }),
            Err(obstacle) => pipeline.report(obstacle),
        }
    }
    sources
}

impl<'a> WholeGroups<'a> {
    /// Gives nothing unless some member can give the columns as batches.
    pub fn new(
        members: &'a MemberTables,
        offer: FinishingOffer,
        target: PathTarget,
    ) -> Option<Self> {
        let sources: Vec<_> =
            (members.tables.iter().map(|member| sources(member, &offer))).collect();
        if sources.iter().all(Vec::is_empty) {
            return None;
        }
        let planner = members.input.planner;
        let groups = offer.finishing.sets.iter().map(|set| {
            let keys = (0..offer.finishing.keys.len()).filter(|key| set >> key & 1 != 0);
            let keys: Vec<_> = keys
                .map(|key| planner.unwrapped(offer.columns[key].expression))
                .collect();
            estimates::groups(members.input, &keys)
        });
        Some(Self {
            members,
            groups: groups.collect(),
            offer: Rc::new(offer),
            target,
            sources,
        })
    }

    /// Adds the cost of finishing the groups to that of getting their entries.
    fn complete(
        &self,
        path: &mut CustomPath,
        output: Rel,
        input_cost: f64,
        batches: f64,
        rows: f64,
    ) {
        let cost = FinishingCost::new(self.members.input, &self.offer, &self.groups, batches, rows);
        (path.target, path.rows, path.projects) = (self.target, cost.rows, true);
        path.is_parallel_safe &= output.consider_parallel;
        path.startup_cost = input_cost + cost.grouping + self.target.cost.startup;
        path.total_cost =
            path.startup_cost + cost.returning + cost.rows * self.target.cost.per_tuple;
    }

    fn path_in_one_node(&self, source: &GroupedColumns, output: Rel) -> Option<Path> {
        let (mut path, input) = source.pipeline.path(&source.compiler, None)?;
        self.complete(
            &mut path,
            output,
            input.startup + input.work,
            input.batches,
            input.rows,
        );
        Some(path.finish(WholeGroupsPlan {
            source: source.clone(),
            offer: Rc::clone(&self.offer),
        }))
    }

    fn path_over_batches(&self, output: Rel, is_parallel: bool) -> Option<Path> {
        let (input, is_append) = (self.members.input, self.members.is_append());
        let columns = self.offer.columns.iter().map(|each| each.expression);
        let batch = Expr::bytes_of_row(columns);
        let has_single_rows = self.sources.iter().any(Vec::is_empty);
        let values: Vec<_> = (self.offer.guarded_columns().filter(|_| has_single_rows)).collect();
        let target_of = |first: Expr, rest: &[Expr]| {
            PathTarget::new(
                input.planner,
                [&[first], rest].concat().into_iter().map(|each| (each, 0)),
            )
        };
        let nulls: Vec<_> = values.iter().map(|each| each.null_in_its_place()).collect();
        let (target, of_batches) = (target_of(batch, &values), target_of(batch, &nulls));
        // A partition may be small beside others that are not.
        let fewest_pages =
            is_parallel.then(|| f64::from(is_append) * settings::server().fewest_parallel_pages);
        let mut paths = Vec::new();
        for (member, sources) in self.members.tables.iter().zip(&self.sources) {
            if sources.is_empty() {
                let scan = match is_parallel {
                    true => member.rel.partial_paths().next()?,
                    false => member.rel.cheapest_path()?,
                };
                let of_rows =
                    member.translate_target(target_of(batch.null_in_its_place(), &values));
                paths.push(member.rel.project(scan, of_rows));
                continue;
            }
            let target = member.translate_target(of_batches);
            paths.push(cheapest(sources.iter().filter_map(|source| {
                let (mut path, input) = source.pipeline.path(&source.compiler, fewest_pages)?;
                path.is_parallel_safe &= output.consider_parallel;
                (path.rows, path.total_cost) = batches_cost(input, source.operands.len());
                (path.startup_cost, path.target) = (input.startup, target);
                Some(path.finish(BatchesPlan {
                    source: source.clone(),
                    column: target.expressions()[0],
                }))
            }))?);
        }
        let mut batches = match is_append {
            true => input.append(paths, target),
            false => paths[0],
        };
        if !output.consider_parallel {
            batches.keep_from_workers();
        }
        if is_parallel {
            batches = (batches.parallel_safe).then(|| output.gather(batches, target))?;
        }
        let mut path = CustomPath::new(output);
        path.is_parallel_safe &= batches.parallel_safe;
        path.inputs = vec![batches];
        self.complete(
            &mut path,
            output,
            batches.total_cost,
            batches.rows,
            input.rows,
        );
        Some(path.finish(FinalizePlan(Rc::clone(&self.offer))))
    }

    pub fn path(&self, output: Rel, is_parallel: bool) -> Option<Path> {
        let input = self.members.input;
        if is_parallel {
            let mut sources = self.sources.iter().flatten();
            let may_have_workers = input.consider_parallel
                && output.consider_parallel
                && sources.any(|each| each.pipeline.may_have_workers());
            return may_have_workers.then(|| self.path_over_batches(output, true))?;
        }
        // The server tests a condition with no columns above the node that reads the table, and
        // would drop the row that a grand total has even if nothing is read.
        let is_gated =
            self.offer.finishing.has_grand_totals && input.planner.hasPseudoConstantQuals;
        if is_gated || self.members.is_append() {
            return self.path_over_batches(output, false);
        }
        cheapest((self.sources[0].iter()).filter_map(|each| self.path_in_one_node(each, output)))
    }
}
