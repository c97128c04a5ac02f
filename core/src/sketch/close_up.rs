//! Measuring some leaves of an index that does not exist, from a long scan and in little memory.
//!
//! A small sample cannot show that the rows of one visit, say, lie together and share a dictionary's
//! value. So a scan keeps all the rows in a few short ranges of keys, and those are measured.

use super::{Packing, Sketch, in_key_order};
use crate::key::{Key, Span};
use crate::record::{Record, Rows};

const RANGES: usize = 32;
/// Each range should catch the entries of this many leaves.
const LEAVES_PER_RANGE: f64 = 5.0;

pub struct CloseUp<'a> {
    sketch: &'a Sketch,
    /// They rise, and do not overlap.
    ranges: Vec<Span>,
    kept: Rows,
    density: f64,
    most_rows: usize,
}

impl<'a> CloseUp<'a> {
    /// `sample` is the sketch's. The scan will read the `density` share of `table_rows`.
    pub fn new(
        sketch: &'a Sketch,
        sample: &Rows,
        table_rows: f64,
        density: f64,
        memory: usize,
    ) -> Self {
        let sorted = in_key_order(&sketch.mapping, sample);
        let range_rows = LEAVES_PER_RANGE * sketch.packing.entries;
        let row_size = sample.footprint() / sample.len() + size_of::<(Key, Record, Record)>();
        // Half of the memory is left for ranges that catch more than they should.
        let count = ((memory / 2 / row_size) as f64 / range_rows) as usize;
        let count = count.clamp(1, RANGES).min(sorted.len());
        let length = (range_rows / (table_rows * density) * sorted.len() as f64).ceil() as usize;
        let range = |number: usize| {
            let [start, end] = [number, number + 1].map(|edge| edge * sorted.len() / count);
            let start = start + (end - start).saturating_sub(length) / 2;
            let next = sorted.get(end.min(start + length));
            Span {
                low: sorted[start].0,
                high: next.map_or(Key::MAX, |(key, _)| key.previous()),
            }
        };
        Self {
            sketch,
            ranges: (0..count).map(range).collect(),
            kept: Rows::new(sample.schema()),
            density,
            most_rows: memory / row_size,
        }
    }

    fn range_of(&self, key: Key) -> Option<usize> {
        let number = self.ranges.partition_point(|range| range.high < key);
        self.ranges.get(number)?.holds(key).then_some(number)
    }

    /// Takes the next row of the scan.
    pub fn add(&mut self, record: Record) {
        if self.kept.len() < self.most_rows
            && self.range_of(self.sketch.mapping.key(record)).is_some()
        {
            self.kept.push(record);
        }
    }

    /// Gives nothing if the ranges caught too few rows to fill a leaf.
    pub fn finish(self) -> Option<Packing> {
        let sorted = in_key_order(&self.sketch.mapping, &self.kept);
        let runs = sorted.chunk_by(|left, right| self.range_of(left.0) == self.range_of(right.0));
        let runs: Vec<Vec<_>> = runs
            .map(|run| run.iter().map(|&(_, record)| record).collect())
            .collect();
        let fills_leaf = |run: &Vec<_>| run.len() as f64 >= self.sketch.packing.entries;
        (runs.iter().any(fills_leaf))
            .then(|| Packing::measure(&runs, self.density, self.sketch.room))
    }
}
