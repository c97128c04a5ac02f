//! VACUUM gives back the room that deleted rows took.

mod common;

use std::rc::Rc;

use ubtree_core::query::Query;
use ubtree_core::scan::Unchecked;
use ubtree_core::schema::{Field, Schema};
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::scans::{self, assert_same};
use common::table::Row;
use common::{MemoryIndex, build, insert, tid, workloads};

const ROWS: usize = 5000;

fn built(rows: &[Row]) -> MemoryIndex {
    let schema = Rc::new(Schema::new(vec![Field::Code32; 4], 4));
    build(&Disk::new(600), &schema, rows, 90)
}

#[test]
fn updating_every_row_over_and_over_keeps_a_level_size() {
    let values = workloads::uniform(50 * ROWS);
    let index = built(&values[..ROWS]);
    let rounds = values
        .chunks(ROWS)
        .enumerate()
        .skip(1)
        .map(|(round, rows)| {
            // The heap's two halves take turns.
            let slots = round % 2 * ROWS..(round % 2 + 1) * ROWS;
            let rows = rows.iter().zip(slots.clone()).map(|(row, slot)| Row {
                tid: tid(slot),
                ..row.clone()
            });
            insert(&index, &rows.collect::<Vec<_>>());
            let live = tid(slots.start)..tid(slots.end);
            index.remove(|each| !live.contains(&each)).unwrap();
            index.sweep().unwrap().pages
        });
    let sizes: Vec<_> = rounds.collect();
    assert!(sizes[48] * 10 <= sizes[4] * 11, "{sizes:?}");
    assert_eq!(index.meta().unwrap().count(), 1);
    index.check().unwrap();
}

#[test]
fn an_emptied_tree_shrinks_to_one_leaf_and_its_pages_are_used_again() {
    let rows = workloads::uniform(ROWS);
    let index = built(&rows);
    let before = index.sweep().unwrap().pages;
    index.remove(|_| true).unwrap();
    assert_eq!(index.sweep().unwrap().entries, 0);
    assert_eq!(index.meta().unwrap().header.census.leaves, 1);
    insert(&index, &rows[..ROWS / 2]);
    assert_eq!(index.sweep().unwrap().pages, before);
    index.check().unwrap();
}

#[test]
fn a_hole_at_either_end_or_in_the_middle_can_be_refilled() {
    let rows = workloads::uniform(ROWS);
    for (low, high) in [(0, 300_000), (300_000, 700_000), (700_000, u64::MAX)] {
        let (index, hole) = (built(&rows), Filter::between(3, low, high));
        let dead = hole.select(&index.schema, &rows);
        let vacuumed = index.remove(|each| dead.binary_search_by_key(&each, |row| row.tid).is_ok());
        assert!(vacuumed.unwrap().freed > 0);
        assert_eq!(
            scans::fetch(&index, hole.query(&index.schema)),
            Ok(Vec::new())
        );
        insert(&index, &dead);
        assert_same(&scans::fetch(&index, Query::default()).unwrap(), &rows);
        index.check().unwrap();
    }
}

#[test]
fn a_half_read_scan_outlives_its_generation_and_the_reuse_of_its_pages() {
    let rows = workloads::uniform(ROWS);
    for leaves_read in 1..30 {
        // The first generation has no fitted mapping, and a second starts after 1,024 rows.
        let (index, old) = (built(&[]), 1500);
        insert(&index, &rows[..2000]);
        assert_eq!(index.meta().unwrap().count(), 2);
        let mut scan = scans::start(&index, Query::default()).unwrap();
        let mut found = Vec::new();
        let mut next = || scan.next_count(&index, &mut Unchecked, &mut found).unwrap();
        (0..leaves_read).for_each(|_| assert!(next().is_some()));

        index.remove(|each| each < tid(old)).unwrap();
        index.sweep().unwrap();
        assert_eq!(index.meta().unwrap().count(), 1);
        insert(&index, &rows[2000..4000]);
        while next().is_some() {}
        found.retain(|each| (tid(old)..tid(2000)).contains(each));
        found.sort_unstable();
        assert_eq!(found, (old..2000).map(tid).collect::<Vec<_>>());
    }
}
