//! The selectivity of a condition on a function of a time.
//!
//! The server has no statistics for `extract(year FROM at)`, and guesses that one row in 200 equals
//! any value. The column's own statistics know better, once the condition is in terms of the column.

use ubtree_core::limits::Limit;
use ubtree_core::query::{Query, Values};

use super::values;
use crate::columns::conditions::{Condition, strategy};
use crate::columns::{Coding, Constants, Kind, Scalar};
use crate::expressions::TimeCall;
use crate::planner::offers::{IndexDefinition, IndexSearch, MatchedClause};
use crate::server::catalog::{self, DATETIME_BTREE_FAMILY};
use crate::server::nodes::Expr;

/// More intervals than this are judged by a sample of them.
const MOST_INTERVALS: Limit<usize> = Limit::new(32, 3);

/// Gives nothing unless the part has such a function, and restricts just one column.
pub fn period_selectivity(search: &IndexSearch, part: &MatchedClause) -> Option<f64> {
    if !part.has_time_function {
        return None;
    }
    let mut columns = Vec::new();
    part.condition
        .each_column(&mut |column| columns.push(column));
    columns.dedup();
    let [column] = columns[..] else {
        return None;
    };
    let (mut query, mut constants) = (Query::default(), Constants::new(part.arguments.end));
    let share = match (
        values::restrict(search, part, &mut constants, &mut query),
        &part.condition,
    ) {
        (Some(()), _) => share_passing(&search.index, column, query)?,
        // The period is not known yet, but how many there are is.
        (
            None,
            Condition::CompareTime {
                operator,
                is_array: false,
                ..
            },
        ) if operator.strategy == strategy::EQUAL => {
            let (table, sides) = (search.index.table(), part.clause.expr().children());
            let is_period =
                |side: &Expr| TimeCall::of(*side).is_some() && !table.is_argument(*side);
            1.0 / super::groups::values_in_table(table, sides.into_iter().find(is_period)?)
        }
        _ => return None,
    };
    Some(share.clamp(1e-10, 1.0))
}

fn share_passing(index: &IndexDefinition, column: usize, mut query: Query) -> Option<f64> {
    let Kind::Scalar(Scalar::Coded(coding)) = *index.kind(column) else {
        return None;
    };
    let (schema, field) = (&index.layout.schema, index.layout.columns[column].witness);
    if query.allows_null(field) {
        return None;
    }
    query.restrict(schema, field, Values::between(0, coding.last_code()));
    let Values::Codes(intervals) = query.possible_values(schema, field) else {
        return Some(0.0);
    };
    let sample = (intervals.iter()).step_by(intervals.len().div_ceil(MOST_INTERVALS.get()));
    let (weight, mut total) = (intervals.len() as f64 / sample.len() as f64, 0.0);
    for &(low, high) in sample {
        let mut bounds = vec![bound(
            index,
            column,
            coding,
            strategy::GREATER_OR_EQUAL,
            low,
        )?];
        if high < coding.last_code() {
            bounds.push(bound(index, column, coding, strategy::LESS_OR_EQUAL, high)?);
        }
        total += index.table().selectivity_with([], bounds);
    }
    Some(total * weight)
}

/// `column op value`, for the value with a code.
fn bound(
    index: &IndexDefinition,
    column: usize,
    coding: Coding,
    strategy: u16,
    code: u64,
) -> Option<Expr> {
    let class = index.info.class(column);
    let operator = catalog::family_member(
        DATETIME_BTREE_FAMILY,
        class.input_type,
        class.input_type,
        strategy,
    )?;
    let (column, value) = (
        index.info.expression_of(column),
        coding.time_constant(code)?,
    );
    Some(Expr::comparison(column, operator, value, class.collation))
}
