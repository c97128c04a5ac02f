//! Indexes that do not exist, and that the advisor has the planner cost.
//!
//! The server's description of an index has no room for more, so such an index is found again by a
//! made-up OID. In place of pages it has a sketch.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use pgrx::pg_sys::Oid;
use ubtree_core::sketch::Sketch;

use super::table::Table;
use crate::columns::Layout;
use crate::server::nodes::Expr;
use crate::server::planning::{IndexInfo, IndexOutline, KeyClass, Rel};

thread_local! {
    /// By how far their OIDs lie below the greatest. A place is used again once its index has gone.
    static KNOWN: RefCell<Vec<Weak<HypotheticalIndex>>> = const { RefCell::new(Vec::new()) };
}

pub struct HypotheticalIndex {
    oid: Oid,
    keys: Vec<KeyClass>,
    pub layout: Rc<Layout>,
    pub sketch: Sketch,
}

impl HypotheticalIndex {
    pub fn new(keys: Vec<KeyClass>, layout: Rc<Layout>, sketch: Sketch) -> Rc<Self> {
        KNOWN.with_borrow_mut(|known| {
            let free = known.iter().position(|each| each.strong_count() == 0);
            let place = free.unwrap_or_else(|| {
                known.push(Weak::new());
                known.len() - 1
            });
            let oid = Oid::from_u32(u32::MAX - place as u32);
            let index = Rc::new(Self {
                oid,
                keys,
                layout,
                sketch,
            });
            known[place] = Rc::downgrade(&index);
            index
        })
    }

    /// Gives nothing for a real index.
    pub(super) fn of(info: IndexInfo) -> Option<Rc<Self>> {
        let place = info
            .hypothetical
            .then(|| (u32::MAX - info.indexoid.to_u32()) as usize)?;
        KNOWN.with_borrow(|known| known.get(place)?.upgrade())
    }

    /// `values` are what its columns hold, in terms of this table.
    pub fn add_to(&self, table: Rel, values: Vec<Expr>) {
        assert_eq!(values.len(), self.layout.columns.len());
        let returned = self.layout.columns.iter().map(|each| each.is_returnable());
        table.add_index(&IndexOutline {
            oid: self.oid,
            pages: self.sketch.pages(table.tuples) as u32,
            keys: &self.keys,
            columns: &Vec::from_iter(values.into_iter().zip(returned)),
        });
    }
}

/// Makes a table's paths again, after the selectivities of its clauses have been replaced.
pub fn estimate_again(table: Rel) {
    Table::forget(table);
    let rows = table.tuples * table.selectivity(table.restrictions());
    table.replan(rows.round().max(1.0), table.allvisfrac);
}
