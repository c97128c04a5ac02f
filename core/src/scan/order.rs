//! What a sorted scan sorts by, for entries and for cells of the key space alike.
//!
//! With several keys, a cell's lower bound has the best value that the cell allows for each. Where
//! many rows tie in the first key, the second thus steers the scan among them.

use std::cmp::Ordering;
use std::rc::Rc;

use super::keys::{
    CellExtent, EqualCodes, FIRST_VALUE, KeptPlace, KeyOrder, KeyPlace, NULLS_FIRST, NULLS_LAST,
    Position, SortKey,
};
use crate::code;
use crate::key::Address;
use crate::mapping::{Mapping, NULL_COORDINATE};
use crate::page::meta::Bounds;
use crate::query::{Constraint, Query, QueryBox, Values};
use crate::record::Record;
use crate::schema::{Bytewise, FieldSet, MAX_DIMENSIONS, Schema};

/// A distance from some origin, over some dimensions.
pub trait Metric {
    fn dimensions(&self) -> &[usize];

    /// Never negative. NULL distances come last.
    fn distance(&self, record: Record) -> Option<f64>;

    /// No more than the distance of any entry whose codes, exact or approximate, lie in these
    /// inclusive ranges, one for each of the dimensions.
    fn least_distance(&self, ranges: &[(u64, u64)]) -> f64;

    /// For each of the dimensions, the codes that an entry nearer than `distance` may have. With
    /// these, a scan that expects to be asked for a few rows unpacks no others.
    fn values_within(&self, _distance: f64) -> Option<Vec<Values>> {
        None
    }
}

pub enum Order {
    /// The Tetris order.
    Field {
        dimension: usize,
        descending: bool,
        nulls_first: bool,
    },
    Nearest(Box<dyn Metric>),
    /// By the first key, then by the second, and so on. There is at least one, and no field
    /// comes twice.
    Keys(Vec<SortKey>),
}

enum Criterion {
    Keys(Vec<KeyOrder>),
    /// With the query's limits on each of the metric's dimensions.
    Distance(Box<dyn Metric>, Vec<(u64, u64)>),
}

/// An order, under one query.
pub(super) struct Sorter {
    criterion: Criterion,
    /// The fields that it reads. Those that are dimensions steer the scan.
    fields: Vec<usize>,
    has_ties: bool,
}

/// A place in the whole order.
#[derive(Clone, Copy)]
pub(super) struct Rank<'a> {
    /// The position in the first sort key, or the distance in a scan for nearest neighbours.
    pub position: Position,
    pub places: Places<'a>,
}

/// Where to find a rank's place in each key, if its position leaves the order open.
#[derive(Clone, Copy)]
pub(super) enum Places<'a> {
    /// The rank comes before all others at its position.
    None,
    Row(Record<'a>),
    Kept(&'a [KeptPlace]),
}

impl<'a> Rank<'a> {
    #[inline(always)]
    fn place(&self, number: usize, key: &KeyOrder) -> KeyPlace<&'a [u8]> {
        match self.places {
            Places::Row(record) => key.place(record),
            Places::Kept(places) => places[number].get(),
            Places::None if number == 0 => KeyPlace::At(self.position),
            Places::None => KeyPlace::At(NULLS_FIRST),
        }
    }
}

/// A rank that nothing in some cell comes before.
#[derive(Clone)]
pub(super) struct LowerBound {
    position: Position,
    places: Option<(Rc<[KeptPlace]>, Rc<Sorter>)>,
}

impl LowerBound {
    pub const FIRST: Self = Self::at(NULLS_FIRST);

    const fn at(position: Position) -> Self {
        let places = None;
        Self { position, places }
    }

    #[inline]
    pub fn rank(&self) -> Rank<'_> {
        let places = self.places.as_ref();
        Rank {
            position: self.position,
            places: places.map_or(Places::None, |(places, _)| Places::Kept(places)),
        }
    }

    #[inline]
    pub fn compare(&self, other: &Self) -> Ordering {
        match self.places.as_ref().or(other.places.as_ref()) {
            Some((_, sorter)) => sorter.compare(self.rank(), other.rank()),
            None => self.position.cmp(&other.position),
        }
    }
}

/// A group of rows that are equal in the first few sort keys. It holds their place in each such
/// key.
pub(super) struct SortGroup(Vec<KeptPlace>);

/// What a generation lets the sorter know about a cell.
pub(super) struct Scope {
    pub mapping: Rc<Mapping>,
    pub bounds: Vec<Bounds>,
}

impl Scope {
    /// For the aligned cell with these corners, if the field is a dimension.
    #[inline]
    fn extent(&self, field: usize, (first, last): (Address, Address)) -> Option<CellExtent<'_>> {
        let bounds = self.bounds.get(field)?;
        let (low, high) = self.mapping.curve().extent(field, first, last);
        let values = bounds.values();
        let values = values.map(|(least, greatest)| (low.max(least), high.min(greatest)));
        Some(CellExtent {
            axis: &self.mapping.axes()[field],
            coordinates: values.filter(|(low, high)| low <= high),
            has_nulls: high == NULL_COORDINATE && bounds.has_nulls(),
        })
    }
}

fn position_of_distance(distance: Option<f64>) -> Position {
    distance.map_or(NULLS_LAST, |distance| {
        FIRST_VALUE | Position::from(code::from_f64(distance))
    })
}

fn split_at_distance(metric: &dyn Metric, position: Position) -> (Vec<QueryBox>, Vec<QueryBox>) {
    let (mut near, mut rest) = (QueryBox::default(), Vec::new());
    let values = match position {
        NULLS_LAST => None,
        _ => metric.values_within(code::to_f64(position as u64)),
    };
    for (&field, values) in metric.dimensions().iter().zip(values.unwrap_or_default()) {
        rest.push(QueryBox {
            constraints: vec![Constraint::new(field, values.complement(&Bytewise), true)],
            ..QueryBox::default()
        });
        near.constraints.push(Constraint::new(field, values, false));
    }
    (vec![near], rest)
}

impl Sorter {
    pub fn new(order: Order, schema: &Schema, query: &Query) -> Self {
        let keys = match order {
            Order::Field {
                dimension,
                descending,
                nulls_first,
            } => vec![SortKey {
                field: dimension,
                descending,
                nulls_first,
                equal_codes: EqualCodes::None,
            }],
            Order::Keys(keys) => keys,
            Order::Nearest(metric) => {
                let fields = metric.dimensions().to_vec();
                let limits = fields.iter().map(|&each| query.code_limits(each)).collect();
                return Self {
                    criterion: Criterion::Distance(metric, limits),
                    fields,
                    has_ties: false,
                };
            }
        };
        let fields = keys.iter().map(|key| key.field).collect();
        let keys = keys
            .into_iter()
            .map(|key| KeyOrder::new(key, schema, query));
        let keys: Vec<_> = keys.collect();
        Self {
            has_ties: keys.len() > 1 || keys[0].holds_bytes(),
            criterion: Criterion::Keys(keys),
            fields,
        }
    }

    pub fn fields(&self) -> &[usize] {
        &self.fields
    }

    pub fn field_set(&self) -> FieldSet {
        self.fields.iter().fold(0, |all, field| all | 1 << field)
    }

    /// There are none for a distance.
    #[inline]
    pub fn keys(&self) -> &[KeyOrder] {
        match &self.criterion {
            Criterion::Keys(keys) => keys,
            Criterion::Distance(..) => &[],
        }
    }

    /// Whether equal positions leave the order open.
    #[inline]
    pub fn has_ties(&self) -> bool {
        self.has_ties
    }

    #[inline(always)]
    pub fn position(&self, record: Record) -> Position {
        match &self.criterion {
            Criterion::Keys(keys) => keys[0].position(keys[0].place(record)),
            Criterion::Distance(metric, _) => position_of_distance(metric.distance(record)),
        }
    }

    #[inline]
    pub fn rank<'a>(&self, record: Record<'a>) -> Rank<'a> {
        Rank {
            position: self.position(record),
            places: Places::Row(record),
        }
    }

    #[inline]
    pub fn compare(&self, left: Rank, right: Rank) -> Ordering {
        match left.position.cmp(&right.position) {
            Ordering::Equal if self.has_ties => self.break_tie(left, right),
            order => order,
        }
    }

    fn break_tie(&self, left: Rank, right: Rank) -> Ordering {
        let keys = self.keys();
        let decided = usize::from(!keys[0].holds_bytes());
        for (number, key) in keys.iter().enumerate().skip(decided) {
            let order = key.compare(left.place(number, key), right.place(number, key));
            if order.is_ne() {
                return order;
            }
        }
        Ordering::Equal
    }

    fn bound_at(self: &Rc<Self>, mut places: impl Iterator<Item = KeptPlace>) -> LowerBound {
        let key = &self.keys()[0];
        if !self.has_ties {
            let place = places.next().expect("there is a key");
            return LowerBound::at(key.position(place.get()));
        }
        let places: Rc<[_]> = places.collect();
        LowerBound {
            position: key.position(places[0].get()),
            places: Some((places, Rc::clone(self))),
        }
    }

    fn places_of(&self, rank: Rank) -> impl Iterator<Item = KeptPlace> {
        let keys = self.keys().iter().enumerate();
        keys.map(move |(number, key)| rank.place(number, key).keep())
    }

    /// Whether [`Sorter::split_at`] can tell rows apart.
    pub fn can_split(&self) -> bool {
        match &self.criterion {
            Criterion::Keys(_) => true,
            Criterion::Distance(metric, _) => metric.values_within(0.0).is_some(),
        }
    }

    /// A row's rank, to outlive the row.
    pub fn keep(self: &Rc<Self>, rank: Rank) -> LowerBound {
        if self.keys().is_empty() {
            return LowerBound::at(rank.position);
        }
        self.bound_at(self.places_of(rank))
    }

    /// The group to which a row belongs, if the first `keys` sort keys make a group.
    pub fn group(&self, rank: Rank, keys: usize) -> SortGroup {
        SortGroup(self.places_of(rank).take(keys).collect())
    }

    /// Boxes for the rows that come before a row's places in the first keys, that are at them, and
    /// that come after.
    fn boxes_around(&self, places: &[KeptPlace]) -> (Vec<QueryBox>, QueryBox, Vec<QueryBox>) {
        let (mut earlier, mut tied, mut later) = (Vec::new(), QueryBox::default(), Vec::new());
        for (key, place) in self.keys().iter().zip(places) {
            let [before, same, after] = key.constraints_around(place);
            for (boxes, constraint) in [(&mut earlier, before), (&mut later, after)] {
                let mut side = tied.clone();
                side.constraints.push(constraint);
                if !side.is_void() {
                    boxes.push(side);
                }
            }
            tied.constraints.push(same);
        }
        (earlier, tied, later)
    }

    /// Boxes that hold every row that comes before a row's rank, and boxes for all other rows.
    pub fn split_at(&self, rank: Rank) -> (Vec<QueryBox>, Vec<QueryBox>) {
        if let Criterion::Distance(metric, _) = &self.criterion {
            return split_at_distance(metric.as_ref(), rank.position);
        }
        let places: Vec<_> = self.places_of(rank).collect();
        let (earlier, tied, mut rest) = self.boxes_around(&places);
        rest.push(tied);
        (earlier, rest)
    }

    pub fn boxes_after(&self, group: &SortGroup) -> Vec<QueryBox> {
        let (_, _, later) = self.boxes_around(&group.0);
        later
    }

    #[inline]
    pub fn comes_after(&self, rank: Rank, group: &SortGroup) -> bool {
        for (number, (key, place)) in self.keys().iter().zip(&group.0).enumerate() {
            let order = key.compare(rank.place(number, key), place.get());
            if order.is_ne() {
                return order.is_gt();
            }
        }
        false
    }

    /// The lower bound of the aligned cell with these corners.
    pub fn lower_bound(
        self: &Rc<Self>,
        schema: &Schema,
        scope: &Scope,
        corners: (Address, Address),
    ) -> LowerBound {
        let (metric, limits) = match &self.criterion {
            Criterion::Keys(keys) => {
                let first = |key: &KeyOrder| key.first_place(scope.extent(key.key.field, corners));
                return self.bound_at(keys.iter().map(first));
            }
            Criterion::Distance(metric, limits) => (metric, limits),
        };
        let mut ranges = [(0, 0); MAX_DIMENSIONS];
        for (number, (&dimension, &(least, greatest))) in self.fields.iter().zip(limits).enumerate()
        {
            let Some(CellExtent {
                axis,
                coordinates: Some((low, high)),
                ..
            }) = scope.extent(dimension, corners)
            else {
                return LowerBound::at(NULLS_LAST);
            };
            let field = &schema.fields()[dimension];
            let edges = [axis.floor(field, low), axis.ceiling(field, high)];
            ranges[number] = edges.map(|edge| edge.code.max(least).min(greatest)).into();
        }
        let least = metric.least_distance(&ranges[..self.fields.len()]);
        LowerBound::at(position_of_distance(Some(least)))
    }

    /// The lower bound of a cell's rows that come after a group, unless it can hold none.
    pub fn lower_bound_after(
        self: &Rc<Self>,
        scope: &Scope,
        corners: (Address, Address),
        group: &SortGroup,
    ) -> Option<LowerBound> {
        let keys = self.keys();
        let extent = |key: &KeyOrder| scope.extent(key.key.field, corners);
        let mut ends = keys
            .iter()
            .zip(&group.0)
            .map(|(key, place)| key.compare(key.last_place(extent(key)).get(), place.get()));
        if ends.find(|order| order.is_ne()) != Some(Ordering::Greater) {
            return None;
        }
        let mut places: Vec<_> = keys
            .iter()
            .map(|key| key.first_place(extent(key)))
            .collect();
        for (number, (key, place)) in keys.iter().zip(&group.0).enumerate() {
            if key.compare(places[number].get(), place.get()).is_gt() {
                break;
            }
            places[number] = match number + 1 == group.0.len() {
                true => key.place_after(place),
                false => place.clone(),
            };
        }
        Some(self.bound_at(places.into_iter()))
    }
}
