//! Conditions on the built-in point and box types.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};
use ubtree_core::batch::{Batch, BatchRow, FieldValues};
use ubtree_core::code;
use ubtree_core::query::{BatchTest, Query, Values, Verdict, judge_each};
use ubtree_core::schema::FieldSet;
use ubtree_core::shape::{self, Strip, TOLERANCE};

use super::scalars::codes_within;
use super::{ColumnComparison, RealOperator, strategy};
use crate::columns::Coding;
use crate::columns::encode::{box_coordinates, point_coordinates};
use crate::server::varlena::with_varlena_bytes;

/// The floats in `low..=high` as C compares them: NaN is nowhere.
fn floats(low: f64, high: f64) -> Values {
    if low.is_nan() || high.is_nan() {
        return Values::None;
    }
    codes_within(
        Coding::Float64.float_threshold(low).at,
        Coding::Float64.float_threshold(high).above,
    )
}

/// The same with room for the tolerance. A NaN rules nothing out.
fn floats_near(low: f64, high: f64) -> Values {
    if low.is_nan() || high.is_nan() {
        return Values::All;
    }
    floats((low - TOLERANCE).next_down(), (high + TOLERANCE).next_up())
}

/// # Safety
/// `datum` must be a polygon.
unsafe fn polygon_vertices(datum: Datum) -> Vec<(f64, f64)> {
    let read = |bytes: &[u8]| {
        let start = std::mem::offset_of!(pg_sys::POLYGON, p) - pg_sys::VARHDRSZ;
        let (floats, _) = bytes[start..].as_chunks();
        let (points, _) = floats.as_chunks();
        points
            .iter()
            .map(|&[x, y]| (f64::from_ne_bytes(x), f64::from_ne_bytes(y)))
            .collect()
    };
    // SAFETY: a polygon is a varlena.
    unsafe { with_varlena_bytes(datum, read) }
}

/// No difference or product of such coordinates makes the server's geometry overflow or underflow.
fn is_ordinary(coordinate: f64) -> bool {
    coordinate == 0.0 || (1e-100..1e100).contains(&coordinate.abs())
}

/// The real operator for a point and a shape, where it surely does not fail.
struct InShape {
    operator: RealOperator,
    first_field: usize,
    is_shape_ordinary: bool,
}

impl InShape {
    #[inline]
    fn verdict(&self, entry: BatchRow) -> Verdict {
        let coordinate = |field| entry.code(field).map_or(0.0, code::to_f64);
        let point = [self.first_field, self.first_field + 1].map(coordinate);
        match self.is_shape_ordinary && point.into_iter().all(is_ordinary) {
            true => self.operator.passes(entry).into(),
            false => Verdict::Undecided,
        }
    }
}

impl BatchTest for InShape {
    fn fields(&self) -> FieldSet {
        self.operator.fields()
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.verdict(entry));
    }
}

impl ColumnComparison<'_> {
    fn restrict_field(&self, query: &mut Query, number: usize, values: Values) {
        query.restrict(
            &self.layout.schema,
            self.column.fields.start + number,
            values,
        );
    }

    pub(super) fn point(&self, query: &mut Query) {
        // SAFETY: the argument is of the operator's right-hand type.
        let (cover, numbers) = unsafe {
            match (self.operator.strategy, self.operator.right_type) {
                (strategy::CONTAINED_BY, pg_sys::BOXOID) => {
                    // This operator alone has no tolerance.
                    let [left, bottom, right, top] = box_coordinates(self.argument);
                    self.restrict_field(query, 0, floats(left, right));
                    return self.restrict_field(query, 1, floats(bottom, top));
                }
                (strategy::CONTAINED_BY, pg_sys::CIRCLEOID) => {
                    let circle = *self.argument.cast_mut_ptr::<pg_sys::CIRCLE>();
                    let (x, y) = (circle.center.x, circle.center.y);
                    (shape::cover_circle((x, y), circle.radius), vec![x, y])
                }
                (strategy::CONTAINED_BY, pg_sys::POLYGONOID) => {
                    let vertices = polygon_vertices(self.argument);
                    let numbers = vertices.iter().flat_map(|&(x, y)| [x, y]).collect();
                    (shape::cover_polygon(&vertices), numbers)
                }
                _ => return self.test(query),
            }
        };
        // The test goes with each box, so that it sees only the points in the cover.
        let mut test = Query::default();
        self.restrict_field(&mut test, 0, Values::All);
        test.add_test(Rc::new(InShape {
            operator: self.real_operator(),
            first_field: self.column.fields.start,
            is_shape_ordinary: numbers.into_iter().all(is_ordinary),
        }));
        let Some(strips) = cover else {
            return query.intersect(&self.layout.schema, test);
        };
        let strips = strips.iter().map(|Strip { y, x }| {
            let pieces = x.iter().map(|&(low, high)| floats(low, high));
            [
                Values::union(
                    pieces,
                    self.layout.schema.fields()[self.column.witness].collator(),
                ),
                floats(y.0, y.1),
            ]
        });
        // A cover says nothing of points that are not finite.
        let endless = Values::codes(vec![(0, 0), (code::from_f64(f64::INFINITY), u64::MAX)]);
        let boxes = strips.chain([[endless.clone(), Values::All], [Values::All, endless]]);
        self.layout.restrict_to_any(query, boxes, |part, [x, y]| {
            *part = test.clone();
            self.restrict_field(part, 0, x);
            self.restrict_field(part, 1, y);
        });
    }

    pub(super) fn boxes(&self, query: &mut Query) {
        self.test(query);
        // SAFETY: the argument is of the operator's right-hand type.
        let corners = unsafe {
            match self.operator.right_type {
                pg_sys::POINTOID => [point_coordinates(self.argument); 2].concat(),
                _ if self.is_same_type() => box_coordinates(self.argument).to_vec(),
                _ => return,
            }
        };
        let (least, greatest) = (f64::NEG_INFINITY, f64::INFINITY);
        for axis in 0..2 {
            let (low, high) = (corners[axis], corners[axis + 2]);
            let (lows, highs) = match self.operator.strategy {
                strategy::OVERLAPS => (floats_near(least, high), floats_near(low, greatest)),
                strategy::CONTAINS => (floats_near(least, low), floats_near(high, greatest)),
                strategy::CONTAINED_BY => (floats_near(low, high), floats_near(low, high)),
                _ => return,
            };
            self.restrict_field(query, axis, lows);
            self.restrict_field(query, axis + 2, highs);
        }
    }
}
