//! Recognising time buckets: expressions that have one value all through each hour, day or other
//! period. The server still computes that value, but only once for each period.

use pgrx::pg_sys::{self, NodeTag};
use ubtree_core::compute::{Periods, ZoneOffset};

use super::times::{TimeCall, TimeEffect};
use crate::server::catalog;
use crate::server::nodes::{Expr, Shape};
use crate::server::time_zone::{DAY, NamedZone, TimeZone, Zone};

/// With greater origins or strides `date_bin` may overflow.
const ORDINARY: u64 = 1 << 60;
/// The first Monday of 2000, from which `time_bucket` counts unless it is given an origin.
const USUAL_ORIGIN: i64 = 2 * DAY;
/// How many functions may lie over a bucket.
const MOST_WRAPPERS: usize = 16;

pub(super) struct Bucket {
    pub periods: Periods,
    /// The zone in which they are counted.
    pub zone: Zone<Vec<u8>>,
}

/// The length and the origin of the periods in which a call has one value.
fn periods_of(call: &TimeCall) -> Option<(i64, i64)> {
    match call.effect {
        _ if call.input_type == pg_sys::DATEOID => None,
        TimeEffect::Convert => (call.result_type == pg_sys::DATEOID).then_some((DAY, 0)),
        // Longer units differ in length, but are made of whole days.
        TimeEffect::Truncate | TimeEffect::Extract => {
            Some((DAY.min(call.unit()?.length as i64), 0))
        }
        TimeEffect::Bin => {
            let stride = call.before?.constant_stride()?;
            let origin = match call.after {
                Some(origin) => origin.value()?.value() as i64,
                None => USUAL_ORIGIN,
            };
            if stride.months != 0 {
                return (!catalog::is_built_in(call.function)).then_some((DAY, 0));
            }
            let is_ordinary = origin.unsigned_abs().max(stride.length as u64) <= ORDINARY;
            (stride.length > 0 && is_ordinary).then_some((stride.length, origin))
        }
    }
}

fn of_call(call: &TimeCall) -> Option<Bucket> {
    let (length, origin) = periods_of(call)?;
    // A timestamp with no zone may be a column's time in some zone.
    let is_local_time = |inner: &TimeCall| {
        (inner.effect, inner.result_type) == (TimeEffect::Convert, pg_sys::TIMESTAMPOID)
            && !matches!(inner.zone, Zone::None)
    };
    let (time, zone) = match TimeCall::of(call.time).filter(is_local_time) {
        Some(inner) => (inner.time, inner.zone),
        None => (call.time, call.zone),
    };
    let zone = zone.try_map(Expr::constant_text)?;
    let periods = Periods {
        length,
        origin,
        is_zoned: !matches!(zone, Zone::None),
    };
    (time.unlabelled().tag() == NodeTag::T_Var).then_some(Bucket { periods, zone })
}

/// The bucket that an expression is, or is a function of.
pub(super) fn bucket(mut expression: Expr) -> Option<Bucket> {
    for _ in 0..MOST_WRAPPERS {
        let Shape::Call(call) = expression.unlabelled().shape() else {
            return None;
        };
        if let Some(bucket) = TimeCall::of_call(&call).and_then(|call| of_call(&call)) {
            return Some(bucket);
        }
        let mut varying = call.arguments.iter().filter(|each| each.has_columns());
        expression = match (varying.next(), varying.next()) {
            (Some(&only), None) => only,
            _ => return None,
        };
    }
    None
}

/// Gives nothing if the server must be called for each time.
///
/// What a name means depends on the session's settings, so a plan keeps the name and not the zone.
pub(super) fn offset_at(zone: &Zone<Vec<u8>>, time: i64) -> Option<ZoneOffset> {
    let zone = match zone {
        Zone::None => return None,
        Zone::Session => TimeZone::of_session(),
        Zone::Named(name) => match NamedZone::of(name)? {
            NamedZone::Region(zone) => zone,
            NamedZone::Fixed(offset) => {
                let until = i64::MAX;
                return Some(ZoneOffset { offset, until });
            }
            NamedZone::Abbreviation(_) => return None,
        },
    };
    let next = zone.next_transition(time)?;
    Some(ZoneOffset {
        offset: next.before,
        until: next.instant,
    })
}
