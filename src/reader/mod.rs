//! The one reader of an index, for the access method's callbacks and for every plan node.
//!
//! ```text
//! query -> leaves -> selection mask -> batch of columns -> leaf filter -> visibility -> caller
//! ```
//!
//! `entries` makes the batches. What sees them before `visibility` cannot fail, and runs no user's
//! function. The caller takes TIDs, heap tuples, or visible entries, singly or by the batch.
//!
//! A scan starts by visiting the heap row by row, since a LIMIT may soon end it. Once it has
//! returned many rows it reads ahead in a `round`, which visits each heap page once. A scan that
//! needs only visibility also remembers the `pages`, so that later rounds need not visit them again.

mod collector;
mod dead_entries;
mod demand;
mod entries;
mod pages;
mod recheck;
mod round;
mod sharing;
mod visibility;

use collector::Collector;
pub use demand::Demand;
use entries::EntrySource;
pub use entries::{ScanCounts, Sort};
use pgrx::pg_sys::TupleTableSlot;
pub use recheck::Recheck;
use round::RoundLimits;
pub use sharing::SharedCursor;
use ubtree_core::batch::Batch;
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;
use ubtree_core::scan::{LeafFilter, NoFilter, Unchecked};
pub use visibility::TableVisitor;

use crate::index::OpenIndex;
use crate::server::lookahead::Lookahead;
use crate::server::relation::{Relation, Snapshot, is_serializable};
use crate::settings;

/// Rounds start once this many rows have been returned.
const ROWS_BEFORE_ROUNDS: Limit<usize> = Limit::new(256, 3);
/// The same under SERIALIZABLE, where a round locks rows that the caller may never ask for. So many
/// rows fill over 50 pages, whose locks the server by default replaces with one on the table.
const ROWS_BEFORE_LOCKING_ROUNDS: Limit<usize> = Limit::new(16_384, 100);
/// A round reads ahead by at most this many times the rows returned so far.
const ROUND_GROWTH: usize = 4;
/// The most TIDs in a round, however large `work_mem` is.
const MOST_TIDS: Limit<usize> = Limit::new(usize::MAX, 400);

pub struct Reader {
    entries: EntrySource,
    /// `None` if the caller takes TIDs, and visits the table itself.
    table: Option<TableVisitor>,
    /// For a caller that takes TIDs one by one, or heap tuples.
    lookahead: Option<Lookahead>,
    batch: Batch,
    /// For a caller that takes batches.
    collector: Collector,
    /// The TIDs of a round, for a caller that visits the heap for every entry.
    tids: Vec<Tid>,
    /// Whether a test left any of the round's entries undecided.
    needs_recheck: bool,
    /// The position of the next entry: in `tids` if those are in use, and otherwise in the batch.
    next: usize,
    /// How many entries this scan has handed out, before the present batch or round.
    returned: usize,
}

impl Reader {
    /// The batch says which fields are wanted. The current memory context must outlive the reader.
    pub fn new(
        mut index: OpenIndex,
        snapshot: Snapshot,
        batch: Batch,
        table: Option<TableVisitor>,
        lookahead: Option<Lookahead>,
    ) -> Self {
        index.core.store.read_for(snapshot);
        Self {
            batch: match table.as_ref().is_some_and(TableVisitor::needs_tids) {
                true => batch.with_tids(),
                false => batch,
            },
            entries: EntrySource::new(index),
            table,
            lookahead,
            collector: Collector::default(),
            tids: Vec::new(),
            needs_recheck: false,
            next: 0,
            returned: 0,
        }
    }

    #[inline]
    pub fn index(&self) -> &OpenIndex {
        &self.entries.index
    }

    #[inline]
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    pub fn batch_mut(&mut self) -> &mut Batch {
        &mut self.batch
    }

    /// Makes the scan one worker's part of a parallel scan, or no longer so.
    ///
    /// # Safety
    /// The cursor must stay in place until this is called again, or the reader is closed.
    pub unsafe fn share(&mut self, cursor: Option<*const SharedCursor>) {
        self.entries.sharing = sharing::LeafSharing(cursor);
    }

    /// Starts a scan, and forgets any earlier one.
    pub fn start(&mut self, query: Query, sort: Option<Sort>) {
        self.index().relation.count_use(1, 0, 0);
        self.entries.start(query, sort, self.batch.fields());
        self.batch.clear();
        self.collector.start_scan();
        self.tids.clear();
        (self.next, self.returned, self.needs_recheck) = (0, 0, false);
        if let Some(table) = &mut self.table {
            table.forget_round();
        }
    }

    /// Leaves out the rest of the last entry's group, in a sort that has groups.
    pub fn skip_group(&mut self) {
        self.entries.skip_group();
    }

    /// Whether the real conditions must decide on the entries that were last handed out.
    #[inline]
    pub fn needs_recheck(&self) -> bool {
        self.needs_recheck || self.batch.needs_recheck()
    }

    pub fn counts(&self) -> ScanCounts {
        self.entries.counts()
    }

    #[inline]
    pub fn invisible_count(&self) -> u64 {
        self.entries.counts.invisible
    }

    fn table(table: &mut Option<TableVisitor>) -> &mut TableVisitor {
        table.as_mut().expect("the reader was given the table")
    }

    /// A finished scan holds no pin, so that it does not hold up VACUUM.
    fn finish(&mut self) {
        self.next = 0;
        if let Some(table) = &mut self.table {
            table.release();
        }
    }

    /// The TIDs of the next leaf's entries, or none at the end.
    pub fn next_tids(&mut self) -> &[Tid] {
        (self.entries).next(&mut Unchecked, &mut NoFilter, 0, &mut self.batch);
        self.batch.tids()
    }

    /// The TID of the next entry, whose row may be invisible.
    #[inline]
    pub fn next_tid(&mut self, filter: &mut impl LeafFilter) -> Option<Tid> {
        if self.next == self.tids.len() && !self.read_tids(filter) {
            return None;
        }
        if let Some(lookahead) = &mut self.lookahead {
            lookahead.before(&self.tids, self.next);
        }
        self.next += 1;
        Some(self.tids[self.next - 1])
    }

    /// Tells what the caller found for the last TID: whether no snapshot can see its row.
    #[inline]
    pub fn note_visit(&mut self, table: Relation, tid: Tid, is_dead: bool) {
        self.entries.dead.visits += 1;
        if is_dead {
            self.entries.dead.add(table, tid);
        }
    }

    pub fn lookahead(&self) -> Option<&Lookahead> {
        self.lookahead.as_ref()
    }

    fn read_tids(&mut self, filter: &mut impl LeafFilter) -> bool {
        self.returned += self.tids.len();
        self.tids.clear();
        (self.next, self.needs_recheck) = (0, false);
        // Sorting takes as much room again, and the vector may be half empty.
        let most = (settings::server().work_mem / (3 * size_of::<Tid>())).min(MOST_TIDS.get());
        let round = match self.entries.is_sorted() || self.returned < ROWS_BEFORE_ROUNDS.get() {
            true => 1,
            false => most.min(self.returned * ROUND_GROWTH),
        };
        while self.tids.len() < round
            && (self.entries).next(&mut Unchecked, filter, self.returned, &mut self.batch)
        {
            self.tids.extend_from_slice(self.batch.tids());
            self.needs_recheck |= self.batch.needs_recheck();
        }
        if round > 1 {
            radsort::sort_by_key(&mut self.tids, |tid| tid.block());
        }
        if self.tids.is_empty() {
            self.finish();
        }
        !self.tids.is_empty()
    }

    /// Stores the next visible row. Returns false at the end.
    ///
    /// # Safety
    /// The slot must be of the table's own kind.
    #[inline]
    pub unsafe fn next_tuple(
        &mut self,
        filter: &mut impl LeafFilter,
        slot: *mut TupleTableSlot,
    ) -> bool {
        while let Some(tid) = self.next_tid(filter) {
            let table = Self::table(&mut self.table);
            // SAFETY: the caller vouches for the slot.
            if unsafe { table.fetch_into(&mut self.entries, tid, self.needs_recheck, slot) } {
                self.entries.counts.returned += 1;
                return true;
            }
        }
        false
    }

    /// The TID of the entry whose row `next_tuple` stored last.
    pub fn last_tid(&self) -> Tid {
        self.tids[self.next - 1]
    }

    /// The batch's row that holds that entry, in a sorted scan.
    pub fn last_row(&self) -> usize {
        self.next - 1
    }

    /// Stores the row of an entry that `next_tuple` has passed before.
    ///
    /// # Safety
    /// The slot must be of the table's own kind.
    pub unsafe fn fetch_again(&mut self, tid: Tid, slot: *mut TupleTableSlot) -> bool {
        // SAFETY: the caller vouches for the slot.
        unsafe { Self::table(&mut self.table).fetch_into(&mut self.entries, tid, false, slot) }
    }

    /// The batch's row that holds the next visible entry.
    #[inline]
    pub fn next_entry(&mut self, filter: &mut impl LeafFilter) -> Option<usize> {
        loop {
            if self.next == self.batch.len() && !self.read_for_entries(filter) {
                return None;
            }
            let row = self.next;
            self.next += 1;
            if Self::table(&mut self.table).admits(&mut self.entries, &self.batch, row) {
                self.entries.counts.returned += 1;
                return Some(row);
            }
        }
    }

    fn read_for_entries(&mut self, filter: &mut impl LeafFilter) -> bool {
        self.returned += self.batch.len();
        let first_rows = match is_serializable() {
            true => ROWS_BEFORE_LOCKING_ROUNDS.get(),
            false => ROWS_BEFORE_ROUNDS.get(),
        };
        let round = match self.returned < first_rows || self.entries.skips_groups {
            true => 0,
            false => self.returned * ROUND_GROWTH,
        };
        self.read_batch(filter, round, settings::server().work_mem)
    }

    /// The TID of the visible version of the last entry's row, if that was visited on its own.
    pub fn visited_tid(&self) -> Option<Tid> {
        self.table.as_ref()?.visited_tid()
    }

    /// Moves to the next batch of visible entries, which may be empty. Returns false at the end.
    /// It may read ahead by about `memory` bytes. A batch may hold the entries of several leaves.
    #[inline]
    pub fn next_batch(&mut self, filter: &mut impl LeafFilter, memory: usize) -> bool {
        loop {
            if !self.read_batch(filter, usize::MAX, memory) {
                return self.collector.flush(&mut self.batch);
            }
            if !self.batch.unsure().is_empty() {
                Self::table(&mut self.table).check_each(&mut self.entries, &mut self.batch);
            }
            self.entries.counts.returned += self.batch.len() as u64;
            let must_pass = self.entries.is_sorted() || self.batch.needs_recheck();
            if must_pass || self.collector.offer(&mut self.batch) {
                return true;
            }
        }
    }

    /// A batch may be left with entries that the caller must check one by one.
    #[inline]
    fn read_batch(&mut self, filter: &mut impl LeafFilter, round: usize, memory: usize) -> bool {
        let round = RoundLimits {
            entries: round,
            memory,
        };
        let table = Self::table(&mut self.table);
        self.next = 0;
        let found = table.next_batch(
            &mut self.entries,
            filter,
            self.returned,
            round,
            &mut self.batch,
        );
        if !found {
            self.finish();
        }
        found
    }

    /// Releases all but the relations, which are the caller's.
    pub fn close(mut self) {
        // First, since a pinned heap page cannot be pruned.
        if let Some(table) = self.table {
            table.close();
        }
        self.entries.close();
    }
}
