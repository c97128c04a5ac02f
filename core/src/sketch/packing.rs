//! How many entries a leaf would hold.
//!
//! Neighbours in a sample lie further apart than neighbours in the index, so they pack worse. How
//! much worse is measured: each lane is sized in the sample and in a quarter of it, and the trend is
//! continued to the whole table. A lane's width falls by the same number of bits each time that the
//! entries double, and its dictionary shrinks by the same factor.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::page::leaf::{LaneShape, MAX_PACKED, Sizer};
use crate::record::Record;

/// So many stretches of entries are measured, where there are that many.
const STRETCHES: usize = 16;
/// The thinner sample has the rows of one heap block in 2 to this power.
const THINNING: u32 = 2;
/// A sample with this share of the rows is taken as it is.
const DENSE: f64 = 0.7;
/// The entries of a leaf and their size depend on each other. These settle both.
const FIRST_GUESS: f64 = 400.0;
const MOST_GUESSES: usize = 4;
const CLOSE_ENOUGH: f64 = 1.25;

#[derive(Clone, Copy)]
pub struct LeafRoom {
    /// The bytes of a page's body.
    pub capacity: usize,
    pub fill_percent: usize,
}

/// The averages of a leaf.
#[derive(Clone, Copy, Debug)]
pub struct Packing {
    pub entries: f64,
    /// The distinct heap blocks that they point to.
    pub heap_blocks: f64,
}

/// The shapes of the lanes in stretches of `length` entries, taken evenly from the runs.
fn shapes(runs: &[Vec<Record>], length: usize) -> Vec<Vec<LaneShape>> {
    let stretches: Vec<_> = runs
        .iter()
        .flat_map(|run| run.chunks_exact(length))
        .collect();
    let count = stretches.len().min(STRETCHES.max(runs.len()));
    let measure = |number: usize| {
        let stretch = stretches[(2 * number + 1) * stretches.len() / (2 * count)];
        let mut sizer = Sizer::new(stretch[0].schema());
        sizer.add_all(stretch.iter().copied());
        sizer.lane_shapes().collect()
    };
    (0..count).map(measure).collect()
}

/// The mean of one quantity of a lane, over the stretches that have it.
fn mean(shapes: &[Vec<LaneShape>], lane: usize, of: fn(&LaneShape) -> Option<f64>) -> Option<f64> {
    let values: Vec<_> = shapes.iter().filter_map(|each| of(&each[lane])).collect();
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

/// Entries in key order at two densities, of which the second may have none.
struct Densities<'a, 'b> {
    runs: &'a [Vec<Record<'b>>],
    thin_runs: Vec<Vec<Record<'b>>>,
    density: f64,
}

impl Densities<'_, '_> {
    /// For leaves of about `entries`: the bytes of an entry, and the heap blocks that a leaf spans.
    fn entry_size(&self, entries: f64) -> (f64, f64) {
        let longest = |runs: &[Vec<Record>]| runs.iter().map(Vec::len).max().filter(|&n| n > 0);
        let available = longest(&self.thin_runs).or(longest(self.runs));
        let length = (entries as usize).clamp(1, available.expect("the sample has a row"));
        let (dense, thin) = (shapes(self.runs, length), shapes(&self.thin_runs, length));
        let steps = (length as f64 / self.density / entries).log2() / f64::from(THINNING);
        let trend = |lane, of: fn(&LaneShape) -> Option<f64>| match mean(&thin, lane, of) {
            Some(thin) => (thin - mean(&dense, lane, of).unwrap_or(thin)).max(0.0) * steps,
            None => 0.0,
        };
        let (mut bits, mut block_span) = (0.0, 1.0);
        for lane in 0..dense[0].len() {
            let narrowing = trend(lane, |shape| shape.code_bits);
            let shrinking = trend(lane, |shape| shape.rank_bits);
            for shape in dense.iter().map(|each| each[lane]) {
                let as_codes = shape
                    .code_bits
                    .map(|each| (each - narrowing).max(0.0).ceil());
                let as_ranks = shape.rank_bits.map(|each| {
                    let left = (each - shrinking).max(0.0);
                    let dictionary = shape.dictionary_size as f64 * (left - each).exp2();
                    left.ceil() + 8.0 * dictionary / entries.min(length as f64)
                });
                let width = as_codes.into_iter().chain(as_ranks).reduce(f64::min);
                bits += width.unwrap_or(0.0) + f64::from(shape.has_bitmap);
            }
            if lane == 0 {
                let width = mean(&dense, lane, |shape| shape.code_bits).unwrap_or(0.0);
                block_span = (width - narrowing).max(0.0).exp2();
            }
        }
        (bits / 8.0 / dense.len() as f64, block_span)
    }
}

impl Packing {
    /// Each run is in key order, and has the `density` share of the table's rows in its range of
    /// keys. At least one has a row.
    pub(super) fn measure(runs: &[Vec<Record>], density: f64, room: LeafRoom) -> Self {
        let is_kept = |record: &Record| {
            FxBuildHasher
                .hash_one(record.tid().block())
                .trailing_zeros()
                >= THINNING
        };
        let thin = |run: &Vec<_>| run.iter().copied().filter(is_kept).collect();
        let densities = Densities {
            runs,
            thin_runs: runs.iter().filter(|_| density < DENSE).map(thin).collect(),
            density,
        };
        let first = runs.iter().flatten().next().expect("the sample has a row");
        let fill = room.fill_percent as f64 / 100.0;
        let space = room.capacity as f64 * fill - Sizer::new(first.schema()).size() as f64;
        let (mut entries, mut block_span) = (FIRST_GUESS, 1.0);
        for _ in 0..MOST_GUESSES {
            let (guess, size);
            (guess, (size, block_span)) = (entries, densities.entry_size(entries));
            // Each entry also has a bit that marks it as dead.
            entries = (space / (size + 0.125)).clamp(1.0, MAX_PACKED as f64 * fill);
            if (entries / guess).ln().abs() < CLOSE_ENOUGH.ln() {
                break;
            }
        }
        Self {
            entries,
            heap_blocks: (block_span * (1.0 - (-entries / block_span).exp())).max(1.0),
        }
    }
}
