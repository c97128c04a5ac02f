//! The point type, its constructor and its accessors.

use pgrx::prelude::*;

use super::MAX_DIMENSIONS;
use super::errors::check_dimension_count;
use crate::server::report::raise;

/// A point, held by value so that reading one allocates nothing.
pub struct UbPoint {
    dimensions: usize,
    coordinates: [f64; MAX_DIMENSIONS],
}

impl UbPoint {
    /// Raises an ERROR unless there are 1 to 32 coordinates.
    pub fn new(values: impl ExactSizeIterator<Item = f64>) -> Self {
        let dimensions = values.len();
        check_dimension_count(dimensions);
        let mut coordinates = [0.0; MAX_DIMENSIONS];
        for (slot, value) in coordinates.iter_mut().zip(values) {
            *slot = value;
        }
        Self {
            dimensions,
            coordinates,
        }
    }

    pub fn coordinates(&self) -> &[f64] {
        &self.coordinates[..self.dimensions]
    }

    pub(super) fn coordinates_mut(&mut self) -> &mut [f64] {
        &mut self.coordinates[..self.dimensions]
    }

    pub fn dimensions(&self) -> usize {
        self.dimensions
    }
}

#[pg_extern(sql = false)]
fn ubpoint_make(coordinates: Array<'_, f64>) -> Option<UbPoint> {
    check_dimension_count(coordinates.len());
    let values = coordinates.as_slice().ok()?;
    Some(UbPoint::new(values.iter().copied()))
}

#[pg_extern(sql = false)]
fn ubpoint_dimensions(point: UbPoint) -> i32 {
    point.dimensions as i32
}

#[pg_extern(sql = false)]
fn ubpoint_coordinates(point: UbPoint) -> Vec<f64> {
    point.coordinates().to_vec()
}

#[pg_extern(sql = false)]
fn ubpoint_coordinate(point: UbPoint, position: i32) -> f64 {
    match usize::try_from(position) {
        Ok(position) if (1..=point.dimensions).contains(&position) => {
            point.coordinates[position - 1]
        }
        _ => raise(
            PgSqlErrorCode::ERRCODE_ARRAY_ELEMENT_ERROR,
            format!("point has no coordinate {position}"),
            format!(
                "Its coordinates are numbered from 1 to {}.",
                point.dimensions
            ),
        ),
    }
}
