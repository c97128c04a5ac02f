//! From the form in which a field is stored to the one that kernels use, and casts between those.

use super::arithmetic::{copy_nulls, fitting, settle_nulls};
use super::{Attempt, Conversion, Declined, Number, require, unary};
use crate::batch::{Form, Vector};
use crate::code;
use crate::processor::Processor;
use crate::schema::Collator;

#[inline(always)]
fn map_to_floats(processor: Processor, input: &Vector, out: &mut Vector, map: impl Fn(i64) -> f64) {
    unary::map(processor, Form::Floats, input, out, move |value| {
        map(value).to_bits() as i64
    });
}

/// Parses the strings of a vector's entries: each once, unless the dictionary has more strings than
/// the vector has entries, as that of a joined column may.
pub(super) struct EntryReader<'a, T, F> {
    input: &'a Vector,
    parse: F,
    /// Empty, or one for each string of the dictionary.
    parsed: Vec<T>,
}

impl<'a, T: Copy, F: Fn(&[u8]) -> T> EntryReader<'a, T, F> {
    pub fn new(input: &'a Vector, parse: F) -> Self {
        let parsed = match input.dictionary.len() <= input.len() {
            true => input.dictionary.iter().map(&parse).collect(),
            false => Vec::new(),
        };
        Self {
            input,
            parse,
            parsed,
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> T {
        let number = self.input.values[row] as usize;
        let known = self.parsed.get(number).copied();
        known.unwrap_or_else(|| (self.parse)(self.input.dictionary.get(number)))
    }
}

/// Returns false, with `out` in any state, unless every value fits a decimal of one scale.
fn read_decimals(
    processor: Processor,
    input: &Vector,
    decimals: &dyn Collator,
    out: &mut Vector,
) -> bool {
    let entries = EntryReader::new(input, |bytes| decimals.to_decimal(bytes));
    copy_nulls(Form::Integers, input, out);
    out.display_scales.resize(input.len(), 0);
    let (mut least, mut scale) = (u8::MAX, 0);
    for row in (0..input.len()).filter(|&row| !input.is_null(row)) {
        let Some(decimal) = entries.get(row) else {
            return false;
        };
        (out.values[row], out.display_scales[row]) = (decimal.units, decimal.scale);
        (least, scale) = (least.min(decimal.scale), scale.max(decimal.scale));
    }
    out.form = Form::Decimals { scale };
    if least < scale {
        for row in 0..input.len() {
            if input.is_null(row) {
                out.display_scales[row] = scale;
            }
            let factor = 10_i64.pow((scale - out.display_scales[row]).into());
            let Some(units) = out.values[row].checked_mul(factor) else {
                return false;
            };
            out.values[row] = units;
        }
    } else {
        out.display_scales.clear();
    }
    settle_nulls(processor, out);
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
            unary::map(processor, Form::Decimals { scale: 0 }, input, out, |x| x);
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
            map_to_floats(processor, input, out, move |units| units as f64 / divisor);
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
        Conversion::Float32Code => map_to_floats(processor, input, out, move |value| {
            code::to_f32(code::from_i32(value as i32)).into()
        }),
        Conversion::Float64Code => map_to_floats(processor, input, out, move |value| {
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
            return Ok(input.form == Form::Bytes && read_decimals(processor, input, decimals, out));
        }
        Conversion::To(number) => return cast(processor, number, input, out),
    }
    Ok(true)
}
