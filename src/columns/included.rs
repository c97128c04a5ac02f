//! Conditions on INCLUDE columns, which are tested on their packed lanes as those on keys are.
//!
//! An INCLUDE column has no operator class, and is stored in any form that gives its bits back. So
//! a condition is first put in terms of the type's default order, as if the column were a key, and
//! then translated to the stored form:
//!
//! | Type | Stored as | Translation |
//! |---|---|---|
//! | integers, dates, times, money | the key's codes | none |
//! | floats, `oid`, `pg_lsn` | the signed integers with their bits | each interval is cut in pieces |
//! | enums | the same | none, and only for equality |
//! | `boolean`, `uuid`, `bytea`, text in byte order | dictionaries in byte order | none |
//! | `numeric`, other text, `interval`, `inet`... | the same, or decimals | the type's order tests each value |

use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use ubtree_core::code;
use ubtree_core::query::{Query, Values};

use super::conditions::Operator;
use super::conditions::strategy::EQUAL;
use super::{Coding, Column, Kind, Layout, Scalar, Stored};
use crate::server::catalog;

/// The built-in comparison functions, of types stored as bytes, that can neither fail nor call
/// another function. The comparisons of arrays, records and ranges can do both, so they are not
/// listed.
const SAFE_COMPARISONS: [u32; 15] = [
    pg_sys::F_BTBOOLCMP,
    pg_sys::F_BTCHARCMP,
    pg_sys::F_BTNAMECMP,
    pg_sys::F_BTTEXTCMP,
    pg_sys::F_BPCHARCMP,
    pg_sys::F_BYTEACMP,
    pg_sys::F_UUID_CMP,
    pg_sys::F_NUMERIC_CMP,
    pg_sys::F_INTERVAL_CMP,
    pg_sys::F_TIMETZ_CMP,
    pg_sys::F_NETWORK_CMP,
    pg_sys::F_MACADDR_CMP,
    pg_sys::F_MACADDR8_CMP,
    pg_sys::F_BITCMP,
    pg_sys::F_VARBITCMP,
];

/// The default B-tree operator class of an INCLUDE column's type.
#[derive(Clone, Copy)]
pub(super) struct IncludedOrder {
    family: Oid,
    pub input_type: Oid,
    comparison: Oid,
}

impl IncludedOrder {
    /// Gives nothing unless a leaf may be tested by it.
    pub fn of(column_type: Oid) -> Option<Self> {
        let base_type = catalog::base_type(column_type);
        let wanted = pg_sys::TYPECACHE_BTREE_OPFAMILY | pg_sys::TYPECACHE_CMP_PROC;
        // SAFETY: entries of the type cache are never freed.
        let entry = unsafe { &*pg_sys::lookup_type_cache(base_type, wanted as i32) };
        let order = Self {
            family: entry.btree_opf,
            input_type: entry.btree_opintype,
            comparison: entry.cmp_proc,
        };
        let is_known = order.is_of_enum()
            || SAFE_COMPARISONS.contains(&order.comparison.to_u32())
            || Coding::for_comparison(order.comparison).is_some();
        (is_known && catalog::is_built_in(order.family)).then_some(order)
    }

    fn is_of_enum(self) -> bool {
        self.comparison.to_u32() == pg_sys::F_ENUM_CMP
    }

    fn needs_collation(self) -> bool {
        use pg_sys::{F_BPCHARCMP, F_BTNAMECMP, F_BTTEXTCMP};
        [F_BTTEXTCMP, F_BPCHARCMP, F_BTNAMECMP].contains(&self.comparison.to_u32())
    }
}

/// Appends the stored codes of the values whose codes as a key would be `low..=high`.
pub(super) fn push_stored_codes(
    coding: Coding,
    (low, high): (u64, u64),
    out: &mut Vec<(u64, u64)>,
) {
    // The key's codes at which the stored ones jump, or change their direction.
    let (stored, breaks) = match coding {
        Coding::Float32 => {
            let firsts = [0.0, f32::from_bits(u32::MAX)].map(code::from_f32);
            (Coding::Int32, firsts)
        }
        Coding::Float64 => {
            let firsts = [0.0, f64::from_bits(u64::MAX)].map(code::from_f64);
            (Coding::Int64, firsts)
        }
        Coding::Unsigned32 => (Coding::Int32, [1 << 31; 2]),
        Coding::Unsigned64 => (Coding::Int64, [1 << 63; 2]),
        _ => return out.push((low, high)),
    };
    let pieces = [
        (0, breaks[0] - 1),
        (breaks[0], breaks[1] - 1),
        (breaks[1], coding.last_code()),
    ];
    for (first, last) in pieces.map(|(first, last)| (first.max(low), last.min(high))) {
        if first <= last {
            let [first, last] = [first, last].map(|code| stored.encode(coding.decode(code)));
            out.push((first.min(last), first.max(last)));
        }
    }
}

impl Column {
    /// The order in which an operator compares this column, which is stored as `scalar`.
    pub(super) fn compared_as(&self, scalar: &Scalar, operator: &Operator) -> Scalar {
        let Some(order) = self.included_order else {
            return scalar.clone();
        };
        match scalar {
            // Equal labels of an enum have the same OID.
            Scalar::Coded(own) => {
                Scalar::Coded(Coding::for_comparison(order.comparison).unwrap_or(*own))
            }
            Scalar::Stored(_) if order.input_type == pg_sys::BOOLOID => scalar.clone(),
            Scalar::Stored(own) => {
                let typed = Stored::ordered(own.shape(), order.comparison, operator.collation);
                let is_equality = operator.strategy == EQUAL;
                match typed.is_bytewise() || (is_equality && typed.is_equality_bitwise()) {
                    true => scalar.clone(),
                    false => Scalar::Stored(Rc::new(typed)),
                }
            }
        }
    }

    pub(super) fn is_included(&self) -> bool {
        self.included_order.is_some()
    }
}

impl Layout {
    /// The operator for a condition with an INCLUDE column on its left, if the condition can be
    /// decided exactly on the column's lanes. No value can then cause an error, or reach a user's
    /// function.
    pub fn included_operator(
        &self,
        column: usize,
        operator: Oid,
        collation: Oid,
    ) -> Option<Operator> {
        let order = self.columns[column].included_order?;
        if !catalog::is_built_in(operator) {
            return None;
        }
        let (strategy, right_type) = catalog::family_strategy(operator, order.family)?;
        let is_decidable = catalog::operator(operator).left == order.input_type
            && (right_type == order.input_type || Coding::for_type(right_type).is_some())
            && (strategy == EQUAL || !order.is_of_enum())
            && (collation != Oid::INVALID || !order.needs_collation());
        is_decidable.then(|| Operator {
            strategy,
            right_type,
            function: catalog::operator_function(operator),
            collation,
        })
    }

    /// Keeps the entries in which a scalar column has one of some values. These are in the order
    /// that [`Column::compared_as`] gave.
    pub(super) fn restrict_values(
        &self,
        query: &mut Query,
        column: &Column,
        order: &Scalar,
        values: Values,
    ) {
        let (schema, field) = (&*self.schema, column.witness);
        match (order, &column.kind, values) {
            (&Scalar::Coded(coding), _, Values::Codes(codes)) if column.is_included() => {
                let mut stored = Vec::new();
                (codes.iter()).for_each(|&each| push_stored_codes(coding, each, &mut stored));
                query.restrict(schema, field, Values::codes(stored));
            }
            (Scalar::Stored(order), Kind::Scalar(Scalar::Stored(own)), values)
                if !Rc::ptr_eq(order, own) =>
            {
                query.restrict_in_order(schema, field, values, order.clone());
            }
            (_, _, values) => query.restrict(schema, field, values),
        }
    }
}
