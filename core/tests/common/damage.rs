//! Damaging an index and then using it. The seeded test and the fuzzer both run this.

use std::cell::Cell;
use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::error::Result;
use ubtree_core::key::Tid;
use ubtree_core::page::Place;
use ubtree_core::query::Query;
use ubtree_core::record::Rows;
use ubtree_core::schema::Schema;
use ubtree_core::store::memory::Disk;
use ubtree_core::store::{Block, Lock, Store};
use ubtree_core::tree::Index;

use super::filter::Filter;
use super::scans::{self, DirtyEvery};
use super::sorting::Sorting;
use super::table::{Table, records};
use super::{DeadWhere, MemoryIndex, insert};

/// The bytes of a script that make one change.
pub const CHANGE_SIZE: usize = 6;
/// Far more than a specimen needs. Passing it means an endless loop, or a wait for one's own lock.
const MOST_STEPS: u32 = 200_000;

/// A sound index, and work to do on it.
pub struct Specimen {
    capacity: usize,
    pub schema: Rc<Schema>,
    pages: Vec<Vec<u8>>,
    /// The leaves, and the others, which are fewer and deserve as much damage.
    kinds: [Vec<Block>; 2],
    scans: Vec<(Query, Sorting)>,
    arrivals: Rows,
}

impl Specimen {
    pub fn all() -> Vec<Self> {
        let lives = [(0, 950), (0, 1300), (1100, 100), (150, 100), (0, 5)];
        let lives = (0..15).zip(lives.into_iter().cycle());
        (lives.map(|(seed, (built, inserted))| Self::new(seed, built, inserted))).collect()
    }

    pub fn new(seed: u64, built: usize, inserted: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let table = Table::random(random, seed as usize % 3 + 1);
        let (disk, schema) = (Disk::new(table.capacity), table.schema());
        let rows = table.rows(random, 0..built + inserted);
        let index = table.build(&disk, &rows[..built], 100);
        insert(&index, &rows[built..]);
        if seed >= 10 {
            index.remove(|tid| tid.number() % 11 == 0).unwrap();
        }

        let blocks = 0..index.store.block_count();
        let (leaves, others) = blocks.clone().partition(|&block| {
            let place = Place::of(&index.store.lock(block, Lock::Share).unwrap());
            place.is_some_and(|place| place.level == 0)
        });
        let scans = (0..4).map(|number| {
            let filter = match number {
                0 => Filter::EVERYTHING,
                _ => Filter::random(random, &table, &rows),
            };
            (
                filter.query(&schema),
                Sorting::random(random, &schema, &rows),
            )
        });
        Self {
            capacity: table.capacity,
            pages: blocks.map(|block| disk.body(block)).collect(),
            kinds: [leaves, others],
            scans: scans.collect(),
            arrivals: records(&schema, &table.rows(random, rows.len()..rows.len() + 200)),
            schema,
        }
    }

    pub fn copy(&self) -> Disk {
        let disk = Disk::new(self.capacity);
        (0..)
            .zip(&self.pages)
            .for_each(|(block, body)| disk.set_body(block, body));
        disk
    }

    /// Returns the number of operations that reported an error.
    pub fn damage_and_use(&self, script: &[u8]) -> usize {
        let disk = self.copy();
        for change in script.as_chunks().0 {
            self.apply(&disk, *change);
        }
        self.run_everything(&disk)
    }

    fn apply(&self, disk: &Disk, [how, page, low, high, value, length]: [u8; CHANGE_SIZE]) {
        let kind = &self.kinds[usize::from(how & 1)];
        let block = kind[usize::from(page) % kind.len()];
        let mut body = disk.body(block);
        // Half of the changes fall among the headers.
        let at = match high & 1 {
            0 => usize::from(low),
            _ => usize::from(high >> 1) << 8 | usize::from(low),
        } % body.len().max(1);
        let (length, other) = (usize::from(length), usize::from(value) % self.pages.len());
        let rest = &mut body[at..];
        match how >> 1 & 7 {
            0 | 1 => rest
                .iter_mut()
                .take(1)
                .for_each(|byte| *byte ^= 1 << (value % 8)),
            2 => rest.iter_mut().take(1).for_each(|byte| *byte = value),
            3 => rest.iter_mut().take(1).for_each(|byte| *byte = value % 4),
            4 => rest.iter_mut().take(length % 24).for_each(|byte| *byte = 0),
            5 => rest
                .iter_mut()
                .take(length % 24)
                .for_each(|byte| *byte = 0xff),
            6 => body.resize((at + length).min(self.capacity), value),
            _ => body.clone_from(&self.pages[other]),
        }
        disk.set_body(block, &body);
    }

    /// Each operation may fail or give any answer, but must return. Counts those that fail.
    pub fn run_everything(&self, disk: &Disk) -> usize {
        let steps = Cell::new(0);
        let store = disk.store_with(move || {
            steps.set(steps.get() + 1);
            assert!(steps.get() < MOST_STEPS, "an operation does not end");
        });
        let index = &Index::new(store, Rc::clone(&self.schema), Rc::default());
        let mut outcomes = vec![index.check()];
        self.read(index, &mut outcomes);
        let mut heap = DeadWhere(|tid: Tid| tid.number() % 7 == 1);
        for record in self.arrivals.iter() {
            outcomes.push(index.insert_with(record, &mut heap));
        }
        let candidates: Vec<_> = (0..500).map(super::tid).collect();
        let blocks: Vec<_> = (0..index.store.block_count()).collect();
        outcomes.push(index.remove_met(&blocks, candidates, &mut heap).map(drop));
        outcomes.push(index.contains(self.arrivals.get(0)).map(drop));
        for survivors in [4, u64::MAX] {
            let vacuumed = index.remove(|tid| !tid.number().is_multiple_of(survivors));
            outcomes.extend([vacuumed.map(drop), index.sweep().map(drop)]);
        }
        outcomes.iter().filter(|outcome| outcome.is_err()).count()
    }

    fn read(&self, index: &MemoryIndex, outcomes: &mut Vec<Result<()>>) {
        for (query, sorting) in &self.scans {
            outcomes.extend([
                index.estimate(query).map(drop),
                scans::count(index, query.clone(), &mut DirtyEvery(3)).map(drop),
                (sorting.fetch(index, query.clone(), 1 << 13, usize::MAX)).map(drop),
            ]);
        }
    }
}
