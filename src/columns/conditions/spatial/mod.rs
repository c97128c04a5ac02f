//! Conditions on PostGIS's columns.
//!
//! `boxes` has the operators that compare bounding boxes. PostGIS derives one of those from each
//! function that an index can serve. For a column of points, `refinement` (with `polygon`) then
//! decides the function itself, or narrows the box to an `outline`. `nearest` bounds distances.

mod boxes;
mod nearest;
mod outline;
mod polygon;
mod refinement;

pub use nearest::LeastDistance;
pub use refinement::Refinement;
use ubtree_core::batch::FieldValues;
use ubtree_core::code;
use ubtree_core::query::Values;

use crate::columns::spatial::sphere::{self, FloatInterval};
use crate::columns::spatial::{Envelope, Spatial};
use crate::columns::{Column, Kind};

fn spatial_kind(column: &Column) -> Spatial {
    match column.kind {
        Kind::Spatial(spatial) => spatial,
        _ => unreachable!("the planner matched a column of PostGIS's"),
    }
}

/// An entry's point, in a column of points that starts at this field.
#[inline]
fn stored_point<'a>(entry: impl FieldValues<'a>, first: usize) -> Option<[f64; 2]> {
    Some([entry.code(first)?, entry.code(first + 1)?].map(code::to_f64))
}

// No -0 is stored, and adding zero takes it out of a limit.

fn doubles(intervals: &[FloatInterval]) -> Values {
    let intervals = intervals.iter().filter(|(low, high)| low <= high);
    let codes =
        intervals.map(|(low, high)| (code::from_f64(low + 0.0), code::from_f64(high + 0.0)));
    Values::codes(codes.collect())
}

fn floats(low: f32, high: f32) -> Values {
    Values::between(code::from_f32(low + 0.0), code::from_f32(high + 0.0))
}

/// The longitudes and the latitudes that points in a geocentric box may have.
fn angles_within(bounds: &Envelope) -> [Values; 2] {
    [
        doubles(&sphere::longitudes(bounds)),
        doubles(&[sphere::latitudes(bounds)]),
    ]
}
