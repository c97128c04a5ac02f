//! `WITH (fillfactor = ..., prefix_columns = ...)`. Both matter only when the index is built.

use std::ffi::CStr;
use std::mem::offset_of;
use std::sync::OnceLock;

use pgrx::{PgSqlErrorCode, pg_guard, pg_sys};

use crate::index::OpenIndex;
use crate::server::relation::Relation;
use crate::server::report::raise;

static KIND: OnceLock<pg_sys::relopt_kind::Type> = OnceLock::new();

#[repr(C)]
struct Options {
    varlena_header: i32,
    fillfactor: i32,
    prefix_columns: i32,
}

struct Definition {
    name: &'static CStr,
    description: &'static CStr,
    offset: usize,
    default: i32,
    least: i32,
    greatest: i32,
}

const FILLFACTOR: Definition = Definition {
    name: c"fillfactor",
    description: c"Packs ubtree index pages only to this percentage when the index is built",
    offset: offset_of!(Options, fillfactor),
    default: 90,
    least: 10,
    greatest: 100,
};
const PREFIX_COLUMNS: Definition = Definition {
    name: c"prefix_columns",
    description:
        c"Orders a ubtree index by this many first columns, and interleaves only the others",
    offset: offset_of!(Options, prefix_columns),
    default: 0,
    least: 0,
    greatest: pg_sys::INDEX_MAX_KEYS as i32,
};
const DEFINITIONS: [Definition; 2] = [FILLFACTOR, PREFIX_COLUMNS];

pub fn register() {
    // SAFETY: the strings are static.
    KIND.get_or_init(|| unsafe {
        let kind = pg_sys::add_reloption_kind();
        for option in DEFINITIONS {
            pg_sys::add_int_reloption(
                kind,
                option.name.as_ptr(),
                option.description.as_ptr(),
                option.default,
                option.least,
                option.greatest,
                pg_sys::ShareUpdateExclusiveLock as i32,
            );
        }
        kind
    });
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parse(
    options: pg_sys::Datum,
    validate: bool,
) -> *mut pg_sys::bytea {
    let mut table = [pg_sys::relopt_parse_elt::default(); DEFINITIONS.len()];
    for (element, option) in table.iter_mut().zip(DEFINITIONS) {
        element.optname = option.name.as_ptr();
        element.opttype = pg_sys::relopt_type::RELOPT_TYPE_INT;
        element.offset = option.offset as i32;
    }
    let kind = *KIND.get().expect("the library has been initialised");
    // SAFETY: the table describes `Options`.
    unsafe {
        pg_sys::build_reloptions(
            options,
            validate,
            kind,
            size_of::<Options>(),
            table.as_ptr(),
            table.len() as i32,
        )
        .cast()
    }
}

fn options_of(index: &Relation) -> Option<&Options> {
    // SAFETY: an index's options are null, or what `parse` made.
    unsafe { index.data().rd_options.cast::<Options>().as_ref() }
}

pub fn fillfactor(index: Relation) -> usize {
    options_of(&index).map_or(FILLFACTOR.default, |options| options.fillfactor) as usize
}

/// What the next build will use. The present pages go by their own mappings.
pub fn prefix_columns(index: Relation) -> usize {
    options_of(&index).map_or(PREFIX_COLUMNS.default, |options| options.prefix_columns) as usize
}

/// How many dimensions the `prefix_columns` first columns take. Raises an ERROR if the index has
/// fewer key columns.
pub(super) fn prefix_dimensions(index: &OpenIndex) -> usize {
    let count = prefix_columns(index.relation);
    let keys = index.relation.index_row().indnkeyatts as usize;
    if count > keys {
        raise(
            PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
            format!(
                "prefix_columns is {count}, which is more than the key columns of index \"{}\"",
                index.relation.name()
            ),
            format!("Set it to at most {keys}."),
        );
    }
    let prefix = index.layout.columns[..count].iter();
    prefix.map(|column| column.fields.len()).sum()
}
