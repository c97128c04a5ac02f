//! A round: batches that wait until the heap pages of all their entries are visited together.

use std::collections::VecDeque;

use ubtree_core::batch::{Batch, flagged_rows};
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::scan::RowState;

use super::pages::{PageChecker, WaitingEntry, sort_by_page};

/// This leaves room for the largest batch, which is a leaf's.
const MOST_ENTRIES: Limit<usize> = Limit::new(WaitingEntry::PLACES - (1 << 16), 2000);

/// How far a round may read ahead.
#[derive(Clone, Copy)]
pub(super) struct RoundLimits {
    pub entries: usize,
    pub memory: usize,
}

#[derive(Default)]
pub(super) struct Round {
    batches: VecDeque<Batch>,
    /// Emptied batches, whose memory is used again.
    spare: Vec<Batch>,
    /// For each entry of the batches in turn, false once it is known to be invisible.
    keep: Vec<bool>,
    waiting: Vec<WaitingEntry>,
    /// Once the round is checked, how many of its entries have been taken.
    taken: Option<usize>,
    batch_memory: usize,
    rows: Vec<u32>,
}

impl Round {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// The entries of all its batches.
    pub fn len(&self) -> usize {
        self.keep.len()
    }

    /// How many of them wait for the heap.
    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn footprint(&self) -> usize {
        self.batch_memory + self.keep.len() + size_of_val(&self.waiting[..])
    }

    /// Whether its entries can still be numbered after one more batch.
    pub fn has_places(&self) -> bool {
        self.keep.len() < MOST_ENTRIES.get()
    }

    /// Looks a batch's unsure entries up among the pages seen, and tells `note` of the invisible. If
    /// that settles them all and the batch `may_pass` the waiting ones, it is left with its visible
    /// entries. Otherwise its entries move into the round. Returns the number of unsure entries.
    pub fn offer(
        &mut self,
        batch: &mut Batch,
        may_pass: bool,
        pages: &PageChecker,
        mut note: impl FnMut(Tid, RowState),
    ) -> usize {
        let (first, waiting) = (self.keep.len(), self.waiting.len());
        self.keep.resize(first + batch.len(), true);
        flagged_rows(batch.unsure(), &mut self.rows);
        let (tids, keep, seen) = (batch.tids(), &mut self.keep[first..], pages.seen());
        for &row in &self.rows {
            let (tid, place) = (tids[row as usize], first + row as usize);
            match seen.get(tid) {
                Some(RowState::Visible) => {}
                Some(state) => {
                    keep[row as usize] = false;
                    note(tid, state);
                }
                None => self.waiting.push(WaitingEntry::new(tid, place)),
            }
        }
        batch.set_visible();
        if may_pass && self.waiting.len() == waiting {
            batch.retain(keep);
            self.keep.truncate(first);
            return self.rows.len();
        }
        let mut parked = self.spare.pop().unwrap_or_else(|| batch.empty_copy());
        batch.move_to(&mut parked);
        self.batch_memory += size_of::<Batch>() + parked.footprint();
        self.batches.push_back(parked);
        self.rows.len()
    }

    /// Visits the heap for the waiting entries, and tells `note` of the invisible.
    pub fn check(
        &mut self,
        pages: &mut PageChecker,
        memory: usize,
        has_sequel: bool,
        mut note: impl FnMut(Tid, RowState),
    ) {
        let spare = memory.saturating_sub(self.footprint());
        sort_by_page(&mut self.waiting, spare);
        pages.check_many(&mut self.waiting, has_sequel, |entry, state| {
            if state != RowState::Visible {
                self.keep[entry.place()] = false;
                note(entry.tid(), state);
            }
        });
        self.taken = Some(0);
    }

    /// Replaces a batch by the visible entries of the next one, if the round has been checked.
    #[inline]
    pub fn take(&mut self, batch: &mut Batch) -> bool {
        let Some(first) = self.taken else {
            return false;
        };
        let Some(mut next) = self.batches.pop_front() else {
            self.clear();
            return false;
        };
        next.move_to(batch);
        self.spare.push(next);
        self.taken = Some(first + batch.len());
        batch.retain(&self.keep[first..first + batch.len()]);
        true
    }

    pub fn clear(&mut self) {
        self.batches.clear();
        self.keep.clear();
        self.waiting.clear();
        (self.taken, self.batch_memory) = (None, 0);
    }
}
