//! Reads a containment clause, and the statistics of its operands, from the planner.

use std::ffi::{CStr, CString};
use std::iter::zip;

use pgrx::pg_sys::{Datum, Node, NodeTag, Oid, heap_tuple_get_struct};
use pgrx::prelude::*;
use pgrx::{Internal, PgList, direct_function_call, is_a};

use super::distribution::Distribution;
use super::model::PointModel;
use crate::types::{UbBox, UbPoint};

/// A join is estimated on at most this many of a column's boxes.
const SAMPLED_BOXES: usize = 200;

/// `point <@ box` or `box @> point`, in a query that is being planned.
pub struct Containment {
    root: *mut pg_sys::PlannerInfo,
    function: Oid,
    point: *mut Node,
    bounds: *mut Node,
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
            let operands = PgList::<Node>::from_pg(operands.unwrap()?.cast_mut_ptr());
            let (left, right) = (operands.get_ptr(0)?, operands.get_ptr(1)?);
            let function = pg_sys::get_opcode(operator);
            let (point, bounds) = match function_name(function)?.to_bytes() {
                b"ubpoint_within" => (left, right),
                b"ubbox_holds" => (right, left),
                _ => return None,
            };
            let bounds = pg_sys::estimate_expression_value(root, bounds);
            Some(Self {
                root,
                function,
                point,
                bounds,
            })
        }
    }

    pub fn point(&self) -> *mut Node {
        self.point
    }

    fn constant_box(&self) -> Option<&pg_sys::Const> {
        // SAFETY: `bounds` is an expression of the query.
        unsafe { downcast(self.bounds, NodeTag::T_Const) }
    }

    pub fn box_is_null(&self) -> bool {
        self.constant_box()
            .is_some_and(|constant| constant.constisnull)
    }

    /// The constant box, or a sample of a column of boxes, with the share of rows of each.
    pub fn boxes(&self) -> Vec<(UbBox, f64)> {
        // SAFETY: the operand, and so each value in its statistics, is a ubbox.
        let read = |datum| unsafe { UbBox::from_datum(datum) };
        match self.constant_box() {
            Some(constant) if constant.constisnull => Vec::new(),
            Some(constant) => vec![(read(constant.constvalue), 1.0)],
            None => self
                .statistics(self.bounds, |datum, _| Some(read(datum)))
                .map(thin_sample)
                .unwrap_or_default(),
        }
    }

    pub fn point_model(&self) -> PointModel {
        if let Some(coordinates) = self.constructor_arguments() {
            let axes = coordinates.iter_ptr().map(|coordinate| {
                // SAFETY: the coordinate is an expression of the query, and `statistics` gives
                // each value with its own type.
                unsafe {
                    self.statistics(without_cast(coordinate), |value, type_id| {
                        as_float(value, type_id)
                    })
                }
            });
            return PointModel::Coordinates(axes.collect());
        }
        // SAFETY: the operand, and so each value in its statistics, is a ubpoint.
        let read = |datum, _| Some(unsafe { UbPoint::from_datum(datum) });
        self.statistics(self.point, read)
            .map_or(PointModel::Unknown, PointModel::from_stored)
    }

    /// The coordinates, if the point is written `ubpoint(a, b, ...)`.
    fn constructor_arguments(&self) -> Option<PgList<Node>> {
        // SAFETY: `point` is an expression of the query, and each node's tag is checked.
        unsafe {
            let call: &pg_sys::FuncExpr = downcast(self.point, NodeTag::T_FuncExpr)?;
            let ours = pg_sys::get_func_namespace(call.funcid)
                == pg_sys::get_func_namespace(self.function);
            if !ours || function_name(call.funcid)?.to_bytes() != b"ubpoint" {
                return None;
            }
            let argument = PgList::<Node>::from_pg(call.args).head()?;
            let array: &pg_sys::ArrayExpr = downcast(argument, NodeTag::T_ArrayExpr)?;
            (!array.multidims).then(|| PgList::from_pg(array.elements))
        }
    }

    /// The statistics of one of the clause's expressions, if this user may see them.
    fn statistics<T>(
        &self,
        expression: *mut Node,
        read: impl Fn(Datum, Oid) -> Option<T>,
    ) -> Option<Distribution<T>> {
        let mut column = pg_sys::VariableStatData::default();
        // SAFETY: the expression belongs to `root`'s query, and the statistics are released only
        // after their last use.
        unsafe {
            pg_sys::examine_variable(self.root, expression, 0, &mut column);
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
///
/// # Safety
/// `expression` must be a valid expression.
unsafe fn without_cast(expression: *mut Node) -> *mut Node {
    use pg_sys::CoercionForm::{COERCE_EXPLICIT_CAST, COERCE_IMPLICIT_CAST};
    // SAFETY: the node's tag is checked, and a cast's arguments are a list of expressions.
    unsafe {
        downcast::<pg_sys::FuncExpr>(expression, NodeTag::T_FuncExpr)
            .filter(|call| matches!(call.funcformat, COERCE_EXPLICIT_CAST | COERCE_IMPLICIT_CAST))
            .and_then(|call| PgList::<Node>::from_pg(call.args).head())
            .unwrap_or(expression)
    }
}

/// # Safety
/// `node` must be valid for `'query`, and `tag` must be that of `T`.
unsafe fn downcast<'query, T>(node: *mut Node, tag: NodeTag) -> Option<&'query T> {
    // SAFETY: a node with this tag is a `T`.
    unsafe { is_a(node, tag).then(|| &*node.cast::<T>()) }
}

fn function_name(function: Oid) -> Option<CString> {
    // SAFETY: get_func_name returns null or a fresh C string, which is copied before it is freed.
    unsafe {
        let name = std::ptr::NonNull::new(pg_sys::get_func_name(function))?.as_ptr();
        let copy = CStr::from_ptr(name).to_owned();
        pg_sys::pfree(name.cast());
        Some(copy)
    }
}
