//! Text in the server's encoding, which need not be Rust's.

use std::ffi::{CStr, c_char};

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::server::encoding;
use crate::server::varlena::with_varlena_bytes;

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

    pub fn to_utf8(&self) -> String {
        encoding::to_utf8(&self.0)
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
