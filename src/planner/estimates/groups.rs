//! How many values an expression has among the rows that a query reads.
//!
//! The server takes an expression to have as many values as its columns. But a month has 31 days,
//! and `id / 5000` has few values: this goes by what the expression does, and by the searched range.

use pgrx::pg_sys::{self, NodeTag};
use ubtree_core::limits::Limit;

use crate::expressions::{Bucket, CallKey, TimeCall, TimeEffect, TimeUnit, UsualCall, is_epoch};
use crate::planner::offers::over_originals;
use crate::server::catalog;
use crate::server::forms;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::planning::{Clause, ColumnStatistics, Rel};
use crate::server::time_zone::{DAY, SECOND};

/// The periods of a unit that is not known yet. This is the server's default for any unknown count.
const USUAL_PERIODS: f64 = pg_sys::DEFAULT_NUM_DISTINCT as f64;
/// Deeper parts of an expression are left to the server's estimate.
const MOST_DEPTH: Limit<usize> = Limit::new(8, 4);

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
    fn column(&self, column: Expr, needs_span: bool) -> Variety {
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
            span: needs_span
                .then(|| statistics.span())
                .flatten()
                .map(|span| span * share),
        }
    }

    fn variety(&self, expression: Expr, depth: usize) -> Variety {
        let expression = expression.unlabelled();
        let of = |part: Expr| self.variety(part, depth + 1);
        let counted = |count: f64| Variety { count, span: None };
        if expression.tag() == NodeTag::T_Var {
            return self.column(expression, depth > 0);
        }
        if !expression.has_columns() {
            return counted(1.0);
        }
        if depth >= MOST_DEPTH.get() || expression.type_oid() == pg_sys::BOOLOID {
            return counted(
                self.table
                    .planner
                    .distinct_values(&[expression], self.table.rows),
            );
        }
        if let Some((arms, otherwise)) = forms::case_arms(expression) {
            let results = arms.iter().map(|&(_, result)| result).chain([otherwise]);
            return counted(results.map(|each| of(each).count).sum());
        }
        if let Shape::Call(call) = expression.shape() {
            if let Some(call) = TimeCall::of_call(&call) {
                return of_time(&call, of(call.time));
            }
            let mut varying =
                (0..call.arguments.len()).filter(|&at| call.arguments[at].has_columns());
            if let (Some(at), None) = (varying.next(), varying.next()) {
                return of_function(&call, at, expression.type_oid(), of(call.arguments[at]));
            }
        }
        counted(self.combinations(&expression.children(), depth + 1))
    }

    /// Buckets of one time have no more combinations than the finest has periods: a year's rows have
    /// 365 of `extract(month ...)` and `extract(doy ...)` together, and not twelve times as many.
    fn combinations(&self, expressions: &[Expr], depth: usize) -> f64 {
        let mut others = 1.0;
        let mut times: Vec<(Expr, f64, f64)> = Vec::new();
        for &expression in expressions {
            let count = self.variety(expression, depth).count;
            let Some(bucket) = Bucket::of(expression).filter(|_| expressions.len() > 1) else {
                others *= count;
                continue;
            };
            let time = self.variety(bucket.time(), depth + 1);
            let periods =
                (bucket.calls.iter()).map(|call| time.in_steps(period_length(call)).count);
            let periods = periods.fold(count, f64::max);
            match times.iter_mut().find(|each| each.0.equals(bucket.time())) {
                Some((_, product, most)) => {
                    (*product, *most) = (*product * count, most.max(periods))
                }
                None => times.push((bucket.time(), count, periods)),
            }
        }
        (times.iter()).fold(others, |all, (_, product, most)| all * product.min(*most))
    }
}

/// The units that a call's result shows, if its arguments are constants.
fn units(call: &TimeCall) -> Option<Vec<TimeUnit>> {
    match call.effect {
        TimeEffect::Format => TimeUnit::shown_by(&call.after[0].constant_text()?),
        _ => Some(vec![call.unit()?]),
    }
}

/// How long a call's result stays the same.
fn period_length(call: &TimeCall) -> Option<f64> {
    match call.effect {
        TimeEffect::Convert => Some(DAY as f64),
        TimeEffect::Bin => Some(call.before?.constant_interval()?.length()? as f64),
        _ => Some((units(call)?.iter()).fold(f64::MAX, |least, unit| least.min(unit.length))),
    }
}

fn of_time(call: &TimeCall, times: Variety) -> Variety {
    let periods = || times.in_steps(period_length(call));
    match call.effect {
        TimeEffect::Convert if call.result_type != pg_sys::DATEOID => times,
        TimeEffect::Add | TimeEffect::Subtract => times,
        TimeEffect::Convert | TimeEffect::Truncate | TimeEffect::Bin => periods(),
        TimeEffect::Extract if call.before.is_some_and(is_epoch) => {
            times.scaled(Some(1.0 / SECOND as f64))
        }
        TimeEffect::Extract | TimeEffect::Format => {
            let values = |unit: &TimeUnit| {
                let periods = times.in_steps(Some(unit.length));
                periods.at_most(unit.cycle.unwrap_or(f64::MAX)).count
            };
            let is_known = call
                .before
                .iter()
                .chain(&call.after)
                .all(|each| each.value().is_some());
            match units(call) {
                Some(units) => periods().at_most(units.iter().map(values).product()),
                // It shows fractions of a second.
                None if is_known => times,
                None => periods(),
            }
            .scaled(None)
        }
    }
}

/// Whether a C function is TimescaleDB's `time_bucket` for integers.
fn is_integer_bucket(symbol: &[u8]) -> bool {
    matches!(
        symbol,
        b"ts_int16_bucket" | b"ts_int32_bucket" | b"ts_int64_bucket"
    )
}

/// For a call in which only one argument varies.
fn of_function(
    call: &FunctionCall,
    varying: usize,
    result_type: pg_sys::Oid,
    first: Variety,
) -> Variety {
    let name = match call.operator {
        Some(operator) if catalog::is_built_in(operator) => Some(catalog::operator(operator).name),
        _ => catalog::built_in_name(call.function),
    };
    let last = match varying {
        0 => call.arguments[1..].last(),
        _ => call.arguments.first(),
    };
    let number = last.and_then(|each| each.to_number());
    let is_integer = [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&result_type);
    let result = match name.as_deref().unwrap_or_default() {
        "+" | "-" | "abs" | "int2" | "int4" | "int8" | "float4" | "float8" | "numeric" => first,
        "*" => first.scaled(number),
        _ if varying > 0 && name.is_some() => first.scaled(None),
        "/" if is_integer => first.in_steps(number).scaled(number.map(f64::recip)),
        "/" => first.scaled(number.map(f64::recip)),
        "%" | "mod" | "width_bucket" => first
            .scaled(None)
            .at_most(number.map_or(USUAL_PERIODS, f64::abs)),
        "floor" | "ceil" | "ceiling" | "round" | "trunc" => {
            first.in_steps(Some(0.1_f64.powf(number.unwrap_or(0.0))))
        }
        _ if is_integer
            && catalog::c_symbol(call.function).is_some_and(|name| is_integer_bucket(&name)) =>
        {
            first.in_steps(number)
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
    by_server.min(searched.combinations(keys, 0))
}

/// How often a program calls the server for an expression, since it remembers the results.
/// `original` gives the query's own expression for one of the program's columns.
pub fn distinct_calls(
    rel: Rel,
    call: &UsualCall,
    original: &impl Fn(usize) -> Expr,
    entries: f64,
) -> f64 {
    match call.key {
        CallKey::Entry => entries,
        CallKey::Column(column) => rel.planner.distinct_values(&[original(column)], entries),
        CallKey::Computed(key) => groups(rel, &[over_originals(key, original)]).min(entries),
        CallKey::Period => entries.sqrt(),
    }
}
