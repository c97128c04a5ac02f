//! The shape of an index's entries: its fields, and how their values compare.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::rc::Rc;

use crate::decimal::Decimal;
use crate::key::Tid;

pub const MAX_FIELDS: usize = 128;
pub const MAX_DIMENSIONS: usize = 64;

/// The host's order for values that have no exact code. It must accept damaged bytes.
pub trait Collator {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering;

    /// A code that never falls as values rise, and is the same for equal ones. A type with no
    /// such code gives a constant. Stored mappings depend on it, so it is part of the format.
    fn approximate(&self, _value: &[u8]) -> u64 {
        0
    }

    /// The value as a decimal, but only if `write_decimal` gives back exactly these bytes. This
    /// is part of the format. If a query may constrain the field, or it is a dimension, then
    /// `compare` must order decimals as numbers.
    fn to_decimal(&self, _value: &[u8]) -> Option<Decimal> {
        None
    }

    /// Appends the stored form of a decimal.
    fn write_decimal(&self, _decimal: Decimal, _out: &mut Vec<u8>) {}

    /// The one form that a value has, however it is stored. A stored value may be compressed.
    #[doc(hidden)]
    fn plain<'a>(&self, value: &'a [u8]) -> Cow<'a, [u8]> {
        value.into()
    }

    /// Whether these bytes, which may be made up, are surely a value. Only if some are can a
    /// mapping foresee strings that rise.
    fn is_value(&self, _bytes: &[u8]) -> bool {
        false
    }
}

/// The order of the bytes themselves.
pub struct Bytewise;

impl Collator for Bytewise {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        left.cmp(right)
    }

    fn approximate(&self, value: &[u8]) -> u64 {
        let mut prefix = [0; 8];
        let length = value.len().min(8);
        prefix[..length].copy_from_slice(&value[..length]);
        u64::from_be_bytes(prefix)
    }

    fn is_value(&self, _: &[u8]) -> bool {
        true
    }
}

#[derive(Clone)]
pub enum Field {
    /// An order-preserving code below 2^32.
    Code32,
    Code64,
    Bytes(Rc<dyn Collator>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Code(u64),
    Bytes(&'a [u8]),
}

/// A value that outlives its page.
#[derive(Clone, Debug)]
pub enum OwnedValue {
    Code(u64),
    Bytes(Rc<[u8]>),
}

impl OwnedValue {
    pub fn get(&self) -> Value<'_> {
        match self {
            Self::Code(code) => Value::Code(*code),
            Self::Bytes(bytes) => Value::Bytes(bytes),
        }
    }
}

impl From<Value<'_>> for OwnedValue {
    fn from(value: Value) -> Self {
        match value {
            Value::Code(code) => Self::Code(code),
            Value::Bytes(bytes) => Self::Bytes(bytes.into()),
        }
    }
}

impl Field {
    /// The order of this field's bytes; fields of codes have none to compare.
    pub fn collator(&self) -> &dyn Collator {
        match self {
            Self::Bytes(collator) => collator.as_ref(),
            Self::Code32 | Self::Code64 => &Bytewise,
        }
    }

    pub fn holds_bytes(&self) -> bool {
        matches!(self, Self::Bytes(_))
    }

    #[inline]
    pub fn compare(&self, left: Value, right: Value) -> Ordering {
        match (left, right) {
            (Value::Bytes(left), Value::Bytes(right)) => self.collator().compare(left, right),
            _ => self.code(left).cmp(&self.code(right)),
        }
    }

    /// The value's code, exact or approximate.
    #[inline]
    pub fn code(&self, value: Value) -> u64 {
        match value {
            Value::Code(code) => code,
            Value::Bytes(bytes) => self.collator().approximate(bytes),
        }
    }

    fn slot_size(&self) -> usize {
        match self {
            Self::Code32 => 4,
            Self::Code64 => 8,
            Self::Bytes(_) => 2,
        }
    }
}

/// A set of fields, one bit for each.
pub type FieldSet = u128;
pub const ALL_FIELDS: FieldSet = FieldSet::MAX;

/// Where a field lies in the fixed part of a record.
#[derive(Clone, Copy)]
pub(crate) struct FieldSlot {
    pub at: usize,
    /// For bytes: the slot that holds the end of the bytes before them.
    pub after: Option<usize>,
}

pub struct Schema {
    fields: Vec<Field>,
    dimensions: usize,
    /// The dimensions that split the curve first, one bit for each.
    pub(crate) favoured: u64,
    pub(crate) slots: Vec<FieldSlot>,
    pub(crate) bytes_slots: Vec<usize>,
    pub(crate) fixed_size: usize,
}

impl Schema {
    /// The first `dimensions` fields place an entry on the curve; the others are only stored.
    pub fn new(fields: Vec<Field>, dimensions: usize) -> Self {
        assert!(fields.len() <= MAX_FIELDS && dimensions <= MAX_DIMENSIONS.min(fields.len()));
        // One bit more than there are fields: see `Record::is_all_visible`.
        let mut at = Tid::SIZE + (fields.len() + 1).div_ceil(8);
        let mut slots = Vec::with_capacity(fields.len());
        let mut bytes_slots = Vec::new();
        for field in &fields {
            let after = bytes_slots.last().copied();
            slots.push(FieldSlot { at, after });
            if field.holds_bytes() {
                bytes_slots.push(at);
            }
            at += field.slot_size();
        }
        Self {
            fields,
            dimensions,
            favoured: 0,
            slots,
            bytes_slots,
            fixed_size: at,
        }
    }

    /// Gives some dimensions, one bit for each, a few splits ahead of the others. That suits those
    /// that most queries narrow far more than the rest. It is part of the format, as the fields are.
    pub fn favouring(self, favoured: u64) -> Self {
        Self { favoured, ..self }
    }

    #[inline]
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    #[inline]
    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    /// The size of a record before the contents of its bytes fields.
    pub fn fixed_size(&self) -> usize {
        self.fixed_size
    }
}
