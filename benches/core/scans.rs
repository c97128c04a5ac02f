//! Packing, scans and estimates on two million uniform rows of four columns.

#[path = "../../core/tests/common/mod.rs"]
mod common;

use std::rc::Rc;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fastrand::Rng;
use ubtree_core::key::Span;
use ubtree_core::page::{Place, leaf};
use ubtree_core::query::Query;
use ubtree_core::record::Rows;
use ubtree_core::scan::{AllVisible, Alone, SortedScan, Unchecked};
use ubtree_core::schema::{ALL_FIELDS, Field, Schema};
use ubtree_core::store::memory::Disk;

use common::sorting::Sorting;
use common::table::records;
use common::workloads::{self, quantile_box, sorted_columns};
use common::{FULL_PAGE, MemoryIndex, build, scans};

const ROWS: usize = 2_000_000;
const LEAF_ROWS: usize = 600;

fn schema() -> Rc<Schema> {
    Rc::new(Schema::new(vec![Field::Code32; 4], 4))
}

fn pack(criterion: &mut Criterion) {
    let rows = records(&schema(), &workloads::uniform(LEAF_ROWS));
    let rows: Vec<_> = rows.iter().collect();
    let place = Place {
        generation: 0,
        level: 0,
        fences: Span::ALL,
    };
    let mut group = criterion.benchmark_group("leaf");
    group.throughput(Throughput::Elements(LEAF_ROWS as u64));
    group.bench_function("pack", |bencher| {
        bencher.iter(|| leaf::encode(place, &rows, &[], FULL_PAGE).unwrap());
    });
}

fn fetch(index: &MemoryIndex, query: Query) -> usize {
    let mut scan = scans::start(index, query).unwrap();
    let (mut batch, mut count) = (Rows::new(&index.schema), 0);
    while (scan.next_rows(index, &mut Alone, ALL_FIELDS, &mut AllVisible, &mut batch)).unwrap() {
        count += batch.len();
    }
    count
}

fn fetch_sorted(index: &MemoryIndex, query: Query, limit: usize) -> usize {
    let order = Sorting::Field(0, false, false).order();
    let mut scan = SortedScan::new(index, query, order, ALL_FIELDS, 64 << 20).unwrap();
    let mut spill = Vec::new();
    let rows = (0..limit).take_while(|_| {
        scan.advance(index, &mut Unchecked, &mut spill).unwrap();
        scan.current().is_some()
    });
    rows.count()
}

fn scan(criterion: &mut Criterion) {
    let rows = workloads::uniform(ROWS);
    let index = &build(&Disk::new(FULL_PAGE), &schema(), &rows, 90);
    let (random, columns) = (&mut Rng::with_seed(0), sorted_columns(&rows));
    for share in [0.0001, 0.01, 0.25] {
        let boxes = (0..64).map(|_| quantile_box(random, &columns, &[0, 1, 2, 3], share));
        let queries: Vec<_> = boxes.map(|each| each.query(&index.schema)).collect();
        let mut group = criterion.benchmark_group(format!("box of {}%", share * 100.0));
        let mut measure = |name: &str, run: &dyn Fn(Query) -> usize| {
            let mut queries = queries.iter().cloned().cycle();
            group.bench_function(name, |bencher| bencher.iter(|| queries.next().map(run)));
        };
        measure("estimate", &|query| {
            index.estimate(&query).unwrap().regions as usize
        });
        measure("count", &|query| {
            scans::count(index, query, &mut AllVisible).unwrap().visible as usize
        });
        measure("fetch", &|query| fetch(index, query));
        measure("first 10 sorted", &|query| fetch_sorted(index, query, 10));
        measure("all sorted", &|query| fetch_sorted(index, query, ROWS));
    }
}

criterion_group!(benches, pack, scan);
criterion_main!(benches);
