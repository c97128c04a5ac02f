//! A box scan that has to wait for storage asks for its leaves before it needs them.

mod common;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use ubtree_core::error::Result;
use ubtree_core::scan::BoxScan;
use ubtree_core::schema::{Field, Schema};
use ubtree_core::store::memory::{Disk, MemoryPage, MemoryStore};
use ubtree_core::store::{Block, Edit, Lock, Store};
use ubtree_core::tree::Index;

use common::filter::Filter;
use common::{FULL_PAGE, build, scans, workloads};

struct Watched {
    store: MemoryStore,
    is_cold: bool,
    requested: RefCell<BTreeSet<Block>>,
    /// The pages that were locked without having been requested.
    surprises: Cell<u64>,
}

impl Store for Watched {
    type Page = MemoryPage;

    fn capacity(&self) -> usize {
        self.store.capacity()
    }

    fn block_count(&self) -> Block {
        self.store.block_count()
    }

    fn lock(&self, block: Block, lock: Lock) -> Result<MemoryPage> {
        let is_surprise = !self.requested.borrow().contains(&block);
        self.surprises
            .update(|count| count + u64::from(is_surprise));
        self.store.lock(block, lock)
    }

    fn try_lock(&self, block: Block) -> Result<Option<MemoryPage>> {
        self.store.try_lock(block)
    }

    fn allocate(&self) -> Result<MemoryPage> {
        self.store.allocate()
    }

    fn recycle(&self, block: Block) {
        self.store.recycle(block);
    }

    fn commit(&self, changes: &mut [(&mut MemoryPage, Edit)]) {
        self.store.commit(changes);
    }

    fn missed(&self) -> bool {
        self.is_cold
    }

    fn prefetch(&self, first: Block, count: u32) {
        self.requested.borrow_mut().extend(first..first + count);
    }
}

#[test]
fn only_a_cold_scan_reads_ahead_and_it_wastes_little() {
    let schema = Rc::new(Schema::new(vec![Field::Code32; 4], 4));
    let disk = Disk::new(FULL_PAGE);
    build(&disk, &schema, &workloads::uniform(300_000), 90);
    for is_cold in [false, true] {
        let store = Watched {
            store: disk.store(),
            is_cold,
            requested: RefCell::default(),
            surprises: Cell::new(0),
        };
        let index = Index::new(store, Rc::clone(&schema), Rc::default());
        let mut scan = BoxScan::new(&index);
        let query = Filter::between(2, 300_000, 600_000).query(&schema);
        scan.restart(&index, query).unwrap();
        while scans::next_tids(&mut scan, &index, &mut Vec::new()) {}

        let requested = index.store.requested.borrow().len() as u64;
        if is_cold {
            assert!(index.store.surprises.get() * 10 < scan.regions_read());
            assert!(requested < 2 * scan.regions_read());
        } else {
            assert_eq!(requested, 0);
        }
    }
}
