//! Recognising time buckets: expressions that have one value all through each hour, day or other
//! period. The server still computes that value, but only once for each period.

use pgrx::pg_sys::{self, NodeTag};
use serde::{Deserialize, Serialize};
use ubtree_core::compute::{Periods, ZoneOffset};

use crate::server::nodes::{Call, Expr, Shape};
use crate::server::time_zone::{SECOND, TimeZone};

const DAY: i64 = 86_400 * SECOND;
/// With greater origins or strides `date_bin` may overflow.
const ORDINARY: u64 = 1 << 60;

/// The time zone in which a period is counted.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Zone {
    Session,
    Named(Vec<u8>),
}

pub(super) struct Bucket {
    pub periods: Periods,
    pub zone: Option<Zone>,
}

/// A name that the server cannot take for an abbreviation, whose offset has other rules.
fn named_zone(name: Expr) -> Option<Zone> {
    let name = name.constant_text()?;
    (name.contains(&b'/') || name.eq_ignore_ascii_case(b"UTC")).then_some(Zone::Named(name))
}

/// The length of the periods over which a unit of `date_trunc` or `extract` stays the same.
fn unit_length(unit: Expr, is_truncation: bool) -> Option<i64> {
    Some(match &unit.constant_text()?.to_ascii_lowercase()[..] {
        b"second" if is_truncation => SECOND,
        b"minute" => 60 * SECOND,
        b"hour" => 3600 * SECOND,
        b"day" | b"week" | b"month" | b"quarter" | b"year" | b"decade" | b"century"
        | b"millennium" | b"dow" | b"isodow" | b"doy" | b"isoyear" => DAY,
        _ => return None,
    })
}

fn is_column(expression: Expr) -> bool {
    expression.unlabelled().tag() == NodeTag::T_Var
}

fn of_column(length: i64, time: Expr, zone: Option<Zone>) -> Option<Bucket> {
    let periods = Periods {
        length,
        origin: 0,
        is_zoned: zone.is_some(),
    };
    is_column(time).then_some(Bucket { periods, zone })
}

/// For a timestamp with no zone, which may be a column's time in some zone.
fn of_local_time(length: i64, time: Expr) -> Option<Bucket> {
    let Shape::Call(call) = time.unlabelled().shape() else {
        return of_column(length, time, None);
    };
    match (call.function.to_u32(), &call.arguments[..]) {
        (pg_sys::F_TIMESTAMP_TIMESTAMPTZ, &[time]) => of_column(length, time, Some(Zone::Session)),
        (pg_sys::F_TIMEZONE_TEXT_TIMESTAMPTZ, &[zone, time]) => {
            of_column(length, time, Some(named_zone(zone)?))
        }
        _ => None,
    }
}

fn of_bins(stride: Expr, time: Expr, origin: Expr) -> Option<Bucket> {
    let (Shape::Constant(Some(stride)), Shape::Constant(Some(origin))) =
        (stride.shape(), origin.shape())
    else {
        return None;
    };
    // SAFETY: the stride is an interval.
    let stride = unsafe { *stride.cast_mut_ptr::<pg_sys::Interval>() };
    let length = (i64::from(stride.day).checked_mul(DAY)?).checked_add(stride.time)?;
    let origin = origin.value() as i64;
    if stride.month != 0 || length <= 0 || origin.unsigned_abs().max(length as u64) > ORDINARY {
        return None;
    }
    let mut bucket = of_local_time(length, time)?;
    bucket.periods.origin = origin;
    Some(bucket)
}

fn of_call(call: &Call) -> Option<Bucket> {
    use pg_sys::{
        F_DATE_BIN_INTERVAL_TIMESTAMP_TIMESTAMP, F_DATE_BIN_INTERVAL_TIMESTAMPTZ_TIMESTAMPTZ,
        F_DATE_PART_TEXT_TIMESTAMP, F_DATE_PART_TEXT_TIMESTAMPTZ, F_DATE_TIMESTAMP,
        F_DATE_TIMESTAMPTZ, F_DATE_TRUNC_TEXT_TIMESTAMP, F_DATE_TRUNC_TEXT_TIMESTAMPTZ,
        F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT, F_EXTRACT_TEXT_TIMESTAMP, F_EXTRACT_TEXT_TIMESTAMPTZ,
    };
    let session = Some(Zone::Session);
    match (call.function.to_u32(), &call.arguments[..]) {
        (F_DATE_TIMESTAMP, &[time]) => of_local_time(DAY, time),
        (F_DATE_TIMESTAMPTZ, &[time]) => of_column(DAY, time, session),
        (F_DATE_TRUNC_TEXT_TIMESTAMP, &[unit, time]) => {
            of_local_time(unit_length(unit, true)?, time)
        }
        (F_DATE_TRUNC_TEXT_TIMESTAMPTZ, &[unit, time]) => {
            of_column(unit_length(unit, true)?, time, session)
        }
        (F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT, &[unit, time, zone]) => {
            of_column(unit_length(unit, true)?, time, Some(named_zone(zone)?))
        }
        (F_EXTRACT_TEXT_TIMESTAMP | F_DATE_PART_TEXT_TIMESTAMP, &[unit, time]) => {
            of_local_time(unit_length(unit, false)?, time)
        }
        (F_EXTRACT_TEXT_TIMESTAMPTZ | F_DATE_PART_TEXT_TIMESTAMPTZ, &[unit, time]) => {
            of_column(unit_length(unit, false)?, time, session)
        }
        (
            F_DATE_BIN_INTERVAL_TIMESTAMP_TIMESTAMP | F_DATE_BIN_INTERVAL_TIMESTAMPTZ_TIMESTAMPTZ,
            &[stride, time, origin],
        ) => of_bins(stride, time, origin),
        _ => None,
    }
}

/// The bucket that an expression is, or is a function of.
pub(super) fn bucket(expression: Expr) -> Option<Bucket> {
    let Shape::Call(call) = expression.unlabelled().shape() else {
        return None;
    };
    of_call(&call).or_else(|| {
        let mut varying = call.arguments.iter().filter(|each| each.has_columns());
        match (varying.next(), varying.next()) {
            (Some(&only), None) => bucket(only),
            _ => None,
        }
    })
}

pub fn is_time_bucket(expression: Expr) -> bool {
    bucket(expression).is_some()
}

impl Zone {
    pub fn offset_at(&self, time: i64) -> Option<ZoneOffset> {
        let zone = match self {
            Self::Session => TimeZone::of_session(),
            Self::Named(name) => TimeZone::of_region(name)?,
        };
        let next = zone.next_transition(time)?;
        Some(ZoneOffset {
            offset: next.before,
            until: next.instant,
        })
    }
}
