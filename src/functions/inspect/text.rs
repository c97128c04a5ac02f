//! Text in the server's encoding, which need not be Rust's.

use std::ffi::{CStr, c_char};

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::server::varlena::with_varlena_bytes;

const UTF8: i32 = pg_sys::pg_enc::PG_UTF8 as i32;

#[derive(Clone, PartialEq, Eq)]
pub struct Text(pub Vec<u8>);

impl Text {
    /// # Safety
    /// `string` must be a C string that the server allocated and that nothing else uses.
    pub unsafe fn take(string: *mut c_char) -> Self {
        // SAFETY: the caller vouches for the string.
        unsafe {
            let text = Self(CStr::from_ptr(string).to_bytes().to_vec());
            pg_sys::pfree(string.cast());
            text
        }
    }

    pub fn from_utf8(text: &str) -> Self {
        Self(convert(text.as_bytes(), pg_sys::pg_any_to_server))
    }

    pub fn to_utf8(&self) -> String {
        String::from_utf8_lossy(&convert(&self.0, pg_sys::pg_server_to_any)).into_owned()
    }
}

/// Converts to or from UTF-8. Under SQL_ASCII the bytes have no known meaning, and stay.
fn convert(bytes: &[u8], function: unsafe fn(*const c_char, i32, i32) -> *mut c_char) -> Vec<u8> {
    // SAFETY: both conversions return their argument, or a new C string.
    unsafe {
        if pg_sys::GetDatabaseEncoding() == pg_sys::pg_enc::PG_SQL_ASCII as i32 {
            return bytes.to_vec();
        }
        match function(bytes.as_ptr().cast(), bytes.len() as i32, UTF8) {
            same if same.cast_const() == bytes.as_ptr().cast() => bytes.to_vec(),
            converted => Text::take(converted).0,
        }
    }
}

impl IntoDatum for Text {
    fn into_datum(self) -> Option<Datum> {
        self.0.into_datum()
    }

    fn type_oid() -> Oid {
        pg_sys::TEXTOID
    }
}

/// A `text[]` as the bytes of its varlena, since pgrx returns only arrays of UTF-8.
pub fn array(elements: impl Iterator<Item = Option<Text>>) -> Vec<u8> {
    let array = elements.collect::<Vec<_>>().into_datum();
    // SAFETY: an array is a varlena.
    unsafe { with_varlena_bytes(array.expect("an array is not NULL"), <[u8]>::to_vec) }
}
