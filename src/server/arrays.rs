//! Making an array with the dimensions and subscripts of another.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid};

pub struct ArrayShape {
    /// The length of each dimension, and then the first subscript of each.
    bounds: Vec<i32>,
}

/// How a type's values are stored in an array: their length, whether by value, and their alignment.
fn storage(element_type: Oid) -> (i32, bool, std::ffi::c_char) {
    let (mut length, mut by_value, mut alignment) = (0, false, 0);
    // SAFETY: the server only fills in the three.
    unsafe {
        pg_sys::get_typlenbyvalalign(element_type, &mut length, &mut by_value, &mut alignment)
    };
    (length.into(), by_value, alignment)
}

impl ArrayShape {
    /// An array's shape and its elements, which may point into the current memory context.
    ///
    /// # Safety
    /// `array` must be an array, in any toasted form.
    pub unsafe fn take_apart(array: Datum) -> (Self, Vec<Option<Datum>>) {
        let (mut values, mut nulls, mut count) = (null_mut(), null_mut(), 0);
        // SAFETY: the bounds follow the fixed part, and the server fills `count` values and flags.
        unsafe {
            let array = pg_sys::pg_detoast_datum(array.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
            let bounds =
                std::slice::from_raw_parts(array.add(1).cast(), 2 * (*array).ndim as usize);
            let (length, by_value, alignment) = storage((*array).elemtype);
            pg_sys::deconstruct_array(
                array,
                (*array).elemtype,
                length,
                by_value,
                alignment,
                &mut values,
                &mut nulls,
                &mut count,
            );
            let elements = (0..count as usize).map(|at| (!*nulls.add(at)).then(|| *values.add(at)));
            let bounds = bounds.to_vec();
            (Self { bounds }, elements.collect())
        }
    }

    /// An array of this shape, in the current memory context.
    ///
    /// # Safety
    /// The elements must be of the type, and as many as the shape has.
    pub unsafe fn fill(mut self, element_type: Oid, elements: &[Option<Datum>]) -> Datum {
        let mut values: Vec<_> =
            (elements.iter().map(|each| each.unwrap_or(Datum::null()))).collect();
        let mut nulls: Vec<_> = elements.iter().map(Option::is_none).collect();
        let dimensions = self.bounds.len() / 2;
        let (lengths, firsts) = self.bounds.split_at_mut(dimensions);
        let (length, by_value, alignment) = storage(element_type);
        // SAFETY: the caller vouches for the elements.
        let array = unsafe {
            pg_sys::construct_md_array(
                values.as_mut_ptr(),
                nulls.as_mut_ptr(),
                dimensions as i32,
                lengths.as_mut_ptr(),
                firsts.as_mut_ptr(),
                element_type,
                length,
                by_value,
                alignment,
            )
        };
        array.into()
    }
}
