//! Keeping the planner from running a user's functions.
//!
//! The planner calls an immutable function whose arguments are constants, and a stable one when it
//! estimates a condition. Either may be slow, or be labelled wrongly and have an effect. Most such
//! calls can be seen in the query beforehand. [`RefusedCalls`] stops those that appear only later,
//! when the planner inlines a function or a subquery. An operator's estimator may still call the
//! operator's function on a column's statistics, as it does for EXPLAIN.

use std::cell::{Cell, OnceCell};
use std::ffi::{c_int, c_void};

use pgrx::pg_sys::{self, NodeTag, ObjectAccessType, Oid};
use pgrx::{PgSqlErrorCode, pg_guard};

use super::catalog;
use super::nodes::{Expr, Shape};
use super::relay::relay;
use super::report::raise;

thread_local! {
    static EARLIER_HOOK: OnceCell<pg_sys::object_access_hook_type> = const { OnceCell::new() };
    static IS_REFUSING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a function is neither the server's own nor in C, which only a superuser can install.
fn is_users(function: Oid) -> bool {
    function.to_u32() >= pg_sys::FirstNormalObjectId && !catalog::is_compiled(function)
}

/// Whether the planner could call this user's function itself, and a value of its type can stand
/// in for the call.
pub(super) fn is_foldable_call(expression: Expr) -> bool {
    let Shape::Call(call) = expression.shape() else {
        return false;
    };
    let depends_on_query = |part: Expr| {
        use NodeTag::{T_Aggref, T_CaseTestExpr, T_GroupingFunc, T_SubLink, T_Var, T_WindowFunc};
        matches!(
            part.tag(),
            T_Var | T_Aggref | T_GroupingFunc | T_WindowFunc | T_SubLink | T_CaseTestExpr
        )
    };
    is_users(call.function)
        && expression.type_oid() != pg_sys::RECORDOID
        && !expression.has_part(depends_on_query)
        && !expression.returns_set()
        && !expression.is_volatile()
}

/// While this lives, preparing a call of a user's function raises an ERROR.
pub(super) struct RefusedCalls {
    were_refused: bool,
}

impl RefusedCalls {
    pub fn new() -> Self {
        // SAFETY: a backend has one thread, and this runs once.
        let install =
            || unsafe { (&raw mut pg_sys::object_access_hook).replace(Some(object_access)) };
        EARLIER_HOOK.with(|earlier| *earlier.get_or_init(install));
        Self {
            were_refused: IS_REFUSING.replace(true),
        }
    }
}

impl Drop for RefusedCalls {
    fn drop(&mut self) {
        IS_REFUSING.set(self.were_refused);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn object_access(
    access: ObjectAccessType::Type,
    class: Oid,
    object: Oid,
    part: c_int,
    details: *mut c_void,
) {
    if IS_REFUSING.get() && access == ObjectAccessType::OAT_FUNCTION_EXECUTE && is_users(object) {
        raise(
            PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED,
            format!(
                "planning it would run function {}",
                catalog::function_signature(object)
            ),
            "Write a parameter in place of the call.",
        );
    }
    if let Some(earlier) = EARLIER_HOOK.with(|earlier| earlier.get().copied().flatten()) {
        // SAFETY: these are the server's own arguments.
        unsafe { relay(|| earlier(access, class, object, part, details)) };
    }
}
