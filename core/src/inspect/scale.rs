//! One axis of a picture: a dimension's coordinates, laid along a row of pixels.

use crate::curve::Coordinate;
use crate::mapping::NULL_COORDINATE;
use crate::page::meta::Bounds;
use crate::schema::{OwnedValue, Value};

/// The pixels along each side of a plane.
pub const SIDE: usize = 256;
/// The strip at the end of an axis that stands for NULL.
const NULL_PIXELS: usize = 10;
const TICKS: usize = 7;

pub struct Tick {
    pub pixel: usize,
    /// Nothing for NULL.
    pub value: Option<OwnedValue>,
}

pub(super) struct Scale {
    low: u64,
    length: u64,
    /// The pixels before the strip for NULL.
    pixels: usize,
    /// The stored value nearest to each of some evenly spaced places. Taking real values suits
    /// every type, where most cannot be computed from a coordinate.
    nearest: [Option<(Coordinate, OwnedValue)>; TICKS],
}

impl Scale {
    pub fn new(bounds: &Bounds) -> Self {
        let (low, high) = bounds.values().unwrap_or((0, NULL_COORDINATE));
        Self {
            low: low.into(),
            length: u64::from(high - low) + 1,
            pixels: SIDE - usize::from(bounds.has_nulls()) * NULL_PIXELS,
            nearest: Default::default(),
        }
    }

    /// The coordinate at the middle of a pixel.
    pub fn coordinate(&self, pixel: usize) -> Coordinate {
        if pixel >= self.pixels {
            return NULL_COORDINATE;
        }
        let offset = self.length * (2 * pixel as u64 + 1) / (2 * self.pixels as u64);
        (self.low + offset) as Coordinate
    }

    /// The pixel of a value's coordinate, or the nearest one.
    pub fn pixel(&self, coordinate: Coordinate) -> usize {
        let offset = u64::from(coordinate).saturating_sub(self.low);
        ((offset * self.pixels as u64 / self.length) as usize).min(self.pixels - 1)
    }

    /// The first and last pixel that stand for NULL.
    pub fn null_strip(&self) -> Option<(usize, usize)> {
        (self.pixels < SIDE).then_some((self.pixels, SIDE - 1))
    }

    /// Offers a stored value as a label. `may_show` is asked only if it would be taken.
    pub fn offer(
        &mut self,
        coordinate: Coordinate,
        value: Value,
        mut may_show: impl FnMut() -> bool,
    ) {
        for (number, nearest) in (0..).zip(&mut self.nearest) {
            let place = self.low + self.length * (2 * number + 1) / (2 * TICKS as u64);
            let distance = |at: Coordinate| place.abs_diff(at.into());
            if (nearest.as_ref()).is_none_or(|(best, _)| distance(coordinate) < distance(*best))
                && may_show()
            {
                *nearest = Some((coordinate, value.into()));
            }
        }
    }

    /// Ticks in rising order, far enough apart to be labelled.
    pub fn ticks(&self) -> Vec<Tick> {
        let values = self.nearest.iter().flatten().map(|(at, value)| Tick {
            pixel: self.pixel(*at),
            value: Some(value.clone()),
        });
        let null = self.null_strip().map(|(first, last)| Tick {
            pixel: first.midpoint(last),
            value: None,
        });
        // From the top down, so that NULL keeps its label.
        let mut ticks: Vec<_> = values.chain(null).rev().collect();
        ticks.dedup_by(|next, kept| kept.pixel.abs_diff(next.pixel) < SIDE / TICKS / 3);
        ticks.reverse();
        ticks
    }
}
