//! Building a tree bottom-up from entries in key order.

use super::{Index, LeafCutter, refit};
use crate::error::{Result, ensure};
use crate::key::{Key, Span};
use crate::mapping::Mapping;
use crate::page::arrivals::{self, ArrivalCounts, Log};
use crate::page::inner::{self, Child};
use crate::page::leaf::Leaf;
use crate::page::meta::{self, Bounds, Census, Generation, Header, Meta};
use crate::page::{Format, Place};
use crate::record::Record;
use crate::store::{Block, Edit, Lock, Store};

/// A page ends at the most aligned address in this last percentage of what would fit.
pub(super) const CUT_ZONE: usize = 20;
const GENERATION: u32 = 0;

/// Fills an empty store, from entries or else from leaves that a [`LeafCutter`] has packed. Memory
/// does not grow with the entries: it holds one page of each level.
pub struct Builder<'a, S> {
    cutter: LeafCutter,
    pages: PageWriter<'a, S>,
}

/// Writes leaves, and the pages above them.
struct PageWriter<'a, S> {
    index: &'a Index<S>,
    mapping: &'a Mapping,
    format: Format,
    mapping_block: Block,
    fill_percent: usize,
    /// The low fence of the next leaf, unless the last has been written.
    next: Option<Key>,
    /// The children that wait for a parent at each level.
    levels: Vec<Vec<Child>>,
    bounds: Vec<Bounds>,
    census: Census,
}

impl<'a, S: Store> Builder<'a, S> {
    pub fn new(index: &'a Index<S>, mapping: &'a Mapping, fill_percent: usize) -> Result<Self> {
        Self::in_format(Format::NEWEST, index, mapping, fill_percent)
    }

    /// The mapping must use nothing that the format lacks.
    pub fn in_format(
        format: Format,
        index: &'a Index<S>,
        mapping: &'a Mapping,
        fill_percent: usize,
    ) -> Result<Self> {
        // These hold the places of the metapage and the arrivals page.
        for expected in [meta::BLOCK, arrivals::BLOCK] {
            assert_eq!(index.write_new(&[0])?, expected, "the store is not empty");
        }
        let capacity = index.store.capacity();
        Ok(Self {
            cutter: LeafCutter::new(format, &index.schema, capacity, fill_percent, Key::MIN),
            pages: PageWriter {
                index,
                mapping,
                format,
                mapping_block: index.write_mapping(GENERATION, mapping)?,
                fill_percent,
                next: Some(Key::MIN),
                levels: Vec::new(),
                bounds: vec![Bounds::EMPTY; index.schema.dimensions()],
                census: Census::default(),
            },
        })
    }

    /// Adds the next entry. Keys must rise.
    #[inline]
    pub fn push(&mut self, key: Key, record: Record) -> Result<()> {
        (self.cutter).push(key, record, &mut |body: &[u8]| self.pages.add_leaf(body))
    }

    /// Adds the next leaf, which must start where the last ended. Returns the entries so far.
    pub fn push_leaf(&mut self, body: &[u8]) -> Result<u64> {
        self.pages.add_leaf(body)?;
        Ok(self.pages.census.entries.get())
    }

    /// Writes what remains, and last the metapage. `sample` is the one that the mapping was
    /// fitted on, in heap order; `build` is a random number. Returns the number of entries.
    pub fn finish(mut self, sample: &[Record], build: u64) -> Result<u64> {
        if self.pages.next.is_some() {
            (self.cutter).finish(None, &mut |body: &[u8]| self.pages.add_leaf(body))?;
        }
        self.pages.finish(sample, build)
    }
}

impl<S: Store> PageWriter<'_, S> {
    fn add_leaf(&mut self, body: &[u8]) -> Result<()> {
        let leaf = Leaf::from_body(&self.index.schema, 0, body)?;
        let Span { low, high } = leaf.place.fences;
        let is_next = std::mem::replace(&mut self.next, high.next()) == Some(low);
        ensure(is_next, meta::BLOCK, "the build's leaves are out of order")?;
        self.census.add_leaf(leaf.entries()?, leaf.heap_blocks()?);
        leaf.each_extreme(|dimension, value| {
            let field = &self.index.schema.fields()[dimension];
            self.bounds[dimension].widen(self.mapping.axes()[dimension].coordinate(field, value));
        })?;
        self.add_child(0, Child::new(low, self.index.write_new(body)?))?;
        self.index.store.pause();
        Ok(())
    }

    /// Adds a page of `level` to those that wait for a parent.
    fn add_child(&mut self, level: usize, child: Child) -> Result<()> {
        if level == self.levels.len() {
            self.levels.push(Vec::new());
        }
        let children = &mut self.levels[level];
        children.push(child);
        let fanout = inner::fanout(self.index.store.capacity());
        let most = (fanout * self.fill_percent.max(70) / 100).max(2);
        if children.len() > most {
            let cut =
                inner::aligned_cut(children, (most * (100 - CUT_ZONE) / 100).max(2)..most + 1);
            self.write_inner(level, cut)?;
        }
        Ok(())
    }

    /// Writes a parent for the first `count` waiting pages of `level`.
    fn write_inner(&mut self, level: usize, count: usize) -> Result<()> {
        let children = &mut self.levels[level];
        let (low, next) = (children[0].low(), children.get(count).map(Child::low));
        let body = inner::encode(place(level as u8 + 1, low, next), &children[..count]);
        children.drain(..count);
        let block = self.index.write_new(&body)?;
        self.add_child(level + 1, Child::new(low, block))
    }

    fn finish(mut self, sample: &[Record], build: u64) -> Result<u64> {
        let mut level = 0;
        while level + 1 < self.levels.len() || self.levels[level].len() > 1 {
            self.write_inner(level, self.levels[level].len())?;
            level += 1;
        }

        let rows = self.census.entries.get();
        let mut header = Header::in_format(self.format, &self.index.schema, build);
        header.sample_shift = refit::sample_shift(rows);
        header.next_generation = (GENERATION + 1).into();
        header.census = self.census;
        let mut meta = Meta::new(header);
        meta.push(Generation {
            id: GENERATION,
            root: self.levels[level][0].block(),
            mapping: self.mapping_block,
            bounds: &self.bounds,
        });
        let log = self.first_log(sample, rows, header.sample_shift);
        for (block, body) in [(arrivals::BLOCK, log), (meta::BLOCK, meta.encode())] {
            let mut page = self.index.store.lock(block, Lock::Exclusive)?;
            self.index
                .store
                .commit(&mut [(&mut page, Edit::Replace(&body))]);
        }
        Ok(rows)
    }

    /// The arrivals page as it would be if the table had arrived in heap order.
    fn first_log(&self, sample: &[Record], rows: u64, shift: u8) -> Vec<u8> {
        let schema = &self.index.schema;
        let wanted = ((rows >> shift) as usize).min(sample.len());
        let kept = (0..wanted).map(|number| {
            let mut bytes = Vec::new();
            let arrival = (number as u64 + 1) * rows / wanted as u64;
            arrivals::write_record(sample[number * sample.len() / wanted], arrival, &mut bytes);
            bytes
        });
        let kept: Vec<_> = kept.collect();
        let records = kept
            .iter()
            .filter_map(|bytes| Some(Record::split(schema, bytes)?.0));
        let log = Log {
            counts: ArrivalCounts::after_build(rows),
            records: records.collect(),
        };
        log.encode(self.index.store.capacity() / 2)
    }
}

pub(super) fn place(level: u8, low: Key, next: Option<Key>) -> Place {
    let high = next.map_or(Key::MAX, Key::previous);
    Place {
        generation: GENERATION,
        level,
        fences: Span { low, high },
    }
}
