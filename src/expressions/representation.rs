//! How the values of a SQL type are held in the core's vectors.

use std::cmp::Ordering;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::aggregate::{Item, Numbers, WideNumber};
use ubtree_core::batch::Form;
use ubtree_core::compute::Outcome;
use ubtree_core::decimal::Decimal;
use ubtree_core::schema::Collator;

use crate::columns::{Stored, numeric};
use crate::server::catalog;
use crate::server::function::is_true;
use crate::server::memory::Aligned;

pub enum Representation {
    Boolean,
    /// Any other type that is passed by value, as the signed integer with its bits.
    Integer {
        bits: u32,
    },
    Float32,
    Float64,
    /// As an index stores it.
    Bytes(Stored),
}

impl Representation {
    /// Gives nothing for a C string.
    pub fn of(type_oid: Oid) -> Option<Self> {
        let shape = catalog::type_shape(type_oid);
        Some(match catalog::base_type(type_oid) {
            pg_sys::BOOLOID => Self::Boolean,
            pg_sys::FLOAT4OID => Self::Float32,
            pg_sys::FLOAT8OID => Self::Float64,
            _ if shape.by_value => Self::Integer {
                bits: 8 * shape.length as u32,
            },
            _ if shape.length < -1 => return None,
            _ => Self::Bytes(Stored::unordered(shape)),
        })
    }

    pub fn form(&self) -> Form {
        match self {
            Self::Boolean | Self::Integer { .. } => Form::Integers,
            Self::Float32 | Self::Float64 => Form::Floats,
            Self::Bytes(_) => Form::Bytes,
        }
    }

    /// # Safety
    /// `datum` must be of the type.
    pub unsafe fn outcome(&self, datum: Datum) -> Outcome {
        let word = datum.value() as i64;
        Outcome::Number(match self {
            Self::Boolean => is_true(datum).into(),
            Self::Integer { bits } => word << (64 - bits) >> (64 - bits),
            Self::Float32 => f64::from(f32::from_bits(word as u32)).to_bits() as i64,
            Self::Float64 => word,
            // SAFETY: the caller vouches for the datum.
            Self::Bytes(stored) => return Outcome::Bytes(unsafe { stored.bound(datum) }),
        })
    }

    /// The datum, which may point into `space`.
    pub fn datum(&self, item: Item, space: &mut Aligned) -> Option<Datum> {
        Some(match (item, self) {
            (Item::Null, _) => return None,
            (Item::Number(bits), Self::Float32) => {
                let narrow = f64::from_bits(bits as u64) as f32;
                i64::from(narrow.to_bits() as i32).into()
            }
            (Item::Number(word), _) => word.into(),
            (Item::Bytes(bytes), Self::Bytes(stored)) => stored.decode(bytes, space),
            (Item::Bytes(_), _) => unreachable!("a vector is of its type's form"),
        })
    }
}

/// The stored form of `numeric`, for the core's decimals.
pub struct Numerics(Stored);

impl Numerics {
    pub fn new() -> Rc<Self> {
        let shape = catalog::type_shape(pg_sys::NUMERICOID);
        let comparison = Oid::from_u32(pg_sys::F_NUMERIC_CMP);
        Rc::new(Self(Stored::ordered(shape, comparison, Oid::INVALID)))
    }
}

impl Collator for Numerics {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        self.0.compare(left, right)
    }

    fn to_decimal(&self, value: &[u8]) -> Option<Decimal> {
        self.0.to_decimal(value)
    }

    fn write_decimal(&self, decimal: Decimal, out: &mut Vec<u8>) {
        self.0.write_decimal(decimal, out);
    }
}

impl Numbers for Numerics {
    fn to_wide(&self, bytes: &[u8]) -> WideNumber {
        // Arithmetic on the longest numerics takes a good part of a second.
        crate::server::relay::check_for_interrupts();
        numeric::to_wide(&self.0.contents(bytes))
    }
}
