//! What a sorted scan sorts by, for entries and for cells of the key space alike.

use std::cmp::Ordering;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::rc::Rc;

use crate::code;
use crate::key::Address;
use crate::mapping::{Edge, Mapping, NULL_COORDINATE};
use crate::page::meta::Bounds;
use crate::query::{ByteInterval, Constraint, Query, Values};
use crate::record::Record;
use crate::schema::{Field, FieldSet, MAX_DIMENSIONS, Schema};

/// A distance from some origin, over some dimensions.
pub trait Metric {
    fn dimensions(&self) -> &[usize];

    /// Never negative. NULL distances come last.
    fn distance(&self, record: Record) -> Option<f64>;

    /// No more than the distance of any entry whose codes, exact or approximate, lie in these
    /// inclusive ranges, one for each of the dimensions.
    fn least_distance(&self, ranges: &[(u64, u64)]) -> f64;
}

pub enum Order {
    /// The Tetris order.
    Field {
        dimension: usize,
        descending: bool,
        nulls_first: bool,
    },
    Nearest(Box<dyn Metric>),
}

impl Order {
    fn dimensions(&self) -> &[usize] {
        match self {
            Self::Field { dimension, .. } => std::slice::from_ref(dimension),
            Self::Nearest(metric) => metric.dimensions(),
        }
    }
}

/// A place in the order, up to ties between bytes. It takes 66 bits.
pub(super) type Position = u128;
const NULLS_FIRST: Position = 0;
const NULLS_LAST: Position = 2 << 64;

/// An order together with what breaks its ties.
pub(super) struct Sorter {
    order: Order,
    field: Field,
    /// The query's limits on each of the order's dimensions. Cells that straddle a limit tie
    /// there, so rows at the limit leave before all those cells have been read.
    limits: Vec<(u64, u64)>,
    allows_null: bool,
}

/// A position, and for bytes the value there. Without a value it comes before all that have one.
pub(super) type Rank<'a> = (Position, Option<&'a [u8]>);

/// A rank that nothing in some cell comes before.
#[derive(Clone)]
pub(super) struct LowerBound {
    position: Position,
    value: Option<(Rc<[u8]>, Rc<Sorter>)>,
}

impl LowerBound {
    pub const FIRST: Self = Self::at(0);

    const fn at(position: Position) -> Self {
        let value = None;
        Self { position, value }
    }

    #[inline]
    pub fn rank(&self) -> Rank<'_> {
        (
            self.position,
            self.value.as_ref().map(|(value, _)| &**value),
        )
    }

    #[inline]
    pub fn compare(&self, other: &Self) -> Ordering {
        match self.value.as_ref().or(other.value.as_ref()) {
            Some((_, sorter)) => sorter.compare(self.rank(), other.rank()),
            None => self.position.cmp(&other.position),
        }
    }
}

/// What a generation lets the sorter know about a cell.
pub(super) struct Scope {
    pub mapping: Rc<Mapping>,
    pub bounds: Vec<Bounds>,
}

impl Sorter {
    pub fn new(order: Order, schema: &Schema, query: &Query) -> Self {
        let field = match order {
            Order::Field { dimension, .. } => schema.fields()[dimension].clone(),
            Order::Nearest(_) => Field::Code64,
        };
        let dimensions = order.dimensions().iter();
        Self {
            limits: dimensions
                .clone()
                .map(|&each| query.code_limits(each))
                .collect(),
            allows_null: dimensions.clone().any(|&each| query.allows_null(each)),
            order,
            field,
        }
    }

    pub fn dimensions(&self) -> &[usize] {
        self.order.dimensions()
    }

    pub fn fields(&self) -> FieldSet {
        self.dimensions()
            .iter()
            .fold(0, |all, field| all | 1 << field)
    }

    pub fn is_by_field(&self) -> bool {
        matches!(self.order, Order::Field { .. })
    }

    /// Whether equal positions leave the order open.
    #[inline]
    pub fn has_ties(&self) -> bool {
        self.field.holds_bytes()
    }

    #[inline]
    fn place(&self, code: Option<u64>) -> Position {
        let (descending, nulls_first) = match self.order {
            Order::Field {
                descending,
                nulls_first,
                ..
            } => (descending, nulls_first),
            Order::Nearest(_) => (false, false),
        };
        match code {
            Some(code) => 1 << 64 | Position::from(if descending { !code } else { code }),
            None if nulls_first => NULLS_FIRST,
            None => NULLS_LAST,
        }
    }

    #[inline(always)]
    pub fn position(&self, record: Record) -> Position {
        self.place(match &self.order {
            Order::Field { dimension, .. } => {
                record.value(*dimension).map(|value| self.field.code(value))
            }
            Order::Nearest(metric) => metric.distance(record).map(code::from_f64),
        })
    }

    /// The value that breaks a record's ties.
    #[inline]
    pub fn tie<'a>(&self, record: Record<'a>) -> Option<&'a [u8]> {
        match self.order {
            Order::Field { dimension, .. } if self.has_ties() => record.bytes(dimension),
            _ => None,
        }
    }

    #[inline]
    pub fn compare(&self, left: Rank, right: Rank) -> Ordering {
        left.0
            .cmp(&right.0)
            .then_with(|| match (left.1, right.1, &self.order) {
                (
                    Some(a),
                    Some(b),
                    Order::Field {
                        descending: true, ..
                    },
                ) => self.field.collator().compare(b, a),
                (Some(a), Some(b), _) => self.field.collator().compare(a, b),
                (a, b, _) => a.is_some().cmp(&b.is_some()),
            })
    }

    #[inline]
    fn limit(&self, number: usize, code: u64) -> u64 {
        let (least, greatest) = self.limits[number];
        code.max(least).min(greatest)
    }

    /// A row's rank, to outlive the row.
    pub fn keep(self: &Rc<Self>, (position, value): Rank) -> LowerBound {
        let value = value.map(|value| (value.into(), Rc::clone(self)));
        LowerBound { position, value }
    }

    /// The rows that come before a row's rank, and the others, if constraints can say that.
    pub fn constraints_around(&self, rank: &LowerBound) -> Option<(Constraint, Constraint)> {
        let Order::Field {
            dimension: field,
            descending,
            nulls_first,
        } = self.order
        else {
            return None;
        };
        let bytes =
            |low, high| Values::bytes(vec![ByteInterval { low, high }], self.field.collator());
        let (before, rest) = match (rank.position, &rank.value, descending) {
            (NULLS_FIRST, ..) => (Values::None, Values::All),
            (NULLS_LAST, ..) => (Values::All, Values::None),
            (_, Some((value, _)), false) => (
                bytes(Unbounded, Excluded(value.clone())),
                bytes(Included(value.clone()), Unbounded),
            ),
            (_, Some((value, _)), true) => (
                bytes(Excluded(value.clone()), Unbounded),
                bytes(Unbounded, Included(value.clone())),
            ),
            (position, None, _) => {
                let code = |place: u64| if descending { !place } else { place };
                let places =
                    |a: u64, b: u64| Values::between(code(a).min(code(b)), code(a).max(code(b)));
                let earlier = (position as u64).checked_sub(1);
                (
                    earlier.map_or(Values::None, |last| places(0, last)),
                    places(position as u64, u64::MAX),
                )
            }
        };
        let nulls_are_before = nulls_first && rank.position != NULLS_FIRST;
        Some((
            Constraint::new(field, before, nulls_are_before),
            Constraint::new(field, rest, !nulls_are_before),
        ))
    }

    /// The lower bound of the aligned cell with these corners.
    pub fn lower_bound(
        self: &Rc<Self>,
        schema: &Schema,
        scope: &Scope,
        first: Address,
        last: Address,
    ) -> LowerBound {
        // The coordinates that the cell's values may have, and whether it may hold NULLs.
        let extent = |dimension: usize| {
            let (low, high) = scope.mapping.curve().extent(dimension, first, last);
            let bounds = scope.bounds[dimension];
            let values = bounds
                .values()
                .map(|(least, greatest)| (low.max(least), high.min(greatest)));
            (
                values.filter(|(low, high)| low <= high),
                high == NULL_COORDINATE && bounds.has_nulls(),
            )
        };
        let (axes, fields) = (scope.mapping.axes(), schema.fields());
        match &self.order {
            &Order::Field {
                dimension,
                descending,
                nulls_first,
            } => {
                let Edge { code, value } = match extent(dimension) {
                    (_, true) if nulls_first && self.allows_null => {
                        return LowerBound::at(NULLS_FIRST);
                    }
                    (None, _) => return LowerBound::at(NULLS_LAST),
                    (Some((_, high)), _) if descending => {
                        axes[dimension].ceiling(&self.field, high)
                    }
                    (Some((low, _)), _) => axes[dimension].floor(&self.field, low),
                };
                LowerBound {
                    position: self.place(Some(self.limit(0, code))),
                    value: value.map(|value| (value, Rc::clone(self))),
                }
            }
            Order::Nearest(metric) => {
                let mut ranges = [(0, 0); MAX_DIMENSIONS];
                for (number, &dimension) in metric.dimensions().iter().enumerate() {
                    let (Some((low, high)), _) = extent(dimension) else {
                        return LowerBound::at(NULLS_LAST);
                    };
                    let (axis, field) = (&axes[dimension], &fields[dimension]);
                    let edges = [axis.floor(field, low), axis.ceiling(field, high)];
                    ranges[number] = edges.map(|edge| self.limit(number, edge.code)).into();
                }
                let least = metric.least_distance(&ranges[..metric.dimensions().len()]);
                LowerBound::at(self.place(Some(code::from_f64(least))))
            }
        }
    }
}
