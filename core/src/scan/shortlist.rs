//! For a scan that expects to be asked for only a few rows: the best ranks seen so far.
//!
//! Once there are enough of them, a leaf's rows that do not beat the last are not even unpacked.
//! The leaf is queued again for those, in case more rows are asked for after all.

use std::rc::Rc;

use super::order::{Floor, Sorter};
use crate::query::Constraint;
use crate::record::Rows;

/// Where the order is cut: the rows before a rank, and the rows from it on.
pub(super) struct Cut {
    pub rank: Floor,
    pub before: Constraint,
    pub rest: Rc<Constraint>,
}

#[derive(Default)]
pub(super) struct Shortlist {
    /// Zero if the scan expects to be read to its end.
    length: usize,
    passed: usize,
    ranks: Vec<Floor>,
    cut: Option<Cut>,
}

impl Shortlist {
    pub fn new(length: usize) -> Self {
        Self {
            length,
            ..Self::default()
        }
    }

    #[inline]
    pub fn cut(&self) -> Option<&Cut> {
        self.cut.as_ref()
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
            let comes_after = |each: &Floor| sorter.compare(rank, each.rank()).is_lt();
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
            self.cut = sorter.constraints_around(last).map(|(before, rest)| Cut {
                rank: last.clone(),
                before,
                rest: Rc::new(rest),
            });
        }
    }
}
