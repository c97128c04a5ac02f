//! Tying Rust's heap to the server's memory contexts, which cannot see it.

use std::ffi::{CStr, c_void};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, MemoryContext};

/// A small memory context. It goes with its parent, unless it is deleted first.
pub fn child_context(parent: MemoryContext, name: &'static CStr) -> MemoryContext {
    let (least, first) = (
        pg_sys::ALLOCSET_SMALL_MINSIZE,
        pg_sys::ALLOCSET_SMALL_INITSIZE,
    );
    let most = pg_sys::ALLOCSET_SMALL_MAXSIZE;
    // SAFETY: the name is static, as the server requires.
    unsafe {
        pg_sys::AllocSetContextCreateInternal(
            parent,
            name.as_ptr(),
            least as _,
            first as _,
            most as _,
        )
    }
}

/// Gives `value` to a memory context, which drops it when it is reset or deleted. That may be
/// after an abort has released every other resource, so dropping must free memory and no more.
///
/// # Safety
/// `context` must be live, and the result must not be used after it is reset.
pub unsafe fn attach<T>(context: MemoryContext, value: T) -> *mut T {
    #[pg_guard]
    unsafe extern "C-unwind" fn free<T>(value: *mut c_void) {
        // SAFETY: this is the box made below, and a callback runs once.
        drop(unsafe { Box::from_raw(value.cast::<T>()) });
    }
    // SAFETY: the callback's record lives in the context that calls it.
    unsafe {
        let callback: *mut pg_sys::MemoryContextCallback =
            pg_sys::MemoryContextAllocZero(context, size_of::<pg_sys::MemoryContextCallback>())
                .cast();
        let value = Box::into_raw(Box::new(value));
        (*callback).func = Some(free::<T>);
        (*callback).arg = value.cast();
        pg_sys::MemoryContextRegisterResetCallback(context, callback);
        value
    }
}

/// Runs `work` with the server allocating in `context`. An ERROR resets the current context.
///
/// # Safety
/// `context` must be live.
#[inline]
pub unsafe fn within<T>(context: MemoryContext, work: impl FnOnce() -> T) -> T {
    // SAFETY: both contexts are live.
    unsafe {
        let outer = pg_sys::MemoryContextSwitchTo(context);
        let result = work();
        pg_sys::MemoryContextSwitchTo(outer);
        result
    }
}

/// Moves a structure into the current memory context.
pub fn allocate<T>(value: T) -> *mut T {
    // SAFETY: palloc gives room for a `T`, aligned for any of the server's structures.
    unsafe {
        let pointer = pg_sys::palloc(size_of::<T>()).cast::<T>();
        pointer.write(value);
        pointer
    }
}

/// Bytes at an address that is aligned for any datum.
#[derive(Default)]
pub struct Aligned(Vec<u64>);

impl Aligned {
    /// Replaces the contents by the parts, and points at them.
    #[inline(always)]
    pub fn set(&mut self, parts: &[&[u8]]) -> pg_sys::Datum {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        if self.0.len() * 8 <= length {
            self.0.resize(length / 8 + 1, 0);
        }
        let start = self.0.as_mut_ptr().cast::<u8>();
        let mut at = 0;
        for part in parts {
            // SAFETY: the vector has room for all the parts, none of which it can overlap.
            unsafe {
                start
                    .add(at)
                    .copy_from_nonoverlapping(part.as_ptr(), part.len())
            };
            at += part.len();
        }
        start.into()
    }

    /// The same, as a varlena with a four-byte header.
    #[inline]
    pub fn set_varlena(&mut self, first: &[u8], second: &[u8]) -> pg_sys::Datum {
        self.set(&[&varlena_header(first.len() + second.len()), first, second])
    }

    /// The same for the start of an array, which is copied whole since that needs no call.
    #[inline]
    pub fn set_short_varlena(&mut self, bytes: [u8; 16], length: usize) -> pg_sys::Datum {
        self.set(&[&varlena_header(length.min(bytes.len())), &bytes])
    }
}

#[inline]
fn varlena_header(length: usize) -> [u8; 4] {
    let size = (pg_sys::VARHDRSZ + length) as u32;
    let header = if cfg!(target_endian = "little") {
        size << 2
    } else {
        size
    };
    header.to_ne_bytes()
}
