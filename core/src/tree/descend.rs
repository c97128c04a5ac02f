//! Finding the page for a key.

use std::rc::Rc;

use super::Index;
use crate::error::{Result, corrupt, ensure};
use crate::key::{Address, Key, Span};
use crate::mapping::Mapping;
use crate::page::inner::Inner;
use crate::page::{FIXED_BLOCKS, Place};
use crate::store::{Block, Lock, Page, Store};

/// Asks [`Index::descend`] for the root, whatever its level.
pub(crate) const ROOT_LEVEL: u8 = u8::MAX;

/// What never changes about a generation, or about one scan of it.
#[derive(Clone)]
pub(crate) struct Tree {
    pub generation: u32,
    pub root: Block,
    pub mapping: Rc<Mapping>,
    /// Set by a scan that wants no other address, and so need not predicate-lock whole leaves.
    pub only_address: Option<Address>,
}

impl<S: Store> Index<S> {
    /// The page at `level` that holds `key`, or the root if the tree is not that high. Returns it
    /// locked, and holds no other lock. Gives nothing if VACUUM has dropped the generation.
    ///
    /// Each child is locked before its parent is released, so it must be exactly what the parent
    /// says: anything else is damage, not a concurrent change.
    pub(crate) fn descend(
        &self,
        tree: &Tree,
        key: Key,
        level: u8,
        lock: Lock,
    ) -> Result<Option<(S::Page, Place)>> {
        let mut root_lock = Lock::Share;
        let (mut page, mut place) = loop {
            let page = self.store.lock(tree.root, root_lock)?;
            let is_root =
                |place: &Place| place.generation == tree.generation && place.fences == Span::ALL;
            match Place::of(&page).filter(is_root) {
                Some(place) if place.level <= level && root_lock != lock => root_lock = lock,
                Some(place) => break (page, place),
                None => {
                    drop(page);
                    self.expect_dropped(tree.generation, tree.root)?;
                    return Ok(None);
                }
            }
        };
        while place.level > level {
            let inner = Inner::read(&page)?;
            let child = inner.find(key);
            place = inner.place_of(child)?;
            ensure(
                place.fences.holds(key),
                inner.block,
                "its downlinks are out of order",
            )?;
            let lock = if place.level == level {
                lock
            } else {
                Lock::Share
            };
            page = self.lock_child(&inner, child, lock, &[tree.root])?;
        }
        Ok(Some((page, place)))
    }

    /// Locks a block that is thought to be a page of `level`.
    #[inline]
    pub(crate) fn lock_at(&self, level: u8, block: Block, lock: Lock) -> Result<S::Page> {
        match level {
            0 => self.store.lock_leaf(block, lock),
            _ => self.store.lock(block, lock),
        }
    }

    /// Locks a child of a locked page, and checks that it is what its parent says. `others` are
    /// blocks that it cannot be, among them any that the caller has locked.
    pub(crate) fn lock_child(
        &self,
        parent: &Inner,
        child: usize,
        lock: Lock,
        others: &[Block],
    ) -> Result<S::Page> {
        let (block, expected) = (parent.children[child].block(), parent.place_of(child)?);
        let plausible = block != parent.block && !others.contains(&block) && block >= FIXED_BLOCKS;
        ensure(
            plausible,
            parent.block,
            "a downlink points back up the tree",
        )?;
        let page = self.lock_at(expected.level, block, lock)?;
        if Place::of(&page) != Some(expected) {
            return Err(corrupt(
                page.block(),
                "it is not the page that its parent points to",
            ));
        }
        Ok(page)
    }

    /// A generation's root or mapping was not at `block`, which is damage unless the generation
    /// has been dropped. Call with no tree page locked.
    pub(super) fn expect_dropped(&self, generation: u32, block: Block) -> Result<()> {
        let dropped = self.meta()?.position(generation).is_none();
        ensure(
            dropped,
            block,
            "it is not the page that the metapage points to",
        )
    }

    /// Calls `visit` with each page of one level in key order, locked. Splits and merges cannot
    /// hide a key from this walk. `visit` returns whether to go on.
    pub(crate) fn each_page(
        &self,
        tree: &Tree,
        level: u8,
        lock: Lock,
        mut visit: impl FnMut(S::Page, Place) -> Result<bool>,
    ) -> Result<()> {
        let mut next = Some(Key::MIN);
        while let Some(key) = next {
            self.store.pause();
            let Some((page, place)) = self.descend(tree, key, level, lock)? else {
                break;
            };
            let goes_on = place.level == level && visit(page, place)?;
            next = place.fences.high.next().filter(|_| goes_on);
        }
        Ok(())
    }
}
