//! `ambulkdelete` and `amvacuumcleanup`.

use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo};

use crate::index::OpenIndex;
use crate::server::buffers::Purpose;
use crate::server::item_pointer;
use crate::server::memory::allocate;
use crate::server::relation::Relation;

/// # Safety
/// The arguments must be those of one of the callbacks.
unsafe fn open<'a>(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> (OpenIndex, &'a mut IndexBulkDeleteResult) {
    let stats = if stats.is_null() {
        allocate(IndexBulkDeleteResult::default())
    } else {
        stats
    };
    // SAFETY: the server keeps the index open, and the counts alive, for the whole call.
    unsafe {
        (
            OpenIndex::with_purpose(
                Relation::new((*info).index),
                Purpose::Vacuum((*info).strategy),
            ),
            &mut *stats,
        )
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    is_dead: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: these are the server's arguments.
    let (index, stats) = unsafe { open(info, stats) };
    let is_dead = is_dead.expect("the server passes a callback");
    // SAFETY: the callback gets its own state. It may raise an ERROR, hence the guard.
    let is_dead = |tid| unsafe { pg_guard_ffi_boundary(|| is_dead(&mut item_pointer(tid), state)) };
    let vacuumed = index.or_raise(index.core.remove(is_dead));
    stats.tuples_removed += vacuumed.removed as f64;
    stats.num_index_tuples = vacuumed.remaining as f64;
    stats.pages_newly_deleted += vacuumed.freed;
    stats
}

#[pg_guard]
pub unsafe extern "C-unwind" fn clean_up(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: these are the server's arguments.
    let (index, counts) = unsafe {
        if (*info).analyze_only {
            return stats;
        }
        open(info, stats)
    };
    // No counts tell the server that nothing has changed.
    if stats.is_null() && !index.or_raise(index.core.is_sweep_due()) {
        return stats;
    }
    let sweep = index.or_raise(index.core.sweep());
    index.core.store.publish_free_pages();
    counts.pages_newly_deleted += sweep.freed;
    counts.num_pages = sweep.pages;
    (counts.pages_deleted, counts.pages_free) = (sweep.free, sweep.free);
    // A walk in key order counts each entry once, whatever splits meanwhile; a sweep may not.
    if stats.is_null() {
        counts.num_index_tuples = sweep.entries as f64;
    }
    counts
}
