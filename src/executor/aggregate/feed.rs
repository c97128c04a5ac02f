//! A node's batches, with its keys and arguments evaluated on them.

use std::ops::Range;

use ubtree_core::batch::{Batch, Vector};
use ubtree_core::compute::{Machine, Operand};

use crate::executor::input::Input;
use crate::executor::node::NodeState;
use crate::executor::reading::CALL_MEMORY_SHARE;
use crate::settings;

/// The part of `work_mem` that is left for groups and for reading ahead.
pub fn working_memory() -> usize {
    let memory = settings::server().work_mem;
    memory - memory / CALL_MEMORY_SHARE
}

pub struct Feed {
    pub input: Input,
    pub operands: Vec<Operand>,
    /// The entries of the input's batch that have not been handed on yet.
    rest: Range<usize>,
}

impl Feed {
    pub fn new(input: Input) -> Self {
        Self {
            input,
            operands: Vec::new(),
            rest: 0..0,
        }
    }

    pub fn start(&mut self, node: NodeState) {
        self.input.start(node);
        self.rest = 0..0;
    }

    /// Lends `take` at least one more entry, and at most `most`. Returns false at the end. The input
    /// may read ahead into the memory that the groups leave, if they allocate twice what they use.
    #[inline]
    pub fn next(
        &mut self,
        group_memory: usize,
        most: usize,
        take: impl FnOnce(&Machine, &Batch, &[Operand]),
    ) -> bool {
        while self.rest.is_empty() {
            let memory = working_memory();
            if !(self.input).next_batch(memory.saturating_sub(2 * group_memory).max(memory / 8)) {
                return false;
            }
            self.rest = 0..self.input.parts().0.len();
        }
        let (batch, evaluator) = self.input.parts();
        let rows = self.rest.start..self.rest.start + self.rest.len().min(most);
        let take = |machine: &Machine, part: &Batch| take(machine, part, &self.operands);
        self.rest.start += evaluator.run_first(&self.operands, batch, rows, take);
        true
    }

    /// The same, with a vector for each operand, and their length.
    #[inline]
    pub fn next_columns(
        &mut self,
        group_memory: usize,
        take: impl FnOnce(&[&Vector], usize),
    ) -> bool {
        self.next(group_memory, usize::MAX, |machine, batch, operands| {
            let columns = operands.iter().map(|&each| machine.result(each, batch));
            take(&columns.collect::<Vec<_>>(), batch.len());
        })
    }
}
