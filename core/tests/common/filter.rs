//! Random conditions, which can be tried on a row or turned into a query.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::decimal::Decimal;
use ubtree_core::key_set::{ByteSetBuilder, KeySet, KeyType};
use ubtree_core::query::{ByteInterval, Query, RowTest, Values};
use ubtree_core::record::Record;
use ubtree_core::schema::{Collator, Field, FieldSet, Schema, Value};

use super::table::{Datum, Numbers, Row, Table};

type Interval = (Bound<Datum>, Bound<Datum>);

#[derive(Clone, Debug)]
pub enum Filter {
    Within {
        field: usize,
        intervals: Vec<Interval>,
        null: bool,
    },
    /// As a set of keys.
    OneOf {
        field: usize,
        members: Vec<Datum>,
        is_hashed: bool,
    },
    /// Unlike SQL's NOT, this holds for NULL.
    Not(Box<Filter>),
    NotNull(usize),
    /// The code or the length is even, which no interval can say.
    Even(usize),
    All(Vec<Filter>),
    Any(Vec<Filter>),
}

impl Filter {
    pub const EVERYTHING: Self = Self::All(Vec::new());

    pub fn between(field: usize, low: u64, high: u64) -> Self {
        Self::Within {
            field,
            intervals: vec![(Included(Datum::Code(low)), Included(Datum::Code(high)))],
            null: false,
        }
    }

    /// Equality with every dimension of a row.
    pub fn point(row: &Row, dimensions: usize) -> Self {
        let sides = row.values[..dimensions].iter().enumerate();
        let sides = sides.map(|(field, value)| Self::Within {
            field,
            intervals: value.iter().cloned().map(only).collect(),
            null: value.is_none(),
        });
        Self::All(sides.collect())
    }

    /// A point, a box, a set of boxes or a nest of sets, with bounds mostly from `rows`.
    pub fn random(random: &mut Rng, table: &Table, rows: &[Row]) -> Self {
        let mut maker = Maker {
            random,
            table,
            rows,
        };
        match maker.random.u8(..40) {
            0..4 if !rows.is_empty() => {
                Self::point(&rows[maker.random.usize(..rows.len())], table.dimensions)
            }
            4..10 => maker.boxes(0..12),
            10..14 => Self::All(vec![maker.boxes(2..20), maker.one_box()]),
            14..16 => Self::All(vec![maker.boxes(2..5), maker.boxes(2..5)]),
            16 => Self::All(vec![maker.boxes(90..99), maker.boxes(90..99)]),
            17..19 => Self::EVERYTHING,
            19..22 => Self::Any(vec![maker.sets(), maker.sets()]),
            _ => maker.one_box(),
        }
    }

    pub fn holds(&self, schema: &Schema, row: &Row) -> bool {
        match self {
            Self::Within {
                field,
                intervals,
                null,
            } => row.values[*field].as_ref().map_or(*null, |datum| {
                let field = &schema.fields()[*field];
                intervals.iter().any(|each| contains(each, datum, field))
            }),
            Self::OneOf { field, members, .. } => {
                row.values[*field].as_ref().is_some_and(|datum| {
                    let field = &schema.fields()[*field];
                    members
                        .iter()
                        .any(|each| each.compare(datum, field).is_eq())
                })
            }
            Self::Not(filter) => !filter.holds(schema, row),
            Self::NotNull(field) => row.values[*field].is_some(),
            Self::Even(field) => is_even(row.values[*field].as_ref().map(Datum::value)),
            Self::All(parts) => parts.iter().all(|part| part.holds(schema, row)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(schema, row)),
        }
    }

    /// The answer by brute force, in TID order.
    pub fn select(&self, schema: &Schema, rows: &[Row]) -> Vec<Row> {
        let chosen = rows.iter().filter(|row| self.holds(schema, row));
        super::scans::by_tid(chosen.cloned().collect())
    }

    pub fn query(&self, schema: &Schema) -> Query {
        let mut query = Query::default();
        match self {
            Self::Within {
                field,
                intervals,
                null,
            } => {
                let values = values(intervals, &schema.fields()[*field]);
                match null {
                    true => query.restrict_or_null(schema, *field, values),
                    false => query.restrict(schema, *field, values),
                }
            }
            Self::OneOf {
                field,
                members,
                is_hashed,
            } => {
                let set = key_set(members, &schema.fields()[*field], *is_hashed);
                query.restrict_to_set(schema, *field, Rc::new(set));
            }
            Self::Not(filter) => query.exclude(schema, filter.query(schema)),
            Self::NotNull(field) => query.restrict(schema, *field, Values::All),
            Self::Even(field) => query.require(Rc::new(Even(*field))),
            Self::All(parts) => {
                (parts.iter()).for_each(|part| query.intersect(schema, part.query(schema)));
            }
            Self::Any(parts) => {
                query = Query::union(schema, parts.iter().map(|part| part.query(schema)));
            }
        }
        query
    }
}

fn only(datum: Datum) -> Interval {
    (Included(datum.clone()), Included(datum))
}

fn contains((low, high): &Interval, datum: &Datum, field: &Field) -> bool {
    let is_inside = |bound: &Bound<Datum>, outward| match bound {
        Included(end) => datum.compare(end, field) != outward,
        Excluded(end) => end.compare(datum, field) == outward,
        Unbounded => true,
    };
    is_inside(low, std::cmp::Ordering::Less) && is_inside(high, std::cmp::Ordering::Greater)
}

fn values(intervals: &[Interval], field: &Field) -> Values {
    if field.holds_bytes() {
        let bytes = |datum: &Datum| match datum {
            Datum::Bytes(bytes) => Rc::from(bytes.as_slice()),
            Datum::Code(_) => panic!("a code bounds a field of bytes"),
        };
        let intervals = intervals.iter().map(|(low, high)| ByteInterval {
            low: low.as_ref().map(bytes),
            high: high.as_ref().map(bytes),
        });
        return Values::bytes(intervals.collect(), field.collator());
    }
    let end = |bound: &Bound<Datum>, inward, limit| match bound {
        Included(datum) => Some(field.code(datum.value())),
        Excluded(datum) => field.code(datum.value()).checked_add_signed(inward),
        Unbounded => Some(limit),
    };
    let ends = |(low, high): &Interval| end(low, 1, 0).zip(end(high, -1, u64::MAX));
    Values::codes(intervals.iter().filter_map(ends).collect())
}

struct OfField {
    field: Field,
    is_hashed: bool,
}

impl KeyType for OfField {
    fn order(&self) -> &dyn Collator {
        self.field.collator()
    }

    fn hash(&self, value: &[u8]) -> Option<u64> {
        let code = self.order().approximate(value);
        (self.is_hashed).then(|| (code ^ code >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    fn equal_decimal(&self, value: &[u8]) -> Option<Decimal> {
        let scales = 0..4;
        let candidates = scales.filter_map(|scale| {
            let units = Numbers::thousandths(value) / 10_i128.pow(3 - u32::from(scale));
            Some(Numbers::bytes(units.try_into().ok()?, scale))
        });
        let mut equal = candidates.filter(|bytes| self.order().compare(bytes, value).is_eq());
        self.order().to_decimal(&equal.next()?)
    }
}

fn key_set(members: &[Datum], field: &Field, is_hashed: bool) -> KeySet {
    if !field.holds_bytes() {
        let codes = members.iter().map(|member| field.code(member.value()));
        return KeySet::of_codes(codes.map(|code| (code, code)).collect());
    }
    let field = field.clone();
    let mut set = ByteSetBuilder::new(Rc::new(OfField { field, is_hashed }), 0);
    for member in members {
        if let Datum::Bytes(bytes) = member {
            set.add(bytes);
        }
    }
    set.finish()
}

fn is_even(value: Option<Value>) -> bool {
    value.is_some_and(|value| match value {
        Value::Code(code) => code.is_multiple_of(2),
        Value::Bytes(bytes) => bytes.len().is_multiple_of(2),
    })
}

struct Even(usize);

impl RowTest for Even {
    fn fields(&self) -> FieldSet {
        1 << self.0
    }

    fn passes(&self, record: Record) -> bool {
        is_even(record.value(self.0))
    }
}

struct Maker<'a> {
    random: &'a mut Rng,
    table: &'a Table,
    rows: &'a [Row],
}

impl Maker<'_> {
    fn datum(&mut self, field: usize) -> Datum {
        let row = self.random.usize(..=self.rows.len());
        let present = self.rows.get(row).filter(|_| self.random.u8(..5) > 0);
        let present = present.and_then(|row| row.values[field].clone());
        present.unwrap_or_else(|| self.table.columns[field].datum(self.random, row))
    }

    fn interval(&mut self, field: usize) -> Interval {
        let mut ends = [self.datum(field), self.datum(field)];
        if self.random.u8(..20) > 0 {
            ends.sort_by(|a, b| a.compare(b, &self.table.columns[field].field()));
        }
        let bound = |end| match self.random.u8(..6) {
            0 => Unbounded,
            1 | 2 => Excluded(end),
            _ => Included(end),
        };
        ends.map(bound).into()
    }

    fn side(&mut self) -> Filter {
        let field = self.random.usize(..self.table.columns.len());
        let count = [1, 2, 5, 7, 60][self.random.usize(..5)];
        let (intervals, null) = match self.random.u8(..20) {
            16..19 => return self.key_set(field),
            19 => return Filter::Not(Box::new(self.key_set(field))),
            0 => return Filter::NotNull(field),
            1 => return Filter::Even(field),
            2 => (Vec::new(), true),
            3..6 => ((0..count).map(|_| only(self.datum(field))).collect(), false),
            6 => ((0..3).map(|_| self.interval(field)).collect(), false),
            kind => (vec![self.interval(field)], kind == 7),
        };
        Filter::Within {
            field,
            intervals,
            null,
        }
    }

    fn key_set(&mut self, field: usize) -> Filter {
        let count = [0, 2, 9, 40, 150][self.random.usize(..5)];
        let mut members: Vec<_> = (0..count).map(|_| self.datum(field)).collect();
        // A run of consecutive codes is kept as one interval.
        if let Some(&Datum::Code(first)) = members.first() {
            let run = first..first.saturating_add(self.random.u64(..9));
            members.extend(run.map(Datum::Code));
        }
        let is_hashed = self.random.bool();
        Filter::OneOf {
            field,
            members,
            is_hashed,
        }
    }

    fn one_box(&mut self) -> Filter {
        let sides = self.random.usize(1..=3);
        Filter::All((0..sides).map(|_| self.side()).collect())
    }

    /// The meeting of some sets, and sometimes of long lists.
    fn sets(&mut self) -> Filter {
        let (sets, lists) = (self.random.usize(1..4), self.random.usize(..3));
        let mut parts: Vec<_> = (0..sets).map(|_| self.boxes(2..6)).collect();
        parts.extend((0..lists).map(|_| {
            let field = self.random.usize(..self.table.columns.len());
            Filter::Within {
                field,
                intervals: (0..200).map(|_| only(self.datum(field))).collect(),
                null: true,
            }
        }));
        Filter::All(parts)
    }

    fn boxes(&mut self, count: std::ops::Range<usize>) -> Filter {
        let count = self.random.usize(count);
        Filter::Any((0..count).map(|_| self.one_box()).collect())
    }
}
