//! `ubtree_estimate`.

use std::ptr::null_mut;

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::{condition, privileges};
use crate::server::function::from_f64;
use crate::server::varlena::with_varlena_bytes;

/// pgrx cannot return one row of an unnamed type, so it passes as the bytes of its varlena.
#[pg_extern(sql = false)]
fn ubtree_estimate(index: Oid, condition: &[u8], call: pg_sys::FunctionCallInfo) -> Vec<u8> {
    let subject = privileges::open_readable(index);
    let (index, query) = (&subject.index, condition::to_query(&subject, condition));
    let estimate = index.or_raise(index.core.estimate(&query));
    let actual = index.or_raise(index.core.regions_read_by(query));
    let (mut values, mut nulls) = ([from_f64(estimate.regions), actual.into()], [false; 2]);
    let mut row_type = null_mut();
    // SAFETY: the function is declared with these two OUT parameters.
    unsafe {
        pg_sys::get_call_result_type(call, null_mut(), &mut row_type);
        let row_type = pg_sys::BlessTupleDesc(row_type);
        let row = pg_sys::heap_form_tuple(row_type, values.as_mut_ptr(), nulls.as_mut_ptr());
        with_varlena_bytes(
            pg_sys::HeapTupleHeaderGetDatum((*row).t_data),
            <[u8]>::to_vec,
        )
    }
}
