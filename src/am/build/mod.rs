//! `ambuild`: sample the table, fit a mapping, sort the entries by it, and load them bottom-up.

mod exchange;
mod leaf_file;
mod parallel;
mod sample;
mod shared;
mod sort;

use std::ffi::c_char;

use pgrx::pg_sys::ForkNumber::{INIT_FORKNUM, MAIN_FORKNUM};
use pgrx::{pg_guard, pg_sys};
pub use sample::Sampler;
pub use sort::{Buckets, Bundler, SortedEntries, bundle_sort};
use ubtree_core::key::Key;
use ubtree_core::limits::Limit;
use ubtree_core::mapping::{Addresser, Mapping};
use ubtree_core::page::Format;
use ubtree_core::record::{Record, Rows};
use ubtree_core::tree::{Builder, LeafCutter, LeafWriter};

use super::options;
use crate::columns::Encoder;
use crate::index::OpenIndex;
use crate::server::buffers::{Buffers, Purpose};
use crate::server::heap::{Extent, TableReader};
use crate::server::memory::allocate;
use crate::server::page::CAPACITY;
use crate::server::relation::Relation;
use crate::server::relay;
use crate::settings;
use parallel::BuildWorkers;

/// The phases in `pg_stat_progress_create_index`. The server itself sets the first.
#[derive(Clone, Copy)]
enum Phase {
    Sample = 2,
    Scan,
    Sort,
    Load,
}

#[pg_guard]
pub extern "C-unwind" fn phase_name(phase: i64) -> *mut c_char {
    let names = [
        c"initializing",
        c"sampling table",
        c"scanning table",
        c"sorting entries",
        c"loading entries in tree",
    ];
    let name = usize::try_from(phase - 1).ok().and_then(|at| names.get(at));
    name.map_or(std::ptr::null_mut(), |name| name.as_ptr().cast_mut())
}

fn report(counter: u32, value: u64) {
    // SAFETY: the counter is one of CREATE INDEX's.
    unsafe { pg_sys::pgstat_progress_update_param(counter as i32, value as i64) };
}

fn enter(phase: Phase) {
    report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, phase as u64);
}

/// What one participant, or all, found in the table.
#[derive(Clone, Copy, Default)]
struct Scanned {
    heap_rows: f64,
    entries: u64,
}

/// Puts the entries of some of the table's rows in a sort. They go there in batches, since the
/// server locks the page for each row, and each lock would wait for the last scattered write.
fn scan(
    index: &OpenIndex,
    table: &TableReader,
    extent: Extent,
    mapping: &Mapping,
    mut bundler: Bundler<impl FnMut(&[u8])>,
) -> Scanned {
    const BATCH_SIZE: Limit<usize> = Limit::new(16 * 1024, 256);
    let (mut addresser, mut entries) = (Addresser::new(mapping), 0);
    let mut flush = |batch: &mut Rows| {
        for (&address, record) in addresser.addresses(batch).iter().zip(batch.iter()) {
            bundler.put(address, record.as_bytes());
        }
        entries += batch.len() as u64;
        batch.clear();
    };
    let (mut encoder, mut batch) = (Encoder::default(), Rows::new(&index.layout.schema));
    let heap_rows = table.read(extent, |row, _| {
        batch.push(index.or_raise(encoder.encode(&index.layout, row)));
        if batch.size_of_first(batch.len()) >= BATCH_SIZE.get() {
            flush(&mut batch);
        }
    });
    flush(&mut batch);
    bundler.finish();
    Scanned { heap_rows, entries }
}

/// The sorted entries of the keys from `low` up to `next`, or else to the end.
struct Range<'a> {
    index: &'a OpenIndex,
    entries: SortedEntries,
    low: Key,
    next: Option<Key>,
}

impl Range<'_> {
    fn pack(mut self, write: &mut impl LeafWriter) {
        let index = self.index;
        let (schema, fill) = (&index.layout.schema, options::fillfactor(index.relation));
        let mut cutter = LeafCutter::new(Format::NEWEST, schema, CAPACITY, fill, self.low);
        while let Some((key, record)) = self.entries.next_record(schema) {
            index.or_raise(cutter.push(key, record, write));
        }
        index.or_raise(cutter.finish(self.next, write));
        self.entries.close();
    }
}

fn build_alone(
    index: &OpenIndex,
    table: &TableReader,
    mapping: &Mapping,
    memory: usize,
    write: &mut impl LeafWriter,
) -> Scanned {
    let mut sort = bundle_sort(memory);
    let buckets = Buckets::new(mapping, memory, table.heap.blocks(MAIN_FORKNUM));
    let bundler = Bundler::new(buckets, |bundle| sort.put(bundle, &[]));
    let extent = Extent::All {
        report_progress: true,
    };
    let scanned = scan(index, table, extent, mapping, bundler);
    enter(Phase::Sort);
    report(pg_sys::PROGRESS_CREATEIDX_TUPLES_TOTAL, scanned.entries);
    let all = Range {
        index,
        entries: SortedEntries::new(sort, memory),
        low: Key::MIN,
        next: None,
    };
    enter(Phase::Load);
    all.pack(write);
    scanned
}

fn start<'a>(index: &'a OpenIndex, mapping: &'a Mapping) -> Builder<'a, Buffers> {
    let fill = options::fillfactor(index.relation);
    index.or_raise(Builder::new(&index.core, mapping, fill))
}

fn finish(index: &OpenIndex, builder: Builder<Buffers>, sample: &[Record]) {
    // SAFETY: this is the backend's own generator, which it seeded at start.
    let build = unsafe { pg_sys::pg_prng_uint64(&raw mut pg_sys::pg_global_prng_state) };
    index.or_raise(builder.finish(sample, build));
}

#[pg_guard]
pub unsafe extern "C-unwind" fn build(
    heap: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
) -> *mut pg_sys::IndexBuildResult {
    // SAFETY: the server keeps all three for the whole call.
    let table = unsafe { TableReader::new(Relation::new(heap), Relation::new(index), info) };
    super::validate::check_key_columns(table.index);
    let index = OpenIndex::with_purpose(table.index, Purpose::Build(MAIN_FORKNUM));
    let prefix = options::prefix_dimensions(&index);

    enter(Phase::Sample);
    let sample = sample::sample_table(&index, &table);
    let records: Vec<_> = sample.iter().collect();
    let mapping = Mapping::fit(&index.layout.schema, &records, relay::check_for_interrupts)
        .with_prefix(prefix);

    enter(Phase::Scan);
    let memory = settings::server().maintenance_work_mem;
    let memory = memory.saturating_sub(sample.footprint()).max(memory / 2);
    let mut builder = start(&index, &mapping);
    let write = &mut |body: &[u8]| {
        let entries = builder.push_leaf(body)?;
        report(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, entries);
        Ok(())
    };
    let scanned = match BuildWorkers::launch(&table, &mapping, memory) {
        Some(workers) => workers.build(&index, &table, &mapping, &records, write),
        None => build_alone(&index, &table, &mapping, memory, write),
    };
    finish(&index, builder, &records);
    allocate(pg_sys::IndexBuildResult {
        heap_tuples: scanned.heap_rows,
        index_tuples: scanned.entries as f64,
    })
}

/// Writes the fork that an unlogged index is reset to after a crash.
#[pg_guard]
pub unsafe extern "C-unwind" fn build_empty(index: pg_sys::Relation) {
    // SAFETY: the server keeps the index open for the whole call.
    let index = OpenIndex::with_purpose(
        unsafe { Relation::new(index) },
        Purpose::Build(INIT_FORKNUM),
    );
    let prefix = options::prefix_dimensions(&index);
    let mapping = Mapping::fit(&index.layout.schema, &[], || {}).with_prefix(prefix);
    finish(&index, start(&index, &mapping), &[]);
}
