//! One pass over some entries, which finishes as many of their groups as fit the memory.
//!
//! Once the groups are full, no more are added, and the entries of other groups go to the overflow.
//! So a group is finished by one pass, and no state is ever written out or merged.

use std::rc::Rc;

use super::accumulator::{Arguments, Workspace};
use super::dense::NO_GROUP;
use super::distinct::{DistinctValues, PAIR_SIZE};
use super::file::TemporaryFile;
use super::first_rows::{FirstRows, RowOrder};
use super::groups::GroupTable;
use super::interner::Equality;
use super::ordered::OrderedValues;
use super::overflow::{Overflow, Partition};
use super::slots::SlotAssigner;
use super::{FloatOverflow, Measure, Numbers, Tally};
use crate::batch::Vector;
use crate::compute::Operand;
use crate::processor::Processor;
use crate::schema::Collator;

/// Groups, distinct values and ordered values take from one budget. But each may have one part in so
/// many, whatever the others have taken. The file's buffers get another such part.
const SURE_SHARE: usize = 8;

/// A measure of whole groups. Its operands are fields, which are the numbers of columns.
pub struct WholeMeasure {
    pub measure: Measure,
    /// That of the argument's bytes.
    pub order: Rc<dyn Collator>,
    /// If set, a value counts only once in each group.
    pub distinct: Option<Rc<dyn Equality>>,
    /// Whether percentiles or the mode are wanted.
    pub keeps_values: bool,
}

/// What to compute from some columns.
pub struct Outline {
    /// The first columns are the keys, and no measure uses those. Floats are equal as numbers are,
    /// and all NaNs are too.
    pub keys: Vec<Rc<dyn Equality>>,
    /// Each grouping set has a bit for each of its keys. A plain grouping is one set of all.
    pub sets: Vec<u64>,
    pub measures: Vec<WholeMeasure>,
    /// The columns to keep of each group's first entry, and the order in which that is the first.
    pub first_columns: Vec<usize>,
    pub first_order: Vec<RowOrder>,
}

/// The bytes of memory in use.
#[derive(Clone, Copy)]
struct Usage {
    groups: usize,
    distinct: usize,
    ordered: usize,
}

impl Usage {
    fn total(self) -> usize {
        self.groups + self.distinct + self.ordered
    }
}

pub(super) struct Pass {
    pub groups: GroupTable,
    pub tallies: Vec<Tally>,
    /// One for each tally.
    distinct: Vec<Option<DistinctValues>>,
    pub first_rows: FirstRows,
    /// The columns that the groups' table takes.
    key_columns: Vec<usize>,
    overflow: Overflow,
    /// Once an entry has been put off, no group may be added: it could be that entry's.
    is_full: bool,
    memory: usize,
    /// The part of that which the groups may take.
    group_memory: usize,
    /// For the buffers of each overflow, and of each list of ordered values.
    buffer_memory: usize,
    group_size: usize,
    pub peak_memory: usize,
    pub numbers: Rc<dyn Numbers>,
    pub file: TemporaryFile,
    workspace: Workspace,
    /// For a batch with entries that are put off: which are not, and a valid group for each slot.
    allowed: Vec<bool>,
    slot_groups: Vec<u32>,
}

impl Pass {
    /// With several sets, `set_column` has the number of each entry's.
    pub fn new(
        outline: Outline,
        set_column: Option<usize>,
        memory: usize,
        numbers: Rc<dyn Numbers>,
        file: TemporaryFile,
        processor: Processor,
    ) -> Self {
        let collections = (outline.measures.iter())
            .map(|each| usize::from(each.distinct.is_some()) + usize::from(each.keeps_values))
            .sum::<usize>();
        let buffer_memory = memory / SURE_SHARE / (1 + collections);
        let parts = |each: WholeMeasure| {
            let distinct = (each.distinct).map(|each| DistinctValues::new(each, buffer_memory));
            (
                Tally::new(each.measure, each.order, each.keeps_values),
                distinct,
            )
        };
        let (tallies, distinct): (Vec<_>, _) = outline.measures.into_iter().map(parts).unzip();
        let key_columns = (0..outline.keys.len()).chain(set_column).collect();
        let keys = (outline.keys.into_iter().map(Some)).chain(set_column.map(|_| None));
        let groups = GroupTable::new(keys, processor);
        let first_rows = FirstRows::new(outline.first_columns, outline.first_order);
        Self {
            group_size: groups.group_size()
                + first_rows.group_size()
                + tallies.iter().map(Tally::group_size).sum::<usize>(),
            groups,
            tallies,
            distinct,
            first_rows,
            key_columns,
            overflow: Overflow::new(buffer_memory),
            is_full: false,
            memory,
            group_memory: if collections > 0 { memory / 2 } else { memory },
            buffer_memory,
            peak_memory: 0,
            numbers,
            file,
            workspace: Workspace::new(processor),
            allowed: Vec::new(),
            slot_groups: Vec::new(),
        }
    }

    /// Forgets all groups, before a pass over a partition or over the input.
    pub fn restart(&mut self, source: Option<&Partition>) {
        self.groups.clear();
        self.resize();
        (self.distinct.iter_mut().flatten()).for_each(|values| values.restart(None));
        self.overflow.restart(source);
        self.is_full = false;
        self.file.end = source.map_or(0, |partition| partition.file_end);
    }

    #[inline]
    fn resize(&mut self) {
        let groups = self.groups.len();
        self.tallies.iter_mut().for_each(|each| each.resize(groups));
        self.first_rows.resize(groups);
    }

    #[inline]
    fn measure_memory(&mut self) -> Usage {
        let ordered = self.tallies.iter().filter_map(|each| each.ordered.as_ref());
        let distinct = self.distinct.iter().flatten();
        let usage = Usage {
            groups: self.groups.footprint()
                + self.first_rows.footprint()
                + self.tallies.iter().map(Tally::footprint).sum::<usize>(),
            distinct: distinct.map(DistinctValues::footprint).sum(),
            ordered: ordered.map(OrderedValues::values_footprint).sum(),
        };
        self.peak_memory = self.peak_memory.max(usage.total());
        usage
    }

    /// Writes the ordered values out if they are in the way. Returns how many more groups fit, and
    /// how many more distinct values.
    #[inline]
    fn make_room(&mut self) -> (usize, usize) {
        let (mut usage, share) = (self.measure_memory(), self.memory / SURE_SHARE);
        if usage.ordered > share && usage.total() > self.memory {
            for values in self.tallies.iter_mut().flat_map(|each| &mut each.ordered) {
                values.write_run(self.buffer_memory, self.numbers.as_ref(), &mut self.file);
            }
            usage.ordered = 0;
        }
        // Ordered values make way at the next call, so they keep nothing else from growing.
        let free = self.memory.saturating_sub(usage.groups + usage.distinct);
        let room = |used: usize| free.max(share.saturating_sub(used));
        let for_groups = room(usage.groups).min(self.group_memory.saturating_sub(usage.groups));
        (
            for_groups / self.group_size,
            room(usage.distinct) / PAIR_SIZE,
        )
    }

    /// Adds the groups of some entries, and nothing to them. They are added even if memory is short.
    pub fn add_empty_groups(&mut self, columns: &[&Vector], slots: &SlotAssigner) {
        let keys = self.key_columns.iter().map(|&column| columns[column]);
        (self.groups).find(keys, slots.firsts(), usize::MAX, self.numbers.as_ref());
        self.resize();
    }

    /// Adds some entries, to which `slots` has been applied.
    #[inline]
    pub fn add(
        &mut self,
        columns: &[&Vector],
        count: usize,
        slots: &SlotAssigner,
    ) -> Result<(), FloatOverflow> {
        let (more_groups, mut more_pairs) = self.make_room();
        let most = match self.is_full {
            true => 0,
            false => (self.groups.len() + more_groups).max(1),
        };
        let keys = self.key_columns.iter().map(|&column| columns[column]);
        (self.groups).find(keys, slots.firsts(), most, self.numbers.as_ref());
        self.resize();
        self.allowed.clear();
        if self.groups.len() >= most && self.groups.of_slots().contains(&NO_GROUP) {
            self.put_off(columns, count, slots);
        }
        let placement = slots.placement(match self.allowed.is_empty() {
            true => self.groups.of_slots(),
            false => &self.slot_groups,
        });
        let numbers = self.numbers.as_ref();
        let column = |operand| match operand {
            Operand::Field(column) => columns[column],
            Operand::Step(_) => unreachable!("a whole measure names columns"),
        };
        for (tally, distinct) in self.tallies.iter_mut().zip(&mut self.distinct) {
            let mut arguments = Arguments {
                argument: tally.measure().argument.map(column),
                filter: tally.measure().filter.map(column),
                allowed: &self.allowed,
            };
            if let Some(values) = distinct {
                arguments = values.admit(
                    arguments,
                    placement,
                    &mut more_pairs,
                    numbers,
                    &mut self.file,
                );
            }
            tally.add(arguments, placement, numbers, &mut self.workspace)?;
        }
        (self.first_rows).add(columns, placement, slots.firsts(), &self.allowed, numbers);
        Ok(())
    }

    /// Sends the entries that have no group to the overflow.
    fn put_off(&mut self, columns: &[&Vector], count: usize, slots: &SlotAssigner) {
        self.is_full = true;
        let placement = slots.placement(self.groups.of_slots());
        (self.allowed).extend((0..count).map(|row| placement.group(row) != NO_GROUP as usize));
        self.slot_groups.clear();
        let valid = |&group: &u32| if group == NO_GROUP { 0 } else { group };
        self.slot_groups.extend(placement.groups.iter().map(valid));
        let keys: Vec<_> = self.key_columns.iter().map(|&at| columns[at]).collect();
        for row in (0..count).filter(|&row| !self.allowed[row]) {
            let hash = self.groups.hash(&keys, row, self.numbers.as_ref());
            self.overflow.push(hash, columns, row, &mut self.file);
        }
    }

    /// Makes the groups whole, and returns the partitions of the entries that were put off.
    pub fn finish(&mut self, slots: &mut SlotAssigner) -> Result<Vec<Partition>, FloatOverflow> {
        self.measure_memory();
        let later = self.overflow.close(&mut self.file);
        let mut waiting = Vec::new();
        for (measure, values) in self.distinct.iter_mut().enumerate() {
            let Some(values) = values else { continue };
            let partitions = values.overflow.close(&mut self.file);
            waiting.extend(partitions.into_iter().map(|each| (measure, each)));
            values.restart(None);
        }
        for values in self.tallies.iter_mut().flat_map(|each| &mut each.ordered) {
            values.finish(self.buffer_memory, self.numbers.as_ref(), &mut self.file);
        }
        // The runs of ordered values lie below this, and are read while the groups are returned.
        let runs_end = self.file.end;
        while let Some((measure, partition)) = waiting.pop() {
            self.file.end = runs_end.max(partition.file_end);
            let rest = self.add_distinct_values(measure, partition, slots)?;
            waiting.extend(rest.into_iter().map(|each| (measure, each)));
        }
        Ok(later)
    }

    /// Adds the values that a DISTINCT measure put off, and returns those that it puts off again.
    fn add_distinct_values(
        &mut self,
        measure: usize,
        mut partition: Partition,
        slots: &mut SlotAssigner,
    ) -> Result<Vec<Partition>, FloatOverflow> {
        let used = self.measure_memory().total();
        let memory = (self.memory.saturating_sub(used)).max(self.memory / SURE_SHARE);
        let values = self.distinct[measure].as_mut().expect("it put them off");
        let (numbers, mut columns) = (self.numbers.as_ref(), Vec::new());
        values.restart(Some(&partition));
        while let count @ 1.. = partition.read(&mut self.file, numbers, &mut columns) {
            slots.separate(count);
            self.slot_groups.clear();
            (self.slot_groups).extend(columns[0].values.iter().map(|&group| group as u32));
            let all = Arguments {
                argument: Some(&columns[1]),
                filter: None,
                allowed: &[],
            };
            let placement = slots.placement(&self.slot_groups);
            let mut room = memory.saturating_sub(values.footprint()) / PAIR_SIZE;
            let firsts = values.admit(all, placement, &mut room, numbers, &mut self.file);
            self.tallies[measure].add(firsts, placement, numbers, &mut self.workspace)?;
        }
        self.peak_memory = self.peak_memory.max(used + values.footprint());
        let rest = values.overflow.close(&mut self.file);
        values.restart(None);
        Ok(rest)
    }
}
