//! Adding records to a batch: those of a leaf's tail, or of a sort's buffer.

use super::{Batch, Form, Limits, Vector, each_field};
use crate::code;
use crate::key::Tid;
use crate::record::{Record, read_array, read_u16};
use crate::schema::{Field, FieldSet, FieldSlot, Value};

impl Batch {
    /// Adds an unpacked entry, with its values in some of the wanted fields.
    #[inline]
    pub(crate) fn push(&mut self, record: Record, fields: FieldSet, is_all_visible: bool) {
        if !is_all_visible || !self.unsure.is_empty() || self.needs_tids {
            // The TIDs of entries that are surely visible are not needed.
            self.unsure.resize(self.len, false);
            self.tids.resize(self.len, Tid::MIN);
            self.unsure.push(!is_all_visible);
            self.tids.push(record.tid());
        }
        self.len += 1;
        self.push_fields(record, fields);
    }

    /// Adds a record's values to the vectors of some fields, for an entry that is already counted.
    #[inline]
    pub(crate) fn push_fields(&mut self, record: Record, fields: FieldSet) {
        for number in each_field(fields & self.wanted) {
            let field = &self.schema.fields()[number];
            push_value(&mut self.columns[number], field, record.value(number));
        }
    }

    /// Adds some records, which say themselves whether they are all-visible, a field at a time.
    pub(crate) fn extend(&mut self, records: &[Record]) {
        if records.is_empty() {
            return;
        }
        // A record's flags are the NULL bit of each field, and then the all-visible bit.
        let has_flag = |record: &Record, bit: usize| {
            record.as_bytes()[Tid::SIZE + bit / 8] >> (bit % 8) & 1 != 0
        };
        let is_unsure = |record: &Record| !has_flag(record, self.columns.len());
        if self.needs_tids || !self.unsure.is_empty() || records.iter().any(is_unsure) {
            self.unsure.resize(self.len, false);
            self.tids.resize(self.len, Tid::MIN);
            self.unsure.extend(records.iter().map(is_unsure));
            self.tids.extend(records.iter().map(|record| record.tid()));
        }
        self.len += records.len();
        for field in each_field(self.wanted) {
            let (column, kind) = (&mut self.columns[field], &self.schema.fields()[field]);
            let has_nulls = records.iter().any(|record| has_flag(record, field));
            if has_nulls || matches!(column.form, Form::Decimals { .. }) {
                (records.iter()).for_each(|record| push_value(column, kind, record.value(field)));
                continue;
            }
            let (FieldSlot { at, after }, first) = (self.schema.slots[field], column.len());
            let bytes = records.iter().map(|record| record.as_bytes());
            match kind {
                Field::Code32 => column.values.extend(bytes.map(|bytes| {
                    i64::from(code::to_i32(
                        u32::from_le_bytes(read_array(bytes, at)).into(),
                    ))
                })),
                Field::Bytes(_) => column.values.extend(bytes.map(|bytes| {
                    let range = after.map_or(0, |at| read_u16(bytes, at))..read_u16(bytes, at);
                    column
                        .dictionary
                        .push(&bytes[self.schema.fixed_size..][range]) as i64
                })),
                Field::Code64 => (column.values).extend(
                    bytes.map(|bytes| code::to_i64(u64::from_le_bytes(read_array(bytes, at)))),
                ),
            }
            if !column.nulls.is_empty() {
                column.nulls.resize(column.values.len(), false);
            }
            let added = Limits::of(&column.values[first..]);
            column.limits = if first == 0 {
                added
            } else {
                column.limits.union(added)
            };
        }
    }
}

#[inline(always)]
fn push_value(column: &mut Vector, field: &Field, value: Option<Value>) {
    match (value, field) {
        (None, _) => column.push_null(),
        (Some(Value::Bytes(bytes)), _) => column.push_bytes(bytes, field.collator()),
        (Some(Value::Code(code)), Field::Code32) => column.push(code::to_i32(code).into()),
        (Some(Value::Code(code)), _) => column.push(code::to_i64(code)),
    }
}
