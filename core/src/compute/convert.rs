//! From the form in which a field is stored to the one that kernels use, and casts between those.

use super::arithmetic::fitting;
use super::{Attempt, Conversion, Declined, Number, require};
use crate::batch::{Form, Limits, Vector};
use crate::code;
use crate::decimal::Decimal;
use crate::processor::Processor;
use crate::schema::Collator;

#[inline(always)]
fn map_to_floats(processor: Processor, input: &Vector, out: &mut Vector, map: impl Fn(i64) -> f64) {
    out.form = Form::Floats;
    out.nulls.clone_from(&input.nulls);
    out.display_scales.clear();
    out.values.resize(input.len(), 0);
    processor.run(
        #[inline(always)]
        || {
            for (result, &value) in out.values.iter_mut().zip(&input.values) {
                *result = map(value).to_bits() as i64;
            }
        },
    );
}

/// Returns false, with `out` in any state, unless every value fits a decimal of one scale.
fn read_decimals(input: &Vector, decimals: &dyn Collator, out: &mut Vector) -> bool {
    let known: Vec<_> = (input.dictionary.iter())
        .map(|bytes| decimals.to_decimal(bytes))
        .collect();
    let present = (0..input.len()).filter(|&row| !input.is_null(row));
    let (mut least, mut scale) = (u8::MAX, 0);
    for row in present.clone() {
        let Some(decimal) = known[input.values[row] as usize] else {
            return false;
        };
        (least, scale) = (least.min(decimal.scale), scale.max(decimal.scale));
    }
    out.reset(Form::Decimals { scale });
    out.nulls.clone_from(&input.nulls);
    for row in 0..input.len() {
        let decimal = known[input.values[row] as usize].filter(|_| !input.is_null(row));
        let decimal = decimal.unwrap_or(Decimal { units: 0, scale });
        let factor = 10_i64.pow((scale - decimal.scale).into());
        let Some(units) = decimal.units.checked_mul(factor) else {
            return false;
        };
        out.values.push(units);
        if least < scale {
            out.display_scales.push(decimal.scale);
        }
    }
    out.limits = Limits::of(&out.values);
    true
}

fn cast(processor: Processor, number: Number, input: &Vector, out: &mut Vector) -> Attempt<bool> {
    const EXACT_INTEGERS: u64 = 1 << f64::MANTISSA_DIGITS;
    match (input.form, number) {
        (Form::Integers, Number::Integer { bits }) => {
            fitting(
                &[input.limits.least.into(), input.limits.greatest.into()],
                bits,
            )?;
            return Ok(false);
        }
        (Form::Floats, Number::Float64) => return Ok(false),
        (Form::Integers, Number::Decimal) => {
            out.reset(Form::Decimals { scale: 0 });
            out.values.extend_from_slice(&input.values);
            out.nulls.extend_from_slice(&input.nulls);
            out.limits = input.limits;
        }
        (Form::Integers, Number::Float64) => map_to_floats(processor, input, out, |x| x as f64),
        (Form::Integers, Number::Float32) => {
            map_to_floats(processor, input, out, |x| (x as f32).into());
        }
        (Form::Decimals { scale }, Number::Float64) => {
            // The quotient of two exact floats is the float that is nearest to the decimal.
            require(input.limits.magnitude() <= EXACT_INTEGERS)?;
            let divisor = 10_i64.pow(scale.into()) as f64;
            map_to_floats(processor, input, out, |units| units as f64 / divisor);
        }
        _ => return Err(Declined),
    }
    Ok(true)
}

/// Returns false if the result is the input itself, and not `out`.
pub(super) fn apply(
    processor: Processor,
    conversion: Conversion,
    input: &Vector,
    decimals: &dyn Collator,
    out: &mut Vector,
) -> Attempt<bool> {
    match conversion {
        Conversion::Float32Code => map_to_floats(processor, input, out, |value| {
            code::to_f32(code::from_i32(value as i32)).into()
        }),
        Conversion::Float64Code => map_to_floats(processor, input, out, |value| {
            code::to_f64(code::from_i64(value))
        }),
        Conversion::Float32Bits => {
            map_to_floats(processor, input, out, |bits| {
                f32::from_bits(bits as u32).into()
            });
        }
        Conversion::Float64Bits => {
            map_to_floats(processor, input, out, |bits| f64::from_bits(bits as u64));
        }
        Conversion::DecimalBytes => {
            return Ok(input.form == Form::Bytes && read_decimals(input, decimals, out));
        }
        Conversion::To(number) => return cast(processor, number, input, out),
    }
    Ok(true)
}
