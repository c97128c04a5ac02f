//! Containment, overlap and distance. Each refuses operands of different dimensions.

use std::iter::zip;

use pgrx::prelude::*;
use ubtree_core::distance::euclidean;

use super::errors::check_same_dimensions;
use super::{UbBox, UbPoint};

#[pg_extern(sql = false)]
fn ubpoint_within(point: UbPoint, bounds: UbBox) -> bool {
    check_same_dimensions(point.dimensions(), bounds.dimensions());
    bounds.holds(point.coordinates())
}

#[pg_extern(sql = false)]
fn ubbox_holds(bounds: UbBox, point: UbPoint) -> bool {
    check_same_dimensions(bounds.dimensions(), point.dimensions());
    bounds.holds(point.coordinates())
}

#[pg_extern(sql = false)]
fn ubpoint_distance(left: UbPoint, right: UbPoint) -> f64 {
    check_same_dimensions(left.dimensions(), right.dimensions());
    euclidean(zip(left.coordinates(), right.coordinates()).map(|(left, right)| left - right))
}

#[pg_extern(sql = false)]
fn ubbox_contains(outer: UbBox, inner: UbBox) -> bool {
    check_same_dimensions(outer.dimensions(), inner.dimensions());
    outer.holds(inner.low()) && outer.holds(inner.high())
}

#[pg_extern(sql = false)]
fn ubbox_within(inner: UbBox, outer: UbBox) -> bool {
    check_same_dimensions(inner.dimensions(), outer.dimensions());
    ubbox_contains(outer, inner)
}

#[pg_extern(sql = false)]
fn ubbox_overlaps(left: UbBox, right: UbBox) -> bool {
    check_same_dimensions(left.dimensions(), right.dimensions());
    left.overlaps(&right)
}
