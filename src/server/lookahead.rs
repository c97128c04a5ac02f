//! Asking for the heap pages of the rows that a scan will return next.
//!
//! A row in shared buffers is several cache misses away, each of which waits for the one before:
//! its buffer's number, its page's header and line pointer, the tuple. Started a few rows early,
//! they overlap. A page that is not in shared buffers is requested from the kernel.

use pgrx::pg_sys::{self, BlockNumber, ItemIdData};
use ubtree_core::key::Tid;
use ubtree_core::processor::prefetch;

use super::page::{HEADER_SIZE, PAGE_SIZE};
use super::recent::{Recent, Unpinned};
use super::relation::Relation;
use crate::compat;

/// Testing only a row's visibility is quicker than fetching it, so that must look further ahead.
/// It reads only the tuple's header.
pub type FarLookahead = Lookahead<32, { size_of::<pg_sys::HeapTupleHeaderData>() - 2 }>;

/// `DISTANCE` is how many rows ahead a page is asked for. The first `BYTES` of its tuple are asked
/// for half-way.
pub struct Lookahead<const DISTANCE: usize = 8, const BYTES: usize = 64> {
    heap: Relation,
    pub recent: Recent,
    /// The table's size when it was first needed. A damaged entry may point past it.
    blocks: Option<BlockNumber>,
    may_prefetch: bool,
    /// The last page that was asked for.
    last: Option<(BlockNumber, Option<Unpinned>)>,
    /// The buffer of each of the coming rows, by its number modulo the length.
    coming: [Option<(Unpinned, Tid)>; DISTANCE],
}

#[inline]
fn line_pointer(buffer: Unpinned, tid: Tid) -> *const ItemIdData {
    let at = HEADER_SIZE + usize::from(tid.offset().wrapping_sub(1)) * size_of::<ItemIdData>();
    // A damaged entry's offset must not lead out of the page.
    buffer.page().wrapping_add(at % PAGE_SIZE).cast()
}

impl<const DISTANCE: usize, const BYTES: usize> Lookahead<DISTANCE, BYTES> {
    /// Gives nothing for a table of another access method than the heap.
    pub fn new(heap: Relation) -> Option<Self> {
        heap.is_heap().then(|| Self {
            heap,
            recent: Recent::new(heap),
            blocks: None,
            may_prefetch: compat::may_prefetch(heap.data()),
            last: None,
            coming: [None; DISTANCE],
        })
    }

    /// Call before fetching each of some rows, with its number.
    #[inline]
    pub fn before(&mut self, tids: &[Tid], next: usize) {
        if let Some((buffer, tid)) = self.coming[(next + DISTANCE / 2) % DISTANCE].take() {
            self.request_tuple(buffer, tid);
        }
        if let Some(tid) = tids.get(next + 2 * DISTANCE) {
            self.recent.expect(tid.block());
        }
        let mut first = next + DISTANCE;
        if next == 0 && tids.len() > DISTANCE / 2 {
            (first, self.last) = (1, None);
        }
        let coming = tids.get(first..tids.len().min(next + DISTANCE + 1));
        for (ahead, &tid) in (first..).zip(coming.unwrap_or_default()) {
            self.coming[ahead % DISTANCE] = self.request_page(tid).map(|buffer| (buffer, tid));
        }
    }

    #[inline]
    fn request_page(&mut self, tid: Tid) -> Option<Unpinned> {
        let buffer = match self.last {
            Some((block, buffer)) if block == tid.block() => buffer?,
            _ => {
                let guess = self.recent.guess(tid.block());
                let found = guess.or_else(|| self.look_up(tid.block()));
                self.last = Some((tid.block(), found));
                found?.warm();
                found?
            }
        };
        prefetch(line_pointer(buffer, tid));
        Some(buffer)
    }

    #[inline]
    fn request_tuple(&mut self, buffer: Unpinned, tid: Tid) {
        if buffer.block() != tid.block() {
            self.look_up(tid.block());
            return;
        }
        // SAFETY: the pointer lies within shared buffers. With no pin it may read anything, which
        // then only decides what is prefetched.
        let offset = unsafe { line_pointer(buffer, tid).read_volatile() }.lp_off() as usize;
        prefetch(buffer.page().wrapping_add(offset));
        prefetch(buffer.page().wrapping_add(offset + BYTES - 1));
    }

    /// Whether a block exists, and the settings let it be requested from the kernel.
    pub fn may_request(&mut self, block: BlockNumber) -> bool {
        let size = || self.heap.blocks(pg_sys::ForkNumber::MAIN_FORKNUM);
        self.may_prefetch && block < *self.blocks.get_or_insert_with(size)
    }

    fn look_up(&mut self, block: BlockNumber) -> Option<Unpinned> {
        // SAFETY: the block existed during this scan, whose lock keeps the table from shrinking.
        (self.may_request(block)).then(|| unsafe { self.recent.look_up(block) })?
    }
}
