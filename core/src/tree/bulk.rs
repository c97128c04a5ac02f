//! Building a tree bottom-up from entries in key order.

use super::{Index, refit};
use crate::error::{Result, corrupt};
use crate::key::{Key, Span};
use crate::mapping::Mapping;
use crate::page::arrivals::{self, Counts, Log};
use crate::page::inner::{self, Child};
use crate::page::leaf::{self, Leaf, MAX_PACKED, Sizer};
use crate::page::meta::{self, Bounds, Census, Generation, Header, Meta};
use crate::page::{Format, Place, TREE_HEADER_SIZE};
use crate::record::{Record, Rows};
use crate::store::{Block, Edit, Lock, Store};

/// A page ends at the most aligned address in this last percentage of what would fit.
const CUT_ZONE: usize = 20;
const GENERATION: u32 = 0;

/// Fills an empty store. Memory does not grow with the entries: it holds one page of each level.
pub struct Builder<'a, S> {
    index: &'a Index<S>,
    mapping: &'a Mapping,
    format: Format,
    mapping_block: Block,
    fill_percent: usize,
    /// The entries of the next leaf, their keys, and its low fence.
    rows: Rows,
    keys: Vec<Key>,
    low: Key,
    /// Knows the first `measured` of the rows.
    sizer: Sizer,
    measured: usize,
    /// How many rows are known to fit, and how many there will be when that is next checked.
    fitting: usize,
    next_check: usize,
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
        Ok(Self {
            index,
            mapping,
            format,
            mapping_block: index.write_mapping(GENERATION, mapping)?,
            fill_percent,
            rows: Rows::new(&index.schema),
            keys: Vec::new(),
            low: Key::MIN,
            sizer: Sizer::in_format(format, &index.schema),
            measured: 0,
            fitting: 0,
            next_check: 1,
            levels: Vec::new(),
            bounds: vec![Bounds::EMPTY; index.schema.dimensions()],
            census: Census::default(),
        })
    }

    fn room(&self) -> usize {
        self.index.store.capacity() * self.fill_percent / 100
    }

    /// Adds the next entry. Keys must rise.
    #[inline]
    pub fn push(&mut self, key: Key, record: Record) -> Result<()> {
        self.index.check_size(record)?;
        self.rows.push(record);
        self.keys.push(key);
        while self.measured < self.rows.len() {
            self.sizer.add(self.rows.get(self.measured));
            self.measured += 1;
            if self.measured < self.next_check {
                continue;
            }
            if self.fits() {
                self.fitting = self.measured;
                self.next_check = self.measured + 1 + self.measured / 128;
            } else if self.measured > 1 {
                self.cut_leaf(self.fitting.max(1))?;
            }
        }
        Ok(())
    }

    fn fits(&self) -> bool {
        let unpacked = TREE_HEADER_SIZE + self.rows.bytes.len();
        self.measured <= MAX_PACKED * self.fill_percent / 100
            && self.sizer.size().min(unpacked) <= self.room()
    }

    /// Writes a leaf of at most `most` of the rows, of which there are more.
    fn cut_leaf(&mut self, mut most: usize) -> Result<()> {
        loop {
            let fewest = (most * (100 - CUT_ZONE) / 100).max(1);
            let fence = Key::aligned_between(self.keys[fewest - 1], self.keys[most]);
            let count = self.keys.partition_point(|&key| key < fence);
            if count == 0 {
                return Err(corrupt(meta::BLOCK, "the build met one row twice"));
            }
            if self.write_leaf(count, Some(fence))? {
                return Ok(());
            }
            most = count - 1;
        }
    }

    /// Writes the first `count` rows as the leaf before `next`, if they fit. One always does.
    fn write_leaf(&mut self, count: usize, next: Option<Key>) -> Result<bool> {
        let records: Vec<_> = self.rows.iter().take(count).collect();
        let place = place(0, self.low, next);
        let capacity = self.index.store.capacity();
        let Some(body) = leaf::encode_smallest_in(self.format, place, &records, capacity) else {
            return Ok(false);
        };
        let leaf = Leaf::from_body(&self.index.schema, 0, &body)?;
        self.census.add_leaf(count, leaf.heap_blocks()?);
        leaf.each_extreme(|dimension, value| {
            let field = &self.index.schema.fields()[dimension];
            self.bounds[dimension].widen(self.mapping.axes()[dimension].coordinate(field, value));
        })?;
        let child = Child::new(self.low, self.index.write_new(&body)?);
        self.add_child(0, child)?;

        self.rows.drop_front(count);
        self.keys.drain(..count);
        self.low = next.unwrap_or(Key::MAX);
        self.sizer = Sizer::in_format(self.format, &self.index.schema);
        (self.measured, self.fitting, self.next_check) = (0, 0, 1);
        self.index.store.pause();
        Ok(true)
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

    /// Writes what remains, and last the metapage. `sample` is the one that the mapping was
    /// fitted on, in heap order; `build` is a random number. Returns the number of entries.
    pub fn finish(mut self, sample: &[Record], build: u64) -> Result<u64> {
        while !self.write_leaf(self.rows.len(), None)? {
            self.cut_leaf(self.rows.len() - 1)?;
        }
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
            counts: Counts::after_build(rows),
            records: records.collect(),
        };
        log.encode(self.index.store.capacity() / 2)
    }
}

fn place(level: u8, low: Key, next: Option<Key>) -> Place {
    let high = next.map_or(Key::MAX, Key::previous);
    Place {
        generation: GENERATION,
        level,
        fences: Span { low, high },
    }
}
