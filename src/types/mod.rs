//! The SQL types `ubpoint` and `ubbox`: points and boxes of 1 to 32 float8 coordinates.

mod binary;
mod datum;
mod errors;
mod operators;
mod ordering;
mod selectivity;
mod shipping;
mod text;
mod ubbox;
mod ubpoint;

pub use ordering::compare_floats;
pub use ubbox::UbBox;
pub use ubpoint::UbPoint;

/// The most coordinates that a point may have: as many as an index has columns.
pub const MAX_DIMENSIONS: usize = 32;
