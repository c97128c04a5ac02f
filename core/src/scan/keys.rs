//! One key of a sorted scan: where a value, or the best value of a cell, lies in its order.

use std::cmp::Ordering;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Deref;
use std::rc::Rc;

use crate::code;
use crate::curve::Coordinate;
use crate::mapping::{Axis, Edge};
use crate::query::{ByteBound, ByteInterval, Constraint, Query, Values};
use crate::record::Record;
use crate::schema::{Field, Schema, Value};

/// Which of a field's codes stand for equal values, so that the next key decides between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EqualCodes {
    None,
    /// The two zeros, and all NaNs.
    Float32,
    Float64,
}

impl EqualCodes {
    /// The least and the greatest code that are equal to this one.
    #[inline]
    fn around(self, code: u64) -> (u64, u64) {
        let (zero, infinity) = match self {
            Self::None => return (code, code),
            Self::Float32 => (code::from_f32(0.0), code::from_f32(f32::INFINITY)),
            Self::Float64 => (code::from_f64(0.0), code::from_f64(f64::INFINITY)),
        };
        if code > infinity {
            (infinity + 1, u64::MAX)
        } else if code == zero || code == zero - 1 {
            (zero - 1, zero)
        } else {
            (code, code)
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SortKey {
    /// One that is not a dimension orders rows, but cannot steer the scan.
    pub field: usize,
    pub descending: bool,
    pub nulls_first: bool,
    pub equal_codes: EqualCodes,
}

/// A place in the order as an integer of 66 bits. Different strings may have the same position.
pub(super) type Position = u128;
pub(super) const NULLS_FIRST: Position = 0;
pub(super) const FIRST_VALUE: Position = 1 << 64;
pub(super) const NULLS_LAST: Position = 2 << 64;

/// A place in the order of one key.
#[derive(Clone, Copy)]
pub(super) enum KeyPlace<B> {
    /// A code or NULL. In a field of bytes, it sorts before every string with that approximate code.
    At(Position),
    Bytes(B),
}

pub(super) type KeptPlace = KeyPlace<Rc<[u8]>>;

impl<B: Deref<Target = [u8]>> KeyPlace<B> {
    #[inline]
    pub fn get(&self) -> KeyPlace<&[u8]> {
        match self {
            Self::At(position) => KeyPlace::At(*position),
            Self::Bytes(bytes) => KeyPlace::Bytes(bytes),
        }
    }

    pub fn keep(&self) -> KeptPlace {
        match self {
            Self::At(position) => KeyPlace::At(*position),
            Self::Bytes(bytes) => KeyPlace::Bytes(Rc::from(&**bytes)),
        }
    }
}

/// What a cell may hold in one dimension.
#[derive(Clone, Copy)]
pub(super) struct CellExtent<'a> {
    pub axis: &'a Axis,
    pub coordinates: Option<(Coordinate, Coordinate)>,
    pub has_nulls: bool,
}

/// A sort key, with what a query allows in its field.
pub(super) struct KeyOrder {
    pub key: SortKey,
    field: Field,
    /// The first and the last place of each interval of values that the query allows, in order. A
    /// cell's lower bound is raised to the first of these that it reaches. Under `a >= 5`, rows with
    /// `a = 5` can then leave at once, without waiting for every cell that starts below 5.
    allowed: Vec<(KeptPlace, KeptPlace)>,
    allows_null: bool,
}

impl KeyOrder {
    pub fn new(key: SortKey, schema: &Schema, query: &Query) -> Self {
        let mut order = Self {
            key,
            field: schema.fields()[key.field].clone(),
            allowed: Vec::new(),
            allows_null: query.allows_null(key.field),
        };
        let end = |bound: &ByteBound| match bound {
            Included(value) | Excluded(value) => Some(KeyPlace::Bytes(Rc::clone(value))),
            Unbounded => None,
        };
        let at = |code| Some(KeyPlace::At(order.position_of_code(code)));
        let mut ends: Vec<_> = match query.possible_values(schema, key.field) {
            Values::All => vec![(None, None)],
            Values::None => Vec::new(),
            Values::Codes(all) => all.iter().map(|&(low, high)| (at(low), at(high))).collect(),
            Values::Bytes(all) => all
                .iter()
                .map(|each| (end(&each.low), end(&each.high)))
                .collect(),
        };
        if key.descending {
            ends = ends
                .into_iter()
                .rev()
                .map(|(low, high)| (high, low))
                .collect();
        }
        for (first, last) in ends {
            let first = first.unwrap_or(KeyPlace::At(FIRST_VALUE));
            order
                .allowed
                .push((first, last.unwrap_or(KeyPlace::At(NULLS_LAST))));
        }
        order
    }

    pub fn holds_bytes(&self) -> bool {
        self.field.holds_bytes()
    }

    #[inline]
    fn position_of_code(&self, code: u64) -> Position {
        let (code, _) = self.key.equal_codes.around(code);
        FIRST_VALUE | Position::from(if self.key.descending { !code } else { code })
    }

    #[inline]
    fn position_of_null(&self) -> Position {
        if self.key.nulls_first {
            NULLS_FIRST
        } else {
            NULLS_LAST
        }
    }

    #[inline(always)]
    pub fn place<'a>(&self, record: Record<'a>) -> KeyPlace<&'a [u8]> {
        match record.value(self.key.field) {
            Some(Value::Code(code)) => KeyPlace::At(self.position_of_code(code)),
            Some(Value::Bytes(bytes)) => KeyPlace::Bytes(bytes),
            None => KeyPlace::At(self.position_of_null()),
        }
    }

    #[inline(always)]
    pub fn position(&self, place: KeyPlace<&[u8]>) -> Position {
        match place {
            KeyPlace::At(position) => position,
            KeyPlace::Bytes(bytes) => {
                self.position_of_code(self.field.collator().approximate(bytes))
            }
        }
    }

    #[inline(always)]
    pub fn compare(&self, left: KeyPlace<&[u8]>, right: KeyPlace<&[u8]>) -> Ordering {
        match (left, right) {
            (KeyPlace::At(left), KeyPlace::At(right)) => left.cmp(&right),
            (KeyPlace::Bytes(left), KeyPlace::Bytes(right)) if left == right => Ordering::Equal,
            (KeyPlace::Bytes(left), KeyPlace::Bytes(right)) => match self.key.descending {
                true => self.field.collator().compare(right, left),
                false => self.field.collator().compare(left, right),
            },
            (KeyPlace::At(left), _) => left.cmp(&self.position(right)).then(Ordering::Less),
            (_, KeyPlace::At(right)) => self.position(left).cmp(&right).then(Ordering::Greater),
        }
    }

    /// The first value from `place` on that the query allows, or else the place after all values.
    fn first_allowed(&self, place: KeptPlace) -> KeptPlace {
        let is_before = |end: &KeptPlace| self.compare(end.get(), place.get()).is_lt();
        match self
            .allowed
            .get(self.allowed.partition_point(|(_, last)| is_before(last)))
        {
            Some((first, _)) if is_before(first) => place,
            Some((first, _)) => first.clone(),
            None => KeyPlace::At(NULLS_LAST),
        }
    }

    fn edge(&self, axis: &Axis, (low, high): (Coordinate, Coordinate), is_first: bool) -> Edge {
        match is_first == self.key.descending {
            true => axis.ceiling(&self.field, high),
            false => axis.floor(&self.field, low),
        }
    }

    /// A lower bound for a cell's rows in this key. A field that is not a dimension has no extent.
    pub fn first_place(&self, extent: Option<CellExtent>) -> KeptPlace {
        if self.key.nulls_first && self.allows_null && extent.is_none_or(|each| each.has_nulls) {
            return KeyPlace::At(NULLS_FIRST);
        }
        let Some(extent) = extent else {
            return self.first_allowed(KeyPlace::At(FIRST_VALUE));
        };
        let Some(coordinates) = extent.coordinates else {
            return KeyPlace::At(NULLS_LAST);
        };
        let Edge { code, value } = self.edge(extent.axis, coordinates, true);
        self.first_allowed(value.map_or(KeyPlace::At(self.position_of_code(code)), KeyPlace::Bytes))
    }

    /// An upper bound for a cell's rows in this key.
    pub fn last_place(&self, extent: Option<CellExtent>) -> KeptPlace {
        let Some(extent) = extent else {
            return KeyPlace::At(NULLS_LAST);
        };
        if !self.key.nulls_first && self.allows_null && extent.has_nulls {
            return KeyPlace::At(NULLS_LAST);
        }
        let Some(coordinates) = extent.coordinates else {
            return KeyPlace::At(NULLS_FIRST);
        };
        let Edge { code, value } = self.edge(extent.axis, coordinates, false);
        let past_ties = self.position_of_code(code) + Position::from(self.holds_bytes());
        value.map_or(KeyPlace::At(past_ties), KeyPlace::Bytes)
    }

    /// A lower bound for the rows that sort after `place`. For a code it is the next code that the
    /// query allows. A string has no successor, so for bytes it is `place` itself.
    pub fn place_after(&self, place: &KeptPlace) -> KeptPlace {
        match place {
            KeyPlace::At(position) => self.first_allowed(KeyPlace::At(position + 1)),
            KeyPlace::Bytes(_) => place.clone(),
        }
    }

    /// The rows that come before a row's place, those that are at it, and those that come after.
    pub fn constraints_around(&self, place: &KeptPlace) -> [Constraint; 3] {
        let SortKey {
            field,
            descending,
            nulls_first,
            equal_codes,
        } = self.key;
        let bytes =
            |low, high| Values::bytes(vec![ByteInterval { low, high }], self.field.collator());
        let mut values = match place {
            KeyPlace::At(NULLS_FIRST) => [Values::None, Values::None, Values::All],
            KeyPlace::At(NULLS_LAST) => [Values::All, Values::None, Values::None],
            KeyPlace::At(position) => {
                let code = *position as u64;
                let (low, high) = equal_codes.around(if descending { !code } else { code });
                [
                    low.checked_sub(1)
                        .map_or(Values::None, |last| Values::between(0, last)),
                    Values::between(low, high),
                    high.checked_add(1)
                        .map_or(Values::None, |next| Values::between(next, u64::MAX)),
                ]
            }
            KeyPlace::Bytes(value) => [
                bytes(Unbounded, Excluded(Rc::clone(value))),
                bytes(Included(Rc::clone(value)), Included(Rc::clone(value))),
                bytes(Excluded(Rc::clone(value)), Unbounded),
            ],
        };
        let is_null = matches!(place, KeyPlace::At(NULLS_FIRST | NULLS_LAST));
        if descending && !is_null {
            values.reverse();
        }
        let [before, same, after] = values;
        [
            Constraint::new(field, before, !is_null && nulls_first),
            Constraint::new(field, same, is_null),
            Constraint::new(field, after, !is_null && !nulls_first),
        ]
    }
}
