//! Asking the heap whether an entry may go without VACUUM. `docs/concurrency.md` has the argument.

use pgrx::pg_sys::{self, BlockNumber, HeapTupleHeaderData, ItemIdData, PageHeaderData};
use ubtree_core::key::Tid;
use ubtree_core::tree::Heap;

use super::page::HEADER_SIZE;
use super::relation::Relation;
use super::relay;

/// Holds no pin or lock between calls. The caller must hold no lock on a heap page.
pub struct DeadRows {
    heap: Relation,
}

impl DeadRows {
    pub fn new(heap: Relation) -> Self {
        Self { heap }
    }

    /// Whether entries may be removed at all. Another table access method leaves them to VACUUM.
    pub fn can_tell(&self) -> bool {
        // SAFETY: takes no arguments.
        self.heap.is_heap() && !unsafe { pg_sys::RecoveryInProgress() }
    }

    /// With `is_unlocked` no leaf is locked, so this may prune pages and be cancelled.
    fn keep(&self, tids: &mut Vec<Tid>, is_unlocked: bool) {
        if tids.is_empty() || !self.can_tell() {
            return tids.clear();
        }
        // The table cannot be truncated while it is open.
        let blocks = self.heap.blocks(pg_sys::ForkNumber::MAIN_FORKNUM);
        let (mut dead, mut map) = (Vec::new(), pg_sys::InvalidBuffer as pg_sys::Buffer);
        for on_page in tids.chunk_by(|left, right| left.block() == right.block()) {
            let block = on_page[0].block();
            if is_unlocked {
                relay::check_for_interrupts();
            }
            if block < blocks && !(is_unlocked && self.is_all_visible(block, &mut map)) {
                // SAFETY: the table is a heap, and the block exists.
                unsafe { self.find_on_page(block, on_page, is_unlocked, &mut dead) };
            }
        }
        if map != pg_sys::InvalidBuffer as pg_sys::Buffer {
            // SAFETY: `is_all_visible` left it pinned.
            unsafe { pg_sys::ReleaseBuffer(map) };
        }
        *tids = dead;
    }

    /// An all-visible page has no dead row, and need not be read. Leaves a page of the map pinned.
    fn is_all_visible(&self, block: BlockNumber, map: &mut pg_sys::Buffer) -> bool {
        // SAFETY: the table is open, and `map` is invalid or was pinned by an earlier call.
        let status = unsafe { pg_sys::visibilitymap_get_status(self.heap.as_ptr(), block, map) };
        u32::from(status) & pg_sys::VISIBILITYMAP_ALL_VISIBLE != 0
    }

    /// The server prunes a page only if it is nearly full, or is flagged `PD_PAGE_FULL`. In a table
    /// used as a queue, a page that was pruned once never fills again, and its later dead rows would
    /// stay. So this sets the flag first.
    ///
    /// # Safety
    /// The buffer must be a page of the heap, pinned and not locked.
    unsafe fn prune(&self, buffer: pg_sys::Buffer) {
        // SAFETY: the server too reads this field with only a pin. The hint needs no WAL.
        unsafe {
            let header = pg_sys::BufferGetPage(buffer).cast::<PageHeaderData>();
            if (*header).pd_prune_xid == pg_sys::InvalidTransactionId {
                return;
            }
            if pg_sys::ConditionalLockBuffer(buffer) {
                (*header).pd_flags |= pg_sys::PD_PAGE_FULL as u16;
                pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as i32);
                pg_sys::heap_page_prune_opt(self.heap.as_ptr(), buffer);
            }
        }
    }

    /// # Safety
    /// The table must be a heap that has this block.
    unsafe fn find_on_page(
        &self,
        block: BlockNumber,
        tids: &[Tid],
        may_prune: bool,
        dead: &mut Vec<Tid>,
    ) {
        // SAFETY: the page is pinned for pruning, and locked while it is read.
        unsafe {
            let buffer = pg_sys::ReadBuffer(self.heap.as_ptr(), block);
            if may_prune {
                self.prune(buffer);
            }
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
            let page = pg_sys::BufferGetPage(buffer);
            dead.extend(tids.iter().filter(|tid| is_removable(page, tid.offset())));
            pg_sys::UnlockReleaseBuffer(buffer);
        }
    }
}

impl Heap for DeadRows {
    fn keep_dead(&mut self, tids: &mut Vec<Tid>) {
        self.keep(tids, false);
    }

    fn keep_probably_dead(&mut self, tids: &mut Vec<Tid>) {
        self.keep(tids, true);
    }
}

/// Whether an entry that points to this slot may go: the slot is dead, or its row's insert aborted.
///
/// # Safety
/// `page` must be a locked page of a heap.
unsafe fn is_removable(page: pg_sys::Page, offset: u16) -> bool {
    // SAFETY: the slot is checked to be one of the page's, and a normal one points to a tuple.
    unsafe {
        let end = usize::from((*page.cast::<PageHeaderData>()).pd_lower);
        let slots = end.saturating_sub(HEADER_SIZE) / size_of::<ItemIdData>();
        if offset == 0 || usize::from(offset) > slots {
            return false;
        }
        let slot = *page
            .add(HEADER_SIZE)
            .cast::<ItemIdData>()
            .add(usize::from(offset) - 1);
        match slot.lp_flags() {
            pg_sys::LP_DEAD => true,
            pg_sys::LP_NORMAL => has_aborted(&*page.add(slot.lp_off() as usize).cast()),
            _ => false,
        }
    }
}

/// # Safety
/// The tuple's page must be locked, so that the tuple is not frozen meanwhile.
unsafe fn has_aborted(tuple: &HeapTupleHeaderData) -> bool {
    // A frozen tuple has both hints.
    let hints = u32::from(tuple.t_infomask);
    if hints & pg_sys::HEAP_XMIN_COMMITTED != 0 {
        return false;
    }
    // SAFETY: a tuple on a page has these fields, and the status of an unfrozen one's is kept.
    hints & pg_sys::HEAP_XMIN_INVALID != 0
        || unsafe { pg_sys::TransactionIdDidAbort(tuple.t_choice.t_heap.t_xmin) }
}
