//! Choosing how to visit a heap page: for the wanted rows only, or once for all of its rows.
//!
//! Every leaf points all over the heap, so a long scan comes back to each page many times. It
//! therefore tests whole pages, and remembers the answers for the rest of the scan and for its
//! rescans. That would be wasted on a search that wants one row of each page, so a scan starts with
//! the wanted rows only. `docs/concurrency.md` argues why the answers cannot go stale.

use pgrx::pg_sys::{BlockNumber, ForkNumber};
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::scan::{RowState, SeenPages};

use crate::server::heap_pages::HeapPages;
use crate::server::relation::{Relation, Snapshot, is_serializable};
use crate::server::visibility::all_visible_share;
use crate::settings;

/// Whole pages are tested once there has been a visit for every so many pages that are not
/// all-visible. So the visits that are repeated later add an eighth at most.
const PAGES_PER_VISIT: Limit<usize> = Limit::new(8, 1 << 10);
/// A scan with no more visits than this does not even ask how many such pages there are.
const FEW_VISITS: Limit<usize> = Limit::new(64, 2);
/// Whole pages are also tested in a round that wants this many rows of each, on average.
const DENSE_ROWS: usize = 2;
/// The most memory for remembered pages, however large `work_mem` is.
const MOST_MEMORY: Limit<usize> = Limit::new(usize::MAX, 5000);

/// An entry that waits for the heap, and its place among all the entries of a round.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct WaitingEntry {
    pub tid: Tid,
    pub place: u32,
}

pub(super) struct PageChecker {
    table: Relation,
    heap: HeapPages,
    seen: SeenPages,
    /// Under SERIALIZABLE a row must be locked as it is read, and the others left alone.
    may_remember: bool,
    /// How many times a page was visited for the wanted rows only, in all scans so far.
    visits: usize,
    last_visited: Option<BlockNumber>,
    /// About how many pages are not all-visible, once that has been needed.
    changed_pages: Option<usize>,
}

impl PageChecker {
    /// Gives nothing unless the table is a heap and the snapshot is MVCC.
    pub fn new(table: Relation, snapshot: Snapshot) -> Option<Self> {
        let memory = (settings::server().work_mem / 2).min(MOST_MEMORY.get());
        Some(Self {
            table,
            heap: HeapPages::new(table, snapshot).filter(|_| snapshot.is_mvcc())?,
            seen: SeenPages::new(memory),
            may_remember: snapshot.is_plain_mvcc() && !is_serializable(),
            visits: 0,
            last_visited: None,
            changed_pages: None,
        })
    }

    #[inline]
    pub fn seen(&self) -> &SeenPages {
        &self.seen
    }

    /// Whether a scan that has made so many visits is likely to come back to the same pages.
    fn is_long(&mut self, visits: usize) -> bool {
        let count = || {
            let pages = f64::from(self.table.blocks(ForkNumber::MAIN_FORKNUM));
            (pages * (1.0 - all_visible_share(self.table))) as usize
        };
        visits > FEW_VISITS.get()
            && visits * PAGES_PER_VISIT.get() > *self.changed_pages.get_or_insert_with(count)
    }

    /// The state of one row, unless the caller had better fetch that row itself.
    #[inline]
    pub fn check_one(&mut self, tid: Tid) -> Option<RowState> {
        if let Some(state) = self.seen.get(tid) {
            return Some(state);
        }
        // The caller's fetch keeps its last page pinned, so staying on that is no new visit.
        if !self.may_remember || self.last_visited.replace(tid.block()) == Some(tid.block()) {
            return None;
        }
        self.visits += 1;
        if !self.is_long(self.visits) {
            return None;
        }
        self.heap.test_pages(&[tid.block()], &mut self.seen);
        self.seen.get(tid)
    }

    /// Calls `found` with each entry and its row's state, visiting each page once, in physical
    /// order. `has_sequel` is whether the scan, or a rescan, is known to read more entries.
    pub fn check_many(
        &mut self,
        waiting: &mut Vec<WaitingEntry>,
        has_sequel: bool,
        mut found: impl FnMut(WaitingEntry, RowState),
    ) {
        if self.may_remember && (has_sequel || self.is_long(self.visits)) {
            let mut blocks: Vec<_> =
                (waiting.iter().map(|&WaitingEntry { tid, .. }| tid.block())).collect();
            blocks.dedup();
            radsort::sort(&mut blocks);
            blocks.dedup();
            if waiting.len() >= DENSE_ROWS * blocks.len()
                || self.is_long(self.visits + blocks.len())
            {
                self.heap.test_pages(&blocks, &mut self.seen);
            }
        }
        if !self.seen.is_empty() {
            let seen = &self.seen;
            waiting.retain(|&entry| {
                seen.get(entry.tid)
                    .map(|state| found(entry, state))
                    .is_none()
            });
        }
        radsort::sort_by_key(waiting, |&WaitingEntry { tid, .. }| tid.block());
        let tids: Vec<_> = waiting.iter().map(|entry| entry.tid).collect();
        self.visits += (self.heap).test_rows(&tids, |at, state| found(waiting[at], state));
        waiting.clear();
    }
}
