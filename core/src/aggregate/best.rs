//! Ruling out groups that cannot be among the first few of `ORDER BY ... LIMIT`.
//!
//! The host still sorts what is left. So a rank need only follow the first sort key, and may be the
//! same for different values: all groups that tie with the last of the best are let through.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::extremes::{sortable, unsortable};

/// The highest ranks so far. A rank may be infinite, but not NaN.
pub struct BestRanks {
    wanted: usize,
    ranks: BinaryHeap<Reverse<i64>>,
    /// A group with a lower rank is surely beaten by as many as are wanted.
    threshold: f64,
}

impl BestRanks {
    pub fn new(wanted: usize) -> Self {
        Self {
            wanted,
            ranks: BinaryHeap::new(),
            threshold: f64::NEG_INFINITY,
        }
    }

    #[inline]
    pub fn admits(&self, rank: f64) -> bool {
        rank >= self.threshold
    }

    /// Notes the rank of a group that is in the result, but for the LIMIT.
    #[inline]
    pub fn record(&mut self, rank: f64) {
        if !self.admits(rank) {
            return;
        }
        self.ranks.push(Reverse(sortable(rank.to_bits() as i64)));
        if self.ranks.len() > self.wanted {
            self.ranks.pop();
        }
        if let (true, Some(&Reverse(last))) = (self.ranks.len() == self.wanted, self.ranks.peek()) {
            self.threshold = f64::from_bits(unsortable(last) as u64);
        }
    }
}
