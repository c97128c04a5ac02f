//! All values of each group, for percentiles and the mode.
//!
//! In memory the values are integers, in no order, and a percentile is a selection among a group's.
//! When they outgrow the memory they are written out as a sorted run. If there is any run at the end,
//! the runs are merged, and each group's values are counted off as they come.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use super::accumulator::{Accumulator, Counted};
use super::extremes::{sortable, unsortable};
use super::file::{Storage, TemporaryFile};
use super::interner::Interner;
use super::runs::{Coding, Collators, Merge, Record, Run, RunWriter};
use super::{FloatOverflow, Item, Numbers};
use crate::batch::Form;
use crate::compute::float_order;
use crate::decimal::Decimal;
use crate::limits::Limit;
use crate::schema::Collator;

/// So many runs of one level are merged into one of the next.
const MERGED_AT_ONCE: Limit<usize> = Limit::new(16, 2);
/// The most integers that are sorted with no check for interrupts.
const SORTED_AT_ONCE: Limit<usize> = Limit::new(1 << 20, 8);
const NO_PIECE: u32 = u32::MAX;

/// What is wanted of one group's values, and then what was found.
#[derive(Default)]
pub struct Selection {
    /// Places among the values in rising order, counted from zero. The caller sets them, in any order.
    pub places: Vec<u64>,
    pub wants_mode: bool,
    /// The value at each of the places, which are then sorted.
    found: Vec<Record>,
    /// The least and the greatest of the commonest values.
    modes: [Record; 2],
    are_strings: bool,
}

impl Selection {
    fn item<'a>(&self, record: &'a Record) -> Item<'a> {
        match self.are_strings {
            true => Item::Bytes(&record.string),
            false => Item::Number(record.number),
        }
    }

    /// The value at one of the places that were asked for.
    pub fn at(&self, place: u64) -> Item<'_> {
        let number = self.places.binary_search(&place);
        self.item(&self.found[number.expect("it was asked for")])
    }

    /// The commonest value. Among several, it is the least or the greatest.
    pub fn mode(&self, is_greatest: bool) -> Item<'_> {
        self.item(&self.modes[usize::from(is_greatest)])
    }

    /// Makes the values that were found into the host's.
    fn decode(&mut self, coding: Coding, decimals: &dyn Collator) {
        self.are_strings = matches!(coding, Coding::Strings | Coding::Decimals { .. });
        let modes = self.modes.iter_mut().filter(|_| self.wants_mode);
        for record in self.found.iter_mut().chain(modes) {
            match coding {
                Coding::Integers | Coding::Strings => {}
                Coding::Floats => record.number = unsortable(record.number),
                Coding::Decimals { scale } => {
                    let units = record.number;
                    record.string.clear();
                    decimals.write_decimal(Decimal { units, scale }, &mut record.string);
                }
            }
        }
    }
}

/// Some values of one group, which came in one batch. It ends where the next piece starts.
#[derive(Clone, Copy)]
struct Piece {
    start: u32,
    /// The group's piece before it.
    earlier: u32,
}

pub(super) struct OrderedValues {
    order: Rc<dyn Collator>,
    /// Set by the first value. Decimals become strings if they do not all have one scale.
    coding: Option<Coding>,
    strings: Interner,
    /// For each string, once they have been sorted, how many unequal ones are less.
    ranks: Vec<u32>,
    values: Vec<i64>,
    pieces: Vec<Piece>,
    /// For each group, its last piece and its number of values in memory.
    groups: Vec<(u32, u32)>,
    largest_group: u32,
    runs: Vec<Run>,
    merge: Option<Merge>,
    /// A batch's values as integers, or a group's.
    scratch: Vec<i64>,
    places: Vec<u32>,
    written: Vec<u8>,
}

impl Accumulator for OrderedValues {
    fn resize(&mut self, groups: usize) {
        self.groups.resize(groups, (NO_PIECE, 0));
        if groups == 0 {
            *self = Self::new(Rc::clone(&self.order));
        }
    }

    fn add(&mut self, entries: Counted, numbers: &dyn Numbers) -> Result<(), FloatOverflow> {
        self.encode(entries, numbers);
        let placement = entries.placement;
        let mut end = self.values.len() as u32;
        self.places.resize(placement.groups.len(), 0);
        for (slot, group) in placement.filled() {
            let (last, size) = &mut self.groups[group];
            // A piece that is still the last of all simply grows.
            if *last == NO_PIECE || *last as usize + 1 != self.pieces.len() {
                let earlier = std::mem::replace(last, self.pieces.len() as u32);
                self.pieces.push(Piece {
                    start: end,
                    earlier,
                });
            }
            self.places[slot] = end;
            end += placement.sizes[slot];
            *size += placement.sizes[slot];
            self.largest_group = self.largest_group.max(*size);
        }
        if placement.slots.is_empty() {
            self.values.extend_from_slice(&self.scratch);
        }
        self.values.resize(end as usize, 0);
        for (&slot, &value) in placement.slots.iter().zip(&self.scratch) {
            self.values[self.places[slot as usize] as usize] = value;
            self.places[slot as usize] += 1;
        }
        Ok(())
    }

    /// This leaves out the values, which can be written out at any time.
    fn footprint(&self) -> usize {
        size_of_val(&self.groups[..])
    }

    fn group_size(&self) -> usize {
        size_of::<(u32, u32)>()
    }
}

impl OrderedValues {
    pub fn new(order: Rc<dyn Collator>) -> Self {
        Self {
            order,
            coding: None,
            strings: Interner::new(None),
            ranks: Vec::new(),
            values: Vec::new(),
            pieces: Vec::new(),
            groups: Vec::new(),
            largest_group: 0,
            runs: Vec::new(),
            merge: None,
            scratch: Vec::new(),
            places: Vec::new(),
            written: Vec::new(),
        }
    }

    /// The memory that [`Self::write_run`] would free, with what it takes to sort the values.
    #[inline]
    pub fn values_footprint(&self) -> usize {
        (self.values.len() + self.largest_group as usize) * size_of::<i64>()
            + size_of_val(&self.pieces[..])
            + self.strings.footprint()
            + self.strings.strings().len() * size_of::<[u32; 2]>()
    }

    /// Sets the scratch space to the entries' values, in the coding.
    #[inline]
    fn encode(&mut self, entries: Counted, numbers: &dyn Numbers) {
        let (source, values) = (entries.source, entries.values.iter());
        let string = |&value: &i64| source.dictionary.get(value as usize);
        let own = match source.form {
            Form::Integers => Coding::Integers,
            Form::Floats => Coding::Floats,
            Form::Decimals { scale } if entries.display_scales.iter().all(|&own| own == scale) => {
                Coding::Decimals { scale }
            }
            Form::Decimals { .. } => Coding::Strings,
            Form::Bytes => (self.order.to_decimal(string(&entries.values[0])))
                .map_or(Coding::Strings, |Decimal { scale, .. }| Coding::Decimals {
                    scale,
                }),
        };
        let coding = *self.coding.get_or_insert(own);
        self.scratch.clear();
        match (coding, source.form) {
            (Coding::Floats, _) => self.scratch.extend(values.map(|&bits| sortable(bits))),
            (Coding::Decimals { scale }, Form::Bytes) => {
                let decimals = values.map(|value| numbers.to_decimal(string(value)));
                let units = |each: Option<Decimal>| each.filter(|each| each.scale == scale);
                (self.scratch).extend(decimals.map_while(units).map(|each| each.units));
            }
            (Coding::Integers | Coding::Decimals { .. }, _) if own == coding => {
                self.scratch.extend(values);
            }
            _ => {}
        }
        if self.scratch.len() < entries.values.len() {
            self.encode_strings(entries, numbers);
        }
    }

    fn encode_strings(&mut self, entries: Counted, numbers: &dyn Numbers) {
        let mut number_of = |strings: &mut Interner, decimal: Decimal| {
            self.written.clear();
            numbers.write_decimal(decimal, &mut self.written);
            strings.number(&self.written, true)
        };
        if let Some(Coding::Decimals { scale }) = self.coding.replace(Coding::Strings) {
            for value in &mut self.values {
                *value = number_of(
                    &mut self.strings,
                    Decimal {
                        units: *value,
                        scale,
                    },
                );
            }
        }
        self.scratch.clear();
        let Form::Decimals { scale } = entries.source.form else {
            let dictionary = &entries.source.dictionary;
            self.scratch.extend(entries.values);
            return (self.strings).number_strings(dictionary, self.scratch.iter_mut(), true);
        };
        for (entry, &units) in entries.values.iter().enumerate() {
            let own = entries.display_scales.get(entry).map_or(scale, |&own| own);
            let units = units / 10_i64.pow((scale - own).into());
            (self.scratch).push(number_of(&mut self.strings, Decimal { units, scale: own }));
        }
    }

    fn rank_strings(&mut self) {
        let strings = self.strings.strings();
        let compare = |left: &u32, right: &u32| {
            (self.order).compare(strings.get(*left as usize), strings.get(*right as usize))
        };
        let mut sorted: Vec<u32> = (0..strings.len() as u32).collect();
        sorted.sort_unstable_by(compare);
        self.ranks.resize(sorted.len(), 0);
        let equal_ones = sorted.chunk_by(|left, right| compare(left, right) == Ordering::Equal);
        for (rank, numbers) in equal_ones.enumerate() {
            (numbers.iter()).for_each(|&number| self.ranks[number as usize] = rank as u32);
        }
    }

    fn extent(&self, piece: u32) -> Range<usize> {
        let next = self.pieces.get(piece as usize + 1);
        self.pieces[piece as usize].start as usize
            ..next.map_or(self.values.len(), |next| next.start as usize)
    }

    /// Sets the scratch space to integers that sort as a group's values do. That of a string has the
    /// rank in its upper half, and the number in its lower.
    fn gather(&mut self, group: usize) {
        self.scratch.clear();
        let (mut piece, _) = self.groups[group];
        while piece != NO_PIECE {
            let extent = self.extent(piece);
            self.scratch.extend_from_slice(&self.values[extent]);
            piece = self.pieces[piece as usize].earlier;
        }
        if self.coding == Some(Coding::Strings) {
            (self.scratch.iter_mut())
                .for_each(|value| *value |= i64::from(self.ranks[*value as usize]) << 32);
        }
    }

    /// `value` is one of the integers that [`Self::gather`] gives.
    #[inline]
    fn set_value(&self, record: &mut Record, value: i64) {
        record.number = value;
        if self.coding == Some(Coding::Strings) {
            let string = self.strings.strings().get(value as u32 as usize);
            string.clone_into(&mut record.string);
        }
    }

    /// Moves the values from memory to the file. Its buffers may take `memory` bytes.
    pub fn write_run(&mut self, memory: usize, decimals: &dyn Collator, file: &mut TemporaryFile) {
        let Some(coding) = self.coding.filter(|_| !self.values.is_empty()) else {
            return;
        };
        self.rank_strings();
        let (mut writer, mut record) = (RunWriter::new(coding, 0, memory, file), Record::default());
        for group in 0..self.groups.len() {
            self.gather(group);
            self.groups[group] = (NO_PIECE, 0);
            sort(&mut self.scratch, file.storage.as_ref());
            for same in self.scratch.chunk_by(|left, right| left == right) {
                (record.group, record.repeats) = (group as u32, same.len() as u32);
                self.set_value(&mut record, same[0]);
                writer.push(&record, file);
            }
        }
        self.runs.push(writer.finish(file));
        (self.values, self.pieces, self.ranks, self.scratch) = Default::default();
        self.largest_group = 0;
        self.strings.release();

        let (order, count) = (self.order.as_ref(), MERGED_AT_ONCE.get());
        let collators = Collators { order, decimals };
        while let Some(first) = self.runs.len().checked_sub(count)
            && let level = self.runs[first].level
            && self.runs[first..].iter().all(|run| run.level == level)
        {
            let mut merge = Merge::new(&self.runs[first..], coding, memory, collators, file);
            let mut writer = RunWriter::new(coding, level + 1, memory, file);
            while let Some(record) = merge.head() {
                writer.push(record, file);
                merge.advance(collators, file);
            }
            self.runs.truncate(first);
            self.runs.push(writer.finish(file));
        }
    }

    /// Call after the last value, and before [`Self::select`].
    pub fn finish(&mut self, memory: usize, decimals: &dyn Collator, file: &mut TemporaryFile) {
        let Some(coding) = self.coding.filter(|_| !self.runs.is_empty()) else {
            return self.rank_strings();
        };
        self.write_run(memory, decimals, file);
        let order = self.order.as_ref();
        let collators = Collators { order, decimals };
        self.merge = Some(Merge::new(&self.runs, coding, memory, collators, file));
    }

    /// The group must have values, and come after any that was asked about before.
    pub fn select(
        &mut self,
        group: usize,
        selection: &mut Selection,
        decimals: &dyn Collator,
        file: &mut TemporaryFile,
    ) {
        selection.places.sort_unstable();
        selection.places.dedup();
        (selection.found).resize_with(selection.places.len(), Record::default);
        match self.merge {
            Some(_) => self.select_from_runs(group as u32, selection, decimals, file),
            None => self.select_in_memory(group, selection, file.storage.as_ref()),
        }
        selection.decode(self.coding.expect("the group has values"), decimals);
    }

    fn select_in_memory(&mut self, group: usize, selection: &mut Selection, host: &dyn Storage) {
        self.gather(group);
        if selection.wants_mode {
            sort(&mut self.scratch, host);
            let class = |value: i64| match self.coding {
                Some(Coding::Strings) => value >> 32,
                Some(Coding::Floats) => float_order(unsortable(value)),
                _ => value,
            };
            let mut most = 0;
            for equal in (self.scratch).chunk_by(|&left, &right| class(left) == class(right)) {
                let beaten = usize::from(equal.len() >= most) + usize::from(equal.len() > most);
                for mode in selection.modes.iter_mut().rev().take(beaten) {
                    self.set_value(mode, equal[0]);
                }
                most = most.max(equal.len());
            }
        } else {
            put_in_place(&mut self.scratch, 0, &selection.places, host);
        }
        for (record, &place) in selection.found.iter_mut().zip(&selection.places) {
            self.set_value(record, self.scratch[place as usize]);
        }
    }

    fn select_from_runs(
        &mut self,
        group: u32,
        selection: &mut Selection,
        decimals: &dyn Collator,
        file: &mut TemporaryFile,
    ) {
        let (merge, order) = (self.merge.as_mut().expect("it was begun"), &*self.order);
        let are_equal = |left: &Record, right: &Record| match self.coding {
            Some(Coding::Strings) => order.compare(&left.string, &right.string) == Ordering::Equal,
            Some(Coding::Floats) => {
                float_order(unsortable(left.number)) == float_order(unsortable(right.number))
            }
            _ => left.number == right.number,
        };
        let mut wanted = (selection.places.iter().zip(&mut selection.found)).peekable();
        // The latest value, how often it has come, and how often the commonest has.
        let (mut passed, mut latest, mut repeats, mut most) = (0, Record::default(), 0, 0);
        while let Some(record) = merge.head().filter(|record| record.group <= group) {
            if record.group == group {
                passed += u64::from(record.repeats);
                while let Some((_, found)) = wanted.next_if(|&(&place, _)| place < passed) {
                    found.clone_from(record);
                }
            }
            if record.group == group && selection.wants_mode {
                if repeats == 0 || !are_equal(&latest, record) {
                    latest.clone_from(record);
                    repeats = 0;
                }
                repeats += u64::from(record.repeats);
                let beaten = usize::from(repeats >= most) + usize::from(repeats > most);
                (selection.modes.iter_mut().rev().take(beaten))
                    .for_each(|mode| mode.clone_from(&latest));
                most = most.max(repeats);
            }
            merge.advance(Collators { order, decimals }, file);
        }
    }
}

fn sort(values: &mut [i64], host: &dyn Storage) {
    if values.len() <= SORTED_AT_ONCE.get() {
        return values.sort_unstable();
    }
    host.check_for_interrupts();
    let (lower, _, upper) = values.select_nth_unstable(values.len() / 2);
    sort(lower, host);
    sort(upper, host);
}

/// Puts at each of some rising places the value that sorting would. The values start at `first`.
fn put_in_place(values: &mut [i64], first: u64, places: &[u64], host: &dyn Storage) {
    let middle = places.len() / 2;
    let Some(&place) = places.get(middle) else {
        return;
    };
    host.check_for_interrupts();
    let (lower, _, upper) = values.select_nth_unstable((place - first) as usize);
    put_in_place(lower, first, &places[..middle], host);
    put_in_place(upper, place + 1, &places[middle + 1..], host);
}
