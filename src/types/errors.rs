//! The errors that points and boxes raise.

use pgrx::PgSqlErrorCode;

use super::MAX_DIMENSIONS;
use crate::server::report::raise;

/// Refuses to combine values of `left` and `right` dimensions.
#[cold]
pub fn dimension_mismatch(left: usize, right: usize) -> ! {
    raise(
        PgSqlErrorCode::ERRCODE_DATA_EXCEPTION,
        format!("cannot combine values of {left} and {right} dimensions"),
        "Give both sides the same number of coordinates.",
    )
}

pub fn check_same_dimensions(left: usize, right: usize) {
    if left != right {
        dimension_mismatch(left, right);
    }
}

pub fn check_dimension_count(count: usize) {
    let code = match count {
        0 => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
        1..=MAX_DIMENSIONS => return,
        _ => PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
    };
    raise(
        code,
        format!("a point cannot have {count} coordinates"),
        format!("Give from 1 to {MAX_DIMENSIONS} coordinates."),
    )
}
