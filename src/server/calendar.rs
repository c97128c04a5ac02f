//! The server's calendar: the range of its times, its intervals, and the names of its units.

use std::ffi::CString;

use pgrx::pg_sys;

use super::time_zone::DAY;

/// The range of finite timestamps: from 4714 BC up to 294277 AD.
pub const FIRST: i64 = -211_813_488_000_000_000;
pub const END: i64 = 9_223_371_331_200_000_000;
/// The first day that a date cannot hold.
pub const END_OF_DATES: i64 = 2_145_031_949;

/// A value of type `interval`.
#[derive(Clone, Copy)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    /// In microseconds.
    pub time: i64,
}

impl Interval {
    /// From the bytes of the server's structure.
    #[inline]
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (time, rest) = bytes.split_first_chunk()?;
        let (days, months) = rest.split_first_chunk()?;
        Some(Self {
            months: i32::from_ne_bytes(months.try_into().ok()?),
            days: i32::from_ne_bytes(*days),
            time: i64::from_ne_bytes(*time),
        })
    }

    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        out.extend(self.time.to_ne_bytes());
        out.extend(self.days.to_ne_bytes());
        out.extend(self.months.to_ne_bytes());
    }

    /// What the server makes of a difference of two times.
    #[inline]
    pub fn of_difference(microseconds: i64) -> Self {
        Self {
            months: 0,
            days: (microseconds / DAY) as i32,
            time: microseconds % DAY,
        }
    }

    /// In microseconds, as intervals are compared: a month has 30 days, and a day 24 hours. Gives
    /// nothing for an infinite interval, or another that is too long.
    #[inline]
    pub fn length(self) -> Option<i64> {
        let days = 30 * i64::from(self.months) + i64::from(self.days);
        days.checked_mul(DAY)?.checked_add(self.time)
    }

    pub fn negated(self) -> Option<Self> {
        Some(Self {
            months: self.months.checked_neg()?,
            days: self.days.checked_neg()?,
            time: self.time.checked_neg()?,
        })
    }
}

/// The `DTK_` number for a unit of `extract` or `date_trunc`, under any of its spellings.
pub fn unit_number(name: &[u8]) -> Option<u32> {
    // The server lowers other letters by the locale, and none of its names is this long.
    let is_plain = name.is_ascii() && name.len() < 32;
    let name = CString::new(name.to_ascii_lowercase())
        .ok()
        .filter(|_| is_plain)?;
    let (name, mut number) = (name.as_ptr().cast_mut(), 0);
    // SAFETY: these only read the name, and set the number.
    let kind = unsafe {
        match pg_sys::DecodeUnits(0, name, &mut number) as u32 {
            pg_sys::UNKNOWN_FIELD => pg_sys::DecodeSpecial(0, name, &mut number) as u32,
            kind => kind,
        }
    };
    matches!(kind, pg_sys::UNITS | pg_sys::RESERV).then_some(number as u32)
}

/// For a day since 2000: its number in its month, from 1, and the day that is some months later. As
/// in the server, that is the last of its month if the month is too short. The days must be valid.
pub fn add_months(day: i64, months: i32) -> (i64, i64) {
    let epoch = i64::from(pg_sys::POSTGRES_EPOCH_JDATE);
    let (mut year, mut month, mut number) = (0, 0, 0);
    // SAFETY: these work on plain numbers.
    unsafe {
        pg_sys::j2date((day + epoch) as i32, &mut year, &mut month, &mut number);
        let [first, next] = [0, 1].map(|more| {
            let month = month - 1 + months + more;
            pg_sys::date2j(year + month.div_euclid(12), month.rem_euclid(12) + 1, 1)
        });
        let later = (first + number - 1).min(next - 1);
        (number.into(), i64::from(later) - epoch)
    }
}
