//! One of the index's pages, in a buffer.
//!
//! A page has the standard header. Its body runs from there to `pd_lower`, and the rest is the
//! standard hole, which WAL leaves out of page images. A page with no body is free.

use pgrx::pg_sys::{self, PageHeaderData};
use ubtree_core::store::{Block, Page};

pub const PAGE_SIZE: usize = pg_sys::BLCKSZ as usize;
pub const HEADER_SIZE: usize = std::mem::offset_of!(PageHeaderData, pd_linp);
pub const CAPACITY: usize = PAGE_SIZE - HEADER_SIZE;

// pgrx guards each call against an ERROR, which costs as much as these calls themselves. They raise
// none for a buffer that is pinned, unless a backend holds hundreds of locks at once.
unsafe extern "C-unwind" {
    pub(super) fn LockBuffer(buffer: pg_sys::Buffer, mode: std::ffi::c_int);
    pub(super) fn UnlockReleaseBuffer(buffer: pg_sys::Buffer);
}

/// A pinned and locked buffer.
pub struct Buffer {
    pub(super) id: pg_sys::Buffer,
    pub(super) page: *mut PageHeaderData,
    block: Block,
}

impl Buffer {
    /// # Safety
    /// The caller hands over a pin and a lock on `id`.
    pub(super) unsafe fn new(id: pg_sys::Buffer, block: Block) -> Self {
        // SAFETY: the buffer is pinned.
        let page = unsafe { pg_sys::BufferGetPage(id) }.cast();
        Self { id, page, block }
    }
}

impl Page for Buffer {
    #[inline]
    fn block(&self) -> Block {
        self.block
    }

    #[inline]
    fn body(&self) -> &[u8] {
        // SAFETY: the lock keeps the page still, and the length is clamped to it.
        unsafe {
            let end = usize::from((*self.page).pd_lower).clamp(HEADER_SIZE, PAGE_SIZE);
            std::slice::from_raw_parts(self.page.cast::<u8>().add(HEADER_SIZE), end - HEADER_SIZE)
        }
    }

    #[inline]
    fn last_change(&self) -> u64 {
        // SAFETY: the lock keeps the page still.
        let position = unsafe { (*self.page).pd_lsn };
        u64::from(position.xlogid) << 32 | u64::from(position.xrecoff)
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        // While an ERROR unwinds, the server has reset its count of held interrupts, and will
        // release the lock and the pin itself.
        if !std::thread::panicking() {
            // SAFETY: this owns the pin and the lock.
            unsafe { UnlockReleaseBuffer(self.id) };
        }
    }
}
