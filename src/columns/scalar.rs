//! A type that takes one field: as a code if it has an exact one, and otherwise as bytes.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::schema::{Field, Value};

use super::coding::Coding;
use super::stored::Stored;
use crate::server::catalog::{self, TypeShape};
use crate::server::memory::Aligned;

#[derive(Clone)]
pub enum Scalar {
    Coded(Coding),
    Stored(Rc<Stored>),
}

impl Scalar {
    /// For a key that is ordered by a B-tree comparison function.
    pub fn ordered(shape: TypeShape, comparison: Oid, collation: Oid) -> Self {
        let stored = || Self::Stored(Rc::new(Stored::ordered(shape, comparison, collation)));
        Coding::for_comparison(comparison).map_or_else(stored, Self::Coded)
    }

    /// For an INCLUDE column. Any code will do that gives the bits back.
    pub fn unordered(column_type: Oid) -> Self {
        let shape = catalog::type_shape(column_type);
        match (shape.by_value, shape.length) {
            (true, 2) => Self::Coded(Coding::Int16),
            (true, 4) => Self::Coded(Coding::Int32),
            (true, 8) => Self::Coded(Coding::Int64),
            _ if catalog::base_type(column_type) == pg_sys::NUMERICOID => {
                Self::Stored(Rc::new(Stored::unordered_numeric(shape)))
            }
            _ => Self::Stored(Rc::new(Stored::unordered(shape))),
        }
    }

    pub fn field(&self) -> Field {
        match self {
            Self::Coded(coding) => coding.field(),
            Self::Stored(stored) => Field::Bytes(stored.clone()),
        }
    }

    /// The datum, which may point into `space`.
    #[inline]
    pub fn decode(&self, value: Value, space: &mut Aligned) -> Datum {
        match (self, value) {
            (Self::Coded(coding), Value::Code(code)) => coding.decode(code),
            (Self::Stored(stored), Value::Bytes(bytes)) => stored.decode(bytes, space),
            _ => unreachable!("a value is of its field's kind"),
        }
    }
}
