//! Order-preserving codes: unsigned integers that sort as the values do, and give them back.

const SIGN: u64 = 1 << 63;
/// The number of NaNs with the sign bit set. Rotating by it moves them above infinity.
const NEGATIVE_NANS: u64 = (1 << 52) - 1;
const SIGN_32: u32 = 1 << 31;
const NEGATIVE_NANS_32: u32 = (1 << 23) - 1;

#[inline]
pub fn from_i64(value: i64) -> u64 {
    value as u64 ^ SIGN
}

#[inline]
pub fn to_i64(code: u64) -> i64 {
    (code ^ SIGN) as i64
}

#[inline]
pub fn from_i32(value: i32) -> u64 {
    u64::from(value as u32 ^ SIGN_32)
}

#[inline]
pub fn to_i32(code: u64) -> i32 {
    (code as u32 ^ SIGN_32) as i32
}

/// Minus infinity is code 0, -0 comes just before 0, and every NaN lies above infinity.
#[inline]
pub fn from_f64(value: f64) -> u64 {
    let bits = value.to_bits();
    let sorted = if bits & SIGN == 0 { bits | SIGN } else { !bits };
    sorted.wrapping_sub(NEGATIVE_NANS)
}

#[inline]
pub fn to_f64(code: u64) -> f64 {
    let sorted = code.wrapping_add(NEGATIVE_NANS);
    f64::from_bits(if sorted & SIGN == 0 {
        !sorted
    } else {
        sorted ^ SIGN
    })
}

/// As [`from_f64`], in 32 bits.
#[inline]
pub fn from_f32(value: f32) -> u64 {
    let bits = value.to_bits();
    let sorted = if bits & SIGN_32 == 0 {
        bits | SIGN_32
    } else {
        !bits
    };
    u64::from(sorted.wrapping_sub(NEGATIVE_NANS_32))
}

#[inline]
pub fn to_f32(code: u64) -> f32 {
    let sorted = (code as u32).wrapping_add(NEGATIVE_NANS_32);
    f32::from_bits(if sorted & SIGN_32 == 0 {
        !sorted
    } else {
        sorted ^ SIGN_32
    })
}

/// The least code in `0..=last` that passes a test which, once true, stays true.
pub fn first_where(last: u64, mut passes: impl FnMut(u64) -> bool) -> Option<u64> {
    if !passes(last) {
        return None;
    }
    let (mut low, mut high) = (0, last);
    while low < high {
        let middle = low.midpoint(high);
        if passes(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    Some(low)
}

/// Sorts inclusive intervals of codes, drops the empty ones, and joins those that touch.
pub(crate) fn merge_intervals(intervals: &mut Vec<(u64, u64)>) {
    intervals.retain(|(low, high)| low <= high);
    intervals.sort_unstable();
    intervals.dedup_by(|next, kept| {
        let touches = next.0 <= kept.1.saturating_add(1);
        if touches {
            kept.1 = kept.1.max(next.1);
        }
        touches
    });
}
