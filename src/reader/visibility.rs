//! Which entries the snapshot sees: by the visibility map, in rounds, or row by row.

use pgrx::pg_sys::TupleTableSlot;
use ubtree_core::batch::Batch;
use ubtree_core::key::Tid;
use ubtree_core::scan::{LeafFilter, RowState, Unchecked, Visibility};

use super::demand::{Demand, LazyDemand};
use super::entries::EntrySource;
use super::pages::PageChecker;
use super::recheck::Recheck;
use super::round::{Round, RoundLimits};
use crate::server::heap::Fetcher;
use crate::server::relation::{Relation, Snapshot, is_serializable};
use crate::server::relay;
use crate::server::visibility::VisibilityMap;

pub struct TableVisitor {
    table: Relation,
    snapshot: Snapshot,
    fetcher: Fetcher,
    /// If there is no visibility map, every row is fetched on its own.
    map: Option<VisibilityMap>,
    /// Set if there is a map, and the table's pages can be checked in rounds.
    pages: Option<PageChecker>,
    recheck: Option<Recheck>,
    round: Round,
    /// A batch that needs rechecks, and waits for the round's batches to be taken first.
    held: Option<Batch>,
    demand: LazyDemand,
    /// Whether a row that the map vouches for needs a predicate lock on its page.
    locks_pages: bool,
    /// Whether the present batch's pages are still to be locked, each as its row is returned.
    locks_each_row: bool,
    last_locked: Option<u32>,
    keep: Vec<bool>,
}

impl TableVisitor {
    /// Allocates in the current memory context, which must outlive it.
    pub fn new(
        table: Relation,
        snapshot: Snapshot,
        map: Option<VisibilityMap>,
        recheck: Option<Recheck>,
    ) -> Self {
        Self {
            table,
            snapshot,
            fetcher: Fetcher::new(table, snapshot),
            pages: map.as_ref().and_then(|_| PageChecker::new(table, snapshot)),
            map,
            recheck,
            round: Round::default(),
            held: None,
            demand: LazyDemand::new(Box::new(Demand::default)),
            locks_pages: false,
            locks_each_row: false,
            last_locked: None,
            keep: Vec::new(),
        }
    }

    /// For a plan node of our own. The server's Index Only Scan takes these locks itself.
    pub fn with_predicate_locks(mut self) -> Self {
        self.locks_pages = self.map.is_some() && is_serializable();
        self
    }

    pub fn with_demand(mut self, demand: impl FnOnce() -> Demand + 'static) -> Self {
        self.demand = LazyDemand::new(Box::new(demand));
        self
    }

    /// Whether batches must have the TIDs of all their entries.
    pub(super) fn needs_tids(&self) -> bool {
        self.locks_pages
    }

    /// Stores the version of a row that the snapshot sees, if there is one and it is wanted.
    ///
    /// # Safety
    /// The slot must be of the table's own kind.
    #[inline]
    pub(super) unsafe fn fetch_into(
        &mut self,
        entries: &mut EntrySource,
        tid: Tid,
        needs_recheck: bool,
        slot: *mut TupleTableSlot,
    ) -> bool {
        relay::check_for_interrupts();
        // SAFETY: the caller vouches for the slot.
        let state = match unsafe { self.fetcher.fetch_into(tid, slot) } {
            true => RowState::Visible,
            false if self.fetcher.was_dead() => RowState::Dead,
            false => RowState::Invisible,
        };
        entries.note_visit(self.table, tid, state);
        match &mut self.recheck {
            // SAFETY: the slot holds the visible row.
            Some(recheck) if needs_recheck && state == RowState::Visible => unsafe {
                recheck.passes(slot)
            },
            _ => state == RowState::Visible,
        }
    }

    /// Locks the page of a row that the map vouched for when its leaf was read. Returns false if
    /// the page has changed since: that writer found no lock, so the row itself must be visited.
    fn lock_page(&mut self, block: u32) -> bool {
        if self.last_locked.replace(block) != Some(block) {
            self.table.predicate_lock_page(block, self.snapshot);
        }
        (self.map.as_mut()).is_some_and(|map| map.is_all_visible(block))
    }

    /// Whether an entry of the present batch, which is about to be returned, is visible and wanted.
    #[inline]
    pub(super) fn admits(&mut self, entries: &mut EntrySource, batch: &Batch, row: usize) -> bool {
        let is_sure = batch.unsure().get(row) != Some(&true)
            && (!self.locks_each_row || self.lock_page(batch.tids()[row].block()));
        is_sure || self.visit(entries, batch.tids()[row], batch.needs_recheck())
    }

    fn visit(&mut self, entries: &mut EntrySource, tid: Tid, needs_recheck: bool) -> bool {
        let pages = self.pages.as_mut().filter(|_| !needs_recheck);
        if let Some(state) = pages.and_then(|pages| pages.check_one(tid)) {
            entries.note_visit(self.table, tid, state);
            return state == RowState::Visible;
        }
        let slot = self.fetcher.own_slot();
        // SAFETY: the slot is made for this table.
        unsafe { self.fetch_into(entries, tid, needs_recheck, slot) }
    }

    pub(super) fn visited_tid(&self) -> Option<Tid> {
        self.fetcher.last_tid()
    }

    /// Removes from the present batch the entries that it does not admit, one by one.
    pub(super) fn check_each(&mut self, entries: &mut EntrySource, batch: &mut Batch) {
        let mut keep = std::mem::take(&mut self.keep);
        keep.clear();
        keep.extend((0..batch.len()).map(|row| self.admits(entries, batch, row)));
        batch.set_visible();
        batch.retain(&keep);
        self.keep = keep;
    }

    /// Replaces the batch by the next. It has unsure entries only if no round could check them.
    #[inline]
    pub(super) fn next_batch(
        &mut self,
        entries: &mut EntrySource,
        filter: &mut impl LeafFilter,
        returned: usize,
        limits: RoundLimits,
        batch: &mut Batch,
    ) -> bool {
        self.locks_each_row = false;
        loop {
            while self.round.take(batch) {
                if !batch.is_empty() {
                    return true;
                }
            }
            if let Some(held) = self.held.take() {
                *batch = held;
                return true;
            }
            let Some(map) = &mut self.map else {
                return entries.next(&mut Unchecked, filter, returned, batch);
            };
            if !entries.next(map, filter, returned, batch) {
                if self.round.is_empty() {
                    return false;
                }
                self.check_round(entries, limits, false);
                continue;
            }
            if self.round.is_empty() && batch.len() > limits.entries {
                self.locks_each_row = self.locks_pages;
                return true;
            }
            if self.locks_pages {
                self.lock_pages(batch);
            }
            if self.offer(entries, limits, batch) {
                return true;
            }
        }
    }

    fn lock_pages(&mut self, batch: &mut Batch) {
        for row in 0..batch.len() {
            if batch.unsure().get(row) != Some(&true) && !self.lock_page(batch.tids()[row].block())
            {
                batch.set_unsure(row);
            }
        }
    }

    /// Lets a batch that was just read join the round. Returns true if it is for the caller at once.
    #[inline]
    fn offer(&mut self, entries: &mut EntrySource, limits: RoundLimits, batch: &mut Batch) -> bool {
        let may_pass = self.round.is_empty() || !entries.is_sorted();
        let Some(pages) = &self.pages else {
            return true;
        };
        if may_pass && (batch.unsure().is_empty() || batch.needs_recheck()) {
            return true;
        }
        // A recheck may fail, so it waits until the caller asks for its row.
        if batch.needs_recheck() {
            self.held = Some(std::mem::replace(batch, batch.empty_copy()));
            self.check_round(entries, limits, false);
            return false;
        }
        let note = |tid, state| entries.note_invisible(self.table, tid, state);
        let unsure = self.round.offer(batch, may_pass, pages, note);
        entries.count_visits(unsure);
        if batch.is_empty() && !self.round.is_empty() {
            self.end_round_if_due(entries, limits);
        }
        !batch.is_empty()
    }

    fn end_round_if_due(&mut self, entries: &mut EntrySource, limits: RoundLimits) {
        let (round, pages) = (
            &self.round,
            self.pages.as_mut().expect("only a heap has rounds"),
        );
        // The remembered pages take half of the memory at most.
        let is_full = round.footprint() >= limits.memory / 2
            && round.footprint() + pages.reserved_memory() >= limits.memory;
        if is_full || !round.has_places() {
            return self.check_round(entries, limits, true);
        }
        // In a long scan each further round would visit most pages again. So once no LIMIT is
        // likely to stop it, the round takes all that it can.
        if round.len() >= limits.entries
            && !(pages.is_long_after(round.waiting()) && self.demand.reads_to_end)
        {
            self.check_round(entries, limits, false);
        }
    }

    /// `is_full` is whether the round ends for want of memory, with more entries to come.
    fn check_round(&mut self, entries: &mut EntrySource, limits: RoundLimits, is_full: bool) {
        // The page of the last row that was fetched would otherwise stay pinned until the scan ends.
        self.fetcher.release();
        let pages = self.pages.as_mut().expect("only a heap has rounds");
        let has_sequel =
            is_full || pages.is_long_after(self.round.waiting()) && self.demand.rescans;
        let memory = limits.memory.saturating_sub(pages.seen().footprint());
        let note = |tid, state| entries.note_invisible(self.table, tid, state);
        self.round.check(pages, memory, has_sequel, note);
    }

    /// Drops the entries that were read ahead. The pages that were seen stay known.
    pub(super) fn forget_round(&mut self) {
        self.round.clear();
        self.held = None;
        if let Some(pages) = &mut self.pages {
            pages.start_scan();
        }
    }

    /// Gives up its pins, and stays usable.
    pub(super) fn release(&mut self) {
        self.fetcher.release();
        if let Some(map) = &mut self.map {
            map.release();
        }
    }

    pub(super) fn close(mut self) {
        self.release();
        self.fetcher.close();
    }
}
