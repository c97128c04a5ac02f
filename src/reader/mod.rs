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
//! returned many rows it reads ahead in rounds, and visits each heap page once in a round.

mod dead_entries;
mod entries;
mod sharing;
mod visibility;

use entries::Entries;
pub use entries::Sort;
use pgrx::pg_sys::TupleTableSlot;
pub use sharing::SharedCursor;
use ubtree_core::batch::Batch;
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;
use ubtree_core::scan::{BufferPeak, Unchecked};
pub use visibility::{Recheck, TableVisitor};

use crate::index::OpenIndex;
use crate::server::lookahead::Lookahead;
use crate::server::relation::{Relation, Snapshot};
use crate::settings;

/// Rounds start once this many rows have been returned.
const ROWS_BEFORE_ROUNDS: Limit<usize> = Limit::new(256, 3);
/// A round reads ahead by at most this many times the rows returned so far.
const ROUND_GROWTH: usize = 4;

/// Removes from a batch the entries that fail conditions on the index's own columns.
pub trait LeafFilter: FnMut(&mut Batch) {}

impl<F: FnMut(&mut Batch)> LeafFilter for F {}

/// What a reader has done, over all its scans.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub regions: u64,
    /// Entries that met the query: handed to the caller, removed by the leaf filter, or invisible.
    pub returned: u64,
    pub filtered: u64,
    pub invisible: u64,
    pub heap_fetches: u64,
    pub peak: BufferPeak,
}

pub struct Reader {
    entries: Entries,
    /// Unless the caller takes TIDs, and visits the table itself.
    table: Option<TableVisitor>,
    /// For a caller that takes TIDs one by one, or heap tuples.
    lookahead: Option<Lookahead>,
    batch: Batch,
    /// The TIDs of a round, for a caller that visits the heap for every entry.
    tids: Vec<Tid>,
    /// The next of those, or the next row of the batch.
    next: usize,
    /// By this scan.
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
            batch,
            entries: Entries::new(index),
            table,
            lookahead,
            tids: Vec::new(),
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
        self.entries.sharing = sharing::Sharing(cursor);
    }

    /// Starts a scan, and forgets any earlier one.
    pub fn start(&mut self, query: Query, sort: Option<Sort>) {
        self.index().relation.count_use(1, 0, 0);
        self.entries.start(query, sort, self.batch.fields());
        self.batch.clear();
        self.tids.clear();
        (self.next, self.returned) = (0, 0);
        if let Some(table) = &mut self.table {
            table.forget_round();
        }
    }

    /// Leaves out the rest of the last entry's group, in a sort that has groups.
    pub fn skip_group(&mut self) {
        self.entries.skip_group();
    }

    /// Whether the query has let through an entry that its real conditions must decide on.
    #[inline]
    pub fn needs_recheck(&self) -> bool {
        self.entries.needs_recheck
    }

    pub fn counts(&self) -> Counts {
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
        (self.entries).next(&mut Unchecked, &mut |_: &mut Batch| {}, 0, &mut self.batch);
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
        self.next = 0;
        // Sorting takes as much room again, and the vector may be half empty.
        let most = settings::server().work_mem / (3 * size_of::<Tid>());
        let round = match self.entries.is_sorted() || self.returned < ROWS_BEFORE_ROUNDS.get() {
            true => 1,
            false => most.min(self.returned * ROUND_GROWTH),
        };
        while self.tids.len() < round
            && (self.entries).next(&mut Unchecked, filter, self.returned, &mut self.batch)
        {
            self.tids.extend_from_slice(self.batch.tids());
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
            if unsafe { table.fetch_into(&mut self.entries, tid, slot) } {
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
        unsafe { Self::table(&mut self.table).fetch_into(&mut self.entries, tid, slot) }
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
            if self.batch.unsure().get(row) != Some(&true)
                || Self::table(&mut self.table)
                    .is_visible(&mut self.entries, self.batch.tids()[row])
            {
                self.entries.counts.returned += 1;
                return Some(row);
            }
        }
    }

    fn read_for_entries(&mut self, filter: &mut impl LeafFilter) -> bool {
        self.returned += self.batch.len();
        let round = match self.returned < ROWS_BEFORE_ROUNDS.get() || self.entries.skips_groups {
            true => 0,
            false => self.returned * ROUND_GROWTH,
        };
        self.read_batch(filter, round, settings::server().work_mem / 2)
    }

    /// The TID of the visible version of the last entry's row, if that was visited on its own.
    pub fn visited_tid(&self) -> Option<Tid> {
        self.table.as_ref()?.visited_tid()
    }

    /// Moves to the next batch of visible entries, which may be empty. Returns false at the end.
    /// It may read ahead by about `memory` bytes.
    #[inline]
    pub fn next_batch(&mut self, filter: &mut impl LeafFilter, memory: usize) -> bool {
        if !self.read_batch(filter, usize::MAX, memory) {
            return false;
        }
        if !self.batch.unsure().is_empty() {
            Self::table(&mut self.table).check_each(&mut self.entries, &mut self.batch);
        }
        self.entries.counts.returned += self.batch.len() as u64;
        true
    }

    /// A batch may be left with entries that the caller must check one by one.
    #[inline]
    fn read_batch(&mut self, filter: &mut impl LeafFilter, round: usize, memory: usize) -> bool {
        let round = visibility::RoundLimits {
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
