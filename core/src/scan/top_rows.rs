//! For a scan that expects to be asked for only a few rows: the best ranks seen so far.
//!
//! Once there are enough of them, a leaf's rows that do not beat the last are not even unpacked.
//! The leaf is queued again for those, in case more rows are asked for after all.

use std::rc::Rc;

use super::order::{LowerBound, Sorter};
use crate::query::Constraint;
use crate::record::Rows;

/// The last of the best ranks, and constraints for the rows before it and for the rest.
pub(super) struct Threshold {
    pub rank: LowerBound,
    pub before: Constraint,
    pub rest: Rc<Constraint>,
}

#[derive(Default)]
pub(super) struct TopRows {
    /// Zero if the scan expects to be read to its end.
    length: usize,
    passed: usize,
    ranks: Vec<LowerBound>,
    threshold: Option<Threshold>,
}

impl TopRows {
    pub fn new(length: usize) -> Self {
        Self {
            length,
            ..Self::default()
        }
    }

    #[inline]
    pub fn threshold(&self) -> Option<&Threshold> {
        self.threshold.as_ref()
    }

    /// Notes that a row has been handed out. After too many, the scan goes on as any other.
    #[inline]
    pub fn pass_row(&mut self) {
        self.passed += 1;
        if self.passed == self.length {
            *self = Self::default();
        }
    }

    /// Notes a leaf's rows.
    #[inline]
    pub fn offer(&mut self, sorter: &Rc<Sorter>, rows: &Rows) {
        let mut has_changed = false;
        for record in rows.iter().take_while(|_| self.length > 0) {
            let rank = (sorter.position(record), sorter.tie(record));
            let comes_after = |each: &LowerBound| sorter.compare(rank, each.rank()).is_lt();
            if self.ranks.get(self.length - 1).is_none_or(comes_after) {
                let at = self.ranks.partition_point(|each| !comes_after(each));
                self.ranks.insert(at, sorter.keep(rank));
                self.ranks.truncate(self.length);
                has_changed = true;
            }
        }
        if let Some(last) = self
            .ranks
            .last()
            .filter(|_| has_changed && self.ranks.len() == self.length)
        {
            self.threshold = sorter
                .constraints_around(last)
                .map(|(before, rest)| Threshold {
                    rank: last.clone(),
                    before,
                    rest: Rc::new(rest),
                });
        }
    }
}
