//! A sample of the entries, to fit the mapping on.

use std::rc::Rc;

use pgrx::pg_sys::ForkNumber::MAIN_FORKNUM;
use ubtree_core::record::{Record, Rows};
use ubtree_core::schema::Schema;

use crate::columns::Encoder;
use crate::index::OpenIndex;
use crate::server::heap::{Extent, TableReader};
use crate::settings;

const MOST_ROWS: usize = 32_768;
/// A sample of blocks that finds fewer rows than this gives way to a scan of the whole table.
const FEWEST_ROWS: usize = 2048;
/// Sorting and fitting one field of one sampled row takes about this much memory.
const FITTING_COST: usize = 96;

/// Keeps an even share of a stream of records, in order, halving the share when it is full.
pub struct Sampler {
    rows: Rows,
    /// One record in 2 to this power is kept.
    shift: u32,
    memory: usize,
    /// Seeded, so that the same table gives the same index.
    random: fastrand::Rng,
}

impl Sampler {
    pub fn new(schema: &Rc<Schema>) -> Self {
        Self {
            rows: Rows::new(schema),
            shift: 0,
            memory: settings::server().maintenance_work_mem / 2,
            random: fastrand::Rng::with_seed(0),
        }
    }

    #[inline]
    pub fn wants_next(&mut self) -> bool {
        self.random.u64(..).leading_zeros() >= self.shift
    }

    pub fn add(&mut self, record: Record) {
        self.rows.push(record);
        let count = self.rows.len();
        if count > MOST_ROWS
            || (count > 64 && self.rows.footprint() + count * FITTING_COST > self.memory)
        {
            let mut half = Rows::new(self.rows.schema());
            half.extend(self.rows.iter().filter(|_| self.random.bool()));
            self.rows = half;
            self.shift += 1;
        }
    }

    pub fn finish(self) -> Rows {
        self.rows
    }
}

/// Samples live rows in heap order: from one block in each stretch of a large table.
pub fn sample_table(index: &OpenIndex, table: &TableReader) -> Rows {
    let mut encoder = Encoder::default();
    let mut read = |sampler: &mut Sampler, extent| {
        table.read(extent, |row, is_live| {
            if is_live && sampler.wants_next() {
                sampler.add(index.or_raise(encoder.encode(&index.layout, row)));
            }
        });
    };
    let blocks = u64::from(table.heap.blocks(MAIN_FORKNUM));
    let stretches = (blocks / 16).clamp(512, 8192);
    if blocks > 2 * stretches && table.heap.is_heap() {
        let mut sampler = Sampler::new(&index.layout.schema);
        for stretch in 0..stretches {
            let [start, end] = [stretch, stretch + 1].map(|edge| edge * blocks / stretches);
            let first = sampler.random.u64(start..end) as u32;
            read(&mut sampler, Extent::Blocks { first, count: 1 });
        }
        if sampler.shift > 0 || sampler.rows.len() >= FEWEST_ROWS {
            return sampler.finish();
        }
    }
    let mut sampler = Sampler::new(&index.layout.schema);
    read(
        &mut sampler,
        Extent::All {
            report_progress: false,
        },
    );
    sampler.finish()
}
