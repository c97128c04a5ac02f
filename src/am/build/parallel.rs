//! A parallel build: the leader and its workers each sort a share of the table, and the leader
//! merges their runs.

use std::ffi::c_void;

use pgrx::{pg_guard, pg_sys};
use ubtree_core::mapping::Mapping;

use super::{EntrySort, Phase, Scanned};
use crate::compat;
use crate::index::OpenIndex;
use crate::server::heap::{Extent, TableReader};
use crate::server::relation::Relation;
use crate::server::relay;

/// The pieces of shared memory, by their keys in its table of contents.
#[derive(Clone, Copy)]
enum Piece {
    Plan,
    Mapping,
    TableScan,
    Sort,
    Reports,
}

/// What the leader tells the workers. It does not change once they have started.
#[derive(Clone, Copy)]
struct Plan {
    heap: pg_sys::Oid,
    index: pg_sys::Oid,
    is_concurrent: bool,
    mapping_size: usize,
    /// For each participant's sort.
    memory: usize,
}

/// What one worker tells the leader, which reads it once the worker has finished.
#[derive(Clone, Copy, Default)]
struct Report {
    scanned: Scanned,
    met_broken_hot_chain: bool,
    buffers: pg_sys::BufferUsage,
    wal: pg_sys::WalUsage,
}

#[derive(Clone, Copy)]
struct Shared(*mut pg_sys::shm_toc);

impl Shared {
    fn piece<T>(self, piece: Piece) -> *mut T {
        // SAFETY: the table of contents is attached, and the leader has inserted every piece.
        unsafe { pg_sys::shm_toc_lookup(self.0, piece as u64, false).cast() }
    }

    /// One participant's sort, or the leader's that merges the runs of so many.
    fn sort(self, mapping: &Mapping, memory: usize, participants: Option<i32>) -> EntrySort {
        let role = pg_sys::SortCoordinateData {
            isWorker: participants.is_none(),
            nParticipants: participants.unwrap_or(-1),
            sharedsort: self.piece(Piece::Sort),
        };
        // SAFETY: the leader has set up the shared sort, and the plan, which is the same for all.
        unsafe {
            let buckets = EntrySort::buckets_for((*self.piece::<Plan>(Piece::Plan)).memory);
            EntrySort::shared(mapping, memory, buckets, Some(role))
        }
    }

    /// Scans and sorts a share of the table, and leaves the run for the leader.
    fn participate(
        self,
        index: &OpenIndex,
        table: &TableReader,
        mapping: &Mapping,
        memory: usize,
        is_leader: bool,
    ) -> Scanned {
        let mut sort = self.sort(mapping, memory, None);
        // SAFETY: the leader has set up the parallel scan for this table.
        let scan = unsafe {
            pg_sys::table_beginscan_parallel(table.heap.as_ptr(), self.piece(Piece::TableScan))
        };
        let extent = Extent::Scan {
            scan,
            report_progress: is_leader,
        };
        let scanned = super::scan(index, table, extent, mapping, &mut sort);
        if is_leader {
            super::enter(Phase::Sort);
        }
        sort.sort();
        sort.close();
        scanned
    }
}

/// The leader's handle on its workers. After an ERROR the server stops them and removes their
/// files.
pub struct Workers {
    context: *mut pg_sys::ParallelContext,
    /// Registered for a concurrent build.
    snapshot: Option<pg_sys::Snapshot>,
    memory: usize,
}

impl Workers {
    /// Starts workers, if the server allows any and can spare them.
    pub fn launch(table: &TableReader, mapping: &Mapping, memory: usize) -> Option<Self> {
        let (heap, info, mapping) = (table.heap.as_ptr(), table.info(), mapping.to_bytes());
        // SAFETY: this is the sequence of access/transam/README.parallel, and each piece is
        // allocated at the size that was estimated for it.
        unsafe {
            let wanted =
                Some(compat::build_workers(heap, table.index.as_ptr(), info)).filter(|&n| n > 0)?;
            pg_sys::EnterParallelMode();
            let context = pg_sys::CreateParallelContext(
                c"ubtree".as_ptr(),
                c"ubtree_build_worker".as_ptr(),
                wanted,
            );
            let snapshot = (*info)
                .ii_Concurrent
                .then(|| pg_sys::RegisterSnapshot(pg_sys::GetTransactionSnapshot()));
            let workers = Self {
                context,
                snapshot,
                memory,
            };
            let snapshot = snapshot.unwrap_or(&raw mut pg_sys::SnapshotAnyData);

            let sizes = [
                (Piece::Plan, size_of::<Plan>()),
                (Piece::Mapping, mapping.len()),
                (
                    Piece::TableScan,
                    pg_sys::table_parallelscan_estimate(heap, snapshot),
                ),
                (Piece::Sort, pg_sys::tuplesort_estimate_shared(wanted + 1)),
                (Piece::Reports, size_of::<Report>() * wanted as usize),
            ];
            for (_, size) in sizes {
                (*context).estimator.space_for_chunks +=
                    size.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
                (*context).estimator.number_of_keys += 1;
            }
            pg_sys::InitializeParallelDSM(context);
            if !(*context).seg.is_null() {
                for (piece, size) in sizes {
                    let memory: *mut c_void = pg_sys::shm_toc_allocate((*context).toc, size);
                    memory.write_bytes(0, size);
                    pg_sys::shm_toc_insert((*context).toc, piece as u64, memory);
                }
                let shared = workers.shared();
                shared.piece::<Plan>(Piece::Plan).write(Plan {
                    heap: table.heap.oid(),
                    index: table.index.oid(),
                    is_concurrent: (*info).ii_Concurrent,
                    mapping_size: mapping.len(),
                    memory: memory / (wanted as usize + 1),
                });
                shared
                    .piece::<u8>(Piece::Mapping)
                    .copy_from(mapping.as_ptr(), mapping.len());
                pg_sys::table_parallelscan_initialize(
                    heap,
                    shared.piece(Piece::TableScan),
                    snapshot,
                );
                pg_sys::tuplesort_initialize_shared(
                    shared.piece(Piece::Sort),
                    wanted + 1,
                    (*context).seg,
                );
                pg_sys::LaunchParallelWorkers(context);
            }
            if (*context).nworkers_launched == 0 {
                workers.close();
                return None;
            }
            Some(workers)
        }
    }

    fn shared(&self) -> Shared {
        // SAFETY: the context lives until `close`.
        Shared(unsafe { (*self.context).toc })
    }

    /// Takes part in the scan, waits for the workers, and returns the sort that merges all runs.
    pub fn scan(
        &self,
        index: &OpenIndex,
        table: &TableReader,
        mapping: &Mapping,
    ) -> (EntrySort, Scanned) {
        let shared = self.shared();
        // SAFETY: the context is live, and a worker's report is complete once it has finished.
        unsafe {
            let launched = (*self.context).nworkers_launched;
            let memory = self.memory / (launched as usize + 1);
            let mut total = shared.participate(index, table, mapping, memory, true);
            relay::WaitForParallelWorkersToFinish(self.context);
            for report in std::slice::from_raw_parts_mut(
                shared.piece::<Report>(Piece::Reports),
                launched as usize,
            ) {
                total.heap_rows += report.scanned.heap_rows;
                total.entries += report.scanned.entries;
                (*table.info()).ii_BrokenHotChain |= report.met_broken_hot_chain;
                pg_sys::InstrAccumParallelQuery(&mut report.buffers, &mut report.wal);
            }
            (shared.sort(mapping, self.memory, Some(launched + 1)), total)
        }
    }

    /// Call once the merging sort is closed, since its files go with the shared memory.
    pub fn close(self) {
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
    let shared = Shared(contents);
    // SAFETY: the leader filled the shared memory. The locks are those that it holds, which its
    // workers share, and the relations stay open until the end.
    unsafe {
        let plan = *shared.piece::<Plan>(Piece::Plan);
        let (heap_lock, index_lock) = match plan.is_concurrent {
            true => (
                pg_sys::ShareUpdateExclusiveLock as i32,
                pg_sys::RowExclusiveLock as i32,
            ),
            false => (pg_sys::ShareLock as i32, pg_sys::AccessExclusiveLock as i32),
        };
        let (heap, index) = (
            pg_sys::table_open(plan.heap, heap_lock),
            pg_sys::index_open(plan.index, index_lock),
        );
        let info = pg_sys::BuildIndexInfo(index);
        (*info).ii_Concurrent = plan.is_concurrent;
        let table = TableReader::new(Relation::new(heap), Relation::new(index), info);
        let open = OpenIndex::new(table.index);
        let mapping = std::slice::from_raw_parts(shared.piece(Piece::Mapping), plan.mapping_size);
        let mapping =
            Mapping::from_bytes(&open.layout.schema, mapping).expect("the leader encoded it");

        pg_sys::tuplesort_attach_shared(shared.piece(Piece::Sort), segment);
        pg_sys::InstrStartParallelQuery();
        let report = &mut *shared
            .piece::<Report>(Piece::Reports)
            .add(pg_sys::ParallelWorkerNumber as usize);
        report.scanned = shared.participate(&open, &table, &mapping, plan.memory, false);
        report.met_broken_hot_chain = (*info).ii_BrokenHotChain;
        pg_sys::InstrEndParallelQuery(&mut report.buffers, &mut report.wal);
        pg_sys::index_close(index, index_lock);
        pg_sys::table_close(heap, heap_lock);
    }
}
