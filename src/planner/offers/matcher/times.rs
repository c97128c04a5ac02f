//! Comparisons of functions of a date or timestamp column, and `OVERLAPS`.

use pgrx::pg_sys::{self, DATEOID, FLOAT8OID, NUMERICOID, Oid, TIMESTAMPOID, TIMESTAMPTZOID};
use ubtree_core::limits::Limit;

use super::Matcher;
use super::comparisons::commuted;
use crate::columns::conditions::{Condition, Operator, TimeExpression, TimeFunction};
use crate::columns::{Coding, Kind, Scalar};
use crate::expressions::TimeCall;
use crate::server::catalog::{
    self, DATETIME_BTREE_FAMILY, FLOAT_BTREE_FAMILY, NUMERIC_BTREE_FAMILY,
};
use crate::server::nodes::{Expr, FunctionCall};

/// The longest chain of functions over a column. Each can multiply the intervals to be searched.
const MOST_FUNCTIONS: Limit<usize> = Limit::new(8, 4);

impl Matcher<'_> {
    /// An expression of the given type, as a column under any number of rising functions.
    fn time_expression(&mut self, mut time: Expr, mut time_type: Oid) -> Option<TimeExpression> {
        let (index, mut functions) = (self.index, Vec::new());
        while functions.len() <= MOST_FUNCTIONS.get() {
            let wanted = match time_type {
                pg_sys::TIMEOID => Some(Coding::Int64),
                DATEOID | TIMESTAMPOID | TIMESTAMPTZOID => Coding::for_type(time_type),
                _ => None,
            };
            for column in index.columns_of(time) {
                if let Kind::Scalar(Scalar::Coded(coding)) = *index.kind(column)
                    && Some(coding) == wanted
                {
                    return Some(TimeExpression { column, functions });
                }
            }
            let call = TimeCall::of(time).filter(TimeCall::rises)?;
            functions.push(self.time_function(&call)?);
            (time, time_type) = (call.time, call.input_type);
        }
        None
    }

    fn time_function(&mut self, call: &TimeCall) -> Option<TimeFunction> {
        let table = self.index.table();
        let mut place = |argument: Option<Expr>| match argument {
            // An outer join tests its own clauses after the scan, and they may guard a zone or a unit.
            Some(each) if table.planner.has_outer_joins() && each.has_columns() => None,
            Some(each) => self.argument(each).map(Some),
            None => Some(None),
        };
        let (before, after) = (place(call.before)?, place(call.after.first().copied())?);
        self.has_time_function = true;
        Some(TimeFunction {
            function: call.function,
            input_type: call.input_type,
            result_type: call.result_type,
            before,
            after,
            zone: call.zone.try_map(|_| after.or(before))?,
        })
    }

    pub(super) fn time_comparison(
        &mut self,
        call: &FunctionCall,
        is_array: bool,
    ) -> Option<Condition> {
        match self.attempt(|matcher| matcher.left_time_comparison(call, is_array)) {
            None if !is_array => self.left_time_comparison(&commuted(call)?, false),
            condition => condition,
        }
    }

    /// For a call that has the function on its left.
    fn left_time_comparison(&mut self, call: &FunctionCall, is_array: bool) -> Option<Condition> {
        let &[left, right] = &call.arguments[..] else {
            return None;
        };
        let left_type = TimeCall::of(left)?.result_type;
        let family = match left_type {
            NUMERICOID => NUMERIC_BTREE_FAMILY,
            FLOAT8OID => FLOAT_BTREE_FAMILY,
            _ => DATETIME_BTREE_FAMILY,
        };
        let (strategy, right_type) = catalog::family_strategy(call.operator?, family)?;
        let time = self.time_expression(left, left_type)?;
        let function = catalog::family_comparison(family, left_type, right_type)?;
        if time.functions.is_empty() {
            return None;
        }
        self.require_own_scan()?;
        Some(Condition::CompareTime {
            time,
            operator: Operator {
                strategy,
                right_type,
                function,
                collation: Oid::INVALID,
            },
            argument: self.argument(right)?,
            is_array,
        })
    }

    /// The forms that take an interval have been inlined as these.
    pub(super) fn overlaps(&mut self, call: &FunctionCall) -> Option<Condition> {
        let time_type = match call.function.to_u32() {
            pg_sys::F_OVERLAPS_TIME_TIME_TIME_TIME => pg_sys::TIMEOID,
            pg_sys::F_OVERLAPS_TIMESTAMP_TIMESTAMP_TIMESTAMP_TIMESTAMP => TIMESTAMPOID,
            pg_sys::F_OVERLAPS_TIMESTAMPTZ_TIMESTAMPTZ_TIMESTAMPTZ_TIMESTAMPTZ => TIMESTAMPTZOID,
            _ => return None,
        };
        let (mut indexed, mut given) = call.arguments.split_at(2);
        if indexed
            .iter()
            .all(|&end| self.index.table().is_argument(end))
        {
            std::mem::swap(&mut indexed, &mut given);
        }
        let period = [
            self.time_expression(indexed[0], time_type)?,
            self.time_expression(indexed[1], time_type)?,
        ];
        // An end must be NULL only where its column is.
        if period.iter().any(|end| end.arguments().next().is_some()) {
            return None;
        }
        self.require_own_scan()?;
        Some(Condition::Overlaps {
            period,
            arguments: [self.argument(given[0])?, self.argument(given[1])?],
        })
    }
}
