//! `UbtreeAggregate`: partial aggregates, computed on the leaves' columns with no row formed.
//!
//! It may return a group any number of times, and does so when its groups outgrow `work_mem`. The
//! server's Finalize Aggregate above it merges them.

use std::ffi::CStr;
use std::ops::Range;
use std::rc::Rc;

use pgrx::pg_sys;
use ubtree_core::aggregate::{Aggregator, FloatOverflow};
use ubtree_core::batch::Batch;
use ubtree_core::compute::{Machine, Operand};
use ubtree_core::limits::Limit;
use ubtree_core::processor::Processor;
use ubtree_core::schema::{Bytewise, Collator};

use super::explain::Explainer;
use super::input::Input;
use super::node::{CustomNode, NodeState};
use super::plan::{Aggregation, InputPlan, ValueOrder};
use super::reading::{CALL_MEMORY_SHARE, Reading};
use super::states::{ColumnWriter, float_overflow};
use crate::columns::Stored;
use crate::server::catalog;
use crate::server::nodes::{Expr, members};
use crate::settings;

/// A cap on the memory for groups, beside `work_mem`.
const GROUP_MEMORY: Limit<usize> = Limit::new(usize::MAX, 16 * 1024);

struct Running {
    aggregator: Aggregator,
    operands: Vec<Operand>,
    columns: Vec<ColumnWriter>,
    /// The entries of the reader's batch that have passed the filters and are not in a group yet.
    ungrouped: Range<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    NotStarted,
    Reading,
    AllRead,
}

pub struct Aggregate {
    input: Input,
    aggregation: Aggregation,
    /// Unless the plan is only explained.
    running: Option<Running>,
    progress: Progress,
    /// The next of the aggregator's groups to return.
    next_group: usize,
    peak_memory: usize,
}

fn collator(order: Option<ValueOrder>) -> Rc<dyn Collator> {
    let Some(order) = order else {
        return Rc::new(Bytewise);
    };
    let shape = catalog::type_shape(order.value_type);
    Rc::new(Stored::ordered(shape, order.comparison, order.collation))
}

impl Aggregate {
    /// Replaces the groups by those of more entries, until they fill their memory.
    fn accumulate(&mut self) {
        let Running {
            aggregator,
            operands,
            ungrouped,
            ..
        } = self.running.as_mut().expect("`begin` opened it");
        aggregator.clear();
        self.next_group = 0;
        // The groups may have allocated twice what they use. The reader gets what is left.
        let memory = settings::server().work_mem;
        let memory = memory - memory / CALL_MEMORY_SHARE;
        let group_memory = memory.min(GROUP_MEMORY.get()) / 2;
        // Each entry may start a group, so memory is looked at again after this many.
        let most_at_once = match self.aggregation.keys.is_empty() {
            true => usize::MAX,
            false => (group_memory / 2 / aggregator.group_size()).max(1),
        };
        loop {
            let used = aggregator.footprint();
            self.peak_memory = self.peak_memory.max(used);
            if used > group_memory {
                return;
            }
            if Range::is_empty(ungrouped) {
                let for_reader = memory.saturating_sub(2 * self.peak_memory).max(memory / 8);
                if !self.input.next_batch(for_reader) {
                    self.progress = Progress::AllRead;
                    return;
                }
                *ungrouped = 0..self.input.parts().0.len();
            }
            let (batch, evaluator) = self.input.parts();
            let rows = ungrouped.start..ungrouped.start + ungrouped.len().min(most_at_once);
            let add = |machine: &Machine, part: &Batch| {
                if let Err(FloatOverflow) = aggregator.add(machine, part) {
                    float_overflow();
                }
            };
            ungrouped.start += evaluator.run_first(operands, batch, rows, add);
        }
    }

    fn running(&mut self) -> &mut Running {
        self.running.as_mut().expect("`begin` opened it")
    }
}

impl CustomNode for Aggregate {
    const NAME: &'static CStr = c"UbtreeAggregate";
    type Description = (InputPlan, Aggregation);

    fn new((input, aggregation): Self::Description) -> Self {
        Self {
            input: Input::new(input),
            aggregation,
            running: None,
            progress: Progress::NotStarted,
            next_group: 0,
            peak_memory: 0,
        }
    }

    fn begin(&mut self, node: NodeState, flags: i32) {
        if !self.input.begin(node, flags) {
            return;
        }
        // SAFETY: this is a list of TargetEntries.
        let targets = unsafe {
            let targets = members::<pg_sys::TargetEntry>(node.plan().custom_scan_tlist);
            targets.map(|target| Expr::new((*target).expr))
        };
        let measures = self.aggregation.measures.iter();
        let aggregator = Aggregator::new(
            self.aggregation.keys.clone(),
            measures.map(|(measure, order)| (measure.clone(), collator(*order))),
            self.input.parts().1.numerics(),
            Processor::detect(),
        );
        let columns = self.aggregation.columns.iter().zip(targets);
        self.running = Some(Running {
            operands: aggregator.operands().collect(),
            aggregator,
            ungrouped: 0..0,
            columns: (columns.map(|(&column, target)| ColumnWriter::new(column, target))).collect(),
        });
    }

    fn next(&mut self, node: NodeState) -> bool {
        if self.progress == Progress::NotStarted {
            self.input.start(node);
            self.running().ungrouped = 0..0;
            self.progress = Progress::Reading;
            self.accumulate();
        }
        while self.next_group == self.running().aggregator.group_count() {
            if self.progress == Progress::AllRead {
                return false;
            }
            self.accumulate();
        }
        let group = self.next_group;
        self.next_group += 1;
        let Running {
            aggregator,
            columns,
            ..
        } = self.running();
        let values = columns
            .iter_mut()
            .map(|column| column.write(aggregator, group));
        node.store(values.enumerate());
        true
    }

    fn rescan(&mut self, node: NodeState) {
        self.progress = Progress::NotStarted;
        self.input.rescan(node);
    }

    fn end(&mut self, _node: NodeState) {
        self.running = None;
        self.input.end();
    }

    fn explain(&self, out: &Explainer) {
        if self.input.explain(out) && !self.aggregation.keys.is_empty() {
            out.kilobytes(c"Peak Group Memory", self.peak_memory as u64);
        }
    }

    fn reading(&mut self) -> Option<&mut Reading> {
        self.input.reading()
    }
}
