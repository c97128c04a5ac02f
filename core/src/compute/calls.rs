//! Asking the host for what no kernel computes, as seldom as possible.

use serde::{Deserialize, Serialize};

use super::arithmetic::settle_nulls;
use super::host::Host;
use super::memo::Memo;
use super::numbered::NumberedCall;
use super::slots::Slots;
use super::{Attempt, Operand, Periods, Sharing, require};
use crate::batch::{Batch, Form, Limits, Vector, flagged_rows};
use crate::limits::Limit;
use crate::processor::Processor;

/// Each period or value within a batch's limits gets a slot, if that makes at most this many for each
/// entry, and a few more.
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

/// A call to be made for a batch, which is not empty.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub processor: Processor,
    pub call: &'a HostCall,
    pub batch: &'a Batch,
    /// The vector of the call's `when`.
    pub active: Option<&'a Vector>,
    /// If set, what the result depends on, in place of the call's own inputs.
    pub key: Option<(&'a Vector, Sharing)>,
    /// The call declines once its results are strings of more than this in all.
    pub most_bytes: usize,
}

/// What one call keeps from batch to batch.
#[derive(Default)]
pub(super) struct CallCache {
    /// Whether the step's vector is full of one value, which no batch changes.
    pub is_constant: bool,
    pub numbered: NumberedCall,
    memo: Memo,
    /// The entries whose results must be found.
    rows: Vec<u32>,
    flags: Vec<bool>,
    /// Entries of the batch with the same slot have the same result.
    slots: Slots,
    /// For each slot, the one entry whose result is found, and that result. The others copy it.
    samples: Vec<u32>,
    results: Vec<i64>,
}

const NO_ENTRY: u32 = u32::MAX;

fn finish(processor: Processor, out: &mut Vector) {
    if out.form == Form::Bytes && out.dictionary.is_empty() {
        out.dictionary.push(&[]);
    }
    settle_nulls(processor, out);
}

impl CallCache {
    pub fn new(budget: usize) -> Self {
        Self {
            memo: Memo::new(budget),
            numbered: NumberedCall::new(budget),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.is_constant = false;
        self.memo.clear();
        self.numbered.clear();
    }

    /// Fits the step's vector to a batch of `count` entries, if it holds a constant.
    #[inline]
    pub fn repeat_constant(&self, count: usize, out: &mut Vector) -> bool {
        if self.is_constant {
            repeat_first(count, out);
        }
        self.is_constant
    }

    /// Sets `out` to the call's results.
    pub fn fill(&mut self, request: Request, host: &mut dyn Host, out: &mut Vector) -> Attempt {
        let Request { call, batch, .. } = request;
        if let Some(when) = request.active {
            when.truths(&mut self.flags);
            flagged_rows(&self.flags, &mut self.rows);
        }
        let key = request.key.or(match call.inputs {
            Inputs::Field(field) => Some((batch.column(field), Sharing::Value)),
            Inputs::Period(field, _) => Some((batch.column(field), Sharing::Period)),
            Inputs::Nothing | Inputs::Row => None,
        });
        out.reset(call.result);
        out.values.resize(batch.len(), 0);
        out.nulls.resize(batch.len(), true);
        let rows = request.active.map(|_| &self.rows[..]);
        let most = SLOTS_PER_ENTRY.get() * batch.len() + SPARE_SLOTS.get();
        match key {
            _ if rows.is_some_and(<[_]>::is_empty) => {}
            Some((key, _)) if key.form == Form::Bytes && key.dictionary.identity().is_some() => {
                self.numbered.by_string(request, rows, key, host, out)?;
            }
            Some((key, sharing)) => {
                let periods = (sharing == Sharing::Period)
                    .then(|| self.numbered.number_periods(request, key, host));
                let Some(count) = periods.flatten() else {
                    return self.fill_by_value(request, key, most, host, out);
                };
                let times = (key, (count <= most).then_some(count));
                self.numbered.by_period(request, rows, times, host, out)?;
            }
            None if call.inputs == Inputs::Nothing => {
                let row = request.active.map_or(0, |_| self.rows[0] as usize);
                host.call(call.function, batch, row).store(out, 0);
                self.is_constant = true;
                out.values.truncate(1);
                out.nulls.truncate(1);
                finish(request.processor, out);
                repeat_first(batch.len(), out);
                return Ok(());
            }
            None => {
                self.list_rows(request);
                self.ask_host(request, host, out)?;
            }
        }
        finish(request.processor, out);
        Ok(())
    }

    /// Without a `when` all entries are wanted, and they are listed only if that is of use.
    fn list_rows(&mut self, request: Request) {
        if request.active.is_none() {
            self.rows.clear();
            self.rows.extend(0..request.batch.len() as u32);
        }
    }

    fn ask_host(&self, request: Request, host: &mut dyn Host, out: &mut Vector) -> Attempt {
        let (function, most_bytes) = (request.call.function, request.most_bytes);
        host.call_each(function, request.batch, &self.rows, most_bytes, out);
        require(out.dictionary.footprint() <= most_bytes)
    }

    /// Values get slots by their distance from the least if there would be at most `most`.
    fn fill_by_value(
        &mut self,
        request: Request,
        key: &Vector,
        most: usize,
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt {
        let count = (self.slots.by_distance(request.processor, key, most)).or_else(|| {
            (!self.memo.is_resting())
                .then(|| self.slots.by_search(key.values.iter().copied()).len())
        });
        match count {
            Some(count) => self.choose_samples(request, key, count),
            None => self.list_rows(request),
        }
        if self.memo.is_worth_asking(self.rows.len()) {
            for row in self.rows.iter().map(|&row| row as usize) {
                let ask = || host.call(request.call.function, request.batch, row);
                self.memo.of_entry(key, row, ask).store(out, row);
                require(out.dictionary.footprint() <= request.most_bytes)?;
            }
        } else {
            self.ask_host(request, host, out)?;
        }
        match count {
            Some(_) => self.copy_samples(request.processor, out),
            None => finish(request.processor, out),
        }
        Ok(())
    }

    /// Sets the samples of `count` slots and of one more for NULL, and keeps only those in `rows`.
    fn choose_samples(&mut self, request: Request, key: &Vector, count: usize) {
        let slots = &mut self.slots.of_rows[..];
        for (slot, &is_null) in slots.iter_mut().zip(&key.nulls) {
            *slot = if is_null { count as u32 } else { *slot };
        }
        self.samples.clear();
        self.samples.resize(count + 1, NO_ENTRY);
        let samples = &mut self.samples[..];
        match request.active {
            Some(_) => {
                (self.rows.iter()).for_each(|&row| samples[slots[row as usize] as usize] = row)
            }
            None if count == 1 && key.nulls.is_empty() => samples[0] = 0,
            None => (0..)
                .zip(&*slots)
                .for_each(|(row, &slot)| samples[slot as usize] = row),
        }
        // Whichever list is shorter is searched for the samples.
        if samples.len() < slots.len() {
            self.rows.clear();
            (self.rows).extend(samples.iter().filter(|&&row| row != NO_ENTRY));
        } else {
            self.list_rows(request);
            let (slots, samples) = (&self.slots.of_rows, &self.samples);
            (self.rows).retain(|&row| samples[slots[row as usize] as usize] == row);
        }
    }

    /// Gives each entry the result of its slot's sample. A slot with no sample has only entries
    /// that are not wanted, which may get any value.
    fn copy_samples(&mut self, processor: Processor, out: &mut Vector) {
        let rows = || self.rows.iter().map(|&row| row as usize);
        let Some(present) = rows().find(|&row| !out.nulls[row]) else {
            return finish(processor, out);
        };
        let (slots, filler) = (&self.slots.of_rows[..], out.values[present]);
        let (mut limits, mut has_nulls) = (Limits::at(filler), false);
        self.results.clear();
        self.results.resize(self.samples.len(), filler);
        for row in rows() {
            has_nulls |= out.nulls[row];
            if !out.nulls[row] {
                self.results[slots[row] as usize] = out.values[row];
                limits = limits.union(Limits::at(out.values[row]));
            }
        }
        out.limits = limits;
        if limits.width() == 0 {
            out.values.fill(filler);
        } else {
            let results = &self.results[..];
            (out.values.iter_mut().zip(slots))
                .for_each(|(value, &slot)| *value = results[slot as usize]);
        }
        if !has_nulls {
            return out.nulls.clear();
        }
        for (row, &slot) in slots.iter().enumerate() {
            let sample = self.samples[slot as usize] as usize;
            out.nulls[row] = out.nulls.get(sample).is_none_or(|&is_null| is_null);
        }
    }
}

/// Makes a vector `count` copies of its first entry, which all its entries equal.
#[inline]
fn repeat_first(count: usize, out: &mut Vector) {
    out.values.resize(count, out.values[0]);
    if !out.nulls.is_empty() {
        out.nulls.resize(count, true);
    }
}
