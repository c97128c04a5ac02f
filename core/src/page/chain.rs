//! The pages that hold a generation's mapping, which is written once as a chain of pieces.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{FIXED_BLOCKS, PageKind};
use crate::store::{Block, Page};

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct LinkHeader {
    kind: u8,
    remaining: U16,
    generation: U32,
    next: U32,
}

pub const HEADER_SIZE: usize = size_of::<LinkHeader>();

pub struct Link<'a> {
    pub generation: u32,
    /// The number of pages after this one. It counts down, so a damaged chain cannot loop.
    pub remaining: u16,
    pub next: Block,
    pub piece: &'a [u8],
}

impl<'a> Link<'a> {
    pub fn read(page: &'a impl Page) -> Option<Self> {
        let (header, piece) = LinkHeader::ref_from_prefix(page.body()).ok()?;
        let ends_or_goes_on = header.remaining == 0 || header.next.get() >= FIXED_BLOCKS;
        (header.kind == PageKind::Mapping as u8 && ends_or_goes_on).then(|| Self {
            generation: header.generation.get(),
            remaining: header.remaining.get(),
            next: header.next.get(),
            piece,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let header = LinkHeader {
            kind: PageKind::Mapping as u8,
            remaining: self.remaining.into(),
            generation: self.generation.into(),
            next: self.next.into(),
        };
        [header.as_bytes(), self.piece].concat()
    }
}
