//! Text input and output: `(1,2,3)` for a point, `(0,0),(9,9)` for a box.

use std::ffi::{CStr, CString};

use pgrx::direct_function_call;
use pgrx::prelude::*;

use super::errors::check_dimension_count;
use super::{UbBox, UbPoint};
use crate::server::encoding;
use crate::server::report::raise;

/// Reads a coordinate. The server converts it, so that its range errors are float8's own.
fn parse_coordinate(text: &str) -> Option<f64> {
    let text = text.trim_ascii();
    text.parse::<f64>().ok()?;
    let text = CString::new(text).ok()?;
    // SAFETY: float8in takes one C string and returns a float8.
    unsafe { direct_function_call(pg_sys::float8in, &[Some(text.as_ptr().into())]) }
}

fn parse_point(text: &str) -> Option<UbPoint> {
    let list = text.trim_ascii().strip_prefix('(')?.strip_suffix(')')?;
    check_dimension_count(list.split(',').count());
    let coordinates: Option<Vec<f64>> = list.split(',').map(parse_coordinate).collect();
    Some(UbPoint::new(coordinates?.into_iter()))
}

fn parse_box(text: &str) -> Option<UbBox> {
    let (corner, rest) = text.split_at(text.find(')')? + 1);
    let opposite = rest.trim_ascii().strip_prefix(',')?;
    Some(UbBox::new(parse_point(corner)?, parse_point(opposite)?))
}

fn parse<T>(literal: &CStr, parser: fn(&str) -> Option<T>, type_name: &str, example: &str) -> T {
    let literal = encoding::to_utf8(literal.to_bytes());
    parser(&literal).unwrap_or_else(|| {
        raise(
            PgSqlErrorCode::ERRCODE_INVALID_TEXT_REPRESENTATION,
            format!("invalid input syntax for type {type_name}: \"{literal}\""),
            format!("A {type_name} is written like {example}."),
        )
    })
}

fn print(corners: &[&[f64]]) -> CString {
    let mut text = Vec::new();
    for corner in corners {
        if !text.is_empty() {
            text.push(b',');
        }
        for (position, &value) in corner.iter().enumerate() {
            text.push(if position == 0 { b'(' } else { b',' });
            // SAFETY: float8out_internal returns a fresh C string, freed after its last use.
            unsafe {
                let digits = pg_sys::float8out_internal(value);
                text.extend(CStr::from_ptr(digits).to_bytes());
                pg_sys::pfree(digits.cast());
            }
        }
        text.push(b')');
    }
    CString::new(text).expect("numbers and punctuation hold no zero byte")
}

#[pg_extern(sql = false)]
fn ubpoint_in(literal: &CStr) -> UbPoint {
    parse(literal, parse_point, "ubpoint", "(1,2,3)")
}

#[pg_extern(sql = false)]
fn ubpoint_out(point: UbPoint) -> CString {
    print(&[point.coordinates()])
}

#[pg_extern(sql = false)]
fn ubbox_in(literal: &CStr) -> UbBox {
    parse(literal, parse_box, "ubbox", "(0,0),(9,9)")
}

#[pg_extern(sql = false)]
fn ubbox_out(bounds: UbBox) -> CString {
    print(&[bounds.low(), bounds.high()])
}
