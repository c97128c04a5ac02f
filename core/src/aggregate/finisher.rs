//! Whole groups, by the host's own equality, within a given memory.
//!
//! The host adds all its batches, calls [`Finisher::finish`], and reads the groups. If there were too
//! many for the memory, [`Finisher::next_part`] replaces them by others until none are left.
//!
//! With grouping sets, each batch is added once for each set, with NULL in the keys that the set
//! lacks and the set's number as one more key. Nothing else needs to know of sets.

use std::rc::Rc;

use super::file::{Storage, TemporaryFile};
use super::ordered::Selection;
use super::overflow::Partition;
use super::pass::{Outline, Pass};
use super::slots::SlotAssigner;
use super::{FloatOverflow, Item, MAX_KEYS, Numbers, Tally};
use crate::batch::{Form, Limits, Vector};
use crate::processor::Processor;

/// Groups and values are numbered in 32 bits, which is enough for this many bytes of them.
const MOST_MEMORY: u64 = 8 << 30;

pub struct Finisher {
    keys: usize,
    /// Each has its own slots, since the keys of one may repeat where those of another do not.
    sets: Vec<(u64, SlotAssigner)>,
    pass: Pass,
    /// The partitions that wait for a pass. The last comes first.
    waiting: Vec<Partition>,
    /// For the entries that come back from the file.
    slots: SlotAssigner,
    nulls: Vector,
    set_numbers: Vector,
}

fn fill(vector: &mut Vector, value: i64, count: usize) {
    vector.reset(Form::Integers);
    vector.values.resize(count, value);
    vector.limits = Limits::at(value);
}

impl Finisher {
    /// Each batch will have `columns` columns. The groups take up to about `memory` bytes, and at
    /// worst three eighths more.
    pub fn new(
        outline: Outline,
        columns: usize,
        memory: usize,
        numbers: Rc<dyn Numbers>,
        storage: Box<dyn Storage>,
        processor: Processor,
    ) -> Self {
        assert!(outline.keys.len() < MAX_KEYS && !outline.sets.is_empty());
        let sets = outline.sets.iter();
        let sets: Vec<_> = (sets.map(|&set| (set, SlotAssigner::new(processor)))).collect();
        let file = TemporaryFile {
            storage,
            end: 0,
            peak_size: 0,
        };
        let (set_column, memory) = (
            (sets.len() > 1).then_some(columns),
            MOST_MEMORY.min(memory as u64) as usize,
        );
        Self {
            keys: outline.keys.len(),
            sets,
            pass: Pass::new(outline, set_column, memory, numbers, file, processor),
            waiting: Vec::new(),
            slots: SlotAssigner::new(processor),
            nulls: Vector::default(),
            set_numbers: Vector::default(),
        }
    }

    /// Forgets everything, and removes the file.
    pub fn clear(&mut self) {
        self.waiting.clear();
        self.pass.restart(None);
        self.pass.file.storage.remove();
    }

    /// Gives each set with no keys its one group, which it then has even if there are no entries.
    /// Call this before any batch is added.
    pub fn add_grand_totals(&mut self, columns: usize) {
        fill(&mut self.nulls, 0, 1);
        self.nulls.nulls.push(true);
        self.slots.separate(1);
        for (number, _) in self.sets.iter().enumerate().filter(|(_, set)| set.0 == 0) {
            fill(&mut self.set_numbers, number as i64, 1);
            let mut entry = vec![&self.nulls; columns];
            entry.push(&self.set_numbers);
            self.pass.add_empty_groups(&entry, &self.slots);
        }
    }

    /// Adds a batch of `count` entries, which is at least one.
    #[inline]
    pub fn add(&mut self, columns: &[&Vector], count: usize) -> Result<(), FloatOverflow> {
        if let [(set, slots)] = &mut self.sets[..]
            && set.count_ones() as usize == self.keys
        {
            slots.assign(columns[..self.keys].iter().copied(), count);
            return self.pass.add(columns, count, slots);
        }
        fill(&mut self.nulls, 0, count);
        self.nulls.nulls.resize(count, true);
        let has_set_column = self.sets.len() > 1;
        for (number, (set, slots)) in self.sets.iter_mut().enumerate() {
            let has_key = |key: &usize| *set >> key & 1 != 0;
            slots.assign(
                (0..self.keys).filter(has_key).map(|key| columns[key]),
                count,
            );
            fill(&mut self.set_numbers, number as i64, count);
            let mut columns = columns.to_vec();
            for key in (0..self.keys).filter(|key| !has_key(key)) {
                columns[key] = &self.nulls;
            }
            columns.extend(has_set_column.then_some(&self.set_numbers));
            self.pass.add(&columns, count, slots)?;
        }
        Ok(())
    }

    /// Call after the last batch. The first groups can then be read.
    pub fn finish(&mut self) -> Result<(), FloatOverflow> {
        self.waiting.extend(self.pass.finish(&mut self.slots)?);
        Ok(())
    }

    /// Replaces the groups by some that have not been read yet. Returns false if there are none.
    pub fn next_part(&mut self) -> Result<bool, FloatOverflow> {
        let Some(mut partition) = self.waiting.pop() else {
            return Ok(false);
        };
        self.pass.restart(Some(&partition));
        let (numbers, mut vectors) = (Rc::clone(&self.pass.numbers), Vec::new());
        while let count @ 1.. = partition.read(&mut self.pass.file, numbers.as_ref(), &mut vectors)
        {
            let columns: Vec<_> = vectors.iter().collect();
            let set_column = vectors.last().filter(|_| self.sets.len() > 1);
            (self.slots).assign(vectors[..self.keys].iter().chain(set_column), count);
            self.pass.add(&columns, count, &self.slots)?;
        }
        self.finish().map(|()| true)
    }

    #[inline]
    pub fn group_count(&self) -> usize {
        self.pass.groups.len()
    }

    /// A value that equals the group's key, and may come from another group's entry. For a float, or
    /// any key whose equal values can look different, use [`Finisher::first`].
    #[inline]
    pub fn key(&self, group: usize, number: usize) -> Item<'_> {
        self.pass.groups.key(group, number)
    }

    /// The bits of the keys in the group's set.
    pub fn set(&self, group: usize) -> u64 {
        match (self.sets.len() > 1).then(|| self.key(group, self.keys)) {
            Some(Item::Number(number)) => self.sets[number as usize].0,
            _ => self.sets[0].0,
        }
    }

    /// The value of the group's first entry in one of the outline's `first_columns`.
    #[inline]
    pub fn first(&self, group: usize, number: usize) -> Item<'_> {
        self.pass.first_rows.get(group, number)
    }

    #[inline]
    pub fn tally(&self, measure: usize) -> &Tally {
        &self.pass.tallies[measure]
    }

    /// Finds what `selection` wants among the values that a measure has kept of a group. There must be
    /// some. Within one part, a measure is asked about each group at most once, and in their order.
    pub fn select(&mut self, measure: usize, group: usize, selection: &mut Selection) {
        let pass = &mut self.pass;
        let values = pass.tallies[measure].ordered.as_mut();
        (values.expect("it keeps its values")).select(
            group,
            selection,
            pass.numbers.as_ref(),
            &mut pass.file,
        );
    }

    pub fn peak_memory(&self) -> usize {
        self.pass.peak_memory
    }

    pub fn peak_file_size(&self) -> u64 {
        self.pass.file.peak_size
    }
}
