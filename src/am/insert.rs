//! `aminsert`.

use pgrx::{PgSqlErrorCode, pg_guard, pg_sys};
use ubtree_core::page::Format;

use crate::columns::Encoder;
use crate::index::OpenIndex;
use crate::server::dead_rows::DeadRows;
use crate::server::heap::IndexRow;
use crate::server::memory::attach;
use crate::server::relation::Relation;
use crate::server::report::raise;

#[pg_guard]
#[expect(clippy::too_many_arguments, reason = "the server's signature")]
pub unsafe extern "C-unwind" fn insert(
    index: pg_sys::Relation,
    values: *mut pg_sys::Datum,
    nulls: *mut bool,
    tid: pg_sys::ItemPointer,
    heap: pg_sys::Relation,
    _uniqueness: pg_sys::IndexUniqueCheck::Type,
    _is_unchanged: bool,
    info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: the server passes an open index, its table and a row. `ii_AmCache` is ours to fill, for
    // as long as `ii_Context` lives, and no insert with the same `info` can begin inside this one.
    let (index, heap, row, encoder) = unsafe {
        if (*info).ii_AmCache.is_null() {
            (*info).ii_AmCache = attach((*info).ii_Context, Encoder::default()).cast();
        }
        let index = Relation::new(index);
        (
            index,
            Relation::new(heap),
            IndexRow::new(index, tid, values, nulls),
            &mut *(*info).ii_AmCache.cast::<Encoder>(),
        )
    };
    let index = OpenIndex::new(index);
    let entry = index.or_raise(encoder.encode_entry(&index.layout, row));
    if entry.has_lz4 && index.or_raise(index.core.meta()).header.format() == Format::V1 {
        raise(
            PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!(
                "index entry is too large for format version 1 of index \"{}\"",
                index.relation.name()
            ),
            "REINDEX it. The present format compresses such values further.",
        );
    }
    index.or_raise(
        index
            .core
            .insert_with(entry.record, &mut DeadRows::new(heap)),
    );
    false
}
