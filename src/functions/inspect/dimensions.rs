//! An index's dimensions as a user knows them: by name, and with values as text.

use pgrx::pg_sys::{self, Oid};
use ubtree_core::schema::Value;

use crate::columns::{Coding, Kind, Scalar};
use crate::functions::text::Text;
use crate::index::OpenIndex;
use crate::server::memory::Aligned;

pub struct Dimension {
    /// The column's name, and for a column of several dimensions also the part, as in `place.x`.
    pub name: Text,
    scalar: Scalar,
    value_type: Oid,
}

impl Dimension {
    pub fn all(index: &OpenIndex) -> Vec<Self> {
        let keys = index.relation.index_row().indnkeyatts as usize;
        let columns = index.layout.columns.iter().zip(index.relation.attributes());
        let mut dimensions = Vec::new();
        for (number, (column, attribute)) in columns.take(keys).enumerate() {
            let float = (Scalar::Coded(Coding::Float64), pg_sys::FLOAT8OID);
            let (scalar, value_type) = match &column.kind {
                Kind::Scalar(scalar) => (scalar.clone(), attribute.atttypid),
                Kind::Range(range) => (range.element.clone(), element_type(attribute.atttypid)),
                Kind::Spatial(spatial) if !spatial.holds_points => {
                    (Scalar::Coded(Coding::Float32), pg_sys::FLOAT4OID)
                }
                Kind::Point | Kind::Box | Kind::UbPoint(_) | Kind::Spatial(_) => float,
            };
            let name = column_name(index, number);
            dimensions.extend((0..column.fields.len()).map(|part| Self {
                name: Text([&name.0, suffix(&column.kind, part).as_bytes()].concat()),
                scalar: scalar.clone(),
                value_type,
            }));
        }
        dimensions
    }

    /// A value for an axis, where a float has only seven digits.
    pub fn label(&self, value: Value) -> String {
        let text = self.show(value).to_utf8();
        let is_float = matches!(self.scalar, Scalar::Coded(coding) if coding.is_float());
        let rounded = (text.parse::<f64>().ok())
            .filter(|float| is_float && float.is_finite())
            .and_then(|float| format!("{float:.6e}").parse::<f64>().ok());
        let rounded = rounded.map(|float| format!("{float:?}"));
        rounded
            .filter(|short| short.len() < text.len())
            .unwrap_or(text)
    }

    /// A value of this dimension, as its type prints it.
    pub fn show(&self, value: Value) -> Text {
        let (mut space, mut output) = (Aligned::default(), Oid::INVALID);
        let datum = self.scalar.decode(value, &mut space);
        // SAFETY: the datum is of this type, and an output function returns a new C string.
        unsafe {
            pg_sys::getTypeOutputInfo(self.value_type, &mut output, &mut false);
            Text::take(pg_sys::OidOutputFunctionCall(output, datum))
        }
    }
}

fn suffix(kind: &Kind, part: usize) -> String {
    match kind {
        Kind::Scalar(_) => String::new(),
        Kind::Point => [".x", ".y"][part].into(),
        Kind::Box => [".low.x", ".low.y", ".high.x", ".high.y"][part].into(),
        Kind::Range(_) => [".lower", ".upper"][part].into(),
        Kind::UbPoint(_) => format!(".{}", part + 1),
        Kind::Spatial(spatial) => spatial.suffix(part),
    }
}

fn element_type(range: Oid) -> Oid {
    // SAFETY: these take no pointers.
    unsafe { pg_sys::get_range_subtype(pg_sys::getBaseType(range)) }
}

/// The table's name for a plain column, since the index keeps the old one after a RENAME. For an
/// expression, the index's own.
fn column_name(index: &OpenIndex, column: usize) -> Text {
    let row = index.relation.data().rd_index;
    // SAFETY: an open index has an attribute number for each column, and the name is a new string.
    unsafe {
        let (relation, attribute) = match (*row).indkey.values.as_slice(column + 1)[column] {
            0 => (index.relation.oid(), column as i16 + 1),
            plain => ((*row).indrelid, plain),
        };
        Text::take(pg_sys::get_attname(relation, attribute, false))
    }
}
