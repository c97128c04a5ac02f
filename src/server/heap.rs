//! Visiting the table: one row by its TID, or every row for a build or a check.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, BlockNumber, Datum};
use ubtree_core::key::Tid;

use super::memory::within;
use super::recent::Recent;
use super::relation::{Relation, Snapshot};
use super::relay::relay;
use super::{item_pointer, tid_of};

/// Holds a pin until [`Fetcher::close`]. After an ERROR the server releases it.
pub struct Fetcher {
    heap: Relation,
    snapshot: Snapshot,
    fetch: *mut pg_sys::IndexFetchTableData,
    /// `None` if the table's access method is not the heap.
    recent: Option<Recent>,
    /// Made on first use, in the memory context of `fetch`.
    own_slot: *mut pg_sys::TupleTableSlot,
    was_dead: bool,
}

impl Fetcher {
    /// Allocates in the current memory context, which must outlive it. The snapshot is MVCC.
    pub fn new(heap: Relation, snapshot: Snapshot) -> Self {
        Self {
            heap,
            snapshot,
            // SAFETY: the table is open.
            fetch: unsafe { pg_sys::table_index_fetch_begin(heap.as_ptr()) },
            recent: heap.is_heap().then(|| Recent::new(heap)),
            own_slot: null_mut(),
            was_dead: false,
        }
    }

    /// Stores the version of a row that the snapshot sees, if there is one.
    ///
    /// # Safety
    /// `slot` must be of the kind that the table uses.
    #[inline]
    pub unsafe fn fetch_into(&mut self, tid: Tid, slot: *mut pg_sys::TupleTableSlot) -> bool {
        let (mut pointer, mut has_more) = (item_pointer(tid), false);
        let snapshot = self.snapshot.as_ptr();
        // SAFETY: the fetch is open, and the caller vouches for the slot.
        unsafe {
            if let Some(recent) = &self.recent {
                recent.move_fetch(self.fetch, tid.block());
            }
            pg_sys::table_index_fetch_tuple(
                self.fetch,
                &mut pointer,
                snapshot,
                slot,
                &mut has_more,
                &mut self.was_dead,
            )
        }
    }

    /// After a fetch that found nothing: whether no other snapshot could have either.
    #[inline]
    pub fn was_dead(&self) -> bool {
        self.was_dead
    }

    /// A slot for rows that the caller does not keep.
    #[inline]
    pub fn own_slot(&mut self) -> *mut pg_sys::TupleTableSlot {
        if self.own_slot.is_null() {
            // SAFETY: the slot is made for this table, and lives as long as the fetch.
            self.own_slot = unsafe {
                within(pg_sys::GetMemoryChunkContext(self.fetch.cast()), || {
                    pg_sys::table_slot_create(self.heap.as_ptr(), null_mut())
                })
            };
        }
        self.own_slot
    }

    /// The TID of the row that was last stored in its own slot.
    pub fn last_tid(&self) -> Option<Tid> {
        // SAFETY: the slot is null, or this one's.
        unsafe { self.own_slot.as_ref() }.map(|slot| tid_of(&slot.tts_tid))
    }

    /// Gives up its pins, and stays usable.
    pub fn release(&mut self) {
        // SAFETY: both are this one's.
        unsafe {
            if !self.own_slot.is_null() {
                pg_sys::ExecClearTuple(self.own_slot);
            }
            pg_sys::table_index_fetch_reset(self.fetch);
        }
    }

    pub fn close(self) {
        // SAFETY: both were made by this, and are not used again.
        unsafe {
            if !self.own_slot.is_null() {
                pg_sys::ExecDropSingleTupleTableSlot(self.own_slot);
            }
            pg_sys::table_index_fetch_end(self.fetch);
        }
    }
}

/// The values of an index's columns for one row.
#[derive(Clone, Copy)]
pub struct IndexRow<'a> {
    pub tid: Tid,
    pub values: &'a [Datum],
    pub nulls: &'a [bool],
}

impl IndexRow<'_> {
    /// # Safety
    /// The arguments must be those that the server passes for a row of this index.
    #[inline]
    pub unsafe fn new(
        index: Relation,
        tid: pg_sys::ItemPointer,
        values: *mut Datum,
        nulls: *mut bool,
    ) -> Self {
        let count = index.attributes().len();
        // SAFETY: the server passes a value and a flag for each column.
        unsafe {
            Self {
                tid: tid_of(&*tid),
                values: std::slice::from_raw_parts(values, count),
                nulls: std::slice::from_raw_parts(nulls, count),
            }
        }
    }
}

/// Which rows a [`TableReader`] reads.
pub enum Extent {
    All {
        report_progress: bool,
    },
    Blocks {
        first: BlockNumber,
        count: BlockNumber,
    },
    /// The rows of a table scan that the caller has begun. Reading them ends that scan.
    Scan {
        scan: pg_sys::TableScanDesc,
        report_progress: bool,
    },
}

/// Computes an index's rows from its table, as a build does.
#[derive(Clone, Copy)]
pub struct TableReader {
    pub heap: Relation,
    pub index: Relation,
    info: *mut pg_sys::IndexInfo,
}

impl TableReader {
    /// # Safety
    /// `info` must describe `index`, and outlive this.
    pub unsafe fn new(heap: Relation, index: Relation, info: *mut pg_sys::IndexInfo) -> Self {
        Self { heap, index, info }
    }

    pub fn info(&self) -> *mut pg_sys::IndexInfo {
        self.info
    }

    /// Calls `visit` with each row and whether it is live. Returns the number of live heap rows.
    pub fn read<F: FnMut(IndexRow, bool)>(&self, extent: Extent, mut visit: F) -> f64 {
        type RowVisitor<'a> = &'a mut dyn FnMut(IndexRow, bool);

        #[pg_guard]
        unsafe extern "C-unwind" fn call(
            index: pg_sys::Relation,
            tid: pg_sys::ItemPointer,
            values: *mut Datum,
            nulls: *mut bool,
            is_live: bool,
            visit: *mut c_void,
        ) {
            // SAFETY: `read` passed its closure, and the server passes a row of the index.
            unsafe {
                (*visit.cast::<RowVisitor>())(
                    IndexRow::new(Relation::new(index), tid, values, nulls),
                    is_live,
                )
            }
        }

        let all = pg_sys::InvalidBlockNumber;
        let (first, count, progress, scan) = match extent {
            Extent::All { report_progress } => (0, all, report_progress, null_mut()),
            Extent::Blocks { first, count } => (first, count, false, null_mut()),
            Extent::Scan {
                scan,
                report_progress,
            } => (0, all, report_progress, scan),
        };
        // Only a scan that is already begun may start in the middle: a sample is in heap order.
        let (heap, index, synchronise) = (self.heap.as_ptr(), self.index.as_ptr(), !scan.is_null());
        let mut visit: RowVisitor = &mut visit;
        let state = (&raw mut visit).cast();
        // SAFETY: the relations are open, and the closure outlives the scan.
        unsafe {
            let read = (*self.heap.data().rd_tableam).index_build_range_scan;
            let read = read.expect("every table access method has this");
            relay(|| {
                read(
                    heap,
                    index,
                    self.info,
                    synchronise,
                    false,
                    progress,
                    first,
                    count,
                    Some(call),
                    state,
                    scan,
                )
            })
        }
    }
}
