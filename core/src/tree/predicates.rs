//! Predicate locks, by which an insert finds the serializable scans that missed its entry.
//! `docs/concurrency.md` has the argument.

use super::{Index, Tree};
use crate::key::Address;
use crate::page::{arrivals, meta};
use crate::store::{Block, Store};

/// Stands for what a scan's copy of the metapage hid from it. No scan reads this page.
const UNSEEN: Block = arrivals::BLOCK;

/// A block number that stands for one address. Few indexes have such blocks, and a clash costs
/// only a needless conflict. It is never the greatest number, which the host may reserve.
fn address_block(generation: u32, address: Address) -> Block {
    let words = [address as u64, (address >> 64) as u64, generation.into()];
    let hash = words.into_iter().fold(0_u64, |hash, word| {
        let mixed = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
    });
    1 << 31 | (hash >> 34) as Block
}

impl<S: Store> Index<S> {
    /// For a scan that holds a leaf's lock.
    #[inline]
    pub(crate) fn lock_leaf_predicate(&self, tree: &Tree, leaf: Block) {
        self.store.lock_predicate(match tree.only_address {
            Some(address) => address_block(tree.generation, address),
            None => leaf,
        });
    }

    /// For an insert that holds its leaf exclusively.
    #[inline]
    pub(super) fn check_insert(&self, tree: &Tree, address: Address, leaf: Block) {
        for block in [leaf, address_block(tree.generation, address), UNSEEN] {
            self.store.check_predicates(block);
        }
    }

    /// For a change that earlier copies of the metapage do not show. The caller holds that page
    /// exclusively.
    pub(super) fn outdate_scans(&self) {
        self.store.copy_predicates(meta::BLOCK, UNSEEN);
    }
}
