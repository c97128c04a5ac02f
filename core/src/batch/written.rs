//! Values as bytes that only this process is to read, as in a temporary file.

/// Takes some bytes off the front of what the caller has written itself.
#[inline]
pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
    let (taken, rest) = bytes.split_first_chunk().expect("it was written whole");
    *bytes = rest;
    *taken
}

#[inline]
pub(crate) fn write_string(string: &[u8], out: &mut Vec<u8>) {
    out.extend((string.len() as u32).to_ne_bytes());
    out.extend_from_slice(string);
}

#[inline]
pub(crate) fn take_string<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = u32::from_ne_bytes(take(bytes)) as usize;
    bytes.split_off(..length).expect("it was written whole")
}
