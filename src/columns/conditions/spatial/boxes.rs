//! `&&` and the other operators that compare two shapes' float4 boxes.

use std::rc::Rc;

use pgrx::pg_sys::Datum;
use ubtree_core::batch::{Batch, BatchRow};
use ubtree_core::query::{AlwaysUndecided, BatchTest, Query, Values, Verdict, judge_each};
use ubtree_core::schema::FieldSet;

use super::{angles_within, doubles, floats, spatial_kind, stored_point};
use crate::columns::conditions::strategy::NEARLY_OVERLAPS;
use crate::columns::conditions::strategy::{CONTAINED_BY, CONTAINS, OVERLAPS};
use crate::columns::spatial::{
    EntryState, Envelope, KnownEnvelope, SerializedShape, Space, sphere,
};
use crate::columns::{Column, Layout};

// The other strategy numbers of PostGIS's GiST operator class.
const LEFT: u16 = 1;
const NOT_RIGHT: u16 = 2;
const NOT_LEFT: u16 = 4;
const RIGHT: u16 = 5;
const SAME: u16 = 6;
const NOT_ABOVE: u16 = 9;
const BELOW: u16 = 10;
const ABOVE: u16 = 11;
const NOT_BELOW: u16 = 12;

/// Inclusive limits on the two ends of an entry's box along one axis.
struct EndLimits {
    low: (f32, f32),
    high: (f32, f32),
}

impl EndLimits {
    fn new(strategy: u16, axis: usize, argument: &Envelope) -> Self {
        let (start, end) = (argument.low[axis] as f32, argument.high[axis] as f32);
        let (least, most) = (f32::NEG_INFINITY, f32::INFINITY);
        let any = (least, most);
        let (low, high) = match (strategy, axis) {
            (OVERLAPS, _) => ((least, end), (start, most)),
            (CONTAINS, _) => ((least, start), (end, most)),
            (CONTAINED_BY, _) => ((start, end), (start, end)),
            (SAME, _) => ((start, start), (end, end)),
            (LEFT, 0) | (BELOW, 1) => (any, (least, start.next_down())),
            (NOT_RIGHT, 0) | (NOT_ABOVE, 1) => (any, (least, end)),
            (NOT_LEFT, 0) | (NOT_BELOW, 1) => ((start, most), any),
            (RIGHT, 0) | (ABOVE, 1) => ((end.next_up(), most), any),
            _ => (any, any),
        };
        Self { low, high }
    }

    /// The coordinates that pass once they are rounded down for the low end, and up for the high.
    fn on_point(&self) -> sphere::FloatInterval {
        let above = f64::from(self.high.0.next_down()).next_up();
        let below = f64::from(self.low.1.next_up()).next_down();
        (above.max(self.low.0.into()), below.min(self.high.1.into()))
    }
}

/// Whether a point of geography lies in a geocentric box.
struct InGeocentricBox {
    first_field: usize,
    /// The box, with and without the points for which rounding decides.
    outer: Envelope,
    inner: Envelope,
}

impl InGeocentricBox {
    #[inline]
    fn verdict(&self, entry: BatchRow) -> Verdict {
        let Some(point) = stored_point(entry, self.first_field) else {
            return Verdict::Fails;
        };
        let point = Envelope::around(sphere::geocentric(point));
        match self.inner.holds(&point) {
            true => Verdict::Passes,
            false if self.outer.holds(&point) => Verdict::Undecided,
            false => Verdict::Fails,
        }
    }
}

impl BatchTest for InGeocentricBox {
    fn fields(&self) -> FieldSet {
        0b11 << self.first_field
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.verdict(entry));
    }
}

/// PostGIS's distances can be zero, or just within a radius, where its boxes do not meet: between
/// two spellings of a pole, or beside a coordinate of zero.
fn with_slack(bounds: Envelope, space: Space) -> Envelope {
    let corners = bounds.low.into_iter().chain(bounds.high);
    let slack = match space {
        Space::Plane => 4.0 * f64::EPSILON * corners.map(f64::abs).fold(0.0, f64::max),
        Space::Sphere => 1e-9,
    };
    bounds.grown(slack).rounded()
}

impl Layout {
    /// Adds `column op argument`. If there is a `test`, it has the last word on the points that
    /// pass, so it or a later filter must imply that.
    ///
    /// # Safety
    /// The argument must be of the column's type.
    pub(in crate::columns::conditions) unsafe fn restrict_spatial(
        &self,
        query: &mut Query,
        column: &Column,
        mut strategy: u16,
        argument: Datum,
        test: Option<Rc<dyn BatchTest>>,
    ) {
        let spatial = spatial_kind(column);
        // SAFETY: the caller vouches for the argument.
        let mut extent =
            unsafe { SerializedShape::with(argument, spatial.space, |shape| shape.extent()) };
        if strategy == NEARLY_OVERLAPS {
            strategy = OVERLAPS;
            if let KnownEnvelope::Exact(bounds) | KnownEnvelope::Covering(bounds) = extent {
                extent = KnownEnvelope::Exact(with_slack(bounds, spatial.space));
            }
        }
        let bounds = match extent {
            KnownEnvelope::Empty if strategy == OVERLAPS => return *query = Query::nothing(),
            KnownEnvelope::Exact(bounds) | KnownEnvelope::Covering(bounds)
                if strategy <= NOT_BELOW =>
            {
                bounds
            }
            _ => {
                query.restrict(&self.schema, column.witness, Values::All);
                return query.add_test(Rc::new(AlwaysUndecided));
            }
        };
        let limits: Vec<_> = (0..spatial.space.axes())
            .map(|axis| EndLimits::new(strategy, axis, &bounds))
            .collect();
        let mut undecided = vec![self.in_state(column, EntryState::Unknown)];
        // What an empty shape is inside, or the same as, depends on the release of PostGIS.
        if strategy != OVERLAPS {
            undecided.push(self.in_state(column, EntryState::Empty));
        }
        let mut decided = if spatial.holds_points {
            self.points_within(column, &limits, test)
        } else {
            if spatial.space == Space::Sphere {
                undecided.push(self.boxes_within(column, &limits, EntryState::Covering));
            }
            self.boxes_within(column, &limits, EntryState::Exact)
        };
        if matches!(extent, KnownEnvelope::Covering(_)) {
            decided.add_test(Rc::new(AlwaysUndecided));
        }
        for part in &mut undecided {
            part.add_test(Rc::new(AlwaysUndecided));
        }
        let parts = [decided].into_iter().chain(undecided);
        query.intersect(&self.schema, Query::union(&self.schema, parts));
    }

    /// The entries that are `Empty`, or those that are `Unknown`.
    fn in_state(&self, column: &Column, state: EntryState) -> Query {
        let (mut query, first) = (Query::default(), column.fields.start);
        query.restrict(&self.schema, column.witness, state.codes());
        query.restrict_or_null(&self.schema, first, Values::None);
        match state {
            EntryState::Unknown => query.restrict(&self.schema, first + 1, Values::All),
            _ => query.restrict_or_null(&self.schema, first + 1, Values::None),
        }
        query
    }

    /// The entries whose place the index does not know, or else all the others.
    pub fn unplaced_entries(&self, column: usize, are_wanted: bool) -> Query {
        let column = &self.columns[column];
        if are_wanted {
            return self.in_state(column, EntryState::Unknown);
        }
        let (mut query, states) = (
            Query::default(),
            EntryState::Exact.through(EntryState::Empty),
        );
        query.restrict_or_null(&self.schema, column.witness, states);
        query
    }

    fn boxes_within(&self, column: &Column, limits: &[EndLimits], state: EntryState) -> Query {
        let mut query = Query::default();
        let lows = limits.iter().map(|limits| limits.low);
        let highs = limits.iter().map(|limits| limits.high);
        for (field, (least, most)) in column.fields.clone().zip(lows.chain(highs)) {
            query.restrict(&self.schema, field, floats(least, most));
        }
        query.restrict(&self.schema, column.witness, state.codes());
        query
    }

    fn points_within(
        &self,
        column: &Column,
        limits: &[EndLimits],
        mut test: Option<Rc<dyn BatchTest>>,
    ) -> Query {
        let coordinates = match spatial_kind(column).space {
            Space::Plane => [0, 1].map(|axis| doubles(&[limits[axis].on_point()])),
            Space::Sphere => {
                let sides = [0, 1, 2].map(|axis| limits[axis].on_point());
                let bounds = Envelope {
                    low: sides.map(|(low, _)| low),
                    high: sides.map(|(_, high)| high),
                };
                let outer = bounds.grown(sphere::ROUNDING);
                if test.is_none() {
                    test = Some(Rc::new(InGeocentricBox {
                        first_field: column.fields.start,
                        outer,
                        inner: bounds.grown(-sphere::ROUNDING),
                    }));
                }
                angles_within(&outer)
            }
        };
        let mut query = Query::default();
        for (field, values) in column.fields.clone().zip(coordinates) {
            query.restrict(&self.schema, field, values);
        }
        if let Some(test) = test {
            query.add_test(test);
        }
        query
    }
}
