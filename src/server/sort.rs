//! Sorting byte strings with the server's tuplesort.
//!
//! They are sorted as rows of one bytea. A sort of bare datums does not keep long ones within
//! its memory on every version.

use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Oid};

use super::memory::{Aligned, within};
use super::relay;
use super::varlena::with_varlena_bytes;

const BYTEA_LESS_THAN: Oid = Oid::from_u32(1957);

/// Lasts until [`ByteSort::close`], or until its memory context goes.
pub struct ByteSort {
    sort: *mut pg_sys::Tuplesortstate,
    input: *mut pg_sys::TupleTableSlot,
    output: *mut pg_sys::TupleTableSlot,
    datum: Aligned,
}

impl ByteSort {
    /// Uses about `memory` bytes.
    ///
    /// # Safety
    /// `context` must outlive the sort.
    pub unsafe fn new(context: pg_sys::MemoryContext, memory: usize) -> Self {
        let kilobytes = i32::try_from(memory / 1024).unwrap_or(i32::MAX);
        let (mut column, mut operator, mut collation) = (1, BYTEA_LESS_THAN, Oid::INVALID);
        // SAFETY: the operator is bytea's, and the caller vouches for the rest.
        unsafe {
            within(context, || {
                let row = pg_sys::CreateTemplateTupleDesc(1);
                pg_sys::TupleDescInitEntry(row, column, null(), pg_sys::BYTEAOID, -1, 0);
                Self {
                    sort: pg_sys::tuplesort_begin_heap(
                        row,
                        1,
                        &mut column,
                        &mut operator,
                        &mut collation,
                        &mut false,
                        kilobytes,
                        null_mut(),
                        pg_sys::TUPLESORT_NONE as i32,
                    ),
                    input: pg_sys::MakeSingleTupleTableSlot(row, &raw const pg_sys::TTSOpsVirtual),
                    output: pg_sys::MakeSingleTupleTableSlot(
                        row,
                        &raw const pg_sys::TTSOpsMinimalTuple,
                    ),
                    datum: Aligned::default(),
                }
            })
        }
    }

    /// Adds the string that the two parts make.
    pub fn put(&mut self, first: &[u8], second: &[u8]) {
        let datum = self.datum.set_varlena(first, second);
        // SAFETY: the slot is virtual and has one column. The sort is open, and copies the row.
        unsafe {
            pg_sys::ExecClearTuple(self.input);
            *(*self.input).tts_values = datum;
            *(*self.input).tts_isnull = false;
            relay::tuplesort_puttupleslot(self.sort, pg_sys::ExecStoreVirtualTuple(self.input));
        }
    }

    pub fn sort(&mut self) {
        // SAFETY: the sort is open.
        unsafe { relay::tuplesort_performsort(self.sort) };
    }

    /// Replaces `out` by the next string of a finished sort, or by nothing at its end.
    pub fn next(&mut self, out: &mut Vec<u8>) {
        out.clear();
        // SAFETY: the sort is open, and its row is read before it is called again.
        unsafe {
            if pg_sys::tuplesort_gettupleslot(self.sort, true, false, self.output, null_mut()) {
                pg_sys::slot_getsomeattrs_int(self.output, 1);
                with_varlena_bytes(*(*self.output).tts_values, |bytes| {
                    out.extend_from_slice(bytes)
                });
            }
        }
    }

    pub fn close(self) {
        // SAFETY: all were made by `new`, and are not used again.
        unsafe {
            let row = (*self.input).tts_tupleDescriptor;
            pg_sys::ExecDropSingleTupleTableSlot(self.input);
            pg_sys::ExecDropSingleTupleTableSlot(self.output);
            pg_sys::tuplesort_end(self.sort);
            pg_sys::FreeTupleDesc(row);
        }
    }
}
