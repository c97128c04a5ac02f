//! A query under one generation's mapping: which parts of the key space it can meet.

use std::rc::Rc;

use super::values::overlaps;
use super::{Constraint, Query, QueryBox};
use crate::curve::{Coordinate, Window};
use crate::error::{Result, ensure};
use crate::key::{Address, Key, Span};
use crate::key_set::{Projection, overlapping};
use crate::limits::Limit;
use crate::mapping::{Mapping, NULL_COORDINATE};
use crate::page::inner::Inner;
use crate::page::meta::Bounds;
use crate::schema::Schema;

/// Past this many pairs of child and box, the children of a page share its list of boxes.
const MOST_PAIRS: Limit<usize> = Limit::new(1 << 16, 8);

/// A box of one of a query's sets.
#[derive(Clone, Copy)]
pub(crate) struct SetMember {
    set: u32,
    number: u32,
}

impl SetMember {
    /// Its element of a list that is arranged as the sets are.
    #[inline]
    pub fn of<T>(self, sets: &[Vec<T>]) -> &T {
        &sets[self.set as usize][self.number as usize]
    }
}

/// The boxes that may meet some part of the key space, if the query has sets. They are in order,
/// and each set has at least one.
pub(crate) type BoxList = Option<Rc<[SetMember]>>;

/// The boxes of each set in turn.
#[inline]
pub(crate) fn by_set(list: &[SetMember]) -> impl Iterator<Item = &[SetMember]> + Clone {
    list.chunk_by(|left, right| left.set == right.set)
}

pub(crate) struct MappedQuery {
    common: Window,
    /// A box that misses the generation has no window.
    sets: Vec<Vec<Option<Window>>>,
}

struct Mapper<'a> {
    schema: &'a Schema,
    mapping: &'a Mapping,
    bounds: &'a [Bounds],
}

impl Mapper<'_> {
    /// The coordinates of a constraint's intervals `first` to `last`, within the bounds.
    fn interval(
        &self,
        constraint: &Constraint,
        first: usize,
        last: usize,
    ) -> Option<(Coordinate, Coordinate)> {
        let (field, axis) = (
            &self.schema.fields()[constraint.field],
            &self.mapping.axes()[constraint.field],
        );
        let (least, greatest) = self.bounds[constraint.field].values()?;
        let place = |value| axis.coordinate(field, Some(value));
        let low = constraint.values.ends(first).0.map_or(0, place);
        let high = constraint
            .values
            .ends(last)
            .1
            .map_or(Coordinate::MAX, place);
        (low <= greatest && least <= high).then_some((low, high.max(low)))
    }

    /// With `hull`, all the constraint's intervals count as one.
    fn intervals(
        &self,
        constraint: &Constraint,
        hull: bool,
    ) -> impl Iterator<Item = (Coordinate, Coordinate)> {
        let count = constraint.values.len();
        let step = if hull { count.max(1) } else { 1 };
        let firsts = (0..count).step_by(step);
        firsts.filter_map(move |first| self.interval(constraint, first, first + step - 1))
    }

    fn restrict(&self, window: &mut Window, constraint: &Constraint, hull: bool) -> bool {
        let dimension = constraint.field;
        let Some(bounds) = self.bounds.get(dimension) else {
            return true;
        };
        let null =
            (constraint.null && bounds.has_nulls()).then_some((NULL_COORDINATE, NULL_COORDINATE));
        let intervals = self.intervals(constraint, hull).chain(null);
        window.restrict(self.mapping.curve(), dimension, intervals)
    }

    /// The dimensions in which a box requires a set of keys, one bit for each.
    fn dimensions_with_sets(&self, of: &QueryBox) -> u64 {
        let tests = of.field_tests.iter();
        let tests = tests.filter(|test| test.field < self.bounds.len());
        (tests.filter(|test| test.required_set().is_some())).fold(0, |all, t| all | 1 << t.field)
    }

    /// Restricts a dimension by a box's sets of keys, and by its constraint if it has one too.
    fn restrict_to_sets(&self, window: &mut Window, of: &QueryBox, dimension: usize) -> bool {
        let Some(bounds) = self.bounds[dimension].values() else {
            return false;
        };
        let (curve, field) = (self.mapping.curve(), &self.schema.fields()[dimension]);
        let mut allowed: Vec<_> = match of.constraint(dimension) {
            Some(constraint) => self.intervals(constraint, false).collect(),
            None => vec![bounds],
        };
        let sets = of.required_sets(dimension);
        let projections: Vec<Rc<Projection>> =
            (sets.map(|set| set.project(self.mapping, dimension, field))).collect();
        // The usual case takes no time in proportion to the set, which matters for rescans.
        if let ([only], &[hull]) = (&projections[..], &allowed[..]) {
            return window.restrict_to_side(curve, dimension, &only.side, hull);
        }
        for projection in projections {
            let Some((first, last)) = allowed.first().zip(allowed.last()) else {
                return false;
            };
            let members = overlapping(&projection.coordinates, first.0, last.1);
            let common = |a: &(Coordinate, _), b: &(_, _)| (a.0.max(b.0), Ord::min(a.1, b.1));
            allowed = overlaps(&allowed, members, |a, b| a.1 < b.1, common);
            allowed.retain(|(low, high)| low <= high);
        }
        window.restrict(curve, dimension, allowed)
    }

    /// The window of `own`, which in the other dimensions keeps within the hull of `common`.
    fn window(&self, own: &QueryBox, common: Option<&QueryBox>) -> Option<Window> {
        let (mut window, with_sets) = (
            Window::new(self.mapping.curve()),
            self.dimensions_with_sets(own),
        );
        let has_set = |field: usize| field < self.bounds.len() && with_sets >> field & 1 != 0;
        let mut plain = own.constraints.iter().filter(|each| !has_set(each.field));
        let shared = common.iter().flat_map(|common| &common.constraints);
        let mut shared =
            shared.filter(|each| own.constraint(each.field).is_none() && !has_set(each.field));
        let mut of_sets = (0..self.bounds.len()).filter(|&dimension| has_set(dimension));
        let meets = plain.all(|each| self.restrict(&mut window, each, false))
            && shared.all(|each| self.restrict(&mut window, each, true))
            && (with_sets == 0 || of_sets.all(|at| self.restrict_to_sets(&mut window, own, at)));
        meets.then_some(window)
    }
}

impl MappedQuery {
    /// The target and the boxes that meet the generation, unless its bounds rule the query out.
    pub fn new(
        query: &Query,
        schema: &Schema,
        mapping: &Mapping,
        bounds: &[Bounds],
    ) -> Option<(Self, BoxList)> {
        let mapper = Mapper {
            schema,
            mapping,
            bounds,
        };
        let common = mapper.window(&query.common, None)?;
        let window = |own| mapper.window(own, Some(&query.common));
        let sets = query
            .sets
            .iter()
            .map(|set| set.iter().map(window).collect());
        let target = Self {
            common,
            sets: sets.collect(),
        };
        if target.sets.is_empty() {
            return Some((target, None));
        }
        let members = (0..).zip(&query.sets).flat_map(|(set, boxes)| {
            (0..boxes.len() as u32).map(move |number| SetMember { set, number })
        });
        let list: Vec<_> = members
            .filter(|member| member.of(&target.sets).is_some())
            .collect();
        target
            .has_each_set(&list)
            .then(|| (target, Some(list.into())))
    }

    #[inline]
    pub fn only_address(&self) -> Option<Address> {
        self.common.only_address()
    }

    #[inline]
    fn has_each_set(&self, list: &[SetMember]) -> bool {
        match self.sets.len() {
            1 => !list.is_empty(),
            count => by_set(list).count() == count,
        }
    }

    /// The boxes of the list whose windows pass a test, unless a set has none.
    #[inline]
    fn narrow(&self, boxes: &BoxList, meets: impl Fn(&Window) -> bool) -> Option<BoxList> {
        if !meets(&self.common) {
            return None;
        }
        let Some(list) = boxes else {
            return Some(None);
        };
        let meets = |member: &SetMember| member.of(&self.sets).as_ref().is_some_and(&meets);
        match list.iter().copied().filter(meets).collect::<Vec<_>>() {
            kept if kept.len() == list.len() => Some(boxes.clone()),
            kept => self.has_each_set(&kept).then(|| Some(kept.into())),
        }
    }

    #[inline]
    pub fn boxes_in_cell(&self, boxes: &BoxList, first: Address, last: Address) -> Option<BoxList> {
        self.narrow(boxes, |window| window.meets_cell(first, last))
    }

    #[inline]
    pub fn boxes_in_span(&self, boxes: &BoxList, span: &Span) -> Option<BoxList> {
        self.narrow(boxes, |window| {
            window.meets(span.low.address, span.high.address)
        })
    }

    /// About how many children of `inner` the boxes meet within `span`. For a single box one child
    /// stands for `stride` of them, which is asked for anew as the count rises.
    pub fn count_children(
        &self,
        inner: &Inner,
        span: &Span,
        boxes: &BoxList,
        stride: impl Fn(usize) -> usize,
    ) -> Result<usize> {
        let mut count = 0;
        if boxes.is_some() {
            self.each_child(inner, span, boxes, |_, _, _| count += 1)?;
            return Ok(count);
        }
        let (mut child, end) = (inner.find(span.low), inner.find(span.high) + 1);
        let (first, last) = (span.low.address, span.high.address);
        let stays_inside = || {
            self.common
                .next_outside(first)
                .is_none_or(|next| next > last)
        };
        if self.common.meets_cell(last, last) && stays_inside() {
            return Ok(end.saturating_sub(child));
        }
        while child < end {
            let low = inner.children[child].low();
            let next = self.common.next_inside(low.address);
            let Some(address) = next.filter(|&address| address <= span.high.address) else {
                break;
            };
            let (met, stride) = (
                inner.find_from(child, low.max(Key::first_at(address))),
                stride(count),
            );
            if met == child {
                count += stride.min(end - child);
            }
            child += (met - child).max(1).next_multiple_of(stride);
        }
        Ok(count)
    }

    /// Calls `visit`, in key order, with each child of `inner` that the boxes meet within `span`.
    #[inline]
    pub fn each_child(
        &self,
        inner: &Inner,
        span: &Span,
        boxes: &BoxList,
        mut visit: impl FnMut(usize, Span, BoxList),
    ) -> Result<()> {
        let Some(list) = boxes else {
            return jump_through(&self.common, inner, span, |child, part| {
                visit(child, part, None)
            });
        };
        let mut lists: Vec<Vec<SetMember>> = vec![Vec::new(); inner.children.len()];
        let (mut pairs, most_pairs) = (0, MOST_PAIRS.get());
        for &member in list.iter() {
            let Some(window) = member.of(&self.sets) else {
                continue;
            };
            jump_through(window, inner, span, |child, _| {
                pairs += 1;
                let own = &mut lists[child];
                if pairs <= most_pairs || own.last().is_none_or(|last| last.set != member.set) {
                    own.push(member);
                }
            })?;
        }
        let lists = lists.into_iter().enumerate();
        for (child, own) in lists.filter(|(_, own)| self.has_each_set(own)) {
            let part = inner.span(child)?.clip(span);
            if self.common.meets(part.low.address, part.high.address) {
                let own = if pairs <= most_pairs {
                    own.into()
                } else {
                    Rc::clone(list)
                };
                visit(child, part, Some(own));
            }
        }
        Ok(())
    }
}

/// Goes from child to child by the next address inside the window.
#[inline]
fn jump_through(
    window: &Window,
    inner: &Inner,
    span: &Span,
    mut visit: impl FnMut(usize, Span),
) -> Result<()> {
    let (mut from, mut child) = (span.low, 0);
    while let Some(address) = window.next_inside(from.address) {
        let key = from.max(Key::first_at(address));
        if key > span.high {
            break;
        }
        child = inner.find_from(child, key);
        let fences = inner.span(child)?;
        ensure(
            fences.holds(key),
            inner.block,
            "its downlinks are out of order",
        )?;
        visit(child, fences.clip(span));
        match fences.high.next() {
            Some(next) if next <= span.high => from = next,
            _ => break,
        }
    }
    Ok(())
}
