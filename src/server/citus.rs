//! Recognising the tables whose rows Citus keeps in shards.

use pgrx::pg_sys::{self, Oid};

use super::relation::Relation;

/// Whether Citus lists the table. Its rows then lie in shards, which are tables of their own, and
/// the table itself is a shell that no query reads.
pub fn is_shell(table: Relation) -> bool {
    const LOCK: i32 = pg_sys::AccessShareLock as i32;
    // SAFETY: only Citus can have put this catalog in pg_catalog. Its first column is the table's
    // OID. The scan and the catalog are closed before returning, or by the server after an ERROR.
    unsafe {
        let schema = pg_sys::PG_CATALOG_NAMESPACE.into();
        let catalog = pg_sys::get_relname_relid(c"pg_dist_partition".as_ptr(), schema);
        if catalog == Oid::INVALID {
            return false;
        }
        let (catalog, mut key) = (pg_sys::table_open(catalog, LOCK), Default::default());
        let (strategy, equals) = (pg_sys::BTEqualStrategyNumber as u16, pg_sys::F_OIDEQ.into());
        pg_sys::ScanKeyInit(&mut key, 1, strategy, equals, table.oid().into());
        let snapshot = std::ptr::null_mut();
        let scan = pg_sys::systable_beginscan(catalog, Oid::INVALID, false, snapshot, 1, &mut key);
        let is_listed = !pg_sys::systable_getnext(scan).is_null();
        pg_sys::systable_endscan(scan);
        pg_sys::table_close(catalog, LOCK);
        is_listed
    }
}
