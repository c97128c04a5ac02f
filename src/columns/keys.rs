//! What the catalog says of an index's key columns.
//!
//! The stored entries depend on this, so it may rest only on the index's own definition.

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, NodeTag, Oid};

use super::range::RangeType;
use super::spatial::{self, Spatial};
use super::{COMPARISON, Kind, Scalar};
use crate::server::catalog::{self, OwnFunction};
use crate::server::nodes::{Expr, Shape};
use crate::server::relation::Relation;
use crate::server::report::raise;

/// The kinds of column that need no support function, by their operator class's input type.
pub fn is_built_in_kind(input_type: Oid) -> bool {
    matches!(
        input_type,
        pg_sys::POINTOID | pg_sys::BOXOID | pg_sys::ANYRANGEOID
    ) || catalog::own_function(catalog::type_shape(input_type).input)
        == Some(OwnFunction::PointInput)
        || spatial::space_of(input_type).is_some()
}

/// Whether a column is of [`Kind::Spatial`]. The index may be partitioned, and so have no layout.
pub fn is_spatial_key(index: Relation, column: usize) -> bool {
    // SAFETY: an open index has an input type, and a place for a comparison, for each key column.
    column < index.index_row().indnkeyatts as usize
        && unsafe {
            pg_sys::index_getprocid(index.as_ptr(), column as i16 + 1, COMPARISON) == Oid::INVALID
                && spatial::space_of(*index.data().rd_opcintype.add(column)).is_some()
        }
}

pub struct KeyColumn {
    pub(super) input_type: Oid,
    comparison: Oid,
    collation: Oid,
    expression: Option<Expr>,
}

/// The number of coordinates in `ubpoint(...)` of a list of expressions.
fn coordinate_count(point: Expr) -> Option<usize> {
    let mut array = point.point_array()?;
    // A dump and restore moves a cast of the whole array to its elements.
    while array.tag() == NodeTag::T_ArrayCoerceExpr {
        // SAFETY: the tag says what the node is.
        array = unsafe { Expr::new((*array.as_ptr::<pg_sys::ArrayCoerceExpr>()).arg) };
    }
    match array.shape() {
        Shape::Array(coordinates) if !coordinates.is_empty() => Some(coordinates.len()),
        _ => None,
    }
}

impl KeyColumn {
    /// A column of an index that does not exist, in its operator class's family and input type.
    pub fn hypothetical(family: Oid, input_type: Oid, collation: Oid, value: Expr) -> Self {
        let comparison = catalog::family_comparison(family, input_type, input_type);
        Self {
            input_type,
            comparison: comparison.unwrap_or(Oid::INVALID),
            collation,
            expression: Some(value),
        }
    }

    pub(super) fn all(index: Relation) -> Vec<Self> {
        let (data, row) = (index.data(), index.index_row());
        // SAFETY: an open index has an entry in each of these arrays for each key column, and an
        // expression for each column that is not a plain one.
        unsafe {
            let mut expressions = Expr::list(index.written_expressions()).into_iter();
            let attributes = (*data.rd_index)
                .indkey
                .values
                .as_slice(row.indnkeyatts as usize);
            let describe = |(number, &attribute): (usize, &i16)| Self {
                input_type: *data.rd_opcintype.add(number),
                comparison: pg_sys::index_getprocid(index.as_ptr(), number as i16 + 1, COMPARISON),
                collation: *data.rd_indcollation.add(number),
                expression: (attribute == 0).then(|| expressions.next()).flatten(),
            };
            attributes.iter().enumerate().map(describe).collect()
        }
    }

    pub(super) fn kind(&self, index_name: &str, column_type: Oid, modifier: i32) -> Kind {
        if self.comparison != Oid::INVALID {
            let shape = catalog::type_shape(column_type);
            return Kind::Scalar(Scalar::ordered(shape, self.comparison, self.collation));
        }
        if let Some(space) = spatial::space_of(self.input_type) {
            return Kind::Spatial(Spatial::new(space, column_type, modifier));
        }
        match self.input_type {
            pg_sys::POINTOID => Kind::Point,
            pg_sys::BOXOID => Kind::Box,
            pg_sys::ANYRANGEOID => Kind::Range(RangeType::new(column_type)),
            other if is_built_in_kind(other) => {
                Kind::UbPoint(self.expression.and_then(coordinate_count))
            }
            _ => raise(
                PgSqlErrorCode::ERRCODE_INVALID_OBJECT_DEFINITION,
                format!("an operator class of index \"{index_name}\" has no comparison function"),
                "Create operator classes for ubtree with ubtree_create_opclass.",
            ),
        }
    }
}
