//! Lower bounds on PostGIS's `<->`. The scan's node puts the rows in their exact order.

use std::f64::consts::{FRAC_PI_2, PI};

use pgrx::pg_sys::{Datum, Oid};
use ubtree_core::code;
use ubtree_core::query::Values;
use ubtree_core::record::Record;
use ubtree_core::scan::Metric;

use super::refinement::{MEAN_RADIUS, WGS84_SRID};
use super::{angles_within, doubles, floats, spatial_kind, stored_point};
use crate::columns::Column;
use crate::columns::spatial::{Envelope, KnownEnvelope, SerializedShape, Space, Spatial, sphere};
use crate::server::function::{Function, to_f64};
use crate::server::memory::Aligned;

/// PostGIS's distance may fall short of the true one by this share.
const ROUNDING: f64 = 1e-9;
/// It may also be as if the origin had moved: in the plane by this share of its coordinates, and on
/// the sphere by this share of the radius. To an edge a centimetre long it errs by decimetres.
const PLANE_DRIFT: f64 = 1e-14;
const SPHERE_DRIFT: f64 = 1e-7;

#[derive(Clone)]
pub struct LeastDistance {
    spatial: Spatial,
    dimensions: Vec<usize>,
    origin: Envelope,
    /// The radius of the sphere on which geography is measured.
    radius: f64,
}

/// # Safety
/// `distance` must be the function of geography's `<->`.
unsafe fn sphere_radius(origin: &SerializedShape, distance: Oid) -> f64 {
    if origin.srid == WGS84_SRID {
        return MEAN_RADIUS;
    }
    let (mut first, mut second) = (Aligned::default(), Aligned::default());
    let (from, to) = (
        origin.on_equator(0.0, &mut first),
        origin.on_equator(90.0, &mut second),
    );
    // SAFETY: both are points of geography.
    to_f64(unsafe { Function::new(distance, Oid::INVALID).call(from, to) }) / FRAC_PI_2
}

fn bounds_of(origin: &SerializedShape) -> Option<Envelope> {
    let bounds = match (origin.point(), origin.space, origin.extent()) {
        (Some([x, y]), Space::Plane, _) => Envelope::around([x, y, 0.0]),
        (Some(point), Space::Sphere, _) => Envelope::around(sphere::geocentric(point)),
        (None, _, KnownEnvelope::Exact(bounds) | KnownEnvelope::Covering(bounds)) => bounds,
        (None, _, KnownEnvelope::Empty) => return None,
        (None, _, KnownEnvelope::Unknown) => {
            return Some(Envelope::around([0.0; 3]).grown(f64::INFINITY));
        }
    };
    let corners = bounds.low.into_iter().chain(bounds.high);
    Some(bounds.grown(match origin.space {
        Space::Plane => PLANE_DRIFT * corners.map(f64::abs).fold(0.0, f64::max),
        Space::Sphere => SPHERE_DRIFT,
    }))
}

impl LeastDistance {
    /// Gives nothing for an empty origin, from which every distance is NULL.
    ///
    /// # Safety
    /// The origin must be of the column's type, and `distance` the function of that type's `<->`.
    pub unsafe fn new(column: &Column, distance: Oid, origin: Datum) -> Option<Self> {
        let spatial = spatial_kind(column);
        // SAFETY: the caller vouches for both.
        unsafe {
            SerializedShape::with(origin, spatial.space, |origin| {
                Some(Self {
                    spatial,
                    dimensions: column.fields.clone().collect(),
                    origin: bounds_of(origin)?,
                    radius: match spatial.space {
                        Space::Plane => 1.0,
                        Space::Sphere => sphere_radius(origin, distance),
                    },
                })
            })
        }
    }

    #[inline]
    fn to(&self, bounds: &Envelope) -> f64 {
        let gap = self.origin.gap(bounds);
        let distance = match self.spatial.space {
            // PostGIS's corners and distances both stop at the greatest float4.
            Space::Plane => gap.min(f32::MAX.into()),
            Space::Sphere => 2.0 * self.radius * (gap / 2.0).min(1.0).asin(),
        };
        distance * (1.0 - ROUNDING)
    }
}

impl Metric for LeastDistance {
    fn dimensions(&self) -> &[usize] {
        &self.dimensions
    }

    fn distance(&self, record: Record) -> Option<f64> {
        let (first, axes) = (self.dimensions[0], self.spatial.space.axes());
        if self.spatial.holds_points {
            let [x, y] = stored_point(record, first)?;
            return Some(self.to(&Envelope::around(match self.spatial.space {
                Space::Plane => [x, y, 0.0],
                Space::Sphere => sphere::geocentric([x, y]),
            })));
        }
        let mut bounds = Envelope::around([0.0; 3]);
        for axis in 0..axes {
            bounds.low[axis] = code::to_f32(record.code(first + axis)?).into();
            bounds.high[axis] = code::to_f32(record.code(first + axes + axis)?).into();
        }
        Some(self.to(&bounds))
    }

    fn least_distance(&self, ranges: &[(u64, u64)]) -> f64 {
        let (mut bounds, axes) = (Envelope::around([0.0; 3]), self.spatial.space.axes());
        if !self.spatial.holds_points {
            let value = |code: u64| f64::from(code::to_f32(code.min(u32::MAX.into())));
            for axis in 0..axes {
                bounds.low[axis] = value(ranges[axis].0);
                bounds.high[axis] = value(ranges[axes + axis].1);
            }
            return self.to(&bounds);
        }
        let [x, y] =
            [0, 1].map(|axis| (code::to_f64(ranges[axis].0), code::to_f64(ranges[axis].1)));
        (bounds.low, bounds.high) = ([x.0, y.0, 0.0], [x.1, y.1, 0.0]);
        if self.spatial.space == Space::Sphere {
            bounds = sphere::around_angles(x, y).grown(sphere::ROUNDING);
        }
        self.to(&bounds)
    }

    fn values_within(&self, distance: f64) -> Option<Vec<Values>> {
        let distance = distance * (1.0 + 2.0 * ROUNDING);
        let reach = match self.spatial.space {
            Space::Plane => distance,
            Space::Sphere => {
                2.0 * ((distance / self.radius).min(PI) / 2.0).sin() + sphere::ROUNDING
            }
        };
        let bounds = self.origin.grown(reach);
        if self.spatial.holds_points {
            let side = |axis: usize| (bounds.low[axis].next_down(), bounds.high[axis].next_up());
            return Some(Vec::from(match self.spatial.space {
                Space::Plane => [0, 1].map(|axis| doubles(&[side(axis)])),
                Space::Sphere => angles_within(&bounds),
            }));
        }
        let (Envelope { low, high }, axes) = (bounds.rounded(), 0..self.spatial.space.axes());
        let lows = (axes.clone()).map(|axis| floats(f32::NEG_INFINITY, high[axis] as f32));
        let highs = axes.map(|axis| floats(low[axis] as f32, f32::INFINITY));
        Some(lows.chain(highs).collect())
    }
}
