//! A convex outline around a small polygon on the sphere. It hugs the polygon far closer than a
//! geocentric box does, so PostGIS is asked about fewer of the points that lie outside.

use std::f64::consts::TAU;

use crate::columns::spatial::{SerializedShape, sphere};

const MOST_VERTICES: u32 = 4096;
const SIDES: usize = 16;
/// The cosine of the greatest angle between a polygon's first vertex and any other: about 1,000 km.
const LEAST_CLOSENESS: f64 = 0.9877;
/// In radians: some metres, which is more than PostGIS errs by on the shortest edges.
const MARGIN: f64 = 1e-6;

type Direction = [f64; 3];

fn dot(left: Direction, right: Direction) -> f64 {
    left[0] * right[0] + left[1] * right[1] + left[2] * right[2]
}

/// The outward normals of some great circles. Each has all the polygon's vertices on its inner
/// side, and so its edges and its interior too.
#[derive(Default)]
pub struct Outline(Vec<Direction>);

impl Outline {
    pub fn around(shape: &SerializedShape) -> Option<Self> {
        let vertices: Vec<_> = shape
            .polygons(MOST_VERTICES)?
            .into_iter()
            .flatten()
            .flatten()
            .collect();
        let [longitude, latitude] = *vertices.first()?;
        let centre = sphere::geocentric([longitude, latitude]);
        let east = sphere::geocentric([longitude + 90.0, 0.0]);
        let north = sphere::geocentric([longitude, latitude + 90.0]);
        let vertices: Vec<_> = vertices.into_iter().map(sphere::geocentric).collect();
        if vertices
            .iter()
            .any(|&vertex| dot(vertex, centre) < LEAST_CLOSENESS)
        {
            return None;
        }
        let normal = |side: usize| {
            let (sine, cosine) = (TAU * side as f64 / SIDES as f64).sin_cos();
            let outward = [0, 1, 2].map(|axis| cosine * east[axis] + sine * north[axis]);
            let slopes = vertices
                .iter()
                .map(|&vertex| dot(vertex, outward) / dot(vertex, centre));
            let steepest = slopes.fold(0.0, f64::max);
            [0, 1, 2].map(|axis| outward[axis] - steepest * centre[axis])
        };
        Some(Self((0..SIDES).map(normal).collect()))
    }

    pub fn may_hold(&self, point: [f64; 2]) -> bool {
        let point = sphere::geocentric(point);
        self.0.iter().all(|&normal| dot(point, normal) <= MARGIN)
    }
}
