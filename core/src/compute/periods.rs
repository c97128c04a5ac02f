//! Periods of time, such as local days, over each of which an expression has one value.
//!
//! Local days are all of one length until the zone changes its offset. So the host describes time as
//! a sequence of stretches, each with evenly spaced periods, and an entry's period is one division.

use super::arithmetic::{copy_nulls, fitting};
use super::{Attempt, Declined};
use crate::batch::{Form, Limits, Vector};
use crate::limits::Limit;
use crate::processor::Processor;

/// A batch whose times meet more stretches than this is evaluated time by time.
const MOST_STRETCHES: Limit<usize> = Limit::new(256, 3);
/// With more than this, each entry searches for its stretch. With fewer, each stretch is a pass.
const MOST_PASSES: Limit<usize> = Limit::new(8, 2);
/// The host's answers that are kept from batch to batch.
const MOST_KNOWN: Limit<usize> = Limit::new(1024, 4);
/// Times further from zero are special to the host, or could overflow here.
const ORDINARY: u64 = 1 << 60;

/// From some time up to `until`, periods are `length` long, and one of them starts at `origin`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stretch {
    pub until: i64,
    pub length: i64,
    pub origin: i64,
}

/// The part of a batch's times that lies in one stretch.
#[derive(Clone, Copy)]
struct Span {
    first_time: i64,
    stretch: Stretch,
    /// When its first period starts, and that period's slot in the batch.
    start: i64,
    slot: usize,
}

/// Gives each period that a batch's times may lie in a small number, its slot.
#[derive(Default)]
pub(super) struct Calendar {
    spans: Vec<Span>,
    /// Each with the earliest time for which it was given, in the order of their ends.
    known: Vec<(i64, Stretch)>,
}

/// `elapsed / length`, for numbers below `2^49`, in instructions that work on whole vectors. The
/// half that is added keeps the quotient further from an integer than all rounding errors together.
#[inline(always)]
fn periods_passed(elapsed: i64, inverse_length: f64) -> u32 {
    const TWO_TO_52: f64 = (1_u64 << 52) as f64;
    let elapsed = f64::from_bits(elapsed as u64 | TWO_TO_52.to_bits()) - (TWO_TO_52 - 0.5);
    (elapsed * inverse_length - 0.5 + 1.5 * TWO_TO_52).to_bits() as u32
}

impl Calendar {
    pub fn clear(&mut self) {
        self.known.clear();
    }

    fn stretch_at(
        &mut self,
        time: i64,
        ask: impl FnOnce(i64) -> Option<Stretch>,
    ) -> Option<Stretch> {
        let place = self.known.partition_point(|(_, each)| each.until <= time);
        if let Some(&(first_time, stretch)) = self.known.get(place)
            && first_time <= time
        {
            return Some(stretch);
        }
        let stretch = ask(time).filter(|stretch| stretch.until > time)?;
        if self.known.len() >= MOST_KNOWN.get() {
            self.known.clear();
        }
        match (self.known).binary_search_by_key(&stretch.until, |(_, each)| each.until) {
            Ok(place) => self.known[place] = (time, stretch),
            Err(place) => self.known.insert(place, (time, stretch)),
        }
        Some(stretch)
    }

    /// Sets the spans that cover some times, and returns their number of periods.
    fn cover(
        &mut self,
        limits: Limits,
        mut ask: impl FnMut(i64) -> Option<Stretch>,
    ) -> Option<usize> {
        if limits.magnitude() > ORDINARY {
            return None;
        }
        let (mut time, mut count) = (limits.least, 0);
        self.spans.clear();
        while time <= limits.greatest {
            if self.spans.len() >= MOST_STRETCHES.get() {
                return None;
            }
            let stretch = self.stretch_at(time, &mut ask)?;
            let start = time - (time - stretch.origin).rem_euclid(stretch.length);
            self.spans.push(Span {
                first_time: time,
                stretch,
                start,
                slot: count,
            });
            let last = limits.greatest.min(stretch.until - 1);
            count += ((last - start) / stretch.length) as usize + 1;
            time = stretch.until;
        }
        Some(count)
    }

    /// Sets each result to `of` its time, with what `prepare` makes of that time's span.
    #[inline(always)]
    fn map<P: Copy, T: Copy>(
        &self,
        processor: Processor,
        (times, results): (&[i64], &mut [T]),
        prepare: impl Fn(&Span) -> P,
        of: impl Fn(P, i64) -> T,
    ) {
        if self.spans.len() > MOST_PASSES.get() {
            for (result, &time) in results.iter_mut().zip(times) {
                let place = self.spans.partition_point(|span| span.first_time <= time);
                *result = of(prepare(&self.spans[place - 1]), time);
            }
            return;
        }
        for span in &self.spans {
            let (first_time, prepared) = (span.first_time, prepare(span));
            let (pairs, of) = (results.iter_mut().zip(times), &of);
            processor.run(
                #[inline(always)]
                move || {
                    for (result, &time) in pairs {
                        let (new, old) = (of(prepared, time), *result);
                        *result = if time >= first_time { new } else { old };
                    }
                },
            );
        }
    }

    /// Replaces `slots` by that of each time, and returns how many there may be.
    pub fn assign(
        &mut self,
        processor: Processor,
        times: &Vector,
        ask: impl FnMut(i64) -> Option<Stretch>,
        slots: &mut Vec<u32>,
    ) -> Option<usize> {
        let count = (self.cover(times.limits, ask)).filter(|&count| count < u32::MAX as usize)?;
        slots.clear();
        slots.resize(times.len(), 0);
        if count == 1 {
            return Some(1);
        }
        let is_short =
            |span: &Span| (times.limits.greatest - span.start).max(span.stretch.length) < 1 << 49;
        let lists = (&times.values[..], &mut slots[..]);
        if self.spans.iter().all(is_short) {
            self.map(
                processor,
                lists,
                |span| {
                    (
                        span.slot as u32,
                        span.start,
                        1.0 / span.stretch.length as f64,
                    )
                },
                |(slot, start, inverse), time| {
                    slot.wrapping_add(periods_passed(time - start, inverse))
                },
            );
        } else {
            self.map(
                processor,
                lists,
                |span| (span.slot as i64, span.start, span.stretch.length),
                |(slot, start, length), time| (slot + (time - start) / length) as u32,
            );
        }
        Some(count)
    }

    /// Lends `visit` each run of elements that belong to consecutive periods of one stretch, with
    /// the number that the first has in every batch. There is an element for each of `slots`, or for
    /// every slot in order.
    pub fn each_run<T>(
        &self,
        slots: Option<&[i64]>,
        mut elements: &mut [T],
        mut visit: impl FnMut(Stretch, i64, &mut [T]),
    ) {
        let first = |span: &Span| (span.start - span.stretch.origin) / span.stretch.length;
        let Some(slots) = slots else {
            for span in self.spans.iter().rev() {
                let (earlier, own) = elements.split_at_mut(span.slot);
                visit(span.stretch, first(span), own);
                elements = earlier;
            }
            return;
        };
        for (&slot, element) in slots.iter().zip(elements.chunks_mut(1)) {
            let span = &self.spans[self.spans.partition_point(|each| each.slot as i64 <= slot) - 1];
            visit(span.stretch, first(span) + slot - span.slot as i64, element);
        }
    }

    /// Sets `out` to each time plus its offset. `ask` gives that, and when it next changes.
    pub fn shift(
        &mut self,
        processor: Processor,
        times: &Vector,
        mut ask: impl FnMut(i64) -> Option<(i64, i64)>,
        out: &mut Vector,
    ) -> Attempt {
        // An offset is kept as the origin of periods that are too long to matter.
        let as_stretch = |(offset, until): (i64, i64)| Stretch {
            until,
            length: ORDINARY as i64,
            origin: offset,
        };
        let is_ordinary = |stretch: &Stretch| stretch.origin.unsigned_abs() <= ORDINARY;
        let ask = |time| ask(time).map(as_stretch).filter(is_ordinary);
        self.cover(times.limits, ask).ok_or(Declined)?;
        let shifted = |span: &Span| {
            let last = times.limits.greatest.min(span.stretch.until - 1);
            fitting(
                &[span.first_time, last].map(|time| (time + span.stretch.origin).into()),
                64,
            )
        };
        let mut limits = shifted(&self.spans[0])?;
        for span in &self.spans[1..] {
            limits = limits.union(shifted(span)?);
        }
        copy_nulls(Form::Integers, times, out);
        out.limits = limits;
        self.map(
            processor,
            (&times.values, &mut out.values),
            |span| span.stretch.origin,
            |offset, time| time + offset,
        );
        Ok(())
    }
}
