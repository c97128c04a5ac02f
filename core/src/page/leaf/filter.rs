//! Applying a constraint to a lane: its bounds become packed integers once, and the kernel does
//! the rest.

use std::ops::Bound;

use super::bits;
use super::lane::{Lane, Nulls};
use super::mask::Mask;
use crate::error::Result;
use crate::processor::Processor;
use crate::query::{ByteInterval, Constraint, Values};
use crate::schema::Collator;

/// Up to this many intervals take a pass of the kernel each; more take a lookup for each entry.
const FEW: usize = 6;

/// Inclusive intervals of packed integers.
#[derive(Default)]
struct Few {
    intervals: [(u64, u64); FEW],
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
        let bitmap = match self.nulls {
            Nulls::None => return self.restrict_values(&constraint.values, collator, mask),
            Nulls::Some(bitmap) => bitmap,
            Nulls::All => {
                if !constraint.null {
                    mask.clear();
                }
                return Ok(());
            }
        };
        let drop_nulls = |mask: &mut Mask| {
            for (number, word) in mask.words_mut().iter_mut().enumerate() {
                *word &= !bits::load(bitmap, number * 8);
            }
        };
        if !constraint.null {
            drop_nulls(mask);
            return self.restrict_values(&constraint.values, collator, mask);
        }
        let mut nulls = mask.clone();
        drop_nulls(mask);
        nulls.merge(mask, |all, values| all & !values);
        self.restrict_values(&constraint.values, collator, mask)?;
        mask.merge(&nulls, |values, nulls| values | nulls);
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
        let intervals = &intervals[intervals.partition_point(|&(_, high)| high < least)..];
        let intervals = &intervals[..intervals.partition_point(|&(low, _)| low <= greatest)];
        if intervals.len() > FEW {
            return self.packed.keep_where(mask.words_mut(), |packed| {
                let code = least.wrapping_add(packed.wrapping_mul(self.stride));
                crate::query::holds_code(intervals, code)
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
        if intervals.len() > FEW {
            intervals = &intervals[intervals.partition_point(|each| last(each).is_none())..];
            intervals = &intervals[..intervals.partition_point(|each| first(each).is_some())];
        }
        if intervals.len() > FEW {
            let mut many: Vec<_> = intervals.iter().filter_map(ends).collect();
            many.retain(|(low, high)| low <= high);
            let passes = |packed| crate::query::holds_code(&many, packed);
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
        if intervals.len() > FEW {
            let passes = (0..=self.greatest).map(|rank| {
                Ok(crate::query::holds_bytes(
                    intervals,
                    self.entry(rank)?,
                    collator,
                ))
            });
            let passes = passes.collect::<Result<Vec<bool>>>()?;
            let passes = |rank| passes.get(rank as usize).is_some_and(|&passes| passes);
            self.packed.keep_where(mask.words_mut(), passes);
            return Ok(());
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
