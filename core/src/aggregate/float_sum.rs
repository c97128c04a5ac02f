//! Sums of floats, and how widely the floats are spread.

use super::accumulator::{Accumulator, Counted};
use super::{Numbers, Summing};

/// No sum of floats below this, nor of their squares, can overflow.
const ORDINARY: f64 = 1e130;
/// A long sum is kept in this many parts, which the processor adds side by side.
const PARTS: usize = 8;

/// Finite floats gave an infinite result.
#[derive(Debug, PartialEq, Eq)]
pub struct FloatOverflow;

#[derive(Clone, Copy, Debug)]
pub struct FloatSum {
    pub sum: f64,
    /// The sum of the squared distances from the mean. It is NaN if a value is not finite, and is
    /// complete only for [`Summing::FloatWithSpread`].
    pub spread: f64,
    /// The number of values.
    count: f64,
}

impl FloatSum {
    /// Adding to minus zero changes no float, not even minus zero.
    const EMPTY: Self = Self {
        sum: -0.0,
        spread: 0.0,
        count: 0.0,
    };

    /// The formula of Chan, Golub and LeVeque.
    #[inline]
    fn merge(&mut self, other: Self, with_spread: bool) {
        if with_spread {
            self.spread += other.spread;
        }
        if with_spread && self.count > 0.0 {
            let gap = self.sum / self.count - other.sum / other.count;
            self.spread += gap * (gap * (self.count * other.count / (self.count + other.count)));
        }
        self.sum += other.sum;
        self.count += other.count;
    }
}

pub(super) struct FloatSums {
    pub sums: Vec<FloatSum>,
    summing: Summing,
    /// For each slot of a batch.
    slot_sums: Vec<f64>,
    slot_spreads: Vec<f64>,
}

#[inline(always)]
fn float(bits: i64) -> f64 {
    f64::from_bits(bits as u64)
}

#[inline(always)]
fn sum_in_parts(values: &[i64], term: impl Fn(f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<PARTS>();
    let mut parts = [-0.0; PARTS];
    for chunk in chunks {
        for (part, &bits) in parts.iter_mut().zip(chunk) {
            *part += term(float(bits));
        }
    }
    let rest = rest.iter().map(|&bits| term(float(bits)));
    parts.into_iter().chain(rest).sum()
}

/// Replaces `totals` by the sum of a term of each value and its slot.
#[inline(always)]
fn sum_by_slot(entries: Counted, totals: &mut Vec<f64>, term: impl Fn(f64, usize) -> f64) {
    totals.clear();
    totals.resize(entries.placement.groups.len(), -0.0);
    if entries.placement.slots.is_empty() {
        totals[0] = entries.processor.run(
            #[inline(always)]
            || sum_in_parts(entries.values, |value| term(value, 0)),
        );
    }
    for (&slot, &bits) in entries.placement.slots.iter().zip(entries.values) {
        totals[slot as usize] += term(float(bits), slot as usize);
    }
}

impl Accumulator for FloatSums {
    fn resize(&mut self, groups: usize) {
        self.sums.resize(groups, FloatSum::EMPTY);
    }

    fn footprint(&self) -> usize {
        size_of_val(&self.sums[..])
    }

    #[inline]
    fn add(&mut self, entries: Counted, _: &dyn Numbers) -> Result<(), FloatOverflow> {
        let are_ordinary = entries.processor.run(
            #[inline(always)]
            || {
                (entries.values.iter())
                    .fold(true, |all, &bits| all & (float(bits).abs() < ORDINARY))
            },
        );
        if !are_ordinary {
            return self.add_one_by_one(entries);
        }
        let (sizes, with_spread) = (
            entries.placement.sizes,
            self.summing == Summing::FloatWithSpread,
        );
        sum_by_slot(entries, &mut self.slot_sums, |value, _| value);
        if with_spread {
            sum_by_slot(entries, &mut self.slot_spreads, |value, slot| {
                (value - self.slot_sums[slot] / f64::from(sizes[slot])).powi(2)
            });
        }
        for (slot, group) in entries.placement.filled() {
            let part = FloatSum {
                sum: self.slot_sums[slot],
                spread: self.slot_spreads.get(slot).map_or(0.0, |&spread| spread),
                count: sizes[slot].into(),
            };
            // An earlier value may have been huge.
            if self.sums[group].sum.abs() < ORDINARY {
                self.sums[group].merge(part, with_spread);
            } else {
                self.merge_checked(group, part)?;
            }
        }
        Ok(())
    }

    fn group_size(&self) -> usize {
        size_of::<FloatSum>()
    }
}

impl FloatSums {
    pub fn new(summing: Summing) -> Self {
        Self {
            sums: Vec::new(),
            summing,
            slot_sums: Vec::new(),
            slot_spreads: Vec::new(),
        }
    }

    #[cold]
    fn add_one_by_one(&mut self, entries: Counted) -> Result<(), FloatOverflow> {
        for (entry, &bits) in entries.values.iter().enumerate() {
            let single = FloatSum {
                sum: float(bits),
                spread: 0.0,
                count: 1.0,
            };
            self.merge_checked(entries.placement.group(entry), single)?;
        }
        Ok(())
    }

    #[cold]
    fn merge_checked(&mut self, group: usize, part: FloatSum) -> Result<(), FloatOverflow> {
        let total = &mut self.sums[group];
        let were_finite = total.sum.is_finite() && part.sum.is_finite();
        total.merge(part, self.summing != Summing::Float);
        if !were_finite {
            total.spread = f64::NAN;
        } else if total.sum.is_infinite() || total.spread.is_infinite() {
            return Err(FloatOverflow);
        }
        Ok(())
    }
}
