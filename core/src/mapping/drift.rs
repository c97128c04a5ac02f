//! Deciding whether a mapping still fits the rows that arrive, and fitting its successor.

use super::Mapping;
use super::axis::Axis;
use super::fit::Column;
use super::trend::Trend;
use crate::record::Record;
use crate::schema::Schema;

/// A new generation plans for this many times the rows that the index has, so that the number
/// of generations grows with the logarithm of the table.
pub const GROWTH: u64 = 3;
/// How many of the newest arrivals are examined.
const WINDOW: usize = 96;
/// How many of those tell whether a trend has left its axis.
const NEWEST: usize = 16;
const PROJECTED_VALUES: usize = 1024;

/// A sample of the entries that arrived lately, oldest first.
pub struct Arrivals<'a> {
    /// Each record's TID is replaced by the number of entries that had arrived before it.
    pub sample: &'a [Record<'a>],
    /// That number when the present mapping was published, and how many more it was made for.
    pub born: u64,
    pub planned: u64,
    /// The entries in the index.
    pub rows: u64,
}

impl<'a> Arrivals<'a> {
    fn window(&self) -> &'a [Record<'a>] {
        &self.sample[self.sample.len().saturating_sub(WINDOW)..]
    }

    fn rows_in_window(&self) -> f64 {
        match self.window() {
            [first, .., last] => last.tid().number().abs_diff(first.tid().number()).max(1) as f64,
            _ => 1.0,
        }
    }

    fn window_follows_birth(&self) -> bool {
        let first = self.window().first();
        first.is_some_and(|record| record.tid().number() >= self.born)
    }

    /// Whether old rows leave as new ones come, so that a trend only ever fills part of its axis.
    fn is_rolling(&self) -> bool {
        let last = self.sample.last();
        last.is_some_and(|record| record.tid().number() / 2 > self.rows)
    }

    /// An axis for the rows to come, if the column has a trend and codes to project it in.
    fn project(&self, column: &Column, trend: &Trend) -> Option<Axis> {
        let horizon = self.rows.saturating_mul(GROWTH) as f64 / self.rows_in_window();
        let codes = trend.project(&column.codes()?, horizon, PROJECTED_VALUES);
        Some(column.fit_codes(codes))
    }

    /// Whether a trend has run off its axis, or uses far less of it than was planned.
    fn has_left(&self, axis: &Axis, column: &Column) -> bool {
        let place = |&value| axis.coordinate(column.field, Some(value));
        let mut places: Vec<_> = column.values.iter().map(place).collect();
        let (low, high) = axis.fitted();
        let newest = places.iter().rev().take(NEWEST);
        if newest.filter(|&&at| at < low || at > high).count() * 3 > NEWEST {
            return true;
        }
        places.sort_unstable();
        let used = f64::from(places[places.len() * 9 / 10] - places[places.len() / 10]);
        let expected = (self.rows_in_window() / self.planned.max(1) as f64).min(1.0);
        self.window_follows_birth() && used / f64::from(u32::MAX) < expected / 16.0
    }

    /// A better axis, if the present one has stopped fitting.
    fn replace(&self, axis: &Axis, column: &Column) -> Option<Axis> {
        if let Some(trend) = Trend::find(column) {
            let has_left = self.has_left(axis, column);
            return has_left.then(|| self.project(column, &trend))?;
        }
        if !self.window_follows_birth() || column.values.len() < WINDOW / 5 {
            return None;
        }
        // Worth a generation only if it would gain the column more than two splits.
        let fresh = column.fit();
        (crowding(axis, column) > 5 * crowding(&fresh, column)).then_some(fresh)
    }
}

/// The number of pairs of values that share one thirty-second of the axis.
fn crowding(axis: &Axis, column: &Column) -> usize {
    let mut counts = [0; 32];
    for &value in &column.values {
        counts[axis.coordinate(column.field, Some(value)) as usize >> 27] += 1;
    }
    counts.iter().map(|count| count * count).sum()
}

impl Mapping {
    /// The mapping for a new generation, if this one has stopped fitting. Axes that still fit
    /// are kept, since they came from a larger sample.
    pub fn successor(&self, schema: &Schema, arrivals: &Arrivals) -> Option<Self> {
        let columns: Vec<_> = super::columns(schema, arrivals.window()).collect();
        let replaced = self.axes.iter().zip(&columns);
        let replaced: Vec<_> = replaced
            .map(|(axis, column)| arrivals.replace(axis, column))
            .collect();
        if replaced.iter().all(Option::is_none) {
            return None;
        }
        let axes = replaced.into_iter().zip(&columns).zip(&self.axes);
        let axes = axes.map(|((replaced, column), present)| {
            replaced
                .or_else(|| arrivals.project(column, &Trend::find(column)?))
                .unwrap_or_else(|| present.clone())
        });
        let trends = (0..).zip(&columns);
        let trends =
            trends.filter(|(_, column)| arrivals.is_rolling() && Trend::find(column).is_some());
        let leading = trends.fold(0, |all, (dimension, _)| all | 1 << dimension);
        Some(Self::new(axes.collect(), leading, self.sample_rows))
    }

    /// The mapping for an index that has outgrown a tiny or empty build, fitted to `entries`.
    pub fn first_fit(schema: &Schema, entries: &[Record], arrivals: &Arrivals) -> Self {
        let recent = super::columns(schema, arrivals.window());
        let axes = super::columns(schema, entries).zip(recent);
        let axes = axes.map(|(column, recent)| {
            Trend::find(&recent)
                .and_then(|trend| arrivals.project(&recent, &trend))
                .unwrap_or_else(|| column.fit())
        });
        Self::new(axes.collect(), 0, entries.len() as u64)
    }
}
