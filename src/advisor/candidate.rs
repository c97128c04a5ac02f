//! A design, made into an index that the planner can cost.

use std::rc::Rc;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys;
use ubtree_core::record::Rows;
use ubtree_core::sketch::{CloseUp, LeafRoom, Sketch};

use super::design::Design;
use super::sample::{BlockScan, Budget, Sample, stores_for};
use super::table::Table;
use super::usage::{Column, ColumnSet};
use crate::columns::{Encoder, KeyColumn, Layout};
use crate::planner::HypotheticalIndex;
use crate::server::attempt::without_trace;
use crate::server::heap::IndexRow;
use crate::server::page::CAPACITY;
use crate::server::planning::{KeyClass, Rel};
use crate::server::relay::check_for_interrupts;
use crate::server::report::raise;

/// The advice leaves `fillfactor` at its default.
const ROOM: LeafRoom = LeafRoom {
    capacity: CAPACITY,
    fill_percent: 90,
};

pub struct Candidate {
    pub design: Design,
    /// In the index's order.
    pub columns: Vec<Rc<Column>>,
    pub bytes: f64,
    index: Rc<HypotheticalIndex>,
}

/// A candidate whose sketch can still be improved.
struct Draft {
    columns: Vec<Rc<Column>>,
    classes: Vec<KeyClass>,
    layout: Rc<Layout>,
    entries: Rows,
    sketch: Sketch,
    table_rows: f64,
}

impl Draft {
    /// Gives nothing if a column cannot be a key, or if an entry is too large.
    fn new(table: &Table, sample: &Sample, design: &Design) -> Option<Self> {
        let columns = Vec::from_iter(
            design
                .columns()
                .map(|each| Rc::clone(&table.used.columns[each])),
        );
        let (mut classes, mut keys) = (Vec::new(), Vec::new());
        for column in &columns[..design.keys.len()] {
            let (class, value) = (column.class?, column.value.for_table(table.used.oid, 1)?);
            keys.push(KeyColumn::hypothetical(
                class.family,
                class.input_type,
                class.collation,
                value,
            ));
            classes.push(class);
        }
        let types = Vec::from_iter(
            columns
                .iter()
                .map(|each| (each.value.type_oid, each.value.modifier)),
        );
        let layout = Rc::new(Layout::hypothetical(&keys, &types));
        let (mut encoder, mut entries) = (Encoder::default(), Rows::new(&layout.schema));
        sample.each_row(design.columns(), |row| {
            if let Ok(record) = encoder.encode(&layout, row) {
                entries.push(record);
            }
        });
        if entries.len() < sample.len() {
            return None;
        }
        let prefix = layout.columns[..design.prefix]
            .iter()
            .map(|each| each.fields.len())
            .sum();
        let sketch = Sketch::new(
            &entries,
            sample.table_rows,
            prefix,
            ROOM,
            check_for_interrupts,
        );
        Some(Self {
            columns,
            classes,
            layout,
            entries,
            sketch,
            table_rows: sample.table_rows,
        })
    }

    /// Scans much more of the table, to measure some leaves. If it meets an entry that is too
    /// large, it gives the column with the largest value.
    fn look_closer(&mut self, table: &Table, design: &Design, budget: Budget) -> Result<(), usize> {
        let (table_rows, share) = (
            self.table_rows,
            (budget.close_up_rows / self.table_rows).min(1.0),
        );
        let (scan, stores) = (
            BlockScan { table, share },
            stores_for(table, design.columns()),
        );
        let mut close_up = CloseUp::new(
            &self.sketch,
            &self.entries,
            table_rows,
            share,
            budget.close_up_memory,
        );
        let (mut encoder, mut found, mut culprit) = (Encoder::default(), 0, None);
        scan.each_row(design.columns(), |row| {
            let largest = || {
                let sizes = stores
                    .iter()
                    .enumerate()
                    .map(|(place, store)| store.size_in(row, place));
                sizes.zip(design.columns()).max().map(|(_, column)| column)
            };
            if found == 0 {
                (stores.iter().enumerate()).for_each(|(place, store)| store.check_type(row, place));
            }
            let (tid, values, nulls) = (scan.place_of(found, table_rows), row.values, row.nulls);
            match encoder.encode(&self.layout, IndexRow { tid, values, nulls }) {
                Ok(record) => close_up.add(record),
                Err(_) => culprit = largest(),
            }
            found += 1;
        });
        if let Some(packing) = close_up.finish() {
            (self.sketch.packing, self.table_rows) = (packing, found as f64 / share);
        }
        culprit.map_or(Ok(()), Err)
    }

    fn finish(self, table: &Table, design: &Design) -> Candidate {
        let pages = table.partitions * self.sketch.pages(self.table_rows / table.partitions);
        Candidate {
            design: design.clone(),
            columns: self.columns,
            bytes: pages * f64::from(pg_sys::BLCKSZ),
            index: HypotheticalIndex::new(self.classes, self.layout, self.sketch),
        }
    }
}

impl Candidate {
    /// From the sample alone, which must have a row. Gives nothing if no such index can be built.
    pub fn sketched(table: &Table, sample: &Sample, design: &Design) -> Option<Self> {
        without_trace(|| Some(Draft::new(table, sample, design)?.finish(table, design))).ok()?
    }

    /// For an index that is about to be advised. If a longer scan shows that it cannot be built,
    /// this gives the columns to blame.
    pub fn measured(
        table: &Table,
        sample: &Sample,
        design: &Design,
        budget: Budget,
    ) -> Result<Self, ColumnSet> {
        let outcome = without_trace(|| {
            let mut draft = Draft::new(table, sample, design).ok_or_else(ColumnSet::new)?;
            draft
                .look_closer(table, design, budget)
                .map_err(|column| ColumnSet::from([column]))?;
            draft.sketch.shrink_to(budget.sketch_memory);
            Ok(draft.finish(table, design))
        });
        let is_expression = |&column: &usize| !table.used.columns[column].value.is_column();
        outcome.unwrap_or_else(|_| Err(design.columns().filter(is_expression).collect()))
    }

    /// Gives the index to its table, or to a partition of that, while a statement is planned.
    pub fn add_to(&self, table: Rel) {
        let value = |column: &Rc<Column>| column.value.for_table(table.entry()?.relid, table.relid);
        match self.columns.iter().map(value).collect() {
            Some(values) => self.index.add_to(table, values),
            None => raise(
                PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                "one of its tables was altered meanwhile",
                "Ask again.",
            ),
        }
    }

    /// The names of the table's columns that it reads, some perhaps twice.
    pub fn input_names(&self) -> impl Iterator<Item = String> {
        self.columns
            .iter()
            .flat_map(|column| column.value.input_names())
    }
}
