//! A box as a bounded number of address intervals.
//!
//! All of a box lies between the addresses of its corners. Cutting it where those first differ
//! gives two boxes that follow each other on the curve, often with a gap between. The search cuts
//! the pieces that waste most addresses first, and then keeps the widest gaps that it found.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::iter::zip;
use std::num::NonZeroUsize;

use num_bigint::BigUint;

use super::{ZAddress, ZBox};

/// The widest gaps are not always the first found, so the search finds more than it keeps.
const GAPS_PER_RANGE: usize = 2;
const SPARE_GAPS: usize = 32;

/// The addresses from the first to the second, both included.
pub type ZRange = (ZAddress, ZAddress);

impl ZBox {
    /// Ascending intervals that hold the box: exactly its addresses if `max_ranges` intervals can
    /// do that, and otherwise a cover of `max_ranges` intervals.
    ///
    /// `checkpoint` is called before each cut, so that a caller can unwind out of a long search.
    pub fn ranges(&self, max_ranges: NonZeroUsize, checkpoint: impl FnMut()) -> Vec<ZRange> {
        if self.is_empty() {
            return Vec::new();
        }
        let wanted = max_ranges.get().saturating_mul(GAPS_PER_RANGE);
        let mut gaps = self.find_gaps(wanted.saturating_add(SPARE_GAPS), checkpoint);
        gaps.sort_unstable();
        gaps.truncate(max_ranges.get() - 1);
        gaps.sort_by_cached_key(|gap| number(&gap.after));

        let (mut start, end) = self.span();
        let mut ranges = Vec::with_capacity(gaps.len() + 1);
        for gap in gaps {
            ranges.push((start, gap.after));
            start = gap.before;
        }
        ranges.push((start, end));
        ranges
    }

    /// Finds `limit` gaps, or all that there are.
    ///
    /// This takes about two cuts a gap at most. A cut leaves no gap only if the piece fills its
    /// cell on every other axis, and then the next cut of a wasteful half does leave one.
    fn find_gaps(&self, limit: usize, mut checkpoint: impl FnMut()) -> Vec<Gap> {
        let mut pieces = BinaryHeap::from_iter(Piece::if_wasteful(self.clone(), &self.span()));
        let mut gaps = Vec::new();
        while gaps.len() < limit
            && let Some(piece) = pieces.pop()
        {
            checkpoint();
            let (first, second) = piece.bounds.cut();
            let (first_span, second_span) = (first.span(), second.span());
            pieces.extend(Piece::if_wasteful(first, &first_span));
            pieces.extend(Piece::if_wasteful(second, &second_span));
            gaps.extend(Gap::between(first_span.1, second_span.0));
        }
        gaps
    }

    fn span(&self) -> ZRange {
        let curve = self.curve;
        (curve.interleave(&self.low), curve.interleave(&self.high))
    }

    fn volume(&self) -> BigUint {
        zip(&self.low, &self.high)
            .map(|(low, high)| u128::from(high - low) + 1)
            .product()
    }

    /// Cuts a box of several points at the highest bit in which its corners' addresses differ.
    fn cut(self) -> (Self, Self) {
        let (bit, axis) = zip(&self.low, &self.high)
            .enumerate()
            .filter_map(|(axis, (low, high))| Some(((low ^ high).checked_ilog2()?, axis)))
            .max()
            .expect("a single point wastes no address");
        let boundary = self.high[axis] >> bit << bit;
        let (mut first, mut second) = (self.clone(), self);
        first.high[axis] = boundary - 1;
        second.low[axis] = boundary;
        (first, second)
    }
}

fn number(address: &ZAddress) -> BigUint {
    let padding = address.len().next_multiple_of(8) - address.len();
    BigUint::from_bytes_be(address.as_raw_slice()) >> padding
}

/// A run of addresses outside the box. The widest sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Gap {
    width: Reverse<BigUint>,
    after: ZAddress,
    before: ZAddress,
}

impl Gap {
    fn between(after: ZAddress, before: ZAddress) -> Option<Self> {
        let width = number(&before) - number(&after) - 1u8;
        (width != BigUint::ZERO).then_some(Self {
            width: Reverse(width),
            after,
            before,
        })
    }
}

/// A part of the box, ranked by how many addresses between its corners lie outside it.
struct Piece {
    waste: BigUint,
    bounds: ZBox,
}

impl Piece {
    fn if_wasteful(bounds: ZBox, (start, end): &ZRange) -> Option<Self> {
        let waste = number(end) - number(start) + 1u8 - bounds.volume();
        (waste != BigUint::ZERO).then_some(Self { waste, bounds })
    }
}

impl Ord for Piece {
    /// Ties are broken by place, so that the result does not depend on the heap's workings.
    fn cmp(&self, other: &Self) -> Ordering {
        (&self.waste, &self.bounds.low).cmp(&(&other.waste, &other.bounds.low))
    }
}

impl PartialOrd for Piece {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Piece {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Piece {}
