//! Readers, writers, VACUUM and the checker at once, in an order that a seed decides.

mod common;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Mutex;

use fastrand::Rng;
use ubtree_core::key::{Span, Tid};
use ubtree_core::query::Query;
use ubtree_core::scan::{Claims, Cursor, Unchecked};
use ubtree_core::schema::Schema;
use ubtree_core::store::Store;
use ubtree_core::store::memory::Disk;
use ubtree_core::tree::Index;

use common::baton::{Actor, interleave};
use common::filter::Filter;
use common::scans::{self, assert_same, by_tid};
use common::sorting::Sorting;
use common::table::{Row, Table};
use common::{DeadWhere, MemoryIndex, insert_with, open, seeds};

const WRITERS: usize = 3;
const ROWS_PER_WRITER: usize = 900;

/// What the table holds, and who is still at work on it.
#[derive(Default)]
struct Heap {
    /// Inserted, and not yet doomed by VACUUM.
    live: BTreeSet<Tid>,
    /// Those that a finished VACUUM removed.
    removed: BTreeSet<Tid>,
    /// Dead, and not yet taken on by VACUUM. Anybody may remove their entries.
    pruned: BTreeSet<Tid>,
    /// Removed by VACUUM, for a writer to insert again with the same key.
    reusable: Vec<Tid>,
    writers: usize,
    /// Those that a writer has begun to insert again, in order.
    reuses: Vec<Tid>,
}

/// What a scan must and must not return, judged by the heap when it began.
struct Snapshot {
    live: BTreeSet<Tid>,
    removed: BTreeSet<Tid>,
    reuses: usize,
}

/// A scan that the first worker to arrive began, and that others may join.
struct Shared {
    filter: Filter,
    snapshot: Snapshot,
    cursor: Cursor,
    found: Vec<Row>,
    workers: usize,
}

struct World {
    table: Table,
    rows: Vec<Row>,
    by_tid: BTreeMap<Tid, usize>,
    heap: Mutex<Heap>,
    shared: Mutex<Option<Shared>>,
}

impl Claims for &World {
    fn claim(&mut self, generation: u32, span: Span) -> Option<Span> {
        self.with_shared(|shared| shared.cursor.claim(generation, span))
    }
}

impl World {
    fn with_shared<T>(&self, work: impl FnOnce(&mut Shared) -> T) -> T {
        work(self.shared.lock().unwrap().as_mut().unwrap())
    }

    fn row(&self, tid: Tid) -> &Row {
        &self.rows[self.by_tid[&tid]]
    }

    fn snapshot(&self) -> Snapshot {
        let heap = self.heap.lock().unwrap();
        let (live, removed) = (heap.live.clone(), heap.removed.clone());
        Snapshot {
            live,
            removed,
            reuses: heap.reuses.len(),
        }
    }

    fn filter(&self, random: &mut Rng) -> Filter {
        match random.u8(..3) {
            0 => Filter::EVERYTHING,
            _ => Filter::random(random, &self.table, &self.rows),
        }
    }

    /// No row may come twice, and none that was live throughout may be missing.
    fn judge(&self, schema: &Schema, filter: &Filter, snapshot: &Snapshot, found: &[Row]) {
        // A slot that was used again holds a row that the scan cannot see.
        let reused =
            BTreeSet::from_iter(self.heap.lock().unwrap().reuses[snapshot.reuses..].to_vec());
        let found: Vec<_> = found
            .iter()
            .filter(|row| !reused.contains(&row.tid))
            .collect();
        let tids: BTreeSet<_> = found.iter().map(|row| row.tid).collect();
        assert_eq!(tids.len(), found.len(), "a row came twice");
        assert!(tids.is_disjoint(&snapshot.removed), "a removed row came");
        for row in found {
            assert!(row == self.row(row.tid) && filter.holds(schema, row));
        }
        let heap = self.heap.lock().unwrap();
        let mut absent = (snapshot.live.intersection(&heap.live))
            .filter(|tid| !tids.contains(tid) && !reused.contains(tid));
        assert_eq!(
            absent.find(|&&tid| filter.holds(schema, self.row(tid))),
            None
        );
    }

    fn write(&self, index: &MemoryIndex, rows: &[Row], writer: usize) {
        for row in rows.iter().skip(writer).step_by(WRITERS) {
            self.add(index, row);
            let mut heap = self.heap.lock().unwrap();
            if let Some(tid) = heap.reusable.pop() {
                heap.removed.remove(&tid);
                heap.reuses.push(tid);
                drop(heap);
                self.add(index, self.row(tid));
            }
        }
        self.heap.lock().unwrap().writers -= 1;
    }

    fn add(&self, index: &MemoryIndex, row: &Row) {
        insert_with(index, std::slice::from_ref(row), |tid| self.is_pruned(tid));
        self.heap.lock().unwrap().live.insert(row.tid);
    }

    fn is_pruned(&self, tid: Tid) -> bool {
        self.heap.lock().unwrap().pruned.contains(&tid)
    }

    /// Kills some rows, and reports them to each block in turn, as a very slow scan might.
    fn prune(&self, index: &MemoryIndex, random: &mut Rng) {
        let mut heap = self.heap.lock().unwrap();
        let per_mille = [0, 0, 0, 5, 20, 150][random.usize(..6)];
        let dead: Vec<_> = heap
            .live
            .extract_if(.., |_| random.u16(..1000) < per_mille)
            .collect();
        heap.pruned.extend(&dead);
        drop(heap);
        let mut heap = DeadWhere(|tid| self.is_pruned(tid));
        let blocks: Vec<_> = (0..index.store.block_count())
            .filter(|_| random.bool())
            .collect();
        index.remove_met(&blocks, dead, &mut heap).unwrap();
    }

    fn vacuum(&self, index: &MemoryIndex, random: &mut Rng) {
        let filter = Filter::random(random, &self.table, &self.rows);
        let mut heap = self.heap.lock().unwrap();
        // Rare enough that the index grows until it is refitted.
        let is_due = heap.live.len() > random.usize(600..6000);
        let percent = [0, 60, 95, 100][random.usize(..4)];
        let is_dead = |&tid: &Tid| {
            is_due && (filter.holds(&index.schema, self.row(tid)) || random.u8(..100) < percent)
        };
        let dead: BTreeSet<_> = heap.live.extract_if(.., is_dead).collect();
        let pruned = heap.pruned.clone();
        drop(heap);
        let vacuumed = index
            .remove(|tid| dead.contains(&tid) || pruned.contains(&tid))
            .unwrap();
        assert!((dead.len()..=dead.len() + pruned.len()).contains(&(vacuumed.removed as usize)));
        let mut heap = self.heap.lock().unwrap();
        heap.pruned.retain(|tid| !pruned.contains(tid));
        heap.removed.extend(dead.iter().chain(&pruned));
        heap.reusable.extend(pruned);
        drop(heap);
        index.sweep().unwrap();
    }

    fn scan_box(&self, index: &MemoryIndex, random: &mut Rng) {
        let (filter, snapshot) = (self.filter(random), self.snapshot());
        let query = filter.query(&index.schema);
        assert!(index.estimate(&query).unwrap().regions.is_finite());
        let found = scans::fetch(index, query).unwrap();
        self.judge(&index.schema, &filter, &snapshot, &found);
    }

    fn scan_sorted(&self, index: &MemoryIndex, random: &mut Rng) {
        let (filter, snapshot) = (self.filter(random), self.snapshot());
        let sorting = Sorting::random(random, &index.schema, &self.rows);
        let (query, guess) = (filter.query(&index.schema), random.usize(..4));
        let fetched = sorting.fetch_expecting(index, query, 1 << 14, usize::MAX, guess);
        let (mut found, _) = fetched.unwrap();
        self.judge(&index.schema, &filter, &snapshot, &found);
        // Rows that arrive during the scan are invisible to it, and may come in any place.
        let reused = self.heap.lock().unwrap().reuses[snapshot.reuses..].to_vec();
        found.retain(|row| snapshot.live.contains(&row.tid) && !reused.contains(&row.tid));
        sorting.assert_sorted(&index.schema, &found);
    }

    fn scan_in_parallel(&self, index: &MemoryIndex, random: &mut Rng) {
        self.shared.lock().unwrap().get_or_insert_with(|| Shared {
            filter: self.filter(random),
            snapshot: self.snapshot(),
            cursor: Cursor::default(),
            found: Vec::new(),
            workers: 0,
        });
        let query = self.with_shared(|shared| {
            shared.workers += 1;
            shared.filter.query(&index.schema)
        });
        let (mut scan, mut batch) = (
            scans::start(index, query).unwrap(),
            scans::whole_batch(index),
        );
        while (scan.next_batch(index, &mut &*self, &mut Unchecked, &mut batch)).unwrap() {
            self.with_shared(|shared| shared.found.extend(scans::rows_of(&batch)));
        }
        self.with_shared(|shared| shared.workers -= 1);
        let ended = (self.shared.lock().unwrap()).take_if(|shared| shared.workers == 0);
        if let Some(shared) = ended {
            self.judge(
                &index.schema,
                &shared.filter,
                &shared.snapshot,
                &shared.found,
            );
        }
    }

    fn check(&self, index: &MemoryIndex, _: &mut Rng) {
        index.check().unwrap();
    }
}

/// Returns the number of generations that were started.
fn run(mut random: Rng) -> u32 {
    let dimensions = random.usize(1..=3);
    let table = Table::random(&mut random, dimensions);
    let built = [0, 0, 800][random.usize(..3)];
    let rows = table.rows(&mut random, 0..built + WRITERS * ROWS_PER_WRITER);
    let disk = Disk::new(table.capacity);
    table.build(&disk, &rows[..built], 100);
    let heap = Heap {
        live: rows[..built].iter().map(|row| row.tid).collect(),
        writers: WRITERS,
        ..Heap::default()
    };
    let world = &World {
        table,
        by_tid: rows.iter().map(|row| row.tid).zip(0..).collect(),
        rows,
        heap: Mutex::new(heap),
        shared: Mutex::default(),
    };

    let connect = |store| Index::new(store, world.table.schema(), Rc::default());
    let mut actors: Vec<Actor> = Vec::new();
    for writer in 0..WRITERS {
        let rows = &world.rows[built..];
        actors.push(Box::new(move |store| {
            world.write(&connect(store), rows, writer)
        }));
    }
    let chores = [
        World::vacuum,
        World::prune,
        World::scan_box,
        World::scan_sorted,
        World::scan_in_parallel,
        World::scan_in_parallel,
        World::check,
    ];
    for chore in chores {
        let mut random = random.fork();
        actors.push(Box::new(move |store| {
            while world.heap.lock().unwrap().writers > 0 {
                let index = connect(store.clone());
                chore(world, &index, &mut random);
                // Idles, so that small indexes are not scanned thousands of times.
                (0..random.u32(1..600)).for_each(|_| assert!(index.meta().is_ok()));
            }
        }));
    }
    interleave(&disk, random, actors);

    let index = open(&disk, &world.table.schema());
    index.check().unwrap();
    index.remove(|tid| world.is_pruned(tid)).unwrap();
    let live = world.snapshot().live.into_iter();
    let expected = by_tid(live.map(|tid| world.row(tid).clone()).collect());
    assert_same(&scans::fetch(&index, Query::default()).unwrap(), &expected);
    index.meta().unwrap().header.next_generation.get() - 1
}

#[test]
fn scans_miss_and_repeat_nothing() {
    let refits: u32 = seeds(24).map(|seed| run(seed.random())).sum();
    assert!(refits >= 5, "too few generations were started to test them");
}
