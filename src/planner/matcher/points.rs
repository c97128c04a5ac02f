//! A point inside a ubbox, or within a radius of another.

use pgrx::pg_sys;

use super::Matcher;
use crate::columns::Kind;
use crate::columns::conditions::{Condition, Nearness};
use crate::planner::Candidate;
use crate::planner::clauses::point_columns;
use crate::server::catalog::{self, OwnFunction};
use crate::server::nodes::{Call, Expr, Shape};

/// The indexed point and the origin of `<->`, with the sides either way round.
pub fn distance_operands(candidate: &Candidate, call: &Call) -> Option<(Nearness, Expr)> {
    let &[left, right] = &call.arguments[..] else {
        return None;
    };
    let indexed = |point: Expr| {
        if call.function.to_u32() == pg_sys::F_POINT_DISTANCE {
            let columns = &candidate.index.layout.columns;
            let is_point = |&column: &usize| matches!(columns[column].kind, Kind::Point);
            return candidate
                .columns_of(point)
                .find(is_point)
                .map(Nearness::Point);
        }
        match catalog::own_function(call.function)? {
            OwnFunction::Distance => point_columns(candidate, point).map(Nearness::UbPoint),
            _ => None,
        }
    };
    for (point, origin) in [(left, right), (right, left)] {
        if let Some(nearness) = indexed(point)
            && candidate.table.is_argument(origin)
        {
            return Some((nearness, origin));
        }
    }
    None
}

impl Matcher<'_> {
    pub(super) fn in_box(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        let (point, bounds) = match (catalog::own_function(call.function)?, &call.arguments[..]) {
            (OwnFunction::PointInBox, &[point, bounds]) => (point, bounds),
            (OwnFunction::BoxHoldsPoint, &[bounds, point]) if !is_array => (point, bounds),
            _ => return None,
        };
        let columns = point_columns(self.candidate, point)?;
        self.require_own_scan()?;
        Some(Condition::InBox {
            columns,
            argument: self.argument(bounds)?,
            is_array,
        })
    }

    pub(super) fn within_radius(&mut self, call: &Call) -> Option<Condition> {
        let (distance, radius, is_inclusive) = match (call.function.to_u32(), &call.arguments[..]) {
            (pg_sys::F_FLOAT8LT, &[distance, radius])
            | (pg_sys::F_FLOAT8GT, &[radius, distance]) => (distance, radius, false),
            (pg_sys::F_FLOAT8LE, &[distance, radius])
            | (pg_sys::F_FLOAT8GE, &[radius, distance]) => (distance, radius, true),
            _ => return None,
        };
        let Shape::Call(distance) = distance.shape() else {
            return None;
        };
        let (point, origin) = distance_operands(self.candidate, &distance)?;
        self.require_own_scan()?;
        Some(Condition::Within {
            point,
            origin: self.argument(origin)?,
            radius: self.argument(radius)?,
            is_inclusive,
        })
    }
}
