//! What scans cost in pages and memory, and how well the planner's estimate foresees that.

mod common;

use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::estimate::closed_form;
use ubtree_core::query::Query;
use ubtree_core::scan::BoxScan;
use ubtree_core::schema::{Field, Schema};
use ubtree_core::store::Store;
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::scans::{self, regions};
use common::sorting::{Origin, Sorting};
use common::table::Row;
use common::workloads::{self, quantile_box, sorted_columns};
use common::{MemoryIndex, build, tid};

const ROWS: usize = 100_000;
/// Small enough for three levels of inner pages.
const CAPACITY: usize = 800;

fn built(rows: &[Row]) -> (Disk, MemoryIndex) {
    let (disk, schema) = (Disk::new(CAPACITY), Schema::new(vec![Field::Code64; 4], 4));
    let index = build(&disk, &Rc::new(schema), rows, 90);
    assert_eq!(index.sweep().unwrap().free, 0);
    // Leaves the mapping cached.
    assert_eq!(BoxScan::is_empty(&index, Query::default()), Ok(false));
    (disk, index)
}

fn leaves(index: &MemoryIndex) -> u64 {
    index.meta().unwrap().header.census.leaves.get()
}

fn locks<T>(disk: &Disk, work: impl FnOnce() -> T) -> u64 {
    let before = disk.locks_taken();
    work();
    disk.locks_taken() - before
}

#[test]
fn each_page_is_read_once() {
    let (disk, index) = built(&workloads::uniform(ROWS));
    let overlapping = (0..20).map(|step| {
        let sides = [0, 1].map(|field| Filter::between(field, step, 2_000_000 + step));
        Filter::All(sides.into())
    });
    for filter in [Filter::EVERYTHING, Filter::Any(overlapping.collect())] {
        let query = || filter.query(&index.schema);
        assert_eq!(regions(&index, query()), leaves(&index));
        let by_box = locks(&disk, || scans::fetch(&index, query()));
        assert!(by_box < index.store.block_count().into());
        let sorting = Sorting::Field(2, true, false);
        let sorted = locks(&disk, || sorting.fetch(&index, query(), 1 << 20, ROWS));
        assert_eq!(sorted, by_box);
    }
}

#[test]
fn a_point_reads_one_region_and_a_box_beyond_the_data_none() {
    let rows = workloads::uniform(ROWS);
    let (_, index) = built(&rows);
    for row in rows.iter().step_by(100) {
        assert_eq!(
            regions(&index, Filter::point(row, 4).query(&index.schema)),
            1
        );
    }
    let beyond = Filter::between(1, 2_000_000, u64::MAX);
    assert_eq!(regions(&index, beyond.query(&index.schema)), 0);
}

#[test]
fn boxes_along_a_diagonal_share_their_regions() {
    let (_, index) = built(&workloads::uniform(ROWS));
    let boxes = (0..60).map(|step| {
        let side = |field| Filter::between(field, step * 14_000, step * 14_000 + 150_000);
        Filter::All((0..4).map(side).collect())
    });
    let read = |filter: Filter| regions(&index, filter.query(&index.schema));
    let apart: u64 = boxes.clone().map(read).sum();
    assert!(read(Filter::Any(boxes.collect())) * 2 <= apart);
}

#[test]
fn sets_of_boxes_all_prune_and_are_not_multiplied() {
    let rows = workloads::uniform(ROWS);
    let (_, index) = built(&rows);
    let either = |fields: [usize; 2], high| {
        Filter::Any(fields.map(|field| Filter::between(field, 0, high)).into())
    };
    let read = |filter: Filter| regions(&index, filter.query(&index.schema));
    let sets = [either([0, 1], 100_000), either([2, 3], 100_000)];
    let alone = sets.clone().map(read).into_iter().min().unwrap();
    assert!(read(Filter::All(sets.into())) * 2 < alone);

    let many = Filter::All((0..40).map(|n| either([0, 1], 9000 + n)).collect());
    let nested = Filter::Any(vec![many.clone(), Filter::between(2, 0, 9000)]);
    for (filter, boxes) in [(many, 80), (nested, 3)] {
        let query = filter.query(&index.schema);
        assert_eq!(query.boxes(), boxes);
        let found = scans::by_tid(scans::fetch(&index, query).unwrap());
        assert_eq!(found, filter.select(&index.schema, &rows));
    }
}

#[test]
fn a_sorted_scan_holds_one_slice_and_stops_early() {
    let (_, index) = built(&workloads::uniform(ROWS));
    let fetch = |sorting: Sorting, limit| sorting.fetch(&index, Query::default(), 1 << 30, limit);
    for (field, descending) in [(0, false), (1, true), (3, false)] {
        let (_, first) = fetch(Sorting::Field(field, descending, descending), 10).unwrap();
        assert!(first.regions_read() * 3 <= leaves(&index));
        let (_, whole) = fetch(Sorting::Field(field, descending, descending), ROWS).unwrap();
        assert!(whole.peak().rows * 3 <= ROWS && whole.peak().disk == 0);
    }
    let origin = Origin {
        dimensions: vec![0, 1, 2, 3],
        codes: vec![300_000; 4],
    };
    let (_, nearest) = fetch(Sorting::Nearest(origin), 10).unwrap();
    assert!(nearest.regions_read() <= 24);
}

#[test]
fn a_second_key_steers_the_scan_among_ties() {
    let random = &mut Rng::with_seed(0);
    let mut statuses = || [3 << 60, 5 << 60, 5 << 60, 5 << 60, 9 << 60][random.usize(..5)];
    let rows = (0..ROWS).map(|row| Row::of_codes(tid(row), [statuses(), row as u64, 0, 0]));
    let (_, index) = built(&rows.collect::<Vec<_>>());
    for (first, second) in [(false, false), (false, true), (true, false), (true, true)] {
        let sorting = Sorting::Keys(vec![(0, first, first), (1, second, second)]);
        let fetched = sorting.fetch_expecting(&index, Query::default(), 1 << 30, 10, 13);
        let (found, scan) = fetched.unwrap();
        sorting.assert_sorted(&index.schema, &found);
        assert!(scan.regions_read() <= 4, "{}", scan.regions_read());
    }
}

#[test]
fn skipping_groups_reads_little_of_each() {
    let rows = (0..ROWS).map(|row| Row::of_codes(tid(row), [row as u64 % 10, row as u64, 0, 0]));
    let (_, index) = built(&rows.collect::<Vec<_>>());
    let sorting = Sorting::Keys(vec![(0, false, false), (1, true, true)]);
    let fetched = sorting.fetch_groups(&index, Query::default(), 1 << 30, 1, |_| true);
    let (found, scan) = fetched.unwrap();
    let latest: Vec<_> = found
        .iter()
        .map(|row| row.code(1).unwrap() as usize)
        .collect();
    assert_eq!(latest, (ROWS - 10..ROWS).collect::<Vec<_>>());
    assert!(scan.regions_read() <= 30, "{}", scan.regions_read());
}

#[test]
fn a_sorted_scan_spills_to_keep_within_its_budget() {
    let rows = workloads::uniform(ROWS);
    let (_, index) = built(&rows);
    for budget in [32 << 10, 100 << 10, 300 << 10] {
        let sorting = Sorting::Field(0, false, false);
        let (found, scan) = (sorting.fetch(&index, Query::default(), budget, usize::MAX)).unwrap();
        sorting.assert_sorted(&index.schema, &found);
        scans::assert_same(&scans::by_tid(found), &rows);
        let peak = scan.peak();
        assert!(peak.disk > 0 && peak.memory <= budget, "{peak:?}");
    }
}

#[test]
fn rows_that_tie_are_not_buffered() {
    let random = &mut Rng::with_seed(0);
    let rows = (0..ROWS).map(|row| Row::of_codes(tid(row), [7, random.u64(..), 0, 0]));
    let (_, index) = built(&rows.collect::<Vec<_>>());
    let fetched = Sorting::Field(0, false, false).fetch(&index, Query::default(), 0, usize::MAX);
    let (found, scan) = fetched.unwrap();
    assert!(found.len() == ROWS && scan.peak().rows < CAPACITY);
}

#[test]
fn a_page_of_rows_at_the_start_of_a_box_reads_less_than_a_slice() {
    let random = &mut Rng::with_seed(0);
    let rows = (0..ROWS).map(|row| Row::of_codes(tid(row), [(); 4].map(|()| random.u64(..100))));
    let (_, index) = built(&rows.collect::<Vec<_>>());
    for descending in [false, true] {
        let query = Filter::between(0, 41, 58).query(&index.schema);
        let fetched = Sorting::Field(0, descending, false).fetch(&index, query, 1 << 20, 10);
        assert!(fetched.unwrap().1.regions_read() <= 20);
    }
}

fn median(mut errors: Vec<f64>) -> f64 {
    errors.sort_by(f64::total_cmp);
    errors[errors.len() / 2]
}

#[test]
fn estimates_are_close_and_read_few_pages() {
    let shapes: [&[usize]; 4] = [&[0, 1, 2, 3], &[0, 1], &[1, 3], &[2]];
    for workload in [workloads::uniform, workloads::events, workloads::correlated] {
        let rows = workload(ROWS);
        let ((disk, index), columns) = (built(&rows), sorted_columns(&rows));
        let random = &mut Rng::with_seed(0);
        for share in [0.00001, 0.001, 0.03, 0.5] {
            let errors = shapes.iter().cycle().take(60).map(|fields| {
                let query = quantile_box(random, &columns, fields, share).query(&index.schema);
                assert!(locks(&disk, || index.estimate(&query)) <= 50);
                let estimate = index.estimate(&query).unwrap().regions;
                (estimate / regions(&index, query) as f64 - 1.0).abs()
            });
            let error = median(errors.collect());
            println!("share {share}: median error {error:.3}");
            assert!(error <= 0.15);
        }
    }
}

#[test]
fn the_closed_form_is_close_for_independent_columns() {
    let rows = workloads::uniform(ROWS);
    let ((_, index), columns) = (built(&rows), sorted_columns(&rows));
    let random = &mut Rng::with_seed(0);
    let expected = closed_form(leaves(&index) as f64, &[0.1, 0.1, 1.0, 1.0]);
    let ratios = (0..50).map(|_| {
        let query = quantile_box(random, &columns, &[0, 1], 0.01).query(&index.schema);
        regions(&index, query) as f64 / expected
    });
    let ratio = median(ratios.collect());
    assert!((0.6..1.6).contains(&ratio), "{ratio}");
}
