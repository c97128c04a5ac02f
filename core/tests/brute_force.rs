//! Every kind of scan against brute force, as random tables are built, grown and vacuumed.

mod common;

use std::collections::HashSet;

use fastrand::Rng;
use ubtree_core::batch::Batch;
use ubtree_core::query::Query;
use ubtree_core::scan::{Alone, BoxScan, Cursor, Unchecked, Visibility};
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::scans::{self, DirtyEvery, assert_same, by_tid};
use common::sorting::Sorting;
use common::table::{Row, Table, records};
use common::{MemoryIndex, insert, seeds};

const QUERIES_PER_STAGE: usize = 4;

struct Trial {
    random: Rng,
    table: Table,
    index: MemoryIndex,
    rows: Vec<Row>,
}

impl Trial {
    fn run(mut random: Rng, dimensions: usize, size: usize) {
        let table = Table::random(&mut random, dimensions);
        ubtree_core::limits::make_small(random.u8(..3) == 0);
        let built = [0, 1, 30, size / 2, size][random.usize(..5)];
        let rows = table.rows(&mut random, 0..built);
        let fill = [10, 70, 90, 100][random.usize(..4)];
        let index = table.build(&Disk::new(table.capacity), &rows, fill);
        let mut trial = Self {
            random,
            table,
            index,
            rows,
        };
        trial.verify();
        for round in 1..=2 {
            trial.grow(round * size..(round + 1) * size);
            trial.verify();
            trial.vacuum();
            trial.verify();
        }
    }

    fn grow(&mut self, numbers: std::ops::Range<usize>) {
        let mut rows = self.table.rows(&mut self.random, numbers);
        if self.random.u8(..4) == 0 {
            self.random.shuffle(&mut rows);
        }
        insert(&self.index, &rows);
        self.rows.extend(rows);
    }

    fn vacuum(&mut self) {
        let schema = &self.index.schema;
        let filter = Filter::random(&mut self.random, &self.table, &self.rows);
        let percent = [0, 0, 5, 50, 95][self.random.usize(..5)];
        let is_dead = |row: &Row| filter.holds(schema, row) || self.random.u8(..100) < percent;
        let (dead, live): (Vec<_>, Vec<_>) = self.rows.drain(..).partition(is_dead);
        let tids: HashSet<_> = dead.iter().map(|row| row.tid).collect();

        let vacuumed = self.index.remove(|tid| tids.contains(&tid)).unwrap();
        assert_eq!(vacuumed.removed, dead.len() as u64);
        assert_eq!(vacuumed.remaining, live.len() as u64);
        let sweep = self.index.sweep().unwrap();
        assert_eq!(sweep.entries, live.len() as u64);
        assert!(sweep.free >= vacuumed.freed);
        for (rows, is_present) in [(&dead, false), (&live, true)] {
            for record in records(schema, rows).iter().step_by(7) {
                assert_eq!(self.index.contains(record), Ok(is_present));
            }
        }
        self.rows = live;
    }

    fn verify(&mut self) {
        self.index.check().unwrap();
        let all = scans::fetch(&self.index, Query::default()).unwrap();
        assert_same(&all, &by_tid(self.rows.clone()));
        for _ in 0..QUERIES_PER_STAGE {
            let filter = Filter::random(&mut self.random, &self.table, &self.rows);
            let expected = filter.select(&self.index.schema, &self.rows);
            let query = filter.query(&self.index.schema);
            let is_empty = BoxScan::is_empty(&self.index, query.clone());
            assert_eq!(is_empty, Ok(expected.is_empty()));
            let regions = self.verify_count(&query, &expected);
            self.verify_some_fields(&query, &expected);
            self.verify_parallel(&query, &expected, regions);
            self.verify_sorted(&query, &expected, regions);
            self.verify_groups(&query, &expected);
            self.verify_outside(&query, &expected);
        }
    }

    /// Returns the number of regions that the query meets.
    fn verify_count(&mut self, query: &Query, expected: &[Row]) -> u64 {
        let heap = &mut DirtyEvery(self.random.u32(1..100));
        let mut counted = scans::count(&self.index, query.clone(), heap).unwrap();
        let tids = expected.iter().map(|row| row.tid);
        let unsure = tids.filter(|tid| !heap.is_all_visible(tid.block()));
        counted.unsure.sort();
        assert_eq!(counted.unsure, unsure.collect::<Vec<_>>());
        assert_eq!(
            counted.visible as usize,
            expected.len() - counted.unsure.len()
        );
        counted.regions
    }

    fn verify_some_fields(&mut self, query: &Query, expected: &[Row]) {
        let (index, wanted) = (&self.index, self.random.u128(..));
        let heap = &mut DirtyEvery(self.random.u32(1..100));
        let project = |mut row: Row| {
            let mut fields = 0..;
            (row.values).retain(|_| wanted >> fields.next().unwrap() & 1 != 0);
            row
        };
        let mut scan = scans::start(index, query.clone()).unwrap();
        let (mut batch, mut found) = (Batch::new(&index.schema, wanted).with_tids(), Vec::new());
        while (scan.next_batch(index, &mut Alone, heap, &mut batch)).unwrap() {
            for (row, &is_unsure) in scans::rows_of(&batch).zip(batch.unsure()) {
                assert_eq!(is_unsure, !heap.is_all_visible(row.tid.block()));
                found.push(project(row));
            }
        }
        let expected: Vec<_> = expected.iter().cloned().map(project).collect();
        assert_same(&by_tid(found), &expected);
    }

    fn verify_parallel(&mut self, query: &Query, expected: &[Row], regions: u64) {
        let index = &self.index;
        let start = |_| scans::start(index, query.clone()).unwrap();
        let mut workers: Vec<_> = (0..3).map(start).collect();
        let (mut batch, mut found) = (scans::whole_batch(index), Vec::new());
        let (cursor, mut read) = (&mut Cursor::default(), 0);
        while let Some(turn) = self.random.choice(0..workers.len()) {
            let more = workers[turn].next_batch(index, cursor, &mut Unchecked, &mut batch);
            found.extend(scans::rows_of(&batch));
            if !more.unwrap() {
                read += workers.remove(turn).regions_read();
            }
        }
        assert_same(&by_tid(found), expected);
        assert_eq!(read, regions);
    }

    fn verify_outside(&mut self, query: &Query, expected: &[Row]) {
        let mut outside = Query::default();
        outside.exclude(&self.index.schema, query.clone());
        let mut all = scans::fetch(&self.index, outside).unwrap();
        all.extend_from_slice(expected);
        assert_same(&by_tid(all), &by_tid(self.rows.clone()));
    }

    /// Each group must be given in order, up to and including its first row that is enough.
    fn verify_groups(&mut self, query: &Query, expected: &[Row]) {
        let schema = &self.index.schema;
        let sorting = Sorting::random_keys(&mut self.random, schema);
        let Sorting::Keys(keys) = &sorting else {
            unreachable!()
        };
        let (count, every) = (self.random.usize(1..=keys.len()), self.random.u16(1..5));
        let grouping = Sorting::Keys(keys[..count].to_vec());
        let is_enough = |row: &Row| row.tid.offset().is_multiple_of(every);
        let budget = [0, 4096, 1 << 24][self.random.usize(..3)];
        let fetched = sorting.fetch_groups(&self.index, query.clone(), budget, count, is_enough);
        let (found, _) = fetched.unwrap();

        let mut expected = expected.to_vec();
        expected.sort_by(|a, b| sorting.compare(schema, a, b));
        let same_group = |a: &Row, b: &Row| grouping.compare(schema, a, b).is_eq();
        assert_eq!(
            found.chunk_by(same_group).count(),
            expected.chunk_by(same_group).count()
        );
        for (given, all) in found
            .chunk_by(same_group)
            .zip(expected.chunk_by(same_group))
        {
            let (last, earlier) = given.split_last().unwrap();
            assert!(!earlier.iter().any(is_enough), "{sorting:?} by {count}");
            assert!(
                is_enough(last) || given.len() == all.len(),
                "{sorting:?} by {count}"
            );
            for (row, right) in given.iter().zip(all) {
                assert!(
                    sorting.compare(schema, row, right).is_eq(),
                    "{sorting:?} by {count}"
                );
            }
        }
    }

    fn verify_sorted(&mut self, query: &Query, expected: &[Row], regions: u64) {
        let sorting = Sorting::random(&mut self.random, &self.index.schema, &self.rows);
        let budget = [0, 4096, 1 << 16, 1 << 24][self.random.usize(..4)];
        let fetched = sorting.fetch(&self.index, query.clone(), budget, usize::MAX);
        let (found, scan) = fetched.unwrap();
        sorting.assert_sorted(&self.index.schema, &found);
        assert_same(&by_tid(found), expected);
        assert!(scan.regions_read() <= regions);

        let guess = self.random.usize(1..20);
        let fetched =
            sorting.fetch_expecting(&self.index, query.clone(), budget, usize::MAX, guess);
        let (found, scan) = fetched.unwrap();
        sorting.assert_sorted(&self.index.schema, &found);
        assert_same(&by_tid(found), expected);
        assert!(scan.regions_read() <= 2 * regions);
    }
}

#[test]
fn one_to_four_dimensions() {
    for seed in seeds(100) {
        Trial::run(seed.random(), seed.0 as usize % 4 + 1, 1200);
    }
}

#[test]
fn five_to_thirty_two_dimensions() {
    for seed in seeds(56) {
        Trial::run(
            seed.random(),
            seed.0 as usize % 28 + 5,
            150 + seed.0 as usize % 4 * 150,
        );
    }
}

#[test]
fn sixty_four_dimensions() {
    for seed in seeds(4) {
        Trial::run(seed.random(), 64, 700);
    }
}
