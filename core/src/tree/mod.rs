//! The index: a list of generations, each a mapping and a B+-tree of Z-regions.
//!
//! Locks are taken in one order: arrivals page, metapage, then tree pages from the root down and
//! from left to right. `docs/concurrency.md` argues why that and the checks here are enough.

mod bulk;
mod check;
mod dead;
mod descend;
mod generations;
mod insert;
mod leaf_cutter;
mod merge;
mod predicates;
mod refit;
mod split;
mod vacuum;

use std::cell::RefCell;
use std::rc::Rc;

pub use bulk::Builder;
pub use dead::{Heap, UnknownHeap};
pub(crate) use descend::{ROOT_LEVEL, Tree};
pub use leaf_cutter::{LeafCutter, LeafWriter};
pub use vacuum::{Sweep, Vacuumed};

use crate::error::{Error, Result};
use crate::mapping::Mapping;
use crate::page::TREE_HEADER_SIZE;
use crate::page::meta::{self, Meta};
use crate::record::Record;
use crate::schema::Schema;
use crate::store::{Lock, Store};

/// Decoded mappings by build and generation. They never change, so they need no invalidation.
#[derive(Default)]
pub struct MappingCache(RefCell<Vec<(MappingName, Rc<Mapping>)>>);

type MappingName = (u64, u32);

pub struct Index<S> {
    pub store: S,
    pub schema: Rc<Schema>,
    mappings: Rc<MappingCache>,
}

/// The largest record that pages of this capacity take: two of them fit a leaf.
pub const fn entry_limit(capacity: usize) -> usize {
    (capacity - TREE_HEADER_SIZE) / 2
}

impl<S: Store> Index<S> {
    pub fn new(store: S, schema: Rc<Schema>, mappings: Rc<MappingCache>) -> Self {
        Self {
            store,
            schema,
            mappings,
        }
    }

    /// A copy of the metapage. Holds no lock on return.
    #[inline]
    pub fn meta(&self) -> Result<Meta> {
        self.store.lock_predicate(meta::BLOCK);
        Meta::read(&self.schema, &self.store.lock(meta::BLOCK, Lock::Share)?)
    }
}

#[inline]
fn check_size(record: Record, capacity: usize) -> Result<()> {
    let (size, limit) = (record.as_bytes().len(), entry_limit(capacity));
    if size > limit {
        return Err(Error::EntryTooLarge { size, limit });
    }
    Ok(())
}
