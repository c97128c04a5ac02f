//! Index, index-only and bitmap scans, alone or in parallel.

use std::ffi::{c_int, c_void};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanDesc};
use pgrx::spinlock::PgSpinLock;
use ubtree_core::key::{Span, Tid};
use ubtree_core::query::Query;
use ubtree_core::record::Rows;
use ubtree_core::scan::{BoxScan, Claims, Cursor, Unchecked};
use ubtree_core::schema::ALL_FIELDS;

use super::build::EntrySort;
use super::cluster;
use crate::columns::conditions::Operator;
use crate::columns::{Decoder, Layout};
use crate::compat;
use crate::index::OpenIndex;
use crate::server::heap::Fetcher;
use crate::server::item_pointer;
use crate::server::lookahead::Lookahead;
use crate::server::memory::{attach, child_context, within};
use crate::server::relation::{Relation, Snapshot};
use crate::server::tuple::TupleBuilder;
use crate::server::visibility::VisibilityMap;

pub type SharedCursor = PgSpinLock<PackedCursor>;

/// The server aligns a scan's shared memory less strictly than Rust aligns a key.
#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
pub struct PackedCursor(Cursor);

// SAFETY: a cursor is plain numbers, with no pointers.
unsafe impl pgrx::PGRXSharedMemory for PackedCursor {}

/// The cursor that a parallel scan's workers share, if this is one.
struct Sharing<'a>(Option<&'a SharedCursor>);

impl Claims for Sharing<'_> {
    #[inline]
    fn claim(&mut self, generation: u32, span: Span) -> Option<Span> {
        let Some(mut shared) = self.0.map(PgSpinLock::lock) else {
            return Some(span);
        };
        let mut cursor = shared.0;
        let claimed = cursor.claim(generation, span);
        shared.0 = cursor;
        claimed
    }
}

/// What only an index-only scan needs.
struct Covering {
    visibility: VisibilityMap,
    heap: Fetcher,
    decoders: Vec<Decoder>,
    tuples: TupleBuilder,
}

struct Scan {
    index: OpenIndex,
    boxes: BoxScan,
    /// Whether the keys have changed since `boxes` was started.
    is_stale: bool,
    /// The answers of the last leaf, and the next of them to return.
    rows: Rows,
    next: usize,
    covering: Option<Covering>,
    /// For a scan whose executor node fetches each row as it is returned.
    lookahead: Option<Lookahead>,
    /// The order for CLUSTER, in place of `boxes`.
    clustering: Option<EntrySort>,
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
) -> (&'a mut pg_sys::IndexScanDescData, &'a mut Scan, Sharing<'a>) {
    // SAFETY: `begin` set `opaque`, and `init_parallel` filled any shared area.
    unsafe {
        let shared = (*descriptor).parallel_scan;
        let cursor = (!shared.is_null()).then(|| &*compat::parallel_scan_area(shared).cast());
        (
            &mut *descriptor,
            &mut *(*descriptor).opaque.cast(),
            Sharing(cursor),
        )
    }
}

/// # Safety
/// The keys must be those of a scan of the index that has this layout.
unsafe fn query_of(layout: &Layout, keys: &[pg_sys::ScanKeyData]) -> Query {
    let mut query = Query::default();
    for key in keys {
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
            layout.restrict(
                &mut query,
                column,
                &operator,
                argument,
                has(pg_sys::SK_SEARCHARRAY),
            )
        };
    }
    query
}

impl Scan {
    /// Starts on the keys of the last rescan. Not done there, since a parallel scan and the
    /// index-only flag may be set up after it.
    fn start(&mut self, descriptor: &mut pg_sys::IndexScanDescData) {
        self.is_stale = false;
        self.index.relation.count_use(1, 0, 0);
        compat::count_search(descriptor);
        // SAFETY: the descriptor has `numberOfKeys` keys, and its snapshot and table outlive it.
        // What the server allocates for the scan goes in the scan's own contexts.
        unsafe {
            let snapshot = Snapshot::new(descriptor.xs_snapshot);
            self.index.core.store.read_for(snapshot);
            // No pin keeps VACUUM from letting another row take a TID that has been read. An MVCC
            // snapshot cannot see that row, but any other may.
            descriptor.xs_recheck = descriptor.numberOfKeys > 0 && !snapshot.is_mvcc();
            if descriptor.numberOfKeys == 0
                && snapshot.sees_everything()
                && !descriptor.xs_want_itup
            {
                self.clustering = Some(within(self.context, || cluster::sort_entries(&self.index)));
                return;
            }
            if !descriptor.xs_want_itup
                && !descriptor.xs_heapfetch.is_null()
                && self.lookahead.is_none()
            {
                self.lookahead = Lookahead::new(Relation::new(descriptor.heapRelation));
            }
            if descriptor.xs_want_itup && self.covering.is_none() {
                let heap = Relation::new(descriptor.heapRelation);
                self.covering = Some(Covering {
                    visibility: VisibilityMap::new(heap),
                    heap: within(self.context, || Fetcher::new(heap, snapshot)),
                    decoders: self.index.layout.columns.iter().map(Decoder::new).collect(),
                    tuples: TupleBuilder::new(self.index.relation),
                });
            }
            let keys = match descriptor.numberOfKeys {
                0 => &[],
                count => std::slice::from_raw_parts(descriptor.keyData, count as usize),
            };
            pg_sys::MemoryContextReset(self.scratch);
            let query = within(self.scratch, || query_of(&self.index.layout, keys));
            self.index
                .or_raise(self.boxes.restart(&self.index.core, query));
        }
    }

    fn next_leaf(&mut self, sharing: &mut Sharing) -> bool {
        let (core, rows) = (&self.index.core, &mut self.rows);
        self.next = 0;
        self.index.or_raise(match &mut self.covering {
            Some(covering) => {
                self.boxes
                    .next_rows(core, sharing, ALL_FIELDS, &mut covering.visibility, rows)
            }
            None => self.boxes.next_rows(core, sharing, 0, &mut Unchecked, rows),
        })
    }

    #[inline]
    fn next(
        &mut self,
        descriptor: &mut pg_sys::IndexScanDescData,
        sharing: &mut Sharing,
    ) -> Option<Tid> {
        if let Some(sort) = &mut self.clustering {
            return sort.next_key().map(|key| key.tid);
        }
        loop {
            if self.next == self.rows.len() && !self.next_leaf(sharing) {
                return None;
            }
            if let Some(lookahead) = &mut self.lookahead {
                lookahead.before(&self.rows, self.next);
            }
            let record = self.rows.get(self.next);
            self.next += 1;
            let Some(covering) = &mut self.covering else {
                if let Some(lookahead) = &self.lookahead {
                    // SAFETY: the table is a heap, and its fetch has finished with the last entry.
                    unsafe {
                        (lookahead.recent).move_fetch(descriptor.xs_heapfetch, record.tid().block())
                    };
                }
                return Some(record.tid());
            };
            // The executor trusts the visibility map as it is now, by when VACUUM may have removed
            // this row and marked its page. Only what was all-visible under the leaf's lock is safe.
            if !record.is_all_visible() && !covering.heap.is_visible(record.tid()) {
                continue;
            }
            let values = covering
                .decoders
                .iter_mut()
                .map(|decoder| decoder.decode(record));
            // SAFETY: the decoders are those of the index's columns. The executor is done with the
            // last tuple once it asks for the next.
            descriptor.xs_hitup = unsafe { covering.tuples.build(values) };
            return Some(record.tid());
        }
    }
}

#[pg_guard]
pub extern "C-unwind" fn can_return(_index: pg_sys::Relation, _column: c_int) -> bool {
    true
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
        let open = OpenIndex::new(Relation::new(index));
        let scan = Scan {
            boxes: BoxScan::new(&open.core),
            is_stale: true,
            rows: Rows::new(&open.layout.schema),
            next: 0,
            covering: None,
            lookahead: None,
            clustering: None,
            index: open,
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
        let (descriptor, scan, _) = parts(descriptor);
        if !keys.is_null() && descriptor.numberOfKeys > 0 {
            descriptor
                .keyData
                .copy_from(keys, descriptor.numberOfKeys as usize);
        }
        scan
    };
    (scan.is_stale, scan.next) = (true, 0);
    scan.rows.clear();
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
    let (descriptor, scan, mut sharing) = unsafe { parts(descriptor) };
    if scan.is_stale {
        scan.start(descriptor);
    }
    let tid = scan.next(descriptor, &mut sharing);
    tid.inspect(|&tid| descriptor.xs_heaptid = item_pointer(tid))
        .is_some()
}

#[pg_guard]
pub unsafe extern "C-unwind" fn get_bitmap(
    descriptor: IndexScanDesc,
    bitmap: *mut pg_sys::TIDBitmap,
) -> i64 {
    // SAFETY: the scan is live.
    let (descriptor, scan, mut sharing) = unsafe { parts(descriptor) };
    scan.start(descriptor);
    let (mut pointers, mut total) = (Vec::new(), 0);
    while scan.next_leaf(&mut sharing) {
        pointers.clear();
        pointers.extend(scan.rows.iter().map(|record| item_pointer(record.tid())));
        total += pointers.len() as i64;
        // SAFETY: the bitmap is the server's, and the pointers are as many as it is told.
        unsafe {
            pg_sys::tbm_add_tuples(
                bitmap,
                pointers.as_mut_ptr(),
                pointers.len() as c_int,
                false,
            )
        };
    }
    total
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(descriptor: IndexScanDesc) {
    // SAFETY: the scan is live until its context is deleted, which comes last.
    unsafe {
        let scan = &mut *(*descriptor).opaque.cast::<Scan>();
        if let Some(mut covering) = scan.covering.take() {
            covering.visibility.release();
            covering.heap.close();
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
    unsafe {
        area.cast::<SharedCursor>()
            .write(PgSpinLock::new(PackedCursor::default()))
    };
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parallel_rescan(descriptor: IndexScanDesc) {
    // SAFETY: the scan is live.
    if let (_, _, Sharing(Some(cursor))) = unsafe { parts(descriptor) } {
        *cursor.lock() = PackedCursor::default();
    }
}
