//! Lanes of decimals: bytes fields whose values are packed as integers of one scale.

use rustc_hash::FxHashSet;

use super::bits;
use super::lane::Lane;
use crate::code;
use crate::decimal::Decimal;
use crate::schema::Collator;

/// What a dictionary takes for each value, apart from the value itself.
pub(super) const DICTIONARY_END_SIZE: usize = 2;

/// The bytes of some entries of a lane of decimals. A NULL has none.
pub(super) struct DecimalBytes {
    bytes: Vec<u8>,
    /// Where each starts, and where the last ends.
    starts: Vec<u32>,
}

impl DecimalBytes {
    pub fn new(lane: &Lane, scale: u8, positions: &[u16], collator: &dyn Collator) -> Self {
        let mut bytes = Vec::with_capacity(8 * positions.len() + 16);
        let mut starts = Vec::with_capacity(positions.len() + 1);
        for &position in positions {
            starts.push(bytes.len() as u32);
            if !lane.is_null(position.into()) {
                collator.write_decimal(lane.decimal(position.into(), scale), &mut bytes);
            }
        }
        starts.push(bytes.len() as u32);
        Self { bytes, starts }
    }

    /// In the order of the positions.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (self.starts.windows(2)).map(|ends| &self.bytes[ends[0] as usize..ends[1] as usize])
    }
}

/// Whether a lane of `count` entries would take less than `size` bytes with a dictionary. `codes`
/// are those of the entries that are not NULL.
pub(super) fn dictionary_is_smaller(
    codes: impl Iterator<Item = u64>,
    scale: u8,
    count: usize,
    size: usize,
    collator: &dyn Collator,
) -> bool {
    let (mut distinct, mut bytes) = (FxHashSet::default(), Vec::new());
    for code in codes {
        if !distinct.insert(code) {
            continue;
        }
        let units = code::to_i64(code);
        collator.write_decimal(Decimal { units, scale }, &mut bytes);
        let ranks_size = (count * bits::width_for(distinct.len() as u64 - 1)).div_ceil(8);
        if ranks_size + DICTIONARY_END_SIZE * distinct.len() + bytes.len() >= size {
            return false;
        }
    }
    true
}

impl Lane<'_> {
    /// The least packed integer that stands for more than `value`, or with `or_equal` for at least
    /// as much. The lane holds decimals with this `scale`.
    #[inline]
    pub(crate) fn first_above(
        &self,
        scale: u8,
        value: &[u8],
        or_equal: bool,
        collator: &dyn Collator,
    ) -> Option<u64> {
        let Some(decimal) = collator.to_decimal(value) else {
            return self.search_above(scale, value, or_equal, collator);
        };
        let (floor, is_exact) = decimal.floor_at(scale);
        let units = floor + i128::from(!(is_exact && or_equal));
        let distance = (units - i128::from(code::to_i64(self.base))).max(0);
        let packed = u64::try_from(distance).ok()?.div_ceil(self.stride);
        (packed <= self.greatest).then_some(packed)
    }

    /// The same for a value that is no decimal, such as infinity or one with many digits.
    fn search_above(
        &self,
        scale: u8,
        value: &[u8],
        or_equal: bool,
        collator: &dyn Collator,
    ) -> Option<u64> {
        let mut bytes = Vec::new();
        let mut is_above = |packed: u64| {
            let units = code::to_i64(self.base + packed * self.stride);
            bytes.clear();
            collator.write_decimal(Decimal { units, scale }, &mut bytes);
            let order = collator.compare(&bytes, value);
            order.is_gt() || (or_equal && order.is_eq())
        };
        if is_above(0) {
            return Some(0);
        }
        code::first_where(self.greatest, is_above)
    }
}
