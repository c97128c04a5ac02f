//! Deciding PostGIS's commonest functions on a stored point, without the heap or PostGIS.
//!
//! A point is decided only where no rounding could change the answer. The others, those of another
//! SRID, and all of them if the other shape is not of a simple kind, are left undecided.

use std::rc::Rc;

use pgrx::pg_sys::Datum;
use serde::{Deserialize, Serialize};
use ubtree_core::batch::{Batch, BatchRow, FieldValues};
use ubtree_core::query::{AlwaysUndecided, BatchTest, Query, Verdict, judge_each};
use ubtree_core::schema::FieldSet;

use super::outline::Outline;
use super::polygon::Area;
use super::{spatial_kind, stored_point};
use crate::columns::Layout;
use crate::columns::spatial::{EntryState, SerializedShape, Space, sphere};
use crate::server::function::to_f64;

pub(super) const WGS84_SRID: u32 = 4326;
const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const POLAR_RADIUS: f64 = EQUATORIAL_RADIUS * (1.0 - 1.0 / 298.257_223_563);
pub(super) const MEAN_RADIUS: f64 = (2.0 * EQUATORIAL_RADIUS + POLAR_RADIUS) / 3.0;

/// The share of a radius in the plane, and the metres of one on the globe, that PostGIS decides on.
const PLANE_MARGIN: f64 = 1e-12;
const GLOBE_MARGIN: f64 = 1e-4;
/// PostGIS's distances stop at the greatest float4.
const GREATEST_RADIUS: f64 = 1e37;

/// A function of the column and another shape. The numbers are places of arguments.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Refinement {
    /// True inside a polygon and false outside it.
    Inside { shape: usize },
    /// False outside a polygon of geography. It decides nothing else, so the call stays a filter.
    Outside { shape: usize },
    /// `ST_DWithin`.
    Near {
        shape: usize,
        radius: usize,
        on_spheroid: bool,
    },
}

#[derive(Clone, Copy)]
struct Spheroid {
    equatorial: f64,
    polar: f64,
}

impl Spheroid {
    /// In metres from the centre.
    #[inline]
    fn position(self, point: [f64; 2]) -> [f64; 3] {
        let [x, y, z] = sphere::geocentric(point);
        let squeeze = (self.polar / self.equatorial).powi(2);
        let normal = self.equatorial / (1.0 - (1.0 - squeeze) * z * z).sqrt();
        [normal * x, normal * y, normal * squeeze * z]
    }

    /// Points with a shorter chord than this are no further apart along the surface than `length`.
    /// No shortest path bends more than a meridian does at the equator.
    fn least_chord(self, length: f64) -> f64 {
        let bend = self.polar * self.polar / self.equatorial;
        2.0 * bend * (length.min(3.0 * bend) / (2.0 * bend)).sin()
    }
}

/// The points up to `inner` from a centre, in a straight line, and none beyond `outer`.
struct Ball {
    spheroid: Option<Spheroid>,
    centre: [f64; 3],
    inner: f64,
    outer: f64,
}

impl Ball {
    fn new(shape: &SerializedShape, radius: f64, on_spheroid: bool) -> Option<Self> {
        let [x, y] = shape.point()?;
        if !(0.0..GREATEST_RADIUS).contains(&radius) {
            return None;
        }
        if shape.space == Space::Plane {
            return Some(Self {
                spheroid: None,
                centre: [x, y, 0.0],
                inner: radius * (1.0 - PLANE_MARGIN),
                outer: radius * (1.0 + PLANE_MARGIN),
            });
        }
        if shape.srid != WGS84_SRID {
            return None;
        }
        let (equatorial, polar) = match on_spheroid {
            true => (EQUATORIAL_RADIUS, POLAR_RADIUS),
            false => (MEAN_RADIUS, MEAN_RADIUS),
        };
        let spheroid = Spheroid { equatorial, polar };
        Some(Self {
            spheroid: Some(spheroid),
            centre: spheroid.position([x, y]),
            inner: spheroid.least_chord(radius - GLOBE_MARGIN),
            outer: radius + GLOBE_MARGIN,
        })
    }

    #[inline]
    fn holds(&self, [x, y]: [f64; 2]) -> Option<bool> {
        let position = match self.spheroid {
            Some(spheroid) => spheroid.position([x, y]),
            None => [x, y, 0.0],
        };
        let squares = [0, 1, 2].map(|axis| (position[axis] - self.centre[axis]).powi(2));
        match squares.iter().sum::<f64>().sqrt() {
            distance if distance <= self.inner => Some(true),
            distance if distance > self.outer => Some(false),
            _ => None,
        }
    }
}

enum Figure {
    Area(Area),
    Ball(Ball),
    Outline(Outline),
}

struct InFigure {
    figure: Figure,
    first_field: usize,
    state_field: usize,
    /// The value of the state field in the entry of a point that has the figure's SRID.
    state: u64,
}

impl InFigure {
    #[inline]
    fn verdict(&self, entry: BatchRow) -> Verdict {
        let is_comparable = entry.code(self.state_field) == Some(self.state);
        let answer = match (stored_point(entry, self.first_field), &self.figure) {
            (Some(point), Figure::Area(area)) if is_comparable => area.holds(point),
            (Some(point), Figure::Ball(ball)) if is_comparable => ball.holds(point),
            (Some(point), Figure::Outline(outline)) if is_comparable => {
                Some(outline.may_hold(point))
            }
            _ => None,
        };
        answer.map_or(Verdict::Undecided, Verdict::from)
    }
}

impl BatchTest for InFigure {
    fn fields(&self) -> FieldSet {
        0b11 << self.first_field | 1 << self.state_field
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.verdict(entry));
    }
}

impl Refinement {
    fn figure(self, shape: &SerializedShape, radius: f64) -> Option<Figure> {
        match self {
            Self::Inside { .. } => Area::new(shape).map(Figure::Area),
            Self::Outside { .. } => {
                Some(Figure::Outline(Outline::around(shape).unwrap_or_default()))
            }
            Self::Near { on_spheroid, .. } => {
                Ball::new(shape, radius, on_spheroid).map(Figure::Ball)
            }
        }
    }

    pub fn is_exact(self) -> bool {
        !matches!(self, Self::Outside { .. })
    }

    /// Whether it can decide on points, given this other shape.
    ///
    /// # Safety
    /// The shape must be of the space's type.
    pub unsafe fn suits(self, space: Space, shape: Datum) -> bool {
        // SAFETY: the caller vouches for the shape.
        unsafe { SerializedShape::with(shape, space, |shape| self.figure(shape, 0.0).is_some()) }
    }

    /// Adds the function, which implies `column op arguments[bounds]` for the strategy's operator.
    ///
    /// # Safety
    /// The column must hold points, the shapes must be of its type, and a radius a float8.
    pub(in crate::columns::conditions) unsafe fn restrict(
        self,
        layout: &Layout,
        query: &mut Query,
        column: usize,
        strategy: u16,
        bounds: usize,
        arguments: &[Option<Datum>],
    ) {
        let (shape, radius) = match self {
            Self::Inside { shape } | Self::Outside { shape } => (arguments[shape], Some(0.0)),
            Self::Near { shape, radius, .. } => (arguments[shape], arguments[radius].map(to_f64)),
        };
        let (Some(bounds), Some(shape), Some(radius)) = (arguments[bounds], shape, radius) else {
            return *query = Query::nothing();
        };
        let column = &layout.columns[column];
        let test = |shape: &SerializedShape| -> Rc<dyn BatchTest> {
            let Some(figure) = self.figure(shape, radius) else {
                return Rc::new(AlwaysUndecided);
            };
            Rc::new(InFigure {
                figure,
                first_field: column.fields.start,
                state_field: column.witness,
                state: EntryState::Exact.code(shape.srid),
            })
        };
        // SAFETY: the caller vouches for the shapes.
        unsafe {
            let test = SerializedShape::with(shape, spatial_kind(column).space, test);
            layout.restrict_spatial(query, column, strategy, bounds, Some(test));
        }
    }
}
