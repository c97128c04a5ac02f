//! Errors in the server's style: a SQLSTATE, a short message and a hint.

use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, PgSqlErrorCode};

/// Raises an ERROR with a hint.
#[cold]
#[track_caller]
pub fn raise(code: PgSqlErrorCode, message: impl Into<String>, hint: impl Into<String>) -> ! {
    ErrorReport::new(code, message.into(), "ubtree")
        .set_hint(hint)
        .report(PgLogLevel::ERROR);
    unreachable!("an ERROR does not return")
}

/// For damage that shows only in an entry's contents, where its block is no longer known.
#[cold]
pub fn damaged_entry() -> ! {
    raise(
        PgSqlErrorCode::ERRCODE_INDEX_CORRUPTED,
        "an entry of a ubtree index is damaged",
        "Find the index with ubtree_check, and REINDEX it.",
    )
}
