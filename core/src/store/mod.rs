//! What the tree needs from its host: pages, page locks and atomic logged changes.

mod glimpse;
pub mod memory;

#[doc(hidden)]
pub use glimpse::Glimpse;

use crate::error::Result;

pub type Block = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    Share,
    Exclusive,
}

/// A locked page. Dropping it releases the lock.
pub trait Page {
    fn block(&self) -> Block;

    /// The part of the page that is in use. A free page has none.
    fn body(&self) -> &[u8];

    /// Where in the host's log the page last changed, if the host has one.
    fn last_change(&self) -> u64 {
        u64::MAX
    }
}

#[derive(Clone, Copy)]
pub enum Edit<'a> {
    /// A new body; an empty one frees the page.
    Replace(&'a [u8]),
    /// Overwrites bytes at an offset, then adds bytes to the end. Either may be empty.
    Patch {
        at: usize,
        bytes: &'a [u8],
        append: &'a [u8],
    },
    /// Overwrites single bytes.
    Scatter(&'a [NewByte]),
}

#[derive(Clone, Copy)]
pub struct NewByte {
    pub at: usize,
    pub value: u8,
}

impl<'a> Edit<'a> {
    pub const FREE: Self = Self::Replace(&[]);

    pub fn append(append: &'a [u8]) -> Self {
        let (at, bytes) = (0, &[]);
        Self::Patch { at, bytes, append }
    }

    pub fn overwrite(at: usize, bytes: &'a [u8]) -> Self {
        let append = &[];
        Self::Patch { at, bytes, append }
    }
}

pub trait Store {
    type Page: Page;

    /// The most bytes that a page's body can hold.
    fn capacity(&self) -> usize;

    fn block_count(&self) -> Block;

    /// Waits for the lock. A block past the end of the store is an error.
    fn lock(&self, block: Block, lock: Lock) -> Result<Self::Page>;

    /// The same for what is probably a leaf: one of many pages, each of which is seldom wanted.
    fn lock_leaf(&self, block: Block, lock: Lock) -> Result<Self::Page> {
        self.lock(block, lock)
    }

    /// An exclusive lock, unless that would mean waiting.
    fn try_lock(&self, block: Block) -> Result<Option<Self::Page>>;

    /// A free page, locked exclusively. Never waits for a page that is in use.
    fn allocate(&self) -> Result<Self::Page>;

    /// Hints that `allocate` may use this block.
    fn recycle(&self, block: Block);

    /// Changes up to three exclusively locked pages as one logged step. They are listed in
    /// locking order, which is the order in which a standby locks them.
    fn commit(&self, changes: &mut [(&mut Self::Page, Edit)]);

    /// Takes a predicate lock for a serializable scan. The block need not exist.
    fn lock_predicate(&self, _block: Block) {}

    /// Reports an insert to whoever holds a predicate lock on the block.
    fn check_predicates(&self, _block: Block) {}

    /// Gives whoever holds a predicate lock on one block a lock on another.
    fn copy_predicates(&self, _from: Block, _to: Block) {}

    /// Lets the host cancel or slow down a long loop. Called with no page of a tree locked.
    fn pause(&self) {}

    /// Whether the last page that was locked had to be read from storage.
    fn missed(&self) -> bool {
        false
    }

    /// Hints that a block will be read next, so that it can be brought to the processor's cache.
    fn warm(&self, _block: Block) {}

    /// Where a block's body probably lies in memory, if that is known at no cost.
    #[doc(hidden)]
    fn glimpse(&self, _block: Block) -> Option<Glimpse> {
        None
    }

    /// Hints that `count` blocks from `first` on will be read soon.
    fn prefetch(&self, _first: Block, _count: u32) {}
}
