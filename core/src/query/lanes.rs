//! Applying a condition on one field to a leaf's lane. Intervals become packed integers once, and a
//! vector kernel does the rest. A lane whose bounds decide the condition is not read at all.

use std::ops::Bound;

use super::values::{holds_bytes, holds_code};
use super::{ByteInterval, Constraint, Values};
use crate::batch::flagged_rows;
use crate::error::Result;
use crate::key_set::{CodeSet, KeySet, Members, overlapping};
use crate::limits::Limit;
use crate::page::leaf::bits::{self, Chosen, Line, Packed};
use crate::page::leaf::{Lane, Mask, Nulls};
use crate::processor::Processor;
use crate::schema::Collator;

const MOST_PASSES: usize = 6;
/// Up to this many intervals take a pass of the kernel each; more take a lookup for each entry.
pub(super) const FEW: Limit<usize> = Limit::new(MOST_PASSES, 2);
/// If at least this many of 64 entries are still chosen, all are unpacked and looked up together.
const DENSE: Limit<u32> = Limit::new(32, 4);

/// Inclusive intervals of packed integers.
#[derive(Default)]
struct Few {
    intervals: [(u64, u64); MOST_PASSES],
    count: usize,
}

impl Few {
    #[inline]
    fn push(&mut self, low: u64, high: u64) {
        match self.intervals[..self.count].last_mut() {
            _ if low > high => {}
            Some((_, end)) if low <= end.saturating_add(1) => *end = high.max(*end),
            _ => {
                self.intervals[self.count] = (low, high);
                self.count += 1;
            }
        }
    }
}

impl Lane<'_> {
    /// Clears the bit of each entry that fails the constraint.
    #[inline]
    pub fn restrict(
        &self,
        constraint: &Constraint,
        collator: &dyn Collator,
        mask: &mut Mask,
    ) -> Result<()> {
        if !constraint.null || matches!(self.nulls, Nulls::None) {
            return match self.drop_nulls(mask) {
                true => self.restrict_values(&constraint.values, collator, mask),
                false => Ok(()),
            };
        }
        let mut nulls = mask.clone();
        if self.drop_nulls(mask) {
            nulls.merge(mask, |all, values| all & !values);
            self.restrict_values(&constraint.values, collator, mask)?;
        }
        mask.merge(&nulls, |values, nulls| values | nulls);
        Ok(())
    }

    /// Clears the bits of the NULLs. Returns false if the lane has nothing else.
    #[inline]
    pub(super) fn drop_nulls(&self, mask: &mut Mask) -> bool {
        match self.nulls {
            Nulls::None => {}
            Nulls::Some(bitmap) => {
                for (number, word) in mask.words_mut().iter_mut().enumerate() {
                    *word &= !bits::load(bitmap, number * 8);
                }
            }
            Nulls::All => mask.clear(),
        }
        !matches!(self.nulls, Nulls::All)
    }

    /// Clears the bit of each entry that is not in a set. None of the chosen entries is NULL.
    pub(super) fn restrict_to_set(&self, set: &KeySet, mask: &mut Mask) -> Result<()> {
        match (&set.members, self.scale()) {
            (Members::Codes(codes), _) => self.restrict_to_codes(codes, mask),
            (Members::Bytes(set), Some(scale)) => self.restrict_to_codes(set.at_scale(scale), mask),
            (Members::Bytes(set), None) => self.keep_values(mask, |value| set.holds(value))?,
        }
        Ok(())
    }

    /// The same for intervals in an order that need not be the dictionary's.
    pub(super) fn restrict_in_order(
        &self,
        intervals: &[ByteInterval],
        order: &dyn Collator,
        mask: &mut Mask,
    ) -> Result<()> {
        match self.scale() {
            Some(scale) => self.restrict_decimals(scale, intervals, order, mask),
            None => self.keep_values(mask, |value| holds_bytes(intervals, value, order))?,
        }
        Ok(())
    }

    fn restrict_to_codes(&self, set: &CodeSet, mask: &mut Mask) {
        let (least, greatest) = (self.base, self.greatest_code());
        let bitmap = set.bitmap();
        if bitmap.is_none() || !self.likely_meets_many(set) {
            let intervals = overlapping(set.intervals(), least, greatest);
            // One pass over a bitmap costs about as much as two for intervals.
            let most = if bitmap.is_some() { 2 } else { FEW.get() };
            if intervals.is_empty() || (intervals.len() <= most && set.are_intervals_exact()) {
                return self.restrict_codes(intervals, mask);
            }
        }
        let line = Line {
            base: self.base as i64,
            stride: self.stride,
            greatest: self.greatest,
        };
        let (processor, dense) = (Processor::detect(), DENSE.get());
        if let Some((first, words)) = bitmap {
            let base = least.wrapping_sub(first) as i64;
            let places = Line { base, ..line };
            return (self.packed).keep_members(processor, places, words, mask.words_mut());
        }
        let mut codes = Vec::with_capacity(64);
        for (number, word) in mask.words_mut().iter_mut().enumerate() {
            // Each 64 values start on a byte.
            let bytes = self.packed.bytes.get(number * 8 * self.packed.width..);
            let packed = Packed {
                bytes: bytes.unwrap_or_default(),
                ..self.packed
            };
            if word.count_ones() < dense {
                let is_member = |packed| set.holds(line.at(packed) as u64);
                packed.keep_where(std::slice::from_mut(word), is_member);
            } else {
                codes.clear();
                packed.unpack(processor, Chosen::First(64), line, &mut codes);
                *word &= set.test_each(&codes);
            }
        }
    }

    /// Whether so much of a set lies within the lane's bounds that searching its intervals would
    /// probably be wasted. That search misses the processor's cache at most steps.
    #[inline]
    fn likely_meets_many(&self, set: &CodeSet) -> bool {
        let [(first, _), .., (_, last)] = set.intervals()[..] else {
            return false;
        };
        let shared = (self.greatest_code().min(last)).saturating_sub(self.base.max(first));
        u128::from(shared) * set.runs() as u128 > u128::from(last - first) * MOST_PASSES as u128
    }

    /// Clears the bit of each entry whose value in the dictionary fails a test. A value is tested
    /// only if a chosen entry has it, and then only once.
    #[inline]
    fn keep_values(&self, mask: &mut Mask, passes: impl Fn(&[u8]) -> bool) -> Result<()> {
        let dictionary = self.dictionary()?;
        if 2 * mask.count() > dictionary.len() {
            dictionary.prefetch();
        }
        let mut verdicts = vec![false; dictionary.len()];
        let place = |rank: u64| rank.min(self.greatest) as usize;
        self.packed.keep_where(mask.words_mut(), |rank| {
            verdicts[place(rank)] = true;
            true
        });
        // The values are read in their own order, which the processor's prefetcher can follow.
        let (mut wanted, mut has_any) = (Vec::new(), false);
        flagged_rows(&verdicts, &mut wanted);
        for rank in wanted {
            verdicts[rank as usize] = passes(dictionary.get(rank as usize)?);
            has_any |= verdicts[rank as usize];
        }
        match has_any {
            true => (self.packed).keep_where(mask.words_mut(), |rank| verdicts[place(rank)]),
            false => mask.clear(),
        }
        Ok(())
    }

    #[inline]
    fn restrict_values(
        &self,
        values: &Values,
        collator: &dyn Collator,
        mask: &mut Mask,
    ) -> Result<()> {
        match values {
            Values::All => {}
            Values::None => mask.clear(),
            Values::Codes(intervals) => self.restrict_codes(intervals, mask),
            Values::Bytes(intervals) => match self.scale() {
                Some(scale) => self.restrict_decimals(scale, intervals, collator, mask),
                None => self.restrict_bytes(intervals, collator, mask)?,
            },
        }
        Ok(())
    }

    #[inline]
    fn restrict_codes(&self, intervals: &[(u64, u64)], mask: &mut Mask) {
        let (least, greatest) = (self.base, self.greatest_code());
        let intervals = overlapping(intervals, least, greatest);
        if intervals.len() > FEW.get() {
            return self.packed.keep_where(mask.words_mut(), |packed| {
                let code = least.wrapping_add(packed.wrapping_mul(self.stride));
                holds_code(intervals, code)
            });
        }
        let mut few = Few::default();
        for &(low, high) in intervals {
            let (low, high) = (low.saturating_sub(least), high.min(greatest) - least);
            match self.stride {
                1 => few.push(low, high),
                stride => few.push(low.div_ceil(stride), high / stride),
            }
        }
        self.keep(&few, mask);
    }

    fn restrict_decimals(
        &self,
        scale: u8,
        intervals: &[ByteInterval],
        collator: &dyn Collator,
        mask: &mut Mask,
    ) {
        let above = |value: &[u8], or_equal| self.first_above(scale, value, or_equal, collator);
        // The packed integers at the ends of an interval, unless it lies above or below them all.
        let first = |interval: &ByteInterval| match &interval.low {
            Bound::Included(value) => above(value, true),
            Bound::Excluded(value) => above(value, false),
            Bound::Unbounded => Some(0),
        };
        let last = |interval: &ByteInterval| {
            let past = match &interval.high {
                Bound::Included(value) => above(value, false),
                Bound::Excluded(value) => above(value, true),
                Bound::Unbounded => None,
            };
            past.map_or(Some(self.greatest), |past| past.checked_sub(1))
        };
        let ends = |interval: &ByteInterval| Some((first(interval)?, last(interval)?));

        let mut intervals = intervals;
        if intervals.len() > FEW.get() {
            intervals = &intervals[intervals.partition_point(|each| last(each).is_none())..];
            intervals = &intervals[..intervals.partition_point(|each| first(each).is_some())];
        }
        if intervals.len() > FEW.get() {
            let mut many: Vec<_> = intervals.iter().filter_map(ends).collect();
            many.retain(|(low, high)| low <= high);
            let passes = |packed| holds_code(&many, packed);
            return self.packed.keep_where(mask.words_mut(), passes);
        }
        let mut few = Few::default();
        for (low, high) in intervals.iter().filter_map(ends) {
            few.push(low, high);
        }
        self.keep(&few, mask);
    }

    fn restrict_bytes(
        &self,
        intervals: &[ByteInterval],
        collator: &dyn Collator,
        mask: &mut Mask,
    ) -> Result<()> {
        let (least, greatest) = (self.entry(0)?, self.entry(self.greatest)?);
        let intervals = &intervals[intervals.partition_point(|i| i.ends_before(least, collator))..];
        let intervals =
            &intervals[..intervals.partition_point(|i| !i.starts_after(greatest, collator))];
        if intervals.len() > FEW.get() {
            return self.keep_values(mask, |value| holds_bytes(intervals, value, collator));
        }
        let mut few = Few::default();
        for interval in intervals {
            let first = self.ranks_while(|value| interval.starts_after(value, collator))?;
            let past = self.ranks_while(|value| !interval.ends_before(value, collator))?;
            if let Some(last) = past.checked_sub(1) {
                few.push(first, last);
            }
        }
        self.keep(&few, mask);
        Ok(())
    }

    /// How many leading values of the dictionary pass a test.
    fn ranks_while(&self, passes: impl Fn(&[u8]) -> bool) -> Result<u64> {
        let (mut low, mut high) = (0, self.greatest + 1);
        while low < high {
            let middle = low.midpoint(high);
            if passes(self.entry(middle)?) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    #[inline]
    fn keep(&self, few: &Few, mask: &mut Mask) {
        let processor = Processor::detect();
        match few.intervals[..few.count] {
            [] => mask.clear(),
            [(0, high)] if high == self.greatest => {}
            [(low, high)] => self
                .packed
                .keep_between(processor, low, high, mask.words_mut()),
            ref intervals => {
                let all = mask.clone();
                let mut part = Mask::default();
                mask.clear();
                for &(low, high) in intervals {
                    part.copy_from(&all);
                    self.packed
                        .keep_between(processor, low, high, part.words_mut());
                    mask.merge(&part, |kept, more| kept | more);
                }
            }
        }
    }
}
