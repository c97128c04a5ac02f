//! The queries that a scan's arrays became, kept from one rescan to the next.
//!
//! The inner side of a nested loop is rescanned for each outer row, and its arrays seldom change.
//! Comparing an array's bytes costs far less than converting and sorting its elements again.

use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::{varatt_is_1b_e, varsize_any, vartag_external};
use rustc_hash::FxHashMap;
use ubtree_core::query::Query;

use crate::server::varlena::with_varlena_bytes;

struct Converted {
    /// The array that the query was made from, unless that is a constant.
    array: Vec<u8>,
    query: Query,
}

#[derive(Default)]
pub struct ArrayCache {
    /// For each of the scan's arguments, whether it has the same value in every rescan.
    are_constant: Vec<bool>,
    /// By a number that names the condition within its scan.
    converted: FxHashMap<usize, Converted>,
}

/// Lends `read` bytes that are the same for two arrays only if those are equal. A compressed array,
/// or one in a TOAST table, is not fetched for that.
///
/// # Safety
/// `array` must point to a varlena.
unsafe fn with_identity<T>(array: Datum, read: impl FnOnce(&[u8]) -> T) -> T {
    let stored = array.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: the caller vouches for the varlena, whose header gives its size.
    unsafe {
        let is_on_disk = || vartag_external(stored) == pg_sys::vartag_external::VARTAG_ONDISK as u8;
        if varatt_is_1b_e(stored) && !is_on_disk() {
            // It points to memory that may be changed in place. No stored varlena starts like this.
            return with_varlena_bytes(array, |flat| read(&[&[0; 4], flat].concat()));
        }
        read(std::slice::from_raw_parts(
            stored.cast(),
            varsize_any(stored),
        ))
    }
}

impl ArrayCache {
    pub fn new(are_constant: Vec<bool>) -> Self {
        Self {
            are_constant,
            converted: FxHashMap::default(),
        }
    }

    /// For a query that is built only once. No array can change then, so none is copied.
    pub(super) fn for_one_use(arguments: usize) -> Self {
        Self::new(vec![true; arguments])
    }

    /// The query of a condition on the array at `place` among the scan's arguments. `restrict` adds
    /// the condition to a query, and is called only if the array has changed.
    ///
    /// # Safety
    /// `array` must be an array.
    pub unsafe fn query(
        &mut self,
        condition: usize,
        place: usize,
        array: Datum,
        restrict: impl FnOnce(&mut Query),
    ) -> Query {
        let is_constant = self.are_constant.get(place) == Some(&true);
        // SAFETY: the caller vouches for the array.
        let is_current = |known: &&Converted| unsafe {
            is_constant || with_identity(array, |bytes| bytes == known.array)
        };
        if let Some(known) = self.converted.get(&condition).filter(is_current) {
            return known.query.clone();
        }
        self.converted.remove(&condition);
        let mut query = Query::default();
        restrict(&mut query);
        let converted = Converted {
            array: match is_constant {
                true => Vec::new(),
                // SAFETY: as above.
                false => unsafe { with_identity(array, <[u8]>::to_vec) },
            },
            query: query.clone(),
        };
        self.converted.insert(condition, converted);
        query
    }
}
