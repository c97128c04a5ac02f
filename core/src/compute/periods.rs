//! Periods of time, such as local days, over each of which an expression has one value.

use serde::{Deserialize, Serialize};

use super::host::Host;
use super::memo::MemoKey;
use crate::batch::Vector;
use crate::limits::Limit;

/// A batch whose times meet more offsets of their zone than this is evaluated time by time.
const MOST_OFFSETS: Limit<usize> = Limit::new(16, 2);
/// Times further from zero are special to the host, or could overflow here.
const ORDINARY: u64 = 1 << 60;

/// Periods of one length, of which one starts at `origin` in local time. A change of the zone's
/// offset also ends a period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Periods {
    pub length: i64,
    pub origin: i64,
    /// Whether the host has a time zone for the call. If not, local time is the field's own.
    pub is_zoned: bool,
}

/// The part of a batch's times that has one offset.
struct OffsetSpan {
    /// The first time after it.
    end: i64,
    offset: i64,
    /// Its first period: when that starts, its number, and its slot in the batch.
    start: i64,
    period: i64,
    slot: usize,
}

/// Gives each period that a batch's times may lie in a small number, its slot.
#[derive(Default)]
pub(super) struct Calendar {
    spans: Vec<OffsetSpan>,
}

impl Calendar {
    /// Replaces `slots` by that of each time, and returns how many there may be. Gives nothing if
    /// that would be more than `most`.
    pub fn assign(
        &mut self,
        periods: Periods,
        times: &Vector,
        most: usize,
        (host, function): (&mut dyn Host, usize),
        slots: &mut Vec<u32>,
    ) -> Option<usize> {
        let (limits, length) = (times.limits, periods.length);
        if limits.magnitude() > ORDINARY {
            return None;
        }
        let (mut time, mut count) = (limits.least, 0);
        self.spans.clear();
        while time <= limits.greatest {
            let (offset, end) = match periods.is_zoned {
                true => host
                    .zone_offset(function, time)
                    .map(|at| (at.offset, at.until))?,
                false => (0, i64::MAX),
            };
            let phase = periods.origin.rem_euclid(length) - offset;
            let [period, last] =
                [time, limits.greatest.min(end - 1)].map(|at| (at - phase).div_euclid(length));
            self.spans.push(OffsetSpan {
                end,
                offset,
                start: period * length + phase,
                period,
                slot: count,
            });
            count += (last - period) as usize + 1;
            if count > most || self.spans.len() > MOST_OFFSETS.get() {
                return None;
            }
            time = end;
        }

        // A multiplication by this is a division that may come out one too small.
        let (length, inverse) = (length as u64, u128::from(u64::MAX / length as u64));
        let slot = |span: &OffsetSpan, time: i64| {
            let elapsed = (time - span.start) as u64;
            let quotient = ((u128::from(elapsed) * inverse) >> 64) as u64;
            let quotient = quotient + u64::from(elapsed - quotient * length >= length);
            span.slot as u32 + quotient as u32
        };
        slots.clear();
        match &self.spans[..] {
            _ if count == 1 => slots.resize(times.len(), 0),
            [only] => slots.extend(times.values.iter().map(|&time| slot(only, time))),
            all => slots.extend(times.values.iter().map(|&time| {
                let passed = all.iter().filter(|span| span.end <= time).count();
                slot(&all[passed], time)
            })),
        }
        Some(count)
    }

    /// What names a slot's period in every batch.
    pub fn key(&self, slot: usize) -> MemoKey {
        let span = &self.spans[self.spans.partition_point(|each| each.slot <= slot) - 1];
        MemoKey::Period {
            number: span.period + (slot - span.slot) as i64,
            offset: span.offset,
        }
    }
}
