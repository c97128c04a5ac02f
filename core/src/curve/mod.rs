//! The Z-curve: coordinates interleaved into one address.

mod deposit;
mod window;

pub(crate) use window::Side;
pub use window::Window;

use crate::key::Address;
use crate::processor::Processor;

/// A fraction of an axis, from 0 to just under 1. An address keeps its leading bits.
pub type Coordinate = u32;

/// The coordinate of NULL. Values stay below it.
pub const NULL_COORDINATE: Coordinate = Coordinate::MAX;

/// Which bits of an address belong to each dimension.
#[derive(Clone, Debug)]
pub struct Curve {
    /// Each dimension's mask, and how many trailing bits of its coordinate are dropped.
    masks: Vec<(Address, u32)>,
    last: Address,
    processor: Processor,
}

/// What a dimension asks of the curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    None,
    Equal,
    /// One bit ahead of all the others. Half of such an axis is kept for rows yet to come, and
    /// the extra bit gives the half in use as many splits as any other axis.
    Leading,
}

/// How the curve departs from plain interleaving. Format 1 has only the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrangement {
    /// This many of the first dimensions are not interleaved. All the bits of each come before the
    /// later dimensions' bits, so it sorts the index as a B-tree's column does.
    pub prefix: u8,
    /// How many bits a leading dimension has ahead of the others.
    pub lead: u8,
}

impl Arrangement {
    pub const MOST_LEAD: u8 = 16;
}

impl Default for Arrangement {
    fn default() -> Self {
        Self { prefix: 0, lead: 1 }
    }
}

/// However long the prefix, the other dimensions together keep this many bits.
const INTERLEAVED_BITS: u32 = 48;
/// How many bits a favoured dimension has above the rounds.
const FAVOURED_BITS: u32 = 4;

impl Curve {
    /// Divides as many bits as an address has.
    pub fn new(shares: &[Share]) -> Self {
        Self::with_bits(shares, Coordinate::BITS, Processor::detect())
    }

    /// Gives each dimension at most `most` bits. The first takes the lowest bit of each round.
    pub fn with_bits(shares: &[Share], most: u32, processor: Processor) -> Self {
        Self::lay_out(shares, Arrangement::default(), 0, most, processor)
    }

    pub fn arranged(shares: &[Share], arrangement: Arrangement) -> Self {
        Self::favouring(shares, arrangement, 0)
    }

    /// `favoured` has a bit for each dimension that splits a few times before the rounds begin.
    pub fn favouring(shares: &[Share], arrangement: Arrangement, favoured: u64) -> Self {
        Self::lay_out(
            shares,
            arrangement,
            favoured,
            Coordinate::BITS,
            Processor::detect(),
        )
    }

    fn lay_out(
        shares: &[Share],
        arrangement: Arrangement,
        favoured: u64,
        most: u32,
        processor: Processor,
    ) -> Self {
        let (prefix, others): (Vec<_>, Vec<_>) = (0..shares.len())
            .filter(|&dimension| shares[dimension] != Share::None)
            .partition(|&dimension| dimension < arrangement.prefix.into());
        let mut leading = others.clone();
        leading.retain(|&dimension| shares[dimension] == Share::Leading);
        let mut ahead = others.clone();
        ahead.retain(|&dimension| favoured >> dimension & 1 != 0);
        let each = |bits: u32, among: &[usize]| bits / among.len().max(1) as u32;

        let reserved = if others.is_empty() {
            0
        } else {
            INTERLEAVED_BITS
        };
        let prefix_bits = each(Address::BITS - reserved, &prefix).min(most);
        let left = Address::BITS - prefix_bits * prefix.len() as u32;
        let lead = match leading.len() {
            0 => 0,
            _ => each(left / 2, &leading).min(arrangement.lead.into()),
        };
        let left = left - lead * leading.len() as u32;
        let start = match ahead.len() {
            0 => 0,
            _ => each(left / 4, &ahead).min(FAVOURED_BITS),
        };
        let rounds = each(left - start * ahead.len() as u32, &others).min(most - lead - start);

        // From the lowest bit up.
        let mut masks = vec![(0, Coordinate::BITS); shares.len()];
        let mut place = 0;
        let mut interleave = |dimensions: &[usize], rounds: u32| {
            for _ in 0..rounds {
                for &dimension in dimensions {
                    let (mask, dropped) = &mut masks[dimension];
                    *mask |= 1 << place;
                    *dropped -= 1;
                    place += 1;
                }
            }
        };
        interleave(&others, rounds);
        interleave(&ahead, start);
        interleave(&leading, lead);
        for &dimension in prefix.iter().rev() {
            interleave(&[dimension], prefix_bits);
        }
        let last = masks.iter().fold(0, |all, (mask, _)| all | mask);
        Self {
            masks,
            last,
            processor,
        }
    }

    /// The greatest address.
    #[inline]
    pub fn last(&self) -> Address {
        self.last
    }

    #[inline]
    pub fn mask(&self, dimension: usize) -> Address {
        self.masks[dimension].0
    }

    /// One dimension's part of an address.
    #[inline]
    pub fn spread(&self, dimension: usize, coordinate: Coordinate) -> Address {
        let (mask, dropped) = self.masks[dimension];
        deposit::deposit(self.processor, u64::from(coordinate) >> dropped, mask)
    }

    #[inline]
    pub fn address(&self, coordinates: &[Coordinate]) -> Address {
        let parts = coordinates.iter().enumerate();
        parts.fold(0, |address, (dimension, &coordinate)| {
            address | self.spread(dimension, coordinate)
        })
    }

    /// The least and greatest coordinate along one dimension of the box with these corners.
    #[inline]
    pub fn extent(
        &self,
        dimension: usize,
        low: Address,
        high: Address,
    ) -> (Coordinate, Coordinate) {
        let (mask, dropped) = self.masks[dimension];
        let low = deposit::extract(self.processor, low, mask) << dropped;
        let past = (deposit::extract(self.processor, high, mask) + 1) << dropped;
        (low as Coordinate, (past - 1) as Coordinate)
    }
}

/// The bits up to and including the highest set bit.
#[inline]
pub(crate) fn smear(bits: Address) -> Address {
    Address::MAX.checked_shr(bits.leading_zeros()).unwrap_or(0)
}

/// The aligned cells that tile the addresses `low..=high`, each as its first and last address.
/// Every such cell is a box.
pub fn cells(low: Address, high: Address) -> impl Iterator<Item = (Address, Address)> {
    let mut next = Some(low).filter(|&low| low <= high);
    std::iter::from_fn(move || {
        let first = next?;
        let alignment = first.wrapping_sub(1) & !first;
        let mut inner = alignment & smear(high - first);
        if inner > high - first {
            inner >>= 1;
        }
        next = (first | inner).checked_add(1).filter(|&next| next <= high);
        Some((first, first | inner))
    })
}
