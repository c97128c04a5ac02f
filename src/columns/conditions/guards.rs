//! A scan evaluates all its arguments at the start. So that `$1 = '' OR a = $1::int` does not fail,
//! an argument is NULL, unevaluated, wherever the server would not have reached it.

use pgrx::pg_sys::Datum;
use serde::{Deserialize, Serialize};

use crate::server::function::is_true;

/// The nearest earlier argument that is a test, and whether it must be true for the server to go on.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Guard {
    pub test: usize,
    pub must_be_true: bool,
}

/// The values of the arguments at some places, which include their guards. `value_of` gives nothing
/// for a value that is not known yet, and the arguments that it guards are then not known either.
pub fn argument_values(
    guards: &[Option<Guard>],
    places: std::ops::Range<usize>,
    mut value_of: impl FnMut(usize) -> Option<Option<Datum>>,
) -> Vec<Option<Option<Datum>>> {
    let first = places.start;
    let mut values: Vec<Option<Option<Datum>>> = Vec::with_capacity(places.len());
    let mut skipped = Vec::new();
    for place in places {
        let Some(Guard { test, must_be_true }) = guards.get(place).copied().flatten() else {
            values.push(value_of(place));
            continue;
        };
        let Some(outcome) = values[test - first] else {
            values.push(None);
            continue;
        };
        if skipped.binary_search(&test).is_ok() || outcome.is_some_and(is_true) != must_be_true {
            skipped.push(place);
            values.push(Some(None));
        } else {
            values.push(value_of(place));
        }
    }
    values
}
