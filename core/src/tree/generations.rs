//! Reading, adding and dropping generations.

use std::rc::Rc;

use zerocopy::IntoBytes;

use super::{Index, Tree, refit};
use crate::curve::{Coordinate, NULL_COORDINATE};
use crate::error::{Result, corrupt};
use crate::key::Span;
use crate::mapping::Mapping;
use crate::page::Place;
use crate::page::chain::{self, Link};
use crate::page::leaf::{self, Leaf};
use crate::page::meta::{self, Bounds, Generation, Header, Meta};
use crate::store::{Block, Edit, Lock, Page, Store};

/// In an axis's edge zones, which are logarithmic, this step reaches four times as far.
const EDGE_SLACK: Coordinate = 1 << 19;

/// How much further than they must the bounds grow. Each widening makes every open serializable
/// scan conflict with later inserts, so a rising column must seldom cause one.
///
/// A rising column crosses its axis while the index grows fourfold. The slack is the part of the
/// axis that a few thousand inserts cover: all of it in a small index, and at least a 256th.
fn slack(header: &Header) -> Coordinate {
    let doublings = header.sample_shift.saturating_sub(refit::sample_shift(0));
    Coordinate::MAX >> doublings.min(8)
}

impl<S: Store> Index<S> {
    /// A generation's tree, unless it has been dropped since `meta` was read.
    #[inline]
    pub(crate) fn tree(&self, meta: &Meta, generation: &Generation) -> Result<Option<Tree>> {
        let name = (meta.header.build.get(), generation.id);
        let cached = {
            let cache = self.mappings.0.borrow();
            let entry = cache.iter().rev().find(|(each, _)| *each == name);
            entry.map(|(_, mapping)| Rc::clone(mapping))
        };
        let mapping = match cached {
            Some(mapping) => mapping,
            None => {
                let Some(mapping) = self.read_mapping(generation, |_| {})?.map(Rc::new) else {
                    return Ok(None);
                };
                let mut cache = self.mappings.0.borrow_mut();
                cache.retain(|((build, id), _)| *build == name.0 && meta.position(*id).is_some());
                cache.push((name, Rc::clone(&mapping)));
                mapping
            }
        };
        Ok(Some(Tree {
            generation: generation.id,
            root: generation.root,
            mapping,
            only_address: None,
        }))
    }

    /// The trees of the generations that `meta` lists and that still exist.
    pub(crate) fn trees(&self, meta: &Meta) -> Result<Vec<Tree>> {
        let trees = meta
            .generations()
            .map(|generation| self.tree(meta, &generation));
        trees.filter_map(Result::transpose).collect()
    }

    /// Reads a mapping from its pages, telling `on_page` of each.
    pub(super) fn read_mapping(
        &self,
        generation: &Generation,
        mut on_page: impl FnMut(Block),
    ) -> Result<Option<Mapping>> {
        let (mut bytes, mut block, mut expected) = (Vec::new(), generation.mapping, None);
        loop {
            let page = self.store.lock(block, Lock::Share)?;
            let follows = |link: &Link| {
                link.generation == generation.id && expected.is_none_or(|n| n == link.remaining)
            };
            let Some(link) = Link::read(&page).filter(follows) else {
                drop(page);
                self.expect_dropped(generation.id, block)?;
                return Ok(None);
            };
            on_page(block);
            bytes.extend_from_slice(link.piece);
            (block, expected) = (link.next, link.remaining.checked_sub(1));
            if expected.is_none() {
                let mapping = Mapping::from_bytes(&self.schema, &bytes);
                let malformed = || corrupt(generation.mapping, "its mapping is malformed");
                return mapping.map(Some).ok_or_else(malformed);
            }
        }
    }

    /// Writes a body to a free page that nothing points to yet.
    pub(super) fn write_new(&self, body: &[u8]) -> Result<Block> {
        let mut page = self.store.allocate()?;
        self.store.commit(&mut [(&mut page, Edit::Replace(body))]);
        Ok(page.block())
    }

    /// Writes a mapping's pages, last first, and returns the first.
    pub(super) fn write_mapping(&self, generation: u32, mapping: &Mapping) -> Result<Block> {
        let bytes = mapping.to_bytes();
        let pieces = bytes.chunks(self.store.capacity() - chain::HEADER_SIZE);
        (0..)
            .zip(pieces.rev())
            .try_fold(0, |next, (remaining, piece)| {
                let link = Link {
                    generation,
                    remaining,
                    next,
                    piece,
                };
                self.write_new(&link.encode())
            })
    }

    fn lock_meta(&self) -> Result<(S::Page, Meta)> {
        let page = self.store.lock(meta::BLOCK, Lock::Exclusive)?;
        let meta = Meta::read(&self.schema, &page)?;
        Ok((page, meta))
    }

    pub(super) fn update_header<T>(&self, update: impl FnOnce(&mut Header) -> T) -> Result<T> {
        let (mut page, mut meta) = self.lock_meta()?;
        let result = update(&mut meta.header);
        let edit = Edit::overwrite(0, meta.header.as_bytes());
        self.store.commit(&mut [(&mut page, edit)]);
        Ok(result)
    }

    /// Adds an empty generation. The caller holds the arrivals page, so nobody else adds one.
    ///
    /// The id is taken first and the generation listed last. Pages left by a crash in between
    /// carry an id that is used and not listed, by which VACUUM knows them.
    pub(super) fn add_generation(&self, mapping: &Mapping) -> Result<()> {
        let (id, format) = self.update_header(|header| {
            let id = header.next_generation.get();
            header.next_generation = id.saturating_add(1).into();
            (id, header.format())
        })?;
        let place = Place {
            generation: id,
            level: 0,
            fences: Span::ALL,
        };
        let generation = Generation {
            id,
            mapping: self.write_mapping(id, mapping)?,
            root: self.write_new(&leaf::empty_in(format, place))?,
            bounds: &vec![Bounds::EMPTY; self.schema.dimensions()],
        };
        let (mut page, mut meta) = self.lock_meta()?;
        meta.push(generation);
        self.outdate_scans();
        self.store
            .commit(&mut [(&mut page, Edit::Replace(&meta.encode()))]);
        Ok(())
    }

    /// Makes a generation's bounds hold some coordinates, before an entry is written there.
    pub(super) fn widen_bounds(&self, tree: &Tree, coordinates: &[Coordinate]) -> Result<()> {
        let (mut page, meta) = self.lock_meta()?;
        let Some(position) = meta.position(tree.generation) else {
            return Ok(());
        };
        let mut all = meta.generation(position).bounds.to_vec();
        for ((bounds, axis), &at) in all.iter_mut().zip(tree.mapping.axes()).zip(coordinates) {
            if bounds.holds(at) {
                continue;
            }
            bounds.widen(at);
            let (low, high) = axis.interior();
            if (low..=high).contains(&at) {
                // This slack stays out of the edge zones, where a short step is a long way.
                bounds.widen(at.saturating_sub(slack(&meta.header)).max(low));
                bounds.widen(at.saturating_add(slack(&meta.header)).min(high));
            } else if at < low {
                bounds.widen(at.saturating_sub(EDGE_SLACK));
            } else if at != NULL_COORDINATE {
                bounds.widen(at.saturating_add(EDGE_SLACK).min(NULL_COORDINATE - 1));
            }
        }
        if all == meta.generation(position).bounds {
            return Ok(());
        }
        self.outdate_scans();
        let edit = Edit::overwrite(meta.bounds_offset(position), all.as_bytes());
        self.store.commit(&mut [(&mut page, edit)]);
        Ok(())
    }

    /// Drops a generation if it is empty and not the newest. Its mapping becomes an orphan.
    pub(super) fn drop_if_empty(&self, tree: &Tree, freed: &mut Block) -> Result<()> {
        let (mut page, mut meta) = self.lock_meta()?;
        let position = meta.position(tree.generation);
        let Some(position) = position.filter(|position| position + 1 < meta.count()) else {
            return Ok(());
        };
        // The root is known to be another block than the metapage: the caller descended from it.
        let mut root = self.store.lock(tree.root, Lock::Exclusive)?;
        let is_leaf = Place::of(&root).is_some_and(|place| place.level == 0);
        if is_leaf && Leaf::read(&self.schema, &root)?.is_empty() {
            meta.remove(position);
            let body = meta.encode();
            self.store
                .commit(&mut [(&mut page, Edit::Replace(&body)), (&mut root, Edit::FREE)]);
            *freed += 1;
        }
        Ok(())
    }
}
