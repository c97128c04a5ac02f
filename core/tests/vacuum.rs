//! VACUUM gives back the room that deleted rows took.

mod common;

use std::rc::Rc;

use ubtree_core::key::Tid;
use ubtree_core::query::Query;
use ubtree_core::schema::{Field, Schema};
use ubtree_core::store::Store;
use ubtree_core::store::memory::Disk;
use ubtree_core::tree::Heap;

use common::filter::Filter;
use common::scans::{self, assert_same};
use common::table::Row;
use common::{DeadWhere, MemoryIndex, build, insert, insert_with, tid, workloads};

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
        let mut next = || scans::next_tids(&mut scan, &index, &mut found);
        (0..leaves_read).for_each(|_| assert!(next()));

        index.remove(|each| each < tid(old)).unwrap();
        index.sweep().unwrap();
        assert_eq!(index.meta().unwrap().count(), 1);
        insert(&index, &rows[2000..4000]);
        while next() {}
        found.retain(|each| (tid(old)..tid(2000)).contains(each));
        found.sort_unstable();
        assert_eq!(found, (old..2000).map(tid).collect::<Vec<_>>());
    }
}

#[test]
fn a_few_dead_entries_are_marked_in_place_and_their_keys_can_return() {
    let (rows, disk) = (workloads::uniform(ROWS), Disk::new(common::FULL_PAGE));
    let schema = Rc::new(Schema::new(vec![Field::Code32; 4], 4));
    let index = build(&disk, &schema, &rows[..ROWS - 100], 80);
    insert(&index, &rows[ROWS - 100..]);
    let bodies = || (2..index.store.block_count()).map(|block| disk.body(block));
    let before: Vec<_> = bodies().flatten().collect();

    let is_dead = |each: Tid| each.offset() == 7;
    let (dead, live): (Vec<_>, Vec<_>) = rows.iter().cloned().partition(|row| is_dead(row.tid));
    assert_eq!(index.remove(is_dead).unwrap().removed, 100);
    assert_eq!(index.remove(is_dead).unwrap().removed, 0);
    assert_eq!(bodies().flatten().count(), before.len());
    assert!(
        bodies()
            .flatten()
            .zip(before)
            .filter(|(new, old)| new != old)
            .count()
            < 120
    );
    assert_same(&scans::fetch(&index, Query::default()).unwrap(), &live);
    assert_eq!(index.sweep().unwrap().entries, live.len() as u64);
    assert!(
        !index
            .contains(common::table::records(&schema, &dead).get(0))
            .unwrap()
    );

    insert(&index, &dead);
    index.check().unwrap();
    assert_same(&scans::fetch(&index, Query::default()).unwrap(), &rows);
}

#[test]
fn a_scan_removes_only_what_it_names_and_the_heap_confirms() {
    let rows = workloads::uniform(ROWS);
    let (index, candidates) = (built(&rows), [tid(5), tid(6), tid(ROWS)]);
    let mut heap = DeadWhere(|each| each >= tid(6));
    let mut scan = scans::start(&index, Query::default()).unwrap();
    while scans::next_tids(&mut scan, &index, &mut Vec::new()) {}
    assert_eq!(
        index.remove_met(scan.leaves(), candidates.into(), &mut heap),
        Ok(1)
    );
    let expected = [&rows[..6], &rows[7..]].concat();
    assert_same(&scans::fetch(&index, Query::default()).unwrap(), &expected);
}

#[test]
fn old_versions_go_before_a_leaf_splits() {
    let rows = workloads::uniform(ROWS);
    let index = built(&rows);
    let before = index.store.block_count();
    for round in 1..=20 {
        let moved = (rows.iter().zip(round * ROWS..)).map(|(row, slot)| Row {
            tid: tid(slot),
            ..row.clone()
        });
        insert_with(&index, &moved.collect::<Vec<_>>(), |each| {
            each < tid((round - 1) * ROWS)
        });
    }
    index.check().unwrap();
    assert!(index.store.block_count() <= 5 * before);
}

#[test]
fn a_sweep_is_due_only_after_much_growth() {
    let rows = workloads::uniform(2 * ROWS);
    let index = built(&rows[..ROWS]);
    insert(&index, &rows[ROWS..ROWS + 100]);
    assert!(!index.is_sweep_due().unwrap());
    insert(&index, &rows[ROWS + 100..]);
    assert!(index.is_sweep_due().unwrap());
    index.sweep().unwrap();
    assert!(!index.is_sweep_due().unwrap());
}

/// Between the two questions VACUUM may have come, and new rows have taken the slots and the keys.
#[test]
fn only_the_answer_given_under_the_lock_counts_before_a_split() {
    struct Reused;

    impl Heap for Reused {
        fn keep_dead(&mut self, tids: &mut Vec<Tid>) {
            tids.clear();
        }

        fn keep_probably_dead(&mut self, _: &mut Vec<Tid>) {}
    }

    let rows = workloads::uniform(ROWS);
    let index = built(&rows[..ROWS / 2]);
    for record in common::table::records(&index.schema, &rows[ROWS / 2..]).iter() {
        index.insert_with(record, &mut Reused).unwrap();
    }
    assert_same(&scans::fetch(&index, Query::default()).unwrap(), &rows);
}
