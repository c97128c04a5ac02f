//! Conditions on functions of a date or timestamp column, such as `(at AT TIME ZONE 'CET')::date`.
//!
//! Each function rises with its argument, except where a time zone changes its offset. So the
//! times whose result reaches some value are found by bisection with the server's own function:
//! once over all times, and again between the changes of offset that lie near that answer. A chain
//! of functions is undone from the outside in. No function is ever called on a stored value.

use std::panic::AssertUnwindSafe;

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{PgSqlErrorCode, PgTryBuilder};
use serde::{Deserialize, Serialize};
use ubtree_core::code::first_where;
use ubtree_core::query::Values;
use ubtree_core::schema::Bytewise;

use super::Operator;
use super::strategy::{EQUAL, GREATER_OR_EQUAL, LESS, LESS_OR_EQUAL};
use crate::columns::Coding;
use crate::server::calendar::{END, END_OF_DATES, FIRST};
use crate::server::function::Function;
use crate::server::memory::{child_context, within};
use crate::server::relay;
use crate::server::time_zone::{DAY, NamedZone, TimeZone, Transition, Zone};
use crate::server::varlena::with_varlena_bytes;

/// No change of offset disturbs the order of times that are further from it than this. A zone in
/// POSIX notation may be a week from UTC, and may change by two.
const REACH: u64 = 21 * DAY as u64;

/// A built-in function of a time, and of at most one argument on each side of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct TimeFunction {
    pub function: Oid,
    pub input_type: Oid,
    pub result_type: Oid,
    pub before: Option<usize>,
    pub after: Option<usize>,
    /// A name is given by its place among the plan's arguments.
    pub zone: Zone<usize>,
}

/// A column under some functions, of which the outermost is first.
#[derive(Clone, Serialize, Deserialize)]
pub struct TimeExpression {
    pub column: usize,
    pub functions: Vec<TimeFunction>,
}

/// A function with its other arguments and its zone.
struct BoundFunction<'a> {
    definition: &'a TimeFunction,
    input: Coding,
    before: Option<Datum>,
    after: Option<Datum>,
    zone: Option<TimeZone>,
}

fn coding_of(time_type: Oid) -> Coding {
    Coding::for_type(time_type).expect("the type is a date or a timestamp")
}

fn difference(values: &Values, removed: &Values) -> Values {
    values.intersect(&removed.complement(&Bytewise), &Bytewise)
}

/// Where a function of a timestamp may fall because of a transition, as distances from it.
fn disturbances(transition: &Transition) -> [i64; 6] {
    let Transition { before, after, .. } = *transition;
    [
        // An instant takes the new offset at once. Under an abbreviation it may be rounded up to a
        // whole second, or be judged by a local time that comes twice.
        0,
        -999_999,
        after - before,
        // A local time takes it at either reading of the clock, and a day later at the latest.
        before,
        after,
        DAY,
    ]
}

/// The codes that pass a test which, once true, stays true, unless the zone changes its offset.
fn passing(coding: Coding, zone: Option<TimeZone>, passes: impl Fn(u64) -> bool) -> Values {
    let last = coding.last_code();
    if passes(0) {
        return Values::All;
    }
    let Some(crossing) = first_where(last, &passes) else {
        return Values::None;
    };
    let Some(zone) = zone else {
        return Values::between(crossing, last);
    };
    let (start, end) = (
        crossing.saturating_sub(REACH),
        crossing.saturating_add(REACH),
    );
    let mut breaks = Vec::new();
    for transition in zone.transitions(coding.to_integer(start)..coding.to_integer(end)) {
        for distance in disturbances(&transition) {
            let time = transition.instant.saturating_add(distance);
            breaks.push(coding.encode(time.into()).clamp(start, end));
        }
    }
    if breaks.is_empty() {
        return Values::between(crossing, last);
    }
    breaks.extend([start, end]);
    breaks.sort_unstable();
    breaks.dedup();
    let mut intervals = vec![(end, last)];
    for pair in breaks.windows(2) {
        let (low, high) = (pair[0], pair[1] - 1);
        if passes(low) {
            intervals.push((low, high));
        } else if let Some(step) = first_where(high - low, |step| passes(low + step)) {
            intervals.push((low + step, high));
        }
    }
    Values::codes(intervals)
}

impl<'a> BoundFunction<'a> {
    /// Gives nothing if an argument is NULL, as every result then is. Raises the function's own
    /// error for a unit or a zone that it does not know.
    ///
    /// # Safety
    /// The arguments must be those that the definition was made with.
    unsafe fn new(definition: &'a TimeFunction, arguments: &[Option<Datum>]) -> Option<Self> {
        let value = |place: Option<usize>| match place {
            Some(place) => arguments[place].map(Some),
            None => Some(None),
        };
        let mut call = Self {
            definition,
            input: coding_of(definition.input_type),
            before: value(definition.before)?,
            after: value(definition.after)?,
            zone: None,
        };
        call.result(Datum::from(0));
        call.zone = match definition.zone {
            Zone::None => None,
            Zone::Session => Some(TimeZone::of_session()),
            // SAFETY: the name is a text.
            Zone::Named(place) => unsafe { with_varlena_bytes(arguments[place]?, NamedZone::of) }
                .and_then(NamedZone::changes),
        };
        Some(call)
    }

    /// Gives nothing if the result is out of range, which happens only near the ends of time.
    fn result(&self, time: Datum) -> Option<Datum> {
        let (function, none) = (self.definition.function, Oid::INVALID);
        // SAFETY: see `new`. These functions hold nothing that an ERROR would have to release.
        let call = || unsafe {
            Some(match (self.before, self.after) {
                (None, _) => pg_sys::OidFunctionCall1Coll(function, none, time),
                (Some(before), None) => pg_sys::OidFunctionCall2Coll(function, none, before, time),
                (Some(before), Some(after)) => {
                    pg_sys::OidFunctionCall3Coll(function, none, before, time, after)
                }
            })
        };
        PgTryBuilder::new(AssertUnwindSafe(call))
            .catch_when(PgSqlErrorCode::ERRCODE_DATETIME_FIELD_OVERFLOW, |_| None)
            .execute()
    }

    /// The input's codes whose results pass a test which, once true, stays true. A code that has
    /// no result goes with the infinity on its side.
    fn passing(&self, passes: impl Fn(Datum) -> bool) -> Values {
        let input = self.input;
        let finite = match (input, self.definition.result_type) {
            (Coding::Date, pg_sys::NUMERICOID) => FIRST / DAY..END_OF_DATES,
            (Coding::Date, _) => FIRST / DAY..END / DAY,
            _ => FIRST..END,
        };
        let [early, late] =
            [0, input.last_code()].map(|end| self.result(input.decode(end)).is_some_and(&passes));
        passing(input, self.zone, |code| {
            let time = input.to_integer(code);
            if finite.contains(&time)
                && let Some(result) = self.result(time.into())
            {
                return passes(result);
            }
            if time < 0 { early } else { late }
        })
    }

    /// The input's codes whose results are among some codes.
    fn undo(&self, results: Values) -> Values {
        let Values::Codes(intervals) = results else {
            return results;
        };
        let output = coding_of(self.definition.result_type);
        let parts = intervals.iter().map(|&(low, high)| {
            let reaching = self.passing(|result| output.encode(result) >= low);
            let beyond = self.passing(|result| output.encode(result) > high);
            difference(&reaching, &beyond)
        });
        Values::union(parts, &Bytewise)
    }
}

/// Runs `work`, and frees what the server allocated for it.
fn in_scratch_memory(work: impl FnOnce() -> Values) -> Values {
    relay::check_for_interrupts();
    // SAFETY: the result is Rust's own. After an ERROR the context goes with its parent.
    unsafe {
        let scratch = child_context(pg_sys::CurrentMemoryContext, c"ubtree time functions");
        let values = within(scratch, work);
        pg_sys::MemoryContextDelete(scratch);
        values
    }
}

/// The codes of the innermost function's input for which the outermost gives one of the results.
///
/// # Safety
/// The arguments must be those that the functions were made with.
unsafe fn undo_all(
    functions: &[TimeFunction],
    mut results: Values,
    arguments: &[Option<Datum>],
) -> Values {
    for function in functions {
        // SAFETY: the caller vouches for the arguments.
        let Some(call) = (unsafe { BoundFunction::new(function, arguments) }) else {
            return Values::None;
        };
        results = call.undo(results);
    }
    results
}

impl TimeExpression {
    /// The places of its functions' arguments in the plan.
    pub fn arguments(&self) -> impl Iterator<Item = usize> {
        let places = self.functions.iter().map(|each| [each.before, each.after]);
        places.flatten().flatten()
    }

    /// The column's codes for which an expression with no arguments has one of some codes.
    pub(super) fn undo(&self, results: Values) -> Values {
        // SAFETY: a function that needed an argument would panic for want of it.
        in_scratch_memory(|| unsafe { undo_all(&self.functions, results, &[]) })
    }

    /// The column's codes for which `expression op value` is true.
    ///
    /// # Safety
    /// The operator's function must be the B-tree comparison of the expression's type with the
    /// value's, and the arguments must be those that the expression was made with.
    pub(super) unsafe fn compared(
        &self,
        operator: &Operator,
        value: Datum,
        arguments: &[Option<Datum>],
    ) -> Values {
        let comparison = Function::new(operator.function, Oid::INVALID);
        // SAFETY: the caller vouches for the comparison.
        let order = |result| unsafe { comparison.call(result, value) }.value() as i32;
        let by_strategy = |reaching: &dyn Fn(i32) -> Values| match operator.strategy {
            LESS => reaching(0).complement(&Bytewise),
            LESS_OR_EQUAL => reaching(1).complement(&Bytewise),
            EQUAL => difference(&reaching(0), &reaching(1)),
            GREATER_OR_EQUAL => reaching(0),
            _ => reaching(1),
        };
        let (outermost, inner) = self.functions.split_first().expect("it has a function");
        // SAFETY: the caller vouches for the arguments.
        in_scratch_memory(|| unsafe {
            if (outermost.result_type, operator.right_type)
                == (pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID)
            {
                // This comparison itself follows the session's zone.
                let (local, zone) = (Coding::Timestamp, Some(TimeZone::of_session()));
                let results = by_strategy(&|least| {
                    passing(local, zone, |code| order(nearest_timestamp(code)) >= least)
                });
                return undo_all(&self.functions, results, arguments);
            }
            let Some(call) = BoundFunction::new(outermost, arguments) else {
                return Values::None;
            };
            let inputs = by_strategy(&|least| call.passing(|result| order(result) >= least));
            undo_all(inner, inputs, arguments)
        })
    }
}

/// The timestamp with a code, or the infinity on its side if there is none.
fn nearest_timestamp(code: u64) -> Datum {
    match Coding::Timestamp.to_integer(code) {
        ..FIRST => i64::MIN.into(),
        END.. => i64::MAX.into(),
        time => time.into(),
    }
}
