//! What an index would be like, worked out from a sample of its entries. Nothing is built.
//!
//! A [`Sketch`] has the mapping that a build would fit, and cells of the curve that stand for the
//! leaves, so it gives the same kind of [`Estimate`] as a tree does. `packing` works out how many
//! entries a leaf would hold. A [`CloseUp`] does that more exactly, from a longer scan.

mod cells;
mod close_up;
mod packing;

use std::rc::Rc;

pub use close_up::CloseUp;
pub use packing::{LeafRoom, Packing};

use crate::estimate::Estimate;
use crate::key::Key;
use crate::mapping::{Addresser, Mapping};
use crate::page::meta::{Bounds, Census};
use crate::page::{FIXED_BLOCKS, inner};
use crate::query::{MappedQuery, Query};
use crate::record::{Record, Rows};
use crate::schema::Schema;
use cells::Cell;

pub struct Sketch {
    schema: Rc<Schema>,
    mapping: Mapping,
    bounds: Vec<Bounds>,
    cells: Vec<Cell>,
    room: LeafRoom,
    pub packing: Packing,
}

/// The records, in the order that an index would have them.
fn in_key_order<'a>(mapping: &Mapping, rows: &'a Rows) -> Vec<(Key, Record<'a>)> {
    let mut addresser = Addresser::new(mapping);
    let addresses = addresser.addresses(rows).iter().zip(0_u32..);
    let mut order: Vec<_> = addresses.map(|(&address, row)| (address, row)).collect();
    order.sort_unstable();
    let with_key = |(address, row): (_, u32)| {
        let record = rows.get(row as usize);
        let tid = record.tid();
        (Key { address, tid }, record)
    };
    order.into_iter().map(with_key).collect()
}

impl Sketch {
    /// `sample` is in heap order, and has some of a table's `table_rows`, but at least one. `prefix`
    /// is the number of dimensions that are not interleaved. `pause` is called now and then.
    pub fn new(
        sample: &Rows,
        table_rows: f64,
        prefix: usize,
        room: LeafRoom,
        pause: impl Fn(),
    ) -> Self {
        let (schema, records) = (sample.schema(), Vec::from_iter(sample.iter()));
        let mapping = Mapping::fit(schema, &records, &pause).with_prefix(prefix);
        let (keys, sorted): (Vec<_>, Vec<_>) = in_key_order(&mapping, sample).into_iter().unzip();
        pause();
        let density = (sorted.len() as f64 / table_rows).min(1.0);
        let packing = Packing::measure(&[sorted], density, room);
        let addresses: Vec<_> = keys.iter().map(|key| key.address).collect();
        let mut bounds = Bounds::EMPTY;
        for coordinate in [
            0,
            crate::curve::NULL_COORDINATE - 1,
            crate::curve::NULL_COORDINATE,
        ] {
            bounds.widen(coordinate);
        }
        Self {
            schema: Rc::clone(schema),
            mapping,
            bounds: vec![bounds; schema.dimensions()],
            cells: cells::cut(&addresses, packing.entries * density),
            room,
            packing,
        }
    }

    /// Gives up some precision, so that its cells take no more than about `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.cells = cells::thinned(&self.cells, bytes / size_of::<Cell>());
    }

    fn leaves(&self, rows: f64) -> f64 {
        (rows / self.packing.entries).ceil().max(1.0)
    }

    fn fan_out(&self) -> f64 {
        (inner::fanout(self.room.capacity) * self.room.fill_percent / 100) as f64
    }

    /// All the pages of an index of so many rows.
    pub fn pages(&self, rows: f64) -> f64 {
        let leaves = self.leaves(rows);
        let mapping = self.mapping.to_bytes().len().div_ceil(self.room.capacity);
        leaves + ((leaves - 1.0) / self.fan_out()).ceil() + f64::from(FIXED_BLOCKS) + mapping as f64
    }

    /// What is known of an index of so many rows, without a query.
    pub fn totals(&self, rows: f64) -> Estimate {
        let leaves = self.leaves(rows);
        Estimate {
            census: Census {
                entries: (rows as u64).into(),
                leaves: (leaves as u64).into(),
                heap_blocks: ((leaves * self.packing.heap_blocks) as u64).into(),
            },
            prefix: self.mapping.prefix(),
            ..Estimate::default()
        }
    }

    /// What a query would meet in an index of so many rows.
    pub fn estimate(&self, query: &Query, rows: f64) -> Estimate {
        let mapped = MappedQuery::new(query, &self.schema, &self.mapping, &self.bounds);
        let Some((target, boxes)) = mapped.filter(|_| !query.is_void()) else {
            return self.totals(rows);
        };
        let is_met = |cell: &&Cell| {
            target
                .boxes_in_cell(&boxes, cell.first, cell.last)
                .is_some()
        };
        let met = self.cells.iter().filter(is_met).map(|cell| cell.share);
        // A search that meets no cell may still meet the leaves that lie between two.
        let unseen = 0.5 / self.cells.len() as f64;
        let regions = self.leaves(rows) * met.sum::<f64>().max(unseen);
        Estimate {
            regions,
            inner_pages: 1.0 + (regions * self.leaves(rows)).sqrt() / self.fan_out(),
            generations: 1,
            ..self.totals(rows)
        }
    }
}
