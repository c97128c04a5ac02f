//! The core's page store, on the buffer manager.

use std::cell::{Cell, OnceCell};
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, ForkNumber};
use ubtree_core::error::{Error, Result};
use ubtree_core::processor;
use ubtree_core::store::{Block, Edit, Glimpse, Lock, Page, Store};

use super::page::{Buffer, CAPACITY, HEADER_SIZE, LockBuffer};
use super::recent::{Recent, Unpinned};
use super::relation::{Relation, Snapshot, is_serializable};
use super::relay;
use super::wal;
use crate::compat;

#[derive(Clone, Copy)]
pub enum Purpose {
    Access,
    /// Nobody else can see the fork yet.
    Build(ForkNumber::Type),
    Vacuum(pg_sys::BufferAccessStrategy),
}

pub struct Buffers {
    relation: Relation,
    purpose: Purpose,
    /// A size that the index is known to have reached, which spares a system call on each read.
    known_blocks: Rc<Cell<Block>>,
    missed: Cell<bool>,
    /// Set if this is for a scan.
    snapshot: Option<Snapshot>,
    may_prefetch: bool,
    recent: OnceCell<Recent>,
}

impl Buffers {
    pub fn new(relation: Relation, purpose: Purpose, known_blocks: Rc<Cell<Block>>) -> Self {
        let missed = Cell::new(false);
        Self {
            relation,
            purpose,
            known_blocks,
            missed,
            snapshot: None,
            may_prefetch: false,
            recent: OnceCell::new(),
        }
    }

    /// Names the snapshot that the pages are read for. Without one they get no predicate locks.
    pub fn read_for(&mut self, snapshot: Snapshot) {
        self.snapshot = Some(snapshot);
        self.may_prefetch = compat::may_prefetch(self.relation.data());
    }

    #[inline]
    fn recent(&self) -> &Recent {
        self.recent.get_or_init(|| Recent::new(self.relation))
    }

    fn fork(&self) -> ForkNumber::Type {
        match self.purpose {
            Purpose::Build(fork) => fork,
            _ => ForkNumber::MAIN_FORKNUM,
        }
    }

    #[inline]
    fn exists(&self, block: Block) -> bool {
        block < self.known_blocks.get() || block < self.block_count()
    }

    #[inline]
    fn pin(&self, block: Block) -> Result<pg_sys::Buffer> {
        if !self.exists(block) {
            let reason = "it lies past the end of the index";
            return Err(Error::Corrupt { block, reason });
        }
        let strategy = match self.purpose {
            Purpose::Vacuum(strategy) => strategy,
            _ => null_mut(),
        };
        let (relation, mode) = (self.relation.as_ptr(), pg_sys::ReadBufferMode::RBM_NORMAL);
        // SAFETY: the relation is open, and the block exists.
        unsafe {
            let reads = pg_sys::pgBufferUsage.shared_blks_read;
            let id = pg_sys::ReadBufferExtended(relation, self.fork(), block, mode, strategy);
            self.missed
                .set(pg_sys::pgBufferUsage.shared_blks_read != reads);
            Ok(id)
        }
    }

    /// # Safety
    /// The caller hands over a pin on `id`.
    #[inline]
    unsafe fn lock_pinned(&self, id: pg_sys::Buffer, block: Block, lock: Lock) -> Buffer {
        let mode = match lock {
            Lock::Share => pg_sys::BUFFER_LOCK_SHARE,
            Lock::Exclusive => pg_sys::BUFFER_LOCK_EXCLUSIVE,
        };
        // SAFETY: the buffer is pinned, and then locked.
        unsafe {
            LockBuffer(id, mode as i32);
            let buffer = Buffer::new(id, block);
            let snapshot = self.snapshot.map_or(null_mut(), Snapshot::as_ptr);
            compat::refuse_old_snapshot(snapshot, self.relation.as_ptr(), buffer.page.cast());
            buffer
        }
    }

    /// # Safety
    /// The caller hands over a pin on `id`.
    unsafe fn try_lock_pinned(id: pg_sys::Buffer, block: Block) -> Option<Buffer> {
        // SAFETY: the buffer is pinned, and the pin goes to the result or is released.
        unsafe {
            if pg_sys::ConditionalLockBuffer(id) {
                return Some(Buffer::new(id, block));
            }
            pg_sys::ReleaseBuffer(id);
        }
        None
    }

    /// Makes recycled pages visible to searches of the free space map.
    pub fn publish_free_pages(&self) {
        // SAFETY: the relation is open.
        unsafe { pg_sys::IndexFreeSpaceMapVacuum(self.relation.as_ptr()) };
    }
}

#[inline]
fn warm_leaf(buffer: Unpinned) {
    buffer.warm();
    // The lanes' headers follow the page's own.
    (1..4).for_each(|line| processor::prefetch(buffer.page().wrapping_add(64 * line)));
}

impl Store for Buffers {
    type Page = Buffer;

    #[inline]
    fn capacity(&self) -> usize {
        CAPACITY
    }

    fn block_count(&self) -> Block {
        self.known_blocks.set(self.relation.blocks(self.fork()));
        self.known_blocks.get()
    }

    #[inline]
    fn lock(&self, block: Block, lock: Lock) -> Result<Buffer> {
        let id = self.pin(block)?;
        // SAFETY: the buffer was just pinned.
        Ok(unsafe { self.lock_pinned(id, block, lock) })
    }

    /// Only leaves are pinned by a guess. That takes the buffer's spinlock, and on an inner page all
    /// backends would contend for it.
    #[inline]
    fn lock_leaf(&self, block: Block, lock: Lock) -> Result<Buffer> {
        if !matches!(self.purpose, Purpose::Access) {
            return self.lock(block, lock);
        }
        let recent = self.recent();
        let guess = recent.guess(block);
        if let Some(guess) = guess {
            warm_leaf(guess);
        }
        self.missed.set(false);
        let id = guess.and_then(|guess| recent.pin(guess, block));
        let id = id.map_or_else(|| self.pin(block), Ok)?;
        // SAFETY: the buffer was just pinned.
        unsafe {
            recent.note(id, block);
            Ok(self.lock_pinned(id, block, lock))
        }
    }

    fn try_lock(&self, block: Block) -> Result<Option<Buffer>> {
        let id = self.pin(block)?;
        // SAFETY: the buffer was just pinned.
        Ok(unsafe { Self::try_lock_pinned(id, block) })
    }

    /// The free space map is not logged and may name any page, and VACUUM may offer a new block
    /// to somebody else before its maker locks it. So only an empty page, once locked, is taken.
    fn allocate(&self) -> Result<Buffer> {
        let relation = self.relation.as_ptr();
        loop {
            let hint = match self.purpose {
                Purpose::Build(_) => pg_sys::InvalidBlockNumber,
                // SAFETY: the relation is open.
                _ => unsafe { pg_sys::GetFreeIndexPage(relation) },
            };
            let page = if hint != pg_sys::InvalidBlockNumber && self.exists(hint) {
                self.try_lock(hint)?
            } else {
                // SAFETY: the relation is open, and the new buffer comes pinned.
                unsafe {
                    let id = compat::extend(relation, self.fork());
                    match self.purpose {
                        // Only the checkpointer can be in the way, and block numbers must not skip.
                        Purpose::Build(_) => {
                            LockBuffer(id, pg_sys::BUFFER_LOCK_EXCLUSIVE as i32);
                            Some(Buffer::new(id, pg_sys::BufferGetBlockNumber(id)))
                        }
                        _ => Self::try_lock_pinned(id, pg_sys::BufferGetBlockNumber(id)),
                    }
                }
            };
            if let Some(page) = page.filter(|page| page.body().is_empty()) {
                return Ok(page);
            }
        }
    }

    fn recycle(&self, block: Block) {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RecordFreeIndexPage(self.relation.as_ptr(), block) };
    }

    #[inline]
    fn commit(&self, changes: &mut [(&mut Buffer, Edit)]) {
        let is_logged =
            self.fork() == ForkNumber::INIT_FORKNUM || compat::needs_wal(self.relation.data());
        wal::commit(changes, is_logged);
    }

    #[inline]
    fn lock_predicate(&self, block: Block) {
        if let Some(snapshot) = self.snapshot
            && is_serializable()
        {
            self.relation.predicate_lock_page(block, snapshot);
        }
    }

    #[inline]
    fn check_predicates(&self, block: Block) {
        if is_serializable() {
            self.relation.check_serializable_conflict(block);
        }
    }

    fn copy_predicates(&self, from: Block, to: Block) {
        self.relation.copy_predicate_locks(from, to);
    }

    #[inline]
    fn pause(&self) {
        match self.purpose {
            Purpose::Vacuum(_) => compat::vacuum_delay_point(),
            _ => relay::check_for_interrupts(),
        }
    }

    #[inline]
    fn missed(&self) -> bool {
        self.missed.get()
    }

    #[inline]
    fn warm(&self, block: Block) {
        let recent = self.recent();
        let may_ask = self.may_prefetch && block < self.known_blocks.get();
        // SAFETY: the block exists.
        let look_up = || may_ask.then(|| unsafe { recent.look_up(block) })?;
        if let Some(buffer) = recent.guess(block).or_else(look_up) {
            warm_leaf(buffer);
        }
    }

    #[inline]
    fn glimpse(&self, block: Block) -> Option<Glimpse> {
        let page = self.recent().guess(block)?.page();
        // SAFETY: shared buffers stay mapped for as long as the backend lives.
        Some(unsafe { Glimpse::new(page.add(HEADER_SIZE), CAPACITY) })
    }

    fn prefetch(&self, first: Block, count: u32) {
        if !self.may_prefetch {
            return;
        }
        let end = first.saturating_add(count).min(self.known_blocks.get());
        // SAFETY: the relation is open, and the blocks exist.
        unsafe { compat::prefetch_run(self.relation.as_ptr(), first..end) };
    }
}
