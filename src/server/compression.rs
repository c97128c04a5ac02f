//! The server's pglz, for values too large to store as they are.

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

/// The value's length and then its compressed form, if that is shorter.
pub fn compress(value: &[u8]) -> Option<Vec<u8>> {
    let length = (value.len() <= LONGEST).then_some(value.len() as i32)?;
    let mut out = vec![0; 4 + value.len() + 4];
    out[..4].copy_from_slice(&length.to_le_bytes());
    // SAFETY: the target has the four bytes more than the source that pglz asks for.
    let size = unsafe {
        pglz_compress(
            value.as_ptr(),
            length,
            out[4..].as_mut_ptr(),
            PGLZ_strategy_always,
        )
    };
    out.truncate(4 + usize::try_from(size).ok()?);
    (out.len() < value.len()).then_some(out)
}

/// Gives nothing if the bytes are damaged.
pub fn decompress(compressed: &[u8]) -> Option<Vec<u8>> {
    let (length, data) = compressed.split_first_chunk()?;
    let length = i32::from_le_bytes(*length);
    let mut value = vec![
        0;
        usize::try_from(length)
            .ok()
            .filter(|&length| length <= LONGEST)?
    ];
    // A damaged last tag makes pglz read up to two bytes too far.
    let padded = [data, &[0; 2]].concat();
    // SAFETY: pglz writes at most `length` bytes.
    let size = unsafe {
        pglz_decompress(
            padded.as_ptr(),
            data.len() as i32,
            value.as_mut_ptr(),
            length,
            true,
        )
    };
    (size == length).then_some(value)
}
