//! From a record, or a batch's entry, back to a column's datum.

use pgrx::pg_sys::Datum;
use ubtree_core::batch::{Batch, FieldValues, Form};
use ubtree_core::code;
use ubtree_core::decimal::Decimal;

use super::{Column, Kind, Scalar, numeric};
use crate::server::memory::Aligned;
use crate::types::MAX_DIMENSIONS;

/// Decodes one column. A datum that it returns lasts until its next call.
pub struct Decoder {
    column: Column,
    /// Whether a batch's integers are the datums themselves.
    is_plain: bool,
    scratch: Vec<u8>,
    space: Aligned,
    ends: [Aligned; 2],
}

impl Decoder {
    pub fn new(column: &Column) -> Self {
        Self {
            column: column.clone(),
            is_plain: matches!(column.kind, Kind::Scalar(Scalar::Coded(coding)) if coding.is_signed()),
            scratch: Vec::new(),
            space: Aligned::default(),
            ends: Default::default(),
        }
    }

    #[inline]
    pub fn decode<'a>(&mut self, record: impl FieldValues<'a>) -> Option<Datum> {
        let witness = record.value(self.column.witness)?;
        match &self.column.kind {
            Kind::Scalar(scalar) => Some(scalar.decode(witness, &mut self.space)),
            // No plan asks for it, but the server's index-only scan takes every column.
            Kind::Spatial(_) => None,
            _ => self.decode_compound(record),
        }
    }

    /// The batch's own integers, if they can serve as this column's datums and no entry is NULL.
    #[inline]
    pub fn datums<'a>(&self, batch: &'a Batch) -> Option<&'a [i64]> {
        let vector = batch.column(self.column.witness);
        (self.is_plain && vector.nulls.is_empty()).then_some(&vector.values)
    }

    #[inline(always)]
    pub fn decode_entry(&mut self, batch: &Batch, row: usize) -> Option<Datum> {
        let vector = batch.column(self.column.witness);
        if vector.is_null(row) {
            return None;
        }
        match (vector.form, &self.column.kind) {
            _ if self.is_plain => Some(vector.values[row].into()),
            (Form::Decimals { scale }, _) => {
                let units = vector.values[row];
                let (bytes, length) = numeric::decimal_bytes(Decimal { units, scale });
                Some(self.space.set_short_varlena(bytes, length))
            }
            (Form::Bytes, Kind::Scalar(Scalar::Stored(stored))) => {
                let bytes = vector.dictionary.get(vector.values[row] as usize);
                Some(stored.decode(bytes, &mut self.space))
            }
            _ => self.convert_entry(batch, row),
        }
    }

    fn convert_entry(&mut self, batch: &Batch, row: usize) -> Option<Datum> {
        if let Kind::Scalar(scalar) = &self.column.kind {
            let value = batch.value(self.column.witness, row, &mut self.scratch)?;
            return Some(scalar.decode(value, &mut self.space));
        }
        let mut space = std::mem::take(&mut self.scratch);
        let datum = self.decode(batch.record(row, &mut space));
        self.scratch = space;
        datum
    }

    fn decode_compound<'a>(&mut self, record: impl FieldValues<'a>) -> Option<Datum> {
        let fields = self.column.fields.clone();
        if let Kind::Range(range) = &self.column.kind {
            let ends = std::array::from_fn(|side| {
                let value = record.value(fields.start + side)?;
                Some(range.element.decode(value, &mut self.ends[side]))
            });
            // SAFETY: the ends were decoded as the element type.
            return Some(unsafe {
                range.assemble(ends, record.code(self.column.witness)?, &mut self.space)
            });
        }

        let (mut floats, mut count) = ([[0; 8]; MAX_DIMENSIONS], 0);
        for (float, code) in floats
            .iter_mut()
            .zip(fields.map_while(|field| record.code(field)))
        {
            *float = code::to_f64(code).to_ne_bytes();
            count += 1;
        }
        Some(match self.column.kind {
            Kind::Point => self.space.set(&[floats[..2].as_flattened()]),
            // The server keeps a box's high corner first.
            Kind::Box => self
                .space
                .set(&[floats[2..4].as_flattened(), floats[..2].as_flattened()]),
            _ => self
                .space
                .set_varlena(&[0; 4], floats[..count].as_flattened()),
        })
    }
}
