//! The remembered results of one call, and the choice of when remembering is not worth its cost.
//!
//! A miss costs several times a cheap call. So the memo counts its hits over a trial of some
//! lookups, and after a bad trial it rests: the host is asked directly for a while. Each bad trial
//! in a row doubles the rest, so a column whose values never repeat pays for very few lookups.

use rustc_hash::FxHashMap;

use super::host::Outcome;
use crate::batch::{Form, Vector};
use crate::limits::Limit;

/// The memory that a remembered result takes, beside its bytes.
const RESULT_SIZE: usize = 96;
/// The lookups of one trial.
const TRIAL: Limit<usize> = Limit::new(1024, 8);
/// The first rest is this many trials long.
const FIRST_REST: usize = 16;
/// A memo that is still filling is not expected to be quick with more results than this, since
/// they would not fit the processor's cache.
const MOST_EXPECTED: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum MemoKey {
    Null,
    Number { value: i64, form: Form },
}

#[derive(Default)]
pub(super) struct Memo {
    of_numbers: FxHashMap<MemoKey, Outcome>,
    of_bytes: FxHashMap<Box<[u8]>, Outcome>,
    used: usize,
    budget: usize,
    /// Of the present trial.
    hits: usize,
    misses: usize,
    /// Whether the results have outgrown the budget since the last rest.
    has_overflowed: bool,
    bad_trials: u32,
    /// The calls that are still to be made before the next trial.
    rest: usize,
}

impl Memo {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            ..Self::default()
        }
    }

    /// Forgets the results, but not how seldom they were of use.
    pub fn clear(&mut self) {
        self.of_numbers.clear();
        self.of_bytes.clear();
        self.used = 0;
    }

    pub fn is_resting(&self) -> bool {
        self.rest > 0
    }

    /// Whether the next so many results should be looked up, and not simply computed.
    #[inline]
    pub fn is_worth_asking(&mut self, calls: usize) -> bool {
        if self.hits + self.misses >= TRIAL.get() {
            self.end_trial();
        }
        let is_resting = self.rest > 0;
        self.rest = self.rest.saturating_sub(calls);
        !is_resting
    }

    fn end_trial(&mut self) {
        let (hits, misses) = (self.hits, self.misses);
        (self.hits, self.misses) = (0, 0);
        // While the memo fills, its hit rate rises in proportion to the results that it holds.
        let mut growth = 1.0;
        if !self.has_overflowed {
            let held = self.of_numbers.len() + self.of_bytes.len();
            let room = (self.budget / (self.used / held.max(1)).max(1)).min(MOST_EXPECTED);
            let held_on_average = held.saturating_sub(misses / 2).max(1);
            growth = (room as f64 / held_on_average as f64).max(1.0);
        }
        if 2.0 * hits as f64 * growth >= (hits + misses) as f64 {
            self.bad_trials = 0;
            return;
        }
        self.rest = (FIRST_REST * (hits + misses)) << self.bad_trials.min(10);
        self.bad_trials += 1;
        self.has_overflowed = false;
        self.clear();
    }

    fn make_room(&mut self, key_size: usize, outcome: &Outcome) {
        if self.used > self.budget {
            self.has_overflowed = true;
            self.clear();
        }
        self.misses += 1;
        self.used += RESULT_SIZE + key_size;
        if let Outcome::Bytes(bytes) = outcome {
            self.used += bytes.len();
        }
    }

    /// The result for a key, from `call` if it is not remembered.
    #[inline]
    fn of_key(&mut self, key: MemoKey, call: impl FnOnce() -> Outcome) -> Outcome {
        if let Some(known) = self.of_numbers.get(&key) {
            self.hits += 1;
            return known.clone();
        }
        let outcome = call();
        self.make_room(0, &outcome);
        self.of_numbers.insert(key, outcome.clone());
        outcome
    }

    /// The same for an entry's value.
    #[inline]
    pub fn of_entry(
        &mut self,
        input: &Vector,
        row: usize,
        call: impl FnOnce() -> Outcome,
    ) -> Outcome {
        let (value, form) = (input.values[row], input.form);
        if input.is_null(row) {
            return self.of_key(MemoKey::Null, call);
        }
        if form != Form::Bytes {
            return self.of_key(MemoKey::Number { value, form }, call);
        }
        let bytes = input.dictionary.get(value as usize);
        if let Some(known) = self.of_bytes.get(bytes) {
            self.hits += 1;
            return known.clone();
        }
        let outcome = call();
        self.make_room(bytes.len(), &outcome);
        self.of_bytes.insert(bytes.into(), outcome.clone());
        outcome
    }
}
