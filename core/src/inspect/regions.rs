//! Every Z-region of an index, one after the other.

use std::rc::Rc;

use crate::error::Result;
use crate::key::{Address, Key, Tid};
use crate::mapping::{Axis, Mapping};
use crate::page::leaf::Leaf;
use crate::record::Rows;
use crate::schema::{OwnedValue, Schema};
use crate::store::{Block, Lock, Page, Store};
use crate::tree::Index;

/// A copy of a leaf.
pub struct Region {
    pub generation: u32,
    pub block: Block,
    /// Its first and last address. Neighbours share an address that has more rows than fit one.
    pub low: Address,
    pub high: Address,
    pub entries: usize,
    /// The share of the page that is in use.
    pub fill: f64,
    pub(super) mapping: Rc<Mapping>,
    schema: Rc<Schema>,
    body: Vec<u8>,
}

impl Region {
    /// The length of its generation's addresses.
    pub fn address_bits(&self) -> u32 {
        self.mapping.curve().last().count_ones()
    }

    fn leaf(&self) -> Result<Leaf<'_>> {
        Leaf::from_body(&self.schema, self.block, &self.body)
    }

    pub(super) fn rows(&self) -> Result<Rows> {
        let mut rows = Rows::new(&self.schema);
        self.leaf()?.unpack_all(&mut rows)?;
        Ok(rows)
    }

    /// The least and greatest value in each dimension, unless it has only NULLs.
    pub fn extremes(&self) -> Result<Vec<Option<[OwnedValue; 2]>>> {
        let mut extremes: Vec<Option<[OwnedValue; 2]>> = vec![None; self.schema.dimensions()];
        self.leaf()?.each_extreme(|dimension, value| {
            let (field, Some(value)) = (&self.schema.fields()[dimension], value) else {
                return;
            };
            let [least, greatest] =
                extremes[dimension].get_or_insert_with(|| [value.into(), value.into()]);
            if field.compare(value, least.get()).is_lt() {
                *least = value.into();
            } else if field.compare(value, greatest.get()).is_gt() {
                *greatest = value.into();
            }
        })?;
        Ok(extremes)
    }

    /// The same, of the entries that `is_visible` accepts. It is asked about as few as possible.
    pub fn visible_extremes(
        &self,
        is_visible: &mut dyn FnMut(Tid) -> bool,
    ) -> Result<Vec<Option<[OwnedValue; 2]>>> {
        let (rows, mut extremes) = (self.rows()?, Vec::new());
        for (dimension, field) in self.schema.fields()[..self.schema.dimensions()]
            .iter()
            .enumerate()
        {
            let mut values: Vec<_> = (rows.iter())
                .filter_map(|record| Some((record.value(dimension)?, record.tid())))
                .collect();
            values.sort_by(|left, right| field.compare(left.0, right.0));
            let least = values.iter().find(|(_, tid)| is_visible(*tid));
            let greatest = values.iter().rfind(|(_, tid)| is_visible(*tid));
            extremes.push((least.zip(greatest)).map(|(low, high)| [low.0.into(), high.0.into()]));
        }
        Ok(extremes)
    }

    /// The dimensions in which its values differ, and yet all lie off one end of the axis.
    pub(super) fn dimensions_off_axis(&self) -> Result<Vec<usize>> {
        let mut dimensions = Vec::new();
        for (dimension, ends) in self.extremes()?.iter().enumerate() {
            let Some([least, greatest]) = ends else {
                continue;
            };
            let (axis, field) = (
                &self.mapping.axes()[dimension],
                &self.schema.fields()[dimension],
            );
            // A prefix has the bits to tell codes apart anywhere on its axis.
            if dimension < self.mapping.prefix() && matches!(axis, Axis::Coded(_)) {
                continue;
            }
            let side = |value: &OwnedValue| axis.side_of(axis.coordinate(field, Some(value.get())));
            if (side(least).is_gt() || side(greatest).is_lt())
                && field.compare(least.get(), greatest.get()).is_ne()
            {
                dimensions.push(dimension);
            }
        }
        Ok(dimensions)
    }
}

/// A walk by generation and then by address. It is only a position, so the index may be closed
/// between its steps, and splits and merges cannot hide a key from it.
pub struct RegionWalk {
    build: u64,
    generation: u32,
    key: Key,
}

impl RegionWalk {
    pub fn new<S: Store>(index: &Index<S>) -> Result<Self> {
        Ok(Self {
            build: index.meta()?.header.build.get(),
            generation: 0,
            key: Key::MIN,
        })
    }

    /// Whether the index has been built anew since the walk began.
    pub fn is_stale<S: Store>(&self, index: &Index<S>) -> Result<bool> {
        Ok(index.meta()?.header.build.get() != self.build)
    }

    fn skip_generation(&mut self) {
        (self.generation, self.key) = (self.generation + 1, Key::MIN);
    }

    /// Holds no lock on return, so the caller is free to run the host's code on the values.
    pub fn next<S: Store>(&mut self, index: &Index<S>) -> Result<Option<Region>> {
        loop {
            index.store.pause();
            let meta = index.meta()?;
            let Some(generation) = meta.generations().find(|each| each.id >= self.generation)
            else {
                return Ok(None);
            };
            if generation.id > self.generation {
                (self.generation, self.key) = (generation.id, Key::MIN);
            }
            let Some(tree) = index.tree(&meta, &generation)? else {
                self.skip_generation();
                continue;
            };
            let Some((page, place)) = index.descend(&tree, self.key, 0, Lock::Share)? else {
                self.skip_generation();
                continue;
            };
            match place.fences.high.next() {
                Some(key) => self.key = key,
                None => self.skip_generation(),
            }
            return Ok(Some(Region {
                generation: generation.id,
                block: page.block(),
                low: place.fences.low.address,
                high: place.fences.high.address.min(tree.mapping.curve().last()),
                entries: Leaf::read(&index.schema, &page)?.entries()?,
                fill: page.body().len() as f64 / index.store.capacity() as f64,
                mapping: tree.mapping,
                schema: Rc::clone(&index.schema),
                body: page.body().to_vec(),
            }));
        }
    }
}
