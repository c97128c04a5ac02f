//! Distances for nearest-neighbour scans. Each is computed as its operator computes it, so that
//! the order is exact.

use pgrx::pg_sys::{self, Datum, Oid};
use serde::{Deserialize, Serialize};
use ubtree_core::batch::FieldValues;
use ubtree_core::distance::euclidean;
use ubtree_core::record::Record;
use ubtree_core::scan::Metric;

use super::coordinates::{Coordinates, Unfit};
use crate::columns::Layout;
use crate::columns::encode::point_coordinates;
use crate::server::function::{Function, to_f64};
use crate::types::UbPoint;

/// The indexed side of `<->`.
#[derive(Clone, Serialize, Deserialize)]
pub enum Nearness {
    /// A ubpoint column, or the columns of `ubpoint(...)`.
    UbPoint(Vec<usize>),
    /// A point column.
    Point(usize),
    /// A column of PostGIS's, and the operator's function. It has no exact metric, only a
    /// [`super::LeastDistance`].
    Spatial { column: usize, distance: Oid },
}

pub(super) struct Distance {
    pub coordinates: Coordinates,
    dimensions: Vec<usize>,
    pub origin: Vec<f64>,
    /// The operator, for points. The server does not take a plain root of squares.
    point_distance: Option<Function>,
}

impl Nearness {
    /// # Safety
    /// `origin` must be of the indexed side's type.
    pub unsafe fn metric(&self, layout: &Layout, origin: Datum) -> Box<dyn Metric> {
        // SAFETY: the caller vouches for the origin.
        Box::new(unsafe { self.distance_from(layout, origin) })
    }

    /// # Safety
    /// As above.
    pub(super) unsafe fn distance_from(&self, layout: &Layout, origin: Datum) -> Distance {
        // SAFETY: the caller vouches for the origin.
        let (columns, origin, point_distance) = unsafe {
            match self {
                Self::UbPoint(columns) => (
                    &columns[..],
                    UbPoint::from_datum(origin).coordinates().to_vec(),
                    None,
                ),
                Self::Spatial { .. } => unreachable!("such a distance is only bounded"),
                Self::Point(column) => {
                    let function =
                        Function::new(Oid::from_u32(pg_sys::F_POINT_DISTANCE), Oid::INVALID);
                    (
                        std::slice::from_ref(column),
                        point_coordinates(origin).to_vec(),
                        Some(function),
                    )
                }
            }
        };
        let coordinates = Coordinates::of_columns(layout, columns);
        let dimensions = coordinates
            .list
            .iter()
            .take(origin.len())
            .map(|each| each.field)
            .collect();
        Distance {
            coordinates,
            dimensions,
            origin,
            point_distance,
        }
    }

    pub fn dimensions(&self, layout: &Layout) -> Vec<usize> {
        let columns = self.columns().iter();
        columns
            .flat_map(|&column| layout.columns[column].fields.clone())
            .collect()
    }

    pub fn columns(&self) -> &[usize] {
        match self {
            Self::UbPoint(columns) => columns,
            Self::Point(column) | Self::Spatial { column, .. } => std::slice::from_ref(column),
        }
    }
}

/// Whether the server's distance between two points overflows.
fn overflows(point: [f64; 2], origin: &[f64]) -> bool {
    let gaps = [0, 1].map(|axis| (point[axis] - origin[axis]).abs());
    let is_finite = |axis: usize| point[axis].is_finite() && origin[axis].is_finite();
    if (0..2).any(|axis| is_finite(axis) && gaps[axis].is_infinite()) {
        return true;
    }
    let (long, short) = (gaps[0].max(gaps[1]), gaps[0].min(gaps[1]));
    let length = long * (1.0 + (short / long) * (short / long)).sqrt();
    gaps.iter().all(|gap| gap.is_finite()) && length.is_infinite()
}

impl Distance {
    pub fn measure<'a>(&self, entry: impl FieldValues<'a>) -> Result<Option<f64>, Unfit> {
        let list = &self.coordinates.list;
        if let Some(function) = &self.point_distance {
            let (Some(x), Some(y)) = (list[0].value(entry)?, list[1].value(entry)?) else {
                return Ok(None);
            };
            let point = [x, y];
            if overflows(point, &self.origin) {
                return Err(Unfit);
            }
            // SAFETY: a point is two float8s, which the function only reads.
            let distance =
                unsafe { function.call(point.as_ptr().into(), self.origin.as_ptr().into()) };
            return Ok(Some(to_f64(distance)));
        }
        let (mut is_null, mut is_unfit) = (false, false);
        let gaps = list.iter().zip(&self.origin).map(|(coordinate, origin)| {
            let value = coordinate.value(entry);
            is_unfit |= value.is_err();
            is_null |= matches!(value, Ok(None));
            value.ok().flatten().map_or(0.0, |value| value - origin)
        });
        let distance = euclidean(gaps);
        let fits = self.coordinates.has_dimensions(entry, self.origin.len());
        let is_whole =
            self.coordinates.varies || list.iter().all(|each| !entry.is_null(each.field));
        if is_unfit || (!fits && is_whole) {
            return Err(Unfit);
        }
        Ok((is_whole && !is_null).then_some(distance))
    }
}

impl Metric for Distance {
    fn dimensions(&self) -> &[usize] {
        &self.dimensions
    }

    /// A point that has no distance comes first. If its row is visible and passes the filters, the
    /// server computes the distance of that row, and raises the operator's own error.
    fn distance(&self, record: Record) -> Option<f64> {
        self.measure(record).unwrap_or(Some(0.0))
    }

    fn least_distance(&self, ranges: &[(u64, u64)]) -> f64 {
        let sides = self.coordinates.list.iter().zip(ranges).zip(&self.origin);
        // `max` drops the NaN that an infinite or NaN origin gives, which leaves a gap of zero.
        let gaps = sides.map(|((coordinate, &range), origin)| {
            let (low, high) = coordinate.extent(range);
            (low - origin).max(origin - high).max(0.0)
        });
        match self.point_distance {
            Some(_) => gaps.fold(0.0, f64::hypot).min(f64::MAX) * (1.0 - 1e-12),
            None => euclidean(gaps),
        }
    }
}
