//! A flat cut through a generation's space, as pixels that each know their region.
//!
//! Projected onto two of many dimensions, regions would hide each other. In a cut they tile the
//! plane, and a fixed number of pixels bounds the memory for an index of any size.

use std::rc::Rc;

use super::scale::{SIDE, Scale, Tick};
use super::{Region, RegionWalk};
use crate::curve::Coordinate;
use crate::error::Result;
use crate::key::{Address, Key, Span, Tid};
use crate::mapping::{Mapping, NULL_COORDINATE};
use crate::page::meta::Bounds;
use crate::query::{BoxList, MappedQuery, Query, QueryBox};
use crate::schema::Schema;
use crate::store::Store;
use crate::tree::Index;

/// At most this many boxes are outlined.
const MOST_BOXES: usize = 200;
/// More intervals than this in one dimension are outlined as one.
const MOST_INTERVALS: usize = 12;
/// About this many of a region's rows are offered as labels.
const LABEL_SAMPLE: usize = 16;

/// The first and last pixel along each of the two axes.
pub type Rectangle = [(usize, usize); 2];

pub struct Plane {
    pub generation: u32,
    /// The generation's totals, in and out of the plane.
    pub entries: u64,
    pub regions: u64,
    pub regions_read: u64,
    /// For each region that has a pixel, in address order: whether the query reads it.
    pub is_read: Vec<bool>,
    /// Each pixel's place in `is_read`, row by row from the least coordinates.
    pub pixels: Vec<u16>,
    pub ticks: [Vec<Tick>; 2],
    pub boxes: Vec<Rectangle>,
}

/// What a picture is to show.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub dimensions: [usize; 2],
    pub query: Option<&'a Query>,
}

/// A plane being filled in, region by region.
struct Painter<'a> {
    view: View<'a>,
    schema: &'a Schema,
    mapping: Rc<Mapping>,
    scales: [Scale; 2],
    target: Option<(MappedQuery, BoxList)>,
    /// The pixels that have no region yet, with the least address last.
    unpainted: Vec<(Address, usize)>,
    plane: Plane,
}

impl<'a> Painter<'a> {
    fn new(view: View<'a>, schema: &'a Schema, first: &Region, bounds: &[Bounds]) -> Self {
        let mapping = Rc::clone(&first.mapping);
        let mut painter = Self {
            view,
            schema,
            scales: view.dimensions.map(|each| Scale::new(&bounds[each])),
            target: (view.query.filter(|query| !query.is_void()))
                .and_then(|query| MappedQuery::new(query, schema, &mapping, bounds)),
            mapping,
            unpainted: Vec::new(),
            plane: Plane {
                generation: first.generation,
                entries: 0,
                regions: 0,
                regions_read: 0,
                is_read: Vec::new(),
                pixels: vec![0; SIDE * SIDE],
                ticks: Default::default(),
                boxes: Vec::new(),
            },
        };
        let all = bounds.iter().enumerate();
        let mut point: Vec<_> = all.map(|(at, each)| painter.depth(at, each)).collect();
        for pixel in 0..SIDE * SIDE {
            for (axis, along) in [pixel % SIDE, pixel / SIDE].into_iter().enumerate() {
                point[view.dimensions[axis]] = painter.scales[axis].coordinate(along);
            }
            let address = painter.mapping.curve().address(&point);
            painter.unpainted.push((address, pixel));
        }
        painter.unpainted.sort_unstable_by(|a, b| b.cmp(a));
        painter
    }

    /// The first of the boxes that the query is made of, unless it misses this generation.
    fn boxes(&self) -> Vec<QueryBox> {
        let Some(query) = self.view.query.filter(|_| self.target.is_some()) else {
            return Vec::new();
        };
        let meet = |boxes: Vec<QueryBox>, set: &Vec<QueryBox>| {
            let pairs = boxes.iter().flat_map(|a| set.iter().map(move |b| (a, b)));
            let overlaps = pairs.map(|(a, b)| b.clone().intersect(self.schema, a));
            let overlaps = overlaps.filter(|each| !each.is_void());
            overlaps.take(MOST_BOXES).collect()
        };
        query.sets.iter().fold(vec![query.common.clone()], meet)
    }

    /// The coordinates of the values that a box allows in a dimension, and whether it allows NULL.
    fn intervals(&self, of: &QueryBox, dimension: usize) -> (Vec<(Coordinate, Coordinate)>, bool) {
        let Some(constraint) = of.bounding(self.schema, dimension) else {
            return (vec![(0, NULL_COORDINATE)], true);
        };
        let (axis, field) = (
            &self.mapping.axes()[dimension],
            &self.schema.fields()[dimension],
        );
        let place = |value| axis.coordinate(field, Some(value));
        let count = constraint.values.len();
        let step = if count > MOST_INTERVALS { count } else { 1 };
        let intervals = (0..count).step_by(step).map(|first| {
            let (low, _) = constraint.values.ends(first);
            let (_, high) = constraint.values.ends(first + step - 1);
            (low.map_or(0, place), high.map_or(NULL_COORDINATE, place))
        });
        (intervals.collect(), constraint.null)
    }

    /// Where the plane cuts a dimension: in the middle of the first box, or else of the data.
    fn depth(&self, dimension: usize, bounds: &Bounds) -> Coordinate {
        let first_box = self.boxes().into_iter().next().unwrap_or_default();
        let (intervals, _) = self.intervals(&first_box, dimension);
        match (intervals.first(), bounds.values()) {
            (Some(&(low, high)), Some((least, greatest))) => {
                low.max(least).midpoint(high.min(greatest))
            }
            _ => NULL_COORDINATE,
        }
    }

    fn paint(&mut self, region: &Region, is_visible: &mut dyn FnMut(Tid) -> bool) -> Result<()> {
        let span = Span {
            low: Key::first_at(region.low),
            high: Key::last_at(region.high),
        };
        let is_read = (self.target.as_ref())
            .is_some_and(|(target, boxes)| target.boxes_in_span(boxes, &span).is_some());
        let plane = &mut self.plane;
        plane.entries += region.entries as u64;
        plane.regions += 1;
        plane.regions_read += u64::from(is_read);

        let beyond = (self.unpainted).partition_point(|&(address, _)| address > region.high);
        if beyond < self.unpainted.len() {
            for (_, pixel) in self.unpainted.drain(beyond..) {
                plane.pixels[pixel] = plane.is_read.len() as u16;
            }
            plane.is_read.push(is_read);
        }

        let rows = region.rows()?;
        for record in rows.iter().step_by(rows.len() / LABEL_SAMPLE + 1) {
            for (scale, dimension) in self.scales.iter_mut().zip(self.view.dimensions) {
                if let Some(value) = record.value(dimension) {
                    let (axis, field) = (&self.mapping.axes()[dimension], self.schema.fields());
                    let coordinate = axis.coordinate(&field[dimension], Some(value));
                    scale.offer(coordinate, value, || is_visible(record.tid()));
                }
            }
        }
        Ok(())
    }

    /// The runs of pixels that a box covers along an axis.
    fn sides(&self, of: &QueryBox, axis: usize) -> Vec<(usize, usize)> {
        let (scale, dimension) = (&self.scales[axis], self.view.dimensions[axis]);
        if of.bounding(self.schema, dimension).is_none() {
            return vec![(0, SIDE - 1)];
        }
        let (intervals, allows_null) = self.intervals(of, dimension);
        let values = intervals.into_iter();
        let values = values.map(|(low, high)| (scale.pixel(low), scale.pixel(high)));
        values
            .chain(scale.null_strip().filter(|_| allows_null))
            .collect()
    }

    fn finish(self) -> Plane {
        let mut boxes = Vec::new();
        for each in self.boxes() {
            let (across, up) = (self.sides(&each, 0), self.sides(&each, 1));
            boxes.extend(across.iter().flat_map(|&x| up.iter().map(move |&y| [x, y])));
        }
        boxes.truncate(MOST_BOXES);
        Plane {
            ticks: self.scales.each_ref().map(Scale::ticks),
            boxes,
            ..self.plane
        }
    }
}

impl<S: Store> Index<S> {
    /// A plane for each generation, oldest first. Reads every leaf.
    pub fn planes(&self, view: View) -> Result<Vec<Plane>> {
        self.visible_planes(view, &mut |_| true)
    }

    /// The same, with labels from only the entries that `is_visible` accepts.
    pub fn visible_planes(
        &self,
        view: View,
        is_visible: &mut dyn FnMut(Tid) -> bool,
    ) -> Result<Vec<Plane>> {
        let (mut walk, mut planes) = (RegionWalk::new(self)?, Vec::new());
        let mut next = walk.next(self)?;
        while let Some(first) = &next {
            let (meta, id) = (self.meta()?, first.generation);
            let dropped = vec![Bounds::EMPTY; self.schema.dimensions()];
            let bounds = (meta.position(id)).map_or(&dropped[..], |at| meta.generation(at).bounds);
            let mut painter = Painter::new(view, &self.schema, first, bounds);
            while let Some(region) = next.as_ref().filter(|each| each.generation == id) {
                painter.paint(region, is_visible)?;
                next = walk.next(self)?;
            }
            planes.push(painter.finish());
        }
        Ok(planes)
    }
}
