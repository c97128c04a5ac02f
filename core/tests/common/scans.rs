//! Running box scans to their end.

use ubtree_core::batch::Batch;
use ubtree_core::error::Result;
use ubtree_core::key::Tid;
use ubtree_core::query::Query;
use ubtree_core::scan::{Alone, BoxScan, Unchecked, Visibility};
use ubtree_core::schema::ALL_FIELDS;
use ubtree_core::store::Store;
use ubtree_core::tree::Index;

use super::MemoryIndex;
use super::table::Row;

/// A heap in which the first of every so many pages is not all-visible.
pub struct DirtyEvery(pub u32);

impl Visibility for DirtyEvery {
    fn is_all_visible(&mut self, block: u32) -> bool {
        !block.is_multiple_of(self.0)
    }

    fn are_all_visible(&mut self, first: u32, last: u32, _: usize) -> bool {
        (first..=last).all(|block| self.is_all_visible(block))
    }
}

pub fn by_tid(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort_by_key(|row| row.tid);
    rows
}

/// Compares two lists in TID order, and names only the first difference.
#[track_caller]
pub fn assert_same(found: &[Row], expected: &[Row]) {
    for position in 0..found.len().max(expected.len()) {
        assert_eq!(found.get(position), expected.get(position));
    }
}

pub fn start(index: &MemoryIndex, query: Query) -> Result<BoxScan> {
    let mut scan = BoxScan::new(index);
    scan.restart(index, query)?;
    Ok(scan)
}

/// A batch that takes whole entries.
pub fn whole_batch(index: &MemoryIndex) -> Batch {
    Batch::new(&index.schema, ALL_FIELDS).with_tids()
}

/// A batch's entries, in which the fields that it does not want are NULL.
pub fn rows_of(batch: &Batch) -> impl Iterator<Item = Row> {
    let mut space = Vec::new();
    (0..batch.len()).map(move |row| Row::of(batch.record(row, &mut space)))
}

/// Adds the next leaf's TIDs to `found`. Returns false at the end.
pub fn next_tids<S: Store>(scan: &mut BoxScan, index: &Index<S>, found: &mut Vec<Tid>) -> bool {
    let mut batch = Batch::new(&index.schema, 0).with_tids();
    let has_more = scan.next_batch(index, &mut Alone, &mut Unchecked, &mut batch);
    found.extend(batch.tids());
    has_more.unwrap()
}

/// The answer, in TID order.
pub fn fetch(index: &MemoryIndex, query: Query) -> Result<Vec<Row>> {
    let mut scan = start(index, query)?;
    let (mut batch, mut found) = (whole_batch(index), Vec::new());
    while scan.next_batch(index, &mut Alone, &mut Unchecked, &mut batch)? {
        found.extend(rows_of(&batch));
    }
    Ok(by_tid(found))
}

#[derive(Default)]
pub struct Counted {
    pub visible: u64,
    pub unsure: Vec<Tid>,
    pub regions: u64,
}

pub fn count(index: &MemoryIndex, query: Query, heap: &mut impl Visibility) -> Result<Counted> {
    let (mut scan, mut counted) = (start(index, query)?, Counted::default());
    let mut batch = Batch::new(&index.schema, 0);
    while scan.next_batch(index, &mut Alone, heap, &mut batch)? {
        let unsure = (0..batch.unsure().len()).filter(|&row| batch.unsure()[row]);
        counted.visible += (batch.len() - unsure.clone().count()) as u64;
        counted.unsure.extend(unsure.map(|row| batch.tids()[row]));
    }
    counted.regions = scan.regions_read();
    Ok(counted)
}

pub fn regions(index: &MemoryIndex, query: Query) -> u64 {
    count(index, query, &mut Unchecked).unwrap().regions
}
