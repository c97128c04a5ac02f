//! What the current user may see and call.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, AclMaskHow, AclResult, NodeTag, Oid};

use super::nodes::Expr;
use crate::compat;

/// Stands for a reference to the whole row.
const WHOLE_ROW: i16 = 0;

pub fn may_select(table: Oid, attributes: &[i16]) -> bool {
    // SAFETY: takes no arguments.
    user_may_select(unsafe { pg_sys::GetUserId() }, table, attributes)
}

/// Raises the server's ERROR unless a user may read some columns, or with none named, any column.
/// The invalid OID stands for the current user.
pub fn check_select(user: Oid, table: Oid, attributes: &[i16]) {
    let select = pg_sys::ACL_SELECT as pg_sys::AclMode;
    // SAFETY: these take no pointers but the name, which is a C string.
    unsafe {
        let user = if user == Oid::INVALID {
            pg_sys::GetUserId()
        } else {
            user
        };
        let may_read_any = || {
            pg_sys::pg_attribute_aclcheck_all(table, user, select, AclMaskHow::ACLMASK_ANY)
                == AclResult::ACLCHECK_OK
        };
        if !(user_may_select(user, table, attributes) || (attributes.is_empty() && may_read_any()))
        {
            let kind = pg_sys::get_relkind_objtype(pg_sys::get_rel_relkind(table));
            pg_sys::aclcheck_error(
                AclResult::ACLCHECK_NO_PRIV,
                kind,
                pg_sys::get_rel_name(table),
            );
        }
    }
}

fn user_may_select(user: Oid, table: Oid, attributes: &[i16]) -> bool {
    let select = pg_sys::ACL_SELECT as pg_sys::AclMode;
    // SAFETY: these take no pointers.
    unsafe {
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

pub fn may_use_schema(schema: Oid) -> bool {
    compat::check_schema_privilege(schema, pg_sys::ACL_USAGE as pg_sys::AclMode)
        == AclResult::ACLCHECK_OK
}

/// What the server does for the functions of each expression that it compiles. A kernel, or a
/// search in the index, stands in for calls that it is never asked to compile.
pub fn check_execute(expression: Expr) {
    #[pg_guard]
    extern "C-unwind" fn check(function: Oid, _context: *mut c_void) -> bool {
        let result =
            compat::check_function_privilege(function, pg_sys::ACL_EXECUTE as pg_sys::AclMode);
        // SAFETY: the function exists, since the plan depends on it.
        unsafe {
            if result != AclResult::ACLCHECK_OK {
                let name = pg_sys::get_func_name(function);
                pg_sys::aclcheck_error(result, pg_sys::ObjectType::OBJECT_FUNCTION, name);
            }
            let hook = pg_sys::object_access_hook;
            if hook.is_some() {
                pg_sys::RunFunctionExecuteHook(function);
            }
        }
        false
    }

    expression.walk(|part| {
        if !matches!(part.tag(), NodeTag::T_Var | NodeTag::T_Const) {
            // SAFETY: the server only reads the node, and the callback ignores its context.
            unsafe { pg_sys::check_functions_in_node(part.as_ptr(), Some(check), null_mut()) };
        }
        true
    });
}

pub fn has_row_security(table: Oid) -> bool {
    // SAFETY: takes no pointers.
    let state = unsafe { pg_sys::check_enable_rls(table, Oid::INVALID, true) };
    state == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
}
