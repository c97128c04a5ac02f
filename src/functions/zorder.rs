//! Z-addresses in SQL, as bit strings of any length.

use std::num::NonZeroUsize;

use pgrx::PgSqlErrorCode::{
    ERRCODE_DATA_EXCEPTION, ERRCODE_INVALID_PARAMETER_VALUE, ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
    ERRCODE_PROGRAM_LIMIT_EXCEEDED, ERRCODE_STRING_DATA_LENGTH_MISMATCH,
};
use pgrx::prelude::*;
use ubtree_core::zorder::{ZAddress, ZBox, ZCurve, ZError};

use crate::server::relay;
use crate::server::report::raise;

/// A coordinate is a bigint that is not negative.
const MAX_BITS: usize = 63;
/// A point may have as many coordinates as a table may have columns.
const MAX_DIMENSIONS: usize = 1600;
/// Bounds ranges times dimensions, to which the memory of a search is proportional.
const MAX_RANGE_COORDINATES: usize = 200_000;

/// pgrx has no bit strings, so they pass as the bytes of their varlena: a count, then the bits.
fn from_bit_string(payload: &[u8]) -> ZAddress {
    let (length, bytes) = payload
        .split_first_chunk()
        .expect("a bit string starts with its length");
    let mut address = ZAddress::from_slice(bytes);
    address.truncate(u32::from_ne_bytes(*length) as usize);
    address
}

pub(super) fn to_bit_string(mut address: ZAddress) -> Vec<u8> {
    // The server compares bit strings by whole bytes.
    address.set_uninitialized(false);
    let length = (address.len() as u32).to_ne_bytes();
    [&length, address.as_raw_slice()].concat()
}

fn refuse_bit_count(bits: impl std::fmt::Display) -> ! {
    raise(
        ERRCODE_INVALID_PARAMETER_VALUE,
        format!("a coordinate cannot have {bits} bits"),
        format!("Use from 1 to {MAX_BITS} bits for each coordinate."),
    )
}

fn refuse_dimension_count(dimensions: impl std::fmt::Display) -> ! {
    raise(
        ERRCODE_INVALID_PARAMETER_VALUE,
        format!("a Z-address cannot have {dimensions} dimensions"),
        format!("Use from 1 to {MAX_DIMENSIONS} dimensions."),
    )
}

fn or_raise<T>(result: Result<T, ZError>) -> T {
    result.unwrap_or_else(|error| {
        let (code, hint) = match error {
            ZError::NoDimensions => refuse_dimension_count(0),
            ZError::BitCount(bits) => refuse_bit_count(bits),
            ZError::TooWide { .. } => (
                ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
                "Use more bits, or scale the coordinates down.",
            ),
            ZError::Dimensions { .. } => (
                ERRCODE_DATA_EXCEPTION,
                "Give both corners the same number of coordinates.",
            ),
            ZError::AddressLength { .. } => (
                ERRCODE_STRING_DATA_LENGTH_MISMATCH,
                "An address has the same number of bits, one or more, for each dimension.",
            ),
        };
        raise(code, error.to_string(), hint)
    })
}

fn check_dimension_count(dimensions: usize) {
    if dimensions > MAX_DIMENSIONS {
        refuse_dimension_count(dimensions);
    }
}

/// `None` if any coordinate is NULL.
fn coordinates(array: &Array<'_, i64>) -> Option<Vec<u64>> {
    check_dimension_count(array.len());
    let unsigned = |value: i64| {
        u64::try_from(value).unwrap_or_else(|_| {
            raise(
                ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
                format!("coordinate {value} is negative"),
                "Add an offset that makes the least value zero.",
            )
        })
    };
    array.iter().map(|value| value.map(unsigned)).collect()
}

fn curve(dimensions: usize, bits: i32) -> ZCurve {
    match usize::try_from(bits) {
        Ok(bits @ ..=MAX_BITS) => or_raise(ZCurve::new(dimensions, bits)),
        _ => refuse_bit_count(bits),
    }
}

fn curve_of(address: &ZAddress, dimensions: usize) -> ZCurve {
    let curve = or_raise(ZCurve::of_address(address, dimensions));
    if curve.bits() > MAX_BITS {
        refuse_bit_count(curve.bits());
    }
    curve
}

fn range_budget(max_ranges: i32, dimensions: usize) -> NonZeroUsize {
    let limit = MAX_RANGE_COORDINATES / dimensions;
    let code = match usize::try_from(max_ranges).ok().and_then(NonZeroUsize::new) {
        Some(budget) if budget.get() <= limit => return budget,
        Some(_) => ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        None => ERRCODE_INVALID_PARAMETER_VALUE,
    };
    raise(
        code,
        format!("max_ranges cannot be {max_ranges}"),
        format!("With {dimensions} dimensions, ask for 1 to {limit} ranges."),
    )
}

#[pg_extern(sql = false)]
fn ubtree_zaddress(point: Array<'_, i64>, bits: i32) -> Option<Vec<u8>> {
    let point = coordinates(&point)?;
    let address = or_raise(curve(point.len(), bits).address(&point));
    Some(to_bit_string(address))
}

#[pg_extern(sql = false)]
fn ubtree_zpoint(address: &[u8], dimensions: i32) -> Vec<i64> {
    let count = usize::try_from(dimensions).unwrap_or_else(|_| refuse_dimension_count(dimensions));
    check_dimension_count(count);
    let address = from_bit_string(address);
    let point = or_raise(curve_of(&address, count).point(&address));
    point.into_iter().map(u64::cast_signed).collect()
}

#[pg_extern(sql = false)]
fn ubtree_zranges(
    low_corner: Array<'_, i64>,
    high_corner: Array<'_, i64>,
    bits: i32,
    max_ranges: i32,
) -> TableIterator<'static, (name!(low, Vec<u8>), name!(high, Vec<u8>))> {
    let corners = coordinates(&low_corner).zip(coordinates(&high_corner));
    let ranges = corners.map_or_else(Vec::new, |(low, high)| {
        let bounds = or_raise(curve(low.len(), bits).between(&low, &high));
        bounds.ranges(
            range_budget(max_ranges, low.len()),
            relay::check_for_interrupts,
        )
    });
    let rows = ranges.into_iter();
    TableIterator::new(rows.map(|(low, high)| (to_bit_string(low), to_bit_string(high))))
}

fn next_address(
    from: &[u8],
    [low, high]: [Array<'_, i64>; 2],
    seek: fn(&ZBox, &ZAddress) -> Result<Option<ZAddress>, ZError>,
) -> Option<Vec<u8>> {
    let (from, low, high) = (
        from_bit_string(from),
        coordinates(&low)?,
        coordinates(&high)?,
    );
    let bounds = or_raise(curve_of(&from, low.len()).between(&low, &high));
    or_raise(seek(&bounds, &from)).map(to_bit_string)
}

#[pg_extern(sql = false)]
fn ubtree_znext_inside(from: &[u8], low: Array<'_, i64>, high: Array<'_, i64>) -> Option<Vec<u8>> {
    next_address(from, [low, high], ZBox::next_inside)
}

#[pg_extern(sql = false)]
fn ubtree_znext_outside(from: &[u8], low: Array<'_, i64>, high: Array<'_, i64>) -> Option<Vec<u8>> {
    next_address(from, [low, high], ZBox::next_outside)
}
