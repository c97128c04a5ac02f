//! Asking the host for what no kernel computes, as seldom as possible.

use serde::{Deserialize, Serialize};

use super::host::Host;
use super::memo::Memo;
use super::periods::{Calendar, Periods};
use super::{Attempt, Operand, require};
use crate::batch::{Batch, Form, Limits, Vector, flagged_rows};
use crate::limits::Limit;

/// A batch's entries get slots if that takes at most this many for each, and a few more.
const SLOTS_PER_ENTRY: Limit<usize> = Limit::new(8, 1);
const SPARE_SLOTS: Limit<usize> = Limit::new(1024, 4);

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
pub struct HostCall {
    pub function: usize,
    /// Integers, floats or bytes.
    pub result: Form,
    pub inputs: Inputs,
    /// The host is asked only about the entries for which this is true. The others get any value.
    pub when: Option<Operand>,
}

/// What one call keeps from batch to batch.
#[derive(Default)]
pub(super) struct CallCache {
    /// Whether the step's vector is full of one value, which no batch changes.
    pub is_constant: bool,
    memo: Memo,
    calendar: Calendar,
    /// The entries whose results must be found.
    rows: Vec<u32>,
    flags: Vec<bool>,
    /// Entries of the batch with the same slot have the same result.
    slots: Vec<u32>,
    /// For each slot, the one entry whose result is found. The others copy it.
    samples: Vec<u32>,
}

const NO_ENTRY: u32 = u32::MAX;

/// What the entries of one slot have in common.
#[derive(Clone, Copy, PartialEq)]
enum Sharing {
    Value,
    Period,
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
        Self {
            memo: Memo::new(budget),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.is_constant = false;
        self.memo.clear();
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

    /// Sets `out` to the call's results for a batch, which is not empty. Declines once the results
    /// are strings of more than `most_bytes` in all.
    pub fn fill(
        &mut self,
        call: &HostCall,
        active: Option<&Vector>,
        batch: &Batch,
        host: &mut dyn Host,
        most_bytes: usize,
        out: &mut Vector,
    ) -> Attempt {
        match active {
            Some(when) => {
                when.truths(&mut self.flags);
                flagged_rows(&self.flags, &mut self.rows);
            }
            None => {
                self.rows.clear();
                self.rows.extend(0..batch.len() as u32);
            }
        }
        let count = match call.inputs {
            Inputs::Nothing => 1,
            _ => batch.len(),
        };
        out.reset(call.result);
        out.values.resize(count, 0);
        out.nulls.resize(count, true);
        match call.inputs {
            Inputs::Nothing => {
                if let Some(&row) = self.rows.first() {
                    host.call(call.function, batch, row as usize).store(out, 0);
                    self.is_constant = true;
                }
            }
            Inputs::Row => self.ask_host(call, batch, host, most_bytes, out)?,
            Inputs::Field(field) | Inputs::Period(field, _) => {
                self.fill_by_value(call, batch.column(field), batch, host, most_bytes, out)?;
            }
        }
        finish(out);
        out.values.resize(batch.len(), out.values[0]);
        if !out.nulls.is_empty() {
            out.nulls.resize(batch.len(), true);
        }
        Ok(())
    }

    fn ask_host(
        &self,
        call: &HostCall,
        batch: &Batch,
        host: &mut dyn Host,
        most_bytes: usize,
        out: &mut Vector,
    ) -> Attempt {
        host.call_each(call.function, batch, &self.rows, most_bytes, out);
        require(out.dictionary.footprint() <= most_bytes)
    }

    fn fill_by_value(
        &mut self,
        call: &HostCall,
        input: &Vector,
        batch: &Batch,
        host: &mut dyn Host,
        most_bytes: usize,
        out: &mut Vector,
    ) -> Attempt {
        let (sharing, wanted) = (self.assign_slots(call, input, host), self.rows.len());
        if sharing.is_some() {
            self.keep_one_row_of_each_slot();
        }
        if self.memo.is_worth_asking(self.rows.len()) {
            for row in self.rows.iter().map(|&row| row as usize) {
                let ask = || host.call(call.function, batch, row);
                let outcome = match sharing == Some(Sharing::Period) && !input.is_null(row) {
                    true => (self.memo).of_key(self.calendar.key(self.slots[row] as usize), ask),
                    false => self.memo.of_entry(input, row, ask),
                };
                outcome.store(out, row);
                require(out.dictionary.footprint() <= most_bytes)?;
            }
        } else {
            self.ask_host(call, batch, host, most_bytes, out)?;
        }
        if self.rows.len() < wanted {
            self.copy_samples(call, out);
        }
        Ok(())
    }

    /// Sets the slots of the entries, if few slots will do.
    fn assign_slots(
        &mut self,
        call: &HostCall,
        input: &Vector,
        host: &mut dyn Host,
    ) -> Option<Sharing> {
        let most = SLOTS_PER_ENTRY.get() * input.len() + SPARE_SLOTS.get();
        let of_periods = match call.inputs {
            Inputs::Period(_, periods) => {
                (self.calendar).assign(periods, input, most, (host, call.function), &mut self.slots)
            }
            _ => None,
        };
        let (count, sharing) = match of_periods {
            Some(count) => (count, Sharing::Period),
            None if input.limits.width() < most as u64 => {
                let slot = |value: &i64| (value - input.limits.least) as u32;
                self.slots.clear();
                self.slots.extend(input.values.iter().map(slot));
                (input.limits.width() as usize + 1, Sharing::Value)
            }
            None => return None,
        };
        for (slot, &is_null) in self.slots.iter_mut().zip(&input.nulls) {
            *slot = if is_null { count as u32 } else { *slot };
        }
        self.samples.clear();
        self.samples.resize(count + 1, NO_ENTRY);
        Some(sharing)
    }

    fn keep_one_row_of_each_slot(&mut self) {
        let (slots, samples) = (&self.slots[..], &mut self.samples[..]);
        for &row in &self.rows {
            samples[slots[row as usize] as usize] = row;
        }
        // Whichever list is shorter is searched for the samples.
        if samples.len() < self.rows.len() {
            self.rows.clear();
            (self.rows).extend(samples.iter().filter(|&&row| row != NO_ENTRY));
        } else {
            (self.rows).retain(|&row| samples[slots[row as usize] as usize] == row);
        }
    }

    /// Gives each entry the result of its slot's sample.
    fn copy_samples(&self, call: &HostCall, out: &mut Vector) {
        if call.when.is_none() && self.rows.iter().all(|&row| !out.nulls[row as usize]) {
            out.nulls.clear();
        }
        let (values, nulls) = (&mut out.values[..], &mut out.nulls[..]);
        for (row, &slot) in self.slots.iter().enumerate() {
            let sample = self.samples[slot as usize] as usize;
            if let Some(&value) = values.get(sample) {
                values[row] = value;
            }
            if let Some(&is_null) = nulls.get(sample) {
                nulls[row] = is_null;
            }
        }
    }
}
