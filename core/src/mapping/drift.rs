//! Deciding whether a mapping still fits the rows that arrive, and fitting its successor.

use super::Mapping;
use super::axis::Axis;
use super::fit::SampledField;
use super::trend::Trend;
use crate::curve::Arrangement;
use crate::page::Format;
use crate::record::Record;
use crate::schema::Schema;

/// A new generation plans for this many times the rows that the index has, so that the number
/// of generations grows with the logarithm of the table.
const GROWTH: u64 = 3;
/// How many of the newest arrivals are examined.
const WINDOW: usize = 96;
/// This many of the very newest arrivals decide whether a rising or falling column has left its
/// axis.
const NEWEST: usize = 16;
/// A few surviving rows can keep each generation listed for ever. From this many on, new ones
/// plan for a share of all the rows that ever arrived, so that they last longer and longer.
const MANY_GENERATIONS: usize = 8;
/// A generation that plans that far ahead cuts its long axis into slices as large as the table. It
/// ends early if the index grows to hold this many slices.
const MOST_SLICES: u64 = 4;

/// A sample of the entries that arrived lately, oldest first.
pub struct Arrivals<'a> {
    /// Each record's TID is replaced by the number of entries that had arrived before it.
    pub sample: &'a [Record<'a>],
    /// That number when the present mapping was published, and how many more it was made for.
    pub born: u64,
    pub planned: u64,
    /// The entries in the index.
    pub rows: u64,
    /// All that ever arrived.
    pub arrived: u64,
    /// The number of generations, and how many the metapage can list.
    pub generations: usize,
    pub most_generations: usize,
    pub format: Format,
}

impl<'a> Arrivals<'a> {
    /// The least number of arrivals that a long list of generations makes a new one plan for.
    fn stretch(&self) -> u64 {
        let eighths = (self.generations + 1).saturating_sub(MANY_GENERATIONS);
        (self.arrived / 8).saturating_mul(eighths.min(32) as u64)
    }

    /// The number of arrivals that a new generation plans for.
    pub(crate) fn next_planned(&self) -> u64 {
        self.rows.saturating_mul(GROWTH).max(self.stretch())
    }

    /// Whether the newest generation is too young to be replaced. It must have taken a share of
    /// the index, and a share of all arrivals that grows as the list fills, so that even data
    /// which never settles does not come to the list's end.
    pub(crate) fn is_early(&self) -> bool {
        let of_rows = (self.rows / 16).saturating_mul((self.generations - 1).min(8) as u64);
        let fill = self.generations as f64 / self.most_generations as f64;
        let of_arrivals = (self.stretch() as f64 * fill * fill) as u64;
        self.arrived.saturating_sub(self.born) < of_rows.max(of_arrivals)
    }

    /// Enough leading bits to cut a new generation's trend into slices as large as the index.
    fn next_lead(&self) -> u8 {
        let stretched = self.next_planned() / self.rows.saturating_mul(GROWTH).max(1);
        match self.format {
            Format::V1 => 1,
            Format::V2 => (1 + stretched.max(1).ilog2() as u8).min(Arrangement::MOST_LEAD),
        }
    }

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

    /// An axis for the rows to come, if the column has a trend that can be projected.
    fn project(&self, column: &SampledField, trend: &Trend) -> Option<Axis> {
        trend.fit_ahead(column, self.next_planned() as f64 / self.rows_in_window())
    }

    /// Whether a trend has run off its axis, or uses far less of it than was planned.
    fn has_left(&self, axis: &Axis, column: &SampledField) -> bool {
        let place = |&value| axis.coordinate(column.field, Some(value));
        let mut places: Vec<_> = column.values.iter().map(place).collect();
        let newest = places.iter().rev().take(NEWEST);
        if newest.filter(|&&at| axis.side_of(at).is_ne()).count() * 3 > NEWEST {
            return true;
        }
        places.sort_unstable();
        let used = f64::from(places[places.len() * 9 / 10] - places[places.len() / 10]);
        let expected = (self.rows_in_window() / self.planned.max(1) as f64).min(1.0);
        self.window_follows_birth() && used / f64::from(u32::MAX) < expected / 16.0
    }

    /// A better axis, if the present one has stopped fitting.
    fn replace(&self, axis: &Axis, column: &SampledField) -> Option<Axis> {
        if let Some(trend) = Trend::find(column) {
            let has_left = self.has_left(axis, column);
            return has_left.then(|| self.project(column, &trend))?;
        }
        if !self.window_follows_birth() || column.values.len() < WINDOW / 5 {
            return None;
        }
        // An UPDATE of every row sweeps along a rising column, and the next starts over. Each half
        // of the window then looks crowded, yet the axis fits the whole.
        if column
            .halves()
            .iter()
            .any(|half| Trend::find(half).is_some())
        {
            return None;
        }
        // Worth a generation only if it would gain the column more than two splits.
        let fresh = column.fit(self.format);
        (crowding(axis, column) > 5 * crowding(&fresh, column)).then_some(fresh)
    }
}

/// The number of pairs of values that share one thirty-second of the axis.
fn crowding(axis: &Axis, column: &SampledField) -> usize {
    let mut counts = [0; 32];
    for &value in &column.values {
        counts[axis.coordinate(column.field, Some(value)) as usize >> 27] += 1;
    }
    counts.iter().map(|count| count * count).sum()
}

/// Whether at least three in four of the different values get different coordinates.
fn tells_apart(axis: &Axis, column: &SampledField) -> bool {
    let mut values = column.values.clone();
    values.sort_by(|&left, &right| column.field.compare(left, right));
    values.dedup_by(|left, right| column.field.compare(*left, *right).is_eq());
    let place = |&value| axis.coordinate(column.field, Some(value));
    let mut places: Vec<_> = values.iter().map(place).collect();
    places.dedup();
    places.len() * 4 >= values.len() * 3
}

impl Mapping {
    /// The mapping for a new generation, if this one has stopped fitting. Axes that still fit
    /// are kept, since they came from a larger sample.
    pub fn successor(&self, schema: &Schema, arrivals: &Arrivals) -> Option<Self> {
        let columns: Vec<_> = super::columns(schema, arrivals.window()).collect();
        let replaced = self.axes.iter().zip(&columns).enumerate();
        let replaced = replaced.map(|(dimension, (axis, column))| {
            // A prefix has all its bits to itself, so it need only tell values apart.
            if dimension < self.prefix() && tells_apart(axis, column) {
                return None;
            }
            arrivals.replace(axis, column)
        });
        let replaced: Vec<_> = replaced.collect();
        let lead = self.arrangement.lead;
        let is_outgrown = lead > 1 && arrivals.rows / MOST_SLICES > arrivals.planned >> lead;
        if replaced.iter().all(Option::is_none) && !is_outgrown {
            return None;
        }
        let axes = replaced.into_iter().zip(&columns).zip(&self.axes);
        let axes = axes.map(|((replaced, column), present)| {
            replaced
                .or_else(|| arrivals.project(column, &Trend::find(column)?))
                .unwrap_or_else(|| present.clone())
        });
        let lead = arrivals.next_lead();
        let is_sparse = lead > 1 || arrivals.is_rolling();
        let trends = (0..).zip(&columns);
        let trends = trends.filter(|(_, column)| is_sparse && Trend::find(column).is_some());
        let leading = trends.fold(0, |all, (dimension, _)| all | 1 << dimension);
        let arrangement = Arrangement {
            lead: if leading == 0 { 1 } else { lead },
            ..self.arrangement
        };
        Some(Self::new(
            axes.collect(),
            leading,
            arrangement,
            self.favoured,
            self.sample_rows,
        ))
    }

    /// The mapping for an index that has outgrown a tiny or empty build, fitted to `entries`.
    pub fn first_fit(schema: &Schema, entries: &[Record], arrivals: &Arrivals) -> Self {
        let recent = super::columns(schema, arrivals.window());
        let axes = super::columns(schema, entries).zip(recent);
        let axes = axes.map(|(column, recent)| {
            Trend::find(&recent)
                .and_then(|trend| arrivals.project(&recent, &trend))
                .unwrap_or_else(|| column.fit(arrivals.format))
        });
        Self::new(
            axes.collect(),
            0,
            Arrangement::default(),
            schema.favoured,
            entries.len() as u64,
        )
    }
}
