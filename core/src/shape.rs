//! Covers of circles and polygons by boxes, so that a scan prunes by the shape itself.
//!
//! A cover holds every finite point that PostgreSQL's `<@` accepts, and some more: the real
//! operator still decides.

use std::iter::zip;

const STRIPS: usize = 32;
/// Each interval becomes a box to scan for, so a jagged outline must not make thousands.
const MAX_INTERVALS: usize = 16;
/// Twice the 1e-6 within which the server takes two numbers as equal, for rounding's sake.
pub const TOLERANCE: f64 = 2e-6;
/// A generous bound on the relative error of a few floating-point steps.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// Below this, no product of two differences overflows, here or in the server.
const MAX_MAGNITUDE: f64 = 1e150;

/// A horizontal band and the parts of it that a shape may touch. All bounds are inclusive.
#[derive(Clone, Debug, PartialEq)]
pub struct Strip {
    pub y: (f64, f64),
    /// Disjoint and ascending.
    pub x: Vec<(f64, f64)>,
}

/// Ascending strips that cover a circle, or `None` if no pruning is safe.
pub fn cover_circle(center: (f64, f64), radius: f64) -> Option<Vec<Strip>> {
    let (x, y) = center;
    let reach = radius.abs() + margin([x, y, radius])?;
    let strips = bands(y - reach, y + reach).map(|(bottom, top)| {
        let gap = (bottom - y).max(y - top).clamp(0.0, reach);
        let half_width = ((reach - gap) * (reach + gap)).sqrt();
        Strip {
            y: (bottom, top),
            x: vec![((x - half_width).next_down(), (x + half_width).next_up())],
        }
    });
    Some(strips.collect())
}

/// Ascending strips that cover a polygon, or `None` if no pruning is safe.
///
/// As in the server, a point is inside if it is on an edge or the outline winds around it, so
/// the outline may cross itself.
pub fn cover_polygon(vertices: &[(f64, f64)]) -> Option<Vec<Strip>> {
    let margin = margin(vertices.iter().flat_map(|&(x, y)| [x, y]))?;
    let heights = || vertices.iter().map(|&(_, y)| y);
    let Some((bottom, top)) = heights().reduce(f64::min).zip(heights().reduce(f64::max)) else {
        return Some(Vec::new());
    };
    let strips = bands(bottom - margin, top + margin).map(|band| {
        let edges = zip(vertices, vertices.iter().cycle().skip(1));
        let passages = edges.filter_map(|(&from, &to)| Passage::new(from, to, band, margin));
        Strip {
            y: band,
            x: close_narrow_gaps(fill(passages.collect())),
        }
    });
    Some(strips.collect())
}

/// How far to look beyond a shape made of these numbers; `None` if one is NaN or too large.
fn margin(numbers: impl IntoIterator<Item = f64>) -> Option<f64> {
    let magnitude = numbers.into_iter().try_fold(0.0, |greatest, number| {
        (number.abs() <= MAX_MAGNITUDE).then(|| number.abs().max(greatest))
    })?;
    Some(TOLERANCE + ROUNDING * magnitude)
}

/// Even bands from `bottom` to `top`. Neighbours share a bound, so that nothing falls between.
fn bands(bottom: f64, top: f64) -> impl Iterator<Item = (f64, f64)> {
    let bound = move |index: usize| match index {
        STRIPS => top,
        _ => (bottom + (top - bottom) * (index as f64 / STRIPS as f64)).min(top),
    };
    (0..STRIPS).map(move |index| (bound(index), bound(index + 1)))
}

/// The stretch of a band in which one edge may count a point as its own.
struct Passage {
    x: (f64, f64),
    /// What the edge adds to the winding number along the bottom of the band.
    winding: isize,
}

impl Passage {
    fn new(from: (f64, f64), to: (f64, f64), band: (f64, f64), margin: f64) -> Option<Self> {
        let enters = from.1.min(to.1).max(band.0 - margin);
        let leaves = from.1.max(to.1).min(band.1 + margin);
        if enters > leaves {
            return None;
        }
        let (mut left, mut right) = (from.0.min(to.0), from.0.max(to.0));
        let rise = to.1 - from.1;
        if rise.abs() > margin {
            let x_at = |y: f64| from.0 + (to.0 - from.0) * ((y - from.1) / rise);
            let (first, last) = (x_at(enters), x_at(leaves));
            // The server applies its tolerance to a cross product, which is an area. So the less
            // an edge rises, the further to its side a point still lies on it.
            let slack = TOLERANCE / rise.abs();
            left = left.max(first.min(last) - slack);
            right = right.min(first.max(last) + slack);
        }
        Some(Self {
            x: (left - margin, right + margin),
            winding: isize::from(to.1 > band.0) - isize::from(from.1 > band.0),
        })
    }
}

/// The passages, and the gaps between them that are inside the polygon. No edge enters a gap, so
/// all of it has one winding number.
fn fill(mut passages: Vec<Passage>) -> Vec<(f64, f64)> {
    passages.sort_unstable_by(|a, b| a.x.0.total_cmp(&b.x.0));
    let mut intervals: Vec<(f64, f64)> = Vec::new();
    let mut winding = 0;
    for passage in passages {
        match intervals.last_mut() {
            Some((_, end)) if winding != 0 || passage.x.0 <= *end => *end = end.max(passage.x.1),
            _ => intervals.push(passage.x),
        }
        winding += passage.winding;
    }
    intervals
}

/// Joins intervals across all but the widest gaps.
fn close_narrow_gaps(intervals: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    if intervals.len() <= MAX_INTERVALS {
        return intervals;
    }
    let gap_before = |index: usize| intervals[index].0 - intervals[index - 1].1;
    let mut starts: Vec<usize> = (1..intervals.len()).collect();
    starts.sort_by(|&a, &b| gap_before(b).total_cmp(&gap_before(a)));
    starts.truncate(MAX_INTERVALS - 1);
    starts.extend([0, intervals.len()]);
    starts.sort_unstable();
    starts
        .windows(2)
        .map(|run| (intervals[run[0]].0, intervals[run[1] - 1].1))
        .collect()
}
