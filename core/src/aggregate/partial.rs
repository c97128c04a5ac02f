//! Partial groups, which the host merges. It takes them away whenever they fill its memory.

use std::rc::Rc;

use super::accumulator::{Arguments, Workspace};
use super::groups::GroupTable;
use super::slots::SlotAssigner;
use super::{FloatOverflow, Item, MAX_KEYS, Measure, Numbers, Tally};
use crate::batch::Batch;
use crate::compute::{Machine, Operand};
use crate::processor::Processor;
use crate::schema::Collator;

pub struct Aggregator {
    keys: Vec<Operand>,
    slots: SlotAssigner,
    groups: GroupTable,
    tallies: Vec<Tally>,
    numbers: Rc<dyn Numbers>,
    workspace: Workspace,
}

impl Aggregator {
    /// Each measure comes with the order of its argument's bytes.
    pub fn new(
        keys: Vec<Operand>,
        measures: impl IntoIterator<Item = (Measure, Rc<dyn Collator>)>,
        numbers: Rc<dyn Numbers>,
        processor: Processor,
    ) -> Self {
        assert!(keys.len() <= MAX_KEYS);
        let tallies = measures.into_iter();
        Self {
            slots: SlotAssigner::new(processor),
            groups: GroupTable::new(keys.iter().map(|_| None), processor),
            tallies: (tallies.map(|(measure, order)| Tally::new(measure, order, false))).collect(),
            keys,
            numbers,
            workspace: Workspace::new(processor),
        }
    }

    /// What the machine must have evaluated before a batch is added.
    pub fn operands(&self) -> impl Iterator<Item = Operand> {
        let measures = self.tallies.iter().map(Tally::measure);
        let inputs = measures.flat_map(|measure| [measure.filter, measure.argument]);
        self.keys.iter().copied().chain(inputs.flatten())
    }

    /// Adds a batch, which is not empty.
    #[inline]
    pub fn add(&mut self, machine: &Machine, batch: &Batch) -> Result<(), FloatOverflow> {
        let keys = self.keys.iter().map(|&key| machine.result(key, batch));
        self.slots.assign(keys.clone(), batch.len());
        (self.groups).find(keys, self.slots.firsts(), usize::MAX, self.numbers.as_ref());
        for tally in &mut self.tallies {
            let &Measure {
                argument, filter, ..
            } = tally.measure();
            let arguments = Arguments {
                argument: argument.map(|operand| machine.result(operand, batch)),
                filter: filter.map(|operand| machine.result(operand, batch)),
                allowed: &[],
            };
            tally.resize(self.groups.len());
            tally.add(
                arguments,
                self.slots.placement(self.groups.of_slots()),
                self.numbers.as_ref(),
                &mut self.workspace,
            )?;
        }
        Ok(())
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub fn key(&self, group: usize, number: usize) -> Item<'_> {
        self.groups.key(group, number)
    }

    pub fn tally(&self, measure: usize) -> &Tally {
        &self.tallies[measure]
    }

    /// The bytes of memory that the groups use. Up to twice as many may be allocated.
    pub fn footprint(&self) -> usize {
        self.groups.footprint() + self.tallies.iter().map(Tally::footprint).sum::<usize>()
    }

    /// About the most that one more group adds to the footprint, apart from long strings.
    #[doc(hidden)]
    pub fn group_size(&self) -> usize {
        self.groups.group_size() + self.tallies.iter().map(Tally::group_size).sum::<usize>()
    }

    /// Forgets every group.
    pub fn clear(&mut self) {
        self.groups.clear();
        self.tallies.iter_mut().for_each(|tally| tally.resize(0));
    }
}
