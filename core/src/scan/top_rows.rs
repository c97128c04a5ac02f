//! For a scan that expects to be asked for only a few rows: the best ranks seen so far.
//!
//! Once there are enough of them, a leaf's rows that do not beat the last are not even unpacked.
//! The leaf is queued again for those, in case more rows are asked for after all. Where many rows
//! do beat it, as in the first leaf, a sample of them gives that leaf a threshold of its own.

use std::rc::Rc;

use super::order::{LowerBound, Rank, Sorter};
use crate::limits::Limit;
use crate::query::QueryBox;
use crate::record::Rows;

/// The last of the best ranks, and boxes for the rows before it and for the rest.
pub(super) struct Cutoff {
    pub rank: LowerBound,
    pub before: Vec<QueryBox>,
    pub rest: Rc<[QueryBox]>,
}

impl Cutoff {
    fn new(sorter: &Sorter, rank: LowerBound) -> Self {
        let (before, rest) = sorter.split_at(rank.rank());
        let rest = rest.into();
        Self { rank, before, rest }
    }
}

/// A leaf is sampled only if the sample is at most one row in `LEAST_STEP`, and the leaf has at least
/// `FEWEST_SAMPLED_FROM` chosen rows. Otherwise sampling costs more than it saves.
const LEAST_STEP: Limit<usize> = Limit::new(3, 2);
const FEWEST_SAMPLED_FROM: Limit<usize> = Limit::new(64, 4);

#[derive(Default)]
pub(super) struct TopRows {
    /// Zero if the scan expects to be read to its end.
    length: usize,
    passed: usize,
    ranks: Vec<LowerBound>,
    threshold: Option<Cutoff>,
}

impl TopRows {
    pub fn new(length: usize) -> Self {
        Self {
            length,
            ..Self::default()
        }
    }

    #[inline]
    pub fn threshold(&self) -> Option<&Cutoff> {
        self.threshold.as_ref()
    }

    /// Notes that rows have been handed out. After more than expected, the scan goes on as any other.
    #[inline]
    pub fn pass_rows(&mut self, count: usize) {
        self.passed += count;
        if self.length > 0 && self.passed >= self.length {
            *self = Self::default();
        }
    }

    /// Notes a leaf's rows.
    #[inline]
    pub fn offer(&mut self, sorter: &Rc<Sorter>, rows: &Rows) {
        if self.length == 0 {
            return;
        }
        let last = self.ranks.get(self.length - 1).map(LowerBound::rank);
        let is_better = |rank: &Rank| last.is_none_or(|last| sorter.compare(*rank, last).is_lt());
        let ranks = rows.iter().map(|record| sorter.rank(record));
        let mut better: Vec<_> = ranks.filter(is_better).collect();
        if better.is_empty() {
            return;
        }
        if better.len() > self.length {
            better.select_nth_unstable_by(self.length, |&a, &b| sorter.compare(a, b));
            better.truncate(self.length);
        }
        self.ranks
            .extend(better.into_iter().map(|rank| sorter.keep(rank)));
        if self.ranks.len() < self.length {
            return;
        }
        self.ranks
            .select_nth_unstable_by(self.length - 1, LowerBound::compare);
        self.ranks.truncate(self.length);
        let rank = self.ranks[self.length - 1].clone();
        self.threshold = Some(Cutoff::new(sorter, rank));
    }

    /// One in how many of a leaf's rows to sample, if any. The sample and the rows that beat it are
    /// then about as many.
    pub fn sampling_step(&self, rows: usize) -> Option<usize> {
        if self.length == 0 || rows < FEWEST_SAMPLED_FROM.get() {
            return None;
        }
        Some((rows / self.length).isqrt()).filter(|&step| step >= LEAST_STEP.get())
    }

    /// A threshold that enough rows of the sample come before, unless they tie with it.
    pub fn threshold_in(&self, sorter: &Rc<Sorter>, sample: &Rows) -> Option<Cutoff> {
        let mut ranks: Vec<_> = sample.iter().map(|record| sorter.rank(record)).collect();
        let (better, &mut next, _) =
            ranks.select_nth_unstable_by(self.length, |&a, &b| sorter.compare(a, b));
        if better
            .iter()
            .any(|&rank| sorter.compare(rank, next).is_eq())
        {
            return None;
        }
        Some(Cutoff::new(sorter, sorter.keep(next)))
    }
}
