//! The batches that a node above consumes: visible entries that have passed every condition.

use pgrx::pg_sys;
use ubtree_core::batch::Batch;
use ubtree_core::compute::Operand;

use super::explain::Explainer;
use super::lookups::Lookups;
use super::node_state::NodeState;
use super::plan::{InputPlan, Search};
use super::reading::{Needs, Reading, TableUse, will_run};
use crate::expressions::Evaluator;
use crate::server::nodes::Expr;

pub enum Input {
    Index(Box<IndexInput>),
    Join(Box<Lookups>),
}

/// The node reads one index itself.
pub struct IndexInput {
    index: pg_sys::Oid,
    /// Taken when the node is begun.
    search: Option<Search>,
    filters: Vec<Operand>,
    /// Open once the node is begun, unless the plan is only explained.
    reading: Option<Reading>,
    removed_by_filter: u64,
}

impl IndexInput {
    fn begin(&mut self, node: NodeState, flags: i32) -> bool {
        let Some(search) = self.search.take().filter(|_| will_run(flags)) else {
            return false;
        };
        let needs = Needs {
            table_use: TableUse::Visibility,
            has_evaluator: true,
            // SAFETY: this is a list of expressions.
            rechecks: unsafe { Expr::list(node.private().rechecks) },
        };
        self.reading = Some(Reading::open(node, search, needs, |_| 0));
        true
    }

    #[inline]
    fn reading(&mut self) -> &mut Reading {
        self.reading.as_mut().expect("`begin` opened it")
    }

    fn next_batch(&mut self, memory: usize) -> bool {
        let reading = self.reading.as_mut().expect("`begin` opened it");
        let removed = reading.next_batch(&self.filters, memory);
        self.removed_by_filter += removed.unwrap_or(0) as u64;
        removed.is_some()
    }

    fn explain(&self, out: &Explainer) -> bool {
        out.search(self.index);
        let Some(counts) = out.counts(self.reading.as_ref()) else {
            return false;
        };
        if !self.filters.is_empty() {
            out.number(c"Rows Removed by Filter", None, self.removed_by_filter);
        }
        out.number(c"Heap Fetches", None, counts.heap_fetches);
        true
    }
}

impl Input {
    pub fn new(plan: InputPlan) -> Self {
        match plan {
            InputPlan::Index { search, filters } => Self::Index(Box::new(IndexInput {
                index: search.index,
                search: Some(search),
                filters,
                reading: None,
                removed_by_filter: 0,
            })),
            InputPlan::Join(plan) => Self::Join(Box::new(Lookups::new(plan))),
        }
    }

    /// Returns false if the plan is only explained. Only `explain` and `end` may then be called.
    pub fn begin(&mut self, node: NodeState, flags: i32) -> bool {
        match self {
            Self::Index(input) => input.begin(node, flags),
            Self::Join(lookups) => lookups.begin(node, flags),
        }
    }

    /// Call before the first batch, and again after each `rescan`.
    pub fn start(&mut self, node: NodeState) {
        match self {
            Self::Index(input) => input.reading().start(node, |_, _| None),
            Self::Join(lookups) => lookups.start(),
        }
    }

    /// Moves to the next batch, which may be empty. Returns false at the end. It may read ahead by
    /// about `memory` bytes.
    pub fn next_batch(&mut self, memory: usize) -> bool {
        match self {
            Self::Index(input) => input.next_batch(memory),
            Self::Join(lookups) => lookups.next_batch(memory),
        }
    }

    /// The present batch, and what evaluates the plan's operands on it.
    #[inline]
    pub fn parts(&mut self) -> (&Batch, &mut Evaluator) {
        match self {
            Self::Index(input) => {
                let reading = input.reading();
                let evaluator = reading.evaluator.as_mut().expect("it was asked for");
                (reading.reader.batch(), evaluator)
            }
            Self::Join(lookups) => {
                let (batch, evaluator) = lookups.parts();
                (batch, evaluator)
            }
        }
    }

    /// Call from the node's own `rescan`, even if it was never started.
    pub fn rescan(&mut self, node: NodeState) {
        if let Self::Join(lookups) = self {
            lookups.rescan(node);
        }
    }

    pub fn end(&mut self) {
        match self {
            Self::Index(input) => input.reading.take().map_or((), Reading::close),
            Self::Join(lookups) => lookups.end(),
        }
    }

    /// Returns whether the query was run, so that the node's counters mean something.
    pub fn explain(&self, out: &Explainer) -> bool {
        match self {
            Self::Index(input) => input.explain(out),
            Self::Join(lookups) => lookups.explain(out),
        }
    }

    /// What a parallel plan's workers share, if the node reads an index itself.
    pub fn reading(&mut self) -> Option<&mut Reading> {
        match self {
            Self::Index(input) => input.reading.as_mut(),
            Self::Join(_) => None,
        }
    }
}
