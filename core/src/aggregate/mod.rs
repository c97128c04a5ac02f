//! Grouping batches, and counting, summing and comparing within each group.
//!
//! Each batch is handled in three steps:
//!
//! 1. `slots` numbers the keys that occur in it.
//! 2. `groups` finds each slot's group, with an `interner` for each key and a `dense` array. So a
//!    table is searched for each distinct key of a leaf, and not for each entry.
//! 3. A `tally` for each argument hands the entries to the families of aggregates, which all follow
//!    `accumulator`: `exact_sum`, `float_sum`, `extremes` and `ordered`. Before it, `distinct` may
//!    drop repeated values. Beside it, `first_rows` keeps whole entries.
//!
//! Two types drive these steps. An [`Aggregator`] makes partial groups, whose keys are equal only if
//! their bits are, and the host merges those. A [`Finisher`] makes whole groups, and what does not
//! fit its memory waits in a file (`overflow`, `runs`).

mod accumulator;
mod best;
mod dense;
mod distinct;
mod exact_sum;
mod extremes;
mod file;
mod finisher;
mod first_rows;
mod float_sum;
mod groups;
pub(crate) mod interner;
mod ordered;
mod overflow;
#[doc(hidden)]
pub mod parcel;
mod partial;
mod pass;
mod runs;
mod slots;
mod tally;

pub use exact_sum::{ExactSum, Specials, WideDecimal, WideNumber};
pub use float_sum::{FloatOverflow, FloatSum};
pub use partial::Aggregator;
use serde::{Deserialize, Serialize};
pub use tally::Tally;
#[doc(hidden)]
pub use {
    best::BestRanks,
    file::Storage,
    finisher::Finisher,
    first_rows::RowOrder,
    interner::Equality,
    ordered::Selection,
    pass::{Outline, WholeMeasure},
};

use crate::compute::Operand;
use crate::schema::Collator;

/// The most keys that a group may have.
pub const MAX_KEYS: usize = 64;

/// How the host stores its decimal numbers as bytes.
pub trait Numbers: Collator {
    fn to_wide(&self, bytes: &[u8]) -> WideNumber;
}

/// A group's key, or its least or greatest value. A float comes as its 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item<'a> {
    Null,
    Number(i64),
    Bytes(&'a [u8]),
}

/// In rising order of what is kept, within each kind of number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Summing {
    Exact,
    ExactWithSquares,
    Float,
    /// The sum alone, but too great a spread of the values is an overflow.
    FloatWithMean,
    FloatWithSpread,
}

/// What to keep of one argument, beside its count. Entries count if it is not NULL, and if the
/// filter is true.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Measure {
    pub argument: Option<Operand>,
    pub filter: Option<Operand>,
    pub sum: Option<Summing>,
    pub least: bool,
    pub greatest: bool,
}
