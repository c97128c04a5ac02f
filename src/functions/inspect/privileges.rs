//! An index holds its table's values, so only those who could select them all may look at it.

use std::ptr::null_mut;

use pgrx::PgSqlErrorCode::ERRCODE_INSUFFICIENT_PRIVILEGE;
use pgrx::pg_sys::{self, Oid};
use ubtree_core::key::Tid;

use crate::functions::access::Subject;
use crate::server::heap::Fetcher;
use crate::server::privileges::{has_row_security, may_select, may_use_schema};
use crate::server::relation::{Relation, Snapshot};
use crate::server::report::raise;

/// Opens an index whose contents the current user may see. No page is read before that is known.
pub fn open_readable(index: Oid) -> Subject {
    let subject = Subject::open(index);
    let (table, index) = (subject.table, subject.index.relation);
    if !may_use_schema(table.class().relnamespace)
        || !may_select(table.oid(), &attributes_read(index))
    {
        raise(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("permission denied for index \"{}\"", index.name()),
            format!(
                "You need USAGE on the schema, and SELECT on table \"{}\" or on every column that the index reads.",
                table.name()
            ),
        );
    }
    if has_row_security(table.oid()) {
        raise(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("row-level security hides index \"{}\"", index.name()),
            "The index shows every row. Use a role that the table's policies do not apply to.",
        );
    }
    subject.warn_if_shell();
    subject
}

/// Gives `work` a test of whether the query sees an entry's row. An index also holds deleted and
/// uncommitted rows, whose values must not be shown.
pub fn with_visibility<T>(
    table: Relation,
    work: impl FnOnce(&mut dyn FnMut(Tid) -> bool) -> T,
) -> T {
    // SAFETY: a function runs under its query's snapshot, which outlives this.
    let mut fetcher = Fetcher::new(table, unsafe { Snapshot::new(pg_sys::GetActiveSnapshot()) });
    let result = work(&mut |tid| {
        let slot = fetcher.own_slot();
        // SAFETY: the slot is made for this table.
        unsafe { fetcher.fetch_into(tid, slot) }
    });
    fetcher.close();
    result
}

/// The table's attributes in the index's columns, expressions and predicate.
fn attributes_read(index: Relation) -> Vec<i16> {
    // SAFETY: the index is open, so it has `indnatts` attributes. Its expressions name the table
    // as relation 1.
    unsafe {
        let row = index.data().rd_index;
        let plain = (*row).indkey.values.as_slice((*row).indnatts as usize);
        let mut attributes: Vec<_> = plain.iter().copied().filter(|&each| each != 0).collect();
        let mut named = null_mut();
        for tree in [
            index.written_expressions().cast(),
            index.written_predicate(),
        ] {
            pg_sys::pull_varattnos(tree, 1, &mut named);
        }
        let mut member = pg_sys::bms_next_member(named, -1);
        while member >= 0 {
            attributes.push((member + pg_sys::FirstLowInvalidHeapAttributeNumber) as i16);
            member = pg_sys::bms_next_member(named, member);
        }
        attributes
    }
}
