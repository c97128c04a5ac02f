//! `column op ANY (array)` on a column of one field. For `=`, the array becomes a set of keys.

use std::cell::Cell;
use std::hash::Hasher;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use rustc_hash::FxHasher;
use ubtree_core::batch::Dictionary;
use ubtree_core::decimal::Decimal;
use ubtree_core::key_set::{ByteSetBuilder, CodeSetBuilder, KeySet, KeyType};
use ubtree_core::query::{Query, Values};
use ubtree_core::schema::Collator;

use super::strategy::EQUAL;
use super::{ColumnComparison, Operator};
use crate::columns::included::push_stored_codes;
use crate::columns::{Column, Layout, Scalar, Stored, numeric};
use crate::server::function::{ArrayElements, Function};
use crate::server::memory::Aligned;
use crate::server::relay;

enum Hashing {
    Contents,
    Numeric,
    /// By the type's own hash function. The space is taken out while it is in use, since a user's
    /// function may come back into the index.
    By(Function, Cell<Aligned>),
    None,
}

/// The equality of a column that is stored as bytes.
struct ListType {
    order: Rc<Stored>,
    hashing: Hashing,
}

impl ListType {
    fn new(order: &Rc<Stored>, column_type: Oid) -> Self {
        let hashing = if order.is_numeric() {
            Hashing::Numeric
        } else if order.is_equality_bitwise() {
            Hashing::Contents
        } else {
            let wanted =
                pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_CMP_PROC | pg_sys::TYPECACHE_HASH_PROC;
            // SAFETY: entries of the type cache are never freed.
            let entry = unsafe { &*pg_sys::lookup_type_cache(column_type, wanted as i32) };
            // The type cache gives only a hash that agrees with the default order's equality.
            if entry.cmp_proc == order.comparison && entry.hash_proc != Oid::INVALID {
                let function = Function::new(entry.hash_proc, order.collation);
                Hashing::By(function, Default::default())
            } else {
                Hashing::None
            }
        };
        let order = Rc::clone(order);
        Self { order, hashing }
    }

    #[inline(never)]
    fn hash_by(&self, function: &Function, space: &Cell<Aligned>, value: &[u8]) -> u64 {
        let mut own = space.take();
        // SAFETY: the function hashes a value of this type.
        let hash = unsafe { function.call_with_one(self.order.decode(value, &mut own)) };
        space.set(own);
        (hash.value() as u32).into()
    }
}

impl KeyType for ListType {
    fn order(&self) -> &dyn Collator {
        self.order.as_ref()
    }

    fn hash(&self, value: &[u8]) -> Option<u64> {
        match &self.hashing {
            Hashing::Contents => {
                let mut hasher = FxHasher::default();
                hasher.write(&self.order.contents(value));
                Some(hasher.finish())
            }
            Hashing::Numeric => Some(numeric::hash(&self.order.contents(value))),
            Hashing::By(function, space) => Some(self.hash_by(function, space, value)),
            Hashing::None => None,
        }
    }

    fn equal_decimal(&self, value: &[u8]) -> Option<Decimal> {
        let is_numeric = self.order.is_numeric();
        is_numeric.then(|| numeric::equal_decimal(&self.order.contents(value)))?
    }

    fn pause(&self) {
        relay::check_for_interrupts();
    }
}

/// # Safety
/// The elements must be of the column's type.
unsafe fn set_of_bytes(column: &Column, order: &Rc<Stored>, elements: ArrayElements) -> KeySet {
    let key_type = Rc::new(ListType::new(order, column.type_oid));
    let (mut set, mut bytes) = (ByteSetBuilder::new(key_type, elements.most()), Vec::new());
    for element in elements {
        relay::check_for_interrupts();
        bytes.clear();
        // SAFETY: the caller vouches for the element.
        unsafe { order.encode(element, &[], &mut bytes) };
        set.add(&bytes);
    }
    set.finish()
}

/// A set of values of the column's type, which come in their stored form.
pub fn set_of_stored(column: &Column, order: &Rc<Stored>, values: &Dictionary) -> KeySet {
    let key_type = Rc::new(ListType::new(order, column.type_oid));
    let mut set = ByteSetBuilder::new(key_type, values.len());
    for value in values.iter() {
        relay::check_for_interrupts();
        set.add(value);
    }
    set.finish()
}

impl Layout {
    /// Adds `column op ANY (elements)`, for a column that is stored as `scalar`.
    ///
    /// # Safety
    /// The operator must be of the column's family, and the elements of its right-hand type.
    pub(super) unsafe fn restrict_to_list(
        &self,
        query: &mut Query,
        column: &Column,
        scalar: &Scalar,
        operator: &Operator,
        elements: ArrayElements,
    ) {
        let order = column.compared_as(scalar, operator);
        let comparison = |argument| ColumnComparison {
            layout: self,
            column,
            operator,
            argument,
        };
        let (schema, field) = (&*self.schema, column.witness);
        if let Scalar::Stored(order) = &order
            && operator.strategy == EQUAL
            && column.is_own_type(operator.right_type)
        {
            // SAFETY: the caller vouches for the elements.
            let set = unsafe { set_of_bytes(column, order, elements) };
            return query.restrict_to_set(schema, field, Rc::new(set));
        }

        let is_coded = matches!(order, Scalar::Coded(_));
        let mut codes = CodeSetBuilder::with_capacity(if is_coded { elements.most() } else { 0 });
        let (mut stored_codes, mut others, mut inexact) = (Vec::new(), Vec::new(), Vec::new());
        for element in elements {
            relay::check_for_interrupts();
            match (comparison(element).passing(&order), &order) {
                ((_, false), _) => inexact.push(element),
                ((Values::Codes(some), _), &Scalar::Coded(coding)) if column.is_included() => {
                    for &interval in some.iter() {
                        push_stored_codes(coding, interval, &mut stored_codes);
                    }
                    (stored_codes.drain(..)).for_each(|(low, high)| codes.add(low, high));
                }
                ((Values::Codes(some), _), _) => {
                    (some.iter()).for_each(|&(low, high)| codes.add(low, high));
                }
                ((Values::None, _), _) => {}
                ((values, _), _) => others.push(values),
            }
        }
        let mut exact = Query::default();
        match &order {
            Scalar::Coded(_) => {
                exact.restrict_to_set(schema, field, Rc::new(codes.finish()));
            }
            Scalar::Stored(stored) => {
                let values = Values::union(others, stored.as_ref());
                self.restrict_values(&mut exact, column, &order, values);
            }
        }
        if !inexact.is_empty() {
            let mut tested = Query::default();
            self.restrict_to_any(&mut tested, inexact, |query, element| {
                comparison(element).scalar(query, scalar);
            });
            exact = Query::union(schema, [exact, tested]);
        }
        query.intersect(schema, exact);
    }
}
