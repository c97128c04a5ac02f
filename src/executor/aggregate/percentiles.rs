//! `percentile_cont`, `percentile_disc` and `mode`: which of a group's values each needs, and its
//! result from those.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Datum, ExprState, Oid};
use ubtree_core::aggregate::{Item, Selection};

use super::states::out_of_range;
use crate::executor::finishing::OrderedSet;
use crate::executor::node::NodeState;
use crate::expressions::Representation;
use crate::server::aggregates::AggregateCall;
use crate::server::arrays::ArrayShape;
use crate::server::function::{from_f64, to_f64};
use crate::server::memory::Aligned;
use crate::server::relay;

/// A point between two neighbours among a group's values. Their places are in rising order of value.
#[derive(Clone, Copy)]
struct Point {
    /// The first in the aggregate's own order, and the next or the same.
    from: u64,
    to: u64,
    share: f64,
}

pub struct PercentileWriter {
    kind: OrderedSet,
    descending: bool,
    value_type: Oid,
    representation: Representation,
    /// Unless it is a mode: the fraction, or the array of them.
    fractions: Option<*mut ExprState>,
    takes_array: bool,
    /// For the present group: a point for each fraction that is not NULL. There are none if the
    /// result is NULL, and then there is no shape either.
    points: Vec<Option<Point>>,
    shape: Option<ArrayShape>,
    /// Two for each point.
    spaces: Vec<[Aligned; 2]>,
}

fn check_fraction(fraction: f64) {
    if !(0.0..=1.0).contains(&fraction) {
        let mut text = [0_u8; 32];
        // SAFETY: the server writes no more than the array holds, and the format takes a float.
        unsafe {
            pg_sys::pg_snprintf(
                text.as_mut_ptr().cast(),
                text.len(),
                c"%g".as_ptr(),
                fraction,
            )
        };
        let text = CStr::from_bytes_until_nul(&text).expect("the server ends the string");
        let text = text.to_string_lossy();
        out_of_range(&format!("percentile value {text} is not between 0 and 1"));
    }
}

impl PercentileWriter {
    /// `fractions` must have been compiled for the node.
    pub fn new(
        call: AggregateCall,
        kind: OrderedSet,
        descending: bool,
        fractions: Option<*mut ExprState>,
    ) -> Self {
        let value_type = call.argument().expect("it sorts something").type_oid();
        let arrays = [
            pg_sys::F_PERCENTILE_CONT__FLOAT8_FLOAT8,
            pg_sys::F_PERCENTILE_CONT__FLOAT8_INTERVAL,
            pg_sys::F_PERCENTILE_DISC__FLOAT8_ANYELEMENT,
        ];
        Self {
            kind,
            descending,
            value_type,
            representation: Representation::of(value_type).expect("the planner checked it"),
            fractions,
            takes_array: arrays.contains(&call.aggfnoid.to_u32()),
            points: Vec::new(),
            shape: None,
            spaces: vec![Default::default()],
        }
    }

    fn point(&self, fraction: f64, count: u64) -> Point {
        let (from, to, share) = match self.kind {
            OrderedSet::Continuous => {
                let place = fraction * (count - 1) as f64;
                (place.floor(), place.ceil(), place - place.floor())
            }
            _ => {
                let place = ((fraction * count as f64).ceil() - 1.0).max(0.0);
                (place, place, 0.0)
            }
        };
        let [from, to] = [from as u64, to as u64].map(|place| match self.descending {
            true => count - 1 - place,
            false => place,
        });
        Point { from, to, share }
    }

    /// Adds to `selection` what is needed of a group with `count` values.
    pub fn ask(&mut self, node: NodeState, count: u64, selection: &mut Selection) {
        self.points.clear();
        self.shape = None;
        selection.wants_mode |= self.kind == OrderedSet::Mode;
        // SAFETY: the expression was compiled for this node.
        let Some(given) = self
            .fractions
            .and_then(|each| unsafe { node.evaluate(each) })
        else {
            return;
        };
        // The server checks a single fraction even for a group with no values, but not an array.
        if !self.takes_array {
            check_fraction(to_f64(given));
        }
        if count == 0 {
            return;
        }
        let fractions = match self.takes_array {
            true => {
                // SAFETY: the aggregate takes an array.
                let (shape, elements) = unsafe { ArrayShape::take_apart(given) };
                self.shape = Some(shape);
                elements
            }
            false => vec![Some(given)],
        };
        for fraction in fractions.into_iter().map(|each| each.map(to_f64)) {
            fraction.into_iter().for_each(check_fraction);
            let point = fraction.map(|each| self.point(each, count));
            (selection.places).extend(point.iter().flat_map(|point| [point.from, point.to]));
            self.points.push(point);
        }
    }

    fn value(&mut self, number: usize, selection: &Selection) -> Option<Datum> {
        let Point { from, to, share } = (*self.points.get(number)?)?;
        let [first_space, second_space] = &mut self.spaces[number];
        let first = self.representation.datum(selection.at(from), first_space)?;
        if from == to {
            return Some(first);
        }
        let second = self.representation.datum(selection.at(to), second_space)?;
        if let Item::Number(_) = selection.at(from) {
            let (first, second) = (to_f64(first), to_f64(second));
            return Some(from_f64(first + share * (second - first)));
        }
        // SAFETY: the only other type that is interpolated is `interval`, which these functions take.
        let call = |function: u32, left, right| unsafe {
            relay::OidFunctionCall2Coll(Oid::from_u32(function), Oid::INVALID, left, right)
        };
        let gap = call(pg_sys::F_INTERVAL_MI, second, first);
        let part = call(pg_sys::F_INTERVAL_MUL, gap, from_f64(share));
        Some(call(pg_sys::F_INTERVAL_PL, part, first))
    }

    /// The result for the group of the last [`Self::ask`], which had some values. It lasts until the
    /// next call, and may be in the current memory context.
    pub fn write(&mut self, selection: &Selection) -> Option<Datum> {
        if self.kind == OrderedSet::Mode {
            let mode = selection.mode(self.descending);
            return self.representation.datum(mode, &mut self.spaces[0][0]);
        }
        let Some(shape) = self.shape.take() else {
            return self.value(0, selection);
        };
        let count = self.points.len();
        (self.spaces).resize_with(count.max(1), Default::default);
        let values: Vec<_> = (0..count).map(|at| self.value(at, selection)).collect();
        // SAFETY: the values are of this type, and there is one for each element of the shape.
        Some(unsafe { shape.fill(self.value_type, &values) })
    }
}
