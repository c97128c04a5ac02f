//! One column of a side's rows. Row 0 is NULL, and stands for "no row".

use crate::aggregate::interner::Interner;
use crate::batch::{Form, Limits, Vector};
use crate::decimal::Decimal;
use crate::schema::Field;

/// The number of a string that the column does not have.
const ABSENT: i64 = -1;
const NOT_LOOKED_UP: i64 = -2;

enum Integers {
    Narrow(Vec<i32>),
    Wide(Vec<i64>),
}

pub(super) struct SideColumn {
    field: Field,
    form: Form,
    values: Integers,
    /// Empty if only row 0 is NULL.
    nulls: Vec<bool>,
    /// Those of the values that are not NULL, if there are any.
    limits: Option<Limits>,
    /// Each string once, in its plain form.
    strings: Interner,
    /// The bytes of those strings, once they are shared with the batches.
    shared_bytes: usize,
}

/// Replaces `out` by `number_of` each entry's string. It is called once for a string that entries
/// share, and never for NULL.
fn number_each(vector: &Vector, out: &mut Vec<i64>, mut number_of: impl FnMut(&[u8]) -> i64) {
    let (strings, entries) = (&vector.dictionary, vector.values.iter().enumerate());
    let shared = if strings.len() < vector.len() {
        strings.len()
    } else {
        0
    };
    let mut known = vec![NOT_LOOKED_UP; shared];
    out.clear();
    out.extend(
        entries.map(|(row, &own)| match known.get_mut(own as usize) {
            _ if vector.is_null(row) => ABSENT,
            Some(&mut number) if number != NOT_LOOKED_UP => number,
            Some(place) => {
                *place = number_of(strings.get(own as usize));
                *place
            }
            None => number_of(strings.get(own as usize)),
        }),
    );
}

impl SideColumn {
    pub fn new(field: &Field) -> Self {
        Self {
            field: field.clone(),
            form: match field {
                Field::Bytes(_) => Form::Bytes,
                _ => Form::Integers,
            },
            values: match field {
                Field::Code64 => Integers::Wide(vec![0]),
                _ => Integers::Narrow(vec![0]),
            },
            nulls: Vec::new(),
            limits: None,
            strings: Interner::new(None),
            shared_bytes: 0,
        }
    }

    fn len(&self) -> usize {
        match &self.values {
            Integers::Narrow(values) => values.len(),
            Integers::Wide(values) => values.len(),
        }
    }

    /// An integer, a decimal's units, or a string's number.
    #[inline(always)]
    pub fn value(&self, row: usize) -> i64 {
        match &self.values {
            Integers::Narrow(values) => values[row].into(),
            Integers::Wide(values) => values[row],
        }
    }

    #[inline(always)]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row).is_some_and(|&is_null| is_null)
    }

    pub fn limits(&self) -> Option<Limits> {
        self.limits
    }

    pub fn footprint(&self) -> usize {
        let values = match &self.values {
            Integers::Narrow(values) => size_of_val(&values[..]),
            Integers::Wide(values) => size_of_val(&values[..]),
        };
        values + self.nulls.len() + self.strings.footprint() + self.shared_bytes
    }

    #[inline]
    fn intern(&mut self, bytes: &[u8]) -> i64 {
        (self.strings).number(&self.field.collator().plain(bytes), true)
    }

    fn intern_decimal(&mut self, decimal: Decimal, scratch: &mut Vec<u8>) -> i64 {
        scratch.clear();
        self.field.collator().write_decimal(decimal, scratch);
        self.intern(scratch)
    }

    fn extend(&mut self, values: &[i64], nulls: &[bool]) {
        let first = self.len();
        match &mut self.values {
            Integers::Narrow(own) => own.extend(values.iter().map(|&value| value as i32)),
            Integers::Wide(own) => own.extend_from_slice(values),
        }
        let added = match nulls.contains(&true) {
            false => Some(Limits::of(values)),
            true => {
                self.nulls.resize(first, false);
                self.nulls.extend_from_slice(nulls);
                let present = values.iter().zip(nulls).filter(|(_, is_null)| !**is_null);
                (present.map(|(&value, _)| Limits::at(value))).reduce(Limits::union)
            }
        };
        if !self.nulls.is_empty() {
            self.nulls.resize(first + values.len(), false);
        }
        self.limits = self.limits.into_iter().chain(added).reduce(Limits::union);
    }

    /// Adds the entries of a vector that is not empty. Decimals stay so while all have one scale.
    pub fn append(&mut self, vector: &Vector, numbers: &mut Vec<i64>) {
        if vector.has_only_nulls() {
            return self.extend(&vector.values, &vector.nulls);
        }
        if let (Form::Decimals { .. }, None) = (vector.form, self.limits) {
            (self.form, self.values) = (vector.form, Integers::Wide(vec![0; self.len()]));
        }
        if vector.form == self.form && vector.form != Form::Bytes {
            return self.extend(&vector.values, &vector.nulls);
        }
        if let Form::Decimals { scale } = self.form {
            self.decimals_to_bytes(scale);
        }
        if let Form::Decimals { scale } = vector.form {
            let (mut scratch, all) = (Vec::new(), vector.values.iter());
            numbers.clear();
            numbers.extend(
                all.map(|&units| self.intern_decimal(Decimal { units, scale }, &mut scratch)),
            );
        } else {
            number_each(vector, numbers, |bytes| self.intern(bytes));
        }
        self.extend(numbers, &vector.nulls);
    }

    fn decimals_to_bytes(&mut self, scale: u8) {
        let (mut numbers, mut scratch) = (vec![0; self.len()], Vec::new());
        for (row, number) in numbers.iter_mut().enumerate().skip(1) {
            if !self.is_null(row) {
                let units = self.value(row);
                *number = self.intern_decimal(Decimal { units, scale }, &mut scratch) as i32;
            }
        }
        (self.form, self.values) = (Form::Bytes, Integers::Narrow(numbers));
        self.limits = Some(Limits {
            least: 0,
            greatest: self.strings.strings().len() as i64 - 1,
        });
    }

    /// Call after the last row, and before `gather`.
    pub fn finish(&mut self) {
        // A vector's limits must hold the values of its NULLs too.
        let (filler, nulls) = (self.limits.map_or(0, |limits| limits.least), &self.nulls);
        let rows = (0..nulls.len()).filter(|&row| nulls[row]).chain([0]);
        match &mut self.values {
            Integers::Narrow(values) => rows.for_each(|row| values[row] = filler as i32),
            Integers::Wide(values) => rows.for_each(|row| values[row] = filler),
        }
        if let Some(first) = self.nulls.first_mut() {
            *first = true;
        }
        if self.form == Form::Bytes {
            // A vector of NULLs needs a string too. No row has it, so no key finds a row by it.
            if self.limits.is_none() {
                self.intern(&[]);
            }
            self.shared_bytes = self.strings.strings().footprint();
            self.strings.share_strings();
        }
    }

    /// Replaces a vector's entries by the values at `rows`.
    #[inline]
    pub fn gather(&self, rows: &[u32], out: &mut Vector) {
        out.values.clear();
        let places = rows.iter().map(|&row| row as usize);
        match &self.values {
            Integers::Narrow(all) => (out.values).extend(places.map(|row| i64::from(all[row]))),
            Integers::Wide(all) => out.values.extend(places.map(|row| all[row])),
        }
        out.nulls.clear();
        if !self.nulls.is_empty() {
            (out.nulls).extend(rows.iter().map(|&row| self.nulls[row as usize]));
        } else if rows.iter().fold(false, |any, &row| any | (row == 0)) {
            out.nulls.extend(rows.iter().map(|&row| row == 0));
        }
        (out.form, out.limits) = (self.form, self.limits.unwrap_or_default());
        out.display_scales.clear();
        out.dictionary.copy_from(self.strings.strings());
    }

    /// A key of some entries, as [`SideColumn::value`] would give it. That of a NULL is arbitrary.
    #[inline]
    pub fn key_values<'a>(&self, vector: &'a Vector, numbers: &'a mut Vec<i64>) -> &'a [i64] {
        if vector.form != Form::Bytes {
            return &vector.values;
        }
        let collator = self.field.collator();
        number_each(vector, numbers, |bytes| {
            self.strings.find(&collator.plain(bytes)).unwrap_or(ABSENT)
        });
        numbers
    }

    /// Lends `take` the bytes of each value of a column of bytes. Some may come more than once.
    pub fn each_string(&self, mut take: impl FnMut(&[u8])) {
        let (Form::Decimals { scale }, mut scratch) = (self.form, Vec::new()) else {
            let strings = self
                .strings
                .strings()
                .iter()
                .filter(|_| self.limits.is_some());
            return strings.for_each(take);
        };
        for row in (1..self.len()).filter(|&row| !self.is_null(row)) {
            let units = self.value(row);
            scratch.clear();
            (self.field.collator()).write_decimal(Decimal { units, scale }, &mut scratch);
            take(&scratch);
        }
    }
}
