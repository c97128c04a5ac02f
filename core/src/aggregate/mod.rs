//! Grouping batches, and counting, summing and comparing within each group.
//!
//! Each batch is handled in two steps. `slots` numbers the few keys that occur in it, and the
//! kernels add each entry to a small array at its slot. Then `groups` finds each slot's group, and
//! the array is merged into the groups' totals. So a hash table is searched for each distinct key
//! of a leaf, and not for each entry.
//!
//! Keys are equal here only if their bits are. The host merges those that it holds to be equal.

mod counted;
mod exact_sum;
mod extremes;
mod float_sum;
mod groups;
mod slots;
mod tally;

use std::rc::Rc;

pub use exact_sum::{ExactSum, Specials, WideDecimal, WideNumber};
pub use float_sum::{FloatOverflow, FloatSum};
use groups::GroupTable;
use serde::{Deserialize, Serialize};
use slots::SlotAssigner;
pub use tally::Tally;
use tally::Workspace;

use crate::batch::Batch;
use crate::compute::{Machine, Operand};
use crate::processor::Processor;
use crate::schema::Collator;

/// The most keys that a group may have.
pub const MAX_KEYS: usize = 64;

/// How the host stores its decimal numbers as bytes.
pub trait Numbers: Collator {
    fn to_wide(&self, bytes: &[u8]) -> WideNumber;
}

/// A group's key, or its least or greatest value. A float comes as its 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item<'a> {
    Null,
    Number(i64),
    Bytes(&'a [u8]),
}

/// In rising order of what is kept, within each kind of number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Summing {
    Exact,
    ExactWithSquares,
    Float,
    /// The sum alone, but too great a spread of the values is an overflow.
    FloatWithMean,
    FloatWithSpread,
}

/// What to keep of one argument, beside its count. Entries count if it is not NULL, and if the
/// filter is true.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Measure {
    pub argument: Option<Operand>,
    pub filter: Option<Operand>,
    pub sum: Option<Summing>,
    pub least: bool,
    pub greatest: bool,
}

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
            groups: GroupTable::new(keys.len()),
            tallies: (tallies.map(|(measure, order)| Tally::new(measure, order))).collect(),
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
        (self.groups).find(keys, self.slots.firsts(), self.numbers.as_ref());
        for tally in &mut self.tallies {
            let &Measure {
                argument, filter, ..
            } = tally.measure();
            tally.grow(self.groups.len());
            tally.add(
                argument.map(|operand| machine.result(operand, batch)),
                filter.map(|operand| machine.result(operand, batch)),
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
        self.tallies.iter_mut().for_each(Tally::clear);
    }
}
