//! Fields as the float8 coordinates of a ubpoint: plain columns under a cast, or a ubpoint's own.

use std::ops::Bound;
use std::rc::Rc;

use pgrx::pg_sys;
use ubtree_core::batch::{Batch, BatchRow, FieldValues};
use ubtree_core::code;
use ubtree_core::query::{
    AlwaysUndecided, BatchTest, ByteBound, ByteInterval, Query, Values, Verdict, judge_each,
};
use ubtree_core::schema::FieldSet;

use super::ColumnComparison;
use super::scalars::codes_within;
use crate::columns::numeric::{self, LARGEST, PRECISION, SMALLEST};
use crate::columns::stored::Stored;
use crate::columns::{Coding, Column, Kind, Layout, Scalar};
use crate::server::catalog::{OwnFunction, own_function};
use crate::server::function::{call_builtin, from_f64};
use crate::types::{UbBox, compare_floats};

/// Whether `cast` turns the column into a float8 in a way that the index understands. No cast
/// stands for a column that is a float8 already.
pub fn is_coordinate(column: &Column, cast: Option<pg_sys::Oid>) -> bool {
    let Kind::Scalar(scalar) = &column.kind else {
        return false;
    };
    match (scalar, cast.map(pg_sys::Oid::to_u32)) {
        (Scalar::Coded(Coding::Float64), None)
        | (Scalar::Coded(Coding::Float32), Some(pg_sys::F_FLOAT8_FLOAT4))
        | (Scalar::Coded(Coding::Int16), Some(pg_sys::F_FLOAT8_INT2))
        | (Scalar::Coded(Coding::Int32), Some(pg_sys::F_FLOAT8_INT4))
        | (Scalar::Coded(Coding::Int64), Some(pg_sys::F_FLOAT8_INT8)) => true,
        (Scalar::Stored(stored), Some(pg_sys::F_FLOAT8_NUMERIC)) => stored.is_numeric(),
        _ => false,
    }
}

#[derive(Clone)]
pub(super) struct CoordinateField {
    pub field: usize,
    scalar: Scalar,
}

/// Moves a numeric's approximation outward, past any float that the numeric may round to.
fn widen(value: f64, direction: f64) -> f64 {
    match value * direction {
        far if far >= LARGEST => direction * f64::INFINITY,
        near => direction * (near.max(-LARGEST) + near.max(-LARGEST).abs() * PRECISION + SMALLEST),
    }
}

fn numeric_bound(stored: &Stored, value: f64) -> ByteBound {
    if !value.is_finite() {
        return Bound::Unbounded;
    }
    // SAFETY: the function takes a float8 and returns a new numeric.
    unsafe {
        let numeric = call_builtin(pg_sys::F_NUMERIC_FLOAT8, from_f64(value));
        let bound = stored.bound(numeric);
        pg_sys::pfree(numeric.cast_mut_ptr());
        Bound::Included(bound)
    }
}

/// A point on which its operators fail: one with the wrong number of coordinates, or a numeric
/// that no float8 holds.
pub(super) struct Unfit;

impl CoordinateField {
    /// Gives nothing for NULL.
    #[inline(always)]
    pub fn value<'a>(&self, entry: impl FieldValues<'a>) -> Result<Option<f64>, Unfit> {
        match &self.scalar {
            Scalar::Coded(coding) => Ok(entry.code(self.field).map(|code| coding.to_float(code))),
            Scalar::Stored(stored) => match entry.bytes(self.field) {
                Some(bytes) => numeric::to_float(&stored.contents(bytes))
                    .map(Some)
                    .ok_or(Unfit),
                None => Ok(None),
            },
        }
    }

    /// Floats between which the values with some codes lie. NaN counts as infinity.
    pub fn extent(&self, (low, high): (u64, u64)) -> (f64, f64) {
        let ordinary = |value: f64| if value.is_nan() { f64::INFINITY } else { value };
        match &self.scalar {
            Scalar::Coded(coding) => {
                let float = |code: u64| ordinary(coding.to_float(code.min(coding.last_code())));
                (float(low), float(high))
            }
            Scalar::Stored(_) => (
                widen(ordinary(code::to_f64(low)), -1.0),
                widen(ordinary(code::to_f64(high)), 1.0),
            ),
        }
    }

    /// The values that may lie in `low..=high`. For codes, they all do.
    fn values(&self, low: f64, high: f64) -> Values {
        match &self.scalar {
            Scalar::Coded(coding) => codes_within(
                coding.float_threshold(low).at,
                coding.float_threshold(high).above,
            ),
            Scalar::Stored(stored) => {
                let low = numeric_bound(stored, widen(low.min(f64::INFINITY), -1.0));
                let high = numeric_bound(
                    stored,
                    if high.is_nan() {
                        high
                    } else {
                        widen(high, 1.0)
                    },
                );
                Values::bytes(vec![ByteInterval { low, high }], stored.as_ref())
            }
        }
    }
}

/// The coordinates of a point, in order.
#[derive(Clone)]
pub(super) struct Coordinates {
    pub list: Vec<CoordinateField>,
    /// Whether the number of coordinates varies from row to row. A row's unused fields are NULL.
    pub varies: bool,
}

impl Coordinates {
    /// Of one ubpoint column, or of columns that pass [`is_coordinate`].
    pub fn of_columns(layout: &Layout, columns: &[usize]) -> Self {
        Self::new(columns.iter().map(|&column| &layout.columns[column]))
    }

    fn new<'a>(columns: impl Iterator<Item = &'a Column>) -> Self {
        let (mut list, mut varies) = (Vec::new(), false);
        for column in columns {
            varies |= matches!(column.kind, Kind::UbPoint(None));
            let scalar = match &column.kind {
                Kind::Scalar(scalar) => scalar,
                _ => &Scalar::Coded(Coding::Float64),
            };
            list.extend(column.fields.clone().map(|field| CoordinateField {
                field,
                scalar: scalar.clone(),
            }));
        }
        Self { list, varies }
    }

    /// Whether a row's point, if it is not NULL, has this many coordinates.
    #[inline]
    pub fn has_dimensions<'a>(&self, entry: impl FieldValues<'a>, dimensions: usize) -> bool {
        if !self.varies {
            return self.list.len() == dimensions;
        }
        let present = self
            .list
            .iter()
            .take_while(|each| !entry.is_null(each.field));
        [0, dimensions].contains(&present.count())
    }

    pub fn fields(&self) -> FieldSet {
        self.list.iter().fold(0, |set, each| set | 1 << each.field)
    }

    pub fn restrict(&self, layout: &Layout, query: &mut Query, bounds: &UbBox) {
        let schema = &layout.schema;
        if !self.varies && self.list.len() != bounds.dimensions() {
            return query.add_test(Rc::new(AlwaysUndecided));
        }
        let sides = bounds.low().iter().zip(bounds.high());
        for (number, (coordinate, (&low, &high))) in self.list.iter().zip(sides.clone()).enumerate()
        {
            // A point with too few coordinates must reach the test, and then the real operator.
            match self.varies && number > 0 {
                true => {
                    query.restrict_or_null(schema, coordinate.field, coordinate.values(low, high))
                }
                false => query.restrict(schema, coordinate.field, coordinate.values(low, high)),
            }
        }
        if self.varies
            || self
                .list
                .iter()
                .any(|each| matches!(each.scalar, Scalar::Stored(_)))
        {
            let sides = sides.map(|(&low, &high)| (low, high)).collect();
            query.add_test(Rc::new(InBox {
                coordinates: self.clone(),
                sides,
            }));
        }
    }
}

struct InBox {
    coordinates: Coordinates,
    sides: Vec<(f64, f64)>,
}

impl InBox {
    #[inline]
    fn verdict(&self, entry: BatchRow) -> Verdict {
        if !self.coordinates.has_dimensions(entry, self.sides.len()) {
            return Verdict::Undecided;
        }
        let mut is_inside = true;
        for (coordinate, &(low, high)) in self.coordinates.list.iter().zip(&self.sides) {
            is_inside &= match coordinate.value(entry) {
                Ok(Some(at)) => compare_floats(low, at).is_le() && compare_floats(at, high).is_le(),
                Ok(None) => false,
                Err(Unfit) => return Verdict::Undecided,
            };
        }
        is_inside.into()
    }
}

impl BatchTest for InBox {
    fn fields(&self) -> FieldSet {
        self.coordinates.fields()
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.verdict(entry));
    }
}

impl ColumnComparison<'_> {
    pub(super) fn ubpoint(&self, query: &mut Query) {
        if own_function(self.operator.function) != Some(OwnFunction::PointInBox) {
            return self.test(query);
        }
        // SAFETY: that function's second argument is a ubbox.
        let bounds = unsafe { UbBox::from_datum(self.argument) };
        Coordinates::new([self.column].into_iter()).restrict(self.layout, query, &bounds);
    }
}
