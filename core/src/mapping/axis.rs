//! One field's monotone map from values to coordinates, and its inverse.

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::curve::{Coordinate, NULL_COORDINATE};
use crate::schema::{Field, Value};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Axis {
    /// There were no values to fit: the dimension takes no part in the address.
    Unfitted,
    Coded(CodedAxis),
    Ranked(RankedAxis),
}

/// Straight lines between knots, from code 0 to the greatest code.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CodedAxis {
    /// Strictly rising.
    pub(super) codes: Vec<u64>,
    pub(super) coordinates: Vec<Coordinate>,
    /// The coordinates that the sample spanned. The thin zones outside reach to any value.
    pub(super) fitted: (Coordinate, Coordinate),
    #[serde(skip)]
    pub(super) slopes: Vec<Slope>,
}

/// A line's rise is `(run >> shift) * factor >> 32`, which cannot overflow.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slope {
    shift: u32,
    factor: u64,
}

/// Steps: a value takes the coordinate of the last split value that is not above it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RankedAxis {
    pub(super) splits: Vec<Rc<[u8]>>,
    pub(super) coordinates: Vec<Coordinate>,
    /// Whether the values between two split values take a coordinate of their own instead. A
    /// rare value would otherwise be mixed in with the common one before it.
    #[serde(skip)]
    pub(super) has_gaps: bool,
}

/// A limit on values: their code, and for bytes perhaps a value too.
#[derive(Clone, Debug)]
pub struct Edge {
    pub code: u64,
    pub value: Option<Rc<[u8]>>,
}

impl Edge {
    fn at(code: u64) -> Self {
        Self { code, value: None }
    }
}

impl CodedAxis {
    pub(super) fn prepare(&mut self) {
        let runs = self.codes.windows(2).map(|pair| pair[1] - pair[0]);
        let rises = self.coordinates.windows(2).map(|pair| pair[1] - pair[0]);
        let slopes = runs.zip(rises).map(|(run, rise)| {
            let shift = run.ilog2().saturating_sub(31);
            let factor = (u64::from(rise) << 32) / (run >> shift);
            Slope { shift, factor }
        });
        self.slopes = slopes.collect();
    }

    #[inline]
    fn coordinate(&self, code: u64) -> Coordinate {
        self.coordinates_of([code])[0]
    }

    /// Each step of a binary search waits for the last, so several searches go in step.
    #[inline]
    pub(super) fn coordinates_of<const N: usize>(&self, codes: [u64; N]) -> [Coordinate; N] {
        let (mut knots, mut length) = ([0; N], self.codes.len());
        while length > 1 {
            let half = length / 2;
            for (knot, code) in knots.iter_mut().zip(codes) {
                *knot += select_unpredictable(self.codes[*knot + half] <= code, half, 0);
            }
            length -= half;
        }
        std::array::from_fn(|at| self.interpolate(knots[at], codes[at]))
    }

    #[inline]
    fn interpolate(&self, knot: usize, code: u64) -> Coordinate {
        let rise = self.slopes.get(knot).map_or(0, |slope| {
            (((code - self.codes[knot]) >> slope.shift) * slope.factor) >> 32
        });
        self.coordinates[knot] + rise as Coordinate
    }

    /// The least code whose coordinate is at least `coordinate`.
    fn first_code(&self, coordinate: Coordinate) -> Option<u64> {
        let knot = self.coordinates.partition_point(|&each| each < coordinate);
        let end = *self.codes.get(knot)?;
        let Some(before) = knot.checked_sub(1) else {
            return Some(end);
        };
        let Slope { shift, factor } = self.slopes[before];
        let rise = u64::from(coordinate - self.coordinates[before]) << 32;
        let run = u128::from(rise.div_ceil(factor.max(1))) << shift;
        Some((u128::from(self.codes[before]) + run).min(end.into()) as u64)
    }
}

impl RankedAxis {
    /// The coordinate of the values that lie between a split value and the next.
    #[inline]
    fn after(&self, split: usize) -> Coordinate {
        let own = self.coordinates[split];
        if !self.has_gaps {
            return own;
        }
        let next = self.coordinates.get(split + 1);
        own.midpoint(next.copied().unwrap_or(NULL_COORDINATE - 1))
    }

    fn edge(&self, field: &Field, split: usize) -> Option<Edge> {
        let value = self.splits.get(split)?;
        Some(Edge {
            code: field.collator().approximate(value),
            value: Some(Rc::clone(value)),
        })
    }
}

impl Axis {
    /// Gives the values between a ranked axis's split values coordinates of their own.
    pub(super) fn open_gaps(&mut self) {
        if let Self::Ranked(axis) = self {
            axis.has_gaps = true;
        }
    }

    /// The number of split values, if the axis is ranked.
    pub(crate) fn steps(&self) -> Option<usize> {
        match self {
            Self::Ranked(axis) => Some(axis.splits.len()),
            _ => None,
        }
    }

    pub(super) fn has_gaps(&self) -> bool {
        matches!(self, Self::Ranked(axis) if axis.has_gaps)
    }

    #[inline]
    pub fn coordinate(&self, field: &Field, value: Option<Value>) -> Coordinate {
        let Some(value) = value else {
            return NULL_COORDINATE;
        };
        match self {
            Self::Unfitted => 0,
            Self::Coded(axis) => axis.coordinate(field.code(value)),
            Self::Ranked(axis) => {
                let passed = |split: &Rc<[u8]>| field.compare(Value::Bytes(split), value).is_le();
                let step = axis.splits.partition_point(passed).checked_sub(1);
                let is_split = |step: usize| {
                    field
                        .compare(Value::Bytes(&axis.splits[step]), value)
                        .is_eq()
                };
                match step {
                    None => 0,
                    Some(step) if axis.has_gaps && is_split(step) => axis.coordinates[step],
                    Some(step) => axis.after(step),
                }
            }
        }
    }

    /// No value with a coordinate of at least `coordinate` lies below this.
    pub fn floor(&self, field: &Field, coordinate: Coordinate) -> Edge {
        match self {
            Self::Coded(axis) => Edge::at(axis.first_code(coordinate).unwrap_or(u64::MAX)),
            Self::Ranked(axis) if coordinate > 0 => {
                let mut split = axis.coordinates.partition_point(|&each| each < coordinate);
                if split > 0 && axis.after(split - 1) >= coordinate {
                    split -= 1;
                }
                axis.edge(field, split).unwrap_or(Edge::at(u64::MAX))
            }
            _ => Edge::at(0),
        }
    }

    /// No value with a coordinate of at most `coordinate` lies above this.
    pub fn ceiling(&self, field: &Field, coordinate: Coordinate) -> Edge {
        let edge = match self {
            Self::Unfitted => None,
            Self::Coded(axis) => {
                let next = coordinate.checked_add(1);
                let beyond = next.and_then(|next| axis.first_code(next));
                beyond.map(|code| Edge::at(code.saturating_sub(1)))
            }
            Self::Ranked(axis) => {
                let mut split = axis.coordinates.partition_point(|&each| each <= coordinate);
                if split > 0 && axis.after(split - 1) > coordinate {
                    split -= 1;
                }
                axis.edge(field, split)
            }
        };
        edge.unwrap_or(Edge::at(u64::MAX))
    }

    /// The coordinates of the least and greatest value that the axis was fitted for.
    pub fn fitted(&self) -> (Coordinate, Coordinate) {
        match self {
            Self::Unfitted => (0, 0),
            Self::Coded(axis) => axis.fitted,
            Self::Ranked(axis) => (0, axis.coordinates.last().copied().unwrap_or(0)),
        }
    }

    /// The least and greatest coordinate that stand only for values near those of the sample. A
    /// ranked axis gives 0 to all lesser values, and its last coordinate to all greater ones.
    pub(crate) fn interior(&self) -> (Coordinate, Coordinate) {
        match self {
            Self::Ranked(axis) => match axis.coordinates[..] {
                [first, .., before_last, _] => (first, before_last),
                _ => (0, 0),
            },
            _ => self.fitted(),
        }
    }

    /// Whether a coordinate lies below or above those at which the axis tells values well apart.
    pub(crate) fn side_of(&self, coordinate: Coordinate) -> Ordering {
        let (low, high) = self.fitted();
        match self {
            Self::Ranked(_) if coordinate == 0 => Ordering::Less,
            Self::Ranked(_) if coordinate >= high => Ordering::Greater,
            _ => coordinate.cmp(&coordinate.max(low).min(high)),
        }
    }

    /// Checks a stored axis, and derives what is not stored.
    pub(super) fn restore(&mut self, field: &Field) -> bool {
        match self {
            Self::Unfitted => true,
            Self::Coded(axis) => {
                let sound = matches!(axis.codes[..], [0, .., u64::MAX])
                    && axis.codes.is_sorted_by(|left, right| left < right)
                    && axis.coordinates.len() == axis.codes.len()
                    && axis.coordinates.is_sorted();
                if sound {
                    axis.prepare();
                }
                sound
            }
            Self::Ranked(axis) => {
                field.holds_bytes()
                    && axis.coordinates.len() == axis.splits.len()
                    && axis.coordinates.is_sorted()
            }
        }
    }
}
