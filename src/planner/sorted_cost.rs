//! How much of a search a scan in the order of several columns must read.

use super::Candidate;
use super::cost::Traversal;
use crate::columns::{Coding, Kind, Scalar};
use crate::executor::plan::SortColumn;

fn scalar<'a>(candidate: &'a Candidate, key: &SortColumn) -> &'a Scalar {
    match &candidate.index.layout.columns[key.column].kind {
        Kind::Scalar(scalar) => scalar,
        _ => unreachable!("only scalars are sorted by"),
    }
}

/// The share of the regions that lie in one slice across a column.
fn slice(candidate: &Candidate, walk: &Traversal, key: &SortColumn) -> f64 {
    match candidate.key_columns().contains(&key.column) {
        true => walk.first_slice(&[candidate.index.layout.columns[key.column].fields.start]),
        false => 1.0,
    }
}

/// The share of the regions that are read before the first row. Where one value of a column fills
/// more than a slice, the next column narrows the search within that value.
pub fn share_before_first_row(candidate: &Candidate, walk: &Traversal, keys: &[SortColumn]) -> f64 {
    let mut share = 1.0;
    for (number, key) in keys.iter().enumerate() {
        let slice = slice(candidate, walk, key);
        if number + 1 == keys.len() || slice == 1.0 {
            share *= slice;
            break;
        }
        let column = [candidate.expression_of(key.column)];
        let tied = 1.0 / candidate.table.distinct_values(&column, walk.entries);
        share *= tied.max(slice);
        if tied < slice {
            break;
        }
    }
    share.max(1.0 / walk.regions)
}

/// What a scan that skips from group to group does, as shares of the whole search.
pub struct Skipping {
    pub regions_read: f64,
    pub entries_unpacked: f64,
}

impl Skipping {
    /// The first `group_keys` of the keys make a group.
    pub fn new(
        candidate: &Candidate,
        walk: &Traversal,
        keys: &[SortColumn],
        group_keys: usize,
        groups: f64,
    ) -> Self {
        let (grouped, later) = keys.split_at(group_keys);
        let for_each_group = match later.first() {
            Some(key) => slice(candidate, walk, key),
            None => 0.0,
        };
        let tops = (for_each_group + groups / walk.regions).min(1.0);
        // Between any two other values there may be a third, in any region that holds either.
        let is_countable = |key| {
            matches!(
                scalar(candidate, key),
                Scalar::Coded(
                    Coding::Int16 | Coding::Int32 | Coding::Int64 | Coding::Date | Coding::Bool
                )
            )
        };
        if grouped.iter().all(is_countable) {
            return Self {
                regions_read: tops,
                entries_unpacked: tops,
            };
        }
        let slices: f64 = grouped
            .iter()
            .map(|key| slice(candidate, walk, key))
            .product();
        Self {
            regions_read: 1.0,
            entries_unpacked: (tops + groups * slices).min(1.0),
        }
    }
}
