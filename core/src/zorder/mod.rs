//! The Z-curve for addresses of any length, one bit at a time.
//!
//! This is the plain statement of the curve. The SQL functions use it, and the index's 128-bit
//! fast path is tested against it.

mod next;
mod ranges;

use std::iter::zip;

use bitvec::prelude::*;

pub use ranges::ZRange;

/// A place on the curve, highest bit first, so addresses of one length compare as numbers do.
/// The bytes are laid out like those of a PostgreSQL bit string.
pub type ZAddress = BitVec<u8, Msb0>;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ZError {
    #[error("a point needs at least one coordinate")]
    NoDimensions,
    #[error("a coordinate cannot have {0} bits")]
    BitCount(usize),
    #[error("coordinate {value} does not fit in {bits} bits")]
    TooWide { value: u64, bits: usize },
    #[error("expected {expected} coordinates, not {found}")]
    Dimensions { expected: usize, found: usize },
    #[error("an address of {length} bits cannot have {dimensions} dimensions")]
    AddressLength { length: usize, dimensions: usize },
}

/// The curve through a grid. In each round of bits, the first coordinate gives the lowest.
#[derive(Clone, Copy, Debug)]
pub struct ZCurve {
    dimensions: usize,
    bits: usize,
}

impl ZCurve {
    /// The curve whose coordinates have `bits` bits each, from 1 to 64.
    pub fn new(dimensions: usize, bits: usize) -> Result<Self, ZError> {
        match (dimensions, bits) {
            (0, _) => Err(ZError::NoDimensions),
            (_, 1..=64) => Ok(Self { dimensions, bits }),
            _ => Err(ZError::BitCount(bits)),
        }
    }

    /// The curve that `address` lies on.
    pub fn of_address(address: &ZAddress, dimensions: usize) -> Result<Self, ZError> {
        let bits = address.len().checked_div(dimensions);
        let curve = Self::new(dimensions, bits.ok_or(ZError::NoDimensions)?.max(1))?;
        curve.check_address(address)?;
        Ok(curve)
    }

    pub fn bits(self) -> usize {
        self.bits
    }

    pub fn address(self, point: &[u64]) -> Result<ZAddress, ZError> {
        self.check_point(point)?;
        Ok(self.interleave(point))
    }

    pub fn point(self, address: &ZAddress) -> Result<Vec<u64>, ZError> {
        self.check_address(address)?;
        let mut point = vec![0; self.dimensions];
        for position in address.iter_ones() {
            let (axis, bit) = self.source(position);
            point[axis] |= bit;
        }
        Ok(point)
    }

    /// The box between two corners, bounds included. It is empty if any bounds are reversed.
    pub fn between(self, low: &[u64], high: &[u64]) -> Result<ZBox, ZError> {
        self.check_point(low)?;
        self.check_point(high)?;
        Ok(ZBox {
            curve: self,
            low: low.to_vec(),
            high: high.to_vec(),
        })
    }

    fn length(self) -> usize {
        self.dimensions * self.bits
    }

    /// The axis that supplies this position of an address, and the mask of its bit there.
    fn source(self, position: usize) -> (usize, u64) {
        let weight = self.length() - 1 - position;
        (weight % self.dimensions, 1 << (weight / self.dimensions))
    }

    fn interleave(self, point: &[u64]) -> ZAddress {
        (0..self.length())
            .map(|position| self.source(position))
            .map(|(axis, bit)| point[axis] & bit != 0)
            .collect()
    }

    fn check_point(self, point: &[u64]) -> Result<(), ZError> {
        let (expected, found, bits) = (self.dimensions, point.len(), self.bits);
        if found != expected {
            return Err(ZError::Dimensions { expected, found });
        }
        match point.iter().find(|&&value| value > u64::MAX >> (64 - bits)) {
            Some(&value) => Err(ZError::TooWide { value, bits }),
            None => Ok(()),
        }
    }

    fn check_address(self, address: &ZAddress) -> Result<(), ZError> {
        if address.len() == self.length() {
            return Ok(());
        }
        Err(ZError::AddressLength {
            length: address.len(),
            dimensions: self.dimensions,
        })
    }
}

/// A box on a curve's grid.
#[derive(Clone, Debug)]
pub struct ZBox {
    curve: ZCurve,
    low: Vec<u64>,
    high: Vec<u64>,
}

impl ZBox {
    fn is_empty(&self) -> bool {
        zip(&self.low, &self.high).any(|(low, high)| low > high)
    }
}
