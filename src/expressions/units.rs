//! The units of `date_trunc` and `extract`, and the fields of a format of `to_char`.

use pgrx::pg_sys;

use super::TimeEffect;
use crate::server::calendar::unit_number;
use crate::server::nodes::Expr;
use crate::server::time_zone::{DAY, SECOND};

#[derive(Clone, Copy, PartialEq)]
pub struct TimeUnit {
    /// In microseconds, on average.
    pub length: f64,
    /// After so many values `extract` starts again. It never does for a year.
    pub cycle: Option<f64>,
}

const fn seconds(count: f64, cycle: f64) -> TimeUnit {
    TimeUnit {
        length: count * SECOND as f64,
        cycle: Some(cycle),
    }
}

const fn days(count: f64, cycle: f64) -> TimeUnit {
    seconds(count * 86_400.0, cycle)
}

const fn years(count: f64) -> TimeUnit {
    TimeUnit {
        length: count * 365.25 * DAY as f64,
        cycle: None,
    }
}

const MILLISECOND: TimeUnit = seconds(0.001, 1000.0);
const WHOLE_SECOND: TimeUnit = seconds(1.0, 60.0);
const MINUTE: TimeUnit = seconds(60.0, 60.0);
const HOUR: TimeUnit = seconds(3600.0, 24.0);
const HALF_DAY: TimeUnit = days(0.5, 2.0);
const DAY_OF_WEEK: TimeUnit = days(1.0, 7.0);
const DAY_OF_MONTH: TimeUnit = days(1.0, 31.0);
const DAY_OF_YEAR: TimeUnit = days(1.0, 366.0);
const WEEK: TimeUnit = days(7.0, 53.0);
const MONTH: TimeUnit = days(365.25 / 12.0, 12.0);
const QUARTER: TimeUnit = days(365.25 / 4.0, 4.0);

/// Every field of a format that changes within a day contains one of these, or one of the next.
const CLOCK_FIELDS: [(&str, TimeUnit); 7] = [
    ("SS", WHOLE_SECOND),
    ("MI", MINUTE),
    ("HH", HOUR),
    ("AM", HALF_DAY),
    ("PM", HALF_DAY),
    ("A.M.", HALF_DAY),
    ("P.M.", HALF_DAY),
];
const FRACTION_FIELDS: [&str; 3] = ["MS", "US", "FF"];
/// The usual other fields. Each comes before any that it starts with.
const CALENDAR_FIELDS: [(&str, TimeUnit); 16] = [
    ("DDD", DAY_OF_YEAR),
    ("DAY", DAY_OF_WEEK),
    ("DY", DAY_OF_WEEK),
    ("DD", DAY_OF_MONTH),
    ("ID", DAY_OF_WEEK),
    ("D", DAY_OF_WEEK),
    ("J", days(1.0, f64::MAX)),
    ("IW", WEEK),
    ("W", WEEK),
    ("MON", MONTH),
    ("MM", MONTH),
    ("RM", MONTH),
    ("Q", QUARTER),
    ("Y", years(1.0)),
    ("I", years(1.0)),
    ("CC", years(100.0)),
];

impl TimeUnit {
    /// The unit with a name, if a function with this effect has one result all through each.
    pub(super) fn named(name: &[u8], effect: TimeEffect) -> Option<Self> {
        Some(match (effect, unit_number(name)?) {
            (TimeEffect::Truncate, pg_sys::DTK_MILLISEC) => MILLISECOND,
            (TimeEffect::Truncate, pg_sys::DTK_SECOND) => WHOLE_SECOND,
            (TimeEffect::Truncate | TimeEffect::Extract, unit) => match unit {
                pg_sys::DTK_MINUTE => MINUTE,
                pg_sys::DTK_HOUR => HOUR,
                pg_sys::DTK_DAY => DAY_OF_MONTH,
                pg_sys::DTK_DOW | pg_sys::DTK_ISODOW => DAY_OF_WEEK,
                pg_sys::DTK_DOY => DAY_OF_YEAR,
                pg_sys::DTK_WEEK => WEEK,
                pg_sys::DTK_MONTH => MONTH,
                pg_sys::DTK_QUARTER => QUARTER,
                pg_sys::DTK_YEAR | pg_sys::DTK_ISOYEAR => years(1.0),
                pg_sys::DTK_DECADE => years(10.0),
                pg_sys::DTK_CENTURY => years(100.0),
                pg_sys::DTK_MILLENNIUM => years(1000.0),
                _ => return None,
            },
            _ => return None,
        })
    }

    /// A unit in which the text that a format gives cannot change. The format is not parsed, so a
    /// quoted word may make the unit shorter than it need be, but nothing can make it too long.
    pub(super) fn of_format(format: &[u8]) -> Option<Self> {
        let format = String::from_utf8_lossy(format).to_ascii_uppercase();
        if FRACTION_FIELDS.iter().any(|field| format.contains(field)) {
            return None;
        }
        let shortest = CLOCK_FIELDS
            .iter()
            .find(|(field, _)| format.contains(field));
        Some(shortest.map_or(DAY_OF_MONTH, |&(_, unit)| unit))
    }

    /// The units that a format seems to show, for estimates. Gives nothing if it shows fractions.
    pub fn shown_by(format: &[u8]) -> Option<Vec<Self>> {
        let (format, mut units) = (format.to_ascii_uppercase(), Vec::new());
        for mut rest in format.split(|&byte| byte == b'"').step_by(2) {
            while !rest.is_empty() {
                let is_next = |field: &str| rest.starts_with(field.as_bytes());
                if FRACTION_FIELDS.into_iter().any(is_next) {
                    return None;
                }
                let next =
                    (CLOCK_FIELDS.iter().chain(&CALENDAR_FIELDS)).find(|each| is_next(each.0));
                units.extend(next.map(|each| each.1).filter(|unit| !units.contains(unit)));
                rest = &rest[next.map_or(1, |(field, _)| field.len())..];
            }
        }
        Some(units)
    }

    /// The length of the periods that it is made of. Longer units differ, but are whole days.
    pub(super) fn period(self) -> i64 {
        DAY.min(self.length as i64)
    }
}

/// Whether an argument of `extract` is the constant `epoch`.
pub fn is_epoch(unit: Expr) -> bool {
    unit.constant_text().and_then(|name| unit_number(&name)) == Some(pg_sys::DTK_EPOCH)
}
