//! What the current user may see of a table.

use pgrx::pg_sys::{self, AclMaskHow, AclResult, Oid};

/// Stands for a reference to the whole row.
const WHOLE_ROW: i16 = 0;

pub fn may_select(table: Oid, attributes: &[i16]) -> bool {
    let select = pg_sys::ACL_SELECT as pg_sys::AclMode;
    // SAFETY: these take no pointers.
    unsafe {
        let user = pg_sys::GetUserId();
        let may_read = |&attribute: &i16| {
            let result = match attribute {
                WHOLE_ROW => {
                    pg_sys::pg_attribute_aclcheck_all(table, user, select, AclMaskHow::ACLMASK_ALL)
                }
                _ => pg_sys::pg_attribute_aclcheck(table, attribute, user, select),
            };
            result == AclResult::ACLCHECK_OK
        };
        pg_sys::pg_class_aclcheck(table, user, select) == AclResult::ACLCHECK_OK
            || (!attributes.is_empty() && attributes.iter().all(may_read))
    }
}

pub fn has_row_security(table: Oid) -> bool {
    // SAFETY: takes no pointers.
    let state = unsafe { pg_sys::check_enable_rls(table, Oid::INVALID, true) };
    state == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
}
