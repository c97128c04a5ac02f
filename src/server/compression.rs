//! Compressing values that are too large to store as they are.
//!
//! pglz is the server's own. LZ4 is not, since a server may be built without it.

use std::ffi::c_void;

// From common/pg_lzcompress.h, which pgrx has no bindings for. Neither function raises an ERROR.
unsafe extern "C" {
    static PGLZ_strategy_always: *const c_void;
    fn pglz_compress(
        source: *const u8,
        length: i32,
        target: *mut u8,
        strategy: *const c_void,
    ) -> i32;
    fn pglz_decompress(
        source: *const u8,
        length: i32,
        target: *mut u8,
        raw: i32,
        whole: bool,
    ) -> i32;
}

/// Longer values cannot compress to an entry that fits a page.
const LONGEST: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Pglz,
    /// It shrinks long repeats three times as far as pglz can.
    Lz4,
}

/// The value's length and then its compressed form, if that is shorter.
pub fn compress(method: Method, value: &[u8]) -> Option<Vec<u8>> {
    if value.len() > LONGEST {
        return None;
    }
    let data = match method {
        Method::Pglz => compress_pglz(value)?,
        Method::Lz4 => lz4_flex::block::compress(value),
    };
    let out = [&(value.len() as u32).to_le_bytes()[..], &data].concat();
    (out.len() < value.len()).then_some(out)
}

fn compress_pglz(value: &[u8]) -> Option<Vec<u8>> {
    let mut out = vec![0; value.len() + 4];
    // SAFETY: the target has the four bytes more than the source that pglz asks for.
    let size = unsafe {
        pglz_compress(
            value.as_ptr(),
            value.len() as i32,
            out.as_mut_ptr(),
            PGLZ_strategy_always,
        )
    };
    out.truncate(usize::try_from(size).ok()?);
    Some(out)
}

/// Gives nothing if the bytes are damaged.
pub fn decompress(method: Method, compressed: &[u8]) -> Option<Vec<u8>> {
    let (length, data) = compressed.split_first_chunk()?;
    let length = u32::from_le_bytes(*length) as usize;
    if length > LONGEST {
        return None;
    }
    let mut value = vec![0; length];
    let size = match method {
        Method::Pglz => decompress_pglz(data, &mut value)?,
        Method::Lz4 => lz4_flex::block::decompress_into(data, &mut value).ok()?,
    };
    (size == length).then_some(value)
}

/// Returns the number of bytes written.
fn decompress_pglz(data: &[u8], value: &mut [u8]) -> Option<usize> {
    // A damaged last tag makes pglz read up to two bytes too far.
    let padded = [data, &[0; 2]].concat();
    // SAFETY: pglz writes no more bytes than it is told that the value has.
    let size = unsafe {
        pglz_decompress(
            padded.as_ptr(),
            data.len() as i32,
            value.as_mut_ptr(),
            value.len() as i32,
            true,
        )
    };
    usize::try_from(size).ok()
}
