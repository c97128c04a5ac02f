//! The kernels of one argument.

use super::arithmetic::{copy_nulls, fitting, settle_nulls};
use super::convert::EntryReader;
use super::host::Host;
use super::{Attempt, Declined, Function, Number, Rounding, require};
use crate::batch::{Form, Limits, Vector};
use crate::processor::Processor;

/// Sets `out` to `change` of each value, in a vector of this form.
#[inline(always)]
pub(super) fn map(
    processor: Processor,
    form: Form,
    input: &Vector,
    out: &mut Vector,
    change: impl Fn(i64) -> i64,
) {
    copy_nulls(form, input, out);
    let pairs = out.values.iter_mut().zip(&input.values);
    processor.run(
        #[inline(always)]
        move || {
            for (result, &value) in pairs {
                *result = change(value);
            }
        },
    );
}

#[inline(always)]
fn map_floats(processor: Processor, input: &Vector, out: &mut Vector, change: impl Fn(f64) -> f64) {
    map(processor, Form::Floats, input, out, move |bits| {
        change(f64::from_bits(bits as u64)).to_bits() as i64
    });
}

fn change_sign(
    processor: Processor,
    is_absolute: bool,
    number: Number,
    input: &Vector,
    out: &mut Vector,
) -> Attempt {
    let bits = match (input.form, number) {
        (Form::Floats, _) => {
            match is_absolute {
                true => map_floats(processor, input, out, f64::abs),
                false => map_floats(processor, input, out, |value| -value),
            }
            return Ok(());
        }
        (Form::Integers, Number::Integer { bits }) => bits,
        (Form::Decimals { .. }, _) => 64,
        _ => return Err(Declined),
    };
    let [least, greatest] = [input.limits.least, input.limits.greatest].map(i128::from);
    if is_absolute {
        let nearest_zero = 0.clamp(least, greatest);
        out.limits = fitting(&[least, greatest, nearest_zero].map(i128::abs), bits)?;
        map(processor, input.form, input, out, i64::wrapping_abs);
    } else {
        out.limits = fitting(&[-least, -greatest], bits)?;
        map(processor, input.form, input, out, i64::wrapping_neg);
    }
    out.display_scales.clone_from(&input.display_scales);
    Ok(())
}

fn to_integers(processor: Processor, bits: u8, input: &Vector, out: &mut Vector) -> Attempt {
    match input.form {
        Form::Decimals { scale: 0 } => {
            map(processor, Form::Integers, input, out, |units| units);
            out.limits = input.limits;
        }
        Form::Floats => {
            // NaN and the floats beyond any integer become one of the two ends.
            map(processor, Form::Integers, input, out, |bits| {
                f64::from_bits(bits as u64).round_ties_even().max(f64::MIN) as i64
            });
            settle_nulls(processor, out);
            require(out.limits.magnitude() < i64::MAX as u64)?;
        }
        _ => return Err(Declined),
    }
    fitting(&[out.limits.least.into(), out.limits.greatest.into()], bits).map(drop)
}

fn read_durations(
    processor: Processor,
    input: &Vector,
    read: impl Fn(&[u8]) -> Option<i64>,
    out: &mut Vector,
) -> Attempt {
    require(input.form == Form::Bytes)?;
    let durations = EntryReader::new(input, read);
    copy_nulls(Form::Integers, input, out);
    for row in (0..input.len()).filter(|&row| !input.is_null(row)) {
        out.values[row] = durations.get(row).ok_or(Declined)?;
    }
    settle_nulls(processor, out);
    Ok(())
}

fn write_durations(input: &Vector, host: &dyn Host, out: &mut Vector) -> Attempt {
    copy_nulls(Form::Bytes, input, out);
    for (number, &duration) in out.values.iter_mut().zip(&input.values) {
        let mut is_written = false;
        *number = (out.dictionary)
            .push_with(|bytes| is_written = host.write_duration(duration, bytes))
            as i64;
        require(is_written)?;
    }
    out.limits = Limits::at(0).union(Limits::at(input.len() as i64 - 1));
    Ok(())
}

/// Returns false if the result is the input itself, and not `out`.
pub(super) fn apply(
    processor: Processor,
    function: Function,
    input: &Vector,
    host: &dyn Host,
    out: &mut Vector,
) -> Attempt<bool> {
    match function {
        Function::Negate(number) => change_sign(processor, false, number, input, out)?,
        Function::Absolute(number) => change_sign(processor, true, number, input, out)?,
        Function::RoundFloat(rounding) => match rounding {
            Rounding::Down => map_floats(processor, input, out, f64::floor),
            Rounding::Up => map_floats(processor, input, out, f64::ceil),
            Rounding::TowardsZero => map_floats(processor, input, out, f64::trunc),
            Rounding::Nearest => map_floats(processor, input, out, f64::round_ties_even),
        },
        Function::ToInteger { bits } => to_integers(processor, bits, input, out)?,
        Function::AsDecimal { scale } => {
            map(processor, Form::Decimals { scale }, input, out, |units| {
                units
            });
            out.limits = input.limits;
        }
        Function::Within { least, greatest } => {
            require(matches!(input.form, Form::Integers | Form::Decimals { .. }))?;
            require(least <= input.limits.least && input.limits.greatest <= greatest)?;
            return Ok(false);
        }
        Function::ReadDuration { is_for_order } => {
            read_durations(
                processor,
                input,
                |bytes| host.read_duration(bytes, is_for_order),
                out,
            )?;
        }
        Function::WriteDuration => write_durations(input, host, out)?,
    }
    Ok(true)
}
