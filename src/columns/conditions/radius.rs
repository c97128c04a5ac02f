//! A distance below a radius: the box around the origin, and a test of the distance itself.

use std::rc::Rc;

use pgrx::pg_sys::Datum;
use ubtree_core::batch::{Batch, BatchRow};
use ubtree_core::query::{BatchTest, Query, Verdict, judge_each};
use ubtree_core::schema::FieldSet;

use super::Nearness;
use super::coordinates::Unfit;
use super::nearest::Distance;
use crate::columns::Layout;
use crate::server::function::to_f64;
use crate::types::{UbBox, UbPoint, compare_floats};

/// A computed distance may fall short of the gap on one axis by this share, through rounding.
const ROUNDING: f64 = 1e-12;
/// The square of a smaller gap may be rounded to zero.
const UNDERFLOW: f64 = 1e-150;

struct WithinRadius {
    distance: Distance,
    radius: f64,
    is_inclusive: bool,
}

impl WithinRadius {
    #[inline]
    fn verdict(&self, entry: BatchRow) -> Verdict {
        match self.distance.measure(entry) {
            Ok(Some(distance)) => {
                let order = compare_floats(distance, self.radius);
                (order.is_lt() || self.is_inclusive && order.is_eq()).into()
            }
            Ok(None) => Verdict::Fails,
            Err(Unfit) => Verdict::Undecided,
        }
    }
}

impl BatchTest for WithinRadius {
    fn fields(&self) -> FieldSet {
        self.distance.coordinates.fields()
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.verdict(entry));
    }
}

/// A box that holds every point whose distance from the origin may be at most the radius.
fn box_around(origin: &[f64], radius: f64) -> UbBox {
    let reach = radius.max(0.0) * (1.0 + ROUNDING) + UNDERFLOW;
    let side = |centre: f64| match radius < f64::INFINITY && centre.is_finite() {
        true => [(centre - reach).next_down(), (centre + reach).next_up()],
        // NaN sorts above every other float.
        false => [f64::NEG_INFINITY, f64::NAN],
    };
    let corner = |end: usize| UbPoint::new(origin.iter().map(|&centre| side(centre)[end]));
    UbBox::new(corner(0), corner(1))
}

impl Nearness {
    /// # Safety
    /// `origin` must be of the indexed side's type, and `radius` a float8.
    pub(super) unsafe fn restrict_to_radius(
        &self,
        layout: &Layout,
        query: &mut Query,
        origin: Datum,
        radius: Datum,
        is_inclusive: bool,
    ) {
        // SAFETY: the caller vouches for the origin.
        let (distance, radius) = (
            unsafe { self.distance_from(layout, origin) },
            to_f64(radius),
        );
        let bounds = box_around(&distance.origin, radius);
        distance.coordinates.restrict(layout, query, &bounds);
        query.add_test(Rc::new(WithinRadius {
            distance,
            radius,
            is_inclusive,
        }));
    }
}
