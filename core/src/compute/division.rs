//! Quotients and remainders of integers and decimals, and the rounding of decimals.

use super::arithmetic::{common_scale, display_scale, fitting, merge_nulls, scale_of, zip};
use super::host::Host;
use super::{Attempt, Declined, Rounding, require};
use crate::batch::{Form, Limits, Vector};
use crate::decimal::{Decimal, MAX_SCALE};
use crate::processor::Processor;

/// A host rounds a quotient to at least 16 significant digits. With a dividend below this, that
/// cannot carry it onto or past a multiple of one half: the error is under `1 / (2 * divisor)`.
const MOST_DIVIDEND: u64 = 10_u64.pow(16) - 1;
/// Adding this to a whole float below `2^51` leaves that number in the low bits.
const ALIGNER: f64 = (3_u64 << 51) as f64;

/// A vector's integers, each multiplied by a factor.
#[derive(Clone, Copy)]
struct Scaled<'a> {
    vector: &'a Vector,
    factor: i64,
    limits: Limits,
}

impl<'a> Scaled<'a> {
    fn new(vector: &'a Vector, factor: i64) -> Attempt<Self> {
        let ends = [vector.limits.least, vector.limits.greatest];
        let limits = fitting(&ends.map(|end| i128::from(end) * i128::from(factor)), 64)?;
        Ok(Self {
            vector,
            factor,
            limits,
        })
    }
}

fn power_of_ten(exponent: i64) -> Attempt<i64> {
    let exponent = u32::try_from(exponent).map_err(|_| Declined)?;
    10_i64.checked_pow(exponent).ok_or(Declined)
}

/// `value as f64` for a value below `2^53`. AVX2 converts only integers of 32 bits.
#[inline(always)]
fn to_float(value: i64) -> f64 {
    const TWO_TO_52: f64 = (1_u64 << 52) as f64;
    const TWO_TO_84: f64 = (1_u128 << 84) as f64;
    let high = f64::from_bits((value as u64 >> 32) ^ (1 << 31) ^ TWO_TO_84.to_bits());
    let low = f64::from_bits(value as u64 & 0xffff_ffff | TWO_TO_52.to_bits());
    high - (TWO_TO_84 + (1_u64 << 63) as f64 + TWO_TO_52) + low
}

fn exact_quotient(dividend: i64, divisor: i64, rounding: Rounding) -> i64 {
    let (quotient, remainder) = (
        dividend.wrapping_div(divisor),
        dividend.wrapping_rem(divisor),
    );
    let sign = remainder.signum() * divisor.signum();
    let is_half = remainder.unsigned_abs() >= divisor.unsigned_abs().div_ceil(2);
    quotient
        + match rounding {
            Rounding::Down => sign.min(0),
            Rounding::Up => sign.max(0),
            Rounding::Nearest if is_half => sign,
            Rounding::Nearest | Rounding::TowardsZero => 0,
        }
}

/// Declines if an entry would be divided by zero.
fn require_no_zero(dividend: &Vector, divisor: &Vector) -> Attempt {
    let is_zero =
        |row: usize| divisor.values[row] == 0 && !divisor.is_null(row) && !dividend.is_null(row);
    let may_be_zero = divisor.limits.least <= 0 && 0 <= divisor.limits.greatest;
    require(!(may_be_zero && divisor.values.contains(&0) && (0..divisor.len()).any(is_zero)))
}

/// The limits of the quotients, where a divisor of zero counts as 1.
fn quotient_limits(dividend: Limits, divisor: Limits, rounding: Rounding) -> Attempt<Limits> {
    let is_within = |each: &i64| (divisor.least..=divisor.greatest).contains(each) && *each != 0;
    let has_zero = (divisor.least..=divisor.greatest).contains(&0);
    let divisors = [divisor.least, divisor.greatest, -1, 1].into_iter();
    let mut limits = None;
    for divisor in divisors.filter(|each| is_within(each) || (has_zero && *each == 1)) {
        for dividend in [dividend.least, dividend.greatest] {
            require((dividend, divisor) != (i64::MIN, -1))?;
            let end = Limits::at(exact_quotient(dividend, divisor, rounding));
            limits = Some(limits.map_or(end, |limits| end.union(limits)));
        }
    }
    limits.ok_or(Declined)
}

/// Sets the values, NULLs and limits of `out`. With no vector of divisors, each divisor is `factor`.
fn divide(
    processor: Processor,
    dividend: Scaled,
    (divisors, factor): (Option<&Vector>, i64),
    rounding: Rounding,
    out: &mut Vector,
) -> Attempt {
    let (left, right) = (dividend.vector, divisors.unwrap_or(dividend.vector));
    let divisor = match divisors {
        Some(divisors) => {
            require_no_zero(left, divisors)
                .and(Scaled::new(divisors, factor))?
                .limits
        }
        None => Limits::at(factor),
    };
    out.limits = quotient_limits(dividend.limits, divisor, rounding)?;
    // A NULL entry may have a divisor of zero.
    let divisor_of = move |value: i64| match divisors {
        None => factor,
        Some(_) if value == 0 => 1,
        Some(_) => value * factor,
    };

    // The float that is nearest to a quotient of integers below 2^53 lies between the same integers
    // as that quotient, and floats are divided many times faster.
    let magnitudes = dividend
        .limits
        .magnitude()
        .saturating_mul(2)
        .saturating_add(divisor.magnitude());
    if magnitudes >= 1 << 53 || out.limits.magnitude() >= 1 << 51 {
        zip(processor, [left, right], out, move |a, b| {
            exact_quotient(a * dividend.factor, divisor_of(b), rounding)
        });
        return Ok(());
    }
    let factors = [dividend.factor as f64, factor as f64];
    macro_rules! each_pair {
        (|$a:ident, $b:ident| $quotient:expr) => {{
            let whole = move |$a: f64, $b: f64| {
                ($quotient + ALIGNER).to_bits() as i64 - ALIGNER.to_bits() as i64
            };
            let dividend = move |a: i64| to_float(a) * factors[0];
            match divisor.width() == 0 && divisor.least != 0 {
                true => zip(processor, [left, right], out, move |a, _| {
                    whole(dividend(a), divisor.least as f64)
                }),
                false => zip(processor, [left, right], out, move |a, b| {
                    whole(
                        dividend(a),
                        if b == 0 {
                            1.0
                        } else {
                            to_float(b) * factors[1]
                        },
                    )
                }),
            }
        }};
    }
    match rounding {
        Rounding::Down => each_pair!(|a, b| (a / b).floor()),
        Rounding::Up => each_pair!(|a, b| (a / b).ceil()),
        Rounding::TowardsZero => each_pair!(|a, b| (a / b).trunc()),
        Rounding::Nearest => each_pair!(|a, b| ((a + a + b.copysign(a)) / (b + b)).trunc()),
    }
    Ok(())
}

pub(super) fn integers(
    processor: Processor,
    [left, right]: [&Vector; 2],
    bits: u8,
    out: &mut Vector,
) -> Attempt {
    let dividend = Scaled::new(left, 1)?;
    divide(
        processor,
        dividend,
        (Some(right), 1),
        Rounding::TowardsZero,
        out,
    )?;
    out.form = Form::Integers;
    fitting(&[out.limits.least.into(), out.limits.greatest.into()], bits).map(drop)
}

/// See [`Operation::Round`](super::Operation::Round).
pub(super) fn round(
    processor: Processor,
    rounding: Rounding,
    (value, divisor): (&Vector, Option<&Vector>),
    digits: &Vector,
    out: &mut Vector,
) -> Attempt {
    require(digits.limits.width() == 0)?;
    let (null_digits, digits) = (&digits.nulls, digits.limits.least);
    require(digits.unsigned_abs() <= MAX_SCALE.into())?;
    let divisor_scale = divisor.map_or(Ok(0), scale_of)?;
    let exponent = digits + i64::from(divisor_scale) - i64::from(scale_of(value)?);
    let dividend = Scaled::new(value, power_of_ten(exponent.max(0))?)?;
    require(divisor.is_none() || dividend.limits.magnitude() <= MOST_DIVIDEND)?;
    let factor = power_of_ten((-exponent).max(0))?;
    divide(processor, dividend, (divisor, factor), rounding, out)?;
    out.form = Form::Decimals {
        scale: digits.max(0) as u8,
    };
    if null_digits.contains(&true) {
        require(!null_digits.contains(&false))?;
        out.nulls.clone_from(null_digits);
    }
    if digits < 0 {
        let unit = power_of_ten(-digits)?;
        out.limits = Scaled::new(out, unit)?.limits;
        out.values.iter_mut().for_each(|value| *value *= unit);
    }
    Ok(())
}

pub(super) fn remainder(
    processor: Processor,
    sides @ [left, right]: [&Vector; 2],
    out: &mut Vector,
) -> Attempt {
    let (form, [first, second]) = match left.form {
        Form::Integers => (Form::Integers, [1, 1]),
        _ => common_scale(sides)
            .map(|(scale, each)| (Form::Decimals { scale }, each.map(|side| side.factor)))?,
    };
    let (dividend, divisor) = (Scaled::new(left, first)?, Scaled::new(right, second)?);
    divide(
        processor,
        dividend,
        (Some(right), second),
        Rounding::TowardsZero,
        out,
    )?;
    let triples = out
        .values
        .iter_mut()
        .zip(left.values.iter().zip(&right.values));
    processor.run(
        #[inline(always)]
        move || {
            for (result, (&a, &b)) in triples {
                *result = if b == 0 {
                    0
                } else {
                    a * first - *result * (b * second)
                };
            }
        },
    );
    let most = divisor.limits.magnitude().saturating_sub(1) as i64;
    out.form = form;
    out.limits = Limits {
        least: dividend.limits.least.clamp(-most, 0),
        greatest: dividend.limits.greatest.clamp(0, most),
    };
    if sides.iter().any(|side| !side.display_scales.is_empty()) {
        let own = |row| display_scale(left, row).max(display_scale(right, row));
        out.display_scales.extend((0..left.len()).map(own));
    }
    Ok(())
}

/// The quotients of decimals, which have too many digits to be decimals themselves.
pub(super) fn quotient(
    sides @ [left, right]: [&Vector; 2],
    host: &dyn Host,
    out: &mut Vector,
) -> Attempt {
    let scales = [scale_of(left)?, scale_of(right)?];
    require_no_zero(left, right)?;
    out.reset(Form::Bytes);
    merge_nulls(sides, out);
    for row in 0..left.len() {
        let [dividend, divisor]: [Decimal; 2] = [0, 1].map(|at| sides[at].decimal(row, scales[at]));
        let (is_null, mut is_written) = (out.is_null(row), true);
        out.dictionary.push_with(|bytes| {
            is_written = is_null || host.write_quotient(dividend, divisor, bytes);
        });
        require(is_written)?;
    }
    out.values.extend(0..left.len() as i64);
    out.limits = Limits::at(0).union(Limits::at(left.len() as i64 - 1));
    Ok(())
}
