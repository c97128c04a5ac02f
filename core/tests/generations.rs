//! An index that grew by inserts against one built afterwards, on full-size pages.

mod common;

use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::inspect::advise;
use ubtree_core::key::Tid;
use ubtree_core::page::Format;
use ubtree_core::schema::{Bytewise, Field, Schema};
use ubtree_core::store::Store;
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::table::{Backwards, Caseless, Datum, Row};
use common::workloads::{self, quantile_box};
use common::{FULL_PAGE, MemoryIndex, build, build_in, insert, scans, tid};

const FILL_PERCENT: usize = 90;

/// `UBTREE_ROWS=2000000` gives the figures at full scale.
fn row_count() -> usize {
    std::env::var("UBTREE_ROWS").map_or(200_000, |text| text.parse().unwrap())
}

fn built(rows: &[Row]) -> MemoryIndex {
    let schema = Rc::new(Schema::new(vec![Field::Code64; 4], 4));
    build(&Disk::new(FULL_PAGE), &schema, rows, FILL_PERCENT)
}

/// An index built on the first `built_rows` of the rows, and then given the others.
fn grown(rows: &[Row], built_rows: usize) -> MemoryIndex {
    let index = built(&rows[..built_rows]);
    insert(&index, &rows[built_rows..]);
    index
}

fn regions(index: &MemoryIndex, boxes: &[Filter]) -> f64 {
    let each = boxes.iter().map(|each| each.query(&index.schema));
    each.map(|query| scans::regions(index, query) as f64).sum()
}

#[track_caller]
fn assert_as_good_as_rebuilt(name: &str, index: &MemoryIndex, rows: &[Row], generations: usize) {
    index.check().unwrap();
    let rebuilt = built(rows);
    let (random, columns) = (&mut Rng::with_seed(0), workloads::sorted_columns(rows));
    let shapes: [&[usize]; 5] = [&[0, 1, 2, 3], &[0, 1], &[2, 3], &[0], &[1]];
    let reads = shapes.map(|fields| {
        let boxes = (0..40).map(|_| quantile_box(random, &columns, fields, 0.01));
        let boxes: Vec<_> = boxes.collect();
        regions(index, &boxes) / regions(&rebuilt, &boxes)
    });
    let size = f64::from(index.store.block_count()) / f64::from(rebuilt.store.block_count());
    let count = index.meta().unwrap().count();
    println!("{name}: {count} generations, size {size:.2}x, reads {reads:.2?}x");
    assert!(size <= 2.0 && count <= generations);
    assert!(reads.iter().all(|&ratio| ratio <= 2.0));
}

#[test]
fn uniform_rows_stay_in_one_fitted_generation() {
    let rows = workloads::uniform(row_count());
    assert_as_good_as_rebuilt("uniform", &grown(&rows, 0), &rows, 2);
}

#[test]
fn a_rising_timestamp_takes_few_generations() {
    let rows = workloads::events(row_count());
    assert_as_good_as_rebuilt("events", &grown(&rows, 0), &rows, 8);
}

#[test]
fn a_falling_column_takes_few_generations() {
    let falling = |row: &Row| Row::of_codes(row.tid, (0..4).map(|at| !row.code(at).unwrap()));
    let rows: Vec<_> = workloads::events(row_count()).iter().map(falling).collect();
    assert_as_good_as_rebuilt("falling", &grown(&rows, 0), &rows, 8);
}

#[test]
fn a_shifted_distribution_is_refitted() {
    let mut rows = workloads::uniform(row_count());
    let before = rows.len() / 3;
    for row in &mut rows[before..] {
        let [a, b, c, d] = [0, 1, 2, 3].map(|field| row.code(field).unwrap());
        *row = Row::of_codes(row.tid, [a + (1 << 40), 500_000 + b / 1000, c, d]);
    }
    assert_as_good_as_rebuilt("shifted", &grown(&rows, before), &rows, 4);
}

#[test]
fn two_years_can_follow_a_build_on_one_month() {
    let rows = workloads::events(row_count());
    let (month, day) = (rows.len() / 25, rows.len() / 760);
    let index = grown(&rows, month);
    assert_as_good_as_rebuilt("two years", &index, &rows, 5);

    let recent_days = rows.rchunks(day).take(30).map(|day| {
        let [first, last] = [&day[0], &day[day.len() - 1]].map(|row| row.code(0).unwrap());
        Filter::between(0, first, last)
    });
    let days: Vec<_> = recent_days.collect();
    let ratio = regions(&index, &days) / regions(&built(&rows), &days);
    println!("a recent day: reads {ratio:.2}x");
    assert!(ratio <= 2.0);
}

#[test]
fn a_rolling_window_keeps_a_level_size() {
    let rows = workloads::events(2 * row_count());
    let (day, window) = (rows.len() / 100, rows.len() / 10);
    let index = grown(&rows[..window], 0);
    let mut sizes = Vec::new();
    for start in (window..rows.len()).step_by(day) {
        insert(&index, &rows[start..start + day]);
        index
            .remove(|each| each < tid(start + day - window))
            .unwrap();
        sizes.push(index.sweep().unwrap().pages);
    }
    let (early, last) = (sizes[sizes.len() / 3], sizes[sizes.len() - 1]);
    println!("rolling window: {early} pages early on, {last} at the end");
    assert!(last * 10 <= early * 12);
    assert_as_good_as_rebuilt("rolling window", &index, &rows[rows.len() - window..], 3);
}

#[test]
fn a_trend_is_followed_in_an_index_of_thirty_two_wide_columns() {
    let schema = Rc::new(Schema::new(vec![Field::Code64; 32], 32));
    let mut random = Rng::with_seed(0);
    let row = |number: usize| {
        let others = (1..32).map(|_| random.u64(..1000));
        Row::of_codes(tid(number), [number as u64].into_iter().chain(others))
    };
    let rows: Vec<_> = (0..20_000).map(row).collect();
    let index = build(&Disk::new(FULL_PAGE), &schema, &[], FILL_PERCENT);
    insert(&index, &rows);
    index.check().unwrap();
    let count = index.meta().unwrap().count();
    assert!((4..=6).contains(&count), "{count} generations");
}

/// A queue from which one row in 1,000 is never deleted, and which then stops being emptied.
#[test]
fn a_few_old_rows_do_not_use_up_the_generations() {
    let schema = Rc::new(Schema::new(vec![Field::Code64; 2], 2));
    let mut random = Rng::with_seed(0);
    let row = |at: usize| Row::of_codes(tid(at), [at as u64, random.u64(..1000)]);
    let rows: Vec<_> = (0..600_000).map(row).collect();
    for format in [Format::V1, Format::V2] {
        let index = build_in(format, 0, &Disk::new(FULL_PAGE), &schema, &[], FILL_PERCENT);
        for round in rows[..300_000].chunks(2000) {
            insert(&index, round);
            let is_kept = |each: Tid| each.block().is_multiple_of(20) && each.offset() == 1;
            index
                .remove(|each| each < round[0].tid && !is_kept(each))
                .unwrap();
            index.sweep().unwrap();
        }
        insert(&index, &rows[300_000..]);
        index.check().unwrap();

        let (count, leaves) = (
            index.meta().unwrap().count(),
            index.survey().unwrap().regions(),
        );
        let read = |field, low, high| regions(&index, &[Filter::between(field, low, high)]);
        let (by_time, by_other) = (read(0, 550_000, 550_100), read(1, 500, 500));
        println!("{format:?}: {count} generations; {by_time} and {by_other} of {leaves} leaves");
        assert!(count <= 20 && by_time <= 32.0 && by_other <= 80.0);
    }
}

/// Far more generations than there is room for would start, if each that fitted badly made one.
#[test]
fn a_column_that_keeps_jumping_does_not_fill_a_short_list() {
    let schema = Rc::new(Schema::new(vec![Field::Code32; 40], 40));
    let (index, mut random) = (
        build(&Disk::new(FULL_PAGE), &schema, &[], 90),
        Rng::with_seed(0),
    );
    for round in 0..100 {
        let row = |at: usize| {
            let first = round as u64 * 1_000_000 + random.u64(..1000);
            Row::of_codes(tid(round * 1500 + at), [first].into_iter().chain([0; 39]))
        };
        let rows: Vec<_> = (0..1500).map(row).collect();
        insert(&index, &rows);
        index
            .remove(|each| each < rows[0].tid && each.number() % 997 != 0)
            .unwrap();
        index.sweep().unwrap();
    }
    let meta = index.meta().unwrap();
    assert!(
        meta.count() > 8 && !meta.is_full(FULL_PAGE),
        "{}",
        meta.count()
    );
}

fn digits(mut number: u128, alphabet: &[u8], length: usize) -> Vec<u8> {
    let mut digits = vec![0; length];
    for digit in digits.iter_mut().rev() {
        *digit = alphabet[number as usize % alphabet.len()];
        number /= alphabet.len() as u128;
    }
    digits
}

/// From a row's number and some random bits.
type MakeKey = fn(u128, u128) -> Vec<u8>;

/// The leaves that looking up some of the rows reads, against the same after a rebuild.
fn lookups_after_growth(field: Field, make: MakeKey) -> (f64, Vec<String>) {
    let schema = Rc::new(Schema::new(vec![field, Field::Code64], 2));
    let mut random = Rng::with_seed(0);
    let row = |at: usize| {
        let key = Datum::Bytes(make(at as u128, random.u128(..)));
        let values = vec![Some(key), Some(Datum::Code(random.u64(..1_000_000)))];
        Row {
            tid: tid(at),
            values,
        }
    };
    let rows: Vec<_> = (0..100_000).map(row).collect();
    let index = build(
        &Disk::new(FULL_PAGE),
        &schema,
        &rows[..10_000],
        FILL_PERCENT,
    );
    insert(&index, &rows[10_000..]);
    index.check().unwrap();
    let rebuilt = build(&Disk::new(FULL_PAGE), &schema, &rows, FILL_PERCENT);
    let lookups: Vec<_> = rows
        .iter()
        .step_by(997)
        .map(|row| Filter::point(row, 1))
        .collect();
    let advice = advise(&index.survey().unwrap(), &["id".into(), "n".into()], 90);
    (
        regions(&index, &lookups) / regions(&rebuilt, &lookups),
        advice,
    )
}

#[test]
fn rising_strings_keep_clustering() {
    const NOW: u128 = 1_767_225_600_000;
    const BASE_32: &[u8] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
    let kinds: [(&str, MakeKey); 6] = [
        ("numbered", |row, _| format!("order-{row:010}").into()),
        ("named", |row, noise| {
            format!("{:08}/user{}", row * 7, noise % 99).into()
        }),
        ("ULID", |row, noise| {
            digits((NOW + row / 9) << 80 | noise >> 48, BASE_32, 26)
        }),
        ("hex", |row, noise| {
            format!("{:012x}-7{:03x}", NOW + row / 3, noise % 4096).into()
        }),
        ("uuid 7", |row, noise| {
            ((NOW + row / 40) << 80 | noise >> 52).to_be_bytes().into()
        }),
        ("counting uuid", |row, _| {
            (0xabcd << 100 | row).to_be_bytes().into()
        }),
    ];
    for (name, make) in kinds {
        let mut fields = vec![Field::Bytes(Rc::new(Bytewise))];
        if !name.contains("uuid") {
            fields.push(Field::Bytes(Rc::new(Caseless { has_code: false })));
        }
        for field in fields {
            let (ratio, advice) = lookups_after_growth(field, make);
            println!("{name}: reads {ratio:.2}x");
            assert!(
                ratio <= 1.5 && advice.is_empty(),
                "{name}: {ratio} {advice:?}"
            );
        }
    }
}

#[test]
fn a_rising_column_that_cannot_be_foreseen_is_named() {
    let field = Field::Bytes(Rc::new(Backwards));
    let (ratio, advice) = lookups_after_growth(field, |row, _| (!row).to_be_bytes().into());
    assert!(
        ratio > 2.0 && advice[0].contains("\"id\" has outgrown"),
        "{advice:?}"
    );
}
