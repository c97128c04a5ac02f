//! The functions of a date or a timestamp whose meaning the extension knows. Searches, kernels, time
//! buckets and estimates of groups all go by this one list.

use pgrx::pg_sys::{
    self, DATEOID, FLOAT8OID, NUMERICOID, Oid, TEXTOID, TIMESTAMPOID, TIMESTAMPTZOID,
};

use super::units::TimeUnit;
use crate::server::catalog;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::time_zone::Zone;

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
    /// This takes a stride before the time, and an origin after it. Only TimescaleDB's `time_bucket`
    /// may leave the origin out, take a stride of months, or take a zone or an offset too.
    Bin,
    /// These take an interval after the time.
    Add,
    Subtract,
    /// `to_char`, which takes a format after the time.
    Format,
}

/// A call of such a function.
#[derive(Clone)]
pub struct TimeCall {
    pub function: Oid,
    pub effect: TimeEffect,
    pub input_type: Oid,
    pub result_type: Oid,
    pub before: Option<Expr>,
    pub time: Expr,
    pub after: Vec<Expr>,
    /// If it is named, then by the first argument after the time, or else by the one before it.
    pub zone: Zone<Expr>,
}

fn definition(function: Oid) -> Option<(TimeEffect, Oid, Oid, Zone<()>)> {
    use TimeEffect::{Add, Bin, Convert, Extract, Format, Subtract, Truncate};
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
        pg_sys::F_DATE_PL_INTERVAL => (Add, DATEOID, LOCAL, none),
        pg_sys::F_DATE_MI_INTERVAL => (Subtract, DATEOID, LOCAL, none),
        pg_sys::F_TIMESTAMP_PL_INTERVAL => (Add, LOCAL, LOCAL, none),
        pg_sys::F_TIMESTAMP_MI_INTERVAL => (Subtract, LOCAL, LOCAL, none),
        pg_sys::F_TIMESTAMPTZ_PL_INTERVAL => (Add, INSTANT, INSTANT, session),
        pg_sys::F_TIMESTAMPTZ_MI_INTERVAL => (Subtract, INSTANT, INSTANT, session),
        pg_sys::F_TO_CHAR_TIMESTAMP_TEXT => (Format, LOCAL, TEXTOID, none),
        pg_sys::F_TO_CHAR_TIMESTAMPTZ_TEXT => (Format, INSTANT, TEXTOID, session),
        _ => match &catalog::c_symbol(function)?[..] {
            b"ts_date_bucket" | b"ts_date_offset_bucket" => (Bin, DATEOID, DATEOID, none),
            b"ts_timestamp_bucket" | b"ts_timestamp_offset_bucket" => (Bin, LOCAL, LOCAL, none),
            b"ts_timestamptz_bucket" | b"ts_timestamptz_offset_bucket" => {
                (Bin, INSTANT, INSTANT, none)
            }
            b"ts_timestamptz_timezone_bucket" => (Bin, INSTANT, INSTANT, named),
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
        use TimeEffect::{Add, Format, Subtract};
        let (effect, input_type, result_type, zone) = definition(call.function)?;
        let (before, time, after) = match (effect, &call.arguments[..]) {
            (_, &[time]) => (None, time, &[][..]),
            (Add | Subtract | Format, [time, after @ ..]) => (None, *time, after),
            (_, [before, time, after @ ..]) => (Some(*before), *time, after),
            _ => return None,
        };
        Some(Self {
            function: call.function,
            effect,
            input_type,
            result_type,
            before,
            time,
            after: after.to_vec(),
            zone: zone.try_map(|()| after.first().copied().or(before))?,
        })
    }

    /// Whether the time is the only argument that may differ from row to row.
    pub(super) fn has_fixed_arguments(&self) -> bool {
        !self
            .before
            .iter()
            .chain(&self.after)
            .any(|each| each.has_columns())
    }

    /// Its unit, if it has one that is a constant, and within which the result stays the same.
    pub fn unit(&self) -> Option<TimeUnit> {
        TimeUnit::named(&self.before?.constant_text()?, self.effect)
    }

    /// Whether it is built in, and never falls as the time rises, except where a zone's offset does.
    /// Such a function has at most one argument on each side of the time.
    pub fn rises(&self) -> bool {
        match self.effect {
            TimeEffect::Convert | TimeEffect::Truncate => true,
            TimeEffect::Extract => self.unit().is_some_and(|unit| unit.cycle.is_none()),
            TimeEffect::Bin | TimeEffect::Add | TimeEffect::Subtract | TimeEffect::Format => false,
        }
    }
}
