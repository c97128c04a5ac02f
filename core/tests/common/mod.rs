//! Random tables, a model of queries that shares no code with the index, and ways to run both.

// Each test binary uses its own part of this.
#![allow(dead_code)]

pub mod baton;
pub mod damage;
pub mod filter;
pub mod scans;
pub mod sorting;
pub mod table;
pub mod workloads;

use std::rc::Rc;

use ubtree_core::key::Tid;
use ubtree_core::mapping::Mapping;
use ubtree_core::page::Format;
use ubtree_core::schema::Schema;
use ubtree_core::store::memory::{Disk, MemoryStore};
use ubtree_core::tree::{Builder, Heap, Index};

use table::{Row, records};

pub type MemoryIndex = Index<MemoryStore>;

/// The room in one of PostgreSQL's pages.
pub const FULL_PAGE: usize = 8168;
const SAMPLE_ROWS: usize = 30_000;

/// The seeds of a test. `UBTREE_SEEDS=n` runs `n` times as many.
pub fn seeds(count: u64) -> impl Iterator<Item = Seed> {
    let factor = std::env::var("UBTREE_SEEDS").map_or(1, |text| text.parse().unwrap());
    (0..count * factor).map(Seed)
}

/// Names itself if the test fails while it is in scope.
pub struct Seed(pub u64);

impl Seed {
    pub fn random(&self) -> fastrand::Rng {
        fastrand::Rng::with_seed(self.0)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the failing seed is {}", self.0);
        }
    }
}

/// The TID of a row in a heap of 50 rows a page.
pub fn tid(row: usize) -> Tid {
    Tid::new((row / 50) as u32, (row % 50) as u16 + 1)
}

/// A new connection to an index, with no mappings cached.
pub fn open(disk: &Disk, schema: &Rc<Schema>) -> MemoryIndex {
    Index::new(disk.store(), Rc::clone(schema), Rc::default())
}

pub fn build(disk: &Disk, schema: &Rc<Schema>, rows: &[Row], fill_percent: usize) -> MemoryIndex {
    build_in(Format::NEWEST, 0, disk, schema, rows, fill_percent)
}

pub fn build_in(
    format: Format,
    prefix: usize,
    disk: &Disk,
    schema: &Rc<Schema>,
    rows: &[Row],
    fill_percent: usize,
) -> MemoryIndex {
    let index = open(disk, schema);
    let records = records(schema, rows);
    let step = rows.len().div_ceil(SAMPLE_ROWS).max(1);
    let sample: Vec<_> = records.iter().step_by(step).collect();
    let mapping = Mapping::fit(schema, &sample, || {}).with_prefix(prefix);
    let mut keyed: Vec<_> = records.iter().map(|row| (mapping.key(row), row)).collect();
    keyed.sort_unstable_by_key(|(key, _)| *key);

    let mut builder = Builder::in_format(format, &index, &mapping, fill_percent).unwrap();
    for (key, record) in keyed {
        builder.push(key, record).unwrap();
    }
    assert_eq!(builder.finish(&sample, 1), Ok(rows.len() as u64));
    index
}

pub fn insert(index: &MemoryIndex, rows: &[Row]) {
    insert_with(index, rows, |_| false);
}

pub fn insert_with(index: &MemoryIndex, rows: &[Row], is_dead: impl FnMut(Tid) -> bool) {
    let mut heap = DeadWhere(is_dead);
    for record in records(&index.schema, rows).iter() {
        index.insert_with(record, &mut heap).unwrap();
    }
}

/// A heap in which the rows that pass a test have been pruned.
pub struct DeadWhere<F>(pub F);

impl<F: FnMut(Tid) -> bool> Heap for DeadWhere<F> {
    fn keep_dead(&mut self, tids: &mut Vec<Tid>) {
        assert!(tids.is_sorted());
        tids.retain(|&tid| self.0(tid));
    }
}
