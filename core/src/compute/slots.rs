//! Numbering the values that occur in one vector, so that work is done once for each.

use crate::batch::{Form, Limits, Vector};
use crate::limits::Limit;
use crate::processor::Processor;

/// Recent values are remembered in a table with this many bits of address.
const TABLE_BITS: Limit<u32> = Limit::new(10, 1);

/// Entries with the same slot have the same integer in the vector. One integer may have several slots.
#[derive(Default)]
pub(super) struct Slots {
    pub of_rows: Vec<u32>,
    /// The integer of each slot that was found by search.
    values: Vec<i64>,
    /// Guesses at the slots of integers. They are checked, so the table is never cleared.
    guesses: Vec<u32>,
}

impl Slots {
    /// Numbers the values by their distance from the least, if that gives at most `most` slots.
    /// Returns how many it gives.
    pub fn by_distance(
        &mut self,
        processor: Processor,
        input: &Vector,
        most: usize,
    ) -> Option<usize> {
        let limits = match input.form {
            Form::Floats => Limits::of(&input.values),
            _ => input.limits,
        };
        if limits.width() >= most as u64 {
            return None;
        }
        self.of_rows.resize(input.len(), 0);
        let pairs = self.of_rows.iter_mut().zip(&input.values);
        processor.run(
            #[inline(always)]
            move || {
                for (slot, &value) in pairs {
                    *slot = (value - limits.least) as u32;
                }
            },
        );
        Some(limits.width() as usize + 1)
    }

    pub fn values(&self) -> &[i64] {
        &self.values
    }

    /// Numbers some values in the order in which they occur, and returns the integer of each slot.
    pub fn by_search(&mut self, values: impl ExactSizeIterator<Item = i64>) -> &[i64] {
        let bits = TABLE_BITS.get();
        self.guesses.resize(1 << bits, 0);
        self.of_rows.resize(values.len(), 0);
        self.values.clear();
        for (slot, value) in self.of_rows.iter_mut().zip(values) {
            let address = (value as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits);
            let guess = &mut self.guesses[address as usize];
            if self.values.get(*guess as usize) != Some(&value) {
                *guess = self.values.len() as u32;
                self.values.push(value);
            }
            *slot = *guess;
        }
        &self.values
    }
}
