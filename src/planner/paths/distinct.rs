//! Paths for `count(DISTINCT x)`, which has no partial form.
//!
//! The index gives the distinct values of each group, as it would for `GROUP BY keys, x`. The
//! server removes the repeats, by the type's own equality, and spills if it must. Each value that
//! is left becomes a partial count of 1, and is finalised with the other aggregates' states:
//!
//! ```text
//! UbtreeDistinct <- Finalize Aggregate <- UbtreeDistinct <- UbtreeAggregate, for the others
//!                                                        <- HashAggregate <- UbtreeAggregate
//! ```

use pgrx::pg_sys::AggSplit;

use super::MemberTables;
use super::aggregates::Finishing;
use super::partial::PartialRows;
use crate::executor::plan::Passed;
use crate::planner::estimates;
use crate::planner::offers::Grouping;
use crate::planner::plans::DistinctPlan;
use crate::server::aggregates::AggregateCall;
use crate::server::planning::{CustomPath, Path, PathTarget};
use crate::settings;

/// One reading of the index.
struct CountInput<'a> {
    rows: PartialRows<'a>,
    /// For a count: the grouping by its argument too.
    wider: Option<Grouping>,
    /// Where each column of a whole partial row comes from.
    sources: Vec<Passed>,
}

pub struct DistinctCounts<'a> {
    inputs: Vec<CountInput<'a>>,
    pub groups: f64,
}

/// The server's Aggregate node needs its aggregates, and their states, numbered with no gaps.
fn renumbered(calls: Vec<AggregateCall>) -> impl Iterator<Item = AggregateCall> {
    let mut states = Vec::new();
    calls.into_iter().enumerate().map(move |(number, call)| {
        let state = states
            .iter()
            .position(|&each| each == call.aggtransno)
            .unwrap_or(states.len());
        if state == states.len() {
            states.push(call.aggtransno);
        }
        call.renumbered(number, state)
    })
}

/// The path of a `UbtreeDistinct`, whose row has the `columns`.
fn pass_on(step: Finishing, inputs: Vec<(Path, Vec<Passed>)>, columns: PathTarget) -> Path {
    let (inputs, sources): (Vec<Path>, _) = inputs.into_iter().unzip();
    let mut path = CustomPath::new(step.output);
    path.rows = inputs.iter().map(|each| each.rows).sum();
    path.startup_cost = inputs[0].startup_cost;
    path.total_cost = inputs.iter().map(|each| each.total_cost).sum::<f64>()
        + path.rows * settings::server().cpu_tuple_cost;
    path.is_parallel_safe &= inputs.iter().all(|each| each.parallel_safe);
    if let [only] = inputs[..] {
        path.order = only.order();
    }
    (path.target, path.inputs) = (step.target, inputs);
    path.finish(DistinctPlan {
        sources,
        columns: columns.expressions(),
        conditions: step.having.to_vec(),
    })
}

impl<'a> DistinctCounts<'a> {
    pub fn new(members: &'a MemberTables, grouping: &Grouping) -> Option<Self> {
        if grouping.calls_grouping {
            return None;
        }
        let keys: Vec<_> = grouping.keys().collect();
        let row = |states: Vec<Passed>| (0..keys.len()).map(Passed::Column).chain(states).collect();
        let (mut inputs, mut others, mut other_states) = (Vec::new(), Vec::new(), Vec::new());
        for (number, &call) in grouping.aggregates.iter().enumerate() {
            if !call.is_distinct() {
                other_states.push(Passed::Column(keys.len() + others.len()));
                others.push(call);
                continue;
            }
            other_states.push(Passed::Null);
            let (wider, mut states) = (
                grouping.by_argument_too(call)?,
                vec![Passed::Null; grouping.aggregates.len()],
            );
            states[number] = Passed::CountOf(keys.len());
            let rows = PartialRows::new(members, wider.clone())?;
            inputs.push(CountInput {
                rows,
                wider: Some(wider),
                sources: row(states),
            });
        }
        if !others.is_empty() {
            let rows = PartialRows::new(members, grouping.with_aggregates(renumbered(others)))?;
            inputs.insert(
                0,
                CountInput {
                    rows,
                    wider: None,
                    sources: row(other_states),
                },
            );
        }
        let groups = estimates::groups(members.input, &keys);
        Some(Self { inputs, groups })
    }

    pub(super) fn paths(&self, last: Finishing, is_parallel: bool) -> Option<Vec<Path>> {
        let inner = |grouping, groups, target| Finishing {
            grouping,
            groups,
            target,
            having: &[],
            ..last
        };
        let mut inputs = Vec::new();
        for input in &self.inputs {
            let mut rows = input.rows.path(last.output, is_parallel)?;
            if let Some(wider) = &input.wider {
                rows = inner(wider, input.rows.groups, wider.target([])).deduplicate(rows);
            }
            inputs.push((rows, input.sources.clone()));
        }
        let plain = (last.grouping).with_aggregates(
            last.grouping
                .aggregates
                .iter()
                .map(|call| call.without_distinct()),
        );
        let finished = |of: &Grouping| of.target(of.aggregates.iter().map(|call| call.expr()));
        let states = plain.partial_target();
        let partial = pass_on(inner(&plain, self.groups, states), inputs, states);
        let ways = inner(&plain, self.groups, finished(&plain))
            .ways(partial, AggSplit::AGGSPLIT_FINAL_DESERIAL);
        let restored = |groups| {
            let sources = (0..plain.width()).map(Passed::Column).collect();
            pass_on(last, vec![(groups, sources)], finished(last.grouping))
        };
        Some(ways.into_iter().map(restored).collect())
    }
}
