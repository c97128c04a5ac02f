//! Numbering the keys that occur in one batch. Such a number is a slot.
//!
//! Entries with the same slot have the same key. One key may have several slots.

use crate::batch::{Form, Limits, Vector};
use crate::limits::Limit;
use crate::processor::Processor;

/// The slots of recent keys are remembered in a table with this many bits of address.
const TABLE_BITS: Limit<u32> = Limit::new(10, 2);
/// Whether keys repeat is judged by at least so many entries, of one batch or of several.
const TRIAL_ENTRIES: Limit<usize> = Limit::new(256, 8);
/// After a trial in which few did, so many times as many entries each get a slot of their own.
const TRIALS_WITHOUT_SEARCH: Limit<usize> = Limit::new(15, 1);

/// Where some entries belong.
#[derive(Clone, Copy)]
pub(super) struct Placement<'a> {
    /// Each entry's slot. Empty if there is only one slot.
    pub slots: &'a [u32],
    /// Each slot's group, and its number of entries.
    pub groups: &'a [u32],
    pub sizes: &'a [u32],
}

impl Placement<'_> {
    #[inline]
    pub fn slot(&self, entry: usize) -> usize {
        self.slots.get(entry).map_or(0, |&slot| slot as usize)
    }

    #[inline]
    pub fn group(&self, entry: usize) -> usize {
        self.groups[self.slot(entry)] as usize
    }

    /// The slots that have entries, each with its group.
    #[inline]
    pub fn filled(&self) -> impl Iterator<Item = (usize, usize)> {
        let slots = (0..self.groups.len()).filter(|&slot| self.sizes[slot] > 0);
        slots.map(|slot| (slot, self.groups[slot] as usize))
    }

    /// Replaces `totals` by the values of each slot, folded into `start`.
    #[inline(always)]
    pub fn fold<V: Copy, T: Copy>(
        &self,
        processor: Processor,
        values: &[V],
        start: T,
        totals: &mut Vec<T>,
        fold: impl Fn(T, V) -> T,
    ) {
        totals.clear();
        if self.slots.is_empty() {
            return totals.push(processor.run(
                #[inline(always)]
                || values.iter().copied().fold(start, fold),
            ));
        }
        totals.resize(self.groups.len(), start);
        let totals = &mut totals[..];
        for (&slot, &value) in self.slots.iter().zip(values) {
            totals[slot as usize] = fold(totals[slot as usize], value);
        }
    }
}

pub(super) struct SlotAssigner {
    processor: Processor,
    /// For each entry, all its keys as one number, and its slot.
    codes: Vec<u64>,
    slots: Vec<u32>,
    /// For each slot, its first entry and its number of entries.
    firsts: Vec<u32>,
    sizes: Vec<u32>,
    /// Guesses at the slots of codes. They are checked, so the table is never cleared.
    table: Vec<u32>,
    /// The entries and the slots of the present trial.
    trial: (usize, usize),
    entries_without_search: usize,
}

impl SlotAssigner {
    pub fn new(processor: Processor) -> Self {
        Self {
            processor,
            codes: Vec::new(),
            slots: Vec::new(),
            firsts: Vec::new(),
            sizes: Vec::new(),
            table: Vec::new(),
            trial: (0, 0),
            entries_without_search: 0,
        }
    }

    pub fn firsts(&self) -> &[u32] {
        &self.firsts
    }

    #[inline]
    pub fn placement<'a>(&'a self, groups: &'a [u32]) -> Placement<'a> {
        Placement {
            slots: &self.slots,
            groups,
            sizes: &self.sizes,
        }
    }

    #[inline]
    pub fn assign<'a>(&mut self, keys: impl Iterator<Item = &'a Vector>, count: usize) {
        self.slots.clear();
        self.firsts.clear();
        self.sizes.clear();
        if self.entries_without_search > 0 {
            self.entries_without_search = self.entries_without_search.saturating_sub(count);
            return self.separate(count);
        }
        let bits = TABLE_BITS.get();
        self.table.resize(1 << bits, 0);
        match self.combine(keys, count) {
            None => self.separate(count),
            Some(1) => {
                self.firsts.push(0);
                self.sizes.push(count as u32);
            }
            Some(span) if span <= 1 << bits => self.search(|code| code as usize),
            Some(_) => self
                .search(|code| (code.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize),
        }
    }

    /// Puts each entry in a slot of its own.
    pub fn separate(&mut self, count: usize) {
        self.slots.clear();
        self.firsts.clear();
        self.sizes.clear();
        self.slots.extend(0..count as u32);
        self.firsts.extend(0..count as u32);
        self.sizes.resize(count, 1);
    }

    /// Sets the codes, and returns a number above them all. Gives nothing if they would not fit.
    #[inline]
    fn combine<'a>(&mut self, keys: impl Iterator<Item = &'a Vector>, count: usize) -> Option<u64> {
        let mut span: u64 = 1;
        for key in keys {
            if !key.display_scales.is_empty() {
                return None;
            }
            let limits = match key.form {
                Form::Floats => Limits::of(&key.values),
                _ => key.limits,
            };
            let null_digit = limits.width().checked_add(1)?;
            let digits = null_digit.checked_add((!key.nulls.is_empty()).into())?;
            if digits == 1 {
                continue;
            }
            let weight = span;
            span = span.checked_mul(digits)?;
            if weight == 1 {
                self.codes.clear();
                self.codes.resize(count, 0);
            }
            let codes = self.codes.iter_mut().zip(&key.values);
            let digit = |value: i64| value.wrapping_sub(limits.least) as u64;
            self.processor.run(
                #[inline(always)]
                || {
                    if key.nulls.is_empty() {
                        return codes.for_each(|(code, &value)| *code += digit(value) * weight);
                    }
                    for ((code, &value), &is_null) in codes.zip(&key.nulls) {
                        *code += if is_null { null_digit } else { digit(value) } * weight;
                    }
                },
            );
        }
        Some(span)
    }

    #[inline(always)]
    fn search(&mut self, address: impl Fn(u64) -> usize) {
        let (codes, count) = (&self.codes[..], self.codes.len());
        self.slots.resize(count, 0);
        self.firsts.resize(count, 0);
        self.sizes.resize(count, 0);
        let (table, firsts) = (&mut self.table[..], &mut self.firsts[..]);
        let (sizes, mut used) = (&mut self.sizes[..], 0);
        for (entry, (slot, &code)) in self.slots.iter_mut().zip(codes).enumerate() {
            let guess = &mut table[address(code)];
            if *guess >= used || codes[firsts[*guess as usize] as usize] != code {
                firsts[used as usize] = entry as u32;
                *guess = used;
                used += 1;
            }
            *slot = *guess;
            sizes[*slot as usize] += 1;
        }
        self.firsts.truncate(used as usize);
        self.sizes.truncate(used as usize);
        self.trial = (self.trial.0 + count, self.trial.1 + used as usize);
        if self.trial.0 >= TRIAL_ENTRIES.get() {
            let (entries, slots) = std::mem::take(&mut self.trial);
            if 2 * slots > entries {
                self.entries_without_search = entries * TRIALS_WITHOUT_SEARCH.get();
            }
        }
    }
}
