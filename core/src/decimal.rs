//! Decimal numbers that fit an integer, which is how a leaf packs them.

/// The greatest scale of a [`Decimal`]. Ten to this power fits 63 bits.
pub const MAX_SCALE: u8 = 18;

/// The number `units / 10^scale`. The scale is also the number of digits that it shows after the
/// point, so 1.0 and 1.00 are different decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decimal {
    pub units: i64,
    pub scale: u8,
}

impl Decimal {
    /// The units at another scale, rounded down, and whether that loses nothing.
    #[inline]
    pub(crate) fn floor_at(self, scale: u8) -> (i128, bool) {
        let factor = 10_i64.pow(scale.abs_diff(self.scale).into());
        if scale >= self.scale {
            return (i128::from(self.units) * i128::from(factor), true);
        }
        let floor = self.units.div_euclid(factor);
        (floor.into(), self.units % factor == 0)
    }
}
