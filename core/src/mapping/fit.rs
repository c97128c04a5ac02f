//! Fitting an axis to a sample, so that equal lengths of it hold equal numbers of rows.

use super::axis::{Axis, CodedAxis, RankedAxis};
use crate::curve::{Coordinate, NULL_COORDINATE};
use crate::page::Format;
use crate::record::Record;
use crate::schema::{Field, Value};

const KNOTS: usize = 256;
/// Fewer samples than this between two knots would fit noise.
const SAMPLES_PER_KNOT: usize = 8;
/// Steps give no order between them, so there are more of these than of knots.
pub(super) const SPLITS: usize = 2048;
const SPLIT_BYTES: usize = 64 * 1024;
/// Bytes with no more distinct values than this take steps, even if they have codes.
const FEW_VALUES: usize = 32;
/// The length kept at each end of an axis for values outside the sample.
const EDGE: Coordinate = 1 << 24;
const EDGE_KNOTS: u32 = 32;
/// The part of an axis that is left empty beyond the least and the greatest code. A generation's
/// bounds are rounded to this length. With the gap, the rounded bounds still stand for exactly
/// those two codes, which a sorted scan needs to order ties.
const END_GAP: Coordinate = 1 << 16;

/// One field's values in a sample.
pub(super) struct SampledField<'a> {
    pub field: &'a Field,
    /// In the order of the sample.
    pub values: Vec<Value<'a>>,
    null_share: f64,
}

/// A distinct value: its position in the sorted sample, and how often it occurs.
#[derive(Clone, Copy)]
struct DistinctValue {
    start: usize,
    count: usize,
}

impl<'a> SampledField<'a> {
    pub fn new(field: &'a Field, number: usize, sample: &[Record<'a>]) -> Self {
        let values: Vec<_> = sample.iter().filter_map(|row| row.value(number)).collect();
        let null_share = 1.0 - values.len() as f64 / sample.len().max(1) as f64;
        Self {
            field,
            values,
            null_share,
        }
    }

    /// The earlier and the later values.
    pub fn halves(&self) -> [Self; 2] {
        let halves: [&[Value]; 2] = self.values.split_at(self.values.len() / 2).into();
        halves.map(|values| Self {
            values: values.to_vec(),
            ..*self
        })
    }

    pub fn fit(&self, format: Format) -> Axis {
        if self.values.is_empty() {
            return Axis::Unfitted;
        }
        // A step with gaps beside it holds one whole value, which a code of some bytes does not. A
        // sorted scan needs that to know that nothing unread comes before the rows that tie there.
        if format != Format::V1 && self.has_few_byte_values() {
            let mut axis = self.fit_ranks(self.bytes(), SPLITS);
            axis.open_gaps();
            return axis;
        }
        match self.codes() {
            Some(codes) => self.fit_codes(codes),
            None => self.fit_ranks(self.bytes(), SPLITS),
        }
    }

    fn has_few_byte_values(&self) -> bool {
        if !self.field.holds_bytes() {
            return false;
        }
        let mut distinct = Vec::new();
        for value in &self.values {
            if !distinct.contains(value) {
                distinct.push(*value);
            }
            if distinct.len() > FEW_VALUES {
                return false;
            }
        }
        distinct.len() * SAMPLES_PER_KNOT <= self.values.len()
    }

    /// The values' codes, unless these fail to tell different values apart.
    pub fn codes(&self) -> Option<Vec<u64>> {
        let codes: Vec<_> = self.values.iter().map(|&v| self.field.code(v)).collect();
        if !self.field.holds_bytes() {
            return Some(codes);
        }
        let mut coded: Vec<_> = codes.iter().zip(&self.values).collect();
        coded.sort_unstable_by_key(|(code, _)| **code);
        let confused = coded.chunk_by(|left, right| left.0 == right.0).map(|run| {
            let differs =
                |(_, value): &&(_, &Value)| self.field.compare(**value, *run[0].1).is_ne();
            run.iter().filter(differs).count()
        });
        let informative = codes.iter().any(|&code| code != 0);
        (informative && confused.sum::<usize>() * 100 <= codes.len()).then_some(codes)
    }

    /// The greatest coordinate of a value. NULLs take their share of the axis above it.
    fn top(&self) -> Coordinate {
        (f64::from(NULL_COORDINATE - 1) * (1.0 - self.null_share.min(0.5))) as Coordinate
    }

    /// Where a value goes: to the middle of the length that its occurrences deserve.
    fn place(&self, group: DistinctValue, total: usize) -> Coordinate {
        let length = u64::from(self.top() - 2 * EDGE);
        let middle = (2 * group.start + group.count) as u64;
        EDGE + (length * middle / (2 * total as u64)) as Coordinate
    }

    /// An axis for `codes`, which stand in for this column's values and are not empty.
    pub fn fit_codes(&self, mut codes: Vec<u64>) -> Axis {
        codes.sort_unstable();
        let step = (codes.len() / KNOTS).max(SAMPLES_PER_KNOT);
        let groups = choose(&group(&codes, |left, right| left == right), step);
        let place = |group: &DistinctValue| (codes[group.start], self.place(*group, codes.len()));
        let inner: Vec<_> = groups.iter().map(place).collect();
        let (first, last) = (inner[0], inner[inner.len() - 1]);

        // The edge zones are logarithmic, so that they order near and far outliers alike.
        let unit = ((last.0 - first.0) / KNOTS as u64).max(1);
        let distances = (0..EDGE_KNOTS).map_while(|knot| {
            let rise = (knot + 1) * (EDGE / (EDGE_KNOTS + 1));
            Some((unit.checked_mul(1 << (2 * knot))?, rise))
        });
        let mut knots = vec![(0, first.1 - EDGE), (u64::MAX, last.1 + EDGE)];
        for (run, rise) in distances.chain([(1, END_GAP)]) {
            knots.extend(first.0.checked_sub(run).map(|code| (code, first.1 - rise)));
            knots.extend(last.0.checked_add(run).map(|code| (code, last.1 + rise)));
        }
        knots.retain(|&(code, _)| code < first.0 || code > last.0);
        knots.extend(inner);
        knots.sort_unstable();
        knots.dedup_by_key(|(code, _)| *code);

        let (codes, coordinates) = knots.into_iter().unzip();
        let mut axis = CodedAxis {
            codes,
            coordinates,
            fitted: (first.1, last.1),
            slopes: Vec::new(),
        };
        axis.prepare();
        Axis::Coded(axis)
    }

    /// The values, if they are bytes.
    pub fn bytes(&self) -> Vec<&'a [u8]> {
        let bytes = self.values.iter().filter_map(|value| match *value {
            Value::Bytes(bytes) => Some(bytes),
            Value::Code(_) => None,
        });
        bytes.collect()
    }

    /// An axis of about `splits` steps for `values`, which stand in for this column's.
    pub fn fit_ranks(&self, mut values: Vec<&[u8]>, splits: usize) -> Axis {
        let collator = self.field.collator();
        values.sort_by(|left, right| collator.compare(left, right));
        let size: usize = values.iter().map(|value| value.len()).sum();
        let step = (values.len() / splits).max(size / SPLIT_BYTES).max(1);
        let groups = group(&values, |left, right| collator.compare(left, right).is_eq());
        let place =
            |group: DistinctValue| (values[group.start].into(), self.place(group, values.len()));
        let (splits, coordinates) = choose(&groups, step).into_iter().map(place).unzip();
        Axis::Ranked(RankedAxis {
            splits,
            coordinates,
            has_gaps: false,
        })
    }
}

fn group<T>(sorted: &[T], equal: impl FnMut(&T, &T) -> bool) -> Vec<DistinctValue> {
    let mut next = 0;
    let groups = sorted.chunk_by(equal).map(|run| {
        let (start, count) = (next, run.len());
        next += count;
        DistinctValue { start, count }
    });
    groups.collect()
}

/// The ends, a value every `step` samples, and each frequent value with its neighbours.
fn choose(groups: &[DistinctValue], step: usize) -> Vec<DistinctValue> {
    let mut chosen: Vec<DistinctValue> = Vec::new();
    for (position, &group) in groups.iter().enumerate() {
        let around = &groups[position.saturating_sub(1)..groups.len().min(position + 2)];
        let due = chosen
            .last()
            .is_none_or(|last| group.start - last.start >= step);
        if due || position + 1 == groups.len() || around.iter().any(|each| each.count >= step) {
            chosen.push(group);
        }
    }
    chosen
}
