//! The columns of a join: rows of any plan as fields, and a side's keys as a condition on an index.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid};
use serde::{Deserialize, Serialize};
use ubtree_core::batch::{Batch, Dictionary, Vector};
use ubtree_core::key_set::KeySet;
use ubtree_core::query::Query;
use ubtree_core::schema::Schema;

use super::conditions::set_of_stored;
use super::{Coding, Column, Decoder, Kind, Layout, Scalar, Stored};
use crate::server::memory::Aligned;
use crate::server::varlena::with_whole_varlena;

/// How a join holds a column, which is as an index holds an INCLUDE column.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct JoinedType {
    pub type_oid: Oid,
    /// A varlena that nothing computes with is passed on as it came, so it is never detoasted. Its
    /// bytes follow a zero, which keeps them from being taken for a compressed stored value.
    pub is_opaque: bool,
}

impl Layout {
    /// A layout with no index, in which each column has the field of the same number.
    pub fn joined(types: &[JoinedType]) -> Self {
        let column = |(field, each): (usize, &JoinedType)| Column {
            kind: Kind::Scalar(Scalar::unordered(each.type_oid)),
            fields: field..field + 1,
            witness: field,
            input_type: each.type_oid,
            included_order: None,
            type_oid: each.type_oid,
        };
        let columns: Vec<_> = types.iter().enumerate().map(column).collect();
        let fields = columns.iter().flat_map(|each| each.kind.fields());
        let schema = Rc::new(Schema::new(fields.collect(), 0));
        Self { schema, columns }
    }
}

/// Turns datums into the entries of one of a join's fields, and back.
pub struct JoinedColumn {
    pub field: usize,
    scalar: Scalar,
    is_opaque: bool,
    decoder: Decoder,
    bytes: Vec<u8>,
    space: Aligned,
}

impl JoinedColumn {
    pub fn new(layout: &Layout, types: &[JoinedType], field: usize) -> Self {
        let column = &layout.columns[field];
        let Kind::Scalar(scalar) = &column.kind else {
            unreachable!("a join's columns are scalars")
        };
        Self {
            field,
            scalar: scalar.clone(),
            is_opaque: types[field].is_opaque,
            decoder: Decoder::new(column),
            bytes: Vec::new(),
            space: Aligned::default(),
        }
    }

    /// Whether an index's column of the same type has vectors that mean the same.
    pub fn takes_vectors_of(&self, column: &Column) -> bool {
        match (&self.scalar, &column.kind) {
            (Scalar::Coded(_), &Kind::Scalar(Scalar::Coded(coding))) => coding.is_signed(),
            (Scalar::Stored(_), Kind::Scalar(Scalar::Stored(_))) => !self.is_opaque,
            _ => false,
        }
    }

    /// # Safety
    /// `value` must be of the column's type.
    #[inline]
    pub unsafe fn push(&mut self, value: Option<Datum>, vector: &mut Vector) {
        let (datum, stored) = match (value, &self.scalar) {
            (None, _) => return vector.push_null(),
            (Some(datum), Scalar::Coded(coding)) => {
                return vector.push(coding.to_integer(coding.encode(datum)));
            }
            (Some(datum), Scalar::Stored(stored)) => (datum, stored),
        };
        self.bytes.clear();
        if self.is_opaque {
            self.bytes.push(0);
            // SAFETY: an opaque column's type is a varlena.
            unsafe { with_whole_varlena(datum, |whole| self.bytes.extend_from_slice(whole)) };
        } else {
            // SAFETY: the caller vouches for the datum.
            unsafe { stored.encode(datum, &[], &mut self.bytes) };
        }
        vector.push_stored(&self.bytes, stored.as_ref());
    }

    /// An entry's datum, which lasts until the next call.
    #[inline(always)]
    pub fn datum(&mut self, batch: &Batch, row: usize) -> Option<Datum> {
        if !self.is_opaque {
            return self.decoder.decode_entry(batch, row);
        }
        let vector = Some(batch.column(self.field)).filter(|vector| !vector.is_null(row))?;
        let bytes = vector.dictionary.get(vector.values[row] as usize);
        Some(self.space.set(&[&bytes[1..]]))
    }
}

/// When two keys are equal.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum KeyEquality {
    Integers,
    Bytes,
    Numerics,
}

impl Column {
    /// The order of the set that finds at least the entries that equal some keys.
    fn order_of_keys(&self, equality: KeyEquality) -> Option<Scalar> {
        let Kind::Scalar(scalar) = &self.kind else {
            return None;
        };
        let is_same = match (equality, scalar) {
            (KeyEquality::Integers, &Scalar::Coded(coding)) => coding.is_signed(),
            (KeyEquality::Bytes, Scalar::Stored(own)) => own.is_equality_bitwise(),
            (KeyEquality::Numerics, Scalar::Stored(own)) if self.is_included() => {
                let comparison = Oid::from_u32(pg_sys::F_NUMERIC_CMP);
                let order = Stored::ordered(own.shape(), comparison, Oid::INVALID);
                return Some(Scalar::Stored(Rc::new(order)));
            }
            (KeyEquality::Numerics, Scalar::Stored(own)) => own.is_numeric(),
            _ => false,
        };
        is_same.then(|| scalar.clone())
    }

    pub fn takes_keys(&self, equality: KeyEquality) -> bool {
        self.order_of_keys(equality).is_some()
    }
}

/// What tells one order of a type from another.
type OrderName = (Option<Coding>, Oid, Oid);

/// The values outside which an entry finds no row of a join's side.
pub struct SideKeys {
    equality: KeyEquality,
    /// Sorted and inclusive, for integers. Other keys are stored values.
    intervals: Vec<(i64, i64)>,
    stored: Dictionary,
    /// All of a table's partitions search by one set, unless their indexes order the column apart.
    sets: RefCell<Vec<(OrderName, Rc<KeySet>)>>,
}

impl SideKeys {
    pub fn new(equality: KeyEquality, intervals: Vec<(i64, i64)>, stored: Dictionary) -> Self {
        Self {
            equality,
            intervals,
            stored,
            sets: RefCell::default(),
        }
    }

    fn make_set(&self, column: &Column, order: &Scalar) -> KeySet {
        let coding = match order {
            Scalar::Stored(order) => return set_of_stored(column, order, &self.stored),
            Scalar::Coded(coding) => coding,
        };
        let codes = self.intervals.iter().filter_map(|&(low, high)| {
            let first = coding.integer_threshold(low.into()).at;
            let end = coding.integer_threshold(high.into()).above;
            (first < end).then(|| (first as u64, (end - 1) as u64))
        });
        KeySet::of_codes(codes.collect())
    }

    /// Narrows a query by them, if the index's column takes such keys.
    pub fn restrict(&self, layout: &Layout, column: usize, query: &mut Query) {
        let column = &layout.columns[column];
        let Some(order) = column.order_of_keys(self.equality) else {
            return;
        };
        let name = match &order {
            Scalar::Coded(coding) => (Some(*coding), Oid::INVALID, Oid::INVALID),
            Scalar::Stored(order) => (None, order.comparison, order.collation),
        };
        let mut sets = self.sets.borrow_mut();
        let place = sets.iter().position(|(own, _)| *own == name);
        let place = place.unwrap_or_else(|| {
            sets.push((name, Rc::new(self.make_set(column, &order))));
            sets.len() - 1
        });
        query.restrict_to_set(&layout.schema, column.witness, Rc::clone(&sets[place].1));
    }
}
