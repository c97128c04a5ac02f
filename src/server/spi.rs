//! Running read-only SQL from inside the server. Call these within a subtransaction, whose end
//! cleans up after an ERROR and resets the settings.

use std::ffi::CStr;
use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Datum, Oid};

use super::encoding::{c_string_to_utf8, to_c_string};
use super::function::{is_true, to_f64};
use super::memory::{child_context, within};
use super::relay;
use crate::compat;

/// One row of a result. It lasts until the next is read.
pub struct ResultRow<'a> {
    descriptor: pg_sys::TupleDesc,
    tuple: pg_sys::HeapTuple,
    pub values: &'a [Datum],
    pub nulls: &'a [bool],
}

impl ResultRow<'_> {
    pub fn type_of(&self, column: usize) -> Oid {
        assert!(column < self.values.len());
        // SAFETY: the descriptor has that column.
        unsafe { compat::attribute(self.descriptor, column).atttypid }
    }

    fn value(&self, column: usize, wanted: Oid) -> Datum {
        assert!(self.type_of(column) == wanted && !self.nulls[column]);
        self.values[column]
    }

    pub fn oid(&self, column: usize) -> Oid {
        Oid::from_u32(self.value(column, pg_sys::OIDOID).value() as u32)
    }

    pub fn float(&self, column: usize) -> f64 {
        to_f64(self.value(column, pg_sys::FLOAT8OID))
    }

    pub fn boolean(&self, column: usize) -> bool {
        is_true(self.value(column, pg_sys::BOOLOID))
    }

    /// A value of any type as text, or the empty string for NULL.
    pub fn text(&self, column: usize) -> String {
        assert!(column < self.values.len());
        // SAFETY: the tuple has that descriptor, and the result is null or a C string.
        unsafe {
            c_string_to_utf8(pg_sys::SPI_getvalue(
                self.tuple,
                self.descriptor,
                column as i32 + 1,
            ))
        }
    }
}

/// Calls `visit` with each row of a query, a few of which are in memory at a time. What the server
/// allocates in `visit` is soon freed.
pub fn each_row(query: &str, mut visit: impl FnMut(&ResultRow)) {
    const ROWS_AT_ONCE: std::ffi::c_long = 64;
    let query = to_c_string(query);
    // SAFETY: these are the steps of reading a cursor. The table of rows is taken from the global
    // before `visit` can run other SQL, and has a value and a flag for each of its columns.
    unsafe {
        pg_sys::SPI_connect();
        let (options, none) = (pg_sys::CURSOR_OPT_NO_SCROLL as i32, null_mut());
        let cursor = relay::SPI_cursor_open_with_args(
            null(),
            query.as_ptr(),
            0,
            null_mut(),
            none,
            null(),
            true,
            options,
        );
        let count = (*(*cursor).tupDesc).natts as usize;
        let (mut values, mut nulls) = (vec![Datum::null(); count], vec![true; count]);
        let memory = child_context(pg_sys::CurrentMemoryContext, c"ubtree result rows");
        loop {
            relay::SPI_cursor_fetch(cursor, true, ROWS_AT_ONCE);
            let (table, rows) = (pg_sys::SPI_tuptable, pg_sys::SPI_processed as usize);
            if rows == 0 {
                break;
            }
            within(memory, || {
                for &tuple in std::slice::from_raw_parts((*table).vals, rows) {
                    let descriptor = (*table).tupdesc;
                    pg_sys::heap_deform_tuple(
                        tuple,
                        descriptor,
                        values.as_mut_ptr(),
                        nulls.as_mut_ptr(),
                    );
                    visit(&ResultRow {
                        descriptor,
                        tuple,
                        values: &values,
                        nulls: &nulls,
                    });
                }
            });
            pg_sys::MemoryContextReset(memory);
            pg_sys::SPI_freetuptable(table);
        }
        pg_sys::SPI_cursor_close(cursor);
        pg_sys::SPI_finish();
    }
}

/// `SET LOCAL`, with a superuser's rights.
pub fn set_local(name: &CStr, value: &CStr) {
    // SAFETY: both are C strings, which the server copies.
    unsafe {
        pg_sys::set_config_option(
            name.as_ptr(),
            value.as_ptr(),
            pg_sys::GucContext::PGC_SUSET,
            pg_sys::GucSource::PGC_S_SESSION,
            pg_sys::GucAction::GUC_ACTION_LOCAL,
            true,
            0,
            false,
        );
    }
}
