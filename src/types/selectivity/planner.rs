//! Reads a containment clause, and the statistics of its operands, from the planner.

use std::iter::zip;

use pgrx::pg_sys::{Datum, Node, NodeTag, Oid, heap_tuple_get_struct};
use pgrx::prelude::*;
use pgrx::{Internal, direct_function_call};

use super::distribution::Distribution;
use super::model::PointModel;
use crate::server::catalog::{self, OwnFunction};
use crate::server::nodes::{Expr, Shape};
use crate::server::relay;
use crate::types::{UbBox, UbPoint};

/// A join is estimated on at most this many of a column's boxes.
const SAMPLED_BOXES: usize = 200;

/// `point <@ box` or `box @> point`, in a query that is being planned.
pub struct Containment {
    root: *mut pg_sys::PlannerInfo,
    function: Oid,
    point: Expr,
    bounds: Expr,
}

impl Containment {
    /// `None` if the estimator is attached to some other operator.
    ///
    /// # Safety
    /// The arguments must be those of a running estimator, and the result must not outlive it.
    pub unsafe fn new(root: Internal, operator: Oid, operands: Internal) -> Option<Self> {
        let root = root.unwrap()?.cast_mut_ptr();
        // SAFETY: the caller vouches for the planner state and the list of expressions.
        unsafe {
            let [left, right] = Expr::list(operands.unwrap()?.cast_mut_ptr())[..] else {
                return None;
            };
            let function = catalog::operator_function(operator);
            let (point, bounds) = match catalog::own_function(function)? {
                OwnFunction::PointInBox => (left, right),
                OwnFunction::BoxHoldsPoint => (right, left),
                _ => return None,
            };
            let bounds = Expr::new(relay::estimate_expression_value(root, bounds.as_ptr()));
            Some(Self {
                root,
                function,
                point,
                bounds,
            })
        }
    }

    pub fn point(&self) -> *mut Node {
        self.point.as_ptr()
    }

    pub fn box_is_null(&self) -> bool {
        matches!(self.bounds.shape(), Shape::Constant(None))
    }

    /// The constant box, or a sample of a column of boxes, with the share of rows of each.
    pub fn boxes(&self) -> Vec<(UbBox, f64)> {
        // SAFETY: the operand, and so each value in its statistics, is a ubbox.
        let read = |datum| unsafe { UbBox::from_datum(datum) };
        match self.bounds.shape() {
            Shape::Constant(value) => Vec::from_iter(value.map(|datum| (read(datum), 1.0))),
            _ => self
                .statistics(self.bounds, |datum, _| Some(read(datum)))
                .map(thin_sample)
                .unwrap_or_default(),
        }
    }

    pub fn point_model(&self) -> PointModel {
        if let Some(coordinates) = self.point.point_coordinates() {
            let axes = coordinates.into_iter().map(|coordinate| {
                // SAFETY: `statistics` gives each value with its own type.
                let read = |value, type_id| unsafe { as_float(value, type_id) };
                self.statistics(without_cast(coordinate), read)
            });
            return PointModel::Coordinates(axes.collect());
        }
        // SAFETY: the operand, and so each value in its statistics, is a ubpoint.
        let read = |datum, _| Some(unsafe { UbPoint::from_datum(datum) });
        self.statistics(self.point, read)
            .map_or(PointModel::Unknown, PointModel::from_stored)
    }

    /// The statistics of one of the clause's expressions, if this user may see them.
    fn statistics<T>(
        &self,
        expression: Expr,
        read: impl Fn(Datum, Oid) -> Option<T>,
    ) -> Option<Distribution<T>> {
        let mut column = pg_sys::VariableStatData::default();
        // SAFETY: the expression belongs to `root`'s query, and the statistics are released only
        // after their last use.
        unsafe {
            pg_sys::examine_variable(self.root, expression.as_ptr(), 0, &mut column);
            if column.statsTuple.is_null() {
                return None;
            }
            let visible = pg_sys::statistic_proc_security_check(&mut column, self.function);
            let distribution = visible.then(|| distribution(&mut column, read)).flatten();
            if let Some(release) = column.freefunc {
                pg_sys::ffi::pg_guard_ffi_boundary(|| release(column.statsTuple));
            }
            distribution
        }
    }
}

fn thin_sample(column: Distribution<UbBox>) -> Vec<(UbBox, f64)> {
    let sample = column.into_sample();
    let stride = sample.len().div_ceil(SAMPLED_BOXES).max(1);
    let weights: Vec<f64> = sample
        .chunks(stride)
        .map(|run| run.iter().map(|(_, weight)| weight).sum())
        .collect();
    zip(
        sample.into_iter().step_by(stride).map(|(bounds, _)| bounds),
        weights,
    )
    .collect()
}

/// # Safety
/// `column` must hold a statistics tuple.
unsafe fn distribution<T>(
    column: &mut pg_sys::VariableStatData,
    read: impl Fn(Datum, Oid) -> Option<T>,
) -> Option<Distribution<T>> {
    let tuple = column.statsTuple;
    // SAFETY: the caller vouches for the tuple, which is a row of pg_statistic.
    let (null_share, distinct, (common, shares), (histogram, _)) = unsafe {
        (
            (*heap_tuple_get_struct::<pg_sys::FormData_pg_statistic>(tuple)).stanullfrac,
            pg_sys::get_variable_numdistinct(column, &mut false),
            slot(tuple, pg_sys::STATISTIC_KIND_MCV, &read)?,
            slot(tuple, pg_sys::STATISTIC_KIND_HISTOGRAM, &read)?,
        )
    };
    Some(Distribution {
        histogram,
        histogram_share: (1.0 - f64::from(null_share) - shares.iter().sum::<f64>()).max(0.0),
        histogram_distinct: (distinct - common.len() as f64).max(1.0),
        common: zip(common, shares).collect(),
    })
}

/// The values and numbers of one kind of statistics; `None` if `read` refuses a value.
///
/// # Safety
/// `tuple` must be a row of pg_statistic.
unsafe fn slot<T>(
    tuple: pg_sys::HeapTuple,
    kind: u32,
    read: impl Fn(Datum, Oid) -> Option<T>,
) -> Option<(Vec<T>, Vec<f64>)> {
    let mut parts = pg_sys::ATTSTATSSLOT_VALUES;
    if kind == pg_sys::STATISTIC_KIND_MCV {
        parts |= pg_sys::ATTSTATSSLOT_NUMBERS;
    }
    let mut slot = pg_sys::AttStatsSlot::default();
    // SAFETY: the slot's arrays have the lengths that it states, zero if the kind is absent, and
    // are copied before it is freed.
    unsafe {
        pg_sys::get_attstatsslot(&mut slot, tuple, kind as i32, Oid::INVALID, parts as i32);
        let values =
            (0..slot.nvalues as usize).map(|at| read(*slot.values.add(at), slot.valuetype));
        let values: Option<Vec<T>> = values.collect();
        let numbers = (0..slot.nnumbers as usize).map(|at| f64::from(*slot.numbers.add(at)));
        let numbers = numbers.collect();
        pg_sys::free_attstatsslot(&mut slot);
        Some((values?, numbers))
    }
}

/// # Safety
/// `value` must be of the type `type_id`.
unsafe fn as_float(value: Datum, type_id: Oid) -> Option<f64> {
    // SAFETY: each arm reads the type that it matched.
    unsafe {
        match type_id {
            pg_sys::INT2OID => i16::from_datum(value, false).map(f64::from),
            pg_sys::INT4OID => i32::from_datum(value, false).map(f64::from),
            pg_sys::INT8OID => i64::from_datum(value, false).map(|value| value as f64),
            pg_sys::FLOAT4OID => f32::from_datum(value, false).map(f64::from),
            pg_sys::FLOAT8OID => f64::from_datum(value, false),
            pg_sys::NUMERICOID => {
                direct_function_call(pg_sys::numeric_float8_no_overflow, &[Some(value)])
            }
            _ => match pg_sys::getBaseType(type_id) {
                base if base == type_id => None,
                base => as_float(value, base),
            },
        }
    }
}

/// The operand of a cast to float8, or the expression itself.
fn without_cast(expression: Expr) -> Expr {
    use pg_sys::CoercionForm::{COERCE_EXPLICIT_CAST, COERCE_IMPLICIT_CAST};
    if expression.tag() != NodeTag::T_FuncExpr {
        return expression;
    }
    // SAFETY: the tag says what the node is, and its arguments are a list of expressions.
    unsafe {
        let call = &*expression.as_ptr::<pg_sys::FuncExpr>();
        match call.funcformat {
            COERCE_EXPLICIT_CAST | COERCE_IMPLICIT_CAST => Expr::list(call.args)[0],
            _ => expression,
        }
    }
}
