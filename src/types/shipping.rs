//! Keeping the meaning of `ubpoint(a, b)` when `postgres_fdw` sends it to another server.
//!
//! That wrapper leaves out implicit casts, and so would send `ubpoint(VARIADIC ARRAY[a, b])`. The
//! other server would cast the coordinates to a common type first, which may round them, and
//! would match the result to no index.

use pgrx::pg_sys::{self, CoercionForm, Datum, Node, NodeTag};
use pgrx::{Internal, is_a, pg_extern};

use crate::server::nodes::members;

/// The constructor's planner support function. It only marks casts as explicit, which changes
/// how they are printed and not what they equal.
#[pg_extern(sql = false)]
fn ubpoint_make_support(request: Internal) -> Internal {
    let request: *mut Node = request.unwrap().unwrap_or(Datum::null()).cast_mut_ptr();
    // SAFETY: each node's tag is tested before it is cast. The arguments of a call that is being
    // simplified are the planner's own copies.
    unsafe {
        if is_a(request, NodeTag::T_SupportRequestSimplify) {
            let call = (*request.cast::<pg_sys::SupportRequestSimplify>()).fcall;
            let arrays = members::<Node>((*call).args).filter(|&a| is_a(a, NodeTag::T_ArrayExpr));
            for array in arrays {
                for coordinate in members::<Node>((*array.cast::<pg_sys::ArrayExpr>()).elements) {
                    if let Some(form) = coercion_form(coordinate)
                        && *form == CoercionForm::COERCE_IMPLICIT_CAST
                    {
                        *form = CoercionForm::COERCE_EXPLICIT_CAST;
                    }
                }
            }
        }
    }
    // A null pointer, not SQL's NULL, declines a request.
    Internal::from(Some(Datum::null()))
}

/// # Safety
/// `node` must be an expression that outlives the result.
unsafe fn coercion_form<'a>(node: *mut Node) -> Option<&'a mut CoercionForm::Type> {
    // SAFETY: the tag gives the node's type.
    unsafe {
        match (*node).type_ {
            NodeTag::T_FuncExpr => Some(&mut (*node.cast::<pg_sys::FuncExpr>()).funcformat),
            NodeTag::T_RelabelType => {
                Some(&mut (*node.cast::<pg_sys::RelabelType>()).relabelformat)
            }
            _ => None,
        }
    }
}
