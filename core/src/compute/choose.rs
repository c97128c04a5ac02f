//! Taking each entry from one of two vectors, for CASE, COALESCE, GREATEST, LEAST and NULLIF.

use super::arithmetic::{any_set, common_scale, scale_of};
use super::slots::Slots;
use super::{Attempt, Comparison, compare, require};
use crate::batch::{Form, Limits, Vector};
use crate::decimal::Decimal;
use crate::processor::Processor;
use crate::schema::Collator;

/// Space to work in.
#[derive(Default)]
pub(super) struct Chooser {
    slots: Slots,
    /// For each side, the numbers that its entries have in the result's dictionary.
    numbers: [Vec<i64>; 2],
    scales: [Vec<u8>; 2],
    condition: Vector,
}

/// Sets `out` to `map` of each side's element, from the first where the condition is true.
#[inline(always)]
fn select<T: Copy + Default>(
    processor: Processor,
    condition: &[i64],
    [then, otherwise]: [&[T]; 2],
    out: &mut Vec<T>,
    map: impl Fn(T, T) -> (T, T),
) {
    out.resize(condition.len(), T::default());
    let (out, triples) = (
        &mut out[..],
        condition.iter().zip(then.iter().zip(otherwise)),
    );
    processor.run(
        #[inline(always)]
        move || {
            for (result, (&is_taken, (&a, &b))) in out.iter_mut().zip(triples) {
                let (a, b) = map(a, b);
                *result = if is_taken != 0 { a } else { b };
            }
        },
    );
}

/// Adds a vector's strings to the dictionary of `out`, and sets `numbers` to where each entry's is.
/// The work is bounded by the entries, since a joined column's dictionary may be far larger.
fn copy_strings(
    input: &Vector,
    decimals: &dyn Collator,
    slots: &mut Slots,
    numbers: &mut Vec<i64>,
    out: &mut Vector,
) {
    let first = out.dictionary.len() as i64;
    numbers.clear();
    match input.form {
        Form::Decimals { scale } if !input.display_scales.is_empty() => {
            for row in 0..input.len() {
                let write =
                    |bytes: &mut _| decimals.write_decimal(input.decimal(row, scale), bytes);
                numbers.push(out.dictionary.push_with(write) as i64);
            }
            return;
        }
        Form::Decimals { scale } => {
            for &units in slots.by_search(input.values.iter().copied()) {
                let decimal = Decimal { units, scale };
                (out.dictionary).push_with(|bytes| decimals.write_decimal(decimal, bytes));
            }
        }
        _ if input.dictionary.len() <= input.len() => {
            for value in input.dictionary.iter() {
                out.dictionary.push(value);
            }
            return numbers.extend(input.values.iter().map(|number| first + number));
        }
        _ => {
            for &number in slots.by_search(input.values.iter().copied()) {
                out.dictionary.push(input.dictionary.get(number as usize));
            }
        }
    }
    numbers.extend(slots.of_rows.iter().map(|&slot| first + i64::from(slot)));
}

impl Chooser {
    /// `condition` has no NULLs.
    pub fn choose(
        &mut self,
        processor: Processor,
        condition: &Vector,
        sides @ [then, otherwise]: [&Vector; 2],
        decimals: &dyn Collator,
        out: &mut Vector,
    ) -> Attempt {
        let condition = &condition.values[..];
        let values = sides.map(|side| &side.values[..]);
        out.reset(then.form);
        match (then.form, otherwise.form) {
            (Form::Decimals { .. }, Form::Decimals { .. }) => {
                self.choose_decimals(processor, condition, sides, out)?;
            }
            (Form::Bytes | Form::Decimals { .. }, Form::Bytes | Form::Decimals { .. }) => {
                out.form = Form::Bytes;
                for (side, numbers) in sides.into_iter().zip(&mut self.numbers) {
                    copy_strings(side, decimals, &mut self.slots, numbers, out);
                }
                let numbers = self.numbers.each_ref().map(Vec::as_slice);
                select(
                    processor,
                    condition,
                    numbers,
                    &mut out.values,
                    move |a, b| (a, b),
                );
                out.limits = Limits::at(0).union(Limits::at(out.dictionary.len() as i64 - 1));
            }
            (first, second) => {
                require(first == second)?;
                select(processor, condition, values, &mut out.values, |a, b| (a, b));
                out.limits = then.limits.union(otherwise.limits);
            }
        }
        if !then.nulls.is_empty() || !otherwise.nulls.is_empty() {
            let is_null = |(row, &is_taken): (usize, &i64)| {
                let (a, b) = (then.is_null(row), otherwise.is_null(row));
                if is_taken != 0 { a } else { b }
            };
            out.nulls.extend(condition.iter().enumerate().map(is_null));
            if !any_set(&out.nulls) {
                out.nulls.clear();
            }
        }
        Ok(())
    }

    fn choose_decimals(
        &mut self,
        processor: Processor,
        condition: &[i64],
        sides: [&Vector; 2],
        out: &mut Vector,
    ) -> Attempt {
        let (scale, [first, second]) = common_scale(sides)?;
        out.form = Form::Decimals { scale };
        out.limits = first.limits.union(second.limits);
        let values = sides.map(|side| &side.values[..]);
        match (first.factor, second.factor) {
            (1, 1) => select(processor, condition, values, &mut out.values, |a, b| (a, b)),
            (left, right) => select(
                processor,
                condition,
                values,
                &mut out.values,
                move |a, b| (a.wrapping_mul(left), b.wrapping_mul(right)),
            ),
        }
        let is_uniform = |side: &&Vector| side.form == out.form && side.display_scales.is_empty();
        if !sides.iter().all(is_uniform) {
            for (side, scales) in sides.into_iter().zip(&mut self.scales) {
                scales.clone_from(&side.display_scales);
                scales.resize(side.len(), scale_of(side)?);
            }
            let scales = self.scales.each_ref().map(Vec::as_slice);
            select(
                processor,
                condition,
                scales,
                &mut out.display_scales,
                |a, b| (a, b),
            );
        }
        Ok(())
    }

    /// See [`Operation::Extreme`](super::Operation::Extreme).
    pub fn extreme(
        &mut self,
        processor: Processor,
        is_greatest: bool,
        [first, second]: [&Vector; 2],
        decimals: &dyn Collator,
        out: &mut Vector,
    ) -> Attempt {
        let comparison = match is_greatest {
            true => Comparison::Greater,
            false => Comparison::Less,
        };
        let mut takes_second = std::mem::take(&mut self.condition);
        compare::apply(processor, comparison, second, first, &mut takes_second)?;
        for (taken, &is_null) in takes_second.values.iter_mut().zip(&second.nulls) {
            *taken &= i64::from(!is_null);
        }
        for (taken, &is_null) in takes_second.values.iter_mut().zip(&first.nulls) {
            *taken |= i64::from(is_null);
        }
        let result = self.choose(processor, &takes_second, [second, first], decimals, out);
        self.condition = takes_second;
        result
    }
}

/// Returns false if the result is `value` itself, and not `out`.
pub(super) fn null_unless(value: &Vector, condition: &Vector, out: &mut Vector) -> bool {
    if condition.nulls.is_empty() && !condition.values.contains(&0) {
        return false;
    }
    out.reset(value.form);
    if value.form == Form::Bytes {
        out.dictionary.copy_from(&value.dictionary);
    }
    out.values.extend_from_slice(&value.values);
    out.display_scales.extend_from_slice(&value.display_scales);
    out.limits = value.limits;
    out.nulls
        .extend(condition.values.iter().map(|&each| each == 0));
    for others in [&value.nulls, &condition.nulls] {
        (out.nulls.iter_mut().zip(others)).for_each(|(is_null, &other)| *is_null |= other);
    }
    true
}
