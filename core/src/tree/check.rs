//! Verifying an index beside running writers. Takes share locks only.

use std::rc::Rc;

use bitvec::vec::BitVec;

use super::{Index, ROOT_LEVEL, Tree};
use crate::error::{Result, corrupt, ensure};
use crate::key::Key;
use crate::page::arrivals::{self, Log};
use crate::page::inner::Inner;
use crate::page::leaf::Leaf;
use crate::page::meta::{Bounds, Meta};
use crate::page::{self, FIXED_BLOCKS, Format, Place};
use crate::record::{Record, Rows};
use crate::schema::ALL_FIELDS;
use crate::store::{Block, Lock, Page, Store};

/// A page that the walk did not meet is looked for this many times before it counts as lost.
const ATTEMPTS: usize = 4;

impl<S: Store> Index<S> {
    /// Checks fences, tiling, every entry's address and packing, and that each block is either
    /// in its tree or free.
    pub fn check(&self) -> Result<()> {
        let meta = self.meta()?;
        Log::read(
            &self.schema,
            &self.store.lock(arrivals::BLOCK, Lock::Share)?,
        )?;
        let mut met: BitVec = BitVec::repeat(false, self.store.block_count() as usize);
        let mut meet = |block: Block| {
            if let Some(mut bit) = met.get_mut(block as usize) {
                *bit = true;
            }
        };
        for generation in meta.generations() {
            // From the pages, not from the cache: it is the pages that are in doubt.
            let Some(mapping) = self.read_mapping(&generation, &mut meet)? else {
                continue;
            };
            let tree = Tree {
                generation: generation.id,
                root: generation.root,
                mapping: Rc::new(mapping),
                only_address: None,
            };
            self.check_tree(&tree, meta.header.format(), &mut meet)?;
        }
        let strays = met.iter_zeros().map(|block| block as Block);
        strays
            .filter(|&block| block >= FIXED_BLOCKS)
            .try_for_each(|block| self.check_stray(block))
    }

    /// Each descent checks every page on its way against its parent, so walking the leaves proves
    /// that they tile the key space.
    fn check_tree(&self, tree: &Tree, format: Format, meet: &mut impl FnMut(Block)) -> Result<()> {
        let mut needed = vec![Bounds::EMPTY; self.schema.dimensions()];
        self.each_page(tree, 0, Lock::Share, |page, _| {
            meet(page.block());
            let rows = self.check_leaf(tree, format, &page)?;
            for record in rows.iter() {
                for (bounds, at) in needed.iter_mut().zip(tree.mapping.coordinates(record)) {
                    bounds.widen(at);
                }
            }
            Ok(true)
        })?;
        // Bounds widen before an entry is written, so those read now hold every entry seen.
        let meta = self.meta()?;
        if let Some(position) = meta.position(tree.generation) {
            let stored = meta.generation(position).bounds;
            let hold = stored
                .iter()
                .zip(&needed)
                .all(|(stored, needed)| stored.covers(needed));
            ensure(
                hold,
                page::meta::BLOCK,
                "a generation has entries outside its bounds",
            )?;
        }

        let root = self.descend(tree, Key::MIN, ROOT_LEVEL, Lock::Share)?;
        for level in 1..=root.map_or(0, |(_, place)| place.level) {
            self.each_page(tree, level, Lock::Share, |page, _| {
                meet(page.block());
                let inner = Inner::read(&page)?;
                (0..inner.children.len()).try_for_each(|child| inner.span(child).map(drop))?;
                Ok(true)
            })?;
        }
        Ok(())
    }

    fn check_leaf(&self, tree: &Tree, format: Format, page: &S::Page) -> Result<Rows> {
        let leaf = Leaf::read(&self.schema, page)?;
        ensure(
            leaf.format == format,
            leaf.block,
            "it is of another format than the index",
        )?;
        let mut rows = Rows::new(&self.schema);
        leaf.unpack_all(&mut rows)?;
        let mut keys: Vec<_> = rows.iter().map(|record| tree.mapping.key(record)).collect();
        let belong = keys.iter().all(|&key| leaf.place.fences.holds(key));
        ensure(
            belong,
            leaf.block,
            "an entry's address lies outside its fences",
        )?;
        keys.sort_unstable();
        ensure(
            keys.is_sorted_by(|a, b| a < b),
            leaf.block,
            "it holds an entry twice",
        )?;
        ensure(
            leaf.is_well_packed()?,
            leaf.block,
            "its entries are not packed as they should be",
        )?;
        Ok(rows)
    }

    /// A block that the walk did not meet must be free, an orphan, or have joined its tree since.
    fn check_stray(&self, block: Block) -> Result<()> {
        for _ in 0..ATTEMPTS {
            self.store.pause();
            let page = self.store.lock(block, Lock::Share)?;
            if page.body().is_empty() {
                return Ok(());
            }
            let (generation, place) = (page::generation_of(&page), Place::of(&page));
            drop(page);
            let meta = self.meta()?;
            let generation = generation.filter(|&id| id < meta.header.next_generation.get());
            let generation = generation
                .ok_or_else(|| corrupt(block, "it is neither free nor of any generation"))?;
            if self.is_accounted_for(&meta, block, generation, place)? {
                return Ok(());
            }
        }
        Err(corrupt(block, "it is neither free nor reachable"))
    }

    fn is_accounted_for(
        &self,
        meta: &Meta,
        block: Block,
        id: u32,
        place: Option<Place>,
    ) -> Result<bool> {
        let Some(generation) = meta.position(id).map(|position| meta.generation(position)) else {
            return Ok(true);
        };
        let Some(place) = place else {
            let mut is_link = false;
            let mapping = self.read_mapping(&generation, |each| is_link |= each == block)?;
            return Ok(is_link || mapping.is_none());
        };
        let Some(tree) = self.tree(meta, &generation)? else {
            return Ok(true);
        };
        let found = self.descend(&tree, place.fences.low, place.level, Lock::Share)?;
        Ok(found.is_none_or(|(page, _)| page.block() == block))
    }

    /// Whether the index holds exactly this entry.
    pub fn contains(&self, record: Record) -> Result<bool> {
        let mut rows = Rows::new(&self.schema);
        for tree in self.trees(&self.meta()?)? {
            let Some((page, _)) = self.descend(&tree, tree.mapping.key(record), 0, Lock::Share)?
            else {
                continue;
            };
            let leaf = Leaf::read(&self.schema, &page)?;
            leaf.unpack(&leaf.positions_of(record.tid())?, ALL_FIELDS, &mut rows)?;
            leaf.each_in_tail(|each| {
                rows.extend(Some(each).filter(|each| each.tid() == record.tid()))
            })?;
        }
        Ok(rows.iter().any(|each| each.as_bytes() == record.as_bytes()))
    }
}
