//! Sorting byte strings with the server's tuplesort, alone or shared between workers.

use pgrx::pg_sys::{self, Oid};

use super::memory::{Aligned, allocate, within};
use crate::compat;
use crate::types::with_varlena_bytes;

const BYTEA_LESS_THAN: Oid = Oid::from_u32(1957);

/// Lasts until [`ByteSort::close`], or until its memory context goes.
pub struct ByteSort {
    sort: *mut pg_sys::Tuplesortstate,
    datum: Aligned,
}

impl ByteSort {
    /// Uses about `memory` bytes. `role` is for one participant of a parallel sort.
    ///
    /// # Safety
    /// `context` must outlive the sort, and a role's shared sort must have been set up.
    pub unsafe fn new(
        context: pg_sys::MemoryContext,
        memory: usize,
        role: Option<pg_sys::SortCoordinateData>,
    ) -> Self {
        let kilobytes = i32::try_from(memory / 1024).unwrap_or(i32::MAX);
        let options = pg_sys::TUPLESORT_NONE as i32;
        // SAFETY: the operator is bytea's, and the caller vouches for the rest.
        let sort = unsafe {
            within(context, || {
                let role = role.map_or(std::ptr::null_mut(), allocate);
                pg_sys::tuplesort_begin_datum(
                    pg_sys::BYTEAOID,
                    BYTEA_LESS_THAN,
                    Oid::INVALID,
                    false,
                    kilobytes,
                    role,
                    options,
                )
            })
        };
        let datum = Aligned::default();
        Self { sort, datum }
    }

    /// Adds the string that the two parts make.
    pub fn put(&mut self, first: &[u8], second: &[u8]) {
        let datum = self.datum.set_varlena(first, second);
        // SAFETY: the sort is open, and copies the bytea.
        unsafe { pg_sys::tuplesort_putdatum(self.sort, datum, false) };
    }

    pub fn sort(&mut self) {
        // SAFETY: the sort is open.
        unsafe { pg_sys::tuplesort_performsort(self.sort) };
    }

    /// Replaces `out` by the next string of a finished sort, or by nothing at its end.
    pub fn next(&mut self, out: &mut Vec<u8>) {
        out.clear();
        // SAFETY: the sort is open, and holds byteas.
        unsafe {
            if let Some((datum, is_ours)) = compat::next_sorted_datum(self.sort) {
                with_varlena_bytes(datum, |bytes| out.extend_from_slice(bytes));
                if is_ours {
                    pg_sys::pfree(datum.cast_mut_ptr());
                }
            }
        }
    }

    pub fn close(self) {
        // SAFETY: the sort is open, and is not used again.
        unsafe { pg_sys::tuplesort_end(self.sort) };
    }
}
