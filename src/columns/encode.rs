//! From a row's datums to a record.

use std::ops::Range;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Datum};
use ubtree_core::code;
use ubtree_core::error::{Error, Result};
use ubtree_core::record::{Record, RecordWriter};
use ubtree_core::schema::Value;
use ubtree_core::shape::TOLERANCE;
use ubtree_core::tree::entry_limit;

use super::{Column, Kind, Layout, Scalar};
use crate::server::compression::Method;
use crate::server::heap::IndexRow;
use crate::server::page::CAPACITY;
use crate::server::report::raise;
use crate::types::UbPoint;

const ENTRY_LIMIT: usize = entry_limit(CAPACITY);
/// Tried in turn until an entry fits. Format 1 knows only the first two.
const COMPRESSION_ATTEMPTS: [&[Method]; 3] = [&[], &[Method::Pglz], &[Method::Pglz, Method::Lz4]];

#[derive(Clone)]
enum FieldValue {
    Null,
    Code(u64),
    Bytes(Range<usize>),
}

/// Space that is used again for each row.
#[derive(Default)]
pub struct Encoder {
    cells: Vec<FieldValue>,
    bytes: Vec<u8>,
    record: Vec<u8>,
}

/// A row as an index holds it.
pub struct EncodedRow<'a> {
    pub record: Record<'a>,
    pub has_lz4: bool,
}

/// The coordinates of a point or a box, in the order of its fields.
///
/// # Safety
/// `datum` must point to one.
pub(super) unsafe fn point_coordinates(datum: Datum) -> [f64; 2] {
    // SAFETY: the caller vouches for the datum.
    let point = unsafe { *datum.cast_mut_ptr::<pg_sys::Point>() };
    [point.x, point.y]
}

/// # Safety
/// `datum` must point to a box.
pub(super) unsafe fn box_coordinates(datum: Datum) -> [f64; 4] {
    // SAFETY: the caller vouches for the datum.
    let corners = unsafe { *datum.cast_mut_ptr::<pg_sys::BOX>() };
    [corners.low.x, corners.low.y, corners.high.x, corners.high.y]
}

/// Scans bound each corner by the other, so they would miss a box whose corners are swapped. The
/// intersection of two boxes may have swapped corners, but only within the server's tolerance.
fn upright(corners: [f64; 4]) -> [f64; 4] {
    if (0..2).any(|axis| corners[axis] > corners[axis + 2] + TOLERANCE / 2.0) {
        raise(
            PgSqlErrorCode::ERRCODE_DATA_EXCEPTION,
            "cannot index a box whose low corner lies above its high one",
            "Such a box comes from a circle of negative radius.",
        );
    }
    corners
}

impl Encoder {
    /// Detoasts, so no page may be locked. Values are compressed only if the entry needs it.
    #[inline]
    pub fn encode<'a>(&'a mut self, layout: &'a Layout, row: IndexRow) -> Result<Record<'a>> {
        Ok(self.encode_entry(layout, row)?.record)
    }

    /// The same, and what the entry needs of the format.
    #[inline]
    pub fn encode_entry<'a>(
        &'a mut self,
        layout: &'a Layout,
        row: IndexRow,
    ) -> Result<EncodedRow<'a>> {
        let schema = &*layout.schema;
        for methods in COMPRESSION_ATTEMPTS {
            self.cells.clear();
            self.cells.resize(schema.fields().len(), FieldValue::Null);
            self.bytes.clear();
            for (column, (&datum, _)) in
                (layout.columns.iter().zip(row.values.iter().zip(row.nulls)))
                    .filter(|(_, (_, null))| !**null)
            {
                // SAFETY: the layout was made from the index whose row this is.
                unsafe { self.add(column, datum, methods) };
            }
            if schema.fixed_size() + self.bytes.len() <= ENTRY_LIMIT {
                self.record.clear();
                let mut writer = RecordWriter::new(schema, row.tid, &mut self.record);
                for cell in &self.cells {
                    writer.push(match cell {
                        FieldValue::Null => None,
                        FieldValue::Code(code) => Some(Value::Code(*code)),
                        FieldValue::Bytes(range) => Some(Value::Bytes(&self.bytes[range.clone()])),
                    });
                }
                let (record, _) = Record::split(schema, &self.record).expect("it was just written");
                let has_lz4 = methods.contains(&Method::Lz4);
                return Ok(EncodedRow { record, has_lz4 });
            }
        }
        let (size, limit) = (schema.fixed_size() + self.bytes.len(), ENTRY_LIMIT);
        Err(Error::EntryTooLarge { size, limit })
    }

    /// # Safety
    /// `datum` must be of the column's type.
    #[inline]
    unsafe fn add(&mut self, column: &Column, datum: Datum, methods: &[Method]) {
        let first = column.fields.start;
        // SAFETY: each kind is read as its own type.
        unsafe {
            match &column.kind {
                Kind::Scalar(scalar) => self.set_scalar(first, scalar, datum, methods),
                Kind::Point => self.set_floats(column, &point_coordinates(datum)),
                Kind::Box => self.set_floats(column, &upright(box_coordinates(datum))),
                Kind::UbPoint(_) => {
                    self.set_floats(column, UbPoint::from_datum(datum).coordinates())
                }
                Kind::Spatial(spatial) => {
                    let set = |number, code| self.cells[first + number] = FieldValue::Code(code);
                    let state = spatial.encode(datum, set);
                    self.cells[column.witness] = FieldValue::Code(state);
                }
                Kind::Range(range) => range.with_parts(datum, |ends, flags| {
                    self.cells[column.witness] = FieldValue::Code(flags);
                    for (field, end) in (first..).zip(ends) {
                        if let Some(end) = end {
                            self.set_scalar(field, &range.element, end, methods);
                        }
                    }
                }),
            }
        }
    }

    /// # Safety
    /// `datum` must be of the scalar's type.
    #[inline]
    unsafe fn set_scalar(
        &mut self,
        field: usize,
        scalar: &Scalar,
        datum: Datum,
        methods: &[Method],
    ) {
        self.cells[field] = match scalar {
            Scalar::Coded(coding) => FieldValue::Code(coding.encode(datum)),
            Scalar::Stored(stored) => {
                let start = self.bytes.len();
                // SAFETY: the caller vouches for the datum.
                unsafe { stored.encode(datum, methods, &mut self.bytes) };
                FieldValue::Bytes(start..self.bytes.len())
            }
        };
    }

    fn set_floats(&mut self, column: &Column, values: &[f64]) {
        for (cell, &value) in self.cells[column.fields.clone()].iter_mut().zip(values) {
            *cell = FieldValue::Code(code::from_f64(value));
        }
    }
}
