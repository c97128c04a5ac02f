//! Finding a column that rises or falls with arrival, and projecting where it goes next.

use std::cmp::Ordering;

use super::fit::Column;
use crate::schema::Value;

/// With fewer values than this, chance could pass for a trend.
const FEWEST_VALUES: usize = 21;
/// Nor can a front be told from chance with fewer values than this.
const SMALLEST_FRONT: usize = 7;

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
    pub fn find(column: &Column) -> Option<Self> {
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

    /// `count` codes like those expected while `horizon` times as many rows arrive as the column
    /// stands for. `codes` are the column's own.
    pub fn project(&self, codes: &[u64], horizon: f64, count: usize) -> Vec<u64> {
        let (first, last) = (codes[self.marks.0], codes[self.marks.1]);
        // The marks are two thirds of the column apart.
        let reach = last.abs_diff(first) as f64 * 1.5 * horizon;
        let recent = codes.len() * 2 / 3..codes.len();
        let ahead = count * self.front.len() / recent.len();
        let mut projected: Vec<_> = (0..ahead)
            .map(|step| {
                let distance = (reach * step as f64 / ahead as f64) as u64;
                if self.rising {
                    last.saturating_add(distance)
                } else {
                    last.saturating_sub(distance)
                }
            })
            .collect();
        let behind = recent.filter(|at| self.front.binary_search(at).is_err());
        projected.extend(behind.map(|at| codes[at]).cycle().take(count - ahead));
        projected
    }
}
