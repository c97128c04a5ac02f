//! The differences in parsed and planned statements.

use std::ffi::c_void;

use pgrx::pg_sys::{self, AclMode, Bitmapset, Node, Oid, PlannedStmt, Query};

// From nodes/nodeFuncs.h. It has no guard, so an ERROR jumps straight past its caller.
unsafe extern "C-unwind" {
    #[cfg_attr(not(feature = "pg15"), link_name = "query_tree_mutator_impl")]
    pub fn query_tree_mutator(
        query: *mut Query,
        mutator: unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> *mut Node,
        context: *mut c_void,
        flags: i32,
    ) -> *mut Query;
}

/// What a statement does to one table or view. The sets of columns are offset as the server's are.
pub struct TableAccess {
    pub table: Oid,
    /// Whose privileges count, or the invalid OID for the current user.
    pub user: Oid,
    pub privileges: AclMode,
    pub selected: *mut Bitmapset,
    pub updated: *mut Bitmapset,
}

/// Before 16 these are fields of the range table.
pub unsafe fn table_accesses(plan: &PlannedStmt) -> Vec<TableAccess> {
    #[cfg(feature = "pg15")]
    let (list, entry) = (plan.rtable, |cell: *mut c_void| {
        cell.cast::<pg_sys::RangeTblEntry>()
    });
    #[cfg(not(feature = "pg15"))]
    let (list, entry) = (plan.permInfos, |cell: *mut c_void| {
        cell.cast::<pg_sys::RTEPermissionInfo>()
    });
    // SAFETY: the list has entries of that kind.
    let access = |at| unsafe {
        let entry = &*entry((*(*list).elements.add(at)).ptr_value);
        TableAccess {
            table: entry.relid,
            user: entry.checkAsUser,
            privileges: entry.requiredPerms,
            selected: entry.selectedCols,
            updated: entry.updatedCols,
        }
    };
    // SAFETY: the list is NIL or live.
    let length = unsafe { list.as_ref() }.map_or(0, |list| list.length as usize);
    (0..length)
        .map(access)
        .filter(|each| each.privileges != 0)
        .collect()
}

/// Older servers keep an index's cost function without its type.
pub fn set_cost_function(index: &mut pg_sys::IndexOptInfo, routine: &pg_sys::IndexAmRoutine) {
    let field = (&raw mut index.amcostestimate).cast::<pg_sys::amcostestimate_function>();
    // SAFETY: the field is a pointer to a function either way, and the server calls it by this type.
    unsafe { field.write(routine.amcostestimate) };
}
