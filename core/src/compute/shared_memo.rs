//! The results of a call on a joined column, remembered by the numbers of its shared dictionary.
//!
//! This takes four bytes for each string, which is less than the dictionary's own entry for it.

use super::host::Outcome;
use super::{Attempt, require};
use crate::batch::Vector;

const UNKNOWN: u32 = 0;
/// The places of the results that every call has, so that a condition's results take no memory.
const NULL: u32 = 1;
const ZERO: u32 = 2;

struct Known {
    outcome: Outcome,
    /// If it is a string: the batch whose results it was last added to, and its number there.
    batch: u64,
    number: i64,
}

#[derive(Default)]
pub(super) struct SharedMemo {
    identity: Option<u64>,
    /// The place of the result for each string, and then of that for NULL.
    places: Vec<u32>,
    results: Vec<Known>,
    batch: u64,
    used: usize,
    budget: usize,
}

impl SharedMemo {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.identity = None;
    }

    fn start(&mut self, input: &Vector) {
        self.identity = input.dictionary.identity();
        self.places = vec![UNKNOWN; input.dictionary.len() + 1];
        self.results.clear();
        self.used = 0;
        for outcome in [
            Outcome::Null,
            Outcome::Null,
            Outcome::Number(0),
            Outcome::Number(1),
        ] {
            self.push(outcome);
        }
    }

    fn push(&mut self, outcome: Outcome) -> u32 {
        self.results.push(Known {
            outcome,
            batch: 0,
            number: 0,
        });
        self.results.len() as u32 - 1
    }

    /// Gives nothing if there is no room for another result.
    fn place_for(&mut self, outcome: &Outcome) -> Option<u32> {
        let size = match outcome {
            Outcome::Null => return Some(NULL),
            Outcome::Number(value @ (0 | 1)) => return Some(ZERO + *value as u32),
            Outcome::Number(_) => size_of::<Known>(),
            Outcome::Bytes(bytes) => 2 * size_of::<Known>() + bytes.len(),
        };
        self.used = self.used.saturating_add(size);
        (self.used <= self.budget.min(u32::MAX as usize)).then(|| self.push(outcome.clone()))
    }

    /// Stores the results for some entries, as [`Outcome::store`] does. Declines once they are
    /// strings of more than `most_bytes` in all.
    pub fn fill(
        &mut self,
        input: &Vector,
        rows: &[u32],
        mut call: impl FnMut(usize) -> Outcome,
        most_bytes: usize,
        out: &mut Vector,
    ) -> Attempt {
        if self.identity != input.dictionary.identity() {
            self.start(input);
        }
        self.batch += 1;
        for row in rows.iter().map(|&row| row as usize) {
            let number = match input.is_null(row) {
                true => self.places.len() - 1,
                false => input.values[row] as usize,
            };
            if self.places[number] == UNKNOWN {
                let outcome = call(row);
                let Some(place) = self.place_for(&outcome) else {
                    outcome.store(out, row);
                    require(out.dictionary.footprint() <= most_bytes)?;
                    continue;
                };
                self.places[number] = place;
            }
            let known = &mut self.results[self.places[number] as usize];
            match &known.outcome {
                Outcome::Bytes(bytes) => {
                    if known.batch != self.batch {
                        (known.batch, known.number) =
                            (self.batch, out.dictionary.push(bytes) as i64);
                        require(out.dictionary.footprint() <= most_bytes)?;
                    }
                    Outcome::Number(known.number).store(out, row);
                }
                other => other.store(out, row),
            }
        }
        Ok(())
    }
}
