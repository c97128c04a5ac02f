//! `ubtree_regions`.

use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use ubtree_core::inspect::RegionWalk;
use ubtree_core::key::Address;
use ubtree_core::zorder::ZAddress;

use super::dimensions::Dimension;
use super::privileges;
use crate::functions::text;
use crate::functions::zorder::to_bit_string;
use crate::server::report::raise;

/// The caller may stop between any two rows, so nothing stays open from one to the next.
/// Bit strings and arrays of text pass as the bytes of their varlena.
#[pg_extern(sql = false)]
#[allow(
    clippy::type_complexity,
    reason = "pgrx reads the columns from the signature"
)]
fn ubtree_regions(
    index: Oid,
) -> TableIterator<
    'static,
    (
        name!(generation, i64),
        name!(block, i64),
        name!(low, Vec<u8>),
        name!(high, Vec<u8>),
        name!(entries, i32),
        name!(fill, f64),
        name!(columns, Vec<u8>),
        name!(least_values, Vec<u8>),
        name!(greatest_values, Vec<u8>),
    ),
> {
    let subject = privileges::open_readable(index);
    for relation in [subject.table, subject.index.relation] {
        // SAFETY: takes no pointers. The lock lasts until the transaction ends, as a query's does.
        unsafe { pg_sys::LockRelationOid(relation.oid(), pg_sys::AccessShareLock as i32) };
    }
    let mut walk = subject.index.or_raise(RegionWalk::new(&subject.index.core));
    TableIterator::new(std::iter::from_fn(move || {
        let subject = privileges::open_readable(index);
        let index = &subject.index;
        if index.or_raise(walk.is_stale(&index.core)) {
            let name = index.relation.name();
            raise(
                PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                format!("index \"{name}\" was rebuilt while its regions were being read"),
                "Read them again.",
            );
        }
        let region = index.or_raise(walk.next(&index.core))?;
        let dimensions = Dimension::all(index);
        let extremes = privileges::with_visibility(subject.table, |is_visible| {
            index.or_raise(region.visible_extremes(is_visible))
        });
        let values = |end: usize| {
            let pairs = dimensions.iter().zip(&extremes);
            text::array(pairs.map(|(each, ends)| Some(each.show(ends.as_ref()?[end].get()))))
        };
        Some((
            region.generation.into(),
            region.block.into(),
            bit_string(region.low, region.address_bits()),
            bit_string(region.high, region.address_bits()),
            region.entries as i32,
            super::rounded(region.fill),
            text::array(dimensions.iter().map(|each| Some(each.name.clone()))),
            values(0),
            values(1),
        ))
    }))
}

fn bit_string(address: Address, bits: u32) -> Vec<u8> {
    let digits = (0..bits).rev().map(|bit| address >> bit & 1 != 0);
    to_bit_string(digits.collect::<ZAddress>())
}
