//! Asking the host for what no kernel computes, as seldom as possible.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Operand;
use super::periods::{Calendar, Periods};
use crate::batch::{Batch, Form, Limits, Vector};
use crate::schema::Collator;

/// A value that the host has computed. A float comes as its 64 bits.
#[derive(Clone)]
pub enum Outcome {
    Null,
    Number(i64),
    Bytes(Rc<[u8]>),
}

/// What is added to a time to give local time, and the first later time at which that changes.
#[derive(Clone, Copy)]
pub struct ZoneOffset {
    pub offset: i64,
    pub until: i64,
}

pub trait Host {
    /// Evaluates one of its expressions for an entry.
    fn call(&mut self, function: usize, batch: &Batch, row: usize) -> Outcome;

    /// The offset of an expression's time zone at some time, if that can be known.
    fn zone_offset(&mut self, function: usize, time: i64) -> Option<ZoneOffset>;

    /// How its numbers are stored as bytes.
    fn decimals(&self) -> &dyn Collator;
}

/// What the result of a call depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Inputs {
    Nothing,
    Field(usize),
    /// Only on which period a field's time lies in.
    Period(usize, Periods),
    Row,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub function: usize,
    /// Integers, floats or bytes.
    pub result: Form,
    pub inputs: Inputs,
    /// The host is asked only about the entries for which this is true. The others get any value.
    pub when: Option<Operand>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum CacheKey {
    Null,
    Number { value: i64, form: Form },
    Period { number: i64, offset: i64 },
}

/// The memory that a remembered result takes, beside its bytes.
const ENTRY_SIZE: usize = 96;

/// The results of one call so far.
#[derive(Default)]
struct Results {
    of_numbers: FxHashMap<CacheKey, Outcome>,
    of_bytes: FxHashMap<Box<[u8]>, Outcome>,
    used: usize,
    budget: usize,
}

impl Results {
    fn clear(&mut self) {
        self.of_numbers.clear();
        self.of_bytes.clear();
        self.used = 0;
    }

    fn make_room(&mut self, key_size: usize, outcome: &Outcome) {
        if self.used > self.budget {
            self.clear();
        }
        self.used += ENTRY_SIZE + key_size;
        if let Outcome::Bytes(bytes) = outcome {
            self.used += bytes.len();
        }
    }

    #[inline]
    fn of_key(&mut self, key: CacheKey, call: impl FnOnce() -> Outcome) -> Outcome {
        if let Some(known) = self.of_numbers.get(&key) {
            return known.clone();
        }
        let outcome = call();
        self.make_room(0, &outcome);
        self.of_numbers.insert(key, outcome.clone());
        outcome
    }

    #[inline]
    fn of_entry(&mut self, input: &Vector, row: usize, call: impl FnOnce() -> Outcome) -> Outcome {
        let (value, form) = (input.values[row], input.form);
        if input.is_null(row) {
            return self.of_key(CacheKey::Null, call);
        }
        if form != Form::Bytes {
            return self.of_key(CacheKey::Number { value, form }, call);
        }
        let bytes = input.dictionary.get(value as usize);
        if let Some(known) = self.of_bytes.get(bytes) {
            return known.clone();
        }
        let outcome = call();
        self.make_room(bytes.len(), &outcome);
        self.of_bytes.insert(bytes.into(), outcome.clone());
        outcome
    }
}

/// What one call keeps from batch to batch.
#[derive(Default)]
pub(super) struct CallCache {
    /// Whether the step's vector is full of one value, which no batch changes.
    pub is_constant: bool,
    results: Results,
    calendar: Calendar,
    /// Entries of the batch with the same slot have the same result.
    slots: Vec<u32>,
    /// For each slot, an entry that has it and is to be filled.
    samples: Vec<u32>,
}

const NO_ENTRY: u32 = u32::MAX;

/// Stores an outcome in a vector that is already of its full length.
#[inline]
fn store(out: &mut Vector, row: usize, outcome: Outcome) {
    match outcome {
        Outcome::Null => {}
        Outcome::Number(value) => (out.values[row], out.nulls[row]) = (value, false),
        Outcome::Bytes(bytes) => {
            (out.values[row], out.nulls[row]) = (out.dictionary.push(&bytes) as i64, false);
        }
    }
}

/// Gives the NULLs a value that does not widen the limits, and sets those.
fn finish(out: &mut Vector) {
    if !out.nulls.contains(&true) {
        out.nulls.clear();
    } else if let Some(present) = out.nulls.iter().position(|&is_null| !is_null) {
        let filler = out.values[present];
        for (value, &is_null) in out.values.iter_mut().zip(&out.nulls) {
            *value = if is_null { filler } else { *value };
        }
    } else if out.form == Form::Bytes {
        out.dictionary.push(&[]);
    }
    out.limits = Limits::of(&out.values);
}

impl CallCache {
    pub fn new(budget: usize) -> Self {
        let mut cache = Self::default();
        cache.results.budget = budget;
        cache
    }

    pub fn clear(&mut self) {
        self.is_constant = false;
        self.results.clear();
    }

    /// Fits the step's vector to a batch of `count` entries, if it holds a constant.
    #[inline]
    pub fn repeat_constant(&self, count: usize, out: &mut Vector) -> bool {
        if self.is_constant {
            out.values.resize(count, out.values[0]);
            if !out.nulls.is_empty() {
                out.nulls.resize(count, true);
            }
        }
        self.is_constant
    }

    /// Sets `out` to the call's results for a batch, which is not empty.
    pub fn fill(
        &mut self,
        call: &Call,
        active: Option<&Vector>,
        batch: &Batch,
        host: &mut dyn Host,
        out: &mut Vector,
    ) {
        let count = if call.inputs == Inputs::Nothing {
            1
        } else {
            batch.len()
        };
        out.reset(call.result);
        out.values.resize(count, 0);
        out.nulls.resize(count, true);
        let mut rows = (0..batch.len()).filter(|&row| active.is_none_or(|when| when.is_true(row)));
        match call.inputs {
            Inputs::Nothing => {
                if let Some(row) = rows.next() {
                    store(out, 0, host.call(call.function, batch, row));
                    self.is_constant = true;
                }
            }
            Inputs::Row => {
                rows.for_each(|row| store(out, row, host.call(call.function, batch, row)))
            }
            Inputs::Field(field) | Inputs::Period(field, _) => {
                let chosen = active.map(|_| rows);
                self.fill_by_value(call, batch.column(field), chosen, batch, host, out);
            }
        }
        finish(out);
        out.values.resize(batch.len(), out.values[0]);
        if !out.nulls.is_empty() {
            out.nulls.resize(batch.len(), true);
        }
    }

    /// Sets the slots of the entries, if few will do. Returns whether they are those of periods.
    fn assign_slots(&mut self, call: &Call, input: &Vector, host: &mut dyn Host) -> Option<bool> {
        let most = 8 * input.len() + 1024;
        let of_periods = match call.inputs {
            Inputs::Period(_, periods) => {
                (self.calendar).assign(periods, input, most, (host, call.function), &mut self.slots)
            }
            _ => None,
        };
        let count = match of_periods {
            Some(count) => count,
            None if input.limits.width() < most as u64 => {
                let slot = |value: &i64| (value - input.limits.least) as u32;
                self.slots.clear();
                self.slots.extend(input.values.iter().map(slot));
                input.limits.width() as usize + 1
            }
            None => return None,
        };
        for (slot, &is_null) in self.slots.iter_mut().zip(&input.nulls) {
            *slot = if is_null { count as u32 } else { *slot };
        }
        self.samples.clear();
        self.samples.resize(count + 1, NO_ENTRY);
        Some(of_periods.is_some())
    }

    /// `chosen` gives the entries to fill, unless that is all of them.
    #[inline]
    fn fill_by_value(
        &mut self,
        call: &Call,
        input: &Vector,
        chosen: Option<impl Iterator<Item = usize>>,
        batch: &Batch,
        host: &mut dyn Host,
        out: &mut Vector,
    ) {
        let Some(are_periods) = self.assign_slots(call, input, host) else {
            let fill = |row| {
                let ask = || host.call(call.function, batch, row);
                store(out, row, self.results.of_entry(input, row, ask));
            };
            return match chosen {
                Some(rows) => rows.for_each(fill),
                None => (0..batch.len()).for_each(fill),
            };
        };
        // Each slot's result is found for one of its entries, and copied to the others.
        let (slots, samples) = (&self.slots[..], &mut self.samples[..]);
        let sample = |row: usize| samples[slots[row] as usize] = row as u32;
        match chosen {
            Some(rows) => rows.for_each(sample),
            None => (0..slots.len()).for_each(sample),
        }
        let mut has_nulls = false;
        for (slot, &row) in samples.iter().enumerate() {
            if row == NO_ENTRY {
                continue;
            }
            let row = row as usize;
            let ask = || host.call(call.function, batch, row);
            let outcome = match are_periods && !input.is_null(row) {
                true => self.results.of_key(self.calendar.key(slot), ask),
                false => self.results.of_entry(input, row, ask),
            };
            has_nulls |= matches!(outcome, Outcome::Null);
            store(out, row, outcome);
        }
        if !has_nulls && call.when.is_none() {
            out.nulls.clear();
        }
        let (values, nulls) = (&mut out.values[..], &mut out.nulls[..]);
        for (row, &slot) in slots.iter().enumerate() {
            let sample = samples[slot as usize] as usize;
            if let Some(&value) = values.get(sample) {
                values[row] = value;
            }
            if let Some(&is_null) = nulls.get(sample) {
                nulls[row] = is_null;
            }
        }
    }
}
