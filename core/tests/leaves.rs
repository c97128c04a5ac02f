//! Bit packing, the vector filter, and the sizes of packed leaves.

mod common;

use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::error::Error;
use ubtree_core::key::Span;
use ubtree_core::page::Place;
use ubtree_core::page::leaf::bits::{self, Packed};
use ubtree_core::page::leaf::{self, Leaf, MAX_PACKED, Sizer};
use ubtree_core::processor::Processor;
use ubtree_core::query::Query;
use ubtree_core::record::Rows;
use ubtree_core::schema::{Bytewise, Field, Schema};
use ubtree_core::store::memory::Disk;
use ubtree_core::tree::entry_limit;

use common::scans::{self, assert_same};
use common::table::{Datum, Row, Table, records};
use common::{FULL_PAGE, build, insert, seeds, tid};

const PLACE: Place = Place {
    generation: 0,
    level: 0,
    fences: Span::ALL,
};
const ROOM: usize = 60_000;

#[test]
fn both_filters_are_right_at_every_width_and_length() {
    let random = &mut Rng::with_seed(0);
    for width in (0..=56).chain([64]) {
        let greatest = u64::MAX.checked_shr(64 - width as u32).unwrap_or(0);
        assert_eq!(bits::width_for(greatest), width);
        for count in (1..=200).chain([1023, MAX_PACKED]) {
            let mut draw = || [0, greatest, random.u64(..=greatest)][random.usize(..6).min(2)];
            let values: Vec<_> = (0..count).map(|_| draw()).collect();
            let ends = [values[0], draw()];
            let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
            let mut bytes = Vec::new();
            bits::pack(values.iter().copied(), width, &mut bytes);
            assert_eq!(bytes.len(), (count * width).div_ceil(8));
            // The lane may end the page, or be followed by anything.
            bytes.extend((0..[0, 7, 600][count % 3]).map(|_| random.u8(..)));
            let bytes = bytes.as_slice();
            let packed = Packed { bytes, width };

            let (mut before, mut expected) = ([0; 64], [0; 64]);
            for (at, &value) in values.iter().enumerate() {
                assert_eq!(packed.get(at), value);
                let bit = u64::from(random.u8(..8) > 0) << (at % 64);
                before[at / 64] |= bit;
                expected[at / 64] |= bit * u64::from((low..=high).contains(&value));
            }
            for processor in [Processor::detect(), Processor::PORTABLE] {
                let mut mask = before;
                packed.keep_between(processor, low, high, &mut mask[..count.div_ceil(64)]);
                assert_eq!(mask, expected, "{count} values of {width} bits");
            }
        }
    }
}

#[test]
fn leaves_give_back_their_rows_and_a_subset_never_packs_larger() {
    for seed in seeds(200) {
        let random = &mut seed.random();
        let table = Table::random(random, seed.0 as usize % 5 + 1);
        let (schema, mut rows) = (table.schema(), table.rows(random, 0..200));
        let mut size = ROOM;
        while !rows.is_empty() {
            let records = records(&schema, &rows);
            let mut shuffled: Vec<_> = records.iter().collect();
            random.shuffle(&mut shuffled);
            let mut sizer = Sizer::new(&schema);
            shuffled.iter().for_each(|&record| sizer.add(record));
            let body = leaf::encode(PLACE, &shuffled, &[], size).unwrap();
            size = body.len();
            assert_eq!(sizer.size(), size);

            let mut unpacked = Rows::new(&schema);
            let leaf = Leaf::from_body(&schema, 0, &body).unwrap();
            leaf.unpack_all(&mut unpacked).unwrap();
            assert_same(&unpacked.iter().map(Row::of).collect::<Vec<_>>(), &rows);
            for _ in 0..random.usize(1..=rows.len().div_ceil(3)) {
                rows.remove(random.usize(..rows.len()));
            }
        }
    }
}

#[test]
fn entries_up_to_the_limit_are_taken_and_larger_ones_refused() {
    let schema = Rc::new(Schema::new(vec![Field::Bytes(Rc::new(Bytewise))], 1));
    let limit = entry_limit(FULL_PAGE);
    let row = |number: usize, size: usize| Row {
        tid: tid(number),
        values: vec![Some(Datum::Bytes(vec![
            (number * 37) as u8;
            size - schema.fixed_size()
        ]))],
    };
    let rows: Vec<_> = (0..1500)
        .map(|number| row(number, limit - number % 3))
        .collect();
    let index = build(&Disk::new(FULL_PAGE), &schema, &rows[..100], 90);
    insert(&index, &rows[100..]);

    let size = limit + 1;
    let outcome = index.insert(records(&schema, &[row(2000, size)]).get(0));
    assert_eq!(outcome, Err(Error::EntryTooLarge { size, limit }));
    index.check().unwrap();
    assert_same(&scans::fetch(&index, Query::default()).unwrap(), &rows);
}

/// Equal rows pack so small that a leaf's count of entries runs out before its bytes do.
#[test]
fn many_rows_with_one_key_fill_leaves_to_their_count() {
    let schema = Rc::new(Schema::new(vec![Field::Code32], 1));
    let rows: Vec<_> = (0..60_000)
        .map(|row| Row::of_codes(tid(row), [7]))
        .collect();
    let index = build(&Disk::new(FULL_PAGE), &schema, &rows[..20_000], 100);
    insert(&index, &rows[20_000..]);
    index.remove(|each| each.number() % 1000 == 1).unwrap();
    index.check().unwrap();
    assert!(index.sweep().unwrap().pages < 30);
    let kept = rows.into_iter().filter(|row| row.tid.number() % 1000 != 1);
    assert_same(
        &scans::fetch(&index, Query::default()).unwrap(),
        &kept.collect::<Vec<_>>(),
    );
}
