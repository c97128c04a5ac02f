//! A point inside a ubbox, or within a radius of another.

use pgrx::pg_sys;

use super::Matcher;
use crate::columns::Kind;
use crate::columns::conditions::{Condition, Nearness};
use crate::planner::offers::IndexDefinition;
use crate::server::catalog::{self, OwnFunction};
use crate::server::nodes::{Expr, FunctionCall, Shape};

/// The indexed point and the origin of `<->`, with the sides either way round.
pub fn distance_operands(index: &IndexDefinition, call: &FunctionCall) -> Option<(Nearness, Expr)> {
    let &[left, right] = &call.arguments[..] else {
        return None;
    };
    let indexed = |point: Expr| {
        if call.function.to_u32() == pg_sys::F_POINT_DISTANCE {
            let columns = &index.layout.columns;
            let is_point = |&column: &usize| matches!(columns[column].kind, Kind::Point);
            return index.columns_of(point).find(is_point).map(Nearness::Point);
        }
        match catalog::own_function(call.function)? {
            OwnFunction::Distance => index.point_columns(point).map(Nearness::UbPoint),
            _ => None,
        }
    };
    for (point, origin) in [(left, right), (right, left)] {
        if let Some(nearness) = indexed(point)
            && index.table().is_argument(origin)
        {
            return Some((nearness, origin));
        }
    }
    None
}

impl Matcher<'_> {
    pub(super) fn in_box(&mut self, call: &FunctionCall, is_array: bool) -> Option<Condition> {
        let (point, bounds) = match (catalog::own_function(call.function)?, &call.arguments[..]) {
            (OwnFunction::PointInBox, &[point, bounds]) => (point, bounds),
            (OwnFunction::BoxHoldsPoint, &[bounds, point]) if !is_array => (point, bounds),
            _ => return None,
        };
        let columns = self.index.point_columns(point)?;
        self.require_own_scan()?;
        Some(Condition::InBox {
            columns,
            argument: self.argument(bounds)?,
            is_array,
        })
    }

    pub(super) fn within_radius(&mut self, call: &FunctionCall) -> Option<Condition> {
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
        let (point, origin) = distance_operands(self.index, &distance)?;
        self.require_own_scan()?;
        Some(Condition::Within {
            point,
            origin: self.argument(origin)?,
            radius: self.argument(radius)?,
            is_inclusive,
        })
    }
}
