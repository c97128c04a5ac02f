//! What ANALYZE knows of a column, and the share of its rows in an interval.

use crate::types::ordering::compare_floats;

/// A column's statistics. Shares are of all rows, NULLs included.
pub struct Distribution<T> {
    /// The most common values, each with its share.
    pub common: Vec<(T, f64)>,
    /// The bounds of buckets that divide the other values evenly, in order.
    pub histogram: Vec<T>,
    /// The share of those other values.
    pub histogram_share: f64,
    /// How many distinct ones there are among them; at least 1.
    pub histogram_distinct: f64,
}

impl<T> Distribution<T> {
    /// Every value, as a sample of the column, with the share of rows that it stands for.
    pub fn into_sample(self) -> Vec<(T, f64)> {
        let weight = self.histogram_share / self.histogram.len() as f64;
        let mut sample = self.common;
        sample.extend(self.histogram.into_iter().map(|value| (value, weight)));
        sample
    }
}

impl Distribution<f64> {
    /// The share of rows from `low` to `high` inclusive.
    pub fn share_between(&self, low: f64, high: f64) -> f64 {
        let inside =
            |value| compare_floats(low, value).is_le() && compare_floats(value, high).is_le();
        let common = self.common.iter().filter(|(value, _)| inside(*value));
        let common: f64 = common.map(|(_, share)| share).sum();
        common + self.histogram_share * self.histogram_between(low, high)
    }

    fn histogram_between(&self, low: f64, high: f64) -> f64 {
        let [least, .., greatest] = self.histogram[..] else {
            return 0.0;
        };
        // Rows may have arrived beyond the ends since ANALYZE, so this is never zero.
        let mut floor = 1.0 / self.histogram_distinct;
        if compare_floats(high, least).is_lt() || compare_floats(greatest, low).is_lt() {
            floor = floor.min(0.01 / self.histogram.len() as f64);
        }
        let below = self
            .histogram
            .partition_point(|&bound| compare_floats(bound, low).is_lt());
        let up_to = self
            .histogram
            .partition_point(|&bound| compare_floats(bound, high).is_le());
        (self.rank(high, up_to) - self.rank(low, below) + floor).min(1.0)
    }

    /// The share of the histogram below `value`, which lies just before bound number `next`.
    fn rank(&self, value: f64, next: usize) -> f64 {
        let Some(bucket) = next.checked_sub(1) else {
            return 0.0;
        };
        let Some(&[start, end]) = self.histogram.get(bucket..=next) else {
            return 1.0;
        };
        let within = (value - start) / (end - start);
        let within = if within.is_nan() { 0.5 } else { within };
        (bucket as f64 + within) / (self.histogram.len() - 1) as f64
    }
}
