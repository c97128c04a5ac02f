//! `<`, `<=`, `=`, `>=` and `>` on a column of one field.

use std::ops::Bound::{Excluded, Included, Unbounded};

use ubtree_core::query::{ByteInterval, Query, Values};

use super::strategy::{EQUAL, GREATER, GREATER_OR_EQUAL, LESS, LESS_OR_EQUAL};
use super::{ColumnComparison, times};
use crate::columns::coding::CodeThreshold;
use crate::columns::{Coding, Scalar};

/// The codes from `first` up to, but not including, `past`.
#[inline]
pub(super) fn codes_within(first: u128, past: u128) -> Values {
    if first < past {
        Values::between(first as u64, (past - 1) as u64)
    } else {
        Values::None
    }
}

/// The codes that stand in some relation to a value, which lies between two thresholds.
#[inline]
fn codes(coding: Coding, strategy: u16, earliest: CodeThreshold, latest: CodeThreshold) -> Values {
    let end = u128::from(coding.last_code()) + 1;
    match strategy {
        LESS => codes_within(0, latest.at),
        LESS_OR_EQUAL => codes_within(0, latest.above),
        EQUAL => codes_within(earliest.at, latest.above),
        GREATER_OR_EQUAL => codes_within(earliest.at, end),
        _ => codes_within(earliest.above, end),
    }
}

impl ColumnComparison<'_> {
    #[inline]
    pub(super) fn scalar(&self, query: &mut Query, scalar: &Scalar) {
        let order = self.column.compared_as(scalar, self.operator);
        let (values, is_exact) = self.passing(&order);
        (self.layout).restrict_values(query, self.column, &order, values);
        if !is_exact {
            self.test(query);
        }
    }

    /// The values that may pass, and whether they all do.
    #[inline]
    pub(super) fn passing(&self, order: &Scalar) -> (Values, bool) {
        match order {
            _ if !(LESS..=GREATER).contains(&self.operator.strategy) => (Values::All, false),
            Scalar::Coded(coding) => self.coded(*coding).unwrap_or((Values::All, false)),
            Scalar::Stored(stored) if self.is_same_type() => {
                // SAFETY: the argument is of the column's type.
                let bound = unsafe { stored.bound(self.argument) };
                let (low, high) = match self.operator.strategy {
                    LESS => (Unbounded, Excluded(bound)),
                    LESS_OR_EQUAL => (Unbounded, Included(bound)),
                    EQUAL => (Included(bound.clone()), Included(bound)),
                    GREATER_OR_EQUAL => (Included(bound), Unbounded),
                    _ => (Excluded(bound), Unbounded),
                };
                (Values::Bytes([ByteInterval { low, high }].into()), true)
            }
            Scalar::Stored(_) => (Values::All, false),
        }
    }

    /// The codes that may pass, and whether they all do. Gives nothing if any may.
    #[inline]
    fn coded(&self, coding: Coding) -> Option<(Values, bool)> {
        let other = if self.is_same_type() {
            coding
        } else {
            Coding::for_type(self.operator.right_type)?
        };
        let code = other.encode(self.argument);
        let threshold = if coding.is_float() && other.is_float() {
            coding.float_threshold(other.to_float(code))
        } else if coding == other {
            CodeThreshold::exactly(code)
        } else if coding.is_integer() && other.is_integer() {
            coding.integer_threshold(other.to_integer(code).into())
        } else {
            let (earliest, latest, is_exact) =
                times::thresholds(coding, other, other.to_integer(code))?;
            return Some((
                codes(coding, self.operator.strategy, earliest, latest),
                is_exact,
            ));
        };
        Some((
            codes(coding, self.operator.strategy, threshold, threshold),
            true,
        ))
    }
}
