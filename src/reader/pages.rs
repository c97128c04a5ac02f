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

/// A scan starts to test whole pages once it has made one visit for every this many pages that are
/// not all-visible. So the early visits, which it repeats later, add an eighth at most.
const PAGES_PER_VISIT: Limit<usize> = Limit::new(8, 1 << 10);
/// A scan with no more visits than this does not even ask how many such pages there are.
const FEW_VISITS: Limit<usize> = Limit::new(64, 2);
/// Whole pages are also tested in a round that wants this many rows of each, on average.
const DENSE_ROWS: usize = 2;
/// The most memory for remembered pages, however large `work_mem` is.
const MOST_MEMORY: Limit<usize> = Limit::new(usize::MAX, 5000);

/// About what a remembered page takes if some of its rows are invisible.
const PAGE_MEMORY: usize = 32;
/// The TIDs of a round are unpacked so many at a time, and up to the end of a page.
const TIDS_AT_ONCE: Limit<usize> = Limit::new(4096, 5);

/// A round is sorted by counting if its entries span at most this many pages each.
const BLOCKS_PER_ENTRY: usize = 2;

/// An entry that waits for the heap: its block, its offset, and its place among all the entries of a
/// round, in one word. The more of these fit a round, the more searches need only one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WaitingEntry(u64);

impl WaitingEntry {
    const PLACE_BITS: u32 = 21;
    pub const PLACES: usize = 1 << Self::PLACE_BITS;
    /// No page has so many rows. A damaged entry's greater offset becomes this.
    const LAST_OFFSET: u16 = (u32::MAX >> Self::PLACE_BITS) as u16;

    #[inline]
    pub fn new(tid: Tid, place: usize) -> Self {
        let offset = u64::from(tid.offset().min(Self::LAST_OFFSET));
        Self(u64::from(tid.block()) << 32 | offset << Self::PLACE_BITS | place as u64)
    }

    #[inline]
    fn block(self) -> BlockNumber {
        (self.0 >> 32) as BlockNumber
    }

    #[inline]
    pub fn tid(self) -> Tid {
        Tid::new(self.block(), (self.0 as u32 >> Self::PLACE_BITS) as u16)
    }

    #[inline]
    pub fn place(self) -> usize {
        self.0 as usize % Self::PLACES
    }
}

pub(super) struct PageChecker {
    table: Relation,
    heap: HeapPages,
    seen: SeenPages,
    /// Under SERIALIZABLE a row must be locked as it is read, and the others left alone.
    may_remember: bool,
    /// How many times a page was visited for the wanted rows only, in all scans so far.
    visits: usize,
    /// The same before the present scan.
    earlier_visits: usize,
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
            earlier_visits: 0,
            last_visited: None,
            changed_pages: None,
        })
    }

    #[inline]
    pub fn seen(&self) -> &SeenPages {
        &self.seen
    }

    pub fn start_scan(&mut self) {
        self.earlier_visits = self.visits;
    }

    fn changed_pages(&mut self) -> usize {
        *self.changed_pages.get_or_insert_with(|| {
            let pages = f64::from(self.table.blocks(ForkNumber::MAIN_FORKNUM));
            (pages * (1.0 - all_visible_share(self.table))) as usize
        })
    }

    /// Whether a scan that has made so many visits is likely to come back to the same pages.
    fn is_long(&mut self, visits: usize) -> bool {
        visits > FEW_VISITS.get() && visits * PAGES_PER_VISIT.get() > self.changed_pages()
    }

    /// The same after some more visits.
    pub fn is_long_after(&mut self, visits: usize) -> bool {
        self.is_long(self.visits + visits)
    }

    /// How much of `work_mem` a round must leave for the pages that may be remembered.
    pub fn reserved_memory(&mut self) -> usize {
        match self.may_remember {
            true => (self.changed_pages() * PAGE_MEMORY)
                .min(self.seen.budget())
                .max(self.seen.footprint()),
            false => 0,
        }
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

    /// Calls `found` with each of some entries, which are in page order, and its row's state. It visits
    /// each page once. `has_sequel` is whether the scan, or a rescan, is expected to read many more.
    pub fn check_many(
        &mut self,
        waiting: &mut Vec<WaitingEntry>,
        has_sequel: bool,
        mut found: impl FnMut(WaitingEntry, RowState),
    ) {
        if self.may_remember && (has_sequel || self.is_long(self.earlier_visits)) {
            let pages = waiting.chunk_by(|left, right| left.block() == right.block());
            let blocks: Vec<_> = pages.map(|on_page| on_page[0].block()).collect();
            if waiting.len() >= DENSE_ROWS * blocks.len() || self.is_long_after(blocks.len()) {
                self.heap.test_pages(&blocks, &mut self.seen);
            }
        }
        if !self.seen.is_empty() {
            let state_of = |entry: WaitingEntry| self.seen.get(entry.tid());
            waiting.retain(|&entry| state_of(entry).map(|state| found(entry, state)).is_none());
        }
        let (mut rest, mut tids) = (&waiting[..], Vec::new());
        while let Some(last) = rest.get(TIDS_AT_ONCE.get() - 1).or(rest.last()) {
            let part;
            (part, rest) = rest.split_at(rest.partition_point(|each| each.block() <= last.block()));
            tids.clear();
            tids.extend(part.iter().map(|entry| entry.tid()));
            self.visits += (self.heap).test_rows(&tids, |at, state| found(part[at], state));
        }
        waiting.clear();
    }
}

/// Puts entries in page order. The quicker ways take more memory, if `spare` allows that.
pub(super) fn sort_by_page(waiting: &mut Vec<WaitingEntry>, spare: usize) {
    let ends = |(first, last): (u32, u32), entry: &WaitingEntry| {
        (first.min(entry.block()), last.max(entry.block()))
    };
    let (first, last) = waiting.iter().fold((BlockNumber::MAX, 0), ends);
    let blocks = last.saturating_sub(first) as usize + 1;
    let size = size_of_val(&waiting[..]);
    if blocks <= waiting.len() * BLOCKS_PER_ENTRY && size + blocks * size_of::<u32>() <= spare {
        sort_by_counting(waiting, first, blocks);
    } else if size <= spare {
        radsort::sort_by_key(waiting, |entry| entry.block());
    } else {
        waiting.sort_unstable();
    }
}

/// For entries on `blocks` pages from `first` on. Its working space is in the same vector.
/// With two large allocations, malloc would return both to the kernel after each query, and the page
/// faults of the next query would cost more than the sort.
fn sort_by_counting(waiting: &mut Vec<WaitingEntry>, first: BlockNumber, blocks: usize) {
    let (count, mut places) = (waiting.len(), vec![0_u32; blocks]);
    let page = |entry: WaitingEntry| (entry.block() - first) as usize;
    waiting.iter().for_each(|&entry| places[page(entry)] += 1);
    let mut start = 0;
    for place in &mut places {
        start += std::mem::replace(place, start);
    }
    waiting.extend_from_within(..);
    let (sorted, unsorted) = waiting.split_at_mut(count);
    for &entry in &*unsorted {
        let place = &mut places[page(entry)];
        sorted[*place as usize] = entry;
        *place += 1;
    }
    waiting.truncate(count);
}
