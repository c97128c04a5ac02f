//! When a time zone changes its offset.

use std::ffi::CString;
use std::ops::Range;

use pgrx::pg_sys::{self, Datum};

use crate::compat;

pub const SECOND: i64 = 1_000_000;
/// From 1970, where the zones' tables count from, to 2000, where timestamps do.
const EPOCH_SECONDS: i64 = 946_684_800;

/// The server keeps every zone that it has loaded until the backend ends.
#[derive(Clone, Copy)]
pub struct TimeZone(*const pg_sys::pg_tz);

/// An instant, and the offsets east of UTC before it and from it on. All are in microseconds.
pub struct Transition {
    pub instant: i64,
    pub before: i64,
    pub after: i64,
}

impl TimeZone {
    pub fn of_session() -> Self {
        // SAFETY: a backend has one thread, and always has a zone.
        Self(unsafe { pg_sys::session_timezone })
    }

    /// The zone that `AT TIME ZONE name` follows, unless the name means a fixed offset.
    ///
    /// # Safety
    /// `name` must be a text that `AT TIME ZONE` accepts.
    pub unsafe fn named(name: Datum) -> Option<Self> {
        // SAFETY: the caller vouches for the name.
        let zone = unsafe { compat::named_zone(pg_sys::text_to_cstring(name.cast_mut_ptr())) };
        if zone.is_null() {
            return None;
        }
        Some(Self(zone))
    }

    /// A zone by the name of its region. Abbreviations are not looked up.
    pub fn of_region(name: &[u8]) -> Option<Self> {
        // SAFETY: the server only reads the name.
        let zone = unsafe { pg_sys::pg_tzset(CString::new(name).ok()?.as_ptr()) };
        if zone.is_null() {
            return None;
        }
        Some(Self(zone))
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
