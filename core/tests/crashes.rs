//! A stop after every logged record of a life of inserts, refits and VACUUMs.

mod common;

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;
use ubtree_core::key::Tid;
use ubtree_core::page;
use ubtree_core::query::Query;
use ubtree_core::scan::Unchecked;
use ubtree_core::store::memory::Disk;
use ubtree_core::store::{Lock, Store};

use common::scans::{self, assert_same};
use common::table::{Row, Table};
use common::{MemoryIndex, insert, open, seeds};

/// A row, and the records that may have added it and that may have removed it.
struct Life {
    row: Row,
    insert: Range<usize>,
    vacuum: Option<Range<usize>>,
}

impl Life {
    /// Whether the index holds the row after so many records, unless either would be right.
    fn is_present(&self, records: usize) -> Option<bool> {
        match &self.vacuum {
            _ if records <= self.insert.start => Some(false),
            _ if records < self.insert.end => None,
            Some(vacuum) if records >= vacuum.end => Some(false),
            Some(vacuum) if records > vacuum.start => None,
            _ => Some(true),
        }
    }
}

fn live_a_life(random: &mut Rng, table: &Table, disk: &Disk, index: &MemoryIndex) -> Vec<Life> {
    let mut lives: Vec<Life> = Vec::new();
    // The first VACUUM mostly marks, and the third empties the first generation.
    let rounds = [
        (0..700, 0, 10),
        (700..1400, 0, 50),
        (1400..1600, 1500, 50),
        (1600..1700, 0, 10),
    ];
    for (numbers, oldest_kept, percent) in rounds {
        for row in table.rows(random, numbers) {
            let start = disk.records();
            insert(index, std::slice::from_ref(&row));
            let (insert, vacuum) = (start..disk.records(), None);
            lives.push(Life {
                row,
                insert,
                vacuum,
            });
        }
        let tids = lives.iter().map(|life| life.row.tid);
        let is_dead = |tid: &Tid| *tid < common::tid(oldest_kept) || random.u8(..100) < percent;
        let dead: BTreeSet<_> = tids.filter(is_dead).collect();
        let start = disk.records();
        index.remove(|tid| dead.contains(&tid)).unwrap();
        for life in lives.iter_mut().filter(|life| dead.contains(&life.row.tid)) {
            life.vacuum.get_or_insert(start..disk.records());
        }
        index.sweep().unwrap();
    }
    lives
}

fn orphans(index: &MemoryIndex) -> usize {
    let meta = index.meta().unwrap();
    let pages = (0..index.store.block_count()).map(|at| index.store.lock(at, Lock::Share).unwrap());
    let generations = pages.filter_map(|page| page::generation_of(&page));
    generations
        .filter(|&id| meta.position(id).is_none())
        .count()
}

fn assert_work_goes_on(index: &MemoryIndex, more: &[Row]) {
    index.sweep().unwrap();
    assert_eq!(orphans(index), 0);
    insert(index, more);
    index.remove(|tid| tid < more[0].tid).unwrap();
    index.check().unwrap();
    assert_same(&scans::fetch(index, Query::default()).unwrap(), more);
}

#[test]
fn every_prefix_of_the_log_is_a_sound_index() {
    for seed in seeds(2) {
        let random = &mut seed.random();
        let table = Table::random(random, 2);
        let (disk, schema) = (Disk::logged(table.capacity), table.schema());
        let index = table.build(&disk, &[], 100);
        let built = disk.records();
        let lives = live_a_life(random, &table, &disk, &index);
        let more = table.rows(random, 2000..2100);

        let mut stops_with_orphans = 0;
        for records in built..=disk.records() {
            let index = open(&disk.after_records(records), &schema);
            index.check().unwrap();
            let counted = scans::count(&index, Query::default(), &mut Unchecked);
            let mut found = counted.unwrap().unsure;
            found.sort_unstable();
            for life in &lives {
                let is_found = found.binary_search(&life.row.tid).is_ok();
                assert_ne!(life.is_present(records), Some(!is_found));
            }
            let has_orphans = orphans(&index) > 0;
            stops_with_orphans += usize::from(has_orphans);
            if has_orphans || records.is_multiple_of(16) {
                assert_work_goes_on(&index, &more);
            }
        }
        assert!(stops_with_orphans > 0);
    }
}
