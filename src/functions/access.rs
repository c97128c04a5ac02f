//! Opening the index that a SQL function was given.

use pgrx::pg_sys::{self, Oid};
use pgrx::{PgLogLevel, PgSqlErrorCode};

use crate::am;
use crate::index::OpenIndex;
use crate::server::citus;
use crate::server::relation::Relation;
use crate::server::report::{raise, report};

const LOCK: i32 = pg_sys::AccessShareLock as i32;

pub const SHELL_ADVICE: &str = "The rows are in the table's shards, each of which has its own index. \
    Call this function on those, with run_command_on_placements.";

/// A ubtree index that can be read, and its table. Both are share-locked until this is dropped.
pub struct Subject {
    pub table: Relation,
    pub index: OpenIndex,
}

impl Subject {
    pub fn open(oid: Oid) -> Self {
        // SAFETY: both stay open until this is dropped. The table is locked first, as everywhere,
        // and the index might have been dropped and its OID reused meanwhile.
        let (table, index) = unsafe {
            let table = pg_sys::IndexGetRelation(oid, true);
            let table =
                (table != Oid::INVALID).then(|| Relation::new(pg_sys::table_open(table, LOCK)));
            (table, Relation::new(pg_sys::index_open(oid, LOCK)))
        };
        let table = table.filter(|table| table.oid() == index.index_row().indrelid);
        let Some(table) = table else {
            let message = format!("could not open the table of index \"{}\"", index.name());
            raise(
                PgSqlErrorCode::ERRCODE_UNDEFINED_TABLE,
                message,
                "Try again.",
            );
        };
        refuse_unreadable(index);
        let index = OpenIndex::new(index);
        Self { table, index }
    }

    /// Warns if the table's rows lie in Citus's shards, where this index says nothing of them. It
    /// is no ERROR, so that a loop over all of a worker's indexes gets past the shells.
    pub fn warn_if_shell(&self) {
        if citus::is_shell(self.table) {
            let message = format!(
                "index \"{}\" does not hold the rows of Citus table \"{}\"",
                self.index.relation.name(),
                self.table.name()
            );
            let code = PgSqlErrorCode::ERRCODE_WARNING;
            report(PgLogLevel::WARNING, code, &message, Some(SHELL_ADVICE));
        }
    }
}

fn refuse_unreadable(index: Relation) {
    use PgSqlErrorCode::{
        ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        ERRCODE_WRONG_OBJECT_TYPE,
    };

    let refuse = |code, what: &str, hint: &str| {
        raise(code, format!("index \"{}\" {what}", index.name()), hint)
    };
    let persistence = index.class().relpersistence as u8;
    if index.class().relkind as u8 == pg_sys::RELKIND_PARTITIONED_INDEX {
        refuse(
            ERRCODE_WRONG_OBJECT_TYPE,
            "is partitioned",
            "Name the index of one partition; pg_partition_tree lists them.",
        );
    }
    if !am::is_ubtree_relation(index) {
        refuse(
            ERRCODE_WRONG_OBJECT_TYPE,
            "is not a ubtree index",
            "Name an index that was created USING ubtree.",
        );
    }
    if persistence == pg_sys::RELPERSISTENCE_TEMP && !index.data().rd_islocaltemp {
        refuse(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "belongs to another session",
            "Only that session can read its temporary tables.",
        );
    }
    // SAFETY: takes no arguments.
    if persistence == pg_sys::RELPERSISTENCE_UNLOGGED && unsafe { pg_sys::RecoveryInProgress() } {
        refuse(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "is unlogged",
            "A standby has no copy of an unlogged index; ask the primary.",
        );
    }
    if !index.index_row().indisvalid {
        refuse(
            ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
            "is not valid",
            "Wait for its build to finish, or REINDEX it.",
        );
    }
}

impl Drop for Subject {
    fn drop(&mut self) {
        // After an ERROR the server closes them.
        if !std::thread::panicking() {
            // SAFETY: `open` opened both.
            unsafe {
                pg_sys::index_close(self.index.relation.as_ptr(), LOCK);
                pg_sys::table_close(self.table.as_ptr(), LOCK);
            }
        }
    }
}
