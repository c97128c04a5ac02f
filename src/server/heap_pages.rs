//! Testing the visibility of many rows a heap page at a time: one pin, one prune and one lock.

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, BlockNumber, HeapTupleData, HeapTupleHeaderData, ItemIdData, PageHeaderData,
};
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::processor::prefetch;
use ubtree_core::scan::{RowState, SeenPages};

use super::item_pointer;
use super::lookahead::FarLookahead;
use super::page::{HEADER_SIZE, LockBuffer, PAGE_SIZE, UnlockReleaseBuffer};
use super::recent::Unpinned;
use super::relation::{Relation, Snapshot, is_serializable};
use super::relay;
use crate::compat;

/// A scan that has read more than this fraction of shared buffers goes on in a small ring of them,
/// as a sequential scan of such a table does.
const BUFFERS_PER_READ: Limit<usize> = Limit::new(4, 1 << 10);
/// How many pages are requested from the kernel ahead of a scan that has had to wait for one.
const READ_AHEAD: Limit<usize> = Limit::new(64, 2);

/// A heap page that is pinned and share-locked.
struct LockedPage {
    heap: Relation,
    snapshot: Snapshot,
    block: BlockNumber,
    buffer: pg_sys::Buffer,
    start: *const u8,
    slots: usize,
    /// The snapshot sees every committed transaction before this one.
    xmin: u32,
}

impl LockedPage {
    /// The state of the row at an offset, if its line pointer and its hint bits settle that. `note`
    /// is told where in the page its tuple lies.
    #[inline(always)]
    fn plain_state(&self, offset: u16, note: impl FnOnce(usize)) -> Option<RowState> {
        const COMMITTED_AND_LIVE: u32 = pg_sys::HEAP_XMIN_COMMITTED | pg_sys::HEAP_XMAX_INVALID;
        let number = usize::from(offset.wrapping_sub(1));
        if number >= self.slots {
            return None;
        }
        // SAFETY: the page is locked, and the line pointer and the tuple's header are checked to
        // lie within it.
        unsafe {
            let pointer = self
                .start
                .add(HEADER_SIZE)
                .cast::<ItemIdData>()
                .add(number)
                .read();
            let at = pointer.lp_off() as usize;
            match pointer.lp_flags() {
                pg_sys::LP_NORMAL if at + size_of::<HeapTupleHeaderData>() <= PAGE_SIZE => {}
                pg_sys::LP_UNUSED => return Some(RowState::Invisible),
                pg_sys::LP_DEAD => return Some(RowState::Dead),
                _ => return None,
            }
            note(at);
            let header = self
                .start
                .add(at)
                .cast::<HeapTupleHeaderData>()
                .read_unaligned();
            // Entries point to the root of a HOT chain, and never to its later versions.
            if u32::from(header.t_infomask2) & pg_sys::HEAP_ONLY_TUPLE != 0 {
                return Some(RowState::Invisible);
            }
            let hints = u32::from(header.t_infomask);
            let xmin = header.t_choice.t_heap.t_xmin.into_inner();
            let is_frozen = hints & pg_sys::HEAP_XMIN_INVALID != 0;
            let is_old = is_frozen || (xmin.wrapping_sub(self.xmin) as i32) < 0;
            (hints & COMMITTED_AND_LIVE == COMMITTED_AND_LIVE && is_old)
                .then_some(RowState::Visible)
        }
    }

    /// Has the server follow the row's HOT chain. Under SERIALIZABLE that also locks the row, and
    /// looks for conflicts.
    fn search_chain(&self, offset: u16) -> RowState {
        let mut is_dead = false;
        // SAFETY: the buffer is a locked page of this heap.
        let is_visible = unsafe {
            pg_sys::heap_hot_search_buffer(
                &mut item_pointer(Tid::new(self.block, offset)),
                self.heap.as_ptr(),
                self.buffer,
                self.snapshot.as_ptr(),
                &mut HeapTupleData::default(),
                &mut is_dead,
                true,
            )
        };
        match is_visible {
            true => RowState::Visible,
            false if is_dead => RowState::Dead,
            false => RowState::Invisible,
        }
    }

    #[inline(always)]
    fn state(&self, offset: u16, note: impl FnOnce(usize)) -> RowState {
        (self.plain_state(offset, note)).unwrap_or_else(|| self.search_chain(offset))
    }
}

/// Reads a heap's pages under an MVCC snapshot. It holds no pin between calls.
pub struct HeapPages {
    heap: Relation,
    snapshot: Snapshot,
    lookahead: FarLookahead,
    /// Where the ring is allocated, once it is needed.
    context: pg_sys::MemoryContext,
    ring: pg_sys::BufferAccessStrategy,
    /// How many pages were not in shared buffers.
    misses: usize,
    states: Vec<RowState>,
}

impl HeapPages {
    /// Gives nothing for a table of another access method than the heap. The current memory context
    /// must outlive the result.
    pub fn new(heap: Relation, snapshot: Snapshot) -> Option<Self> {
        Some(Self {
            heap,
            snapshot,
            lookahead: FarLookahead::new(heap)?,
            // SAFETY: a backend has one thread.
            context: unsafe { pg_sys::CurrentMemoryContext },
            ring: null_mut(),
            misses: 0,
            states: Vec::new(),
        })
    }

    /// Moves to a ring of buffers if the pages that were read from storage are many.
    fn choose_buffers(&mut self) {
        // SAFETY: the setting is fixed when the server starts, and the context is live.
        unsafe {
            if self.ring.is_null()
                && self.misses * BUFFERS_PER_READ.get() > pg_sys::NBuffers as usize
            {
                let kind = pg_sys::BufferAccessStrategyType::BAS_BULKREAD;
                self.ring = super::memory::within(self.context, || pg_sys::GetAccessStrategy(kind));
            }
        }
    }

    /// Calls `visit` with a page locked. After an ERROR the server releases the lock and the pin.
    #[inline]
    fn with_page(&mut self, block: BlockNumber, visit: impl FnOnce(&LockedPage)) {
        relay::check_for_interrupts();
        self.choose_buffers();
        // SAFETY: only a heap has a look-ahead. These are the steps of its own fetch by TID, and
        // the page is read only between the lock and the unlock.
        unsafe {
            let reads = pg_sys::pgBufferUsage.shared_blks_read;
            let buffer = self.lookahead.recent.read(block, self.ring);
            self.misses += usize::from(pg_sys::pgBufferUsage.shared_blks_read != reads);
            let start = pg_sys::BufferGetPage(buffer);
            let header = start.cast::<PageHeaderData>();
            if (*header).pd_prune_xid.into_inner() != 0 {
                pg_sys::heap_page_prune_opt(self.heap.as_ptr(), buffer);
            }
            LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
            let end = usize::from((*header).pd_lower).min(PAGE_SIZE);
            visit(&LockedPage {
                heap: self.heap,
                snapshot: self.snapshot,
                block,
                buffer,
                start: start.cast(),
                slots: end.saturating_sub(HEADER_SIZE) / size_of::<ItemIdData>(),
                xmin: (*self.snapshot.as_ptr()).xmin.into_inner(),
            });
            UnlockReleaseBuffer(buffer);
        }
    }

    /// Calls `found` with the position and the state of each TID. TIDs of the same page should be
    /// neighbours. Returns the number of pages that it visited.
    pub fn test_rows(&mut self, tids: &[Tid], mut found: impl FnMut(usize, RowState)) -> usize {
        let trusts_hints = !is_serializable();
        let (mut position, mut pages) = (0, 0);
        for on_page in tids.chunk_by(|left, right| left.block() == right.block()) {
            // Asking ahead may start I/O, so it comes before the lock.
            for (ahead, &tid) in on_page.iter().enumerate() {
                item_pointer(tid);
                self.lookahead.before(tids, position + ahead);
            }
            self.with_page(on_page[0].block(), |page| {
                for tid in on_page {
                    let state = match trusts_hints {
                        true => page.state(tid.offset(), |_| {}),
                        false => page.search_chain(tid.offset()),
                    };
                    found(position, state);
                    position += 1;
                }
            });
            pages += 1;
        }
        pages
    }

    /// Tests every row of some rising blocks, and adds those pages to `seen`. It skips the pages for
    /// which that has no room. This takes no predicate locks, so it is not for SERIALIZABLE.
    pub fn test_pages(&mut self, blocks: &[BlockNumber], seen: &mut SeenPages) {
        let (mut states, mut requested) = (std::mem::take(&mut self.states), 0);
        for (number, &block) in blocks.iter().enumerate() {
            if !seen.has_room_for(block) {
                continue;
            }
            item_pointer(Tid::new(block, 1));
            let buffer_of = |ahead| self.lookahead.recent.guess(*blocks.get(number + ahead)?);
            if let Some(buffer) = buffer_of(2) {
                buffer.warm();
            }
            let next = buffer_of(1).map(Unpinned::page);
            let misses = self.misses;
            self.with_page(block, |page| {
                let last = page.slots.min(SeenPages::MOST_ROWS) as u16;
                states.clear();
                // The next page's tuples probably lie about where this one's do.
                let next = next.unwrap_or(page.start);
                let warm = |at: usize| prefetch(next.wrapping_add(at));
                (0..page.slots * size_of::<ItemIdData>())
                    .step_by(64)
                    .for_each(warm);
                states.extend((0..last).map(|number| page.state(number + 1, warm)));
            });
            seen.insert(block, &states);
            let distance = READ_AHEAD.get();
            if self.misses > misses && requested <= number + distance / 2 {
                let first = requested.max(number + 1);
                requested = blocks.len().min(number + 1 + distance);
                self.request(&blocks[first.min(requested)..requested]);
            }
        }
        self.states = states;
    }

    /// Asks the kernel for some rising blocks, each run of them at once.
    fn request(&mut self, blocks: &[BlockNumber]) {
        for run in blocks.chunk_by(|before, after| after - before == 1) {
            let (first, last) = (run[0], run[run.len() - 1]);
            if self.lookahead.may_request(last) {
                // SAFETY: the table is open, and has these blocks.
                unsafe { compat::prefetch_run(self.heap.as_ptr(), first..last + 1) };
            }
        }
    }
}
