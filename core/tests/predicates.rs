//! Each insert that a scan misses, and would have returned, meets one of that scan's predicate locks.

mod common;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Mutex;

use fastrand::Rng;
use ubtree_core::error::Result;
use ubtree_core::key::Tid;
use ubtree_core::scan::{BoxScan, SortedScan, Unchecked};
use ubtree_core::schema::{ALL_FIELDS, Field, Schema};
use ubtree_core::store::memory::{Disk, MemoryPage, MemoryStore};
use ubtree_core::store::{Block, Edit, Lock, Store};
use ubtree_core::tree::Index;

use common::baton::{Actor, interleave};
use common::filter::Filter;
use common::table::{Row, Table, records};
use common::{build, scans, seeds, workloads};

/// The scans that hold a lock on each block.
type Locks = Mutex<BTreeMap<Block, BTreeSet<usize>>>;

struct Locking<'a> {
    pages: MemoryStore,
    locks: &'a Locks,
    scan: Cell<Option<usize>>,
    /// The scans that inserts have met.
    met: RefCell<BTreeSet<usize>>,
}

impl Store for Locking<'_> {
    type Page = MemoryPage;

    fn capacity(&self) -> usize {
        self.pages.capacity()
    }

    fn block_count(&self) -> Block {
        self.pages.block_count()
    }

    fn lock(&self, block: Block, lock: Lock) -> Result<MemoryPage> {
        self.pages.lock(block, lock)
    }

    fn try_lock(&self, block: Block) -> Result<Option<MemoryPage>> {
        self.pages.try_lock(block)
    }

    fn allocate(&self) -> Result<MemoryPage> {
        self.pages.allocate()
    }

    fn recycle(&self, block: Block) {
        self.pages.recycle(block);
    }

    fn commit(&self, changes: &mut [(&mut MemoryPage, Edit)]) {
        self.pages.commit(changes);
    }

    fn lock_predicate(&self, block: Block) {
        self.locks
            .lock()
            .unwrap()
            .entry(block)
            .or_default()
            .extend(self.scan.get());
    }

    fn check_predicates(&self, block: Block) {
        let locks = self.locks.lock().unwrap();
        self.met
            .borrow_mut()
            .extend(locks.get(&block).into_iter().flatten());
    }

    fn copy_predicates(&self, from: Block, to: Block) {
        let mut locks = self.locks.lock().unwrap();
        let holders = locks.get(&from).cloned().unwrap_or_default();
        locks.entry(to).or_default().extend(holders);
    }
}

fn connect<'a>(pages: MemoryStore, locks: &'a Locks, schema: Rc<Schema>) -> Index<Locking<'a>> {
    let store = Locking {
        pages,
        locks,
        scan: Cell::new(None),
        met: RefCell::default(),
    };
    Index::new(store, schema, Rc::default())
}

/// Returns the scans that it met.
fn insert(index: &Index<Locking>, row: &Row) -> BTreeSet<usize> {
    let records = records(&index.schema, std::slice::from_ref(row));
    index.insert(records.get(0)).unwrap();
    index.store.met.take()
}

fn scan(index: &Index<Locking>, number: usize, filter: &Filter) -> BTreeSet<Tid> {
    index.store.scan.set(Some(number));
    let (mut scan, mut found) = (BoxScan::new(index), Vec::new());
    scan.restart(index, filter.query(&index.schema)).unwrap();
    while scans::next_tids(&mut scan, index, &mut found) {}
    found.into_iter().collect()
}

/// Reads only the first row in the order of the first field. Returns a filter for the rows that
/// come before it, none of which the scan found.
fn scan_first(index: &Index<Locking>, number: usize, filter: Filter) -> Filter {
    index.store.scan.set(Some(number));
    let order = ubtree_core::scan::Order::Field {
        dimension: 0,
        descending: false,
        nulls_first: false,
    };
    let query = filter.query(&index.schema);
    let mut scan = SortedScan::new(index, query, order, ALL_FIELDS, usize::MAX).unwrap();
    scan.advance(index, &mut Unchecked, &mut Vec::new())
        .unwrap();
    let before = match scan.current().map(|first| Row::of(first).values.remove(0)) {
        None => Filter::EVERYTHING,
        Some(None) => Filter::NotNull(0),
        Some(Some(datum)) => Filter::Within {
            field: 0,
            intervals: vec![(std::ops::Bound::Unbounded, std::ops::Bound::Excluded(datum))],
            null: false,
        },
    };
    Filter::All(vec![filter, before])
}

fn run(mut random: Rng) {
    let dimensions = random.usize(1..=3);
    let table = &Table::random(&mut random, dimensions);
    let built = [0, 0, 800][random.usize(..3)];
    let rows = &table.rows(&mut random, 0..built + 2400);
    let (disk, locks) = (Disk::new(table.capacity), &Locks::default());
    table.build(&disk, &rows[..built], 100);
    let (inserted, scans) = (&Mutex::new(Vec::new()), &Mutex::new(Vec::new()));
    let is_writing = || inserted.lock().unwrap().len() < rows.len() - built;
    // A scan needs to know only of the rows that are still there when it ends.
    let removed = &Mutex::new(BTreeSet::new());

    let mut actors: Vec<Actor> = Vec::new();
    for writer in 0..2 {
        actors.push(Box::new(move |pages| {
            let index = connect(pages, locks, table.schema());
            for row in rows[built..].iter().skip(writer).step_by(2) {
                let met = insert(&index, row);
                inserted.lock().unwrap().push((row, met));
            }
        }));
    }
    let mut own = random.fork();
    actors.push(Box::new(move |pages| {
        let index = connect(pages, locks, table.schema());
        while is_writing() {
            let dead: BTreeSet<_> = match own.u8(..4) {
                0 => inserted
                    .lock()
                    .unwrap()
                    .iter()
                    .map(|(row, _)| row.tid)
                    .collect(),
                _ => BTreeSet::new(),
            };
            removed.lock().unwrap().extend(&dead);
            index.remove(|tid| dead.contains(&tid)).unwrap();
            (0..3000).for_each(|_| assert!(index.meta().is_ok()));
        }
    }));
    let mut own = random.fork();
    actors.push(Box::new(move |pages| {
        let index = connect(pages, locks, table.schema());
        for number in (0..).take_while(|_| is_writing()) {
            let filter = match own.u8(..3) {
                0 => Filter::point(&rows[own.usize(..rows.len())], dimensions),
                _ => Filter::random(&mut own, table, rows),
            };
            let (filter, mut known) = match own.u8(..3) {
                0 => (scan_first(&index, number, filter), BTreeSet::new()),
                _ => (filter.clone(), scan(&index, number, &filter)),
            };
            known.extend(removed.lock().unwrap().iter());
            scans.lock().unwrap().push((filter, known));
            index.store.scan.set(None);
            (0..100).for_each(|_| assert!(index.meta().is_ok()));
        }
    }));
    interleave(&disk, random, actors);

    let schema = table.schema();
    for (number, (filter, known)) in scans.lock().unwrap().iter().enumerate() {
        for (row, met) in inserted.lock().unwrap().iter() {
            let is_noticed = met.contains(&number) || known.contains(&row.tid);
            assert!(
                is_noticed || !filter.holds(&schema, row),
                "scan {number} missed {row:?}"
            );
        }
    }
}

#[test]
fn no_insert_slips_past_a_scan() {
    seeds(24).for_each(|seed| run(seed.random()));
}

#[test]
fn inserts_elsewhere_meet_few_scans() {
    let rows = workloads::uniform(21_000);
    let (disk, locks) = (Disk::new(common::FULL_PAGE), Locks::default());
    let schema = Rc::new(Schema::new(vec![Field::Code32; 4], 4));
    build(&disk, &schema, &rows[..20_000], 90);
    let [reader, writer] = [(); 2].map(|()| connect(disk.store(), &locks, Rc::clone(&schema)));
    let (mut met_points, mut met_boxes) = (0, 0);
    for (pair, number) in rows[20_000..].chunks(2).zip((0..).step_by(2)) {
        let near = |field| {
            let code = pair[0].code(field).unwrap();
            Filter::between(field, code, code + 100)
        };
        scan(&reader, number, &Filter::point(&pair[0], 4));
        scan(
            &reader,
            number + 1,
            &Filter::All((0..4).map(near).collect()),
        );
        let met = insert(&writer, &pair[1]);
        met_points += usize::from(met.contains(&number));
        met_boxes += usize::from(met.contains(&(number + 1)));
    }
    assert!(
        met_points <= 2 && met_boxes <= 30,
        "{met_points} and {met_boxes} of 500"
    );
}

#[test]
fn a_rising_or_falling_column_seldom_outdates_scans() {
    const ROWS: usize = 20_000;
    for is_rising in [true, false] {
        let (disk, locks) = (Disk::new(common::FULL_PAGE), Locks::default());
        let schema = Rc::new(Schema::new(vec![Field::Code64; 2], 2));
        build(&disk, &schema, &[], 90);
        let index = connect(disk.store(), &locks, schema);
        let (mut random, mut outdated) = (Rng::with_seed(1), 0);
        for number in 0..ROWS {
            // This stands for a scan that has copied the metapage, and has read no leaf.
            *locks.lock().unwrap() = [(0, [number].into())].into();
            let time = if is_rising { number } else { ROWS - number } as u64;
            let codes = [(1 << 40) + time * 1000, random.u64(..1000)];
            outdated += insert(&index, &Row::of_codes(common::tid(number), codes)).len();
        }
        assert!((3..=30).contains(&outdated), "{outdated} of {ROWS} inserts");
    }
}
