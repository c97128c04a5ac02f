//! Entries on which a condition's real operator might fail.
//!
//! A test in a leaf also sees entries of rows that are dead, filtered out or hidden, so it must
//! not raise an error. It passes such an entry instead, and says so here. The reader then has the
//! server evaluate the real conditions, but only on visible rows that pass the query's filters.

use std::cell::Cell;
use std::rc::Rc;

use ubtree_core::query::RowTest;
use ubtree_core::record::Record;
use ubtree_core::schema::FieldSet;

/// Counts them for all scans of an index. Each scan watches the count while it reads a leaf.
#[derive(Clone, Default)]
pub struct Undecided(Rc<Cell<u64>>);

impl Undecided {
    #[inline]
    pub fn count(&self) -> u64 {
        self.0.get()
    }

    /// Lets an entry through.
    #[cold]
    pub(super) fn pass(&self) -> bool {
        self.0.set(self.0.get() + 1);
        true
    }
}

/// The test that decides nothing.
impl RowTest for Undecided {
    fn fields(&self) -> FieldSet {
        0
    }

    fn passes(&self, _: Record) -> bool {
        self.pass()
    }
}
