//! A parallel build. The keys are divided into a range for each participant. Each scans a share
//! of the table, passes the entries to their ranges, and sorts and packs its own. Only the leader
//! writes the index, so the leaves lie in key order.

use std::ffi::c_void;

use pgrx::{pg_guard, pg_sys};
use ubtree_core::limits::Limit;
use ubtree_core::mapping::Mapping;
use ubtree_core::record::Record;
use ubtree_core::tree::LeafWriter;

use super::leaf_file::LeafFile;
use super::shared::{Participant, Plan, Shared, SharedPart, Start};
use super::sort::Buckets;
use super::{Phase, Scanned};
use crate::compat;
use crate::index::OpenIndex;
use crate::server::heap::TableReader;
use crate::server::relation::Relation;
use crate::server::relay;

/// The shared memory of all the queues together. A container often has only 64 MB for the server.
const QUEUE_MEMORY: Limit<usize> = Limit::new(4 << 20, 0);
const SMALLEST_QUEUE: usize = 4096;
const LARGEST_QUEUE: usize = 1 << 20;
/// Each pair of participants has two queues. With more workers than this, even the smallest queues
/// would exceed [`QUEUE_MEMORY`].
const MOST_WORKERS: Limit<i32> = Limit::new(31, 2);

/// What one worker tells the leader. The counters of usage are set only as it finishes.
#[derive(Clone, Copy, Default)]
struct Report {
    scanned: Scanned,
    met_broken_hot_chain: bool,
    buffers: pg_sys::BufferUsage,
    wal: pg_sys::WalUsage,
}

/// The first bucket of each of at most `count` ranges that share the sample about equally.
fn divide(mapping: &Mapping, buckets: Buckets, sample: &[Record], count: usize) -> Vec<u16> {
    const ENOUGH_FOR_EACH: usize = 1000;
    let chosen = sample
        .iter()
        .step_by(sample.len() / count / ENOUGH_FOR_EACH + 1);
    let mut sampled: Vec<_> = chosen
        .map(|&each| buckets.of(mapping.address(each)))
        .collect();
    sampled.sort_unstable();
    let mut firsts = vec![0];
    firsts.extend((1..count).filter_map(|range| sampled.get(range * sampled.len() / count)));
    firsts.dedup();
    firsts
}

/// The leader's handle on its workers. After an ERROR the server stops them and removes their
/// files.
pub struct BuildWorkers {
    context: *mut pg_sys::ParallelContext,
    /// Registered for a concurrent build.
    snapshot: Option<pg_sys::Snapshot>,
}

impl BuildWorkers {
    /// Starts workers, if the server allows any and can spare them.
    pub fn launch(table: &TableReader, mapping: &Mapping, memory: usize) -> Option<Self> {
        let (heap, info) = (table.heap.as_ptr(), table.info());
        // SAFETY: this is the sequence of access/transam/README.parallel.
        unsafe {
            let wanted = compat::build_workers(heap, table.index.as_ptr(), info);
            let wanted = wanted.min(MOST_WORKERS.get());
            if wanted <= 0 {
                return None;
            }
            pg_sys::EnterParallelMode();
            let (library, function) = (c"ubtree".as_ptr(), c"ubtree_build_worker".as_ptr());
            let workers = Self {
                context: pg_sys::CreateParallelContext(library, function, wanted),
                snapshot: (*info)
                    .ii_Concurrent
                    .then(|| pg_sys::RegisterSnapshot(pg_sys::GetTransactionSnapshot())),
            };
            if workers.share(table, &mapping.to_bytes(), memory, wanted as usize + 1) {
                pg_sys::LaunchParallelWorkers(workers.context);
            }
            if workers.count() == 0 {
                workers.close();
                return None;
            }
            Some(workers)
        }
    }

    /// Sets the shared memory up for at most so many participants. Returns false if there is none.
    fn share(&self, table: &TableReader, mapping: &[u8], memory: usize, most: usize) -> bool {
        let (context, heap) = (self.context, table.heap.as_ptr());
        let aligned = |size: usize| size.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
        let queues = most * (most - 1);
        let queue_memory = (memory / 16).min(QUEUE_MEMORY.get());
        let queue_size = aligned((queue_memory / queues).clamp(SMALLEST_QUEUE, LARGEST_QUEUE));
        // SAFETY: each piece is allocated at the size that was estimated for it.
        unsafe {
            let snapshot = self.snapshot.unwrap_or(&raw mut pg_sys::SnapshotAnyData);
            let sizes = [
                (SharedPart::Plan, size_of::<Plan>()),
                (SharedPart::Start, size_of::<Start>()),
                (SharedPart::Mapping, mapping.len()),
                (
                    SharedPart::TableScan,
                    pg_sys::table_parallelscan_estimate(heap, snapshot),
                ),
                (SharedPart::Ranges, size_of::<u16>() * most),
                (SharedPart::Queues, queue_size * queues),
                (SharedPart::LeafFiles, size_of::<pg_sys::SharedFileSet>()),
                (SharedPart::Reports, size_of::<Report>() * most),
            ];
            for (_, size) in sizes {
                (*context).estimator.space_for_chunks += aligned(size);
                (*context).estimator.number_of_keys += 1;
            }
            pg_sys::InitializeParallelDSM(context);
            let segment = (*context).seg;
            if segment.is_null() {
                return false;
            }
            for (piece, size) in sizes {
                let memory: *mut c_void = pg_sys::shm_toc_allocate((*context).toc, size);
                memory.write_bytes(0, size);
                pg_sys::shm_toc_insert((*context).toc, piece as u64, memory);
            }
            let shared = self.shared();
            shared.piece::<Plan>(SharedPart::Plan).write(Plan {
                heap: table.heap.oid(),
                index: table.index.oid(),
                is_concurrent: self.snapshot.is_some(),
                mapping_size: mapping.len(),
                memory: memory.saturating_sub(queue_size * queues).max(memory / 2),
                blocks: table.heap.blocks(pg_sys::ForkNumber::MAIN_FORKNUM),
                most_participants: most,
                queue_size,
            });
            let start = shared.piece::<Start>(SharedPart::Start);
            pg_sys::ConditionVariableInit(&raw mut (*start).announced);
            (shared.piece::<u8>(SharedPart::Mapping)).copy_from(mapping.as_ptr(), mapping.len());
            pg_sys::table_parallelscan_initialize(
                heap,
                shared.piece(SharedPart::TableScan),
                snapshot,
            );
            pg_sys::SharedFileSetInit(shared.piece(SharedPart::LeafFiles), segment);
        }
        true
    }

    fn shared(&self) -> Shared {
        // SAFETY: the context lives until `close`.
        unsafe {
            Shared {
                segment: (*self.context).seg,
                contents: (*self.context).toc,
            }
        }
    }

    fn count(&self) -> usize {
        // SAFETY: as above.
        unsafe { (*self.context).nworkers_launched as usize }
    }

    fn reports(&self) -> impl Iterator<Item = *mut Report> {
        let first = self.shared().piece::<Report>(SharedPart::Reports);
        (0..self.count()).map(move |worker| first.wrapping_add(worker))
    }

    /// Takes part in the build, and gives `write` all the leaves in order.
    pub fn build(
        self,
        index: &OpenIndex,
        table: &TableReader,
        mapping: &Mapping,
        sample: &[Record],
        write: &mut impl LeafWriter,
    ) -> Scanned {
        let (shared, participants) = (self.shared(), self.count() + 1);
        let buckets = shared.plan().buckets(mapping, participants);
        let ranges = divide(mapping, buckets, sample, participants);
        shared.announce(participants, &ranges);
        // SAFETY: the context is live. A worker that never started would be waited for without end.
        unsafe { relay::WaitForParallelWorkersToAttach(self.context) };
        let mut leader = Participant::join(shared, index, mapping, 0);
        let mut total = leader.scan(table, mapping);
        super::enter(Phase::Sort);
        let own = leader.collect().expect("there is a first range");
        // SAFETY: each worker has reported its scan before it ended its entries.
        unsafe {
            for report in self.reports() {
                total.heap_rows += (*report).scanned.heap_rows;
                total.entries += (*report).scanned.entries;
                (*table.info()).ii_BrokenHotChain |= (*report).met_broken_hot_chain;
            }
        }

        super::report(pg_sys::PROGRESS_CREATEIDX_TUPLES_TOTAL, total.entries);
        super::enter(Phase::Load);
        own.pack(write);
        // SAFETY: a worker that has finished has closed its file, and completed its report.
        unsafe {
            relay::WaitForParallelWorkersToFinish(self.context);
            for report in self.reports() {
                pg_sys::InstrAccumParallelQuery(&raw mut (*report).buffers, &raw mut (*report).wal);
            }
            for range in 1..ranges.len() {
                let mut file = LeafFile::open(shared.piece(SharedPart::LeafFiles), range);
                let mut body = Vec::new();
                while file.read(&mut body) {
                    index.or_raise(write(&body));
                }
                file.close();
            }
        }
        self.close();
        total
    }

    fn close(self) {
        // SAFETY: these undo `launch`, once.
        unsafe {
            if let Some(snapshot) = self.snapshot {
                pg_sys::UnregisterSnapshot(snapshot);
            }
            pg_sys::DestroyParallelContext(self.context);
            pg_sys::ExitParallelMode();
        }
    }
}

/// A worker's main function, which the server finds by name.
#[pg_guard]
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn ubtree_build_worker(
    segment: *mut pg_sys::dsm_segment,
    contents: *mut pg_sys::shm_toc,
) {
    let shared = Shared { segment, contents };
    let plan = shared.plan();
    let (heap_lock, index_lock) = match plan.is_concurrent {
        true => (pg_sys::ShareUpdateExclusiveLock, pg_sys::RowExclusiveLock),
        false => (pg_sys::ShareLock, pg_sys::AccessExclusiveLock),
    };
    // SAFETY: the leader filled the shared memory. The locks are those that it holds, which its
    // workers share, and the relations stay open until the end.
    unsafe {
        let heap = pg_sys::table_open(plan.heap, heap_lock as i32);
        let index = pg_sys::index_open(plan.index, index_lock as i32);
        let info = pg_sys::BuildIndexInfo(index);
        (*info).ii_Concurrent = plan.is_concurrent;
        let table = TableReader::new(Relation::new(heap), Relation::new(index), info);
        let open = OpenIndex::new(table.index);
        let mapping =
            std::slice::from_raw_parts(shared.piece(SharedPart::Mapping), plan.mapping_size);
        let mapping =
            Mapping::from_bytes(&open.layout.schema, mapping).expect("the leader encoded it");

        pg_sys::SharedFileSetAttach(shared.piece(SharedPart::LeafFiles), segment);
        pg_sys::InstrStartParallelQuery();
        let number = pg_sys::ParallelWorkerNumber as usize;
        let report = shared.piece::<Report>(SharedPart::Reports).add(number);
        let mut worker = Participant::join(shared, &open, &mapping, number + 1);
        (*report).scanned = worker.scan(&table, &mapping);
        (*report).met_broken_hot_chain = (*info).ii_BrokenHotChain;
        if let Some(range) = worker.collect() {
            let mut file = LeafFile::create(shared.piece(SharedPart::LeafFiles), number + 1);
            range.pack(&mut |body: &[u8]| {
                file.write(body);
                Ok(())
            });
            file.close();
        }
        pg_sys::InstrEndParallelQuery(&raw mut (*report).buffers, &raw mut (*report).wal);
        pg_sys::index_close(index, index_lock as i32);
        pg_sys::table_close(heap, heap_lock as i32);
    }
}
