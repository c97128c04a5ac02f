//! The selectivity of a condition on a function of a time.
//!
//! The server has no statistics for `extract(year FROM at)`, and guesses that one row in 200 equals
//! any value. On that guess, an index scan of half the table would look cheap. The column's own
//! statistics know better, once the condition is in terms of the column.

use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::query::{Query, Values};

use super::times::{DATETIME_BTREE_FAMILY, known_unit};
use crate::columns::conditions::{Condition, TimeExpression, strategy};
use crate::columns::{Coding, Kind, Scalar};
use crate::planner::{Arguments, Candidate, Clause};
use crate::server::catalog;
use crate::server::nodes::{Expr, list_of};

/// More intervals than this are judged by a sample of them.
const MOST_INTERVALS: usize = 32;

/// Puts a better estimate where the server caches the clause's own, if the clause restricts one
/// column. The condition's arguments start at `first`.
pub fn correct(
    candidate: &Candidate,
    clause: Clause,
    condition: &Condition,
    arguments: &Arguments,
    first: usize,
) {
    let mut columns = Vec::new();
    condition.each_column(&mut |column| columns.push(column));
    columns.dedup();
    let [column] = columns[..] else {
        return;
    };
    let likely = arguments.likely_values(candidate.table, condition, first..arguments.len());
    let estimate = match condition {
        _ if let Some(likely) = likely => {
            let values = [vec![None; first], likely].concat();
            share_passing(candidate, column, condition, &values)
        }
        Condition::CompareTime {
            time,
            operator,
            is_array: false,
            ..
        } if operator.strategy == strategy::EQUAL => {
            share_of_one_period(time, &arguments.expressions)
        }
        _ => None,
    };
    if let Some(estimate) = estimate {
        // SAFETY: the clause is the planner's, and nothing borrows this field.
        unsafe { (*clause.as_ptr()).norm_selec = estimate.clamp(1e-10, 1.0) };
    }
}

/// For a period that is not known yet, of a table that is taken to span a few years.
fn share_of_one_period(time: &TimeExpression, arguments: &[Expr]) -> Option<f64> {
    let with_unit = time.functions.iter().find(|each| {
        each.input_type == each.result_type
            || [pg_sys::NUMERICOID, pg_sys::FLOAT8OID].contains(&each.result_type)
    })?;
    match &known_unit(arguments[with_unit.before?])?[..] {
        b"month" => Some(1.0 / 36.0),
        b"quarter" => Some(1.0 / 12.0),
        b"year" | b"isoyear" => Some(1.0 / 3.0),
        b"decade" | b"century" | b"millennium" => Some(1.0),
        _ => None,
    }
}

fn share_passing(
    candidate: &Candidate,
    column: usize,
    condition: &Condition,
    values: &[Option<Datum>],
) -> Option<f64> {
    let layout = &candidate.index.layout;
    let Kind::Scalar(Scalar::Coded(coding)) = layout.columns[column].kind else {
        return None;
    };
    let (field, mut query) = (layout.columns[column].witness, Query::default());
    // SAFETY: the condition was matched to this index, with these arguments.
    unsafe { condition.restrict(layout, values, &mut query) };
    if query.allows_null(field) {
        return None;
    }
    query.restrict(
        &layout.schema,
        field,
        Values::between(0, coding.last_code()),
    );
    let Values::Codes(intervals) = query.possible_values(&layout.schema, field) else {
        return Some(0.0);
    };
    let (mut total, mut sampled) = (0.0, 0);
    for &(low, high) in intervals
        .iter()
        .step_by(intervals.len().div_ceil(MOST_INTERVALS))
    {
        let mut bounds = vec![bound(
            candidate,
            column,
            coding,
            strategy::GREATER_OR_EQUAL,
            low,
        )?];
        if high < coding.last_code() {
            bounds.push(bound(
                candidate,
                column,
                coding,
                strategy::LESS_OR_EQUAL,
                high,
            )?);
        }
        total += candidate.table.selectivity(list_of(bounds));
        sampled += 1;
    }
    Some(total * intervals.len() as f64 / f64::from(sampled))
}

/// `column op value`, for the value with a code.
fn bound(
    candidate: &Candidate,
    column: usize,
    coding: Coding,
    strategy: u16,
    code: u64,
) -> Option<*mut pg_sys::Expr> {
    let (_, time_type, _) = candidate.class(column);
    let operator = catalog::family_member(DATETIME_BTREE_FAMILY, time_type, time_type, strategy)?;
    let (length, none) = (catalog::type_shape(time_type).length.into(), Oid::INVALID);
    let left = candidate.expression_of(column).as_ptr();
    // SAFETY: the value is of the column's type, which is passed by value.
    unsafe {
        let right = pg_sys::makeConst(
            time_type,
            -1,
            none,
            length,
            coding.decode(code),
            false,
            true,
        );
        Some(pg_sys::make_opclause(
            operator,
            pg_sys::BOOLOID,
            false,
            left,
            right.cast(),
            none,
            none,
        ))
    }
}
