//! Every difference between the supported versions of PostgreSQL.
//!
//! The functions here are as unsafe as the server functions that they stand for: their pointers
//! must be valid objects of the right kind.

mod aggregate_states;
mod planning;
mod statements;

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

pub use aggregate_states::{NumericLayout, write_numeric_state};
use pgrx::pg_sys::{self, Oid, Relation};
pub use planning::*;
pub use statements::*;

/// Whether the planner matches a bare boolean column to an extension's operator class.
pub const MATCHES_BOOLEAN_COLUMNS: bool = !cfg!(feature = "pg15");

/// Whether a projection's program is given a flag for its result, which it has not. 18 wants null.
pub const PROJECTION_TAKES_NULL_FLAG: bool = !cfg!(feature = "pg18");

/// `RelationNeedsWAL`.
pub fn needs_wal(relation: &pg_sys::RelationData) -> bool {
    #[cfg(feature = "pg15")]
    let new_storage = relation.rd_firstRelfilenodeSubid;
    #[cfg(not(feature = "pg15"))]
    let new_storage = relation.rd_firstRelfilelocatorSubid;
    // SAFETY: an open relation has its pg_class row, and `wal_level` is a plain setting.
    let (persistence, level) = unsafe { ((*relation.rd_rel).relpersistence, pg_sys::wal_level) };
    persistence as u8 == pg_sys::RELPERSISTENCE_PERMANENT
        && (level >= pg_sys::WalLevel::WAL_LEVEL_REPLICA as c_int
            || (relation.rd_createSubid == 0 && new_storage == 0))
}

/// Adds a zeroed block to a fork, and returns it pinned.
pub unsafe fn extend(relation: Relation, fork: pg_sys::ForkNumber::Type) -> pg_sys::Buffer {
    // SAFETY: see the module's comment.
    unsafe {
        #[cfg(feature = "pg15")]
        {
            let (lock, mode) = (
                pg_sys::ExclusiveLock as c_int,
                pg_sys::ReadBufferMode::RBM_NORMAL,
            );
            pg_sys::LockRelationForExtension(relation, lock);
            let buffer = pg_sys::ReadBufferExtended(
                relation,
                fork,
                pg_sys::InvalidBlockNumber,
                mode,
                null_mut(),
            );
            pg_sys::UnlockRelationForExtension(relation, lock);
            buffer
        }
        #[cfg(not(feature = "pg15"))]
        {
            let rel = pg_sys::BufferManagerRelation {
                rel: relation,
                ..Default::default()
            };
            pg_sys::ExtendBufferedRel(rel, fork, null_mut(), 0)
        }
    }
}

/// Whether the settings let a relation's pages be requested from the kernel ahead of need.
pub fn may_prefetch(relation: &pg_sys::RelationData) -> bool {
    // SAFETY: an open relation has its pg_class row, and the flags are a plain setting.
    unsafe {
        #[cfg(not(feature = "pg15"))]
        if pg_sys::io_direct_flags as u32 & pg_sys::IO_DIRECT_DATA != 0 {
            return false;
        }
        pg_sys::get_tablespace_io_concurrency((*relation.rd_rel).reltablespace) > 0
    }
}

/// The buffer that a heap's fetch has pinned. Up to 18 the fetch keeps nothing else about its
/// page, so that another pinned buffer may be put in its place. Later versions get nothing.
#[inline]
pub unsafe fn heap_fetch_buffer<'a>(
    _fetch: *mut pg_sys::IndexFetchTableData,
) -> Option<&'a mut pg_sys::Buffer> {
    #[cfg(any(feature = "pg15", feature = "pg16", feature = "pg17", feature = "pg18"))]
    // SAFETY: see the module's comment. The fetch must be a heap's.
    return Some(unsafe { &mut (*_fetch.cast::<pg_sys::IndexFetchHeapData>()).xs_cbuf });
    #[cfg(not(any(feature = "pg15", feature = "pg16", feature = "pg17", feature = "pg18")))]
    None
}

/// Asks the kernel for a run of the main fork's blocks: in one request where the server can.
pub unsafe fn prefetch_run(relation: Relation, blocks: std::ops::Range<pg_sys::BlockNumber>) {
    let fork = pg_sys::ForkNumber::MAIN_FORKNUM;
    // SAFETY: see the module's comment. The caller keeps the blocks within the fork.
    unsafe {
        #[cfg(any(feature = "pg17", feature = "pg18"))]
        if blocks.len() > 1 {
            pg_sys::smgrprefetch(
                pg_sys::RelationGetSmgr(relation),
                fork,
                blocks.start,
                blocks.len() as c_int,
            );
            return;
        }
        for block in blocks {
            pg_sys::PrefetchBuffer(relation, fork, block);
        }
    }
}

/// Before 17, `old_snapshot_threshold` lets VACUUM remove rows that an old snapshot still sees.
/// This raises "snapshot too old" if a page that such a snapshot reads has changed since.
#[inline]
pub unsafe fn refuse_old_snapshot(
    _snapshot: pg_sys::Snapshot,
    _relation: Relation,
    _page: pg_sys::Page,
) {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    // SAFETY: see the module's comment. The snapshot may be null.
    unsafe {
        if pg_sys::old_snapshot_threshold >= 0 {
            pg_sys::TestForOldSnapshot(_snapshot, _relation, _page);
        }
    }
}

/// The bytes must stay in place until the record is inserted.
pub unsafe fn register_block_data(block: u8, bytes: &[u8]) {
    // SAFETY: the server only reads the bytes, whatever its signature says.
    unsafe { pg_sys::XLogRegisterBufData(block, bytes.as_ptr() as _, bytes.len() as _) }
}

pub fn vacuum_delay_point() {
    // SAFETY: takes no pointers, and may be called at any time.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::vacuum_delay_point();
        #[cfg(feature = "pg18")]
        pg_sys::vacuum_delay_point(false);
    }
}

/// Asks for parallel builds where the server plans them for any access method.
pub fn allow_parallel_build(_routine: &mut pg_sys::IndexAmRoutine) {
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    {
        _routine.amcanbuildparallel = true;
    }
}

/// The number of workers that a build should ask for. Before 17 only B-trees are told.
pub unsafe fn build_workers(
    heap: Relation,
    index: Relation,
    info: *mut pg_sys::IndexInfo,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        if cfg!(any(feature = "pg17", feature = "pg18")) {
            (*info).ii_ParallelWorkers
        } else if pg_sys::IsInParallelMode() || !pg_sys::ActiveSnapshotSet() {
            // ON COMMIT DELETE ROWS builds with no snapshot, and planning may run any function.
            0
        } else {
            pg_sys::plan_create_index_workers((*heap).rd_id, (*index).rd_id)
        }
    }
}

/// Makes `amestimateparallelscan` ask for room for a `T`.
pub fn estimate_parallel_scan<T>(routine: &mut pg_sys::IndexAmRoutine) {
    extern "C-unwind" fn size<T>(
        #[cfg(feature = "pg18")] _index: Relation,
        #[cfg(any(feature = "pg17", feature = "pg18"))] _keys: c_int,
        #[cfg(any(feature = "pg17", feature = "pg18"))] _orderings: c_int,
    ) -> pg_sys::Size {
        size_of::<T>()
    }
    routine.amestimateparallelscan = Some(size::<T>);
}

/// The access method's part of a parallel scan's shared memory.
pub unsafe fn parallel_scan_area(shared: *mut pg_sys::ParallelIndexScanDescData) -> *mut c_void {
    // SAFETY: the offset was set by the server, and lies within the same allocation.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        let offset = (*shared).ps_offset;
        #[cfg(feature = "pg18")]
        let offset = (*shared).ps_offset_am;
        shared.byte_add(offset).cast()
    }
}

/// Counts one search for EXPLAIN's "Index Searches".
pub fn count_search(_scan: &mut pg_sys::IndexScanDescData) {
    #[cfg(feature = "pg18")]
    // SAFETY: the pointer is null, or to counters that outlive the scan.
    if let Some(instrument) = unsafe { _scan.instrument.as_mut() } {
        instrument.nsearches += 1;
    }
}

/// Adds to a relation's statistics, whose fields lost a prefix in 16.
macro_rules! count {
    ($relation:expr, $($old:ident / $new:ident += $amount:expr),+) => {
        if (*$relation).pgstat_info.is_null() && (*$relation).pgstat_enabled {
            pg_sys::pgstat_assoc_relation($relation);
        }
        if let Some(status) = (*$relation).pgstat_info.as_mut() {
            #[cfg(feature = "pg15")]
            { $(status.t_counts.$old += $amount;)+ }
            #[cfg(not(feature = "pg15"))]
            { $(status.counts.$new += $amount;)+ }
        }
    };
}

/// Adds to an index's statistics: scans begun, entries returned and live rows fetched.
#[inline]
pub unsafe fn count_index_use(index: Relation, scans: i64, returned: i64, fetched: i64) {
    // SAFETY: see the module's comment.
    unsafe {
        count!(
            index,
            t_numscans / numscans += scans,
            t_tuples_returned / tuples_returned += returned,
            t_tuples_fetched / tuples_fetched += fetched
        );
    }
}

/// `ReadRecentBuffer` for a shared buffer of the main fork, with the statistics of a hit.
#[inline]
pub unsafe fn pin_recent(
    relation: Relation,
    block: pg_sys::BlockNumber,
    buffer: pg_sys::Buffer,
) -> bool {
    // SAFETY: see the module's comment.
    unsafe {
        #[cfg(feature = "pg15")]
        let file = (*relation).rd_node;
        #[cfg(not(feature = "pg15"))]
        let file = (*relation).rd_locator;
        if !pg_sys::ReadRecentBuffer(file, pg_sys::ForkNumber::MAIN_FORKNUM, block, buffer) {
            return false;
        }
        count!(
            relation,
            t_blocks_fetched / blocks_fetched += 1,
            t_blocks_hit / blocks_hit += 1
        );
        #[cfg(not(feature = "pg15"))]
        pg_sys::pgstat_count_io_op(
            pg_sys::IOObject::IOOBJECT_RELATION,
            pg_sys::IOContext::IOCONTEXT_NORMAL,
            pg_sys::IOOp::IOOP_HIT,
            #[cfg(feature = "pg18")]
            1,
            #[cfg(feature = "pg18")]
            0,
        );
        true
    }
}

/// `TupleDescAttr`.
pub unsafe fn attribute<'a>(
    descriptor: pg_sys::TupleDesc,
    number: usize,
) -> &'a pg_sys::FormData_pg_attribute {
    // SAFETY: the caller keeps `number` below the descriptor's count.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        return &*(*descriptor).attrs.as_ptr().add(number);
        #[cfg(feature = "pg18")]
        return &*pg_sys::TupleDescAttr(descriptor, number as c_int);
    }
}

/// Whether a collation orders text as `memcmp` does.
pub fn collates_bytewise(collation: Oid) -> bool {
    #[cfg(feature = "pg18")]
    #[repr(C)]
    struct LocaleStart {
        provider: u8,
        deterministic: bool,
        collate_is_c: bool,
    }
    unsafe extern "C-unwind" {
        #[cfg(not(feature = "pg18"))]
        fn lc_collate_is_c(collation: Oid) -> bool;
        #[cfg(feature = "pg18")]
        fn pg_newlocale_from_collation(collation: Oid) -> *const LocaleStart;
    }
    // SAFETY: these match utils/pg_locale.h, and the locale lives as long as the backend.
    collation != Oid::INVALID
        && unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                #[cfg(not(feature = "pg18"))]
                return lc_collate_is_c(collation);
                #[cfg(feature = "pg18")]
                return (*pg_newlocale_from_collation(collation)).collate_is_c;
            })
        }
}

/// `DecodeTimezoneAbbrev`: a name's kind of field, and its offset or its zone. Gives nothing for an
/// abbreviation of a zone that does not exist.
pub fn zone_abbreviation(name: &std::ffi::CStr) -> Option<(u32, c_int, *mut pg_sys::pg_tz)> {
    let (mut offset, mut zone, length) = (0, null_mut(), name.count_bytes() as c_int);
    // SAFETY: the server only reads the name, and the copy is freed once it has been looked up.
    let kind = unsafe {
        let lower_case = pg_sys::downcase_truncate_identifier(name.as_ptr(), length, false);
        #[cfg(feature = "pg15")]
        let kind = Some(pg_sys::DecodeTimezoneAbbrev(
            0,
            lower_case,
            &mut offset,
            &mut zone,
        ));
        #[cfg(not(feature = "pg15"))]
        let kind = {
            let (mut kind, extra) = (0, &mut pg_sys::DateTimeErrorExtra::default());
            let error = pg_sys::DecodeTimezoneAbbrev(
                0,
                lower_case,
                &mut kind,
                &mut offset,
                &mut zone,
                extra,
            );
            (error == 0).then_some(kind)
        };
        pg_sys::pfree(lower_case.cast());
        kind
    };
    Some((kind? as u32, offset, zone))
}

/// `range_serialize`.
pub unsafe fn make_range(
    cache: *mut pg_sys::TypeCacheEntry,
    [mut lower, mut upper]: [pg_sys::RangeBound; 2],
    is_empty: bool,
) -> *mut pg_sys::RangeType {
    // SAFETY: see the module's comment.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::range_serialize(cache, &mut lower, &mut upper, is_empty);
        #[cfg(not(feature = "pg15"))]
        return pg_sys::range_serialize(cache, &mut lower, &mut upper, is_empty, null_mut());
    }
}

/// Sets the search path that the server's own maintenance commands use, where they use one.
pub fn restrict_search_path() {
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    // SAFETY: takes no pointers. The caller has opened a GUC nest level.
    unsafe {
        pg_sys::RestrictSearchPath();
    }
}

/// The ascending path key of an expression, if the query has any use for it.
pub unsafe fn ascending_path_key(
    root: *mut pg_sys::PlannerInfo,
    expression: *mut pg_sys::Expr,
    less_than: Oid,
    relids: pg_sys::Relids,
) -> *mut pg_sys::List {
    // SAFETY: see the module's comment.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::build_expression_pathkey(
            root,
            expression,
            null_mut(),
            less_than,
            relids,
            false,
        );
        #[cfg(not(feature = "pg15"))]
        return pg_sys::build_expression_pathkey(root, expression, less_than, relids, false);
    }
}

pub fn is_descending(key: &pg_sys::PathKey) -> bool {
    #[cfg(not(feature = "pg18"))]
    return key.pk_strategy == pg_sys::BTGreaterStrategyNumber as c_int;
    #[cfg(feature = "pg18")]
    return key.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
}

pub unsafe fn estimate_array_length(
    _root: *mut pg_sys::PlannerInfo,
    array: *mut pg_sys::Node,
) -> f64 {
    // SAFETY: see the module's comment.
    unsafe {
        #[cfg(any(feature = "pg15", feature = "pg16"))]
        return pg_sys::estimate_array_length(array).into();
        #[cfg(any(feature = "pg17", feature = "pg18"))]
        return pg_sys::estimate_array_length(_root, array);
    }
}

/// Asks, before the node is initialised, for a scan slot that holds heap tuples.
pub fn request_heap_slot(_state: &mut pg_sys::CustomScanState) {
    #[cfg(not(feature = "pg15"))]
    {
        _state.slotOps = &raw const pg_sys::TTSOpsBufferHeapTuple;
    }
}

/// Grants that request on 15, whose custom scans always start with a virtual slot. Expressions
/// are compiled for a kind of slot, so they are compiled again.
pub unsafe fn adopt_heap_slot(state: *mut pg_sys::CustomScanState) {
    if !cfg!(feature = "pg15") {
        return;
    }
    // SAFETY: the node has been initialised up to its BeginCustomScan callback.
    unsafe {
        let scan = &raw mut (*state).ss;
        let descriptor = (*(*scan).ss_currentRelation).rd_att;
        pg_sys::ExecInitScanTupleSlot(
            (*scan).ps.state,
            scan,
            descriptor,
            &raw const pg_sys::TTSOpsBufferHeapTuple,
        );
        (*scan).ps.subPlan = null_mut();
        pg_sys::ExecAssignScanProjectionInfo(scan);
        (*scan).ps.qual = pg_sys::ExecInitQual((*(*scan).ps.plan).qual, &raw mut (*scan).ps);
    }
}

/// For the current user.
pub fn check_schema_privilege(schema: Oid, mode: pg_sys::AclMode) -> pg_sys::AclResult::Type {
    // SAFETY: these take no pointers.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::pg_namespace_aclcheck(schema, pg_sys::GetUserId(), mode);
        #[cfg(not(feature = "pg15"))]
        pg_sys::object_aclcheck(
            pg_sys::NamespaceRelationId,
            schema,
            pg_sys::GetUserId(),
            mode,
        )
    }
}

/// Likewise.
pub fn check_function_privilege(function: Oid, mode: pg_sys::AclMode) -> pg_sys::AclResult::Type {
    // SAFETY: these take no pointers.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::pg_proc_aclcheck(function, pg_sys::GetUserId(), mode);
        #[cfg(not(feature = "pg15"))]
        pg_sys::object_aclcheck(
            pg_sys::ProcedureRelationId,
            function,
            pg_sys::GetUserId(),
            mode,
        )
    }
}
