//! The serialised states of the aggregates over `numeric` and wide integers.
//!
//! Their layout is private to the server's numeric.c. It is the same from 15 to 18.

use serde::{Deserialize, Serialize};
use ubtree_core::aggregate::{ExactSum, Tally};

#[cfg(not(any(feature = "pg15", feature = "pg16", feature = "pg17", feature = "pg18")))]
compile_error!("check these layouts against the new version's numeric.c");

const NEGATIVE: i32 = 0x4000;

/// Which parts a state has after its count and its sum.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct NumericLayout {
    pub has_squares: bool,
    /// The greatest scale, and the counts of values that are not finite.
    pub has_specials: bool,
}

/// Appends a sum as the server's `numericvar_serialize` does. Returns its scale.
fn write_sum(sum: &ExactSum, out: &mut Vec<u8>) -> u32 {
    let (text, scale) = match sum.narrow() {
        Some((units, scale)) => (units.to_string(), scale.into()),
        None => {
            let wide = sum.wide();
            (wide.units.to_string(), wide.scale)
        }
    };
    let figures = text.trim_start_matches(['-', '0']).as_bytes();
    // A digit holds four figures, counted from the point.
    let after = scale.next_multiple_of(4) - scale;
    let count = (figures.len() + after as usize).div_ceil(4);
    let before = 4 * count - figures.len() - after as usize;
    let figure = |at: usize| {
        figures
            .get(at.wrapping_sub(before))
            .map_or(0, |byte| byte - b'0')
    };
    let digit =
        |at: usize| (4 * at..4 * at + 4).fold(0, |sum, at| 10 * sum + i16::from(figure(at)));
    let kept = (0..count)
        .rfind(|&at| digit(at) != 0)
        .map_or(0, |last| last + 1);
    let weight = match kept {
        0 => 0,
        _ => count as i32 - 1 - scale.div_ceil(4) as i32,
    };
    let sign = if text.starts_with('-') { NEGATIVE } else { 0 };
    for word in [kept as i32, weight, sign, scale as i32] {
        out.extend(word.to_be_bytes());
    }
    out.extend((0..kept).flat_map(|at| digit(at).to_be_bytes()));
    scale
}

pub fn write_numeric_state(layout: NumericLayout, tally: &Tally, group: usize, out: &mut Vec<u8>) {
    let sum = tally.exact_sum(group);
    let specials = sum.specials();
    let specials = [
        specials.not_a_number,
        specials.positive_infinity,
        specials.negative_infinity,
    ];
    let finite = tally.count(group) - specials.iter().sum::<u64>();
    out.extend(finite.to_be_bytes());
    let scale = write_sum(sum, out);
    if layout.has_squares {
        write_sum(tally.sum_of_squares(group), out);
    }
    if layout.has_specials {
        // How many values have the greatest scale matters only to a window's moving sum.
        out.extend(scale.to_be_bytes());
        out.extend(finite.to_be_bytes());
        out.extend(specials.into_iter().flat_map(u64::to_be_bytes));
    }
}
