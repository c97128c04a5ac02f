//! The total orders behind equality, sorting, grouping and ANALYZE.
//!
//! Values of different dimensions compare without an error, so one column may hold a mixture.

use std::cmp::Ordering;
use std::iter::zip;

use pgrx::prelude::*;

use super::{UbBox, UbPoint};

/// The order of float8 in SQL: -0 equals 0, and NaN equals itself and sorts above infinity.
pub fn compare_floats(left: f64, right: f64) -> Ordering {
    left.partial_cmp(&right)
        .unwrap_or_else(|| left.is_nan().cmp(&right.is_nan()))
}

/// Coordinate by coordinate, and then the shorter first.
fn compare_corners(left: &[f64], right: &[f64]) -> Ordering {
    zip(left, right)
        .map(|(&left, &right)| compare_floats(left, right))
        .find(|order| order.is_ne())
        .unwrap_or(left.len().cmp(&right.len()))
}

#[pg_extern(sql = false)]
fn ubpoint_cmp(left: UbPoint, right: UbPoint) -> i32 {
    compare_corners(left.coordinates(), right.coordinates()) as i32
}

#[pg_extern(sql = false)]
fn ubbox_cmp(left: UbBox, right: UbBox) -> i32 {
    compare_corners(left.low(), right.low())
        .then_with(|| compare_corners(left.high(), right.high())) as i32
}

macro_rules! comparisons {
    ($type:ident, $compare:ident: $($name:ident $operator:tt),+) => {$(
        #[pg_extern(sql = false)]
        fn $name(left: $type, right: $type) -> bool {
            $compare(left, right) $operator 0
        }
    )+};
}

comparisons!(UbPoint, ubpoint_cmp:
    ubpoint_lt <, ubpoint_le <=, ubpoint_eq ==, ubpoint_ne !=, ubpoint_ge >=, ubpoint_gt >
);
comparisons!(UbBox, ubbox_cmp:
    ubbox_lt <, ubbox_le <=, ubbox_eq ==, ubbox_ne !=, ubbox_ge >=, ubbox_gt >
);
