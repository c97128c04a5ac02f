//! `ubtree_svg`.

use pgrx::PgSqlErrorCode::{ERRCODE_INVALID_PARAMETER_VALUE, ERRCODE_UNDEFINED_COLUMN};
use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};
use ubtree_core::inspect::{Picture, View};

use super::dimensions::Dimension;
use super::{condition, privileges};
use crate::functions::text::Text;
use crate::server::report::raise;

/// Not strict, since the condition may be NULL.
#[pg_extern(sql = false)]
fn ubtree_svg(
    index: Option<Oid>,
    x_column: Option<&[u8]>,
    y_column: Option<&[u8]>,
    condition: Option<&[u8]>,
) -> Option<String> {
    let (index, columns) = (index?, [x_column?, y_column?]);
    let subject = privileges::open_readable(index);
    let index = &subject.index;
    // SAFETY: the index is open, so it has a name, which is a new string.
    let index_name = unsafe { Text::take(pg_sys::get_rel_name(index.relation.oid())) };
    let dimensions = Dimension::all(index);
    let names: Vec<_> = dimensions.iter().map(|each| each.name.to_utf8()).collect();
    let query = condition.map(|condition| condition::to_query(&subject, condition));
    let view = View {
        dimensions: axes(&names, columns.map(|name| Text(name.into()).to_utf8())),
        query: query.as_ref(),
    };
    let planes = privileges::with_visibility(subject.table, |is_visible| {
        index.or_raise(index.core.visible_planes(view, is_visible))
    });
    let picture = Picture {
        index_name: &index_name.to_utf8(),
        names: &names,
        view,
        planes: &planes,
        label: &|dimension, value| dimensions[dimension].label(value),
    };
    Some(picture.to_string())
}

fn axes(names: &[String], columns: [String; 2]) -> [usize; 2] {
    let hint = format!("Choose two of: {}.", names.join(", "));
    let [x, y] = columns.map(|column| {
        let found = names.iter().position(|name| *name == column);
        found.unwrap_or_else(|| {
            let message = format!("\"{column}\" is not a dimension of the index");
            raise(ERRCODE_UNDEFINED_COLUMN, message, &hint)
        })
    });
    if x == y {
        let message = "a picture needs two different dimensions";
        raise(ERRCODE_INVALID_PARAMETER_VALUE, message, hint);
    }
    [x, y]
}
