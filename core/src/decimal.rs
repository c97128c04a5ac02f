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
