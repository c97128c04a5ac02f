//! What `AT TIME ZONE` and the addition of an interval add to a time.
//!
//! That depends on the time, but changes only where a zone's offset does, or near a month's end. So
//! each function here gives an offset, and the first later time for which it may be another.

use pgrx::pg_sys::{self, Datum};
use ubtree_core::compute::ZoneOffset;

use super::{TimeCall, TimeEffect};
use crate::server::calendar::{self, FIRST, Interval};
use crate::server::catalog;
use crate::server::nodes::Expr;
use crate::server::time_zone::{DAY, NamedZone, SECOND, TimeZone, Zone};
use crate::server::varlena::with_varlena_bytes;

/// No function that is known here fails for a time in this range because of that time alone.
pub(super) const ORDINARY: std::ops::Range<i64> = FIRST + 400 * DAY..1 << 60;
/// With more, the calendar's arithmetic could overflow.
const MOST_MONTHS: u32 = 12 * 100_000;

/// The value of an argument beside a time.
pub(super) enum Argument {
    Text(Vec<u8>),
    Interval(Interval),
    Time(i64),
}

/// Evaluates an expression that has no columns. Gives nothing for NULL.
pub(super) type Arguments<'a> = &'a mut dyn FnMut(Expr) -> Option<Argument>;

impl Argument {
    /// # Safety
    /// The value must be of the expression's type.
    pub unsafe fn new(expression: Expr, value: Datum) -> Option<Self> {
        // SAFETY: the caller vouches for the value, and an interval is 16 bytes.
        unsafe {
            Some(match catalog::base_type(expression.type_oid()) {
                pg_sys::TEXTOID => Self::Text(with_varlena_bytes(value, <[u8]>::to_vec)),
                pg_sys::INTERVALOID => {
                    Self::Interval(Interval::from_bytes(&*value.cast_mut_ptr::<[u8; 16]>())?)
                }
                pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => Self::Time(value.value() as i64),
                _ => return None,
            })
        }
    }

    pub fn text(self) -> Option<Vec<u8>> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn interval(self) -> Option<Interval> {
        match self {
            Self::Interval(interval) => Some(interval),
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
enum Move {
    By(i64),
    Months(i32),
    ToLocal(TimeZone),
    ToInstant(TimeZone),
}

impl Move {
    fn offset(self, time: i64) -> Option<ZoneOffset> {
        let (offset, until) = match self {
            Self::By(offset) => (offset, i64::MAX),
            // Each month has the first 28 days, so all of those move alike.
            Self::Months(months) => {
                let day = time.div_euclid(DAY);
                let (number, later) = calendar::add_months(day, months);
                ((later - day) * DAY, (day + (29 - number).max(1)) * DAY)
            }
            Self::ToLocal(zone) => {
                let next = zone.next_transition(time)?;
                (next.before, next.instant)
            }
            // The server goes by the first transition since a day before the local time. Whether the
            // clock skips or repeats, it takes the new offset from the clock's new reading on.
            Self::ToInstant(zone) => {
                let next = zone.next_transition(time - DAY)?;
                let [reading, forgotten] =
                    [next.after, DAY].map(|by| next.instant.saturating_add(by));
                match time < reading {
                    true => (-next.before, reading.min(forgotten)),
                    false => (-next.after, forgotten),
                }
            }
        };
        Some(ZoneOffset { offset, until })
    }
}

/// Moves that are made one after another.
#[derive(Clone, Default)]
pub(super) struct Shift(Vec<Move>);

impl Shift {
    /// Gives nothing if the server must be called for each time.
    ///
    /// What a name means depends on the session's settings, so a plan keeps the name and not the zone.
    pub fn to_local(zone: Zone<Expr>, arguments: Arguments) -> Option<Self> {
        Some(Self(match zone {
            Zone::None => Vec::new(),
            Zone::Session => vec![Move::ToLocal(TimeZone::of_session())],
            Zone::Named(name) => match NamedZone::of(&arguments(name)?.text()?)? {
                NamedZone::Region(zone) => vec![Move::ToLocal(zone)],
                NamedZone::Fixed(offset) => vec![Move::By(offset)],
                NamedZone::Abbreviation(_) => return None,
            },
        }))
    }

    /// The server adds months and days to the local time, each in turn, and the rest to the instant.
    pub fn by_interval(interval: Interval, zone: Option<TimeZone>) -> Option<Self> {
        interval.length()?;
        if interval.months.unsigned_abs() > MOST_MONTHS {
            return None;
        }
        let months = (interval.months != 0).then_some(Move::Months(interval.months));
        let days = Move::By(i64::from(interval.days).checked_mul(DAY)?);
        let mut moves = Vec::new();
        for local in months
            .into_iter()
            .chain((interval.days != 0).then_some(days))
        {
            moves.extend(zone.map(Move::ToLocal));
            moves.push(local);
            moves.extend(zone.map(Move::ToInstant));
        }
        moves.push(Move::By(interval.time));
        Some(Self(moves))
    }

    /// Whether a call gives a timestamp that is its own, or its date's midnight, plus an offset.
    pub fn is_made_by(call: &TimeCall) -> bool {
        let is_shift = match call.effect {
            TimeEffect::Add | TimeEffect::Subtract => true,
            TimeEffect::Convert => ![call.input_type, call.result_type].contains(&pg_sys::DATEOID),
            _ => false,
        };
        is_shift && call.has_fixed_arguments()
    }

    /// For a call that makes one.
    pub fn of(call: &TimeCall, arguments: Arguments) -> Option<Self> {
        if call.effect != TimeEffect::Convert {
            let interval = arguments(call.after[0])?.interval()?;
            let zone = matches!(call.zone, Zone::Session).then(TimeZone::of_session);
            return match call.effect {
                TimeEffect::Add => Self::by_interval(interval, zone),
                _ => Self::by_interval(interval.negated()?, zone),
            };
        }
        let mut shift = Self::to_local(call.zone, arguments)?;
        if let Zone::None = call.zone {
            let zone = (arguments(call.before?)?.interval())
                .filter(|each| (each.months, each.days) == (0, 0))?;
            i32::try_from(zone.time / SECOND).ok()?;
            shift.0.push(Move::By(zone.time / SECOND * SECOND));
        }
        if call.result_type == pg_sys::TIMESTAMPTZOID {
            shift.0[0] = match shift.0[0] {
                Move::ToLocal(zone) => Move::ToInstant(zone),
                Move::By(offset) => Move::By(-offset),
                _ => return None,
            };
        }
        Some(shift)
    }

    pub fn then(mut self, later: &Self) -> Self {
        self.0.extend(&later.0);
        self
    }

    /// The zone of its last move, if that gives a local time in a zone whose offset changes.
    pub fn changing_zone(&self) -> Option<TimeZone> {
        match self.0.last()? {
            Move::ToLocal(zone) => Some(*zone),
            _ => None,
        }
    }

    /// Gives nothing near the ends of time, where the server may raise an error.
    pub fn offset(&self, time: i64) -> Option<ZoneOffset> {
        let ordinary = |time: i64| ORDINARY.contains(&time).then_some(time);
        let (mut moved, mut until) = (ordinary(time)?, ORDINARY.end);
        for step in &self.0 {
            let next = step.offset(moved)?;
            until = until.min(next.until.min(ORDINARY.end) - (moved - time));
            moved = ordinary(moved.checked_add(next.offset)?)?;
        }
        Some(ZoneOffset {
            offset: moved - time,
            until,
        })
    }
}
