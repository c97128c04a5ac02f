//! The results of a call whose keys are small numbers: periods of time, or the strings of a joined
//! column's shared dictionary. An entry's result is then found by indexing, with no hashing.
//!
//! Each key has a *place* in a list of results, in four bytes. Equal strings have one place, so the
//! days of a month share their label, and are grouped as one.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::host::Outcome;
use super::periods::Stretch;
use super::{Attempt, require};
use crate::batch::Vector;

pub(super) const UNKNOWN: u32 = 0;
const NULL: u32 = 1;
/// Zero and one have these two places, so that a condition's results take no memory.
const ZERO: u32 = 2;
/// Stands for a value that takes more than a copy. A result that really is this takes longer too.
const NOT_READY: i64 = i64::MIN;
/// The memory that a string takes, beside its bytes.
const STRING_SIZE: usize = 72;
/// The places of so many consecutive periods are kept together.
const BLOCK: i64 = 64;
const BLOCK_SIZE: usize = 4 * BLOCK as usize + 64;

#[derive(Default)]
pub(super) struct ResultTable {
    /// For each place: the number, or a string's number in the present batch's results.
    values: Vec<i64>,
    /// For each place, if the results are strings.
    strings: Vec<Rc<[u8]>>,
    of_strings: FxHashMap<Rc<[u8]>, u32>,
    /// The places of the strings that the present batch's results have.
    copied: Vec<u32>,
    /// The places of periods, by their stretch and their number there.
    blocks: FxHashMap<(Stretch, i64), Box<[u32; BLOCK as usize]>>,
    used: usize,
    budget: usize,
}

impl ResultTable {
    pub fn new(budget: usize) -> Self {
        Self {
            budget: budget.min(u32::MAX as usize),
            ..Self::default()
        }
    }

    /// Every place that was given out means nothing after this.
    pub fn clear(&mut self) {
        *self = Self::new(self.budget);
    }

    pub fn is_full(&self) -> bool {
        self.used > self.budget
    }

    /// Gives nothing if there is no room for another result.
    fn place_for(&mut self, outcome: &Outcome) -> Option<u32> {
        let place = self.values.len() as u32;
        match outcome {
            Outcome::Null => return Some(NULL),
            Outcome::Number(value @ (0 | 1)) => return Some(ZERO + *value as u32),
            Outcome::Bytes(bytes) if self.of_strings.contains_key(bytes) => {
                return Some(self.of_strings[bytes]);
            }
            _ if self.is_full() => return None,
            Outcome::Number(value) => {
                self.used += size_of::<i64>();
                self.values.push(*value);
            }
            Outcome::Bytes(bytes) => {
                self.used += STRING_SIZE + bytes.len();
                self.values.push(NOT_READY);
                self.strings.resize(self.values.len(), Rc::clone(bytes));
                self.of_strings.insert(Rc::clone(bytes), place);
            }
        }
        Some(place)
    }

    /// The value for an entry whose place has none ready. It makes the entry NULL if need be.
    #[cold]
    fn prepare(
        &mut self,
        place: &mut u32,
        row: usize,
        call: &mut dyn FnMut(usize) -> Outcome,
        out: &mut Vector,
    ) -> i64 {
        if *place == UNKNOWN {
            let outcome = call(row);
            *place = match (self.place_for(&outcome), outcome) {
                (Some(place), _) => place,
                (None, Outcome::Bytes(bytes)) => return out.dictionary.push(&bytes) as i64,
                (None, Outcome::Number(value)) => return value,
                (None, Outcome::Null) => NULL,
            };
        }
        let value = &mut self.values[*place as usize];
        if *place == NULL {
            out.nulls[row] = true;
            return 0;
        }
        if let Some(string) = self
            .strings
            .get(*place as usize)
            .filter(|_| *value == NOT_READY)
        {
            *value = out.dictionary.push(string) as i64;
            self.copied.push(*place);
        }
        *value
    }

    /// Sets the values of some entries, which are not NULL in `out` yet. Each comes with the index of
    /// its key in `places`. Declines once the results are strings of more than `most_bytes` in all.
    #[inline]
    pub fn fill(
        &mut self,
        entries: impl Iterator<Item = (usize, usize)>,
        places: &mut [u32],
        call: &mut dyn FnMut(usize) -> Outcome,
        most_bytes: usize,
        out: &mut Vector,
    ) -> Attempt {
        if self.values.is_empty() {
            self.values.extend([NOT_READY, NOT_READY, 0, 1]);
        }
        for place in self.copied.drain(..) {
            self.values[place as usize] = NOT_READY;
        }
        for (row, key) in entries {
            let mut value = self.values[places[key] as usize];
            if value == NOT_READY {
                value = self.prepare(&mut places[key], row, call, out);
                require(out.dictionary.footprint() <= most_bytes)?;
            }
            out.values[row] = value;
        }
        Ok(())
    }

    /// Calls `visit` for each block that some consecutive periods lie in: with its number, where they
    /// start in it, and their part of `places`.
    fn each_block(
        first: i64,
        mut places: &mut [u32],
        mut visit: impl FnMut(i64, usize, &mut [u32]),
    ) {
        let (mut block, mut start) = (first.div_euclid(BLOCK), first.rem_euclid(BLOCK) as usize);
        while !places.is_empty() {
            let (part, rest) = places.split_at_mut(places.len().min(BLOCK as usize - start));
            visit(block, start, part);
            (block, start, places) = (block + 1, 0, rest);
        }
    }

    /// Copies out the places of consecutive periods of a stretch, where they are known.
    pub fn load(&self, stretch: Stretch, first: i64, places: &mut [u32]) {
        Self::each_block(first, places, |block, start, part| {
            if let Some(known) = self.blocks.get(&(stretch, block)) {
                part.copy_from_slice(&known[start..start + part.len()]);
            }
        });
    }

    /// Keeps those of them that are known, as far as there is room.
    pub fn save(&mut self, stretch: Stretch, first: i64, places: &mut [u32]) {
        Self::each_block(first, places, |block, start, part| {
            let key = (stretch, block);
            let is_wanted = part.iter().any(|&place| place != UNKNOWN) && !self.is_full();
            if is_wanted && !self.blocks.contains_key(&key) {
                self.used += BLOCK_SIZE;
                self.blocks.insert(key, Box::new([UNKNOWN; BLOCK as usize]));
            }
            if let Some(known) = self.blocks.get_mut(&key) {
                known[start..start + part.len()].copy_from_slice(part);
            }
        });
    }
}
