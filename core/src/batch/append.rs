//! Joining small batches, so that later stages pay their fixed costs once for many leaves.

use super::{Batch, Form, Vector, each_field};

impl Batch {
    /// Moves another batch's entries to the end of this one, which wants the same fields. The rows
    /// of both must be known to be visible. Returns false, and changes nothing, if some field has a
    /// different form in each.
    #[doc(hidden)]
    #[inline]
    pub fn take_entries(&mut self, other: &mut Self) -> bool {
        if self.is_empty() {
            other.move_to(self);
            return true;
        }
        let is_alike = |field: usize| self.columns[field].form == other.columns[field].form;
        if !each_field(self.wanted).all(is_alike) {
            return false;
        }
        for field in each_field(self.wanted) {
            self.columns[field].append(&other.columns[field]);
        }
        if self.needs_tids {
            self.tids.extend_from_slice(&other.tids);
        }
        self.len += other.len;
        other.clear();
        true
    }

    /// The bytes in the dictionaries of all its fields.
    #[doc(hidden)]
    #[inline]
    pub fn string_bytes(&self) -> usize {
        let sizes = each_field(self.wanted).map(|field| self.columns[field].dictionary.footprint());
        sizes.sum()
    }
}

impl Vector {
    /// Both are a field's vectors, and so have no display scales. They have the same form.
    #[inline]
    fn append(&mut self, other: &Self) {
        let first = self.len();
        if self.form == Form::Bytes {
            // Only the strings in use are copied, since a filter may have left few of them.
            for &number in &other.values {
                let number = self.dictionary.push(other.dictionary.get(number as usize));
                self.values.push(number as i64);
            }
            self.limits.greatest = self.dictionary.len() as i64 - 1;
        } else {
            self.values.extend_from_slice(&other.values);
            self.limits = self.limits.union(other.limits);
        }
        if !other.nulls.is_empty() {
            self.nulls.resize(first, false);
            self.nulls.extend_from_slice(&other.nulls);
        } else if !self.nulls.is_empty() {
            self.nulls.resize(self.values.len(), false);
        }
    }
}
