//! `ubtree_advise`.

#![allow(
    clippy::type_complexity,
    reason = "pgrx reads the columns from the signature"
)]

use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

use super::text::{self, Text};
use crate::advisor::{self, Advice};
use crate::server::encoding;

/// Text and arrays of text pass as the bytes of their varlena, in the database's encoding.
fn to_row(advice: Advice) -> (Oid, Vec<u8>, i64, f64, Vec<u8>, Vec<u8>) {
    let array = |texts: &[String]| {
        text::array(
            texts
                .iter()
                .map(|each| Some(Text(encoding::from_utf8(each)))),
        )
    };
    (
        advice.table,
        encoding::from_utf8(&advice.create_index),
        advice.bytes as i64,
        (advice.speedup * 10.0).round() / 10.0,
        array(&advice.helps),
        array(&advice.notes),
    )
}

#[pg_extern(sql = false)]
fn ubtree_advise<'a>(
    statements: Array<'a, &'a [u8]>,
) -> TableIterator<
    'static,
    (
        name!(table_name, Oid),
        name!(create_index, Vec<u8>),
        name!(bytes, i64),
        name!(speedup, f64),
        name!(helps, Vec<u8>),
        name!(notes, Vec<u8>),
    ),
> {
    let texts = statements.iter().flatten().map(encoding::to_utf8);
    TableIterator::new(advisor::advise_on(texts).into_iter().map(to_row))
}

#[pg_extern(sql = false)]
fn ubtree_advise_recorded() -> TableIterator<
    'static,
    (
        name!(table_name, Oid),
        name!(create_index, Vec<u8>),
        name!(bytes, i64),
        name!(speedup, f64),
        name!(helps, Vec<u8>),
        name!(notes, Vec<u8>),
    ),
> {
    TableIterator::new(advisor::advise_on_recorded().into_iter().map(to_row))
}
