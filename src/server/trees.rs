//! Walking and rewriting expression trees.

use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Node, NodeTag, Oid};

use super::nodes::Expr;
use crate::compat;

type Visit<'a> = &'a mut dyn FnMut(Expr) -> bool;
type Replace<'a> = &'a mut dyn FnMut(Expr) -> Option<Expr>;

#[pg_guard]
unsafe extern "C-unwind" fn visit_node(node: *mut Node, visit: *mut c_void) -> bool {
    // SAFETY: `walk` passed its closure, and the server passes a part of the tree, or null.
    unsafe {
        if !node.is_null()
            && ((*node).type_ == NodeTag::T_List || (*visit.cast::<Visit>())(Expr::new(node)))
        {
            pg_sys::expression_tree_walker(node, Some(visit_node), visit);
        }
    }
    false
}

#[pg_guard]
unsafe extern "C-unwind" fn replace_node(node: *mut Node, replace: *mut c_void) -> *mut Node {
    // SAFETY: `rewritten` passed its closure, and the server passes a part of the tree, or null.
    unsafe {
        if !node.is_null()
            && (*node).type_ != NodeTag::T_List
            && let Some(replacement) = (*replace.cast::<Replace>())(Expr::new(node))
        {
            return replacement.as_ptr();
        }
        compat::mutate_children(node, replace_node, replace)
    }
}

impl Expr {
    /// Calls `visit` with the expression, and with the parts of each one for which it says true.
    pub fn walk(self, mut visit: impl FnMut(Self) -> bool) {
        let mut visit: Visit = &mut visit;
        // SAFETY: the closure outlives the walk.
        unsafe { visit_node(self.as_ptr(), (&raw mut visit).cast()) };
    }

    /// A copy in which the outermost parts for which `replace` gives something are replaced.
    pub fn rewritten(self, mut replace: impl FnMut(Self) -> Option<Self>) -> Self {
        let mut replace: Replace = &mut replace;
        // SAFETY: the closure outlives the walk, and the copy is in the current memory context.
        unsafe { Self::new(replace_node(self.as_ptr(), (&raw mut replace).cast())) }
    }

    /// The expressions directly under this one.
    pub fn children(self) -> Vec<Self> {
        let mut children = Vec::new();
        self.walk(|part| {
            let is_top = part.as_ptr::<Node>() == self.as_ptr();
            if !is_top {
                children.push(part);
            }
            is_top
        });
        children
    }

    pub fn has_columns(self) -> bool {
        // SAFETY: the server only reads the expression.
        unsafe { pg_sys::contain_var_clause(self.as_ptr()) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::contain_volatile_functions(self.as_ptr()) }
    }

    pub fn has_subplans(self) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::contain_subplans(self.as_ptr()) }
    }

    pub fn returns_set(self) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::expression_returns_set(self.as_ptr()) }
    }

    /// Looks up its operators' functions, as the planner does for a plan's own expressions.
    pub fn resolve_operators(self) {
        // SAFETY: the server only fills in what it would look up later anyway.
        unsafe { pg_sys::fix_opfuncids(self.as_ptr()) }
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: as above.
        unsafe { pg_sys::exprType(self.as_ptr()) }
    }

    pub fn equals(self, other: Self) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::equal(self.as_ptr(), other.as_ptr()) }
    }
}
