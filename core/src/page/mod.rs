//! The stored format. Numbers are little-endian and nothing is aligned.
//!
//! Every decoder checks what it reads, so damage is an error and never a panic.

pub mod arrivals;
pub mod chain;
pub mod inner;
pub mod leaf;
pub mod meta;

use zerocopy::little_endian::{U16, U32, U128};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::error::{Result, corrupt};
use crate::key::{Key, Span, Tid};
use crate::store::{Block, Page};

/// The metapage and the arrivals page. Nothing points to these: a pointer that did could make a
/// backend wait for a lock that it holds itself.
pub const FIXED_BLOCKS: Block = arrivals::BLOCK + 1;

/// The first byte of every page that is not free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum PageKind {
    Meta = 1,
    Arrivals = 2,
    Mapping = 3,
    /// An inner page, or a leaf of format 1.
    Tree = 4,
    /// A leaf of format 2.
    Leaf = 5,
}

/// A version of the stored format. An index keeps the one that it was built with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    V1 = 1,
    /// Leaves have decimal lanes and dead marks, and mappings may arrange the curve.
    V2 = 2,
}

impl Format {
    pub const NEWEST: Self = Self::V2;

    pub fn of_version(version: u32) -> Option<Self> {
        [Self::V1, Self::V2]
            .into_iter()
            .find(|format| format.version() == version)
    }

    pub const fn version(self) -> u32 {
        self as u32
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct StoredKey {
    address: U128,
    tid: [u8; Tid::SIZE],
}

impl StoredKey {
    #[inline]
    pub fn get(&self) -> Key {
        Key {
            address: self.address.get(),
            tid: Tid::from_bytes(&self.tid),
        }
    }
}

impl From<Key> for StoredKey {
    fn from(key: Key) -> Self {
        Self {
            address: key.address.into(),
            tid: key.tid.to_bytes(),
        }
    }
}

/// Where a page of a tree belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub generation: u32,
    /// Leaves are level 0.
    pub level: u8,
    pub fences: Span,
}

impl Place {
    pub fn with(self, fences: Span) -> Self {
        Self { fences, ..self }
    }

    /// The place that a page claims, if it is a page of a tree.
    #[inline]
    pub fn of(page: &impl Page) -> Option<Self> {
        TreeHeader::split(page.block(), page.body())
            .ok()
            .map(|(header, _)| header.place())
    }
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct TreeHeader {
    kind: u8,
    level: u8,
    /// A leaf's packed entries, and the bytes that they take. Zero on inner pages.
    packed: U16,
    packed_size: U16,
    generation: U32,
    low: StoredKey,
    high: StoredKey,
}

pub const TREE_HEADER_SIZE: usize = size_of::<TreeHeader>();

impl TreeHeader {
    fn new(place: Place) -> Self {
        Self {
            kind: PageKind::Tree as u8,
            level: place.level,
            packed: 0.into(),
            packed_size: 0.into(),
            generation: place.generation.into(),
            low: place.fences.low.into(),
            high: place.fences.high.into(),
        }
    }

    fn of_leaf(format: Format, place: Place) -> Self {
        let kind = match format {
            Format::V1 => PageKind::Tree,
            Format::V2 => PageKind::Leaf,
        };
        Self {
            kind: kind as u8,
            ..Self::new(place)
        }
    }

    #[inline]
    fn leaf_format(&self) -> Format {
        match self.kind == PageKind::Leaf as u8 {
            true => Format::V2,
            false => Format::V1,
        }
    }

    #[inline]
    fn split(block: Block, body: &[u8]) -> Result<(&Self, &[u8])> {
        Self::ref_from_prefix(body)
            .ok()
            .filter(|(header, _)| {
                header.kind == PageKind::Tree as u8 || header.kind == PageKind::Leaf as u8
            })
            .ok_or_else(|| corrupt(block, "it is not a page of a tree"))
    }

    #[inline]
    fn place(&self) -> Place {
        let (low, high) = (self.low.get(), self.high.get());
        Place {
            generation: self.generation.get(),
            level: self.level,
            fences: Span { low, high },
        }
    }
}

/// A copy of a tree page's body with other fences.
pub fn with_fences(page: &impl Page, fences: Span) -> Vec<u8> {
    let mut body = page.body().to_vec();
    if let Ok((header, _)) = TreeHeader::mut_from_prefix(&mut body) {
        (header.low, header.high) = (fences.low.into(), fences.high.into());
    }
    body
}

/// The generation that a tree or mapping page belongs to.
pub fn generation_of(page: &impl Page) -> Option<u32> {
    let of_tree = Place::of(page).map(|place| place.generation);
    of_tree.or_else(|| Some(chain::Link::read(page)?.generation))
}

// The name that it had in 0.2.
pub use PageKind as Kind;
