//! Taking each entry from one of two vectors, for CASE and COALESCE.

use super::arithmetic::{common_scale, display_scale};
use super::{Attempt, require};
use crate::batch::{Form, Limits, Vector};
use crate::processor::Processor;

/// `condition` has no NULLs.
pub(super) fn apply(
    processor: Processor,
    condition: &Vector,
    then: &Vector,
    otherwise: &Vector,
    out: &mut Vector,
) -> Attempt {
    let side = |row: usize| match condition.values[row] {
        0 => otherwise,
        _ => then,
    };
    out.reset(then.form);
    out.limits = then.limits.union(otherwise.limits);
    // What makes the values of the two sides comparable.
    let (mut factors, mut shift) = ([1, 1], 0);
    if let Form::Decimals { .. } = then.form {
        let (scale, [first, second]) = common_scale([then, otherwise])?;
        out.form = Form::Decimals { scale };
        out.limits = first.limits.union(second.limits);
        factors = [first.factor, second.factor];
        let is_uniform = |each: &Vector| each.form == out.form && each.display_scales.is_empty();
        if !is_uniform(then) || !is_uniform(otherwise) {
            let scales = (0..condition.len()).map(|row| display_scale(side(row), row));
            out.display_scales.extend(scales);
        }
    } else {
        require(then.form == otherwise.form)?;
    }
    if out.form == Form::Bytes {
        for value in then.dictionary.iter().chain(otherwise.dictionary.iter()) {
            out.dictionary.push(value);
        }
        shift = then.dictionary.len() as i64;
        out.limits = Limits::at(0).union(Limits::at(out.dictionary.len() as i64 - 1));
    }

    out.values.resize(condition.len(), 0);
    let triples = (condition.values.iter()).zip(then.values.iter().zip(&otherwise.values));
    processor.run(
        #[inline(always)]
        || {
            for (result, (&is_taken, (&a, &b))) in out.values.iter_mut().zip(triples) {
                let (a, b) = (
                    a.wrapping_mul(factors[0]),
                    b.wrapping_mul(factors[1]) + shift,
                );
                *result = if is_taken != 0 { a } else { b };
            }
        },
    );
    if !then.nulls.is_empty() || !otherwise.nulls.is_empty() {
        let nulls = (0..condition.len()).map(|row| side(row).is_null(row));
        out.nulls.extend(nulls);
    }
    Ok(())
}
