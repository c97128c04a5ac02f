//! Between longitudes and latitudes, in degrees, and points on the sphere of radius 1.

use super::Envelope;

/// More than any two correct computations of a geocentric coordinate can differ by.
pub const ROUNDING: f64 = 1e-14;
/// The same for an angle, in degrees.
const ANGLE_ROUNDING: f64 = 1e-9;

/// The least and the greatest of some values.
pub type FloatInterval = (f64, f64);

#[inline]
pub fn geocentric([longitude, latitude]: [f64; 2]) -> [f64; 3] {
    let (east, forward) = longitude.to_radians().sin_cos();
    let (north, radius) = latitude.to_radians().sin_cos();
    [radius * forward, radius * east, north]
}

/// A box that holds the shorter arc between two points, unless they are nearly opposite, or so
/// close that rounding decides which way PostGIS takes the arc to run.
pub fn around_arc(ends: [[f64; 2]; 2]) -> Option<Envelope> {
    let [first, second] = ends.map(|end| Envelope::around(geocentric(end)));
    let half_chord = first.gap(&second) / 2.0;
    if !(1e-9..=0.99).contains(&half_chord) {
        return None;
    }
    let bulge = 1.0 - (1.0 - half_chord * half_chord).sqrt();
    Some(first.union(second).grown(bulge + 1e-9))
}

/// The cosines of some angles between -270 and 270 degrees.
fn cosines((low, high): FloatInterval) -> FloatInterval {
    let (first, last) = (low.to_radians().cos(), high.to_radians().cos());
    let has = |angle: f64| low <= angle && angle <= high;
    let has_least = has(180.0) || has(-180.0);
    (
        if has_least { -1.0 } else { first.min(last) },
        if has(0.0) { 1.0 } else { first.max(last) },
    )
}

/// A box that holds every point whose longitude and latitude lie in these intervals, except for
/// rounding errors.
pub fn around_angles(longitudes: FloatInterval, latitudes: FloatInterval) -> Envelope {
    // `max` and `min` drop a NaN.
    let (west, east) = (longitudes.0.max(-180.0), longitudes.1.min(180.0));
    let (south, north) = (latitudes.0.max(-90.0), latitudes.1.min(90.0));
    let (least, greatest) = cosines((south, north));
    let scaled = |(low, high): FloatInterval| {
        (
            (low * least).min(low * greatest),
            (high * least).max(high * greatest),
        )
    };
    let x = scaled(cosines((west, east)));
    let y = scaled(cosines((west - 90.0, east - 90.0)));
    Envelope {
        low: [x.0, y.0, south.to_radians().sin()],
        high: [x.1, y.1, north.to_radians().sin()],
    }
}

/// Latitudes that include that of every point of the sphere in a box.
pub fn latitudes(bounds: &Envelope) -> FloatInterval {
    let Envelope { low, high } = bounds.grown(ROUNDING);
    let angle = |z: f64| z.clamp(-1.0, 1.0).asin().to_degrees();
    let (mut south, mut north) = (angle(low[2]), angle(high[2]));
    // Near a pole z hardly changes, and the distance from the axis tells more.
    let [x, y] = [0, 1].map(|axis| low[axis].abs().max(high[axis].abs()));
    let nearest_equator = x.hypot(y).min(1.0).acos().to_degrees();
    if south > 0.0 {
        south = south.max(nearest_equator);
    } else if north < 0.0 {
        north = north.min(-nearest_equator);
    }
    (south - ANGLE_ROUNDING, north + ANGLE_ROUNDING)
}

/// The same for longitudes. There are two intervals if the box lies across the antimeridian.
pub fn longitudes(bounds: &Envelope) -> Vec<FloatInterval> {
    let Envelope { low, high } = bounds.grown(ROUNDING);
    let has_zero = |axis: usize| low[axis] <= 0.0 && 0.0 <= high[axis];
    let angle = |x: f64, y: f64| y.atan2(x).to_degrees();
    if has_zero(0) && has_zero(1) {
        return vec![(-180.0, 180.0)];
    }
    if has_zero(1) && high[0] < 0.0 {
        let from_antimeridian = |y: f64| angle(-high[0], y.abs()) + ANGLE_ROUNDING;
        return vec![
            (-180.0, -180.0 + from_antimeridian(low[1])),
            (180.0 - from_antimeridian(high[1]), 180.0),
        ];
    }
    let (mut west, mut east) = (f64::INFINITY, f64::NEG_INFINITY);
    for x in [low[0], high[0]] {
        for y in [low[1], high[1]] {
            (west, east) = (west.min(angle(x, y)), east.max(angle(x, y)));
        }
    }
    vec![(west - ANGLE_ROUNDING, east + ANGLE_ROUNDING)]
}
