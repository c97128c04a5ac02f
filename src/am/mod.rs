//! The index access method: a file for each operation.

mod build;
mod cluster;
mod insert;
mod options;
mod scan;
mod vacuum;
mod validate;

pub use options::{fillfactor, prefix_columns, register as register_options};
use pgrx::{PgBox, pg_extern, pg_sys};

use crate::reader::SharedCursor;
use crate::server::memory::allocate;
use crate::server::planning;
use crate::server::relation::Relation;
use crate::{columns, compat};

/// Whether an open index, which is not partitioned, is one of ours.
pub fn is_ubtree_relation(index: Relation) -> bool {
    // SAFETY: such an index has its access method's routine.
    let function =
        unsafe { index.data().rd_indam.as_ref() }.and_then(|routine| routine.amcostestimate);
    function.is_some_and(|function| planning::is_own_estimator(function as usize))
}

#[pg_extern(sql = false)]
fn ubtree_handler(_call: pg_sys::FunctionCallInfo) -> PgBox<pg_sys::IndexAmRoutine> {
    let vacuum_options =
        pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL | pg_sys::VACUUM_OPTION_PARALLEL_CLEANUP;
    let mut routine = pg_sys::IndexAmRoutine {
        type_: pg_sys::NodeTag::T_IndexAmRoutine,
        amsupport: columns::COMPARISON,
        amcanmulticol: true,
        amoptionalkey: true,
        amsearcharray: true,
        amsearchnulls: true,
        amclusterable: true,
        ampredlocks: true,
        amcanparallel: true,
        amcaninclude: true,
        amparallelvacuumoptions: vacuum_options as u8,
        ambuild: Some(build::build),
        ambuildempty: Some(build::build_empty),
        ambuildphasename: Some(build::phase_name),
        aminsert: Some(insert::insert),
        ambulkdelete: Some(vacuum::bulk_delete),
        amvacuumcleanup: Some(vacuum::clean_up),
        amcanreturn: Some(scan::can_return),
        amcostestimate: Some(planning::estimate_index_path),
        amoptions: Some(options::parse),
        amvalidate: Some(validate::validate),
        ambeginscan: Some(scan::begin),
        amrescan: Some(scan::rescan),
        amgettuple: Some(scan::get_tuple),
        amgetbitmap: Some(scan::get_bitmap),
        amendscan: Some(scan::end),
        aminitparallelscan: Some(scan::init_parallel),
        amparallelrescan: Some(scan::parallel_rescan),
        ..Default::default()
    };
    compat::allow_parallel_build(&mut routine);
    compat::estimate_parallel_scan::<SharedCursor>(&mut routine);
    // SAFETY: the routine is in the current memory context, where the server expects it.
    unsafe { PgBox::from_pg(allocate(routine)) }
}
