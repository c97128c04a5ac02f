//! Where this backend last saw a block in shared buffers.
//!
//! Looking a block up in the server's table costs several cache misses, none of which can be
//! started early. A remembered buffer costs none. It is only ever a guess: the server checks the
//! buffer's tag before it grants a pin.

use std::cell::{Cell, OnceCell};

use pgrx::pg_sys::{self, BlockNumber};
use ubtree_core::limits::Limit;
use ubtree_core::processor::prefetch;

use super::page::PAGE_SIZE;
use super::relation::Relation;
use crate::compat;

/// A slot holds a block's number above its buffer's. This many take 2 MB, and cover 2 GB.
const MOST_SLOTS: usize = 1 << 18;
/// How many of the slots are used. Blocks that share a slot replace each other.
const USED_SLOTS: Limit<usize> = Limit::new(MOST_SLOTS, 4);

type GuessTable = &'static [Cell<u64>];

thread_local! {
    /// For tables and for indexes, so that a large table does not push its index out.
    static SLOTS: [OnceCell<GuessTable>; 2] = const { [OnceCell::new(), OnceCell::new()] };
}

fn new_slots() -> GuessTable {
    // SAFETY: a plain setting, which is fixed when the server starts.
    let buffers = unsafe { pg_sys::NBuffers } as usize;
    let zeroed = vec![0; buffers.next_power_of_two().min(MOST_SLOTS)];
    Cell::from_mut(zeroed.leak()).as_slice_of_cells()
}

/// A shared buffer that is not pinned, and so may hold another block at any time.
#[derive(Clone, Copy)]
pub struct Unpinned(pg_sys::Buffer);

impl Unpinned {
    /// Gives nothing for a local buffer, or an invalid one.
    #[inline]
    fn new(buffer: pg_sys::Buffer) -> Option<Self> {
        (buffer > 0).then_some(Self(buffer))
    }

    #[inline]
    fn header(self) -> *const pg_sys::BufferDesc {
        // SAFETY: the number is one that the server gave for a shared buffer.
        unsafe { pg_sys::BufferDescriptors.add(self.0 as usize - 1).cast() }
    }

    #[inline]
    pub fn page(self) -> *const u8 {
        // SAFETY: as above.
        unsafe { pg_sys::BufferBlocks.add((self.0 as usize - 1) * PAGE_SIZE) }.cast()
    }

    /// The block that it seems to hold.
    #[inline]
    pub fn block(self) -> BlockNumber {
        // SAFETY: the header is in shared memory. Any value will do, as it only guides guesses.
        unsafe { (&raw const (*self.header()).tag.blockNum).read_volatile() }
    }

    #[inline]
    fn is_most_used(self) -> bool {
        // SAFETY: as above.
        let state = unsafe { (&raw const (*self.header()).state.value).read_volatile() };
        state & pg_sys::BUF_USAGECOUNT_MASK
            == pg_sys::BM_MAX_USAGE_COUNT * pg_sys::BUF_USAGECOUNT_ONE
    }

    /// Starts to bring its header and its page's first bytes into the processor's cache.
    #[inline]
    pub fn warm(self) {
        prefetch(self.header());
        prefetch(self.page());
    }
}

/// What is remembered of one relation's main fork.
#[derive(Clone, Copy)]
pub struct Recent {
    relation: Relation,
    /// The number of slots is a power of two. A temporary relation gets none, because a shared
    /// buffer may carry the same tag as one of its pages.
    slots: GuessTable,
    /// The slot of block 0.
    start: usize,
}

impl Recent {
    #[inline]
    pub fn new(relation: Relation) -> Self {
        let is_index = !relation.data().rd_index.is_null();
        let slots = match relation.class().relpersistence as u8 {
            pg_sys::RELPERSISTENCE_TEMP => &[],
            _ => SLOTS.with(|slots| *slots[usize::from(is_index)].get_or_init(new_slots)),
        };
        let start = relation.oid().to_u32().wrapping_mul(0x9e37_79b9) as usize >> 8;
        Self {
            relation,
            slots: &slots[..slots.len().min(USED_SLOTS.get())],
            start,
        }
    }

    #[inline]
    fn slot(&self, block: BlockNumber) -> Option<&Cell<u64>> {
        self.slots
            .get((self.start + block as usize) & self.slots.len().wrapping_sub(1))
    }

    /// Starts to bring a block's slot into the processor's cache.
    #[inline]
    pub fn expect(&self, block: BlockNumber) {
        if let Some(slot) = self.slot(block) {
            prefetch(slot.as_ptr());
        }
    }

    #[inline]
    pub fn guess(&self, block: BlockNumber) -> Option<Unpinned> {
        let slot = self.slot(block)?.get();
        Unpinned::new(slot as pg_sys::Buffer).filter(|_| slot >> 32 == u64::from(block))
    }

    /// # Safety
    /// The buffer must be invalid, or one that the server has given for some block.
    #[inline]
    pub unsafe fn note(&self, buffer: pg_sys::Buffer, block: BlockNumber) {
        if let Some(slot) = self.slot(block) {
            slot.set(u64::from(block) << 32 | u64::from(buffer as u32));
        }
    }

    /// Asks the server. A block that is not in shared buffers is requested from the kernel.
    ///
    /// # Safety
    /// The block must exist.
    #[inline]
    pub unsafe fn look_up(&self, block: BlockNumber) -> Option<Unpinned> {
        let fork = pg_sys::ForkNumber::MAIN_FORKNUM;
        // SAFETY: the relation is open, and the buffer is the server's answer.
        unsafe {
            let found = pg_sys::PrefetchBuffer(self.relation.as_ptr(), fork, block).recent_buffer;
            self.note(found, block);
            Unpinned::new(found)
        }
    }

    /// Pins a block if the guess is right, and counts that as `ReadBuffer` would.
    ///
    /// `ReadRecentBuffer` does not raise the buffer's usage count, so the server would evict a page
    /// that we only ever pinned this way. The guess is therefore used only if the count is already
    /// at its maximum.
    #[inline]
    pub fn pin(&self, guess: Unpinned, block: BlockNumber) -> Option<pg_sys::Buffer> {
        // SAFETY: the relation is open and not temporary, since it had a guess.
        let pin = || unsafe { compat::pin_recent(self.relation.as_ptr(), block, guess.0) };
        (guess.is_most_used() && pin()).then_some(guess.0)
    }

    /// Pins a block of the relation, by a guess if it can.
    ///
    /// # Safety
    /// The strategy must be null or live.
    #[inline]
    pub unsafe fn read(
        &self,
        block: BlockNumber,
        strategy: pg_sys::BufferAccessStrategy,
    ) -> pg_sys::Buffer {
        assert_ne!(
            block,
            pg_sys::InvalidBlockNumber,
            "that would extend the relation"
        );
        if let Some(buffer) = self.guess(block).and_then(|guess| self.pin(guess, block)) {
            return buffer;
        }
        // SAFETY: the relation is open, and the server refuses a block past its end.
        unsafe {
            let (fork, mode) = (
                pg_sys::ForkNumber::MAIN_FORKNUM,
                pg_sys::ReadBufferMode::RBM_NORMAL,
            );
            let buffer =
                pg_sys::ReadBufferExtended(self.relation.as_ptr(), fork, block, mode, strategy);
            self.note(buffer, block);
            buffer
        }
    }

    /// Moves a heap's fetch to a block by a guess, if it can. Otherwise the fetch moves itself.
    ///
    /// # Safety
    /// The relation must be a heap, and the fetch one of its own that is not within a HOT chain.
    #[inline]
    pub unsafe fn move_fetch(&self, fetch: *mut pg_sys::IndexFetchTableData, block: BlockNumber) {
        // SAFETY: these are the heap's own steps to another page. Its fetch owns a pin on any
        // buffer in `xs_cbuf`, and checks that buffer's tag before each use.
        unsafe {
            let Some(held) = compat::heap_fetch_buffer(fetch) else {
                return;
            };
            match Unpinned::new(*held).map(Unpinned::block) {
                Some(last) if last == block => return,
                Some(last) => self.note(*held, last),
                None => {}
            }
            if let Some(buffer) = self.guess(block).and_then(|guess| self.pin(guess, block)) {
                if let Some(last) = Unpinned::new(std::mem::replace(held, buffer)) {
                    pg_sys::ReleaseBuffer(last.0);
                }
                pg_sys::heap_page_prune_opt(self.relation.as_ptr(), buffer);
            }
        }
    }
}
