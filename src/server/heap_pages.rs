//! Testing the visibility of many rows a heap page at a time: one pin, one prune and one lock.

use pgrx::pg_sys::{self, HeapTupleData, HeapTupleHeaderData, ItemIdData, PageHeaderData};
use ubtree_core::key::Tid;

use super::item_pointer;
use super::lookahead::FarLookahead;
use super::page::{HEADER_SIZE, PAGE_SIZE};
use super::relation::{Relation, Snapshot, is_serializable};
use super::relay;

/// Whether the hint bits alone show that a snapshot sees the tuple at an offset.
///
/// # Safety
/// The page must be a heap's, and locked.
#[inline]
unsafe fn is_plainly_visible(page: *const u8, offset: u16, snapshot_xmin: u32) -> bool {
    const COMMITTED_AND_LIVE: u32 = pg_sys::HEAP_XMIN_COMMITTED | pg_sys::HEAP_XMAX_INVALID;
    let at = HEADER_SIZE + usize::from(offset.wrapping_sub(1)) * size_of::<ItemIdData>();
    // SAFETY: the line pointer and the tuple's header are checked to lie within the page.
    unsafe {
        if at >= usize::from((*page.cast::<PageHeaderData>()).pd_lower).min(PAGE_SIZE) {
            return false;
        }
        let pointer = page.add(at).cast::<ItemIdData>().read();
        let start = pointer.lp_off() as usize;
        if pointer.lp_flags() != pg_sys::LP_NORMAL
            || start + size_of::<HeapTupleHeaderData>() > PAGE_SIZE
        {
            return false;
        }
        let header = page
            .add(start)
            .cast::<HeapTupleHeaderData>()
            .read_unaligned();
        let (hints, xmin) = (
            u32::from(header.t_infomask),
            header.t_choice.t_heap.t_xmin.into_inner(),
        );
        let is_frozen = hints & pg_sys::HEAP_XMIN_INVALID != 0;
        hints & COMMITTED_AND_LIVE == COMMITTED_AND_LIVE
            && u32::from(header.t_infomask2) & pg_sys::HEAP_ONLY_TUPLE == 0
            && (is_frozen || (xmin.wrapping_sub(snapshot_xmin) as i32) < 0)
    }
}

/// Calls `found` with the position of each TID whose row an MVCC snapshot sees, and `on_dead` with
/// each whose row none can. TIDs of the same page should be neighbours. No pin is held afterwards.
pub fn find_visible(
    heap: Relation,
    lookahead: &mut FarLookahead,
    snapshot: Snapshot,
    tids: &[Tid],
    mut found: impl FnMut(usize),
    mut on_dead: impl FnMut(Tid),
) {
    // The server's own test also takes the predicate locks, and looks for conflicts.
    let trusts_hints = !is_serializable();
    let mut position = 0;
    for on_page in tids.chunk_by(|left, right| left.block() == right.block()) {
        relay::check_for_interrupts();
        let block = on_page[0].block();
        // Asking ahead may start I/O, so it comes before the lock.
        for (ahead, &tid) in on_page.iter().enumerate() {
            item_pointer(tid);
            lookahead.before(tids, position + ahead);
        }
        // SAFETY: only a heap has a look-ahead. These are the steps of its own fetch by TID, and
        // the page is read only between the lock and the unlock.
        unsafe {
            let buffer = lookahead.recent.read(block);
            let page = pg_sys::BufferGetPage(buffer);
            if (*page.cast::<PageHeaderData>()).pd_prune_xid.into_inner() != 0 {
                pg_sys::heap_page_prune_opt(heap.as_ptr(), buffer);
            }
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
            let xmin = (*snapshot.as_ptr()).xmin.into_inner();
            for &tid in on_page {
                let mut is_dead = false;
                if (trusts_hints && is_plainly_visible(page.cast(), tid.offset(), xmin))
                    || pg_sys::heap_hot_search_buffer(
                        &mut item_pointer(tid),
                        heap.as_ptr(),
                        buffer,
                        snapshot.as_ptr(),
                        &mut HeapTupleData::default(),
                        &mut is_dead,
                        true,
                    )
                {
                    found(position);
                } else if is_dead {
                    on_dead(tid);
                }
                position += 1;
            }
            pg_sys::UnlockReleaseBuffer(buffer);
        }
    }
}
