//! Comparisons, and logic on their results.

use super::arithmetic::{common_scale, zip};
use super::{Attempt, Comparison, Declined};
use crate::batch::{Form, Limits, Vector};
use crate::processor::Processor;

/// An integer that sorts as a float does, given its bits. Zeros are equal, and so are all NaNs.
#[inline(always)]
pub(crate) fn float_order(bits: i64) -> i64 {
    const NAN: i64 = f64::INFINITY.to_bits() as i64 + 1;
    let magnitude = bits & i64::MAX;
    if magnitude >= NAN {
        NAN
    } else if bits < 0 {
        -magnitude
    } else {
        magnitude
    }
}

#[inline(always)]
fn compare_by(
    processor: Processor,
    comparison: Comparison,
    sides: [&Vector; 2],
    out: &mut Vector,
    keys: impl Fn(i64, i64) -> (i64, i64),
) {
    // One loop serves every comparison: these say which outcomes are true.
    let [if_less, if_equal, if_greater] = match comparison {
        Comparison::Less => [1, 0, 0],
        Comparison::LessOrEqual => [1, 1, 0],
        Comparison::Equal => [0, 1, 0],
        Comparison::NotEqual => [1, 0, 1],
        Comparison::GreaterOrEqual => [0, 1, 1],
        Comparison::Greater => [0, 0, 1],
    };
    zip(processor, sides, out, move |a, b| {
        let (a, b) = keys(a, b);
        i64::from(a < b) & if_less | i64::from(a == b) & if_equal | i64::from(a > b) & if_greater
    });
}

pub(super) fn apply(
    processor: Processor,
    comparison: Comparison,
    left: &Vector,
    right: &Vector,
    out: &mut Vector,
) -> Attempt {
    let sides = [left, right];
    match left.form {
        Form::Bytes => return Err(Declined),
        Form::Floats => compare_by(processor, comparison, sides, out, move |a, b| {
            (float_order(a), float_order(b))
        }),
        form if form == right.form => compare_by(processor, comparison, sides, out, |a, b| (a, b)),
        _ => {
            let (_, [first, second]) = common_scale(sides)?;
            compare_by(processor, comparison, sides, out, move |a, b| {
                (a.wrapping_mul(first.factor), b.wrapping_mul(second.factor))
            });
        }
    }
    (out.form, out.limits) = (Form::Integers, Limits::BOOLEAN);
    Ok(())
}

fn set_booleans(out: &mut Vector, values: impl Iterator<Item = i64>) {
    out.reset(Form::Integers);
    out.limits = Limits::BOOLEAN;
    out.values.extend(values);
}

/// AND if `decisive` is 0, and OR if it is 1: that value on either side decides, even beside NULL.
pub(super) fn join([left, right]: [&Vector; 2], decisive: i64, out: &mut Vector) {
    let pairs = left.values.iter().zip(&right.values);
    let either = |(&a, &b): (&i64, &i64)| if a == decisive { a } else { b };
    set_booleans(out, pairs.map(either));
    if left.nulls.is_empty() && right.nulls.is_empty() {
        return;
    }
    for row in 0..left.len() {
        let decides = |side: &Vector| !side.is_null(row) && side.values[row] == decisive;
        let is_decided = decides(left) || decides(right);
        out.values[row] = if is_decided { decisive } else { 1 - decisive };
        out.nulls
            .push(!is_decided && (left.is_null(row) || right.is_null(row)));
    }
}

pub(super) fn not(input: &Vector, out: &mut Vector) {
    set_booleans(out, input.values.iter().map(|value| value ^ 1));
    out.nulls.clone_from(&input.nulls);
}

pub(super) fn is_null(input: &Vector, out: &mut Vector) {
    set_booleans(out, input.nulls.iter().map(|&is_null| is_null.into()));
    out.values.resize(input.len(), 0);
}

pub(super) fn is_true(input: &Vector, out: &mut Vector) {
    set_booleans(out, input.values.iter().copied());
    for (value, &is_null) in out.values.iter_mut().zip(&input.nulls) {
        *value &= i64::from(!is_null);
    }
}
