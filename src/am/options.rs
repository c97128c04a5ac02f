//! `WITH (fillfactor = ...)`.

use std::sync::OnceLock;

use pgrx::{pg_guard, pg_sys};

use crate::server::relation::Relation;

const DEFAULT_FILLFACTOR: i32 = 90;
static KIND: OnceLock<pg_sys::relopt_kind::Type> = OnceLock::new();

#[repr(C)]
struct Options {
    varlena_header: i32,
    fillfactor: i32,
}

pub fn register() {
    let description = c"Packs ubtree index pages only to this percentage when the index is built";
    let lock = pg_sys::ShareUpdateExclusiveLock as i32;
    // SAFETY: the strings are static.
    KIND.get_or_init(|| unsafe {
        let kind = pg_sys::add_reloption_kind();
        pg_sys::add_int_reloption(
            kind,
            c"fillfactor".as_ptr(),
            description.as_ptr(),
            DEFAULT_FILLFACTOR,
            10,
            100,
            lock,
        );
        kind
    });
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parse(
    options: pg_sys::Datum,
    validate: bool,
) -> *mut pg_sys::bytea {
    let mut fillfactor = pg_sys::relopt_parse_elt::default();
    fillfactor.optname = c"fillfactor".as_ptr();
    fillfactor.opttype = pg_sys::relopt_type::RELOPT_TYPE_INT;
    fillfactor.offset = std::mem::offset_of!(Options, fillfactor) as i32;
    let kind = *KIND.get().expect("the library has been initialised");
    // SAFETY: the table describes `Options`.
    unsafe {
        pg_sys::build_reloptions(
            options,
            validate,
            kind,
            size_of::<Options>(),
            &fillfactor,
            1,
        )
        .cast()
    }
}

pub fn fillfactor(index: Relation) -> usize {
    // SAFETY: an index's options are null, or what `parse` made.
    let options = unsafe { index.data().rd_options.cast::<Options>().as_ref() };
    options.map_or(DEFAULT_FILLFACTOR, |options| options.fillfactor) as usize
}
