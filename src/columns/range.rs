//! A range as a point: its two ends are dimensions, and a third field holds its flags.
//! An end that is unbounded, and both ends of an empty range, are NULL.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid, RangeBound};

use super::coding::Coding;
use super::scalar::Scalar;
use super::stored::Stored;
use crate::compat;
use crate::server::catalog;
use crate::server::memory::Aligned;
use crate::server::varlena::with_varlena_bytes;

pub const EMPTY: u64 = 1;
/// Whether the lower and the upper end belong to the range.
pub const INCLUSIVE: [u64; 2] = [2, 4];

#[derive(Clone)]
pub struct RangeType {
    /// Entries of the type cache are never freed.
    cache: *mut pg_sys::TypeCacheEntry,
    pub element: Scalar,
}

impl RangeType {
    pub fn new(range_type: Oid) -> Self {
        // SAFETY: the server fills in these fields for a range type.
        let (cache, element, comparison, collation) = unsafe {
            let cache = pg_sys::lookup_type_cache(
                pg_sys::getBaseType(range_type),
                pg_sys::TYPECACHE_RANGE_INFO as i32,
            );
            let element = (*cache).rngelemtype.as_ref().expect("the type is a range");
            (
                cache,
                element.type_id,
                (*cache).rng_cmp_proc_finfo.fn_oid,
                (*cache).rng_collation,
            )
        };
        let shape = catalog::type_shape(element);
        // Ends are compared field to field, where the codes of -0 and 0 would differ.
        let element = match Coding::for_comparison(comparison).filter(|coding| !coding.is_float()) {
            Some(coding) => Scalar::Coded(coding),
            None => Scalar::Stored(Rc::new(Stored::ordered(shape, comparison, collation))),
        };
        Self { cache, element }
    }

    /// Lends `read` a range's ends and flags.
    ///
    /// # Safety
    /// `datum` must be of this type.
    pub unsafe fn with_parts<T>(
        &self,
        datum: Datum,
        read: impl FnOnce([Option<Datum>; 2], u64) -> T,
    ) -> T {
        let ([mut lower, mut upper], mut is_empty) = ([RangeBound::default(); 2], false);
        // SAFETY: the ends point into the detoasted range, which is freed only after `read`.
        unsafe {
            let range = pg_sys::pg_detoast_datum(datum.cast_mut_ptr());
            pg_sys::range_deserialize(
                self.cache,
                range.cast(),
                &mut lower,
                &mut upper,
                &mut is_empty,
            );
            let flag = |is_set: bool, flag: u64| u64::from(is_set) * flag;
            let flags = flag(is_empty, EMPTY)
                | flag(lower.inclusive, INCLUSIVE[0])
                | flag(upper.inclusive, INCLUSIVE[1]);
            let result = read(
                [lower, upper].map(|end| (!is_empty && !end.infinite).then_some(end.val)),
                flags,
            );
            if range != datum.cast_mut_ptr() {
                pg_sys::pfree(range.cast());
            }
            result
        }
    }

    /// The range with these ends and flags, in `space`.
    ///
    /// # Safety
    /// The ends must be of the element type.
    pub unsafe fn assemble(
        &self,
        ends: [Option<Datum>; 2],
        flags: u64,
        space: &mut Aligned,
    ) -> Datum {
        let bounds = std::array::from_fn(|side| RangeBound {
            val: ends[side].unwrap_or(Datum::null()),
            infinite: ends[side].is_none(),
            inclusive: flags & INCLUSIVE[side] != 0,
            lower: side == 0,
        });
        // SAFETY: the server returns a new varlena, which is copied and freed.
        unsafe {
            let range = compat::make_range(self.cache, bounds, flags & EMPTY != 0);
            let datum = with_varlena_bytes(range.into(), |bytes| space.set_varlena(bytes, &[]));
            pg_sys::pfree(range.cast());
            datum
        }
    }
}
