//! The box type, its constructor and its accessors.

use std::iter::zip;
use std::mem::swap;

use pgrx::prelude::*;

use super::UbPoint;
use super::errors::check_same_dimensions;
use super::ordering::compare_floats;

/// A box that includes its bounds. No coordinate of `low` sorts above that of `high`.
pub struct UbBox {
    low: UbPoint,
    high: UbPoint,
}

impl UbBox {
    /// The box with these opposite corners. Raises an ERROR if their dimensions differ.
    pub fn new(mut low: UbPoint, mut high: UbPoint) -> Self {
        check_same_dimensions(low.dimensions(), high.dimensions());
        for (low, high) in zip(low.coordinates_mut(), high.coordinates_mut()) {
            if compare_floats(*low, *high).is_gt() {
                swap(low, high);
            }
        }
        Self { low, high }
    }

    pub fn low(&self) -> &[f64] {
        self.low.coordinates()
    }

    pub fn high(&self) -> &[f64] {
        self.high.coordinates()
    }

    pub fn dimensions(&self) -> usize {
        self.low.dimensions()
    }

    /// Whether the box holds a point; never, if their dimensions differ.
    pub fn holds(&self, point: &[f64]) -> bool {
        point.len() == self.dimensions() && below(self.low(), point) && below(point, self.high())
    }

    /// Whether two boxes of the same dimensions share a point.
    pub fn overlaps(&self, other: &Self) -> bool {
        below(self.low(), other.high()) && below(other.low(), self.high())
    }
}

fn below(left: &[f64], right: &[f64]) -> bool {
    zip(left, right).all(|(&left, &right)| compare_floats(left, right).is_le())
}

#[pg_extern(sql = false)]
fn ubbox_make(corner: UbPoint, opposite: UbPoint) -> UbBox {
    UbBox::new(corner, opposite)
}

#[pg_extern(sql = false)]
fn ubbox_dimensions(bounds: UbBox) -> i32 {
    bounds.dimensions() as i32
}

#[pg_extern(sql = false)]
fn ubbox_low(bounds: UbBox) -> UbPoint {
    bounds.low
}

#[pg_extern(sql = false)]
fn ubbox_high(bounds: UbBox) -> UbPoint {
    bounds.high
}
