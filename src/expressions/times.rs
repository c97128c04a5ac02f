//! The functions of a date or a timestamp whose meaning the extension knows. Searches, time buckets
//! and estimates of groups all go by this one list.

use pgrx::pg_sys::{self, DATEOID, FLOAT8OID, NUMERICOID, Oid, TIMESTAMPOID, TIMESTAMPTZOID};

use crate::server::catalog;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::time_zone::{DAY, SECOND, Zone};

const LOCAL: Oid = TIMESTAMPOID;
const INSTANT: Oid = TIMESTAMPTZOID;

/// What a function does to a time.
#[derive(Clone, Copy, PartialEq)]
pub enum TimeEffect {
    /// A cast, or `AT TIME ZONE`.
    Convert,
    /// These take a unit before the time.
    Truncate,
    Extract,
    /// This takes a stride before the time, and an origin after it. Only TimescaleDB's
    /// `time_bucket` may leave the origin out, or take a stride of months.
    Bin,
}

/// A call of such a function. It has at most one argument on each side of the time.
pub struct TimeCall {
    pub function: Oid,
    pub effect: TimeEffect,
    pub input_type: Oid,
    pub result_type: Oid,
    pub before: Option<Expr>,
    pub time: Expr,
    pub after: Option<Expr>,
    /// If it is named, then by the last argument that is not the time.
    pub zone: Zone<Expr>,
}

/// A unit of `date_trunc` or `extract`.
#[derive(Clone, Copy)]
pub struct TimeUnit {
    /// In microseconds, on average.
    pub length: f64,
    /// After so many values `extract` starts again. It never does for a year.
    pub cycle: Option<f64>,
}

fn definition(function: Oid) -> Option<(TimeEffect, Oid, Oid, Zone<()>)> {
    use TimeEffect::{Bin, Convert, Extract, Truncate};
    let (none, session, named) = (Zone::None, Zone::Session, Zone::Named(()));
    Some(match function.to_u32() {
        pg_sys::F_DATE_TIMESTAMP => (Convert, LOCAL, DATEOID, none),
        pg_sys::F_DATE_TIMESTAMPTZ => (Convert, INSTANT, DATEOID, session),
        pg_sys::F_TIMESTAMP_DATE => (Convert, DATEOID, LOCAL, none),
        pg_sys::F_TIMESTAMP_TIMESTAMPTZ => (Convert, INSTANT, LOCAL, session),
        // Midnights are a day apart, so no change of offset reorders them.
        pg_sys::F_TIMESTAMPTZ_DATE => (Convert, DATEOID, INSTANT, none),
        pg_sys::F_TIMESTAMPTZ_TIMESTAMP => (Convert, LOCAL, INSTANT, session),
        pg_sys::F_TIMEZONE_TEXT_TIMESTAMP => (Convert, LOCAL, INSTANT, named),
        pg_sys::F_TIMEZONE_TEXT_TIMESTAMPTZ => (Convert, INSTANT, LOCAL, named),
        pg_sys::F_TIMEZONE_INTERVAL_TIMESTAMP => (Convert, LOCAL, INSTANT, none),
        pg_sys::F_TIMEZONE_INTERVAL_TIMESTAMPTZ => (Convert, INSTANT, LOCAL, none),
        pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMP => (Truncate, LOCAL, LOCAL, none),
        pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMPTZ => (Truncate, INSTANT, INSTANT, session),
        pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT => (Truncate, INSTANT, INSTANT, named),
        pg_sys::F_EXTRACT_TEXT_DATE => (Extract, DATEOID, NUMERICOID, none),
        pg_sys::F_EXTRACT_TEXT_TIMESTAMP => (Extract, LOCAL, NUMERICOID, none),
        pg_sys::F_EXTRACT_TEXT_TIMESTAMPTZ => (Extract, INSTANT, NUMERICOID, session),
        pg_sys::F_DATE_PART_TEXT_TIMESTAMP => (Extract, LOCAL, FLOAT8OID, none),
        pg_sys::F_DATE_PART_TEXT_TIMESTAMPTZ => (Extract, INSTANT, FLOAT8OID, session),
        pg_sys::F_DATE_BIN_INTERVAL_TIMESTAMP_TIMESTAMP => (Bin, LOCAL, LOCAL, none),
        pg_sys::F_DATE_BIN_INTERVAL_TIMESTAMPTZ_TIMESTAMPTZ => (Bin, INSTANT, INSTANT, none),
        _ => match &catalog::c_symbol(function)?[..] {
            b"ts_timestamp_bucket" => (Bin, LOCAL, LOCAL, none),
            b"ts_timestamptz_bucket" => (Bin, INSTANT, INSTANT, none),
            _ => return None,
        },
    })
}

impl TimeCall {
    pub fn of(expression: Expr) -> Option<Self> {
        match expression.unlabelled().shape() {
            Shape::Call(call) => Self::of_call(&call),
            _ => None,
        }
    }

    pub fn of_call(call: &FunctionCall) -> Option<Self> {
        let (effect, input_type, result_type, zone) = definition(call.function)?;
        let (before, time, after) = match call.arguments[..] {
            [time] => (None, time, None),
            [before, time] => (Some(before), time, None),
            [before, time, after] => (Some(before), time, Some(after)),
            _ => return None,
        };
        Some(Self {
            function: call.function,
            effect,
            input_type,
            result_type,
            before,
            time,
            after,
            zone: zone.try_map(|()| after.or(before))?,
        })
    }

    /// Its unit, if it has one that is a constant, and within which the result stays the same.
    pub fn unit(&self) -> Option<TimeUnit> {
        const YEAR: f64 = 365.25;
        let name = self.before?.constant_text()?.to_ascii_lowercase();
        let in_seconds = |seconds: i64, cycle| ((seconds * SECOND) as f64, Some(cycle));
        let in_days = |days: f64, cycle| (days * DAY as f64, cycle);
        let (length, cycle) = match &name[..] {
            _ if self.effect == TimeEffect::Convert => return None,
            b"second" if self.effect == TimeEffect::Truncate => in_seconds(1, 60.0),
            b"minute" => in_seconds(60, 60.0),
            b"hour" => in_seconds(3600, 24.0),
            b"day" => in_days(1.0, Some(31.0)),
            b"dow" | b"isodow" => in_days(1.0, Some(7.0)),
            b"doy" => in_days(1.0, Some(366.0)),
            b"week" => in_days(7.0, Some(53.0)),
            b"month" => in_days(YEAR / 12.0, Some(12.0)),
            b"quarter" => in_days(YEAR / 4.0, Some(4.0)),
            b"year" | b"isoyear" => in_days(YEAR, None),
            b"decade" => in_days(10.0 * YEAR, None),
            b"century" => in_days(100.0 * YEAR, None),
            b"millennium" => in_days(1000.0 * YEAR, None),
            _ => return None,
        };
        Some(TimeUnit { length, cycle })
    }

    /// Whether it is built in, and never falls as the time rises, except where a zone's offset does.
    pub fn rises(&self) -> bool {
        match self.effect {
            TimeEffect::Convert | TimeEffect::Truncate => true,
            TimeEffect::Extract => self.unit().is_some_and(|unit| unit.cycle.is_none()),
            TimeEffect::Bin => false,
        }
    }
}
