//! How many values an expression has among the rows that a query reads.
//!
//! The server takes an expression to have as many values as its columns. But a month has 31 days,
//! and `id / 5000` has few values: this goes by what the expression does, and by the searched range.

use pgrx::pg_sys::{self, NodeTag};

use crate::expressions::{TimeCall, TimeEffect, UsualCall};
use crate::planner::offers::IndexDefinition;
use crate::server::catalog;
use crate::server::forms::ClauseForm;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::planning::{Clause, ColumnStatistics, Rel};
use crate::server::time_zone::{DAY, SECOND};

/// The periods of a unit that is not known yet. This is the server's default for any unknown count.
const USUAL_PERIODS: f64 = pg_sys::DEFAULT_NUM_DISTINCT as f64;
/// Deeper parts of an expression are left to the server's estimate.
const MOST_DEPTH: usize = 8;

#[derive(Clone, Copy)]
struct Variety {
    count: f64,
    /// From the least value to the greatest. Times count in microseconds.
    span: Option<f64>,
}

impl Variety {
    fn at_most(self, count: f64) -> Self {
        let count = self.count.min(count).max(1.0);
        Self { count, ..self }
    }

    /// With each value rounded to a multiple of a step.
    fn in_steps(self, step: Option<f64>) -> Self {
        self.at_most(match self.span.zip(step) {
            Some((span, step)) => (span / step.abs()).ceil() + 1.0,
            None => USUAL_PERIODS,
        })
    }

    fn scaled(self, factor: Option<f64>) -> Self {
        let span = self
            .span
            .zip(factor)
            .map(|(span, factor)| span * factor.abs());
        Self { span, ..self }
    }
}

/// The rows of a table that pass some clauses.
struct Searched {
    table: Rel,
    clauses: Vec<Clause>,
}

impl Searched {
    fn column(&self, column: Expr) -> Variety {
        let is_other = |part: Expr| {
            part.column()
                .is_some_and(|each| Some(each) != column.column())
        };
        let own = self
            .clauses
            .iter()
            .filter(|clause| !clause.expr().has_part(is_other));
        let share = self.table.selectivity(own.copied());
        let mut statistics = ColumnStatistics::of(self.table, column);
        Variety {
            count: (statistics.distinct_values() * share).ceil().max(1.0),
            span: statistics.span().map(|span| span * share),
        }
    }

    fn variety(&self, expression: Expr, depth: usize) -> Variety {
        let expression = expression.unlabelled();
        let of = |part: Expr| self.variety(part, depth + 1);
        let counted = |count: f64| Variety { count, span: None };
        if expression.tag() == NodeTag::T_Var {
            return self.column(expression);
        }
        if !expression.has_columns() {
            return counted(1.0);
        }
        if depth == MOST_DEPTH || expression.type_oid() == pg_sys::BOOLOID {
            return counted(
                self.table
                    .planner
                    .distinct_values(&[expression], self.table.rows),
            );
        }
        if let ClauseForm::Case(arms, otherwise) = ClauseForm::of(expression) {
            let results = arms.iter().map(|&(_, result)| result).chain([otherwise]);
            return counted(results.map(|each| of(each).count).sum());
        }
        if let Shape::Call(call) = expression.shape() {
            if let Some(call) = TimeCall::of_call(&call) {
                return of_time(&call, of(call.time));
            }
            if let Some(&first) = call.arguments.first()
                && !call.arguments[1..].iter().any(|each| each.has_columns())
            {
                return of_function(&call, expression.type_oid(), of(first));
            }
        }
        counted(
            expression
                .children()
                .into_iter()
                .map(|each| of(each).count)
                .product(),
        )
    }
}

fn of_time(call: &TimeCall, times: Variety) -> Variety {
    let unit = call.unit();
    match call.effect {
        TimeEffect::Convert if call.result_type != pg_sys::DATEOID => times,
        TimeEffect::Convert => times.in_steps(Some(DAY as f64)),
        TimeEffect::Truncate => times.in_steps(unit.map(|unit| unit.length)),
        TimeEffect::Extract => match unit {
            Some(unit) => (times.in_steps(Some(unit.length)).scaled(None))
                .at_most(unit.cycle.unwrap_or(f64::MAX)),
            // Such as `epoch`, which is in seconds.
            None => times.scaled(Some(1.0 / SECOND as f64)),
        },
        TimeEffect::Bin => {
            let stride = call.before.and_then(Expr::constant_stride);
            times.in_steps(
                stride.map(|each| each.length as f64 + f64::from(each.months) * 30.0 * DAY as f64),
            )
        }
    }
}

/// For a call in which only the first argument varies.
fn of_function(call: &FunctionCall, result_type: pg_sys::Oid, first: Variety) -> Variety {
    let name = match call.operator {
        Some(operator) if catalog::is_built_in(operator) => Some(catalog::operator(operator).name),
        _ => catalog::built_in_name(call.function),
    };
    let last = call.arguments[1..].last();
    let number = last.and_then(|each| each.to_number());
    let is_integer = [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&result_type);
    let result = match name.as_deref().unwrap_or_default() {
        "+" | "-" | "int2" | "int4" | "int8" | "float4" | "float8" | "numeric" => first,
        "*" => first.scaled(number),
        "/" if is_integer => first.in_steps(number).scaled(number.map(f64::recip)),
        "/" => first.scaled(number.map(f64::recip)),
        "%" | "mod" | "width_bucket" => first
            .scaled(None)
            .at_most(number.map_or(USUAL_PERIODS, f64::abs)),
        "floor" | "ceil" | "ceiling" | "round" | "trunc" => {
            first.in_steps(Some(0.1_f64.powf(number.unwrap_or(0.0))))
        }
        "to_timestamp" if last.is_none() => first.scaled(Some(SECOND as f64)),
        // A label or a prefix that is grouped by is there to merge values.
        "to_char" | "left" | "substr" | "substring" | "split_part" | "length" => first
            .scaled(None)
            .at_most(first.count.sqrt().max(USUAL_PERIODS)),
        _ => first.scaled(None),
    };
    match result.span {
        Some(span) if is_integer => result.at_most(span + 1.0),
        _ => result,
    }
}

/// The values of an expression in the whole of a table.
pub(super) fn values_in_table(table: Rel, expression: Expr) -> f64 {
    let clauses = Vec::new();
    Searched { table, clauses }.variety(expression, 0).count
}

/// The combinations of some keys' values in the rows that pass a table's clauses.
pub fn groups(table: Rel, keys: &[Expr]) -> f64 {
    let by_server = table.planner.distinct_values(keys, table.rows);
    let are_columns = keys.iter().all(|key| key.unlabelled().column().is_some());
    if are_columns && by_server <= USUAL_PERIODS {
        return by_server;
    }
    let clauses = table.restrictions();
    let searched = Searched { table, clauses };
    by_server.min(
        keys.iter()
            .map(|&key| searched.variety(key, 0).count)
            .product(),
    )
}

/// How often a program calls the server for an expression, since it remembers the results.
pub fn distinct_calls(index: &IndexDefinition, call: &UsualCall, entries: f64) -> f64 {
    match call.column {
        Some(_) if call.is_per_period => entries.sqrt(),
        Some(column) => {
            (index.table().planner).distinct_values(&[index.info.expression_of(column)], entries)
        }
        None => entries,
    }
}
