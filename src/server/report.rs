//! Errors in the server's style: a SQLSTATE, a short message and a hint.

use std::ffi::CString;
use std::panic::Location;

use pgrx::{PgLogLevel, PgSqlErrorCode, pg_sys};

use super::{encoding, relay};

#[track_caller]
pub fn report(level: PgLogLevel, code: PgSqlErrorCode, message: &str, hint: Option<&str>) {
    send(level, code, message, None, hint);
}

#[track_caller]
pub fn notice(message: &str, detail: &str) {
    let code = PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION;
    send(PgLogLevel::NOTICE, code, message, Some(detail), None);
}

/// Not through pgrx, which would send UTF-8 whatever the database's encoding.
#[track_caller]
fn send(
    level: PgLogLevel,
    code: PgSqlErrorCode,
    message: &str,
    detail: Option<&str>,
    hint: Option<&str>,
) {
    let encode = |text| CString::new(encoding::from_utf8(text)).expect("text holds no zero byte");
    let (message, detail, hint) = (encode(message), detail.map(encode), hint.map(encode));
    let pointer = |text: &Option<CString>| match text {
        Some(text) => text.as_ptr().cast_mut(),
        None => std::ptr::null_mut(),
    };
    let place = Location::caller();
    let mut error = pg_sys::ErrorData {
        elevel: level as i32,
        sqlerrcode: code as i32,
        message: message.as_ptr().cast_mut(),
        detail: pointer(&detail),
        hint: pointer(&hint),
        filename: place.file_as_c_str().as_ptr(),
        lineno: place.line() as i32,
        ..Default::default()
    };
    // SAFETY: the server copies the texts, and the file's name is static.
    unsafe { relay::ThrowErrorData(&mut error) };
}

/// Raises an ERROR with a hint.
#[cold]
#[track_caller]
pub fn raise(code: PgSqlErrorCode, message: impl AsRef<str>, hint: impl AsRef<str>) -> ! {
    report(
        PgLogLevel::ERROR,
        code,
        message.as_ref(),
        Some(hint.as_ref()),
    );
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
