//! Inserting an entry: append it to its leaf, repack the leaf, or make room and try again.

use super::dead::tids_of;
use super::{Heap, Index, Tree, UnknownHeap, check_size};
use crate::error::Result;
use crate::key::Key;
use crate::page::leaf::Leaf;
use crate::record::Record;
use crate::schema::MAX_DIMENSIONS;
use crate::store::{Edit, Lock, Page, Store};

/// A leaf that is fuller than this many percent once repacked is split, since it would soon
/// need repacking again.
const REPACKED_FILL: usize = 86;

impl<S: Store> Index<S> {
    /// Adds an entry to the newest generation. Takes no lock that inserts elsewhere need, except
    /// to split a page or, rarely, to widen the generation's bounds.
    pub fn insert(&self, record: Record) -> Result<()> {
        self.insert_with(record, &mut UnknownHeap)
    }

    /// The same, but a full leaf is split only if it has few entries that `heap` knows to be dead.
    pub fn insert_with(&self, record: Record, heap: &mut impl Heap) -> Result<()> {
        check_size(record, self.store.capacity())?;
        // A record from a scan may have the bit set that a leaf takes for a dead mark.
        if record.is_marked_dead() {
            let mut bytes = Vec::new();
            record.write_unmarked(&mut bytes);
            let (unmarked, _) = Record::split(&self.schema, &bytes).expect("it is a copy");
            return self.insert_with(unmarked, heap);
        }
        loop {
            let meta = self.meta()?;
            let generation = meta.newest();
            let Some(tree) = self.tree(&meta, &generation)? else {
                continue;
            };
            let mut coordinates = [0; MAX_DIMENSIONS];
            let coordinates = &mut coordinates[..self.schema.dimensions()];
            let mut is_within = true;
            let computed = tree.mapping.coordinates(record).zip(generation.bounds);
            for (slot, (coordinate, bounds)) in coordinates.iter_mut().zip(computed) {
                *slot = coordinate;
                is_within &= bounds.holds(coordinate);
            }
            if !is_within {
                self.widen_bounds(&tree, coordinates)?;
            }
            let key = Key {
                address: tree.mapping.curve().address(coordinates),
                tid: record.tid(),
            };
            if self.insert_into(&tree, key, record, heap)? {
                return self.note_arrival(&meta, record);
            }
        }
    }

    /// Returns false if the generation has been dropped.
    fn insert_into(
        &self,
        tree: &Tree,
        key: Key,
        record: Record,
        heap: &mut impl Heap,
    ) -> Result<bool> {
        let mut has_asked_heap = false;
        loop {
            let Some((mut page, _)) = self.descend(tree, key, 0, Lock::Exclusive)? else {
                return Ok(false);
            };
            let leaf = Leaf::read(&self.schema, &page)?;
            self.check_insert(tree, key.address, leaf.block);
            let used = page.body().len();
            if used + record.as_bytes().len() <= self.store.capacity() {
                let edit = Edit::append(record.as_bytes());
                self.store.commit(&mut [(&mut page, edit)]);
                return Ok(true);
            }
            if let Some(body) = leaf.repack(record, self.store.capacity(), REPACKED_FILL)? {
                self.store.commit(&mut [(&mut page, Edit::Replace(&body))]);
                return Ok(true);
            }
            let (block, tids) = (leaf.block, tids_of(&leaf)?);
            drop(page);
            if has_asked_heap || self.remove_before_split(block, tids, heap)? == 0 {
                self.split_leaf(tree, key, used)?;
            }
            has_asked_heap = true;
            self.store.pause();
        }
    }
}
