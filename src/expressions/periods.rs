//! Time buckets: expressions that have one value all through each hour, day or other period. The
//! server still computes that value, but only once for each period.
//!
//! `extract(dow FROM at) * 100 + extract(hour FROM at)` reads `at` only through two calls, of which
//! one changes daily and the other hourly. So the whole of it changes hourly. The planner only finds
//! such calls. Their units and zones may be parameters, so the periods are worked out for each scan.

use pgrx::pg_sys::{self, NodeTag};
use ubtree_core::compute::Stretch;
use ubtree_core::limits::Limit;

use super::shifts::{Argument, Arguments, ORDINARY, Shift};
use super::units::TimeUnit;
use super::{TimeCall, TimeEffect};
use crate::server::catalog;
use crate::server::nodes::{Expr, Shape};
use crate::server::time_zone::{DAY, TimeZone, Zone};

/// The first Monday of 2000, from which `time_bucket` counts unless it is given an origin.
const USUAL_ORIGIN: i64 = 2 * DAY;
/// How many functions may lie over the calls of a bucket.
const MOST_WRAPPERS: Limit<usize> = Limit::new(16, 4);

/// The parts of an expression, if the server evaluates each of them whenever it evaluates the whole.
pub(super) fn eager_parts(expression: Expr) -> Option<Vec<Expr>> {
    use NodeTag::{T_ArrayExpr, T_CoerceViaIO, T_MinMaxExpr, T_NullIfExpr, T_RelabelType};
    match expression.tag() {
        T_ArrayExpr
        | T_CoerceViaIO
        | T_MinMaxExpr
        | T_NullIfExpr
        | T_RelabelType
        | NodeTag::T_ScalarArrayOpExpr => Some(expression.children()),
        _ => match expression.shape() {
            Shape::Call(call) => Some(call.arguments),
            _ => None,
        },
    }
}

/// Whether a call has one result in each of some periods, or may have, by arguments not yet known.
fn may_have_periods(call: &TimeCall) -> bool {
    let unless_constant = |argument: Expr, has_periods: &dyn Fn(&[u8]) -> bool| {
        argument
            .constant_text()
            .is_none_or(|text| has_periods(&text))
    };
    let has_periods = match call.effect {
        _ if call.input_type == pg_sys::DATEOID => false,
        TimeEffect::Convert => call.result_type == pg_sys::DATEOID,
        TimeEffect::Truncate | TimeEffect::Extract => call.before.is_some_and(|unit| {
            unless_constant(unit, &|name| TimeUnit::named(name, call.effect).is_some())
        }),
        TimeEffect::Format => unless_constant(call.after[0], &|format| {
            TimeUnit::of_format(format).is_some()
        }),
        TimeEffect::Bin => true,
        TimeEffect::Add | TimeEffect::Subtract => false,
    };
    has_periods && call.has_fixed_arguments()
}

/// The one column that an expression reads, if that is a date. Each of its values is then a period.
pub(super) fn sole_date(expression: Expr) -> Option<Expr> {
    let mut columns = Vec::new();
    expression.collect_inputs(&mut columns);
    match columns[..] {
        [column] if catalog::base_type(column.type_oid()) == pg_sys::DATEOID => Some(column),
        _ => None,
    }
}

/// The calls through which alone an expression reads its columns. All are of one time.
pub struct Bucket {
    pub calls: Vec<TimeCall>,
}

impl Bucket {
    pub fn of(expression: Expr) -> Option<Self> {
        let mut bucket = Self { calls: Vec::new() };
        bucket.collect(expression, 0)?;
        let (first, others) = bucket.calls.split_first()?;
        (others.iter().all(|call| call.time.equals(first.time))).then_some(bucket)
    }

    pub fn time(&self) -> Expr {
        self.calls[0].time
    }

    /// Adds the innermost such calls of an expression. Fails if it reads a column in another way.
    fn collect(&mut self, expression: Expr, depth: usize) -> Option<()> {
        if !expression.has_columns() {
            return Some(());
        }
        let parts = eager_parts(expression).filter(|_| depth <= MOST_WRAPPERS.get())?;
        let known = self.calls.len();
        if (parts.into_iter()).all(|part| self.collect(part, depth + 1).is_some()) {
            return Some(());
        }
        self.calls.truncate(known);
        self.calls
            .push(TimeCall::of(expression).filter(may_have_periods)?);
        Some(())
    }
}

/// Periods that are evenly spaced once times have been shifted, as local days are.
struct Grid {
    shift: Shift,
    length: i64,
    origin: i64,
    /// Set for `time_bucket` in a zone: the zone, and the shift that comes before it.
    stepping_back: Option<(TimeZone, Shift)>,
}

fn common_divisor(mut first: i64, mut second: i64) -> i64 {
    while second != 0 {
        (first, second) = (second, first % second);
    }
    first.abs()
}

impl Grid {
    fn of(call: &TimeCall, arguments: Arguments) -> Option<Self> {
        let length = match call.effect {
            TimeEffect::Bin => return Self::of_bins(call, arguments),
            TimeEffect::Convert => DAY,
            TimeEffect::Format => TimeUnit::of_format(&arguments(call.after[0])?.text()?)?.period(),
            _ => TimeUnit::named(&arguments(call.before?)?.text()?, call.effect)?.period(),
        };
        Some(Self {
            shift: Shift::to_local(call.zone, arguments)?,
            length,
            origin: 0,
            stepping_back: None,
        })
    }

    /// `time_bucket` subtracts its offset, and then counts from its origin in local time.
    fn of_bins(call: &TimeCall, arguments: Arguments) -> Option<Self> {
        let stride = arguments(call.before?)?.interval()?;
        let to_local = Shift::to_local(call.zone, arguments)?;
        let (mut origin, mut less_offset) = (USUAL_ORIGIN, Shift::default());
        for &each in &call.after[usize::from(matches!(call.zone, Zone::Named(_)))..] {
            match arguments(each) {
                Some(Argument::Time(time)) => origin = time + to_local.offset(time)?.offset,
                Some(Argument::Interval(offset)) => {
                    let zone =
                        (call.input_type == pg_sys::TIMESTAMPTZOID).then(TimeZone::of_session);
                    less_offset = Shift::by_interval(offset.negated()?, zone)?;
                }
                Some(Argument::Text(_)) => return None,
                None => {}
            }
        }
        let (length, origin) = match stride.months {
            0 => (stride.length()?, origin),
            _ if catalog::is_built_in(call.function) => return None,
            _ => (DAY, 0),
        };
        let is_plain = stride.days >= 0 && stride.time >= 0 && (1..ORDINARY.end).contains(&length);
        is_plain.then(|| Self {
            stepping_back: (to_local.changing_zone()).map(|zone| (zone, less_offset.clone())),
            shift: less_offset.then(&to_local),
            length,
            origin,
        })
    }

    fn stretch(&self, time: i64) -> Option<Stretch> {
        let shift = self.shift.offset(time)?;
        let mut stretch = Stretch {
            until: shift.until,
            length: self.length,
            origin: self.origin - shift.offset,
        };
        // Where the clock changes, the start of a bucket may be read as an instant after the time
        // itself. `time_bucket` then steps back by strides, so its result may also change at that
        // instant, or whole strides from it.
        if let Some((zone, earlier)) = &self.stepping_back {
            let offset = earlier.offset(time)?.offset;
            let mut next = zone.next_transition(time + offset - DAY)?;
            while next.instant <= time + offset + DAY {
                let change =
                    Some(next.after - next.before).filter(|change| change.abs() <= DAY / 2)?;
                stretch.length = common_divisor(stretch.length, change);
                stretch.until = stretch.until.min(next.instant + DAY - offset);
                next = zone.next_transition(next.instant)?;
            }
            stretch.until = stretch
                .until
                .min(next.instant.min(ORDINARY.end) - DAY - offset);
        }
        Some(stretch)
    }
}

/// The periods in which an expression has one value, for one scan.
pub(super) struct Periods(Vec<Grid>);

impl Periods {
    /// Gives nothing if the server must be called for each time.
    pub fn of(expression: Expr, arguments: Arguments) -> Option<Self> {
        if sole_date(expression).is_some() {
            return Some(Self(Vec::new()));
        }
        let calls = Bucket::of(expression)?.calls;
        let grids = calls.iter().map(|call| Grid::of(call, arguments));
        grids.collect::<Option<_>>().map(Self)
    }

    /// The longest evenly spaced periods that no call's period starts within. With no calls, each
    /// integer is a period.
    pub fn stretch(&self, time: i64) -> Option<Stretch> {
        let Some((first, others)) = self.0.split_first() else {
            return Some(Stretch {
                until: i64::MAX,
                length: 1,
                origin: 0,
            });
        };
        let mut common = first.stretch(time)?;
        for grid in others {
            let own = grid.stretch(time)?;
            let length = common_divisor(common.length, own.length);
            common.length = common_divisor(length, common.origin - own.origin);
            common.until = common.until.min(own.until);
        }
        common.origin = common.origin.rem_euclid(common.length);
        Some(common)
    }
}
