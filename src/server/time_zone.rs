//! What the name of a time zone means, and when a zone changes its offset.

use std::ffi::CString;
use std::ops::Range;

use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

use crate::compat;

pub const SECOND: i64 = 1_000_000;
pub const DAY: i64 = 86_400 * SECOND;
/// From 1970, where the zones' tables count from, to 2000, where timestamps do.
pub const EPOCH_SECONDS: i64 = 946_684_800;

/// The server keeps every zone that it has loaded until the backend ends.
#[derive(Clone, Copy)]
pub struct TimeZone(*const pg_sys::pg_tz);

/// An instant, and the offsets east of UTC before it and from it on. All are in microseconds.
pub struct Transition {
    pub instant: i64,
    pub before: i64,
    pub after: i64,
}

/// The time zone that a function follows.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Zone<Name> {
    None,
    Session,
    Named(Name),
}

/// What `AT TIME ZONE` takes a name for. From 18 that depends on the session's own zone, whose
/// abbreviations come first: under `UTC+3`, even `UTC` is three hours west.
pub enum NamedZone {
    /// In microseconds east of UTC.
    Fixed(i64),
    /// One whose offset has changed over the years. It changes only when this zone's does.
    Abbreviation(TimeZone),
    Region(TimeZone),
}

impl<Name> Zone<Name> {
    pub fn try_map<T>(self, change: impl FnOnce(Name) -> Option<T>) -> Option<Zone<T>> {
        Some(match self {
            Self::None => Zone::None,
            Self::Session => Zone::Session,
            Self::Named(name) => Zone::Named(change(name)?),
        })
    }
}

impl NamedZone {
    /// Gives nothing, and raises no error, for a name that the server would refuse.
    pub fn of(name: &[u8]) -> Option<Self> {
        let name = CString::new(&name[..name.len().min(pg_sys::TZ_STRLEN_MAX as usize)]).ok()?;
        let (kind, offset, zone) = compat::zone_abbreviation(&name)?;
        Some(match kind {
            pg_sys::TZ | pg_sys::DTZ => Self::Fixed(i64::from(offset) * SECOND),
            pg_sys::DYNTZ => Self::Abbreviation(TimeZone(zone)),
            // SAFETY: the server only reads the name.
            _ => Self::Region(TimeZone(unsafe {
                pg_sys::pg_tzset(name.as_ptr()).as_ref()
            }?)),
        })
    }

    /// The zone at whose transitions its offset may change.
    pub fn changes(self) -> Option<TimeZone> {
        match self {
            Self::Fixed(_) => None,
            Self::Abbreviation(zone) | Self::Region(zone) => Some(zone),
        }
    }
}

impl TimeZone {
    pub fn of_session() -> Self {
        // SAFETY: a backend has one thread, and always has a zone.
        Self(unsafe { pg_sys::session_timezone })
    }

    /// The first transition after an instant. If there is none, it lies at the end of time.
    pub fn next_transition(self, instant: i64) -> Option<Transition> {
        let seconds = instant.div_euclid(SECOND) + EPOCH_SECONDS;
        let (mut before, mut after, mut next) = (0, 0, 0);
        // SAFETY: the zone is live, and the server only writes the numbers.
        let found = unsafe {
            pg_sys::pg_next_dst_boundary(
                &seconds,
                &mut before,
                &mut 0,
                &mut next,
                &mut after,
                &mut 0,
                self.0,
            )
        };
        let (change, after) = match found {
            0 => (i64::MAX, before),
            1 => ((next - EPOCH_SECONDS).saturating_mul(SECOND), after),
            _ => return None,
        };
        (change > instant).then_some(Transition {
            instant: change,
            before: before * SECOND,
            after: after * SECOND,
        })
    }

    pub fn transitions(self, instants: Range<i64>) -> Vec<Transition> {
        let first = self.next_transition(instants.start);
        std::iter::successors(first, |last| self.next_transition(last.instant))
            .take_while(|each| each.instant < instants.end)
            .collect()
    }
}
