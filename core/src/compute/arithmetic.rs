//! `+`, `-`, `*` and `/` on vectors.

use super::{ArithmeticOperator, Attempt, Declined, Number, division, require};
use crate::batch::{Form, Limits, Vector};
use crate::decimal::MAX_SCALE;
use crate::processor::Processor;

/// Sets `out` to `combine` of each pair of values, and to NULL where either is.
///
/// Here and in the other kernels, closures take what they use by value. The compiler cannot tell that
/// a reference does not point into the results, and would then not use vector instructions.
#[inline(always)]
pub(super) fn zip(
    processor: Processor,
    [left, right]: [&Vector; 2],
    out: &mut Vector,
    combine: impl Fn(i64, i64) -> i64,
) {
    out.values.resize(left.len(), 0);
    let (results, pairs) = (&mut out.values[..], left.values.iter().zip(&right.values));
    processor.run(
        #[inline(always)]
        move || {
            for (result, (&a, &b)) in results.iter_mut().zip(pairs) {
                *result = combine(a, b);
            }
        },
    );
    merge_nulls([left, right], out);
    out.display_scales.clear();
}

/// Makes an entry of `out` NULL where either side's is.
#[inline]
pub(super) fn merge_nulls([left, right]: [&Vector; 2], out: &mut Vector) {
    out.nulls.clone_from(&left.nulls);
    if !right.nulls.is_empty() {
        out.nulls.resize(left.len(), false);
        for (is_null, &other) in out.nulls.iter_mut().zip(&right.nulls) {
            *is_null |= other;
        }
    }
}

/// Makes `out` a vector of some form with the length and the NULLs of another, and any values.
#[inline]
pub(super) fn copy_nulls(form: Form, input: &Vector, out: &mut Vector) {
    out.form = form;
    out.values.resize(input.len(), 0);
    out.nulls.clone_from(&input.nulls);
    out.display_scales.clear();
    out.dictionary.clear();
}

/// Unlike `contains`, this does not stop early, and so tests many flags at a time.
#[inline]
pub(super) fn any_set(flags: &[bool]) -> bool {
    flags.iter().fold(false, |any, &flag| any | flag)
}

/// Gives the NULLs a value that does not widen the limits, and sets those.
pub(super) fn settle_nulls(processor: Processor, out: &mut Vector) {
    if !any_set(&out.nulls) {
        out.nulls.clear();
    } else {
        let present = out.nulls.iter().position(|&is_null| !is_null);
        let filler = present.map_or(0, |row| out.values[row]);
        for (value, &is_null) in out.values.iter_mut().zip(&out.nulls) {
            *value = if is_null { filler } else { *value };
        }
    }
    out.limits = processor.run(
        #[inline(always)]
        || Limits::of(&out.values),
    );
}

/// The limits of some numbers, if integers of this many bits hold them all.
pub(super) fn fitting(ends: &[i128], bits: u8) -> Attempt<Limits> {
    let past = 1_i128 << (bits - 1);
    require(ends.iter().all(|end| (-past..past).contains(end)))?;
    let each = ends.iter().map(|&end| Limits::at(end as i64));
    each.reduce(Limits::union).ok_or(Declined)
}

/// A vector of decimals as it would be at a greater scale.
#[derive(Clone, Copy)]
pub(super) struct Rescaled {
    pub factor: i64,
    pub limits: Limits,
}

/// The greater scale of two vectors of decimals, and how each reaches it.
pub(super) fn common_scale(sides: [&Vector; 2]) -> Attempt<(u8, [Rescaled; 2])> {
    let scales = [scale_of(sides[0])?, scale_of(sides[1])?];
    let scale = scales[0].max(scales[1]);
    let rescale = |side: usize| {
        let (factor, limits) = (
            10_i64.pow((scale - scales[side]).into()),
            sides[side].limits,
        );
        let ends = [limits.least, limits.greatest].map(|end| i128::from(end) * i128::from(factor));
        fitting(&ends, 64).map(|limits| Rescaled { factor, limits })
    };
    Ok((scale, [rescale(0)?, rescale(1)?]))
}

pub(super) fn scale_of(vector: &Vector) -> Attempt<u8> {
    match vector.form {
        Form::Decimals { scale } => Ok(scale),
        _ => Err(Declined),
    }
}

/// An entry's display scale, in a vector of decimals.
#[inline]
pub(super) fn display_scale(vector: &Vector, row: usize) -> u8 {
    let common = || scale_of(vector).unwrap_or(0);
    vector
        .display_scales
        .get(row)
        .map_or_else(common, |&own| own)
}

/// The limits of a result, if it surely fits `bits`.
fn result_limits(
    operator: ArithmeticOperator,
    left: Limits,
    right: Limits,
    bits: u8,
) -> Attempt<Limits> {
    let [a, b, c, d] = [left.least, left.greatest, right.least, right.greatest].map(i128::from);
    match operator {
        ArithmeticOperator::Add => fitting(&[a + c, b + d], bits),
        ArithmeticOperator::Subtract => fitting(&[a - d, b - c], bits),
        ArithmeticOperator::Multiply => fitting(&[a * c, a * d, b * c, b * d], bits),
        ArithmeticOperator::Divide => Err(Declined),
    }
}

fn integers(
    processor: Processor,
    operator: ArithmeticOperator,
    sides: [&Vector; 2],
    out: &mut Vector,
) {
    let fit = |bits: u32| sides.iter().all(|side| side.limits.magnitude() < 1 << bits);
    match operator {
        ArithmeticOperator::Add => zip(processor, sides, out, i64::wrapping_add),
        ArithmeticOperator::Subtract => zip(processor, sides, out, i64::wrapping_sub),
        // Processors multiply 32 bits several times faster than 64.
        ArithmeticOperator::Multiply if fit(31) => zip(processor, sides, out, move |a, b| {
            i64::from(a as i32) * i64::from(b as i32)
        }),
        ArithmeticOperator::Multiply => zip(processor, sides, out, i64::wrapping_mul),
        ArithmeticOperator::Divide => unreachable!("division has kernels of its own"),
    }
}

fn decimals(
    processor: Processor,
    operator: ArithmeticOperator,
    sides @ [left, right]: [&Vector; 2],
    out: &mut Vector,
) -> Attempt {
    let combine_scales: fn(u8, u8) -> u8 = match operator {
        ArithmeticOperator::Multiply => u8::saturating_add,
        ArithmeticOperator::Add | ArithmeticOperator::Subtract => u8::max,
        ArithmeticOperator::Divide => return Err(Declined),
    };
    let scale = combine_scales(scale_of(left)?, scale_of(right)?);
    require(scale <= MAX_SCALE)?;
    if operator == ArithmeticOperator::Multiply || left.form == right.form {
        out.limits = result_limits(operator, left.limits, right.limits, 64)?;
        integers(processor, operator, sides, out);
    } else {
        let (_, [a, b]) = common_scale(sides)?;
        out.limits = result_limits(operator, a.limits, b.limits, 64)?;
        let sign = if operator == ArithmeticOperator::Add {
            1
        } else {
            -1
        };
        let (first, second) = (a.factor, sign * b.factor);
        zip(processor, sides, out, move |a, b| {
            a.wrapping_mul(first).wrapping_add(b.wrapping_mul(second))
        });
    }
    out.form = Form::Decimals { scale };
    if sides.iter().any(|side| !side.display_scales.is_empty()) {
        let own = |row| combine_scales(display_scale(left, row), display_scale(right, row));
        out.display_scales.extend((0..left.len()).map(own));
    }
    Ok(())
}

/// `round` gives the nearest float of the result's type. A 32-bit result that was first rounded to
/// 64 bits is still the nearest, for these four operators.
#[inline(always)]
fn floats(
    processor: Processor,
    operator: ArithmeticOperator,
    sides @ [left, right]: [&Vector; 2],
    out: &mut Vector,
    round: impl Fn(f64) -> f64 + Copy,
) -> Attempt {
    let float = |bits: i64| f64::from_bits(bits as u64);
    let bits = move |result: f64| round(result).to_bits() as i64;
    match operator {
        ArithmeticOperator::Add => {
            zip(processor, sides, out, move |a, b| bits(float(a) + float(b)))
        }
        ArithmeticOperator::Subtract => {
            zip(processor, sides, out, move |a, b| bits(float(a) - float(b)))
        }
        ArithmeticOperator::Multiply => {
            zip(processor, sides, out, move |a, b| bits(float(a) * float(b)))
        }
        ArithmeticOperator::Divide => {
            zip(processor, sides, out, move |a, b| bits(float(a) / float(b)))
        }
    }
    out.form = Form::Floats;
    // The host has its own rules for overflow, underflow, and what comes of infinities.
    let may_underflow = matches!(
        operator,
        ArithmeticOperator::Multiply | ArithmeticOperator::Divide
    );
    let is_ordinary = move |[a, b, result]: [i64; 3]| {
        let (a, b, result) = (float(a), float(b), float(result));
        result.is_finite() & !(may_underflow & (result == 0.0) & (a != 0.0) & (b != 0.0))
    };
    let triples = out.values.iter().zip(left.values.iter().zip(&right.values));
    let are_ordinary = processor.run(
        #[inline(always)]
        move || {
            triples.fold(true, |all, (&result, (&a, &b))| {
                all & is_ordinary([a, b, result])
            })
        },
    );
    let is_harmless =
        |row| out.is_null(row) || is_ordinary([left, right, &*out].map(|each| each.values[row]));
    require(are_ordinary || (0..out.len()).all(is_harmless))
}

pub(super) fn apply(
    processor: Processor,
    operator: ArithmeticOperator,
    number: Number,
    left: &Vector,
    right: &Vector,
    out: &mut Vector,
) -> Attempt {
    let sides = [left, right];
    match number {
        Number::Integer { bits } if operator == ArithmeticOperator::Divide => {
            division::integers(processor, sides, bits, out)
        }
        Number::Integer { bits } => {
            out.limits = result_limits(operator, left.limits, right.limits, bits)?;
            out.form = Form::Integers;
            integers(processor, operator, sides, out);
            Ok(())
        }
        Number::Decimal => decimals(processor, operator, sides, out),
        Number::Float32 => floats(processor, operator, sides, out, |x| (x as f32).into()),
        Number::Float64 => floats(processor, operator, sides, out, |x| x),
    }
}
