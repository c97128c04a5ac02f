//! Finding a column that rises or falls with arrival, and projecting where it goes next.

use std::cmp::Ordering;

use super::axis::Axis;
use super::fit::{SPLITS, SampledField};
use super::numeral::Numeral;
use crate::schema::Value;

/// With fewer values than this, chance could pass for a trend.
const FEWEST_VALUES: usize = 21;
/// Nor can a front be told from chance with fewer values than this.
const SMALLEST_FRONT: usize = 7;
const PROJECTED_CODES: usize = 1024;

/// A moving front of values. Others, such as updates of old rows, may arrive beside it.
pub(super) struct Trend {
    pub rising: bool,
    /// The positions in the column of the newest values at the front.
    front: Vec<usize>,
    /// The positions of a value at the front in the first and in the last third.
    marks: (usize, usize),
}

impl Trend {
    /// Each third of the column, in order of arrival, must lie well beyond the one before.
    pub fn find(column: &SampledField) -> Option<Self> {
        let count = column.values.len();
        if count < FEWEST_VALUES {
            return None;
        }
        [true, false].into_iter().find_map(|rising| {
            let order = |left: Value, right: Value| -> Ordering {
                let order = column.field.compare(left, right);
                if rising { order } else { order.reverse() }
            };
            let third = |number: usize| count * number / 3..count * (number + 1) / 3;
            // The ninth decile, not the extreme, so that a few outliers hide nothing.
            let mark = |number| {
                let mut positions: Vec<_> = third(number).collect();
                positions.sort_by(|&a, &b| order(column.values[a], column.values[b]));
                positions[positions.len() * 9 / 10]
            };
            let beyond = |number, mark: usize| {
                let passes = |&at: &usize| order(column.values[at], column.values[mark]).is_gt();
                let front: Vec<_> = third(number).filter(passes).collect();
                let needed = (third(number).len() * 2).div_ceil(5).max(SMALLEST_FRONT);
                (front.len() >= needed).then_some(front)
            };
            let first = mark(0);
            beyond(1, first)?;
            let front = beyond(2, mark(1))?;
            let marks = (first, mark(2));
            Some(Self {
                rising,
                front,
                marks,
            })
        })
    }

    /// An axis for a table whose sample is the column, and for as many rows again. The trend rises.
    pub fn fit_with_room(&self, column: &SampledField) -> Option<Axis> {
        let count = column.values.len();
        // The projection starts from the greatest value, so that the halves meet there.
        if let Some(made_up) = self.project_bytes(column, 1.0, count) {
            let (collator, mut values) = (column.field.collator(), column.bytes());
            values.sort_by(|left, right| collator.compare(left, right));
            let greatest = values[count - 1 - count / 1000];
            let beyond = made_up.iter().map(Vec::as_slice);
            values.extend(beyond.map(|value| match collator.compare(value, greatest) {
                Ordering::Less => greatest,
                _ => value,
            }));
            return Some(column.fit_ranks(values, 2 * SPLITS));
        }
        let mut codes = column.codes()?;
        let projected = self.project_codes(&codes, 1.0, count);
        codes.sort_unstable();
        let least = codes[count - 1 - count / 1000].saturating_add(1);
        codes.extend(projected.into_iter().map(|code| code.max(least)));
        Some(column.fit_codes(codes))
    }

    /// An axis for the values expected while `horizon` times as many rows arrive as the column
    /// stands for, if they can be foreseen.
    pub fn fit_ahead(&self, column: &SampledField, horizon: f64) -> Option<Axis> {
        if let Some(made_up) = self.project_bytes(column, horizon, SPLITS) {
            return Some(column.fit_ranks(made_up.iter().map(Vec::as_slice).collect(), SPLITS));
        }
        let codes = self.project_codes(&column.codes()?, horizon, PROJECTED_CODES);
        Some(column.fit_codes(codes))
    }

    /// Makes up `count` codes like the ones that the column is expected to get within the horizon.
    /// `codes` are the ones that it has had so far.
    fn project_codes(&self, codes: &[u64], horizon: f64, count: usize) -> Vec<u64> {
        let (first, last) = (codes[self.marks.0], codes[self.marks.1]);
        let mut projected = self.ahead(first, last, horizon, self.front_share(codes.len(), count));
        let behind = self.behind(codes.len()).take(count - projected.len());
        projected.extend(behind.map(|at| codes[at]));
        projected
    }

    /// The same for bytes that count up or down, unless their codes would do as well.
    fn project_bytes(
        &self,
        column: &SampledField,
        horizon: f64,
        count: usize,
    ) -> Option<Vec<Vec<u8>>> {
        let (collator, values) = (column.field.collator(), column.bytes());
        let (first, last) = (*values.get(self.marks.0)?, *values.get(self.marks.1)?);
        if !collator.is_value(last) {
            return None;
        }
        let numeral = Numeral::find(&values, first, last)?;
        if numeral.is_binary() && column.codes().is_some() {
            return None;
        }
        let share = self.front_share(values.len(), count);
        let numbers = self.ahead(numeral.read(first), numeral.read(last), horizon, share);
        let mut projected: Vec<_> = numbers
            .into_iter()
            .map(|each| numeral.write(each))
            .collect();
        projected.retain(|value| collator.is_value(value));
        let behind = self.behind(values.len()).take(count - share);
        projected.extend(behind.map(|at| values[at].to_vec()));
        Some(projected)
    }

    /// How many of `count` new values will be at the front, if the column has `length` values.
    fn front_share(&self, length: usize, count: usize) -> usize {
        count * self.front.len() / (length - length * 2 / 3)
    }

    /// `count` even steps of the front, whose marks have the numbers `first` and `last`.
    fn ahead(&self, first: u64, last: u64, horizon: f64, count: usize) -> Vec<u64> {
        // The marks are two thirds of the column apart.
        let reach = last.abs_diff(first) as f64 * 1.5 * horizon;
        let steps = (0..count).map(|step| {
            let distance = (reach * step as f64 / count as f64) as u64;
            if self.rising {
                last.saturating_add(distance)
            } else {
                last.saturating_sub(distance)
            }
        });
        steps.collect()
    }

    /// The positions of the newest values that are not at the front, over and over.
    fn behind(&self, length: usize) -> impl Iterator<Item = usize> {
        let recent = length * 2 / 3..length;
        recent
            .filter(|at| self.front.binary_search(at).is_err())
            .cycle()
    }
}
