//! Copies of a query's rows, which outlast the server's memory.

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Datum, Oid};

use super::catalog::{self, TypeShape};
use super::memory::Aligned;
use super::report::raise;
use super::spi::ResultRow;
use super::varlena::with_varlena_bytes;

/// The values of one column.
pub struct ValueStore {
    type_oid: Oid,
    shape: TypeShape,
    values: Vec<Option<Datum>>,
    /// What the values point into, unless they are passed by value.
    copies: Vec<Aligned>,
}

impl ValueStore {
    pub fn new(type_oid: Oid) -> Self {
        Self {
            type_oid,
            shape: catalog::type_shape(type_oid),
            values: Vec::new(),
            copies: Vec::new(),
        }
    }

    /// Another session may have changed the column's type since the store was made.
    pub fn check_type(&self, row: &ResultRow, column: usize) {
        if row.type_of(column) != self.type_oid {
            raise(
                PgSqlErrorCode::ERRCODE_DATATYPE_MISMATCH,
                "a column's type was changed meanwhile",
                "Try again.",
            );
        }
    }

    fn value_in(&self, row: &ResultRow, column: usize) -> Option<Datum> {
        self.check_type(row, column);
        (!row.nulls[column]).then(|| row.values[column])
    }

    /// The bytes of a row's value, uncompressed. A toasted value is not fetched for this.
    pub fn size_in(&self, row: &ResultRow, column: usize) -> usize {
        self.value_in(row, column).map_or(0, |value| {
            // SAFETY: a column's type that has no fixed length is a varlena.
            usize::try_from(self.shape.length)
                .unwrap_or_else(|_| unsafe { pg_sys::toast_raw_datum_size(value) })
        })
    }

    /// About what it takes to keep a value of some size.
    pub fn memory_for(&self, size: f64) -> f64 {
        const ALLOCATION: usize = size_of::<Aligned>() + 24;
        let copy = if self.shape.by_value {
            0.0
        } else {
            ALLOCATION as f64 + size
        };
        size_of::<Option<Datum>>() as f64 + copy
    }

    pub fn push(&mut self, row: &ResultRow, column: usize) {
        let value = self.value_in(row, column).map(|value| {
            if self.shape.by_value {
                return value;
            }
            let mut copy = Aligned::default();
            // SAFETY: the datum points to a value of the type. Moving `copy` moves no byte of it.
            let datum = unsafe {
                match usize::try_from(self.shape.length) {
                    Ok(length) => {
                        copy.set(&[std::slice::from_raw_parts(value.cast_mut_ptr(), length)])
                    }
                    Err(_) => with_varlena_bytes(value, |bytes| copy.set_varlena(bytes, &[])),
                }
            };
            self.copies.push(copy);
            datum
        });
        self.values.push(value);
    }

    /// The datum lasts as long as the store.
    #[inline]
    pub fn get(&self, row: usize) -> Option<Datum> {
        self.values[row]
    }
}
