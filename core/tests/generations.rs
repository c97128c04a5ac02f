//! An index that grew by inserts against one built afterwards, on full-size pages.

mod common;

use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::schema::{Field, Schema};
use ubtree_core::store::Store;
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::table::Row;
use common::workloads::{self, quantile_box};
use common::{FULL_PAGE, MemoryIndex, build, insert, scans, tid};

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
