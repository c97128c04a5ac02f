//! Joining batches of entries to other relations, one lookup after another.
//!
//! A lookup reads its *side*, which is any rows of the host's, into a table. It then drops the
//! entries that find no row there, repeats those that find several, and adds the side's columns to
//! the batch as further fields. For `sale JOIN shop ON shop.id = sale.shop_id`:
//!
//! ```text
//! entries             side            result
//! shop_id  total      id  town        total  town
//!    7      12.5       7  Oslo         12.5  Oslo
//!    8       3.0       9  Riga          4.0  Riga
//!    9       4.0
//! ```
//!
//! `column` and `table` hold a side in memory, `periods` finds the ranges that hold a value, and
//! `probe` matches one batch. `lookup` drives those, and divides a side that outgrows its memory
//! into `partitions`. The entries keep their order unless that happens.

mod column;
mod lookup;
mod partitions;
mod periods;
mod probe;
mod table;

pub use lookup::{Lookup, LookupCounts};
use serde::{Deserialize, Serialize};

use crate::batch::Batch;
use crate::compute::Operand;
use crate::scan::Spill;
use crate::schema::FieldSet;

/// The entries are the left input, and the side is the right one.
///
/// A semi join returns the first pair that matches for each entry, and a right semi join for each
/// row. It must be a pair, since the host may read a key from either input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
    RightSemi,
    RightAnti,
}

impl JoinKind {
    /// Whether each pair that matches is a result.
    pub fn returns_pairs(self) -> bool {
        matches!(self, Self::Inner | Self::Left | Self::Right | Self::Full)
    }

    /// Whether an entry that has no match is a result, with NULLs in the side's fields. If not, it
    /// might as well not have been read.
    pub fn keeps_unmatched_entries(self) -> bool {
        matches!(self, Self::Left | Self::Full | Self::Anti)
    }

    /// The same for the side's rows. They come last, with NULLs in all the entries' fields.
    pub fn keeps_unmatched_rows(self) -> bool {
        matches!(self, Self::Right | Self::Full | Self::RightAnti)
    }

    /// Whether the results depend on which of the side's rows earlier entries have matched.
    pub fn marks_rows(self) -> bool {
        self.keeps_unmatched_rows() || self == Self::RightSemi
    }
}

/// A field of the entries, and a column of the side. Both hold integers, or both bytes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pair {
    pub field: usize,
    pub column: usize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Bound {
    pub column: usize,
    pub is_inclusive: bool,
}

/// How an entry finds rows of the side. NULL finds none.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Matching {
    /// The same integers, or the same plain bytes, in each pair.
    Equal(Vec<Pair>),
    /// A field's integer lies between two of the side's.
    Within {
        field: usize,
        low: Bound,
        high: Bound,
    },
}

impl Matching {
    /// There are none for a range.
    fn keys(&self) -> &[Pair] {
        match self {
            Self::Equal(keys) => keys,
            Self::Within { .. } => &[],
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LookupPlan {
    pub kind: JoinKind,
    /// The fields that the entries come with, and those that the results have.
    pub arriving: FieldSet,
    pub leaving: FieldSet,
    /// Keys that are not fields yet, and the fields that they become.
    pub computed: Vec<(Operand, usize)>,
    pub matching: Matching,
    /// The side's columns that become fields.
    pub columns: Vec<Pair>,
    /// A pair matches only if it passes each of these in turn.
    pub conditions: Vec<Operand>,
    /// The results must pass each of these in turn, even those that an outer join has made up.
    pub filters: Vec<Operand>,
}

/// What the lookups need of their host. They call it often, so it can take interrupts there.
pub trait JoinHost {
    /// Replaces the batch by the next that the first lookup is to take. Returns false at the end.
    fn next_entries(&mut self, batch: &mut Batch) -> bool;

    /// Makes `next_side_rows` start from the beginning, and empties the lookup's temporary file.
    /// A lookup is known by its place among them.
    fn start_side(&mut self, lookup: usize);

    /// Replaces the batch by some rows of a lookup's side. Returns false at the end.
    fn next_side_rows(&mut self, lookup: usize, rows: &mut Batch) -> bool;

    /// Sets a field to an operand's values.
    fn compute(&mut self, operand: Operand, field: usize, batch: &mut Batch);

    /// Replaces `truths` by whether a condition is true of each entry.
    fn test(&mut self, condition: Operand, batch: &Batch, truths: &mut Vec<bool>);

    fn spill(&mut self, lookup: usize) -> &mut dyn Spill;

    fn check_for_interrupts(&mut self);
}

/// Replaces the batch by the next that has come through all the lookups, which must have been
/// restarted. It is not empty, unless there is no lookup. Returns false at the end.
pub fn next_batch(lookups: &mut [Lookup], host: &mut dyn JoinHost, batch: &mut Batch) -> bool {
    match lookups.split_last_mut() {
        Some((last, earlier)) => last.next(earlier, host, batch),
        None => host.next_entries(batch),
    }
}
