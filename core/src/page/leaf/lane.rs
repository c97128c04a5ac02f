//! One column of a leaf's packed entries.
//!
//! A lane is a NULL bitmap if it needs one, then a packed integer for each entry. For codes that
//! integer is `(code - base) / stride`. For bytes it is a rank in the dictionary that follows:
//! the end of each distinct value, then the values, sorted by the collator and then by bytes.
//! In format 2, bytes that are all decimals of one scale may be packed as codes instead.

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::bits::{self, Packed};
use crate::code;
use crate::decimal::{Decimal, MAX_SCALE};
use crate::error::{Error, Result, corrupt};
use crate::processor::prefetch;
use crate::store::Block;

pub const NO_NULLS: u8 = 0;
pub const SOME_NULLS: u8 = 1;
pub const ALL_NULLS: u8 = 2;
const NULLS_BITS: u32 = 2;

#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct LaneHeader {
    pub base: U64,
    pub stride: U64,
    /// The greatest packed integer, which also gives their width.
    pub greatest: U64,
    /// Where the lane starts, counted from the first lane header.
    pub start: U16,
    /// Two bits for its NULLs. Above them, one more than the scale if it holds decimals.
    pub flags: u8,
}

pub fn flags(nulls: u8, scale: Option<u8>) -> u8 {
    nulls | scale.map_or(0, |scale| scale + 1) << NULLS_BITS
}

#[derive(Clone, Copy)]
pub enum Nulls<'a> {
    None,
    Some(&'a [u8]),
    All,
}

#[derive(Clone, Copy)]
pub struct Lane<'a> {
    pub block: Block,
    pub base: u64,
    pub stride: u64,
    pub greatest: u64,
    pub nulls: Nulls<'a>,
    pub packed: Packed<'a>,
    scale: Option<u8>,
    /// From the start of the dictionary, if it has one, to the end of the page.
    dictionary: &'a [u8],
}

impl<'a> Lane<'a> {
    /// `area` runs from the first lane header to the end of the page.
    #[inline]
    pub fn new(block: Block, header: &LaneHeader, area: &'a [u8], count: usize) -> Option<Self> {
        let mut bytes = area.get(usize::from(header.start.get())..)?;
        let nulls = match header.flags % (1 << NULLS_BITS) {
            NO_NULLS => Nulls::None,
            ALL_NULLS => Nulls::All,
            SOME_NULLS => Nulls::Some(bytes.split_off(..count.div_ceil(8))?),
            _ => return None,
        };
        let (base, stride, greatest) = (
            header.base.get(),
            header.stride.get(),
            header.greatest.get(),
        );
        base.checked_add(stride.checked_mul(greatest)?)?;
        let width = bits::width_for(greatest);
        let after = bytes.get((count * width).div_ceil(8)..)?;
        let scale = (header.flags >> NULLS_BITS).checked_sub(1);
        if stride == 0 || scale > Some(MAX_SCALE) {
            return None;
        }
        Some(Self {
            block,
            base,
            stride,
            greatest,
            nulls,
            packed: Packed { bytes, width },
            scale,
            dictionary: if scale.is_some() { &[] } else { after },
        })
    }

    /// The scale that all values share, if this is a bytes field packed as decimals. Such a lane
    /// has no dictionary, and its codes are `code::from_i64` of each value's units.
    #[inline]
    pub fn scale(&self) -> Option<u8> {
        self.scale
    }

    /// An entry of a lane of decimals with this `scale`.
    #[inline]
    pub(super) fn decimal(&self, position: usize, scale: u8) -> Decimal {
        let units = code::to_i64(self.code(position));
        Decimal { units, scale }
    }

    #[inline]
    pub fn is_null(&self, position: usize) -> bool {
        match self.nulls {
            Nulls::None => false,
            Nulls::Some(bitmap) => bitmap[position / 8] >> (position % 8) & 1 != 0,
            Nulls::All => true,
        }
    }

    #[inline]
    pub fn code(&self, position: usize) -> u64 {
        let offset = self.packed.get(position).wrapping_mul(self.stride);
        self.base.wrapping_add(offset)
    }

    #[inline]
    pub fn greatest_code(&self) -> u64 {
        self.base + self.greatest * self.stride
    }

    /// For a bytes field that is not packed as decimals.
    #[inline]
    pub(crate) fn dictionary(&self) -> Result<LaneDictionary<'a>> {
        let size = u16::try_from(self.greatest)
            .ok()
            .map(|last| usize::from(last) + 1);
        let parts = size.and_then(|size| self.dictionary.split_at_checked(2 * size));
        let (ends, values) = parts.ok_or_else(|| malformed_dictionary(self.block))?;
        Ok(LaneDictionary {
            block: self.block,
            ends: ends.as_chunks().0,
            values,
        })
    }

    /// A value of the dictionary.
    #[inline]
    pub fn entry(&self, rank: u64) -> Result<&'a [u8]> {
        (self.dictionary()?).get(usize::try_from(rank).unwrap_or(usize::MAX))
    }

    #[inline]
    pub fn bytes(&self, position: usize) -> Result<&'a [u8]> {
        self.entry(self.packed.get(position))
    }
}

#[cold]
fn malformed_dictionary(block: Block) -> Error {
    corrupt(block, "a dictionary is malformed")
}

/// A lane's distinct values, by rank. There is at least one.
#[derive(Clone, Copy)]
pub(crate) struct LaneDictionary<'a> {
    block: Block,
    ends: &'a [[u8; 2]],
    /// From the first value to the end of the page.
    values: &'a [u8],
}

impl<'a> LaneDictionary<'a> {
    #[inline]
    pub fn len(self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    fn end(self, rank: usize) -> Option<usize> {
        Some(u16::from_le_bytes(*self.ends.get(rank)?).into())
    }

    #[inline(always)]
    pub fn get(self, rank: usize) -> Result<&'a [u8]> {
        // The first value has no end before it.
        let start = self.end(rank.wrapping_sub(1)).unwrap_or(0);
        let value = self.end(rank).and_then(|end| self.values.get(start..end));
        value.ok_or_else(|| malformed_dictionary(self.block))
    }

    /// Starts to bring all the values into the processor's cache.
    #[inline]
    pub fn prefetch(self) {
        let size = self.end(self.len() - 1).unwrap_or(0);
        for at in (0..size.min(self.values.len())).step_by(64) {
            prefetch(self.values.as_ptr().wrapping_add(at));
        }
    }

    /// All the values' bytes, and where each value ends among them.
    #[inline]
    pub fn whole(self) -> Result<(&'a [u8], impl Iterator<Item = usize>)> {
        let ends = (self.ends.iter()).map(|&end| usize::from(u16::from_le_bytes(end)));
        let bytes = self
            .end(self.len() - 1)
            .and_then(|end| self.values.get(..end));
        let bytes = bytes.filter(|_| ends.clone().is_sorted());
        Ok((bytes.ok_or_else(|| malformed_dictionary(self.block))?, ends))
    }
}
