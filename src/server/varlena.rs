//! Reading values of variable length, however they are stored.

use pgrx::pg_sys;
use pgrx::varlena::{
    varatt_is_1b_e, varatt_is_4b_c, varlena_to_byte_slice, varsize_any, vartag_external,
};

/// Lends `read` the bytes of a varlena, and frees any copy that detoasting made.
///
/// # Safety
/// `datum` must point to a varlena, in any toasted form.
pub unsafe fn with_varlena_bytes<T>(datum: pg_sys::Datum, read: impl FnOnce(&[u8]) -> T) -> T {
    let stored = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: the caller vouches for the varlena. Its bytes are read only once it is plain, and
    // `read` cannot keep them past the pfree.
    unsafe {
        if !varatt_is_1b_e(stored) && !varatt_is_4b_c(stored) {
            return read(varlena_to_byte_slice(stored));
        }
        let copy = pg_sys::pg_detoast_datum_copy(stored);
        let value = read(varlena_to_byte_slice(copy));
        pg_sys::pfree(copy.cast());
        value
    }
}

/// Lends `read` a varlena with its header, still compressed or stored out of line if it is. One that
/// only points into memory is flattened first, so that the bytes can be kept.
///
/// # Safety
/// `datum` must point to a varlena, in any toasted form.
pub unsafe fn with_whole_varlena<T>(datum: pg_sys::Datum, read: impl FnOnce(&[u8]) -> T) -> T {
    let stored = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: the caller vouches for the varlena, and `read` cannot keep the bytes past the pfree.
    unsafe {
        let whole = |value: *mut pg_sys::varlena| {
            std::slice::from_raw_parts(value.cast(), varsize_any(value))
        };
        let is_on_disk =
            || u32::from(vartag_external(stored)) == pg_sys::vartag_external::VARTAG_ONDISK;
        if !varatt_is_1b_e(stored) || is_on_disk() {
            return read(whole(stored));
        }
        let copy = pg_sys::pg_detoast_datum_copy(stored);
        let value = read(whole(copy));
        pg_sys::pfree(copy.cast());
        value
    }
}
