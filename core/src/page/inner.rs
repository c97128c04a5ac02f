//! Inner pages: the low fence and block of each child, in key order.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Place, StoredKey, TREE_HEADER_SIZE, TreeHeader};
use crate::error::{Result, corrupt, ensure};
use crate::key::{Key, Span};
use crate::store::{Block, Page};

#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Child {
    low: StoredKey,
    block: U32,
}

impl Child {
    pub fn new(low: Key, block: Block) -> Self {
        Self {
            low: low.into(),
            block: block.into(),
        }
    }

    #[inline]
    pub fn low(&self) -> Key {
        self.low.get()
    }

    #[inline]
    pub fn block(&self) -> Block {
        self.block.get()
    }
}

/// How many children fit a page.
pub fn fanout(capacity: usize) -> usize {
    (capacity - TREE_HEADER_SIZE) / size_of::<Child>()
}

pub fn encode(place: Place, children: &[Child]) -> Vec<u8> {
    [TreeHeader::new(place).as_bytes(), children.as_bytes()].concat()
}

/// The position in `range`, which is not empty, of the child with the most aligned low fence.
pub fn aligned_cut(children: &[Child], range: std::ops::Range<usize>) -> usize {
    let alignment = |&position: &usize| {
        let low = children[position].low();
        (
            low == Key::first_at(low.address),
            low.address.trailing_zeros(),
        )
    };
    let last = range.end - 1;
    range.max_by_key(alignment).unwrap_or(last)
}

#[derive(Clone, Copy)]
pub struct Inner<'a> {
    pub block: Block,
    pub place: Place,
    /// Never empty.
    pub children: &'a [Child],
}

impl<'a> Inner<'a> {
    #[inline]
    pub fn read(page: &'a impl Page) -> Result<Self> {
        let (header, rest) = TreeHeader::split(page.block(), page.body())?;
        let (block, place) = (page.block(), header.place());
        let children = <[Child]>::ref_from_bytes(rest)
            .map_err(|_| corrupt(block, "it ends within a downlink"))?;
        let starts = children.first().map(Child::low) == Some(place.fences.low);
        ensure(
            starts && place.level > 0,
            block,
            "its first downlink is wrong",
        )?;
        Ok(Self {
            block,
            place,
            children,
        })
    }

    /// The position of the child that holds `key`.
    #[inline]
    pub fn find(&self, key: Key) -> usize {
        let after = self.children.partition_point(|child| child.low() <= key);
        after.saturating_sub(1)
    }

    /// The same, for a key that is not before child `from` and probably close to it.
    #[inline]
    pub fn find_from(&self, from: usize, key: Key) -> usize {
        let mut step = 1;
        let rest = &self.children[from..];
        while rest.get(step).is_some_and(|child| child.low() <= key) {
            step *= 2;
        }
        let nearby = &rest[step / 2 + 1..step.min(rest.len())];
        from + step / 2 + nearby.partition_point(|child| child.low() <= key)
    }

    /// The fences of a child.
    #[inline]
    pub fn span(&self, position: usize) -> Result<Span> {
        let Span {
            low: first,
            high: last,
        } = self.place.fences;
        let low = self.children[position].low();
        let next = self.children.get(position + 1).map(Child::low);
        let ordered = first <= low && next.map_or(low <= last, |next| low < next && next <= last);
        ensure(ordered, self.block, "its downlinks are out of order")?;
        let high = next.map_or(last, Key::previous);
        Ok(Span { low, high })
    }

    /// The place that a child must claim.
    #[inline]
    pub fn place_of(&self, position: usize) -> Result<Place> {
        Ok(Place {
            generation: self.place.generation,
            level: self.place.level - 1,
            fences: self.span(position)?,
        })
    }
}
