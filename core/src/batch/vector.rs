//! A value for each entry of a batch: one of its fields, or something computed from them.

use serde::{Deserialize, Serialize};

use super::Dictionary;
use crate::decimal::Decimal;
use crate::schema::Collator;

/// What a vector's integers stand for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Form {
    /// Themselves. A field of codes comes as the signed integers that have those codes.
    #[default]
    Integers,
    /// The bits of 64-bit floats.
    Floats,
    /// Multiples of ten to the minus `scale`.
    Decimals { scale: u8 },
    /// Numbers of strings in the vector's dictionary.
    Bytes,
}

/// Inclusive limits on integers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    pub least: i64,
    pub greatest: i64,
}

impl Limits {
    pub const BOOLEAN: Self = Self {
        least: 0,
        greatest: 1,
    };

    #[inline]
    pub fn at(value: i64) -> Self {
        Self {
            least: value,
            greatest: value,
        }
    }

    #[inline]
    pub fn of(values: &[i64]) -> Self {
        let first = Self::at(values.first().copied().unwrap_or(0));
        (values.iter()).fold(first, |limits, &value| limits.union(Self::at(value)))
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
        }
    }

    /// How far apart they are.
    #[inline]
    pub fn width(self) -> u64 {
        self.greatest.abs_diff(self.least)
    }

    #[inline]
    pub fn magnitude(self) -> u64 {
        self.least.unsigned_abs().max(self.greatest.unsigned_abs())
    }
}

#[derive(Clone, Default)]
pub struct Vector {
    pub form: Form,
    pub values: Vec<i64>,
    /// Empty if no entry is NULL.
    pub nulls: Vec<bool>,
    /// Except for floats these hold every value, even the meaningless ones of NULL entries. So a
    /// kernel can rule out overflow once, and then compute without looking at NULLs.
    pub limits: Limits,
    /// Each decimal's display scale. Empty if all have the form's scale.
    pub display_scales: Vec<u8>,
    pub dictionary: Dictionary,
}

impl Vector {
    /// Leaves it with no entries.
    #[inline]
    pub fn reset(&mut self, form: Form) {
        self.form = form;
        self.values.clear();
        self.nulls.clear();
        self.display_scales.clear();
        self.dictionary.clear();
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row).is_some_and(|&is_null| is_null)
    }

    /// Whether an entry of a vector of booleans is neither false nor NULL.
    #[inline]
    pub fn is_true(&self, row: usize) -> bool {
        self.values[row] != 0 && !self.is_null(row)
    }

    /// Replaces `flags` by [`Vector::is_true`] of each entry.
    pub fn truths(&self, flags: &mut Vec<bool>) {
        flags.clear();
        self.append_truths(flags);
    }

    #[doc(hidden)]
    pub fn append_truths(&self, flags: &mut Vec<bool>) {
        let first = flags.len();
        flags.extend(self.values.iter().map(|&value| value != 0));
        for (flag, &is_null) in flags[first..].iter_mut().zip(&self.nulls) {
            *flag &= !is_null;
        }
    }

    /// An entry of a vector of decimals with this `scale`, at its own display scale.
    #[inline]
    pub(crate) fn decimal(&self, row: usize, scale: u8) -> Decimal {
        let units = self.values[row];
        match self.display_scales.get(row) {
            None => Decimal { units, scale },
            Some(&own) => Decimal {
                units: units / 10_i64.pow((scale - own).into()),
                scale: own,
            },
        }
    }

    /// An entry of a vector of bytes or decimals. A decimal's bytes are written to `scratch`.
    #[inline]
    pub fn bytes<'a>(
        &'a self,
        row: usize,
        decimals: &dyn Collator,
        scratch: &'a mut Vec<u8>,
    ) -> &'a [u8] {
        let Form::Decimals { scale } = self.form else {
            return self.dictionary.get(self.values[row] as usize);
        };
        scratch.clear();
        decimals.write_decimal(self.decimal(row, scale), scratch);
        scratch
    }

    #[inline]
    pub fn push(&mut self, value: i64) {
        self.limits = match self.is_empty() {
            true => Limits::at(value),
            false => self.limits.union(Limits::at(value)),
        };
        if !self.nulls.is_empty() {
            self.nulls.push(false);
        }
        self.values.push(value);
    }

    pub fn push_null(&mut self) {
        if self.form == Form::Bytes && self.dictionary.is_empty() {
            self.dictionary.push(&[]);
        }
        self.push(if self.is_empty() {
            0
        } else {
            self.limits.least
        });
        self.nulls.resize(self.values.len(), false);
        self.nulls[self.values.len() - 1] = true;
    }

    /// Adds to a field's vector of bytes or decimals. A value that is not a decimal of the same
    /// scale turns decimals back into bytes.
    #[inline]
    pub fn push_bytes(&mut self, bytes: &[u8], collator: &dyn Collator) {
        if let Form::Decimals { scale } = self.form {
            match collator.to_decimal(bytes) {
                Some(decimal) if decimal.scale == scale => return self.push(decimal.units),
                _ => self.decimals_to_bytes(scale, collator),
            }
        }
        let number = self.dictionary.push(bytes);
        self.push(number as i64);
    }

    pub(super) fn decimals_to_bytes(&mut self, scale: u8, collator: &dyn Collator) {
        for row in 0..self.len() {
            let decimal = self.decimal(row, scale);
            let write = |bytes: &mut Vec<u8>| collator.write_decimal(decimal, bytes);
            self.values[row] = self.dictionary.push_with(write) as i64;
        }
        self.form = Form::Bytes;
        self.limits = Limits::of(&self.values);
    }

    /// Keeps the entries at `rows`, which rise.
    pub(super) fn keep(&mut self, rows: &[u32]) {
        keep_rows(&mut self.values, rows);
        keep_rows(&mut self.nulls, rows);
        keep_rows(&mut self.display_scales, rows);
    }
}

/// Keeps the elements at `rows`, which rise. A list that is not in use stays empty.
#[inline]
pub(crate) fn keep_rows<T: Copy>(list: &mut Vec<T>, rows: &[u32]) {
    if list.is_empty() {
        return;
    }
    for (to, &from) in rows.iter().enumerate() {
        list[to] = list[from as usize];
    }
    list.truncate(rows.len());
}

/// Replaces `rows` by the numbers of the flags that are set.
#[inline]
pub fn flagged_rows(flags: &[bool], rows: &mut Vec<u32>) {
    rows.resize(flags.len(), 0);
    let mut count = 0;
    // With no branch, since the flags are as good as random.
    for (row, &flag) in flags.iter().enumerate() {
        rows[count] = row as u32;
        count += usize::from(flag);
    }
    rows.truncate(count);
}
