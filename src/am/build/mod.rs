//! `ambuild`: sample the table, fit a mapping, sort the entries by it, and load them bottom-up.

mod parallel;
mod sample;
mod sort;

use std::ffi::c_char;

use pgrx::pg_sys::ForkNumber::{INIT_FORKNUM, MAIN_FORKNUM};
use pgrx::{pg_guard, pg_sys};
pub use sample::Sampler;
pub use sort::EntrySort;
use ubtree_core::mapping::Mapping;
use ubtree_core::record::Record;
use ubtree_core::tree::Builder;

use super::options;
use crate::columns::Encoder;
use crate::index::OpenIndex;
use crate::server::buffers::Purpose;
use crate::server::heap::{Extent, TableReader};
use crate::server::memory::allocate;
use crate::server::relation::Relation;
use crate::server::relay;
use crate::settings;
use parallel::Workers;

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

/// Puts the entries of some of the table's rows in a sort.
fn scan(
    index: &OpenIndex,
    table: &TableReader,
    extent: Extent,
    mapping: &Mapping,
    sort: &mut EntrySort,
) -> Scanned {
    let (mut encoder, mut entries) = (Encoder::default(), 0);
    let heap_rows = table.read(extent, |row, _| {
        sort.put_record(mapping, index.or_raise(encoder.encode(&index.layout, row)));
        entries += 1;
    });
    Scanned { heap_rows, entries }
}

/// Writes the whole index from a finished sort, if there are any entries.
fn load(index: &OpenIndex, mapping: &Mapping, sample: &[Record], mut sort: Option<&mut EntrySort>) {
    let mut builder = index.or_raise(Builder::new(
        &index.core,
        mapping,
        options::fillfactor(index.relation),
    ));
    let mut loaded = 0_u64;
    while let Some((key, record)) = sort
        .as_mut()
        .and_then(|sort| sort.next_record(&index.layout.schema))
    {
        index.or_raise(builder.push(key, record));
        loaded += 1;
        if loaded.is_multiple_of(1024) {
            report(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, loaded);
        }
    }
    // SAFETY: this is the backend's own generator, which it seeded at start.
    let build = unsafe { pg_sys::pg_prng_uint64(&raw mut pg_sys::pg_global_prng_state) };
    index.or_raise(builder.finish(sample, build));
    index.core.store.log_all();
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
    let workers = Workers::launch(&table, &mapping, memory);
    let (mut sort, scanned) = match &workers {
        Some(workers) => workers.scan(&index, &table, &mapping),
        None => {
            let mut sort = EntrySort::new(&mapping, memory);
            let scanned = scan(
                &index,
                &table,
                Extent::All {
                    report_progress: true,
                },
                &mapping,
                &mut sort,
            );
            (sort, scanned)
        }
    };

    enter(Phase::Sort);
    report(pg_sys::PROGRESS_CREATEIDX_TUPLES_TOTAL, scanned.entries);
    sort.sort();
    enter(Phase::Load);
    load(&index, &mapping, &records, Some(&mut sort));
    sort.close();
    if let Some(workers) = workers {
        workers.close();
    }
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
    load(&index, &mapping, &[], None);
}
