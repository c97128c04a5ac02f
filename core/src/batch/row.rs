//! One entry of a batch, read field by field as a record is.

use super::Batch;
use crate::code;
use crate::record::Record;
use crate::schema::{Field, Schema, Value};

/// The values of one entry, which is a record or a row of a batch. NULL is `None`.
pub trait FieldValues<'a>: Copy {
    fn schema(self) -> &'a Schema;

    fn value(self, field: usize) -> Option<Value<'a>>;

    fn is_null(self, field: usize) -> bool;

    /// The value of a field of codes.
    #[inline(always)]
    fn code(self, field: usize) -> Option<u64> {
        match self.value(field)? {
            Value::Code(code) => Some(code),
            Value::Bytes(_) => None,
        }
    }

    /// The value of a field of bytes.
    #[inline(always)]
    fn bytes(self, field: usize) -> Option<&'a [u8]> {
        match self.value(field)? {
            Value::Bytes(bytes) => Some(bytes),
            Value::Code(_) => None,
        }
    }
}

impl<'a> FieldValues<'a> for Record<'a> {
    #[inline(always)]
    fn schema(self) -> &'a Schema {
        Record::schema(self)
    }

    #[inline(always)]
    fn value(self, field: usize) -> Option<Value<'a>> {
        Record::value(self, field)
    }

    #[inline(always)]
    fn is_null(self, field: usize) -> bool {
        Record::is_null(self, field)
    }
}

/// An entry of a batch that holds its decimals as bytes, as the batch of a test does.
#[derive(Clone, Copy)]
pub struct BatchRow<'a> {
    pub batch: &'a Batch,
    pub row: usize,
}

impl<'a> FieldValues<'a> for BatchRow<'a> {
    #[inline(always)]
    fn schema(self) -> &'a Schema {
        self.batch.schema()
    }

    #[inline(always)]
    fn value(self, field: usize) -> Option<Value<'a>> {
        let column = self.batch.column(field);
        if column.is_null(self.row) {
            return None;
        }
        let value = column.values[self.row];
        Some(match self.schema().fields()[field] {
            Field::Code32 => Value::Code(code::from_i32(value as i32)),
            Field::Code64 => Value::Code(code::from_i64(value)),
            Field::Bytes(_) => Value::Bytes(column.dictionary.get(value as usize)),
        })
    }

    #[inline(always)]
    fn is_null(self, field: usize) -> bool {
        self.batch.column(field).is_null(self.row)
    }
}
