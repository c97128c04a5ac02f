//! Bit packing, the vector filter, and the sizes of packed leaves.

mod common;

use std::ops::Bound;
use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::error::Error;
use ubtree_core::key::Span;
use ubtree_core::page::Place;
use ubtree_core::page::leaf::bits::{self, Chosen, Line, Packed};
use ubtree_core::page::leaf::{self, Leaf, MAX_PACKED, Sizer};
use ubtree_core::processor::Processor;
use ubtree_core::query::Query;
use ubtree_core::record::Rows;
use ubtree_core::schema::{Bytewise, Field, Schema};
use ubtree_core::store::memory::Disk;
use ubtree_core::tree::entry_limit;

use common::filter::Filter;
use common::scans::{self, assert_same};
use common::table::{Datum, Numbers, Row, Table, records};
use common::{FULL_PAGE, build, insert, seeds, tid};

const PLACE: Place = Place {
    generation: 0,
    level: 0,
    fences: Span::ALL,
};
const ROOM: usize = 60_000;

fn check_unpacking(packed: Packed, processor: Processor, values: &[u64]) {
    let line = Line {
        base: -7,
        stride: 1 + values.len() as u64 % 3,
        greatest: values.iter().copied().max().unwrap(),
    };
    let some: Vec<_> = (0..values.len() as u16)
        .step_by(1 + values.len() % 5)
        .collect();
    for chosen in [Chosen::First(values.len()), Chosen::At(&some)] {
        let (mut found, mut expected) = (Vec::new(), Vec::new());
        packed.unpack(processor, chosen, line, &mut found);
        chosen.each(|position| expected.push(line.at(values[position])));
        assert_eq!(found, expected, "values of {} bits", packed.width);
    }
}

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
                check_unpacking(packed, processor, &values);
            }
            check_members(packed, &values, before, random);
        }
    }
}

/// Looks values up in bitmaps that start before, within and after them.
fn check_members(packed: Packed, values: &[u64], chosen: [u64; 64], random: &mut Rng) {
    let bitmap: Vec<_> = (0..random.usize(1..40)).map(|_| random.u64(..)).collect();
    let stride = [1, 1, 3, 1 << 31][random.usize(..4)];
    let near = random.i64(-300..3000);
    let shift = [0, values[0].wrapping_mul(stride), 1 << 32][random.usize(..3)];
    let line = Line {
        base: near.wrapping_sub_unsigned(shift),
        stride,
        // A damaged lane may hold greater values than its header says.
        greatest: values.iter().max().unwrap() >> random.u8(..2),
    };
    for thinning in [u64::MAX, 0x8040_2010_0804_0201] {
        let before = chosen.map(|word| word & thinning);
        let mut expected = [0; 64];
        for (at, &value) in values.iter().enumerate() {
            let place = line.at(value) as usize;
            let bit = bitmap
                .get(place / 64)
                .map_or(0, |word| word >> (place % 64) & 1);
            expected[at / 64] |= before[at / 64] & bit << (at % 64);
        }
        for processor in [Processor::detect(), Processor::PORTABLE] {
            let mut mask = before;
            let words = &mut mask[..values.len().div_ceil(64)];
            packed.keep_members(processor, line, &bitmap, words);
            assert_eq!(mask, expected, "values of {} bits", packed.width);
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
            let mut sizer = Sizer::in_format(table.format, &schema);
            shuffled.iter().for_each(|&record| sizer.add(record));
            let body = leaf::encode_in(table.format, PLACE, &shuffled, &[], size).unwrap();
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

fn numbers(values: impl IntoIterator<Item = Vec<u8>>) -> (Rc<Schema>, Vec<Row>) {
    let rows = values.into_iter().enumerate().map(|(number, bytes)| Row {
        tid: tid(number),
        values: vec![Some(Datum::Bytes(bytes))],
    });
    let schema = Schema::new(vec![Field::Bytes(Rc::new(Numbers))], 1);
    (Rc::new(schema), rows.collect())
}

#[test]
fn decimals_of_one_scale_are_packed_as_integers_unless_a_dictionary_is_smaller() {
    let scale_of = |value: fn(i64) -> Vec<u8>| {
        let (schema, rows) = numbers((0..300).map(value));
        let records = records(&schema, &rows);
        let body = leaf::encode(PLACE, &records.iter().collect::<Vec<_>>(), &[], ROOM).unwrap();
        let leaf = Leaf::from_body(&schema, 0, &body).unwrap();
        leaf.lane(0).unwrap().scale()
    };
    assert_eq!(scale_of(|row| Numbers::bytes(row * row - 9, 2)), Some(2));
    assert_eq!(scale_of(|_| Numbers::bytes(0, 0)), Some(0));
    assert_eq!(
        scale_of(|row| Numbers::bytes(row, u8::from(row == 7))),
        None
    );
    assert_eq!(
        scale_of(|row| Numbers::bytes([0, 1, 1 << 50][row as usize % 3], 2)),
        None
    );
}

#[test]
fn bounds_of_any_scale_or_size_cut_a_lane_of_decimals_exactly() {
    let random = &mut Rng::with_seed(0);
    for (least, stride) in [(-70, 1), (-300, 7), (i64::MIN, 1), (i64::MAX - 149, 1)] {
        let (schema, rows) = numbers((0..150).map(|row| Numbers::bytes(least + row * stride, 1)));
        let index = build(&Disk::new(FULL_PAGE), &schema, &rows, 100);
        for _ in 0..2000 {
            let count = [1, 2, 12][random.usize(..3)];
            let mut end = || {
                let near = least.saturating_add(random.i64(-9..160) * stride);
                let mut bytes = match random.u8(..4) {
                    0 => Numbers::bytes(near / 10, 0),
                    1 => {
                        Numbers::bytes(near.saturating_mul(10).saturating_add(random.i64(-1..2)), 2)
                    }
                    _ => Numbers::bytes(near, 1),
                };
                if random.u8(..4) == 0 {
                    bytes.resize(9 + random.usize(..2), 0);
                }
                match random.u8(..21) {
                    0 => Bound::Unbounded,
                    1..11 => Bound::Included(Datum::Bytes(bytes)),
                    _ => Bound::Excluded(Datum::Bytes(bytes)),
                }
            };
            let intervals = (0..count).map(|_| match end() {
                low if count > 2 => (low.clone(), low),
                low => (low, end()),
            });
            let filter = Filter::Within {
                field: 0,
                intervals: intervals.collect(),
                null: false,
            };
            let found = scans::fetch(&index, filter.query(&schema)).unwrap();
            assert_same(&found, &filter.select(&schema, &rows));
        }
    }
}
