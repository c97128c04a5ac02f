//! Between the database's encoding and Rust's.

use std::ffi::{CStr, CString, c_char};

use pgrx::pg_sys;

pub fn to_utf8(text: &[u8]) -> String {
    String::from_utf8_lossy(&convert(text, pg_sys::pg_server_to_any)).into_owned()
}

/// A null pointer gives the empty string.
///
/// # Safety
/// `text` must be null or a C string.
pub unsafe fn c_string_to_utf8(text: *const c_char) -> String {
    match text.is_null() {
        true => String::new(),
        // SAFETY: the caller vouches for the string.
        false => to_utf8(unsafe { CStr::from_ptr(text) }.to_bytes()),
    }
}

pub fn to_c_string(text: &str) -> CString {
    CString::new(from_utf8(text)).expect("text holds no zero byte")
}

pub fn from_utf8(text: &str) -> Vec<u8> {
    convert(text.as_bytes(), pg_sys::pg_any_to_server)
}

/// ASCII is the same in every encoding. Under SQL_ASCII other bytes have no known meaning, and stay.
fn convert(bytes: &[u8], function: unsafe fn(*const c_char, i32, i32) -> *mut c_char) -> Vec<u8> {
    const UTF8: i32 = pg_sys::pg_enc::PG_UTF8 as i32;
    // SAFETY: both conversions return their argument, or a new C string.
    unsafe {
        if bytes.is_ascii() || pg_sys::GetDatabaseEncoding() == pg_sys::pg_enc::PG_SQL_ASCII as i32
        {
            return bytes.to_vec();
        }
        let converted = function(bytes.as_ptr().cast(), bytes.len() as i32, UTF8);
        if converted.cast_const() == bytes.as_ptr().cast() {
            return bytes.to_vec();
        }
        let copy = CStr::from_ptr(converted).to_bytes().to_vec();
        pg_sys::pfree(converted.cast());
        copy
    }
}

/// Whether the bytes are text in the database's encoding.
pub fn is_valid(bytes: &[u8]) -> bool {
    // SAFETY: it reads only so many bytes, and is told not to raise an error.
    unsafe { pg_sys::pg_verifymbstr(bytes.as_ptr().cast(), bytes.len() as i32, true) }
}
