//! Comparing and approximating numerics in their stored form, with no call into the server.
//!
//! That form is fixed by `pg_upgrade`: a header with the sign and a weight, then digits in base
//! 10000 with no leading or trailing zeros.

use std::cmp::Ordering;
use std::sync::LazyLock;

const SPECIAL: u16 = 0xC000;
const POSITIVE_INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;
const SHORT: u16 = 0x8000;
const SHORT_NEGATIVE: u16 = 0x2000;
const LONG_NEGATIVE: u16 = 0x4000;

/// An approximation is within this share of its value, if that lies between the limits below.
pub const PRECISION: f64 = 1e-11;
pub const SMALLEST: f64 = 1e-270;
pub const LARGEST: f64 = 1e280;
const WEIGHT_LIMIT: i16 = 70;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
