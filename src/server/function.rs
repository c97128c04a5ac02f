//! Calling the server's functions on datums.
//!
//! A datum is an untyped word, so every caller must pass what the function declares.

use pgrx::pg_sys::{self, Datum, Oid};

use super::memory::{allocate, child_context, within};
use super::relay;

/// A function that has been looked up once. It keeps its cached state in a context of its own.
pub struct Function {
    info: *mut pg_sys::FmgrInfo,
    collation: Oid,
    context: pg_sys::MemoryContext,
}

impl Function {
    pub fn new(function: Oid, collation: Oid) -> Self {
        // SAFETY: the context is this one's until it is dropped. Until the lookup has succeeded
        // it belongs to the current context, so that an ERROR cannot leak it.
        unsafe {
            let context = child_context(pg_sys::CurrentMemoryContext, c"ubtree function");
            let info = within(context, || allocate(pg_sys::FmgrInfo::default()));
            pg_sys::fmgr_info_cxt(function, info, context);
            pg_sys::MemoryContextSetParent(context, pg_sys::TopMemoryContext);
            Self {
                info,
                collation,
                context,
            }
        }
    }

    /// # Safety
    /// The function must take these two arguments.
    #[inline]
    pub unsafe fn call(&self, left: Datum, right: Datum) -> Datum {
        // SAFETY: the caller vouches for the arguments.
        unsafe { relay::FunctionCall2Coll(self.info, self.collation, left, right) }
    }

    /// # Safety
    /// The function must take this one argument.
    #[inline]
    pub unsafe fn call_with_one(&self, argument: Datum) -> Datum {
        let (info, collation) = (self.info, self.collation);
        unsafe extern "C-unwind" {
            fn FunctionCall1Coll(info: *mut pg_sys::FmgrInfo, collation: Oid, of: Datum) -> Datum;
        }
        // SAFETY: the declaration is fmgr.h's, and the caller vouches for the argument.
        unsafe { relay::relay(|| FunctionCall1Coll(info, collation, argument)) }
    }
}

impl Drop for Function {
    fn drop(&mut self) {
        // SAFETY: nothing else refers to the context.
        unsafe { pg_sys::MemoryContextDelete(self.context) };
    }
}

/// Calls a built-in function of one argument.
///
/// # Safety
/// The function must take this argument.
pub unsafe fn call_builtin(function: u32, argument: Datum) -> Datum {
    // SAFETY: the caller vouches for the argument.
    unsafe { pg_sys::OidFunctionCall1Coll(Oid::from_u32(function), Oid::INVALID, argument) }
}

#[inline]
pub fn is_true(datum: Datum) -> bool {
    datum.value() as u8 != 0
}

#[inline]
pub fn to_f64(datum: Datum) -> f64 {
    f64::from_bits(datum.value() as u64)
}

#[inline]
pub fn from_f64(value: f64) -> Datum {
    value.to_bits().into()
}

/// Lends `read` an array in its plain form, and frees any copy that detoasting made.
///
/// # Safety
/// `array` must be an array, in any toasted form.
pub unsafe fn with_plain_array<T>(
    array: Datum,
    read: impl FnOnce(*mut pg_sys::ArrayType) -> T,
) -> T {
    // SAFETY: the caller vouches for the array, and a copy is freed only after `read`.
    unsafe {
        let plain = pg_sys::pg_detoast_datum(array.cast_mut_ptr());
        let result = read(plain.cast());
        if plain != array.cast_mut_ptr() {
            pg_sys::pfree(plain.cast());
        }
        result
    }
}

/// The fixed part of an array. The rest of a toasted one is neither fetched nor decompressed.
///
/// # Safety
/// `array` must be an array, in any toasted form.
pub unsafe fn array_header(array: Datum) -> pg_sys::ArrayType {
    let length = (size_of::<pg_sys::ArrayType>() - pg_sys::VARHDRSZ) as i32;
    // SAFETY: every array has this many bytes, and the slice is a new varlena with a full header.
    unsafe {
        let slice = pg_sys::pg_detoast_datum_slice(array.cast_mut_ptr(), 0, length);
        let header = *slice.cast::<pg_sys::ArrayType>();
        pg_sys::pfree(slice.cast());
        header
    }
}

/// The elements of an array that are not NULL, read one at a time so that a long array takes no
/// more memory. They may point into the current memory context.
pub struct ArrayElements {
    iterator: pg_sys::ArrayIterator,
    most: usize,
}

impl ArrayElements {
    /// # Safety
    /// `array` must be an array, in any toasted form. It and the current memory context must outlive
    /// the result.
    pub unsafe fn new(array: Datum) -> Self {
        // SAFETY: the caller vouches for the array, whose dimensions follow its header.
        unsafe {
            let array = pg_sys::pg_detoast_datum(array.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
            Self {
                most: pg_sys::ArrayGetNItems((*array).ndim, array.add(1).cast()) as usize,
                iterator: pg_sys::array_create_iterator(array, 0, std::ptr::null_mut()),
            }
        }
    }

    /// The array's length, with its NULLs.
    pub fn most(&self) -> usize {
        self.most
    }
}

impl Iterator for ArrayElements {
    type Item = Datum;

    #[inline]
    fn next(&mut self) -> Option<Datum> {
        let (mut value, mut is_null) = (Datum::null(), true);
        // SAFETY: the iterator and its array are live.
        while unsafe { pg_sys::array_iterate(self.iterator, &mut value, &mut is_null) } {
            if !is_null {
                return Some(value);
            }
        }
        None
    }
}

impl Drop for ArrayElements {
    fn drop(&mut self) {
        // After an ERROR the server frees it with its context.
        if !std::thread::panicking() {
            // SAFETY: `new` made it.
            unsafe { pg_sys::array_free_iterator(self.iterator) };
        }
    }
}
