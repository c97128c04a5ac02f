//! The Z-curve: coordinates interleaved into one address.

mod deposit;
mod window;

pub use window::Window;

use crate::key::Address;
use crate::processor::Processor;

/// A fraction of an axis, from 0 to just under 1. An address keeps its leading bits.
pub type Coordinate = u32;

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

impl Curve {
    /// Divides as many bits as an address has.
    pub fn new(shares: &[Share]) -> Self {
        Self::with_bits(shares, Coordinate::BITS, Processor::detect())
    }

    /// Gives each dimension at most `most` bits. The first takes the lowest bit of each round.
    pub fn with_bits(shares: &[Share], most: u32, processor: Processor) -> Self {
        let count = |share| shares.iter().filter(|&&each| each == share).count() as u32;
        let leading = count(Share::Leading);
        let rounds = (Address::BITS - leading) / (count(Share::Equal) + leading).max(1);
        let rounds = rounds.min(most - u32::from(leading > 0));

        let mut masks = vec![(0, Coordinate::BITS); shares.len()];
        let mut place = 0;
        for round in 0..=rounds {
            for (&share, (mask, dropped)) in shares.iter().zip(&mut masks) {
                if share == Share::Leading || (share == Share::Equal && round < rounds) {
                    *mask |= 1 << place;
                    *dropped -= 1;
                    place += 1;
                }
            }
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
