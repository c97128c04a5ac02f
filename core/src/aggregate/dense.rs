//! An array that finds a group by its words with no hashing, while those lie in short ranges.
//!
//! It only remembers what the hash table has answered, so it can be thrown away at any time.

use crate::batch::Limits;
use crate::limits::Limit;
use crate::processor::Processor;

/// In a cell whose group is not known.
pub(super) const NO_GROUP: u32 = u32::MAX;
/// A larger array would miss the processor's caches as often as the hash table does.
const MOST_BITS: Limit<u32> = Limit::new(18, 5);
/// The array may have so many cells for each group, and for a few groups more.
const CELLS_PER_GROUP: usize = 16;
const SPARE_GROUPS: usize = 16;
/// The array is laid out anew only after a lookup for every so many cells, which pays for that.
const CELLS_PER_LOOKUP: usize = 8;

/// The words that one column of the keys has had, and those that the array has room for.
#[derive(Clone, Copy)]
struct Axis {
    seen: Limits,
    least: i64,
    bits: u32,
}

impl Axis {
    #[inline]
    fn has_room(self) -> bool {
        self.least <= self.seen.least && self.seen.greatest.abs_diff(self.least) >> self.bits == 0
    }

    #[inline]
    fn bits_needed(self) -> u32 {
        u64::BITS - self.seen.width().leading_zeros()
    }
}

#[derive(Default)]
pub(super) struct DenseGroups {
    axes: Vec<Axis>,
    /// Empty while the array is out of use.
    cells: Vec<u32>,
    /// For each key of the last batch, its cell.
    places: Vec<u32>,
    lookups_since_layout: usize,
    is_too_wide: bool,
}

impl DenseGroups {
    /// `columns` has `count` words of one column, then those of the next. Returns all cells, and
    /// the place of each key's cell, if the array is in use.
    #[inline]
    pub fn locate(
        &mut self,
        processor: Processor,
        columns: &[i64],
        count: usize,
        groups: usize,
    ) -> Option<(&mut [u32], &[u32])> {
        if self.is_too_wide {
            return None;
        }
        self.lookups_since_layout += count;
        processor.run(
            #[inline(always)]
            || self.observe(columns, count),
        );
        if self.cells.is_empty() || !self.axes.iter().all(|axis| axis.has_room()) {
            self.lay_out(groups)?;
        }
        self.places.clear();
        self.places.resize(count, 0);
        let used = self.axes.iter().zip(columns.chunks_exact(count));
        for (axis, words) in used.filter(|(axis, _)| axis.bits > 0) {
            for (place, &word) in self.places.iter_mut().zip(words) {
                *place = *place << axis.bits | (word - axis.least) as u32;
            }
        }
        Some((&mut self.cells, &self.places))
    }

    #[inline(always)]
    fn observe(&mut self, columns: &[i64], count: usize) {
        for (number, words) in columns.chunks_exact(count).enumerate() {
            let seen = Limits::of(words);
            match self.axes.get_mut(number) {
                Some(axis) => axis.seen = axis.seen.union(seen),
                None => self.axes.push(Axis {
                    seen,
                    least: seen.least,
                    bits: 0,
                }),
            }
        }
    }

    fn lay_out(&mut self, groups: usize) -> Option<()> {
        self.cells.clear();
        let bits: u32 = self.axes.iter().map(|axis| axis.bits_needed()).sum();
        self.is_too_wide = bits > MOST_BITS.get();
        let most_cells = (CELLS_PER_GROUP * (groups + SPARE_GROUPS))
            .min(CELLS_PER_LOOKUP * self.lookups_since_layout);
        if self.is_too_wide || 1 << bits > most_cells {
            return None;
        }
        for axis in &mut self.axes {
            axis.bits = axis.bits_needed();
            // The spare cells go on the side where the words have been spreading.
            axis.least = match axis.seen.least < axis.least {
                true => axis.seen.greatest.saturating_sub((1 << axis.bits) - 1),
                false => axis.seen.least,
            };
        }
        self.cells.resize(1 << bits, NO_GROUP);
        self.lookups_since_layout = 0;
        Some(())
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        size_of_val(&self.cells[..])
    }

    pub fn clear(&mut self) {
        self.axes.clear();
        self.cells.clear();
        (self.lookups_since_layout, self.is_too_wide) = (0, false);
    }
}
