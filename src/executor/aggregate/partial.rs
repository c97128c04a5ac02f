//! Partial groups. The node may return a group any number of times, and does so when its groups
//! outgrow `work_mem`. The server's Finalize Aggregate above it merges them.

use std::rc::Rc;

use ubtree_core::aggregate::{Aggregator, FloatOverflow};
use ubtree_core::compute::Operand;
use ubtree_core::limits::Limit;
use ubtree_core::processor::Processor;

use super::feed::{Feed, working_memory};
use super::states::{ColumnWriter, float_overflow};
use super::values::collator;
use crate::executor::explain::Explainer;
use crate::executor::node::NodeState;
use crate::executor::plan::{Aggregation, GroupColumn};
use crate::expressions::Numerics;

/// A cap on the memory for groups, beside `work_mem`.
const GROUP_MEMORY: Limit<usize> = Limit::new(usize::MAX, 16 * 1024);

pub struct PartialGroups {
    aggregator: Aggregator,
    has_keys: bool,
    columns: Vec<(GroupColumn, ColumnWriter)>,
    /// The next of the aggregator's groups to return.
    next_group: usize,
    is_all_read: bool,
    peak_memory: usize,
}

impl PartialGroups {
    pub fn new(node: NodeState, aggregation: &Aggregation, numerics: Rc<Numerics>) -> Self {
        let (keys, measures) = (aggregation.keys.clone(), aggregation.measures.iter());
        let measures = measures.map(|(measure, order)| (measure.clone(), collator(*order)));
        let writers = node.row().map(|each| ColumnWriter::new(each.type_oid()));
        Self {
            has_keys: !keys.is_empty(),
            aggregator: Aggregator::new(keys, measures, numerics, Processor::detect()),
            columns: aggregation.columns.iter().copied().zip(writers).collect(),
            next_group: 0,
            is_all_read: false,
            peak_memory: 0,
        }
    }

    pub fn operands(&self) -> Vec<Operand> {
        self.aggregator.operands().collect()
    }

    pub fn restart(&mut self) {
        (self.next_group, self.is_all_read) = (self.aggregator.group_count(), false);
    }

    /// Replaces the groups by those of more entries, until they fill their memory.
    fn accumulate(&mut self, feed: &mut Feed) {
        let aggregator = &mut self.aggregator;
        aggregator.clear();
        self.next_group = 0;
        // The groups may have allocated twice what they use.
        let memory = working_memory().min(GROUP_MEMORY.get()) / 2;
        // Each entry may start a group, so memory is looked at again after this many.
        let most_at_once = match self.has_keys {
            true => (memory / 2 / aggregator.group_size()).max(1),
            false => usize::MAX,
        };
        while !self.is_all_read {
            let used = aggregator.footprint();
            self.peak_memory = self.peak_memory.max(used);
            if used > memory {
                return;
            }
            self.is_all_read = !feed.next(self.peak_memory, most_at_once, |machine, batch, _| {
                if let Err(FloatOverflow) = aggregator.add(machine, batch) {
                    float_overflow();
                }
            });
        }
    }

    pub fn next(&mut self, node: NodeState, feed: &mut Feed) -> bool {
        while self.next_group == self.aggregator.group_count() {
            if self.is_all_read {
                return false;
            }
            self.accumulate(feed);
        }
        let (group, aggregator) = (self.next_group, &self.aggregator);
        self.next_group += 1;
        let values = self
            .columns
            .iter_mut()
            .map(|(column, writer)| match *column {
                GroupColumn::Key(key) => writer.item(aggregator.key(group, key)),
                GroupColumn::State { measure, state } => {
                    writer.state(state, aggregator.tally(measure), group)
                }
            });
        node.store(values.enumerate());
        true
    }

    pub fn explain(&self, out: &Explainer) {
        if self.has_keys {
            out.kilobytes(c"Peak Group Memory", self.peak_memory as u64);
        }
    }
}
