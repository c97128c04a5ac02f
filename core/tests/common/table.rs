//! Tables of awkward columns.

use std::cmp::Ordering;
use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::decimal::Decimal;
use ubtree_core::key::Tid;
use ubtree_core::page::Format;
use ubtree_core::record::{Record, RecordWriter, Rows};
use ubtree_core::schema::{Bytewise, Collator, Field, Schema, Value};
use ubtree_core::store::memory::Disk;
use ubtree_core::tree::entry_limit;

use super::MemoryIndex;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Datum {
    Code(u64),
    Bytes(Vec<u8>),
}

impl Datum {
    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Code(code) => Value::Code(*code),
            Self::Bytes(bytes) => Value::Bytes(bytes),
        }
    }

    pub fn compare(&self, other: &Self, field: &Field) -> Ordering {
        match (self, other) {
            (Self::Code(left), Self::Code(right)) => left.cmp(right),
            (Self::Bytes(left), Self::Bytes(right)) => field.collator().compare(left, right),
            _ => panic!("a column mixes codes and bytes"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub tid: Tid,
    pub values: Vec<Option<Datum>>,
}

impl Row {
    pub fn of(record: Record) -> Self {
        let values = (0..record.schema().fields().len()).map(|field| {
            record.value(field).map(|value| match value {
                Value::Code(code) => Datum::Code(code),
                Value::Bytes(bytes) => Datum::Bytes(bytes.to_vec()),
            })
        });
        Self {
            tid: record.tid(),
            values: values.collect(),
        }
    }

    pub fn of_codes(tid: Tid, codes: impl IntoIterator<Item = u64>) -> Self {
        let values = codes.into_iter().map(|code| Some(Datum::Code(code)));
        let values = values.collect();
        Self { tid, values }
    }

    pub fn code(&self, field: usize) -> Option<u64> {
        match self.values[field] {
            Some(Datum::Code(code)) => Some(code),
            _ => None,
        }
    }
}

pub fn records(schema: &Rc<Schema>, rows: &[Row]) -> Rows {
    let mut records = Rows::new(schema);
    for row in rows {
        let mut bytes = Vec::new();
        let mut writer = RecordWriter::new(schema, row.tid, &mut bytes);
        for value in &row.values {
            writer.push(value.as_ref().map(Datum::value));
        }
        records.push(Record::split(schema, &bytes).unwrap().0);
    }
    records
}

/// Ignores case, so different bytes may be equal.
pub struct Caseless {
    pub has_code: bool,
}

impl Collator for Caseless {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        let right = right.iter().map(u8::to_ascii_lowercase);
        left.iter().map(u8::to_ascii_lowercase).cmp(right)
    }

    fn approximate(&self, value: &[u8]) -> u64 {
        let prefix = &value[..value.len().min(3 * usize::from(self.has_code))];
        Bytewise.approximate(&prefix.to_ascii_lowercase())
    }

    fn is_value(&self, bytes: &[u8]) -> bool {
        bytes.is_ascii()
    }
}

/// Sorts against the order of the bytes, and has no code.
pub struct Backwards;

impl Collator for Backwards {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        right.cmp(left)
    }
}

/// Decimals as a scale and the units' bytes with no trailing zeros. A ninth byte makes a value
/// slightly greater, and no decimal.
pub struct Numbers;

impl Numbers {
    pub fn bytes(units: i64, scale: u8) -> Vec<u8> {
        let mut bytes = Vec::new();
        Self.write_decimal(Decimal { units, scale }, &mut bytes);
        bytes
    }

    fn read(value: &[u8]) -> Decimal {
        let mut padded = [0; 9];
        let length = value.len().min(9);
        padded[..length].copy_from_slice(&value[..length]);
        let [scale, units @ ..] = padded;
        Decimal {
            units: i64::from_le_bytes(units),
            scale: scale % 4,
        }
    }

    pub fn thousandths(value: &[u8]) -> i128 {
        let Decimal { units, scale } = Self::read(value);
        i128::from(units) * 10_i128.pow(3 - u32::from(scale))
    }
}

impl Collator for Numbers {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        let rank = |value: &[u8]| (Self::thousandths(value), value.len() > 9);
        rank(left).cmp(&rank(right))
    }

    fn approximate(&self, value: &[u8]) -> u64 {
        ubtree_core::code::from_f64(Self::thousandths(value) as f64)
    }

    fn to_decimal(&self, value: &[u8]) -> Option<Decimal> {
        let decimal = Self::read(value);
        (Self::bytes(decimal.units, decimal.scale) == value).then_some(decimal)
    }

    fn write_decimal(&self, decimal: Decimal, out: &mut Vec<u8>) {
        let length = 8 - decimal.units.leading_zeros() as usize / 8;
        out.push(decimal.scale);
        out.extend_from_slice(&decimal.units.to_le_bytes()[..length]);
    }
}

#[derive(Clone, Copy, Debug)]
enum Spread {
    /// `base` plus `stride` times a number of so many bits.
    Uniform {
        base: u64,
        stride: u64,
        bits: u32,
    },
    /// Every magnitude is as likely as any other.
    Skewed,
    Rising,
    Falling,
    /// Moves elsewhere every so many rows.
    Shifting(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Column {
    kind: u8,
    spread: Spread,
    null_percent: u8,
    has_outliers: bool,
    prefix: usize,
}

impl Column {
    pub fn random(random: &mut Rng) -> Self {
        let spread = match random.u8(..10) {
            0 => Spread::Skewed,
            1 => Spread::Rising,
            2 => Spread::Falling,
            3 => Spread::Shifting(random.usize(300..1500)),
            _ => Spread::Uniform {
                base: random.u64(..) >> random.u32(..64),
                stride: [1, 1, 1, 10, 3600][random.usize(..5)],
                bits: [0, 1, 3, 7, 12, 20, 27, 45, 64][random.usize(..9)],
            },
        };
        Self {
            kind: random.u8(..13),
            spread,
            null_percent: [0, 0, 0, 0, 1, 10, 10, 70, 100][random.usize(..9)],
            has_outliers: random.u8(..4) == 0,
            prefix: [0, 0, 2, 9][random.usize(..4)],
        }
    }

    pub fn field(&self) -> Field {
        match self.kind {
            0..3 => Field::Code32,
            3..6 => Field::Code64,
            6 => Field::Bytes(Rc::new(Bytewise)),
            7 => Field::Bytes(Rc::new(Backwards)),
            10.. => Field::Bytes(Rc::new(Numbers)),
            kind => Field::Bytes(Rc::new(Caseless {
                has_code: kind == 8,
            })),
        }
    }

    /// A value that row number `row` might have.
    pub fn datum(&self, random: &mut Rng, row: usize) -> Datum {
        let number = match self.spread {
            _ if self.has_outliers && random.u8(..50) == 0 => {
                [0, 1, u64::MAX - 1, u64::MAX, random.u64(..)][random.usize(..5)]
            }
            Spread::Uniform { base, stride, bits } => {
                let offset = random.u64(..).checked_shr(64 - bits).unwrap_or(0);
                base.wrapping_add(offset.wrapping_mul(stride))
            }
            Spread::Skewed => random.u64(..) >> random.u32(..64),
            Spread::Rising => row as u64 * 100 + random.u64(..300),
            Spread::Falling => (1 << 30) - row as u64,
            Spread::Shifting(period) => (row / period * 7 % 5) as u64 * 100_000 + random.u64(..999),
        };
        match self.kind {
            0..3 => Datum::Code(number & u64::from(u32::MAX)),
            3..6 => Datum::Code(number),
            10.. => {
                let (units, scale) = ((number as i64).wrapping_sub(500), self.prefix as u8 % 4);
                let bytes = match random.u8(..100) {
                    0 if self.kind == 11 => Numbers::bytes(units, random.u8(..4)),
                    1..3 if self.kind == 12 => [&[scale][..], &units.to_le_bytes(), &[1]].concat(),
                    _ => Numbers::bytes(units, scale),
                };
                Datum::Bytes(bytes)
            }
            _ if number == 0 => Datum::Bytes(Vec::new()),
            _ => {
                let digits = match random.bool() {
                    true => format!("{:x}", number & 0xffff_ffff),
                    false => format!("{:X}", number & 0xffff_ffff),
                };
                Datum::Bytes(("p".repeat(self.prefix) + &digits).into_bytes())
            }
        }
    }
}

/// How to make a table's rows. Unlike a schema, it can be shared between threads.
#[derive(Clone, Debug)]
pub struct Table {
    pub columns: Vec<Column>,
    pub dimensions: usize,
    /// A page size that takes any row, and is small enough to make the tree deep.
    pub capacity: usize,
    pub format: Format,
    pub prefix: usize,
    /// Whether some rows are padded to the size limit.
    has_giants: bool,
}

impl Table {
    pub fn random(random: &mut Rng, dimensions: usize) -> Self {
        let fields = dimensions + [0, 0, 1, 3][random.usize(..4)];
        let mut table = Self {
            prefix: 0,
            columns: (0..fields).map(|_| Column::random(random)).collect(),
            dimensions,
            capacity: 200 + 50 * fields + (random.usize(..1500) >> random.u32(..4)),
            has_giants: random.u8(..4) == 0,
            format: [Format::V1, Format::V2][random.usize(..4).min(1)],
        };
        if table.format != Format::V1 && random.u8(..3) == 0 {
            table.prefix = random.usize(1..=dimensions);
        }
        table
    }

    pub fn build(&self, disk: &Disk, rows: &[Row], fill_percent: usize) -> MemoryIndex {
        super::build_in(
            self.format,
            self.prefix,
            disk,
            &self.schema(),
            rows,
            fill_percent,
        )
    }

    pub fn schema(&self) -> Rc<Schema> {
        let fields = self.columns.iter().map(Column::field);
        Rc::new(Schema::new(fields.collect(), self.dimensions))
    }

    pub fn rows(&self, random: &mut Rng, numbers: std::ops::Range<usize>) -> Vec<Row> {
        let fixed_size = self.schema().fixed_size();
        let rows = numbers.map(|number| {
            let values = self.columns.iter().map(|column| {
                (random.u8(..100) >= column.null_percent).then(|| column.datum(random, number))
            });
            let mut values: Vec<_> = values.collect();
            if self.has_giants && random.u8(..40) == 0 {
                pad(random, &mut values, entry_limit(self.capacity) - fixed_size);
            }
            let tid = super::tid(number);
            Row { tid, values }
        });
        rows.collect()
    }
}

/// Lengthens one of the byte strings, if there are any, until they total `size`.
fn pad(random: &mut Rng, values: &mut [Option<Datum>], size: usize) {
    let strings = values.iter_mut().filter_map(|value| match value {
        Some(Datum::Bytes(bytes)) => Some(bytes),
        _ => None,
    });
    let strings: Vec<_> = strings.collect();
    let used: usize = strings.iter().map(|bytes| bytes.len()).sum();
    if let Some(bytes) = random.choice(strings) {
        bytes.resize(bytes.len() + size - used, b'z');
    }
}
