//! `ubtree_check`.

use pgrx::pg_sys::{self, Oid};
use pgrx::{PgSqlErrorCode, pg_extern};

use super::access::Subject;
use crate::columns::Encoder;
use crate::compat;
use crate::server::heap::{Extent, TableReader};
use crate::server::report::raise;

#[pg_extern(sql = false)]
fn ubtree_check(index: Oid, heapallindexed: bool) {
    let subject = Subject::open(index);
    subject.warn_if_shell();
    as_owner(&subject, || {
        subject.index.or_raise(subject.index.core.check());
        if heapallindexed {
            check_heap(&subject);
        }
    });
}

/// The index's expressions and comparisons are its owner's code, and must not run with the
/// caller's rights. After an ERROR the server undoes all this.
fn as_owner(subject: &Subject, work: impl FnOnce()) {
    let (mut user, mut context) = (Oid::INVALID, 0);
    // SAFETY: these only save, set and restore the backend's user and settings.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        let restricted = context | pg_sys::SECURITY_RESTRICTED_OPERATION as i32;
        pg_sys::SetUserIdAndSecContext(subject.table.class().relowner, restricted);
        let level = pg_sys::NewGUCNestLevel();
        compat::restrict_search_path();
        work();
        pg_sys::AtEOXact_GUC(false, level);
        pg_sys::SetUserIdAndSecContext(user, context);
    }
}

/// Looks up each row that a new snapshot sees. Its entry was in place before it committed, and
/// VACUUM cannot remove it while the snapshot lasts.
fn check_heap(Subject { table, index }: &Subject) {
    // SAFETY: the relations are open, and the snapshot is registered until the scan has ended.
    unsafe {
        let snapshot = pg_sys::RegisterSnapshot(pg_sys::GetTransactionSnapshot());
        let created = (*(*index.relation.data().rd_indextuple).t_data)
            .t_choice
            .t_heap
            .t_xmin;
        let is_frozen = (*(*index.relation.data().rd_indextuple).t_data).t_infomask
            & pg_sys::HEAP_XMIN_FROZEN as u16
            == pg_sys::HEAP_XMIN_FROZEN as u16;
        let has_old_snapshot = pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32;
        if has_old_snapshot
            && index.relation.index_row().indcheckxmin
            && !is_frozen
            && !pg_sys::TransactionIdPrecedes(created, (*snapshot).xmin)
        {
            raise(
                PgSqlErrorCode::ERRCODE_T_R_SERIALIZATION_FAILURE,
                format!(
                    "index \"{}\" is newer than this transaction's snapshot",
                    index.relation.name()
                ),
                "Check it in a new transaction.",
            );
        }
        let info = pg_sys::BuildIndexInfo(index.relation.as_ptr());
        // As for a concurrent build: under the snapshot, and with no waiting for other writers.
        (*info).ii_Concurrent = true;
        (*info).ii_ExclusionOps = std::ptr::null_mut();
        let scan = pg_sys::table_beginscan_strat(
            table.as_ptr(),
            snapshot,
            0,
            std::ptr::null_mut(),
            true,
            true,
        );
        let mut encoder = Encoder::default();
        TableReader::new(*table, index.relation, info).read(
            Extent::Scan {
                scan,
                report_progress: false,
            },
            |row, _| {
                let record = encoder.encode(&index.layout, row);
                if !index.or_raise(record.and_then(|record| index.core.contains(record))) {
                    let (block, offset) = (row.tid.block(), row.tid.offset());
                    raise(
                        PgSqlErrorCode::ERRCODE_INDEX_CORRUPTED,
                        format!(
                            "index \"{}\" lacks the row at heap block {block}, offset {offset}",
                            index.relation.name()
                        ),
                        "Please REINDEX it.",
                    );
                }
            },
        );
        pg_sys::UnregisterSnapshot(snapshot);
    }
}
