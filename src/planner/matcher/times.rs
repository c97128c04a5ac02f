//! Comparisons of functions of a date or timestamp column, and `OVERLAPS`.

use pgrx::pg_sys::{self, DATEOID, FLOAT8OID, NUMERICOID, Oid, TIMESTAMPOID, TIMESTAMPTZOID};

use super::Matcher;
use super::comparisons::commuted;
use crate::columns::conditions::{Condition, Operator, TimeExpression, TimeFunction, Zone};
use crate::columns::{COMPARISON, Coding, Kind, Scalar};
use crate::server::catalog;
use crate::server::nodes::{Call, Expr, Shape};

pub(super) const DATETIME_BTREE_FAMILY: Oid = Oid::from_u32(434);
const FLOAT_BTREE_FAMILY: Oid = Oid::from_u32(1970);
const NUMERIC_BTREE_FAMILY: Oid = Oid::from_u32(1988);

/// Where a function gets its time zone.
enum ZoneSource {
    None,
    Session,
    FirstArgument,
    LastArgument,
}

/// The input type, the result type and the zone of a function that rises with a time.
fn rising_function(function: Oid) -> Option<(Oid, Oid, ZoneSource)> {
    use ZoneSource::{FirstArgument, LastArgument, Session};
    const LOCAL: Oid = TIMESTAMPOID;
    const INSTANT: Oid = TIMESTAMPTZOID;
    Some(match function.to_u32() {
        pg_sys::F_DATE_TIMESTAMP => (LOCAL, DATEOID, ZoneSource::None),
        pg_sys::F_DATE_TIMESTAMPTZ => (INSTANT, DATEOID, Session),
        pg_sys::F_TIMESTAMP_DATE => (DATEOID, LOCAL, ZoneSource::None),
        pg_sys::F_TIMESTAMP_TIMESTAMPTZ => (INSTANT, LOCAL, Session),
        // Midnights are a day apart, so no change of offset reorders them.
        pg_sys::F_TIMESTAMPTZ_DATE => (DATEOID, INSTANT, ZoneSource::None),
        pg_sys::F_TIMESTAMPTZ_TIMESTAMP => (LOCAL, INSTANT, Session),
        pg_sys::F_TIMEZONE_TEXT_TIMESTAMP => (LOCAL, INSTANT, FirstArgument),
        pg_sys::F_TIMEZONE_TEXT_TIMESTAMPTZ => (INSTANT, LOCAL, FirstArgument),
        pg_sys::F_TIMEZONE_INTERVAL_TIMESTAMP => (LOCAL, INSTANT, ZoneSource::None),
        pg_sys::F_TIMEZONE_INTERVAL_TIMESTAMPTZ => (INSTANT, LOCAL, ZoneSource::None),
        pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMP => (LOCAL, LOCAL, ZoneSource::None),
        pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMPTZ => (INSTANT, INSTANT, Session),
        pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT => (INSTANT, INSTANT, LastArgument),
        pg_sys::F_EXTRACT_TEXT_DATE => (DATEOID, NUMERICOID, ZoneSource::None),
        pg_sys::F_EXTRACT_TEXT_TIMESTAMP => (LOCAL, NUMERICOID, ZoneSource::None),
        pg_sys::F_EXTRACT_TEXT_TIMESTAMPTZ => (INSTANT, NUMERICOID, Session),
        pg_sys::F_DATE_PART_TEXT_TIMESTAMP => (LOCAL, FLOAT8OID, ZoneSource::None),
        pg_sys::F_DATE_PART_TEXT_TIMESTAMPTZ => (INSTANT, FLOAT8OID, Session),
        _ => return None,
    })
}

/// A unit of `extract` or `date_trunc`, in lower case, if it is a constant.
pub(super) fn known_unit(unit: Expr) -> Option<Vec<u8>> {
    Some(unit.constant_text()?.to_ascii_lowercase())
}

/// Whether a field of `extract` never wraps around, as a month does.
fn is_rising_field(unit: Expr) -> bool {
    matches!(
        known_unit(unit).as_deref(),
        Some(b"year" | b"isoyear" | b"decade" | b"century" | b"millennium")
    )
}

impl Matcher<'_> {
    /// An expression of the given type, as a column under any number of rising functions.
    fn time_expression(&mut self, mut time: Expr, mut time_type: Oid) -> Option<TimeExpression> {
        let (candidate, mut functions) = (self.candidate, Vec::new());
        loop {
            let wanted = match time_type {
                pg_sys::TIMEOID => Some(Coding::Int64),
                DATEOID | TIMESTAMPOID | TIMESTAMPTZOID => Coding::for_type(time_type),
                _ => None,
            };
            for column in candidate.columns_of(time) {
                if let Kind::Scalar(Scalar::Coded(coding)) =
                    candidate.index.layout.columns[column].kind
                    && Some(coding) == wanted
                {
                    return Some(TimeExpression { column, functions });
                }
            }
            let Shape::Call(call) = time.unlabelled().shape() else {
                return None;
            };
            let function = self.time_function(&call)?;
            time = call.arguments[usize::from(function.before.is_some())];
            time_type = function.input_type;
            functions.push(function);
        }
    }

    fn time_function(&mut self, call: &Call) -> Option<TimeFunction> {
        let (input_type, result_type, zone) = rising_function(call.function)?;
        if [NUMERICOID, FLOAT8OID].contains(&result_type) && !is_rising_field(call.arguments[0]) {
            return None;
        }
        // An outer join tests its own clauses after the scan, and they may guard a zone or a unit.
        let table = self.candidate.table;
        let is_of_other_table = |each: &Expr| table.is_argument(*each) && each.has_columns();
        if !table.root().join_info_list.is_null() && call.arguments.iter().any(is_of_other_table) {
            return None;
        }
        let (before, after) = match call.arguments[..] {
            [before, _] => (Some(self.argument(before)?), None),
            [before, _, after] => (Some(self.argument(before)?), Some(self.argument(after)?)),
            _ => (None, None),
        };
        let zone = match zone {
            ZoneSource::None => Zone::None,
            ZoneSource::Session => Zone::Session,
            ZoneSource::FirstArgument => Zone::Named(before?),
            ZoneSource::LastArgument => Zone::Named(after?),
        };
        self.has_time_function = true;
        Some(TimeFunction {
            function: call.function,
            input_type,
            result_type,
            before,
            after,
            zone,
        })
    }

    pub(super) fn time_comparison(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        match self.attempt(|matcher| matcher.left_time_comparison(call, is_array)) {
            None if !is_array => self.left_time_comparison(&commuted(call)?, false),
            condition => condition,
        }
    }

    /// For a call that has the function on its left.
    fn left_time_comparison(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        let &[left, right] = &call.arguments[..] else {
            return None;
        };
        let Shape::Call(outermost) = left.unlabelled().shape() else {
            return None;
        };
        let (_, left_type, _) = rising_function(outermost.function)?;
        let family = match left_type {
            NUMERICOID => NUMERIC_BTREE_FAMILY,
            FLOAT8OID => FLOAT_BTREE_FAMILY,
            _ => DATETIME_BTREE_FAMILY,
        };
        let (strategy, right_type) = catalog::family_strategy(call.operator?, family)?;
        let time = self.time_expression(left, left_type)?;
        // SAFETY: takes no pointers.
        let function =
            unsafe { pg_sys::get_opfamily_proc(family, left_type, right_type, COMPARISON as i16) };
        if time.functions.is_empty() || function == Oid::INVALID {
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
    pub(super) fn overlaps(&mut self, call: &Call) -> Option<Condition> {
        let time_type = match call.function.to_u32() {
            pg_sys::F_OVERLAPS_TIME_TIME_TIME_TIME => pg_sys::TIMEOID,
            pg_sys::F_OVERLAPS_TIMESTAMP_TIMESTAMP_TIMESTAMP_TIMESTAMP => TIMESTAMPOID,
            pg_sys::F_OVERLAPS_TIMESTAMPTZ_TIMESTAMPTZ_TIMESTAMPTZ_TIMESTAMPTZ => TIMESTAMPTZOID,
            _ => return None,
        };
        let (mut indexed, mut given) = call.arguments.split_at(2);
        if indexed
            .iter()
            .all(|&end| self.candidate.table.is_argument(end))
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
