//! How an index's columns become the core's fields, and SQL's conditions its queries.
//!
//! A column gives one dimension, or several: a point two, a range two, a box four, a ubpoint one
//! for each coordinate, a PostGIS shape two to six. Dimensions come first; then INCLUDE columns,
//! and the flags of ranges and shapes.

mod coding;
pub mod conditions;
mod constants;
mod decode;
mod encode;
mod included;
mod joined;
mod keys;
pub mod numeric;
mod range;
mod scalar;
pub mod spatial;
mod stored;

use std::rc::Rc;

pub use coding::Coding;
pub use constants::Constants;
pub use decode::Decoder;
pub use encode::Encoder;
use included::IncludedOrder;
pub use joined::{JoinedColumn, JoinedType, KeyEquality, SideKeys};
pub use keys::{KeyColumn, is_built_in_kind, is_spatial_key};
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::Oid;
use range::RangeType;
pub use scalar::Scalar;
use spatial::Spatial;
pub use stored::Stored;
use ubtree_core::schema::{Field, FieldSet, MAX_DIMENSIONS, Schema};

use crate::server::relation::Relation;
use crate::server::report::raise;

/// The number of an operator class's one support function: a B-tree comparison.
pub const COMPARISON: u16 = 1;

#[derive(Clone)]
pub enum Kind {
    Scalar(Scalar),
    Point,
    /// Its low corner's x and y, then its high corner's.
    Box,
    /// Unless the index's expression tells the number of coordinates, there is a field for each
    /// that a point may have, and those that it lacks are NULL.
    UbPoint(Option<usize>),
    Range(RangeType),
    Spatial(Spatial),
}

impl Kind {
    fn fields(&self) -> Vec<Field> {
        match self {
            Self::Scalar(scalar) => vec![scalar.field()],
            Self::Point => vec![Field::Code64; 2],
            Self::Box => vec![Field::Code64; 4],
            Self::UbPoint(count) => {
                vec![Field::Code64; count.unwrap_or(crate::types::MAX_DIMENSIONS)]
            }
            Self::Range(range) => vec![range.element.field(); 2],
            Self::Spatial(spatial) => spatial.fields(),
        }
    }
}

#[derive(Clone)]
pub struct Column {
    pub kind: Kind,
    /// Its fields, apart from any flags.
    pub fields: std::ops::Range<usize>,
    /// The field that is NULL exactly when the column is: its flags, or else the first.
    pub witness: usize,
    /// The input type of its operator class.
    input_type: Oid,
    /// For an INCLUDE column whose conditions can be decided on its lanes.
    included_order: Option<IncludedOrder>,
    /// Its own type.
    pub type_oid: Oid,
}

impl Column {
    /// Whether its values can be made from its fields.
    pub fn is_returnable(&self) -> bool {
        !matches!(self.kind, Kind::Spatial(_))
    }

    /// Whether an operator's right-hand type is that of the column's operator class. A scan key
    /// may say so with the invalid OID.
    fn is_own_type(&self, right_type: Oid) -> bool {
        [Oid::INVALID, self.input_type].contains(&right_type)
    }

    pub fn field_set(&self) -> FieldSet {
        self.fields
            .clone()
            .fold(1 << self.witness, |set, field| set | 1 << field)
    }
}

pub struct Layout {
    pub schema: Rc<Schema>,
    pub columns: Vec<Column>,
}

impl Layout {
    pub fn new(index: Relation) -> Self {
        let (keys, name) = (KeyColumn::all(index), index.name());
        let types: Vec<_> = index.attributes().map(|each| each.atttypid).collect();
        let kinds = keys.iter().zip(index.attributes());
        let kinds = kinds.map(|(key, column)| key.kind(&name, column.atttypid, column.atttypmod));
        let mut kinds: Vec<_> = kinds.collect();
        spatial::keep_built_form(index, &mut kinds);
        Self::of_kinds(&name, &keys, kinds, &types)
    }

    /// For an index that does not exist. Each column has its type and modifier, the keys first.
    pub fn hypothetical(keys: &[KeyColumn], columns: &[(Oid, i32)]) -> Self {
        const NAME: &str = "hypothetical";
        let kinds = keys.iter().zip(columns);
        let kinds =
            kinds.map(|(key, &(column_type, modifier))| key.kind(NAME, column_type, modifier));
        let types: Vec<_> = columns.iter().map(|column| column.0).collect();
        Self::of_kinds(NAME, keys, kinds.collect(), &types)
    }

    /// `kinds` are the keys', and `types` are those of all the columns.
    fn of_kinds(name: &str, keys: &[KeyColumn], kinds: Vec<Kind>, types: &[Oid]) -> Self {
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        let mut add = |kind: Kind, input_type, included_order, fields: &mut Vec<Field>| {
            let first = fields.len();
            fields.extend(kind.fields());
            columns.push(Column {
                kind,
                fields: first..fields.len(),
                witness: first,
                input_type,
                included_order,
                type_oid: types[columns.len()],
            });
        };
        for (key, kind) in keys.iter().zip(kinds) {
            add(kind, key.input_type, None, &mut fields);
        }
        let dimensions = fields.len();
        if dimensions > MAX_DIMENSIONS {
            raise(
                PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                format!(
                    "index \"{name}\" has {dimensions} dimensions, but the most is {MAX_DIMENSIONS}"
                ),
                "A point or range has 2, a box 4, and a ubpoint 32 unless it is written as ubpoint(a, b, ...).",
            );
        }
        for &column_type in &types[keys.len()..] {
            let order = IncludedOrder::of(column_type);
            add(
                Kind::Scalar(Scalar::unordered(column_type)),
                order.map_or(column_type, |order| order.input_type),
                order,
                &mut fields,
            );
        }
        for column in columns
            .iter_mut()
            .filter(|column| matches!(column.kind, Kind::Range(_) | Kind::Spatial(_)))
        {
            column.witness = fields.len();
            fields.push(Field::Code32);
        }
        // A search by place is nearly always far narrower than one by time or price.
        let places = columns
            .iter()
            .filter(|column| matches!(column.kind, Kind::Spatial(_)));
        let favoured = places
            .flat_map(|column| column.fields.clone())
            .map(|each| 1 << each)
            .sum();
        let schema = Rc::new(Schema::new(fields, dimensions).favouring(favoured));
        Self { schema, columns }
    }
}
