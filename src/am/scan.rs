//! Index, index-only and bitmap scans, alone or in parallel.

use std::ffi::{c_int, c_void};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanDesc};
use ubtree_core::batch::Batch;
use ubtree_core::key::Tid;
use ubtree_core::query::Query;
use ubtree_core::scan::NoFilter;
use ubtree_core::schema::ALL_FIELDS;

use super::build::SortedEntries;
use super::cluster;
use crate::columns::conditions::{ArrayCache, Operator};
use crate::columns::{Decoder, Layout, is_spatial_key};
use crate::compat;
use crate::index::OpenIndex;
use crate::reader::{Reader, SharedCursor, TableVisitor};
use crate::server::lookahead::Lookahead;
use crate::server::memory::{attach, child_context, within};
use crate::server::relation::{Relation, Snapshot};
use crate::server::tuple::TupleBuilder;
use crate::server::visibility::VisibilityMap;
use crate::server::{item_pointer, tid_of};

/// What only an index-only scan needs.
struct Covering {
    decoders: Vec<Decoder>,
    tuples: TupleBuilder,
    /// The invisible entries that the index's statistics have been told of.
    counted_invisible: u64,
}

struct IndexScan {
    /// Made when the first scan starts, since only then is its kind known.
    reader: Option<Reader>,
    /// Whether the keys have changed since the reader was started.
    is_stale: bool,
    arrays: ArrayCache,
    covering: Option<Covering>,
    /// The order for CLUSTER, in place of the reader's.
    clustering: Option<SortedEntries>,
    /// Owns this structure.
    context: pg_sys::MemoryContext,
    /// For what reading the keys allocates.
    scratch: pg_sys::MemoryContext,
}

/// # Safety
/// `descriptor` must be one that `begin` returned, and not yet ended.
#[inline]
unsafe fn parts<'a>(
    descriptor: IndexScanDesc,
) -> (&'a mut pg_sys::IndexScanDescData, &'a mut IndexScan) {
    // SAFETY: `begin` set `opaque`.
    unsafe { (&mut *descriptor, &mut *(*descriptor).opaque.cast()) }
}

fn shared_cursor(descriptor: &pg_sys::IndexScanDescData) -> Option<*const SharedCursor> {
    let shared = descriptor.parallel_scan;
    if shared.is_null() {
        return None;
    }
    // SAFETY: this is the scan's shared memory.
    let area = unsafe { compat::parallel_scan_area(shared) };
    Some(area.cast_const().cast())
}

/// # Safety
/// The keys must be those of a scan of the index that has this layout.
unsafe fn query_of(
    layout: &Layout,
    keys: &[pg_sys::ScanKeyData],
    arrays: &mut ArrayCache,
) -> Query {
    let mut query = Query::default();
    for (place, key) in keys.iter().enumerate() {
        let (column, has) = (key.sk_attno as usize - 1, |flag: u32| {
            key.sk_flags as u32 & flag != 0
        });
        if has(pg_sys::SK_SEARCHNULL | pg_sys::SK_SEARCHNOTNULL) {
            layout.restrict_null(&mut query, column, has(pg_sys::SK_SEARCHNULL));
            continue;
        }
        let operator = Operator {
            strategy: key.sk_strategy,
            right_type: key.sk_subtype,
            function: key.sk_func.fn_oid,
            collation: key.sk_collation,
        };
        let argument = (!has(pg_sys::SK_ISNULL)).then_some(key.sk_argument);
        // SAFETY: the server matched the operator to the column, and the argument to the operator.
        unsafe {
            let is_array = has(pg_sys::SK_SEARCHARRAY);
            let restrict =
                |query: &mut Query| layout.restrict(query, column, &operator, argument, is_array);
            match argument.filter(|_| is_array) {
                Some(array) => {
                    query.intersect(&layout.schema, arrays.query(place, place, array, restrict));
                }
                None => restrict(&mut query),
            }
        }
    }
    query
}

impl IndexScan {
    /// # Safety
    /// The descriptor's relations and snapshot must outlive the scan.
    unsafe fn open(&mut self, descriptor: &pg_sys::IndexScanDescData) -> Reader {
        // SAFETY: the caller vouches for them. A scan that fetches rows has its table.
        let (index, snapshot, heap) = unsafe {
            (
                OpenIndex::new(Relation::new(descriptor.indexRelation)),
                Snapshot::new(descriptor.xs_snapshot),
                (!descriptor.xs_heapfetch.is_null())
                    .then(|| Relation::new(descriptor.heapRelation)),
            )
        };
        let Some(heap) = heap.filter(|_| descriptor.xs_want_itup) else {
            let batch = Batch::new(&index.layout.schema, 0);
            return Reader::new(index, snapshot, batch, None, heap.and_then(Lookahead::new));
        };
        self.covering = Some(Covering {
            decoders: index.layout.columns.iter().map(Decoder::new).collect(),
            tuples: TupleBuilder::new(index.relation),
            counted_invisible: 0,
        });
        // The executor trusts the visibility map as it is later, by when VACUUM may have removed a
        // row and marked its page. So it gets only the entries that the reader finds visible.
        let visitor = TableVisitor::new(
            heap,
            snapshot,
            Some(VisibilityMap::new(heap, index.relation)),
            None,
        );
        let batch = Batch::new(&index.layout.schema, ALL_FIELDS).with_tids();
        Reader::new(index, snapshot, batch, Some(visitor), None)
    }

    /// Starts on the keys of the last rescan. Not done there, since a parallel scan and the
    /// index-only flag may be set up after it.
    fn start(&mut self, descriptor: &mut pg_sys::IndexScanDescData) {
        self.is_stale = false;
        compat::count_search(descriptor);
        // SAFETY: the descriptor has `numberOfKeys` keys, and what it points to outlives it. What
        // the server allocates for the scan goes in the scan's own contexts.
        unsafe {
            if self.reader.is_none() {
                self.reader = Some(within(self.context, || self.open(descriptor)));
            }
            let reader = self.reader.as_mut().expect("it was just opened");
            let snapshot = Snapshot::new(descriptor.xs_snapshot);
            // No pin keeps VACUUM from letting another row take a TID that has been read. An MVCC
            // snapshot cannot see that row, but any other may.
            descriptor.xs_recheck = descriptor.numberOfKeys > 0 && !snapshot.is_mvcc();
            let keys = match descriptor.numberOfKeys {
                0 if snapshot.sees_everything() && !descriptor.xs_want_itup => {
                    reader.index().relation.count_use(1, 0, 0);
                    let sort = within(self.context, || cluster::sort_entries(reader.index()));
                    self.clustering = Some(sort);
                    return;
                }
                0 => &[],
                count => std::slice::from_raw_parts(descriptor.keyData, count as usize),
            };
            pg_sys::MemoryContextReset(self.scratch);
            let query = within(self.scratch, || {
                query_of(&reader.index().layout, keys, &mut self.arrays)
            });
            reader.share(shared_cursor(descriptor));
            reader.start(query, None);
        }
    }

    #[inline]
    fn next(&mut self, descriptor: &mut pg_sys::IndexScanDescData) -> Option<Tid> {
        if let Some(sort) = &mut self.clustering {
            return sort.next_key().map(|key| key.tid);
        }
        let reader = self.reader.as_mut().expect("the scan has been started");
        let tid = match &mut self.covering {
            Some(covering) => covering.next(reader, descriptor)?,
            None => reader.next_tid(&mut NoFilter)?,
        };
        if let Some(lookahead) = reader.lookahead() {
            // SAFETY: the table is a heap, and its fetch has finished with the last entry.
            unsafe { (lookahead.recent).move_fetch(descriptor.xs_heapfetch, tid.block()) };
        }
        descriptor.xs_recheck |= reader.needs_recheck();
        Some(tid)
    }
}

impl Covering {
    #[inline]
    fn next(
        &mut self,
        reader: &mut Reader,
        descriptor: &mut pg_sys::IndexScanDescData,
    ) -> Option<Tid> {
        let row = reader.next_entry(&mut NoFilter);
        let invisible = reader.invisible_count();
        if invisible > self.counted_invisible {
            let skipped = invisible - std::mem::replace(&mut self.counted_invisible, invisible);
            reader.index().relation.count_use(0, skipped as i64, 0);
        }
        let (batch, row) = (reader.batch(), row?);
        let values = self.decoders.iter_mut();
        // SAFETY: the decoders are those of the index's columns. The executor is done with the last
        // tuple once it asks for the next.
        descriptor.xs_hitup =
            unsafe { (self.tuples).build(values.map(|decoder| decoder.decode_entry(batch, row))) };
        Some(batch.tids()[row])
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn can_return(index: pg_sys::Relation, column: c_int) -> bool {
    // SAFETY: the server has the index open.
    !is_spatial_key(unsafe { Relation::new(index) }, column as usize - 1)
}

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orderings: c_int,
) -> IndexScanDesc {
    // SAFETY: the server keeps the index open until the scan ends. The state goes with its
    // context, which an abort deletes if `end` is never called.
    unsafe {
        let descriptor = pg_sys::RelationGetIndexScan(index, keys, orderings);
        let context = child_context(pg_sys::CurrentMemoryContext, c"ubtree scan");
        let scan = IndexScan {
            reader: None,
            is_stale: true,
            arrays: ArrayCache::default(),
            covering: None,
            clustering: None,
            context,
            scratch: child_context(context, c"ubtree scan scratch"),
        };
        (*descriptor).opaque = attach(context, scan).cast();
        (*descriptor).xs_hitupdesc = (*index).rd_att;
        descriptor
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn rescan(
    descriptor: IndexScanDesc,
    keys: pg_sys::ScanKey,
    _key_count: c_int,
    _orderings: pg_sys::ScanKey,
    _ordering_count: c_int,
) {
    // SAFETY: the scan is live, and any keys are as many as it was begun with.
    let scan = unsafe {
        let (descriptor, scan) = parts(descriptor);
        if !keys.is_null() && descriptor.numberOfKeys > 0 {
            descriptor
                .keyData
                .copy_from(keys, descriptor.numberOfKeys as usize);
        }
        scan
    };
    scan.is_stale = true;
    if let Some(sort) = scan.clustering.take() {
        sort.close();
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn get_tuple(
    descriptor: IndexScanDesc,
    _forward: pg_sys::ScanDirection::Type,
) -> bool {
    // SAFETY: the scan is live.
    let (descriptor, scan) = unsafe { parts(descriptor) };
    if scan.is_stale {
        scan.start(descriptor);
    } else if let (Some(reader), None, None) = (&mut scan.reader, &scan.covering, &scan.clustering)
    {
        // An index-only scan notes its own visits. CLUSTER is about to drop this index and heap, so
        // removing their dead entries would be wasted.
        // SAFETY: the server has just fetched the last entry's row from the scan's table.
        let table = unsafe { Relation::new(descriptor.heapRelation) };
        let tid = tid_of(&descriptor.xs_heaptid);
        reader.note_visit(table, tid, descriptor.kill_prior_tuple);
    }
    let Some(tid) = scan.next(descriptor) else {
        return false;
    };
    descriptor.xs_heaptid = item_pointer(tid);
    true
}

#[pg_guard]
pub unsafe extern "C-unwind" fn get_bitmap(
    descriptor: IndexScanDesc,
    bitmap: *mut pg_sys::TIDBitmap,
) -> i64 {
    // SAFETY: the scan is live.
    let (descriptor, scan) = unsafe { parts(descriptor) };
    scan.start(descriptor);
    let reader = scan.reader.as_mut().expect("the scan has been started");
    let (mut pointers, mut total) = (Vec::new(), 0);
    loop {
        pointers.clear();
        pointers.extend(reader.next_tids().iter().map(|&tid| item_pointer(tid)));
        if pointers.is_empty() {
            return total;
        }
        total += pointers.len() as i64;
        let (count, recheck) = (pointers.len() as c_int, reader.needs_recheck());
        // SAFETY: the bitmap is the server's, and the pointers are as many as it is told.
        unsafe { pg_sys::tbm_add_tuples(bitmap, pointers.as_mut_ptr(), count, recheck) };
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(descriptor: IndexScanDesc) {
    // SAFETY: the scan is live until its context is deleted, which comes last.
    unsafe {
        let (_, scan) = parts(descriptor);
        if let Some(reader) = scan.reader.take() {
            reader.close();
        }
        if let Some(sort) = scan.clustering.take() {
            sort.close();
        }
        pg_sys::MemoryContextDelete(scan.context);
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn init_parallel(area: *mut c_void) {
    // SAFETY: the area has the size that `estimate_parallel_scan` asked for.
    unsafe { area.cast::<SharedCursor>().write(SharedCursor::new()) };
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parallel_rescan(descriptor: IndexScanDesc) {
    // SAFETY: the scan is live, and `init_parallel` has filled any shared area.
    unsafe {
        if let Some(cursor) = shared_cursor(&*descriptor) {
            (*cursor).rewind();
        }
    }
}
