//! A query box as the curve sees it, and the jumps along the curve into and out of it.
//!
//! A dimension's bits keep their order inside an address, so every comparison here is made on
//! masked addresses. A jump then takes a few word operations for each restricted dimension.

use std::ops::Range;
use std::rc::Rc;

use super::{Coordinate, Curve, smear};
use crate::key::Address;

type Interval = (Address, Address);

/// The addresses whose coordinate, in each dimension, lies in one of that dimension's intervals.
#[derive(Clone, Debug)]
pub struct Window {
    sides: Vec<(Address, Range<usize>)>,
    intervals: Vec<Interval>,
    /// More sides, whose intervals are too many to copy. The range says which are in use.
    shared: Vec<(Side, Range<usize>)>,
    /// The bits of the dimensions that are not restricted.
    free: Address,
    first: Address,
    last: Address,
}

/// One restricted dimension: its mask and its sorted, disjoint intervals. Windows can share it.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    mask: Address,
    intervals: Rc<[Interval]>,
}

impl Side {
    /// The intervals include their ends, and come in rising order.
    pub fn new(
        curve: &Curve,
        dimension: usize,
        coordinates: impl IntoIterator<Item = (Coordinate, Coordinate)>,
    ) -> Self {
        let mut intervals = Vec::new();
        spread_intervals(curve, dimension, coordinates, &mut intervals);
        Self {
            mask: curve.mask(dimension),
            intervals: intervals.into(),
        }
    }
}

/// Appends intervals of coordinates as masked addresses, and joins those that then touch.
#[inline]
fn spread_intervals(
    curve: &Curve,
    dimension: usize,
    coordinates: impl IntoIterator<Item = (Coordinate, Coordinate)>,
    out: &mut Vec<Interval>,
) {
    let (mask, start) = (curve.mask(dimension), out.len());
    for (low, high) in coordinates {
        let (low, high) = (curve.spread(dimension, low), curve.spread(dimension, high));
        match out[start..].last_mut() {
            Some((_, end)) if successor(*end, mask).is_none_or(|next| low <= next) => {
                *end = high.max(*end);
            }
            _ => out.push((low, high)),
        }
    }
}

/// A side of a window, whether it is shared or not.
#[derive(Clone, Copy)]
struct SideView<'a> {
    mask: Address,
    intervals: &'a [Interval],
}

impl SideView<'_> {
    /// The position of the first interval that ends at or after `part`.
    #[inline]
    fn position(&self, part: Address) -> usize {
        match self.intervals {
            [(_, high)] => usize::from(*high < part),
            intervals => intervals.partition_point(|&(_, high)| high < part),
        }
    }

    #[inline]
    fn at_least(&self, part: Address) -> Option<Address> {
        let (low, _) = self.intervals.get(self.position(part))?;
        Some(part.max(*low))
    }

    /// The low bits in which `part` must differ from every member: none if it is one.
    #[inline]
    fn offence(&self, part: Address) -> Address {
        let position = self.position(part);
        let above = self.intervals.get(position);
        let above = above.map_or(Address::MAX, |&(low, _)| low.max(part) ^ part);
        let below = self.intervals[..position].last();
        below.map_or(above, |&(_, high)| above.min(high ^ part))
    }
}

/// The masked value that follows `part`.
#[inline]
fn successor(part: Address, mask: Address) -> Option<Address> {
    (part | !mask).checked_add(1).map(|next| next & mask)
}

/// BIGMIN. The answer shares a prefix with `from`, then has a one where `from` has a zero, and
/// then is as small as the sides allow. The lowest such turning bit gives the least answer.
#[inline]
fn jump<'a>(
    sides: impl Iterator<Item = SideView<'a>> + Clone,
    free: Address,
    from: Address,
) -> Option<Address> {
    let offences = sides.clone().map(|side| side.offence(from & side.mask));
    let offence = offences.fold(0, |all, bits| all | bits);
    if offence == 0 {
        return Some(from);
    }
    // A turn below the highest offending bit would keep a prefix that no member has.
    let too_low = smear(offence) >> 1;
    let mut turns = free & !from & !too_low;
    for side in sides.clone() {
        let beyond = successor((from | too_low) & side.mask, side.mask);
        if let Some(member) = beyond.and_then(|part| side.at_least(part)) {
            turns |= 1 << (member ^ (from & side.mask)).ilog2();
        }
    }
    let turn = Some(turns & turns.wrapping_neg()).filter(|&turn| turn != 0)?;
    let prefix = (from | turn) & !(turn - 1);
    let mut parts = sides.map(|side| side.at_least(prefix & side.mask));
    parts.try_fold(prefix & free, |address, part| Some(address | part?))
}

/// The same where each side is one interval, as most are, with no branch that depends on the data.
#[inline]
fn jump_in_box(
    sides: &[(Address, Range<usize>)],
    intervals: &[Interval],
    free: Address,
    from: Address,
) -> Option<Address> {
    let sides = sides.iter().map(|(mask, _)| *mask).zip(intervals);
    let offence = sides.clone().fold(0, |all, (mask, &(low, high))| {
        let part = from & mask;
        all | (part.max(low).min(high) ^ part)
    });
    if offence == 0 {
        return Some(from);
    }
    let turns = sides.clone().fold(free, |all, (mask, &(_, high))| {
        let part = from & mask;
        all | smear(part.max(high) ^ part) & mask
    });
    let turns = turns & !from & !(smear(offence) >> 1);
    let turn = Some(turns & turns.wrapping_neg()).filter(|&turn| turn != 0)?;
    let prefix = (from | turn) & !(turn - 1);
    Some(sides.fold(prefix & free, |address, (mask, &(low, _))| {
        address | low.max(prefix & mask)
    }))
}

impl Window {
    /// The whole space.
    pub fn new(curve: &Curve) -> Self {
        Self {
            sides: Vec::new(),
            intervals: Vec::new(),
            shared: Vec::new(),
            free: curve.last(),
            first: 0,
            last: curve.last(),
        }
    }

    /// Restricts a dimension, once, to some intervals of coordinates that include their ends and
    /// come in rising order. Returns false if there are none, which leaves the window unusable.
    pub fn restrict(
        &mut self,
        curve: &Curve,
        dimension: usize,
        intervals: impl IntoIterator<Item = (Coordinate, Coordinate)>,
    ) -> bool {
        let mask = curve.mask(dimension);
        let start = self.intervals.len();
        spread_intervals(curve, dimension, intervals, &mut self.intervals);
        match self.intervals[start..] {
            [] => return false,
            [whole] if whole == (0, mask) => self.intervals.truncate(start),
            [(low, high)] | [(low, _), .., (_, high)] => {
                self.sides.push((mask, start..self.intervals.len()));
                self.confine(mask, low, high);
            }
        }
        true
    }

    /// The same for those intervals of a shared side that meet `low..=high`. If there are several,
    /// the first and the last may reach beyond that.
    pub(crate) fn restrict_to_side(
        &mut self,
        curve: &Curve,
        dimension: usize,
        side: &Side,
        (low, high): (Coordinate, Coordinate),
    ) -> bool {
        let (low, high) = (curve.spread(dimension, low), curve.spread(dimension, high));
        let first = side.intervals.partition_point(|&(_, end)| end < low);
        let past = side.intervals.partition_point(|&(start, _)| start <= high);
        let (least, greatest) = match side.intervals.get(first..past) {
            None | Some([]) => return false,
            Some(&[(start, end)]) => {
                let only = (start.max(low), end.min(high));
                let place = self.intervals.len();
                self.intervals.push(only);
                self.sides.push((side.mask, place..place + 1));
                only
            }
            Some(&[(start, _), .., (_, end)]) => {
                self.shared.push((side.clone(), first..past));
                (start, end)
            }
        };
        self.confine(side.mask, least, greatest);
        true
    }

    #[inline]
    fn confine(&mut self, mask: Address, least: Address, greatest: Address) {
        self.free &= !mask;
        self.first |= least;
        self.last = self.last & !mask | greatest;
    }

    #[inline]
    fn sides(&self) -> impl Iterator<Item = SideView<'_>> + Clone {
        let own = self.sides.iter().map(|(mask, range)| SideView {
            mask: *mask,
            intervals: &self.intervals[range.clone()],
        });
        own.chain(self.shared.iter().map(|(side, range)| SideView {
            mask: side.mask,
            intervals: &side.intervals[range.clone()],
        }))
    }

    /// The address that it holds, if it holds only one.
    #[inline]
    pub fn only_address(&self) -> Option<Address> {
        (self.first == self.last).then_some(self.first)
    }

    /// The least address inside the window that is not before `from`.
    #[inline]
    pub fn next_inside(&self, from: Address) -> Option<Address> {
        if from <= self.first {
            Some(self.first)
        } else if from > self.last {
            None
        } else if self.sides.len() == self.intervals.len() && self.shared.is_empty() {
            jump_in_box(&self.sides, &self.intervals, self.free, from)
        } else {
            jump(self.sides(), self.free, from)
        }
    }

    /// The least address of the curve outside the window that is not before `from`.
    pub fn next_outside(&self, mut from: Address) -> Option<Address> {
        let all = self.sides().fold(self.free, |all, side| all | side.mask);
        if from > all {
            return None;
        }
        // Leaving one interval may land in another interval of the same dimension.
        while self.meets_cell(from, from) {
            let exits = self.sides().filter_map(|side| {
                let mask = side.mask;
                let (low, high) = side.intervals[side.position(from & mask)];
                let below = low.checked_sub(1).map(|before| (0, before & mask));
                let above = successor(high, mask).map(|after| (after, mask));
                let leave = |interval| {
                    let intervals = &[interval];
                    jump(
                        [SideView { mask, intervals }].into_iter(),
                        all & !mask,
                        from,
                    )
                };
                [below, above].into_iter().flatten().filter_map(leave).min()
            });
            from = exits.min()?;
        }
        Some(from)
    }

    /// Whether the window holds any address in `low..=high`.
    #[inline]
    pub fn meets(&self, low: Address, high: Address) -> bool {
        self.first <= high && self.next_inside(low).is_some_and(|next| next <= high)
    }

    /// The same for an aligned cell, which is cheaper.
    #[inline]
    pub fn meets_cell(&self, first: Address, last: Address) -> bool {
        self.sides().all(|side| {
            side.at_least(first & side.mask)
                .is_some_and(|member| member <= last & side.mask)
        })
    }
}
