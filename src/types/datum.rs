//! The stored form of points and boxes.
//!
//! After the varlena header come four zero bytes, which align what follows, and then float8s in
//! the machine's byte order: a point's coordinates, or a box's low corner and then its high one.

use pgrx::callconv::{Arg, ArgAbi, BoxRet, FcInfo};
use pgrx::prelude::*;

use super::{MAX_DIMENSIONS, UbBox, UbPoint};
use crate::server::report::raise;
use crate::server::varlena::with_varlena_bytes;

const PADDING: usize = 4;
const FLOAT_SIZE: usize = size_of::<f64>();

fn decode<const CORNERS: usize>(payload: &[u8]) -> [UbPoint; CORNERS] {
    let (floats, rest) = payload
        .get(PADDING..)
        .unwrap_or_default()
        .as_chunks::<FLOAT_SIZE>();
    let dimensions = floats.len() / CORNERS;
    let whole = rest.is_empty() && dimensions * CORNERS == floats.len();
    if !whole || !(1..=MAX_DIMENSIONS).contains(&dimensions) {
        raise(
            PgSqlErrorCode::ERRCODE_DATA_CORRUPTED,
            format!(
                "stored point or box has an invalid length of {} bytes",
                payload.len()
            ),
            "The table or index that holds the value is damaged.",
        );
    }
    std::array::from_fn(|corner| {
        let floats = &floats[corner * dimensions..][..dimensions];
        UbPoint::new(floats.iter().copied().map(f64::from_ne_bytes))
    })
}

fn encode<'fcx>(corners: &[&[f64]], call: &mut FcInfo<'fcx>) -> pgrx::datum::Datum<'fcx> {
    let mut payload = [0; PADDING + 2 * MAX_DIMENSIONS * FLOAT_SIZE];
    let mut length = PADDING;
    for value in corners.iter().copied().flatten() {
        payload[length..][..FLOAT_SIZE].copy_from_slice(&value.to_ne_bytes());
        length += FLOAT_SIZE;
    }
    // SAFETY: a byte slice is returned as a fresh varlena, which is what both types are.
    unsafe { payload[..length].box_into(call) }
}

impl UbPoint {
    /// # Safety
    /// `datum` must be a `ubpoint`, in any toasted form.
    pub unsafe fn from_datum(datum: pg_sys::Datum) -> Self {
        // SAFETY: a ubpoint is a varlena.
        let [point] = unsafe { with_varlena_bytes(datum, decode) };
        point
    }

    fn corners(&self) -> [&[f64]; 1] {
        [self.coordinates()]
    }
}

impl UbBox {
    /// # Safety
    /// `datum` must be a `ubbox`, in any toasted form.
    pub unsafe fn from_datum(datum: pg_sys::Datum) -> Self {
        // SAFETY: a ubbox is a varlena.
        let [low, high] = unsafe { with_varlena_bytes(datum, decode) };
        Self::new(low, high)
    }

    fn corners(&self) -> [&[f64]; 2] {
        [self.low(), self.high()]
    }
}

macro_rules! pass_as_datum {
    ($rust:ty, $sql:literal) => {
        pgrx::impl_sql_translatable!($rust, $sql);

        // SAFETY: sql/types.sql declares each such argument with the matching SQL type.
        unsafe impl<'fcx> ArgAbi<'fcx> for $rust {
            unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'fcx>) -> Self {
                // SAFETY: the caller vouches for the argument's type.
                unsafe {
                    let datum = argument.unbox_arg_using_from_datum();
                    Self::from_datum(datum.expect("the function is strict"))
                }
            }
        }

        // SAFETY: `encode` makes the datum that `from_datum` reads.
        unsafe impl BoxRet for $rust {
            unsafe fn box_into<'fcx>(self, call: &mut FcInfo<'fcx>) -> pgrx::datum::Datum<'fcx> {
                encode(&self.corners(), call)
            }
        }
    };
}

pass_as_datum!(UbPoint, "ubpoint");
pass_as_datum!(UbBox, "ubbox");
