//! Some of a table's rows. They are read with SQL, so the server checks the user's privileges.

use pgrx::pg_sys::Datum;
use rustc_hash::FxHashMap;
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;

use super::table::Table;
use super::usage::ColumnSet;
use crate::server::attempt::{Failure, without_trace};
use crate::server::heap::IndexRow;
use crate::server::spi::{self, ResultRow};
use crate::server::value_store::ValueStore;
use crate::settings;

/// The rows of a sample, and those that a close-up scans: for one table, and for all together.
const SAMPLE_ROWS: Limit<(f64, f64)> = Limit::new((12_000.0, 1.5e6), (1024.0, 1024.0));
const CLOSE_UP_ROWS: Limit<(f64, f64)> = Limit::new((1e6, 4e7), (20_000.0, 20_000.0));
/// However many tables there are, each gets this share of those rows.
const LEAST_SHARE: f64 = 0.125;
/// Rows of one block are alike, so a sample keeps only about so many of each that it reads.
const ROWS_PER_BLOCK: f64 = 4.0;
const FEWEST_ROWS: f64 = 64.0;
/// What sketching an index takes for a row and for a value, beside the values themselves.
const SKETCHING_SIZES: (f64, f64) = (200.0, 24.0);
/// A column is left out of every index if its mean or its greatest size in bytes is above these.
/// A value that does not fit an entry would make CREATE INDEX fail, and later an INSERT.
const MOST_MEAN_SIZE: f64 = 256.0;
const MOST_SIZE: usize = 1024;

/// What may be spent on each table.
#[derive(Clone, Copy)]
pub struct Budget {
    sample_rows: f64,
    pub close_up_rows: f64,
    /// The bytes for a sample with the sketch in hand, for a close-up, and for a sketch that is kept.
    sample_memory: usize,
    pub close_up_memory: usize,
    pub sketch_memory: usize,
}

impl Budget {
    pub fn for_tables(count: usize) -> Self {
        let share = |(each, all): (f64, f64)| (all / count as f64).clamp(LEAST_SHARE * each, each);
        // The statements take the last quarter.
        let quarter = settings::server().maintenance_work_mem / 4;
        Self {
            sample_rows: share(SAMPLE_ROWS.get()),
            close_up_rows: share(CLOSE_UP_ROWS.get()),
            sample_memory: quarter,
            close_up_memory: quarter,
            sketch_memory: quarter / 2 / count.max(1),
        }
    }
}

/// A scan of some of a table's blocks. It reads the same ones each time.
#[derive(Clone, Copy)]
pub struct BlockScan<'a> {
    pub table: &'a Table,
    pub share: f64,
}

impl BlockScan<'_> {
    /// Call within a subtransaction.
    pub fn each_row(self, columns: impl Iterator<Item = usize>, visit: impl FnMut(&ResultRow)) {
        // Should a policy appear after all, the query fails.
        spi::set_local(c"row_security", c"off");
        let list = Vec::from_iter(columns.map(|each| &self.table.used.columns[each].sql[..]));
        let query = format!(
            "SELECT {} FROM {} {} TABLESAMPLE pg_catalog.system ({}) REPEATABLE (0)",
            list.join(", "),
            if self.table.is_partitioned {
                ""
            } else {
                "ONLY"
            },
            self.table.name,
            100.0 * self.share
        );
        spi::each_row(&query, visit);
    }

    /// About where the scan's row of some number lies. Its real TID would need another privilege.
    pub fn place_of(self, number: usize, table_rows: f64) -> Tid {
        /// Spreads the blocks unevenly, or their numbers would pack into too few bits.
        const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
        let (pages, number) = (self.table.pages(), number as f64);
        let per_block = (table_rows / pages).max(1.0);
        let read = (number / per_block).floor();
        let block = (read + (read * GOLDEN_RATIO).fract()) / self.share;
        let partition_pages = (pages / self.table.partitions).ceil();
        Tid::new(
            (block % partition_pages) as u32,
            (number % per_block) as u16 + 1,
        )
    }
}

pub struct Sample {
    columns: FxHashMap<usize, ValueStore>,
    places: Vec<Tid>,
    /// In the whole table.
    pub table_rows: f64,
}

#[derive(Clone, Copy, Default)]
struct Sizes {
    total: usize,
    greatest: usize,
}

pub fn stores_for(table: &Table, columns: impl Iterator<Item = usize>) -> Vec<ValueStore> {
    columns
        .map(|each| ValueStore::new(table.used.columns[each].value.type_oid))
        .collect()
}

/// The rows that a scan finds, and the sizes of their values.
fn measure(scan: BlockScan, columns: &ColumnSet) -> Result<(usize, Vec<Sizes>), Failure> {
    without_trace(|| {
        let stores = stores_for(scan.table, columns.iter().copied());
        let (mut rows, mut sizes) = (0, vec![Sizes::default(); columns.len()]);
        scan.each_row(columns.iter().copied(), |row| {
            rows += 1;
            for (place, (store, sizes)) in stores.iter().zip(&mut sizes).enumerate() {
                let size = store.size_in(row, place);
                (sizes.total, sizes.greatest) = (sizes.total + size, sizes.greatest.max(size));
            }
        });
        (rows, sizes)
    })
}

impl Sample {
    /// Leaves out the columns that are too large, that the user may not read, or whose expressions
    /// fail on some row. It is an error if none can be read.
    pub fn new(table: &Table, mut columns: ColumnSet, budget: Budget) -> Result<Self, Failure> {
        let share = (budget.sample_rows / ROWS_PER_BLOCK / table.pages()).min(1.0);
        let scan = BlockScan { table, share };
        let (found, sizes) = measure(scan, &columns).or_else(|failure| {
            columns.retain(|&each| measure(scan, &ColumnSet::from([each])).is_ok());
            if columns.is_empty() {
                Err(failure)
            } else {
                measure(scan, &columns)
            }
        })?;
        let mean = |sizes: Sizes| sizes.total as f64 / found.max(1) as f64;
        let fits = |&(_, sizes): &(usize, Sizes)| {
            mean(sizes) <= MOST_MEAN_SIZE && sizes.greatest <= MOST_SIZE
        };
        let (columns, sizes): (Vec<_>, Vec<_>) =
            columns.into_iter().zip(sizes).filter(fits).unzip();
        without_trace(|| {
            let mut stores = stores_for(table, columns.iter().copied());
            let value_size = |(store, &sizes): (&ValueStore, _)| {
                // A record is kept in a vector that may be half empty.
                store.memory_for(mean(sizes)) + 2.0 * mean(sizes) + SKETCHING_SIZES.1
            };
            let row_size =
                SKETCHING_SIZES.0 + stores.iter().zip(&sizes).map(value_size).sum::<f64>();
            let wanted = (budget.sample_memory as f64 / row_size)
                .min(budget.sample_rows)
                .max(FEWEST_ROWS);
            let (table_rows, mut random) = (found as f64 / share, fastrand::Rng::with_seed(0));
            let (mut places, mut number) = (Vec::new(), 0);
            scan.each_row(columns.iter().copied(), |row| {
                if random.f64() < wanted / found as f64 {
                    places.push(scan.place_of(number, table_rows));
                    (stores.iter_mut().enumerate())
                        .for_each(|(place, store)| store.push(row, place));
                }
                number += 1;
            });
            Self {
                columns: columns.iter().copied().zip(stores).collect(),
                places,
                table_rows,
            }
        })
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn columns(&self) -> ColumnSet {
        self.columns.keys().copied().collect()
    }

    pub fn has(&self, column: usize) -> bool {
        self.columns.contains_key(&column)
    }

    /// Takes a column out of every later index.
    pub fn remove(&mut self, column: usize) {
        self.columns.remove(&column);
    }

    /// Calls `visit` with some columns of each row, in the table's order.
    pub fn each_row(&self, columns: impl Iterator<Item = usize>, mut visit: impl FnMut(IndexRow)) {
        let stores = Vec::from_iter(columns.map(|each| &self.columns[&each]));
        let (mut values, mut nulls) = (vec![Datum::null(); stores.len()], vec![true; stores.len()]);
        for (row, &tid) in self.places.iter().enumerate() {
            for (place, store) in stores.iter().enumerate() {
                let value = store.get(row);
                (values[place], nulls[place]) = (value.unwrap_or(Datum::null()), value.is_none());
            }
            visit(IndexRow {
                tid,
                values: &values,
                nulls: &nulls,
            });
        }
    }
}
