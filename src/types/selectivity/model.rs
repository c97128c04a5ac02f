//! How the points of an expression are spread, and the share of them in a box.

use std::iter::zip;

use super::DEFAULT_SELECTIVITY;
use super::distribution::Distribution;
use crate::types::ordering::compare_floats;
use crate::types::{UbBox, UbPoint};

/// With this many of a sample's points in a box, counting them beats assuming independence.
const TRUSTED_HITS: usize = 5;

pub enum PointModel {
    /// `ubpoint(a, b, ...)`: the statistics of each coordinate that has some.
    Coordinates(Vec<Option<Distribution<f64>>>),
    /// A stored point: sampled values, and the spread of each coordinate among them.
    Sample {
        points: Vec<(UbPoint, f64)>,
        axes: Vec<Option<Distribution<f64>>>,
    },
    Unknown,
}

impl PointModel {
    pub fn from_stored(column: Distribution<UbPoint>) -> Self {
        let points = column.into_sample();
        let dimensions = points.iter().map(|(point, _)| point.dimensions()).max();
        let axes = (0..dimensions.unwrap_or(0))
            .map(|axis| Some(spread(&points, axis)))
            .collect();
        Self::Sample { points, axes }
    }

    /// The share of rows whose point lies in `bounds`, if anything is known of it.
    pub fn share_in(&self, bounds: &UbBox) -> Option<f64> {
        match self {
            Self::Unknown => None,
            Self::Coordinates(axes) => Some(independent_share(axes, bounds)),
            Self::Sample { points, axes } => {
                let hits = points
                    .iter()
                    .filter(|(point, _)| bounds.holds(point.coordinates()));
                let (count, share) = hits.fold((0, 0.0), |(count, share), (_, weight)| {
                    (count + 1, share + weight)
                });
                if count >= TRUSTED_HITS {
                    return Some(share);
                }
                // Too few hits to count, yet they bound the share to within a point's weight.
                let not_null: f64 = points.iter().map(|(_, weight)| weight).sum();
                let step = not_null / points.len().max(1) as f64;
                let guess = not_null * independent_share(axes, bounds);
                Some(guess.clamp(share - step, share + step))
            }
        }
    }
}

/// The distribution of one coordinate over the sampled points.
fn spread(points: &[(UbPoint, f64)], axis: usize) -> Distribution<f64> {
    let values = points
        .iter()
        .filter_map(|(point, _)| point.coordinates().get(axis));
    let mut histogram: Vec<f64> = values.copied().collect();
    histogram.sort_by(|&left, &right| compare_floats(left, right));
    Distribution {
        common: Vec::new(),
        histogram,
        histogram_share: 1.0,
        histogram_distinct: DEFAULT_SELECTIVITY.recip(),
    }
}

fn independent_share(axes: &[Option<Distribution<f64>>], bounds: &UbBox) -> f64 {
    let unknown = DEFAULT_SELECTIVITY.powf(1.0 / bounds.dimensions() as f64);
    zip(axes, zip(bounds.low(), bounds.high()))
        .map(|(axis, (&low, &high))| match axis {
            Some(axis) => axis.share_between(low, high),
            None if low == f64::NEG_INFINITY && compare_floats(high, f64::INFINITY).is_ge() => 1.0,
            None => unknown,
        })
        .product()
}
