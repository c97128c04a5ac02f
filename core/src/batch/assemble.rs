//! Putting a batch together from other batches, or from single values, as a join does.
//!
//! Such a batch has only visible entries and no TIDs. Its fields come and go: [`Batch::fields`] has
//! those that it holds now.

use super::written::{take, take_string, write_string};
use super::{Batch, Form, Limits, Vector, each_field};
use crate::decimal::Decimal;
use crate::schema::{Collator, Field, FieldSet};

/// The first byte of each value in a written row.
const NULL: u8 = 0;
const INTEGER: u8 = 1;
const DECIMAL: u8 = 2;
const BYTES: u8 = 3;

impl Vector {
    /// Replaces the entries by those of another vector at `rows`, which may repeat.
    fn select_from(&mut self, other: &Self, rows: &[u32]) {
        fn select<T: Copy>(list: &mut Vec<T>, other: &[T], rows: &[u32]) {
            list.clear();
            if !other.is_empty() {
                list.extend(rows.iter().map(|&row| other[row as usize]));
            }
        }
        (self.form, self.limits) = (other.form, other.limits);
        select(&mut self.values, &other.values, rows);
        select(&mut self.nulls, &other.nulls, rows);
        select(&mut self.display_scales, &other.display_scales, rows);
        self.dictionary.copy_from(&other.dictionary);
    }

    /// Adds the entries of a vector of the same form, whose decimals all have the form's scale.
    #[doc(hidden)]
    pub fn append(&mut self, other: &Self) {
        let first = self.len();
        let added = match other.form {
            Form::Bytes => self.append_strings(other),
            _ => {
                self.values.extend_from_slice(&other.values);
                other.limits
            }
        };
        self.limits = match first {
            0 => added,
            _ => self.limits.union(added),
        };
        if !(self.nulls.is_empty() && other.nulls.is_empty()) {
            self.nulls.resize(first, false);
            self.nulls.extend_from_slice(&other.nulls);
            self.nulls.resize(self.values.len(), false);
        }
    }

    /// Copies the other's whole dictionary, or each entry's own string if that is less to copy.
    fn append_strings(&mut self, other: &Self) -> Limits {
        let least = self.dictionary.len() as i64;
        if other.dictionary.len() <= other.len() {
            (other.dictionary.iter()).for_each(|each| _ = self.dictionary.push(each));
            (self.values).extend(other.values.iter().map(|number| least + number));
        } else {
            for &number in &other.values {
                let string = other.dictionary.get(number as usize);
                self.values.push(self.dictionary.push(string) as i64);
            }
        }
        let greatest = self.dictionary.len() as i64 - 1;
        Limits { least, greatest }
    }

    /// Adds to a field's vector of bytes or decimals. The first value that is not NULL makes it one
    /// of decimals, if it is a decimal.
    #[doc(hidden)]
    #[inline]
    pub fn push_stored(&mut self, bytes: &[u8], collator: &dyn Collator) {
        if self.has_only_nulls()
            && let Some(decimal) = collator.to_decimal(bytes)
        {
            return self.push_decimal(decimal, collator);
        }
        self.push_bytes(bytes, collator);
    }

    fn push_decimal(&mut self, decimal: Decimal, collator: &dyn Collator) {
        let scale = decimal.scale;
        if self.has_only_nulls() {
            (self.form, self.limits) = (Form::Decimals { scale }, Limits::at(decimal.units));
            self.values.fill(decimal.units);
            self.dictionary.clear();
        }
        if self.form == (Form::Decimals { scale }) {
            return self.push(decimal.units);
        }
        let mut bytes = Vec::new();
        collator.write_decimal(decimal, &mut bytes);
        self.push_bytes(&bytes, collator);
    }

    #[inline]
    pub(crate) fn has_only_nulls(&self) -> bool {
        self.nulls.len() == self.len() && !self.nulls.contains(&false)
    }
}

#[doc(hidden)]
impl Batch {
    /// Leaves it with no entries, and an empty vector in each of some fields.
    #[inline]
    pub fn restart(&mut self, fields: FieldSet) {
        self.want(fields);
    }

    /// Sets the number of entries. Each field's vector must be given so many.
    #[inline]
    pub fn set_len(&mut self, len: usize) {
        self.len = len;
    }

    /// A field's vector, to be filled. The batch has that field from now on.
    #[inline]
    pub fn column_mut(&mut self, field: usize) -> &mut Vector {
        self.wanted |= 1 << field;
        &mut self.columns[field]
    }

    /// Forgets all other fields.
    #[inline]
    pub fn keep_fields(&mut self, fields: FieldSet) {
        for field in each_field(self.wanted & !fields) {
            self.columns[field].reset(Form::Integers);
        }
        self.wanted &= fields;
    }

    /// Replaces the entries by those of another batch at `rows`, which may repeat.
    pub fn select_from(&mut self, other: &Self, rows: &[u32]) {
        self.keep_fields(other.wanted);
        self.len = rows.len();
        for field in each_field(other.wanted) {
            (self.column_mut(field)).select_from(&other.columns[field], rows);
        }
    }

    /// Replaces the entries by `count` in which some fields are all NULL.
    pub fn fill_with_nulls(&mut self, fields: FieldSet, count: usize) {
        self.restart(fields);
        self.len = count;
        for field in each_field(self.wanted) {
            (0..count).for_each(|_| self.columns[field].push_null());
        }
    }

    /// Moves another batch's entries to the end of this one, which wants the same fields. The rows
    /// of both must be known to be visible. Returns false, and changes nothing, if some field has a
    /// different form in each.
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

    /// The bytes that its entries' strings take.
    #[inline]
    pub fn string_bytes(&self) -> usize {
        (each_field(self.wanted).map(|field| self.columns[field].dictionary.footprint())).sum()
    }

    /// Appends an entry to `out`, as bytes that only this process is to read.
    #[inline]
    pub fn write_row(&self, row: usize, out: &mut Vec<u8>) {
        for field in each_field(self.wanted) {
            let column = &self.columns[field];
            let value = column.values[row];
            match column.form {
                _ if column.is_null(row) => out.push(NULL),
                Form::Bytes => {
                    let string = column.dictionary.get(value as usize);
                    out.push(BYTES);
                    write_string(string, out);
                }
                Form::Decimals { scale } => {
                    let decimal = column.decimal(row, scale);
                    out.extend_from_slice(&[DECIMAL, decimal.scale]);
                    out.extend_from_slice(&decimal.units.to_ne_bytes());
                }
                Form::Integers | Form::Floats => {
                    out.push(INTEGER);
                    out.extend_from_slice(&value.to_ne_bytes());
                }
            }
        }
    }

    /// Adds the entries that a batch with the same fields has written.
    pub fn read_rows(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            self.len += 1;
            for field in each_field(self.wanted) {
                let (column, kind): (_, &Field) =
                    (&mut self.columns[field], &self.schema.fields()[field]);
                match take(&mut bytes) {
                    [NULL] => column.push_null(),
                    [INTEGER] => column.push(i64::from_ne_bytes(take(&mut bytes))),
                    [DECIMAL] => {
                        let [scale] = take(&mut bytes);
                        let units = i64::from_ne_bytes(take(&mut bytes));
                        column.push_decimal(Decimal { units, scale }, kind.collator());
                    }
                    _ => column.push_stored(take_string(&mut bytes), kind.collator()),
                }
            }
        }
    }
}
