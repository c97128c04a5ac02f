//! Asking for the heap pages of the rows that a scan will return next.
//!
//! A row in shared buffers is several cache misses away, each of which waits for the one before:
//! its buffer's header, its page's header, its line pointer, the tuple. Started a few rows early,
//! they overlap. A page that is not in shared buffers is requested from the kernel.

use pgrx::pg_sys;
use ubtree_core::processor::prefetch;
use ubtree_core::record::Rows;

use super::buffers::{HEADER_SIZE, PAGE_SIZE};
use super::relation::Relation;

/// How many rows ahead a page is looked up. Its tuple is asked for half-way.
const DISTANCE: usize = 8;

/// Looks a block up, and starts to bring its buffer's header and its first bytes into the
/// processor's cache. Returns the page that it is in now, which may hold another block at any time.
///
/// # Safety
/// The block must exist.
#[inline]
pub(super) unsafe fn warm(relation: Relation, block: pg_sys::BlockNumber) -> Option<*const u8> {
    // SAFETY: the relation is open. A shared buffer's number leads to its header and its page.
    unsafe {
        let found =
            pg_sys::PrefetchBuffer(relation.as_ptr(), pg_sys::ForkNumber::MAIN_FORKNUM, block);
        let number = usize::try_from(found.recent_buffer - 1).ok()?;
        let page = pg_sys::BufferBlocks
            .add(number * PAGE_SIZE)
            .cast_const()
            .cast();
        prefetch(pg_sys::BufferDescriptors.add(number));
        prefetch(page);
        Some(page)
    }
}

pub struct Lookahead {
    heap: Relation,
    /// The table's size when it was first needed. A damaged entry may point past it.
    blocks: Option<pg_sys::BlockNumber>,
    /// The page and line pointer of each of the coming rows, by its number modulo the length.
    lines: [Option<(*const u8, *const pg_sys::ItemIdData)>; DISTANCE],
}

impl Lookahead {
    /// Gives nothing for a table of another access method than the heap.
    pub fn new(heap: Relation) -> Option<Self> {
        heap.is_heap().then_some(Self {
            heap,
            blocks: None,
            lines: [None; DISTANCE],
        })
    }

    /// Call before fetching each row of a batch, with its number.
    #[inline]
    pub fn before(&mut self, rows: &Rows, next: usize) {
        if let Some((page, line)) = self.lines[(next + DISTANCE / 2) % DISTANCE].take() {
            // SAFETY: the pointer lies within shared buffers. With no pin it may read anything,
            // which then only decides what is prefetched.
            let offset = unsafe { line.read_volatile() }.lp_off() as usize;
            prefetch(page.wrapping_add(offset));
            prefetch(page.wrapping_add(offset + 63));
        }
        let first = if next == 0 && rows.len() > DISTANCE / 2 {
            1
        } else {
            next + DISTANCE
        };
        for ahead in first..rows.len().min(next + DISTANCE + 1) {
            self.request(rows, ahead);
        }
    }

    #[inline]
    fn request(&mut self, rows: &Rows, ahead: usize) {
        let (tid, earlier) = (rows.get(ahead).tid(), rows.get(ahead - 1).tid());
        let blocks = *self
            .blocks
            .get_or_insert_with(|| self.heap.blocks(pg_sys::ForkNumber::MAIN_FORKNUM));
        let at = HEADER_SIZE
            + usize::from(tid.offset().wrapping_sub(1)) * size_of::<pg_sys::ItemIdData>();
        if tid.block() != earlier.block() && tid.block() < blocks && at < PAGE_SIZE {
            // SAFETY: the block existed during this scan, whose lock keeps the table from shrinking.
            let page = unsafe { warm(self.heap, tid.block()) };
            self.lines[ahead % DISTANCE] = page.map(|page| {
                let line = page.wrapping_add(at).cast();
                prefetch(line);
                (page, line)
            });
        }
    }
}
