//! The shared memory of a parallel build, and what each participant does with it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use pgrx::pg_sys;
use ubtree_core::mapping::Mapping;

use super::exchange::Exchange;
use super::sort::{Buckets, Bundler, SortedEntries, bundle_sort};
use super::{Range, Scanned};
use crate::index::OpenIndex;
use crate::server::heap::{Extent, TableReader};
use crate::server::queue::Queue;
use crate::server::relay;

/// The pieces of shared memory, by their keys in its table of contents.
#[derive(Clone, Copy)]
pub enum SharedPart {
    Plan,
    Start,
    Mapping,
    TableScan,
    /// The first bucket of each range of the keys.
    Ranges,
    Queues,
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
    pub most_participants: usize,
    pub queue_size: usize,
}

impl Plan {
    pub fn buckets(&self, mapping: &Mapping, participants: usize) -> Buckets {
        Buckets::new(mapping, self.memory / participants, self.blocks)
    }
}

/// What the workers wait for. The counts are zero until the leader knows how many workers it has.
pub struct Start {
    pub announced: pg_sys::ConditionVariable,
    participants: AtomicUsize,
    ranges: AtomicUsize,
}

#[derive(Clone, Copy)]
pub struct Shared {
    pub segment: *mut pg_sys::dsm_segment,
    pub contents: *mut pg_sys::shm_toc,
}

impl Shared {
    pub fn piece<T>(self, piece: SharedPart) -> *mut T {
        // SAFETY: the table of contents is attached, and the leader has inserted every piece.
        unsafe { pg_sys::shm_toc_lookup(self.contents, piece as u64, false).cast() }
    }

    pub fn plan(self) -> Plan {
        // SAFETY: the leader wrote it before any worker started.
        unsafe { *self.piece(SharedPart::Plan) }
    }

    /// The queue from one participant to another. The leader is number 0.
    fn queue(self, from: usize, to: usize) -> *mut pg_sys::shm_mq {
        let plan = self.plan();
        let number = from * (plan.most_participants - 1) + to - usize::from(to > from);
        (self.piece::<u8>(SharedPart::Queues))
            .wrapping_add(number * plan.queue_size)
            .cast()
    }

    /// Lets the workers start. `ranges` rise from 0, and are no more than the participants.
    pub fn announce(self, participants: usize, ranges: &[u16]) {
        let start = self.piece::<Start>(SharedPart::Start);
        // SAFETY: the pieces have room for so many participants, and nobody uses them yet.
        unsafe {
            for from in 0..participants {
                for to in (0..ranges.len()).filter(|&to| to != from) {
                    pg_sys::shm_mq_create(self.queue(from, to).cast(), self.plan().queue_size);
                }
            }
            (self.piece::<u16>(SharedPart::Ranges)).copy_from(ranges.as_ptr(), ranges.len());
            (*start).ranges.store(ranges.len(), Release);
            (*start).participants.store(participants, Release);
            pg_sys::ConditionVariableBroadcast(&raw mut (*start).announced);
        }
    }

    /// The number of participants, and the ranges.
    fn await_announcement(self) -> (usize, Vec<u16>) {
        let start = self.piece::<Start>(SharedPart::Start);
        let event = pg_sys::WaitEventIPC::WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN;
        // SAFETY: the leader has initialised the variable, and writes the ranges before the counts.
        unsafe {
            while (*start).participants.load(Acquire) == 0 {
                relay::ConditionVariableSleep(&raw mut (*start).announced, event);
            }
            pg_sys::ConditionVariableCancelSleep();
            let (first, count) = (
                self.piece(SharedPart::Ranges),
                (*start).ranges.load(Acquire),
            );
            let ranges = std::slice::from_raw_parts(first, count).to_vec();
            ((*start).participants.load(Acquire), ranges)
        }
    }
}

/// One process's part in the build. Participant `n` packs range `n` of the addresses. There may be
/// fewer ranges than participants.
pub struct Participant<'a> {
    shared: Shared,
    index: &'a OpenIndex,
    number: usize,
    memory: usize,
    buckets: Buckets,
    ranges: Vec<u16>,
    exchange: Exchange,
}

impl<'a> Participant<'a> {
    pub fn join(shared: Shared, index: &'a OpenIndex, mapping: &Mapping, number: usize) -> Self {
        let (participants, ranges) = shared.await_announcement();
        let memory = shared.plan().memory / participants;
        let (mut outgoing, mut incoming) = (Vec::new(), Vec::new());
        // SAFETY: the leader has created these queues, and each end is one participant's.
        unsafe {
            for (to, &first) in ranges.iter().enumerate() {
                let open = || Queue::sender(shared.queue(number, to), shared.segment);
                outgoing.push((first, (to != number).then(open)));
            }
            for from in (0..participants).filter(|&from| from != number && number < ranges.len()) {
                incoming.push(Queue::receiver(shared.queue(from, number), shared.segment));
            }
        }
        Self {
            shared,
            index,
            number,
            memory,
            buckets: shared.plan().buckets(mapping, participants),
            ranges,
            exchange: Exchange::new(outgoing, incoming, bundle_sort(memory)),
        }
    }

    /// Scans a share of the table, and passes its entries to their ranges.
    pub fn scan(&mut self, table: &TableReader, mapping: &Mapping) -> Scanned {
        let shared_scan = self.shared.piece(SharedPart::TableScan);
        let extent = Extent::Scan {
            // SAFETY: the leader has set up the parallel scan for this table.
            scan: unsafe { pg_sys::table_beginscan_parallel(table.heap.as_ptr(), shared_scan) },
            report_progress: self.number == 0,
        };
        let bundler = Bundler::new(self.buckets, |bundle| self.exchange.put(bundle));
        super::scan(self.index, table, extent, mapping, bundler)
    }

    /// Waits for the rest of its range's entries. Everybody has finished scanning by then.
    pub fn collect(self) -> Option<Range<'a>> {
        let sort = self.exchange.finish();
        let Some(&first) = self.ranges.get(self.number) else {
            sort.close();
            return None;
        };
        Some(Range {
            index: self.index,
            entries: SortedEntries::new(sort, self.memory),
            low: self.buckets.first_key(first),
            next: (self.ranges.get(self.number + 1)).map(|&next| self.buckets.first_key(next)),
        })
    }
}
