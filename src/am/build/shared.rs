//! The shared memory of a parallel build, and what each participant does with it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use pgrx::pg_sys;
use ubtree_core::mapping::Mapping;
use ubtree_core::tree::LeafWriter;

use super::sort::{Buckets, Bundler, SortedEntries};
use super::{Phase, Scanned};
use crate::index::OpenIndex;
use crate::server::heap::{Extent, TableReader};
use crate::server::relay;
use crate::server::sort::ByteSort;

/// The pieces of shared memory, by their keys in its table of contents.
#[derive(Clone, Copy)]
pub enum Piece {
    Plan,
    Meeting,
    Mapping,
    TableScan,
    /// The first bucket of each range of the keys.
    Ranges,
    /// A shared sort for each range.
    Sorts,
    LeafFiles,
    Reports,
}

/// What the leader tells the workers. It does not change once they have started.
#[derive(Clone, Copy)]
pub struct Plan {
    pub heap: pg_sys::Oid,
    pub index: pg_sys::Oid,
    pub is_concurrent: bool,
    pub mapping_size: usize,
    /// For all participants together.
    pub memory: usize,
    pub blocks: u32,
    pub sort_size: usize,
}

impl Plan {
    pub fn buckets(&self, mapping: &Mapping, participants: usize) -> Buckets {
        Buckets::new(mapping, self.memory / participants, self.blocks)
    }
}

/// Where the participants wait for each other. All zeros at first.
pub struct Meeting {
    pub changed: pg_sys::ConditionVariable,
    /// Set by the leader once it knows how many workers it has, and has written the ranges.
    participants: AtomicUsize,
    ranges: AtomicUsize,
    /// How many participants have left their runs in every sort.
    sorted: AtomicUsize,
}

#[derive(Clone, Copy)]
pub struct Shared(pub *mut pg_sys::shm_toc);

impl Shared {
    pub fn piece<T>(self, piece: Piece) -> *mut T {
        // SAFETY: the table of contents is attached, and the leader has inserted every piece.
        unsafe { pg_sys::shm_toc_lookup(self.0, piece as u64, false).cast() }
    }

    pub fn plan(self) -> Plan {
        // SAFETY: the leader wrote it before any worker started.
        unsafe { *self.piece(Piece::Plan) }
    }

    pub fn sort(self, range: usize) -> *mut pg_sys::Sharedsort {
        let sorts = self.piece::<u8>(Piece::Sorts);
        sorts.wrapping_add(range * self.plan().sort_size).cast()
    }

    fn counters(&self) -> [&AtomicUsize; 3] {
        let meeting = self.piece::<Meeting>(Piece::Meeting);
        // SAFETY: the memory is attached for as long as a participant has this.
        unsafe {
            [
                &(*meeting).participants,
                &(*meeting).ranges,
                &(*meeting).sorted,
            ]
        }
    }

    fn changed(self) -> *mut pg_sys::ConditionVariable {
        // SAFETY: as above.
        unsafe { &raw mut (*self.piece::<Meeting>(Piece::Meeting)).changed }
    }

    /// A failure of any participant ends the wait: the leader gets its error, and stops the others.
    fn wait_until(self, is_met: impl Fn() -> bool) {
        let event = pg_sys::WaitEventIPC::WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN;
        // SAFETY: the leader has initialised the variable.
        unsafe {
            while !is_met() {
                relay::ConditionVariableSleep(self.changed(), event);
            }
            pg_sys::ConditionVariableCancelSleep();
        }
    }

    /// Lets the workers start. `ranges` rise from 0, and are no more than the participants.
    pub fn announce(self, participants: usize, ranges: &[u16]) {
        let [participant_count, range_count, _] = self.counters();
        // SAFETY: the piece has room for each participant, and nobody reads it yet.
        unsafe {
            (self.piece::<u16>(Piece::Ranges)).copy_from(ranges.as_ptr(), ranges.len());
            range_count.store(ranges.len(), Release);
            participant_count.store(participants, Release);
            pg_sys::ConditionVariableBroadcast(self.changed());
        }
    }
}

/// One process's part in the build, once the leader has announced it.
pub struct Participant<'a> {
    shared: Shared,
    index: &'a OpenIndex,
    participants: usize,
    memory: usize,
    buckets: Buckets,
    pub ranges: Vec<u16>,
}

impl<'a> Participant<'a> {
    pub fn join(shared: Shared, index: &'a OpenIndex, mapping: &Mapping) -> Self {
        let [participants, ranges, _] = shared.counters();
        shared.wait_until(|| participants.load(Acquire) > 0);
        let participants = participants.load(Acquire);
        let memory = shared.plan().memory / participants;
        // SAFETY: the leader wrote so many before it announced them.
        let ranges = unsafe {
            std::slice::from_raw_parts(shared.piece(Piece::Ranges), ranges.load(Acquire))
        };
        Self {
            shared,
            index,
            participants,
            memory,
            buckets: shared.plan().buckets(mapping, participants),
            ranges: ranges.to_vec(),
        }
    }

    fn open_sort(&self, range: usize, memory: usize, is_writer: bool) -> ByteSort {
        let role = pg_sys::SortCoordinateData {
            isWorker: is_writer,
            nParticipants: if is_writer {
                -1
            } else {
                self.participants as i32
            },
            sharedsort: self.shared.sort(range),
        };
        // SAFETY: the leader has set the sort up, and the context outlives the build.
        unsafe { ByteSort::new(pg_sys::CurrentMemoryContext, memory, Some(role)) }
    }

    /// Scans a share of the table, and leaves a sorted run for each range.
    pub fn scan(&self, table: &TableReader, mapping: &Mapping, is_leader: bool) -> Scanned {
        let memory = self.memory / 2 / self.ranges.len();
        let sorts = (self.ranges.iter().enumerate())
            .map(|(range, &first)| (first, self.open_sort(range, memory, true)));
        let mut bundler = Bundler::new(self.buckets, sorts.collect());
        let shared_scan = self.shared.piece(Piece::TableScan);
        let extent = Extent::Scan {
            // SAFETY: the leader has set up the parallel scan for this table.
            scan: unsafe { pg_sys::table_beginscan_parallel(table.heap.as_ptr(), shared_scan) },
            report_progress: is_leader,
        };
        let scanned = super::scan(self.index, table, extent, mapping, &mut bundler);
        if is_leader {
            super::enter(Phase::Sort);
        }
        for mut sort in bundler.finish() {
            sort.sort();
            sort.close();
        }
        scanned
    }

    /// Waits until every participant has left its runs, and called this.
    pub fn wait_for_all(&self) {
        let [_, _, sorted] = self.shared.counters();
        sorted.fetch_add(1, Release);
        // SAFETY: the leader has initialised the variable.
        unsafe { pg_sys::ConditionVariableBroadcast(self.shared.changed()) };
        (self.shared).wait_until(|| sorted.load(Acquire) == self.participants);
    }

    /// Merges all the runs of a range, and packs its leaves.
    pub fn pack(&self, range: usize, write: &mut impl LeafWriter) {
        let bundles = self.open_sort(range, self.memory / 2, false);
        let entries = SortedEntries::new(bundles, self.memory);
        let low = self.buckets.first_key(self.ranges[range]);
        let next = (self.ranges.get(range + 1)).map(|&first| self.buckets.first_key(first));
        super::pack(self.index, entries, low, next, write);
    }
}
