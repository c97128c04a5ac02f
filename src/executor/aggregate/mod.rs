//! `UbtreeAggregate`: aggregates that are computed on batches, with no row formed for any entry.
//!
//! The planner gives it one of three jobs:
//!
//! - `partial`: partial groups, which the server's Finalize Aggregate merges.
//! - `whole`: finished groups, after HAVING.
//! - The columns to group, for a `UbtreeFinalize` (`finalize`) that finishes the groups of several
//!   partitions or workers.
//!
//! `states`, `totals` and `percentiles` make the datums of a group's row. `values` tells the core how
//! the values of a type compare.

mod feed;
mod finalize;
mod partial;
mod percentiles;
mod ranking;
mod states;
mod totals;
mod values;
mod whole;

use std::ffi::CStr;

use feed::Feed;
pub use finalize::Finalize;
use partial::PartialGroups;
use ubtree_core::aggregate::parcel;
use whole::WholeGroups;
pub use whole::group_memory;

use super::explain::Explainer;
use super::finishing::AggregateWork;
use super::input::Input;
use super::node::{CustomNode, NodeState};
use super::plan::InputPlan;
use super::reading::Reading;
use crate::server::memory::Aligned;

enum Job {
    Partial(Box<PartialGroups>),
    Whole(Box<WholeGroups>),
    /// The last batch's columns, and the same as a datum.
    Batches(Vec<u8>, Aligned),
}

pub struct Aggregate {
    feed: Feed,
    /// Until the node is begun, and after that.
    work: Option<AggregateWork>,
    job: Option<Job>,
    is_started: bool,
}

impl CustomNode for Aggregate {
    const NAME: &'static CStr = c"UbtreeAggregate";
    type Description = (InputPlan, AggregateWork);

    fn new((input, work): Self::Description) -> Self {
        Self {
            feed: Feed::new(Input::new(input)),
            work: Some(work),
            job: None,
            is_started: false,
        }
    }

    fn begin(&mut self, node: NodeState, flags: i32) {
        let will_run = self.feed.input.begin(node, flags);
        let (operands, job) = match self.work.take().expect("a node is begun once") {
            AggregateWork::Partial(_) if !will_run => return,
            AggregateWork::Partial(aggregation) => {
                let numerics = self.feed.input.parts().1.numerics();
                let groups = PartialGroups::new(node, &aggregation, numerics);
                (groups.operands(), Job::Partial(groups.into()))
            }
            AggregateWork::Whole(operands, finishing) => (
                operands,
                Job::Whole(WholeGroups::new(node, finishing).into()),
            ),
            AggregateWork::Batches(operands) => {
                (operands, Job::Batches(Vec::new(), Aligned::default()))
            }
        };
        (self.feed.operands, self.job) = (operands, Some(job));
    }

    fn next(&mut self, node: NodeState) -> bool {
        let (feed, is_first) = (&mut self.feed, !self.is_started);
        if is_first {
            feed.start(node);
            self.is_started = true;
        }
        match self.job.as_mut().expect("the node was begun") {
            Job::Partial(groups) => {
                if is_first {
                    groups.restart();
                }
                groups.next(node, feed)
            }
            Job::Whole(groups) => {
                if is_first {
                    groups.restart(node);
                    while feed.next_columns(groups.peak_memory(), |columns, count| {
                        groups.add(columns, count);
                    }) {}
                    groups.finish(node);
                }
                groups.next(node)
            }
            Job::Batches(bytes, space) => feed.next_columns(0, |columns, count| {
                parcel::pack(columns, count, bytes);
                node.store([(0, Some(space.set_varlena(bytes, &[])))].into_iter());
            }),
        }
    }

    fn rescan(&mut self, node: NodeState) {
        self.is_started = false;
        self.feed.input.rescan(node);
    }

    fn end(&mut self, _node: NodeState) {
        if let Some(Job::Whole(mut groups)) = self.job.take() {
            groups.close();
        }
        self.feed.input.end();
    }

    fn explain(&self, out: &Explainer) {
        let was_run = self.feed.input.explain(out);
        match &self.job {
            Some(Job::Partial(groups)) if was_run => groups.explain(out),
            Some(Job::Whole(groups)) => groups.explain(out),
            _ => {}
        }
    }

    fn reading(&mut self) -> Option<&mut Reading> {
        self.feed.input.reading()
    }
}
