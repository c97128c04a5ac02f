//! The metapage: the format version, statistics for the planner, and the list of generations.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{FIXED_BLOCKS, Format, PageKind};
use crate::curve::{Coordinate, NULL_COORDINATE};
use crate::error::{Error, Result, corrupt, ensure};
use crate::schema::Schema;
use crate::store::{Block, Page};

pub const BLOCK: Block = 0;
/// The version that new indexes get.
pub const FORMAT_VERSION: u32 = Format::NEWEST.version();
const MAGIC: [u8; 7] = *b"ubtree\0";

/// The first three fields keep their places in every format version.
#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Header {
    kind: u8,
    magic: [u8; 7],
    version: U32,
    fields: u8,
    dimensions: u8,
    /// One insert in 2 to this power goes to the arrivals page.
    pub sample_shift: u8,
    /// Random, so that cached mappings of an earlier build are never mistaken for this one's.
    pub build: U64,
    pub next_generation: U32,
    pub census: Census,
}

/// What the last build or VACUUM counted.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Census {
    pub entries: U64,
    pub leaves: U64,
    /// The number of distinct heap blocks in each leaf, added up.
    pub heap_blocks: U64,
}

impl Census {
    pub(crate) fn add_leaf(&mut self, entries: usize, heap_blocks: usize) {
        self.entries += entries as u64;
        self.leaves += 1;
        self.heap_blocks += heap_blocks as u64;
    }
}

impl Header {
    pub fn new(schema: &Schema, build: u64) -> Self {
        Self::in_format(Format::NEWEST, schema, build)
    }

    pub fn in_format(format: Format, schema: &Schema, build: u64) -> Self {
        Self {
            kind: PageKind::Meta as u8,
            magic: MAGIC,
            version: format.version().into(),
            fields: schema.fields().len() as u8,
            dimensions: schema.dimensions() as u8,
            sample_shift: 0,
            build: build.into(),
            next_generation: 0.into(),
            census: Census::default(),
        }
    }

    /// How many dimensions an index was built with, if this is its metapage.
    pub fn stored_dimensions(page: &impl Page) -> Option<usize> {
        let (header, _) = Self::ref_from_prefix(page.body()).ok()?;
        if header.kind != PageKind::Meta as u8 || header.magic != MAGIC {
            return None;
        }
        Some(header.dimensions.into())
    }

    #[inline]
    pub fn format(&self) -> Format {
        Format::of_version(self.version.get()).unwrap_or(Format::NEWEST)
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Pointers {
    id: U32,
    root: U32,
    mapping: U32,
}

/// Limits that hold for one dimension of every entry in a generation. They only ever widen.
#[derive(
    Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned,
)]
#[repr(C)]
pub struct Bounds {
    /// The leading 16 bits of coordinates.
    low: U16,
    high: U16,
    has_nulls: u8,
}

impl Bounds {
    pub const EMPTY: Self = Self {
        low: U16::MAX_VALUE,
        high: U16::ZERO,
        has_nulls: 0,
    };

    /// The least and greatest coordinate that a value may have, unless there are no values.
    #[inline]
    pub fn values(&self) -> Option<(Coordinate, Coordinate)> {
        let (low, high) = (u32::from(self.low.get()), u32::from(self.high.get()));
        (low <= high).then_some((low << 16, high << 16 | 0xffff))
    }

    #[inline]
    pub fn has_nulls(&self) -> bool {
        self.has_nulls != 0
    }

    #[inline]
    pub fn holds(&self, coordinate: Coordinate) -> bool {
        if coordinate == NULL_COORDINATE {
            return self.has_nulls();
        }
        (self.low.get()..=self.high.get()).contains(&((coordinate >> 16) as u16))
    }

    pub fn covers(&self, other: &Self) -> bool {
        (self.has_nulls() || !other.has_nulls())
            && (other.values().is_none() || (self.low <= other.low && other.high <= self.high))
    }

    #[inline]
    pub fn widen(&mut self, coordinate: Coordinate) {
        if coordinate == NULL_COORDINATE {
            self.has_nulls = 1;
        } else {
            let leading = (coordinate >> 16) as u16;
            self.low = self.low.get().min(leading).into();
            self.high = self.high.get().max(leading).into();
        }
    }
}

/// A mapping and the tree of the entries placed by it.
#[derive(Clone, Copy, Debug)]
pub struct Generation<'a> {
    pub id: u32,
    pub root: Block,
    /// The first page of its mapping.
    pub mapping: Block,
    pub bounds: &'a [Bounds],
}

/// A copy of the metapage.
#[derive(Clone)]
pub struct Meta {
    pub header: Header,
    /// The generations, oldest first.
    list: Vec<u8>,
}

impl Meta {
    pub fn new(header: Header) -> Self {
        let list = Vec::new();
        Self { header, list }
    }

    pub fn read(schema: &Schema, page: &impl Page) -> Result<Self> {
        let foreign = || corrupt(BLOCK, "it is not a ubtree metapage");
        let (start, _) = <[u8; 12]>::ref_from_prefix(page.body()).map_err(|_| foreign())?;
        if start[0] != PageKind::Meta as u8 || start[1..8] != MAGIC {
            return Err(foreign());
        }
        let version = u32::from_le_bytes([start[8], start[9], start[10], start[11]]);
        if Format::of_version(version).is_none() {
            return Err(Error::UnknownVersion(version));
        }
        let (header, list) = Header::read_from_prefix(page.body()).map_err(|_| foreign())?;
        let matches = usize::from(header.fields) == schema.fields().len()
            && usize::from(header.dimensions) == schema.dimensions();
        ensure(
            matches,
            BLOCK,
            "it describes other columns than the index has",
        )?;

        let list = list.to_vec();
        let meta = Self { header, list };
        let ids = meta.generations().map(|generation| generation.id);
        let ids_rise = (ids.chain([header.next_generation.get()])).is_sorted_by(|a, b| a < b);
        let sound = !meta.list.is_empty()
            && meta.list.len().is_multiple_of(meta.entry_size())
            && header.sample_shift < 48
            && ids_rise
            && meta
                .generations()
                .all(|each| each.root.min(each.mapping) >= FIXED_BLOCKS);
        ensure(sound, BLOCK, "its list of generations is malformed")?;
        Ok(meta)
    }

    pub fn encode(&self) -> Vec<u8> {
        [self.header.as_bytes(), &self.list].concat()
    }

    fn entry_size(&self) -> usize {
        size_of::<Pointers>() + usize::from(self.header.dimensions) * size_of::<Bounds>()
    }

    pub fn count(&self) -> usize {
        self.list.len() / self.entry_size()
    }

    /// How many generations a page of this capacity can list.
    pub fn most_generations(&self, capacity: usize) -> usize {
        (capacity - size_of::<Header>()) / self.entry_size()
    }

    pub fn is_full(&self, capacity: usize) -> bool {
        self.count() >= self.most_generations(capacity)
    }

    #[inline]
    pub fn generation(&self, position: usize) -> Generation<'_> {
        let entry = &self.list[position * self.entry_size()..][..self.entry_size()];
        let (pointers, bounds) = Pointers::ref_from_prefix(entry).expect("sized to fit");
        Generation {
            id: pointers.id.get(),
            root: pointers.root.get(),
            mapping: pointers.mapping.get(),
            bounds: <[Bounds]>::ref_from_bytes(bounds).expect("sized to fit"),
        }
    }

    pub fn generations(&self) -> impl DoubleEndedIterator<Item = Generation<'_>> {
        (0..self.count()).map(|position| self.generation(position))
    }

    /// The generation that takes inserts.
    #[inline]
    pub fn newest(&self) -> Generation<'_> {
        self.generation(self.count() - 1)
    }

    pub fn position(&self, id: u32) -> Option<usize> {
        self.generations()
            .position(|generation| generation.id == id)
    }

    pub fn push(&mut self, generation: Generation) {
        let pointers = Pointers {
            id: generation.id.into(),
            root: generation.root.into(),
            mapping: generation.mapping.into(),
        };
        self.list.extend_from_slice(pointers.as_bytes());
        self.list.extend_from_slice(generation.bounds.as_bytes());
    }

    pub fn remove(&mut self, position: usize) {
        let size = self.entry_size();
        self.list.drain(position * size..(position + 1) * size);
    }

    /// Where in the page a generation's bounds lie.
    pub fn bounds_offset(&self, position: usize) -> usize {
        size_of::<Header>() + position * self.entry_size() + size_of::<Pointers>()
    }
}
