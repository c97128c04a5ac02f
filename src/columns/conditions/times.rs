//! Comparing a date, timestamp or timestamptz column with a value of another of those types.

use pgrx::pg_sys;

use crate::columns::Coding::{self, Date, Timestamp, TimestampTz};
use crate::columns::coding::CodeThreshold;
use crate::server::calendar::{END, FIRST};
use crate::server::time_zone::{DAY, TimeZone};

/// The earliest and the latest place that a value may take among the column's codes, and whether
/// that alone decides the comparison. Gives nothing if the place cannot be narrowed.
pub(super) fn thresholds(
    column: Coding,
    other: Coding,
    value: i64,
) -> Option<(CodeThreshold, CodeThreshold, bool)> {
    if ![column, other]
        .iter()
        .all(|coding| matches!(coding, Date | Timestamp | TimestampTz))
    {
        return None;
    }
    let infinities = |coding| match coding {
        Date => [i32::MIN.into(), i32::MAX.into()],
        _ => [i64::MIN, i64::MAX],
    };
    let [least, greatest] = infinities(column).map(|end| column.integer_threshold(end.into()));
    // A finite value beyond the other type's range still lies inside its infinities.
    let overflowed = |is_late| {
        if is_late {
            CodeThreshold::before(greatest.at)
        } else {
            CodeThreshold::before(least.above)
        }
    };
    let threshold = match (column, other) {
        _ if value == infinities(other)[0] => least,
        _ if value == infinities(other)[1] => greatest,
        (Timestamp, Date) if value >= END / DAY => overflowed(true),
        (Timestamp, Date) => local(column, value * DAY),
        (Date, Timestamp) => local(column, value),
        (TimestampTz, _) => match with_zone(other, value) {
            (instant, 0) => column.integer_threshold(instant.into()),
            (_, overflow) => overflowed(overflow > 0),
        },
        _ => {
            let (least, greatest) = offsets_near(value)?;
            return Some((
                local(column, value + least),
                local(column, value + greatest),
                least == greatest,
            ));
        }
    };
    Some((threshold, threshold, true))
}

/// The place of a finite timestamp in a date or timestamp column.
fn local(column: Coding, time: i64) -> CodeThreshold {
    if column == Timestamp {
        return column.integer_threshold(time.into());
    }
    let midnight = column.integer_threshold(time.div_euclid(DAY).into());
    if time % DAY == 0 {
        midnight
    } else {
        CodeThreshold::before(midnight.above)
    }
}

/// A date or timestamp as an instant in the session's time zone, and the sign of any overflow.
fn with_zone(coding: Coding, value: i64) -> (i64, i32) {
    let mut overflow = 0;
    // SAFETY: these take plain numbers, and report overflow through the pointer.
    let instant = unsafe {
        match coding {
            Date => pg_sys::date2timestamptz_opt_overflow(value as i32, &mut overflow),
            _ => pg_sys::timestamp2timestamptz_opt_overflow(value, &mut overflow),
        }
    };
    (instant, overflow)
}

/// The least and greatest offset of the session's time zone within two days of an instant.
///
/// The server converts the column's local times to instants, which is not monotone where the
/// offset changes. Where it does not, the instant is simply a local time.
fn offsets_near(instant: i64) -> Option<(i64, i64)> {
    if !(FIRST + 10 * DAY..END - 10 * DAY).contains(&instant) {
        return None;
    }
    let (zone, start) = (TimeZone::of_session(), instant - 2 * DAY);
    let first = zone.next_transition(start)?.before;
    let (mut least, mut greatest) = (first, first);
    for change in zone.transitions(start..instant + 2 * DAY) {
        (least, greatest) = (least.min(change.after), greatest.max(change.after));
    }
    (-DAY < least && greatest < DAY).then_some((least, greatest))
}
