//! Comparing and converting numerics in their stored form, with no call into the server.
//!
//! That form is fixed by `pg_upgrade`: a header with the sign and a weight, then digits in base
//! 10000 with no leading or trailing zeros.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::io::Write;
use std::sync::LazyLock;

use rustc_hash::FxHasher;
use ubtree_core::aggregate::{WideDecimal, WideNumber};
use ubtree_core::decimal::{Decimal, MAX_SCALE};

const SPECIAL: u16 = 0xC000;
const POSITIVE_INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;
const SHORT: u16 = 0x8000;
const SHORT_NEGATIVE: u16 = 0x2000;
const SHORT_SCALE_SHIFT: u16 = 7;
const SHORT_SCALE: u16 = 0x3F << SHORT_SCALE_SHIFT;
const SHORT_WEIGHT: u16 = 0x7F;
const LONG_NEGATIVE: u16 = 0x4000;

/// An approximation is within this share of its value, if that lies between the limits below.
pub const PRECISION: f64 = 1e-11;
pub const SMALLEST: f64 = 1e-270;
pub const LARGEST: f64 = 1e280;
const WEIGHT_LIMIT: i16 = 70;

const BASE: u64 = 10_000;
const POWERS_OF_TEN: [u64; MAX_SCALE as usize + 1] = {
    let mut powers = [1; MAX_SCALE as usize + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Class {
    NegativeInfinity,
    Negative,
    Zero,
    Positive,
    PositiveInfinity,
    NotANumber,
}

struct Parts<'a> {
    class: Class,
    weight: i16,
    digits: &'a [[u8; 2]],
}

impl<'a> Parts<'a> {
    #[inline]
    fn new(bytes: &'a [u8]) -> Self {
        let (words, _) = bytes.as_chunks();
        let word = |at: usize| words.get(at).map_or(0, |&word| u16::from_ne_bytes(word));
        let header = word(0);
        let (is_negative, weight, start) = match header & SPECIAL {
            SHORT => (header & SHORT_NEGATIVE != 0, (header << 9) as i16 >> 9, 1),
            sign => (sign == LONG_NEGATIVE, word(1) as i16, 2),
        };
        let digits = words.get(start..).unwrap_or_default();
        let class = match header {
            POSITIVE_INFINITY => Class::PositiveInfinity,
            NEGATIVE_INFINITY => Class::NegativeInfinity,
            SPECIAL.. => Class::NotANumber,
            _ if digits.is_empty() => Class::Zero,
            _ if is_negative => Class::Negative,
            _ => Class::Positive,
        };
        Self {
            class,
            weight,
            digits,
        }
    }

    #[inline]
    fn digits(&self) -> impl Iterator<Item = u16> {
        self.digits.iter().map(|&digit| u16::from_ne_bytes(digit))
    }

    /// The value as an integer times ten to some power, if it is finite and that integer fits.
    #[inline]
    fn scientific(&self) -> Option<(i128, i32)> {
        const MOST_DIGITS: usize = 9;
        let sign = match self.class {
            Class::Zero => return Some((0, 0)),
            Class::Negative => -1,
            Class::Positive => 1,
            _ => return None,
        };
        if self.digits.len() > MOST_DIGITS {
            return None;
        }
        let magnitude = (self.digits()).fold(0, |sum, digit| sum * 10_000 + i128::from(digit));
        let exponent = 4 * (i32::from(self.weight) + 1 - self.digits.len() as i32);
        Some((sign * magnitude, exponent))
    }

    /// The first four digits, scaled. It is capped by the next weight's least value, so that
    /// rounding cannot make it fall where the weight rises.
    fn magnitude(&self) -> f64 {
        static SCALES: LazyLock<Vec<f64>> = LazyLock::new(|| {
            let power = |weight: i16| format!("1e{}", 4 * (weight - 3)).parse().expect("a number");
            (-WEIGHT_LIMIT..=WEIGHT_LIMIT + 1).map(power).collect()
        });
        if self.weight.unsigned_abs() > WEIGHT_LIMIT.unsigned_abs() {
            return if self.weight < 0 { 0.0 } else { f64::MAX };
        }
        let leading = self.digits().chain(std::iter::repeat(0)).take(4);
        let mantissa = leading.fold(0, |sum, digit| sum * 10_000 + i64::from(digit));
        let at = (self.weight + WEIGHT_LIMIT) as usize;
        (mantissa as f64 * SCALES[at]).min(1e12 * SCALES[at + 1])
    }
}

#[inline]
pub fn compare(left: &[u8], right: &[u8]) -> Ordering {
    let (left, right) = (Parts::new(left), Parts::new(right));
    let magnitudes =
        || (left.weight.cmp(&right.weight)).then_with(|| left.digits().cmp(right.digits()));
    left.class.cmp(&right.class).then_with(|| match left.class {
        Class::Positive => magnitudes(),
        Class::Negative => magnitudes().reverse(),
        _ => Ordering::Equal,
    })
}

/// Equal values have the same hash, whatever their display scales.
#[inline]
pub fn hash(value: &[u8]) -> u64 {
    let (parts, mut hasher) = (Parts::new(value), FxHasher::default());
    parts.class.hash(&mut hasher);
    if matches!(parts.class, Class::Negative | Class::Positive) {
        hasher.write_i16(parts.weight);
        hasher.write(parts.digits.as_flattened());
    }
    hasher.finish()
}

/// A decimal that equals the value, even if its display scale is too great for one.
pub fn equal_decimal(value: &[u8]) -> Option<Decimal> {
    if let Some(decimal) = to_decimal(value) {
        return Some(decimal);
    }
    let (mut units, mut exponent) = Parts::new(value).scientific()?;
    while exponent < 0 && units % 10 == 0 {
        (units, exponent) = (units / 10, exponent + 1);
    }
    let factor = *POWERS_OF_TEN.get(exponent.max(0) as usize)?;
    Some(Decimal {
        units: units.checked_mul(factor.into())?.try_into().ok()?,
        scale: (u8::try_from(-exponent.min(0)).ok()).filter(|&scale| scale <= MAX_SCALE)?,
    })
}

/// A float close to the value, which never falls as the value rises.
#[inline]
pub fn approximate(value: &[u8]) -> f64 {
    let parts = Parts::new(value);
    match parts.class {
        Class::NegativeInfinity => f64::NEG_INFINITY,
        Class::Negative => -parts.magnitude(),
        Class::Zero => 0.0,
        Class::Positive => parts.magnitude(),
        Class::PositiveInfinity => f64::INFINITY,
        Class::NotANumber => f64::NAN,
    }
}

/// The value as a decimal, if [`write_decimal`] gives back exactly these bytes.
#[inline]
pub fn to_decimal(bytes: &[u8]) -> Option<Decimal> {
    let ([header, digits @ ..], []) = bytes.as_chunks() else {
        return None;
    };
    let header = u16::from_ne_bytes(*header);
    let scale = ((header & SHORT_SCALE) >> SHORT_SCALE_SHIFT) as u8;
    if header & SPECIAL != SHORT || scale > MAX_SCALE {
        return None;
    }
    let Some((last, leading)) = digits.split_last() else {
        let is_plain_zero = header & (SHORT_NEGATIVE | SHORT_WEIGHT) == 0;
        return is_plain_zero.then_some(Decimal { units: 0, scale });
    };
    let last = u16::from_ne_bytes(*last);
    if digits[0] == [0; 2] || last == 0 || u64::from(last) >= BASE {
        return None;
    }
    let mut magnitude: u64 = 0;
    for &digit in leading {
        let digit = u64::from(u16::from_ne_bytes(digit));
        if digit >= BASE {
            return None;
        }
        magnitude = magnitude.checked_mul(BASE)?.checked_add(digit)?;
    }

    // The last digit counts in units of ten to this power.
    let weight = isize::from((header << 9) as i16 >> 9);
    let exponent = 4 * (weight - leading.len() as isize) + isize::from(scale);
    let (shift, last) = match exponent {
        0.. => (BASE, last),
        -1 if last.is_multiple_of(10) => (1000, last / 10),
        -2 if last.is_multiple_of(100) => (100, last / 100),
        -3 if last.is_multiple_of(1000) => (10, last / 1000),
        _ => return None,
    };
    magnitude = magnitude.checked_mul(shift)?.checked_add(last.into())?;
    magnitude = magnitude.checked_mul(*POWERS_OF_TEN.get(exponent.max(0) as usize)?)?;
    let units = match header & SHORT_NEGATIVE {
        0 => i64::try_from(magnitude).ok()?,
        _ => 0_i64.checked_sub_unsigned(magnitude)?,
    };
    Some(Decimal { units, scale })
}

/// Appends the bytes that the server would make for a decimal.
#[inline]
pub fn write_decimal(decimal: Decimal, out: &mut Vec<u8>) {
    // A copy of a fixed size is one instruction, and one of any size is a call.
    let (bytes, length) = decimal_bytes(decimal);
    let end = out.len() + length;
    out.extend_from_slice(&bytes);
    out.truncate(end);
}

/// The same bytes with zeros after them, and their number.
#[inline]
pub fn decimal_bytes(decimal: Decimal) -> ([u8; 16], usize) {
    let in_order = |word: u16| u128::from(u16::from_le_bytes(word.to_ne_bytes()));
    let mut header = SHORT | u16::from(decimal.scale) << SHORT_SCALE_SHIFT;
    let magnitude = decimal.units.unsigned_abs();
    if magnitude == 0 {
        return (in_order(header).to_le_bytes(), 2);
    }
    // Digits are counted from the point, so the last may be filled up with zeros.
    let (mut rest, mut digit) = match decimal.scale % 4 {
        0 => (magnitude / BASE, magnitude % BASE),
        1 => (magnitude / 10, magnitude % 10 * 1000),
        2 => (magnitude / 100, magnitude % 100 * 100),
        _ => (magnitude / 1000, magnitude % 1000 * 10),
    };
    let mut weight = -i16::from(decimal.scale.div_ceil(4));
    while digit == 0 {
        (rest, digit, weight) = (rest / BASE, rest % BASE, weight + 1);
    }
    // At most six digits and the header. Each pushes the later ones up by 16 bits.
    let (mut words, mut count) = (in_order(digit as u16), 1);
    while rest != 0 {
        words = words << 16 | in_order((rest % BASE) as u16);
        (rest, weight, count) = (rest / BASE, weight + 1, count + 1);
    }
    header |= weight as u16 & SHORT_WEIGHT;
    if decimal.units < 0 {
        header |= SHORT_NEGATIVE;
    }
    (
        (words << 16 | in_order(header)).to_le_bytes(),
        2 * (count + 1),
    )
}

/// The weight and the value of a decimal's first digit in base 10000. Zero has zero for both.
fn first_digit(decimal: Decimal) -> (i32, u64) {
    let (magnitude, scale) = (decimal.units.unsigned_abs(), i32::from(decimal.scale));
    let Some(length) = magnitude.checked_ilog10() else {
        return (0, 0);
    };
    let weight = (length as i32 - scale).div_euclid(4);
    let digit = match scale + 4 * weight {
        shift @ 0.. => magnitude / POWERS_OF_TEN[shift as usize],
        shift => magnitude * POWERS_OF_TEN[-shift as usize],
    };
    (weight, digit)
}

/// Appends the bytes of the server's quotient by a divisor that is not zero. That has at least 16
/// significant digits, and at least the scale of each side. Gives nothing if 128 bits are too few.
pub fn write_quotient(dividend: Decimal, divisor: Decimal, out: &mut Vec<u8>) -> Option<()> {
    const FOUR_DIGITS: u128 = (BASE as u128).pow(4);
    let [above, below] = [dividend, divisor].map(first_digit);
    let weight = above.0 - below.0 - i32::from(above.1 <= below.1);
    let scale = (16 - 4 * weight).max(dividend.scale.max(divisor.scale).into()) as u32;
    let exponent = scale + u32::from(divisor.scale) - u32::from(dividend.scale);
    let [top, bottom] = [dividend, divisor].map(|each| u128::from(each.units.unsigned_abs()));
    let top = top.checked_mul(10_u128.checked_pow(exponent)?)?;
    let rounded = top.checked_add(bottom / 2)? / bottom;

    // Digits are counted from the point, so the last may be filled up with zeros.
    let padded =
        rounded.checked_mul(POWERS_OF_TEN[(scale.next_multiple_of(4) - scale) as usize].into())?;
    let (high, low) = (
        u64::try_from(padded / FOUR_DIGITS).ok()?,
        (padded % FOUR_DIGITS) as u64,
    );
    let digit = |part: u64, place: u32| (part / BASE.pow(place) % BASE) as u16;
    let digits: [u16; 9] = std::array::from_fn(|at| match at as u32 {
        at @ 0..5 => digit(high, 4 - at),
        at => digit(low, 8 - at),
    });
    let mut header = SHORT | (scale as u16) << SHORT_SCALE_SHIFT;
    let first = digits.iter().position(|&each| each != 0).unwrap_or(0);
    let end = digits
        .iter()
        .rposition(|&each| each != 0)
        .map_or(0, |last| last + 1);
    if rounded != 0 {
        header |= (8 - first as i32 - scale.div_ceil(4) as i32) as u16 & SHORT_WEIGHT;
        if (dividend.units < 0) != (divisor.units < 0) {
            header |= SHORT_NEGATIVE;
        }
    }
    for word in [header].iter().chain(&digits[first..end]) {
        out.extend_from_slice(&word.to_ne_bytes());
    }
    Some(())
}

/// What the server's cast to `float8` gives, or nothing where that is out of range.
#[inline]
pub fn to_float(bytes: &[u8]) -> Option<f64> {
    // Both operands are exact, so the quotient is rounded only once.
    if let Some(Decimal { units, scale }) = to_decimal(bytes)
        && units.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS
    {
        return Some(units as f64 / POWERS_OF_TEN[usize::from(scale)] as f64);
    }
    let parts = Parts::new(bytes);
    match parts.class {
        Class::Positive => nearest_float(&parts),
        Class::Negative => Some(-nearest_float(&parts)?),
        _ => Some(approximate(bytes)),
    }
}

/// The float nearest to a magnitude, unless that is zero or infinite.
fn nearest_float(parts: &Parts) -> Option<f64> {
    // No float, nor a point halfway between two, has more than 768 significant figures.
    const DIGITS: usize = 200;
    let mut text = [0; 4 * DIGITS + 16];
    let mut length = 0;
    for digit in parts.digits().take(DIGITS) {
        for power in [1000, 100, 10, 1] {
            text[length] = b'0' + (digit / power % 10) as u8;
            length += 1;
        }
    }
    // Of the digits beyond those, it only matters whether there are any.
    let last_figure = u8::from(parts.digits.len() > DIGITS);
    let exponent = 4 * (i32::from(parts.weight) + 1) - length as i32 - 1;
    let mut unused = &mut text[length..];
    write!(unused, "{last_figure}e{exponent}").ok()?;
    let unused = unused.len();
    let text = str::from_utf8(&text[..text.len() - unused]).ok()?;
    let float: f64 = text.parse().ok()?;
    (float != 0.0 && float.is_finite()).then_some(float)
}

/// The value at its display scale, whatever its size.
pub fn to_wide(bytes: &[u8]) -> WideNumber {
    let parts = Parts::new(bytes);
    let sign = match parts.class {
        Class::NotANumber => return WideNumber::NotANumber,
        Class::NegativeInfinity => return WideNumber::Infinity { is_negative: true },
        Class::PositiveInfinity => return WideNumber::Infinity { is_negative: false },
        Class::Negative => -1,
        Class::Zero | Class::Positive => 1,
    };
    let header = bytes
        .first_chunk()
        .map_or(0, |&word| u16::from_ne_bytes(word));
    let scale = match header & SPECIAL {
        SHORT => (header & SHORT_SCALE) >> SHORT_SCALE_SHIFT,
        _ => header & !SPECIAL,
    };
    let mut decimal = WideDecimal {
        scale: scale.into(),
        ..Default::default()
    };
    let narrow = parts.scientific().and_then(|(units, exponent)| {
        let factor = |exponent: i32| POWERS_OF_TEN.get(exponent as usize).copied();
        match exponent + i32::from(scale) {
            exponent @ 0.. => units.checked_mul(factor(exponent)?.into()),
            exponent => Some(units / i128::from(factor(-exponent)?)),
        }
    });
    if let Some(units) = narrow {
        decimal.units = units.into();
        return WideNumber::Finite(decimal);
    }
    for digit in parts.digits() {
        decimal.units = decimal.units * BASE + digit;
    }
    // The last digit counts in units of ten to this power.
    let exponent = 4 * (i32::from(parts.weight) + 1 - parts.digits.len() as i32) + i32::from(scale);
    decimal.shift(exponent);
    decimal.units *= sign;
    WideNumber::Finite(decimal)
}
