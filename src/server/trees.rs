//! Walking and rewriting expression trees.

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Node, NodeTag, Oid};

use super::encoding;
use super::nodes::{Expr, Shape};
use super::relay::relay;
use crate::compat;

type Visit<'a> = &'a mut dyn FnMut(Expr) -> bool;
type Replace<'a> = &'a mut dyn FnMut(Expr) -> Option<Expr>;

// A guard takes far more stack than a level of the server's own recursion, and an ERROR would be
// caught and thrown again by each. So only the closures are guarded, and their guards return before
// the walk goes deeper. The recursive frames own nothing, and an ERROR may jump straight past them.

#[pg_guard]
#[inline(never)]
unsafe extern "C-unwind" fn call_visit(node: *mut Node, visit: *mut c_void) -> bool {
    // SAFETY: `walk` passed its closure, and the node is a part of the tree.
    unsafe { (*visit.cast::<Visit>())(Expr::new(node)) }
}

unsafe extern "C-unwind" fn visit_node(node: *mut Node, visit: *mut c_void) -> bool {
    // SAFETY: the server passes a part of the tree, or null.
    unsafe {
        !node.is_null()
            && ((*node).type_ == NodeTag::T_List || call_visit(node, visit))
            && !matches!((*node).type_, NodeTag::T_Var | NodeTag::T_Const)
            && compat::expression_tree_walker(node, visit_node, visit)
    }
}

/// Gives null if there is no replacement.
#[pg_guard]
#[inline(never)]
unsafe extern "C-unwind" fn call_replace(node: *mut Node, replace: *mut c_void) -> *mut Node {
    // SAFETY: `rewritten` passed its closure, and the node is a part of the tree.
    unsafe { (*replace.cast::<Replace>())(Expr::new(node)) }.map_or(null_mut(), Expr::as_ptr)
}

unsafe extern "C-unwind" fn replace_node(node: *mut Node, replace: *mut c_void) -> *mut Node {
    // SAFETY: the server passes a part of the tree, or null.
    unsafe {
        if !node.is_null() && (*node).type_ != NodeTag::T_List {
            let replacement = call_replace(node, replace);
            if !replacement.is_null() {
                return replacement;
            }
        }
        compat::expression_tree_mutator(node, replace_node, replace)
    }
}

impl Expr {
    /// Whether it may be evaluated more often than the query says, and outside its plan node.
    pub fn is_repeatable(self) -> bool {
        !self.is_volatile() && !self.has_subplans()
    }

    /// Calls `visit` with the expression, and with the parts of each one for which it says true.
    pub fn walk(self, mut visit: impl FnMut(Self) -> bool) {
        let mut visit: Visit = &mut visit;
        // SAFETY: the closure outlives the walk.
        unsafe { relay(|| visit_node(self.as_ptr(), (&raw mut visit).cast())) };
    }

    /// A copy in which the outermost parts for which `replace` gives something are replaced.
    pub fn rewritten(self, mut replace: impl FnMut(Self) -> Option<Self>) -> Self {
        let mut replace: Replace = &mut replace;
        // SAFETY: the closure outlives the walk, and the copy is in the current memory context.
        unsafe {
            Self::new(relay(|| {
                replace_node(self.as_ptr(), (&raw mut replace).cast())
            }))
        }
    }

    pub fn deep_copy(self) -> Self {
        self.rewritten(|_| None)
    }

    /// A copy for a plan's private lists, which the server does not prepare for the executor as it
    /// does the others: each placeholder gives way to its expression, and operators get functions.
    pub fn executable(self) -> Self {
        let copy = self.rewritten(|part| {
            // SAFETY: the tag says what the node is.
            let inner = || unsafe { Self::new((*part.as_ptr::<pg_sys::PlaceHolderVar>()).phexpr) };
            (part.tag() == NodeTag::T_PlaceHolderVar).then(|| inner().executable())
        });
        copy.resolve_operators();
        copy
    }

    /// Whether any part passes a test.
    pub fn has_part(self, mut passes: impl FnMut(Self) -> bool) -> bool {
        let mut is_found = false;
        self.walk(|part| {
            is_found = is_found || passes(part);
            !is_found
        });
        is_found
    }

    /// Adds to `inputs` the columns and placeholders that it reads, unless they are there already.
    pub fn collect_inputs(self, inputs: &mut Vec<Self>) {
        self.walk(|part| {
            let is_input = matches!(part.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
            if is_input && !inputs.iter().any(|known| known.equals(part)) {
                inputs.push(part);
            }
            !is_input
        });
    }

    /// Whether its value may depend on the time, on a setting or on a parameter.
    pub fn varies_between_runs(self) -> bool {
        // SAFETY: the server only reads the expression.
        let is_mutable = unsafe { pg_sys::contain_mutable_functions(self.as_ptr()) };
        is_mutable || self.has_part(|part| part.tag() == NodeTag::T_Param)
    }

    /// Whether it only passes on values that are already there, and so can raise no error. A
    /// parameter that the plan itself sets does not count, since reading it may run a subquery.
    pub fn is_at_hand(self) -> bool {
        !self.has_part(|part| match part.tag() {
            // SAFETY: the tag says what the node is.
            NodeTag::T_Param => unsafe {
                (*part.as_ptr::<pg_sys::Param>()).paramkind != pg_sys::ParamKind::PARAM_EXTERN
            },
            NodeTag::T_Const | NodeTag::T_Var | NodeTag::T_RelabelType | NodeTag::T_NullTest => {
                false
            }
            _ => !matches!(part.shape(), Shape::Array(_)),
        })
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

    /// The text of an expression on one table, which is the query's relation of that number. Gives
    /// nothing if it has a part that only a finished plan could name.
    pub fn to_sql(self, table: Oid, relation: pg_sys::Index) -> Option<String> {
        let mut is_plain = true;
        self.walk(|part| {
            is_plain &= match part.tag() {
                NodeTag::T_Var => part.column().is_some_and(|(own, _)| own == relation as i32),
                // SAFETY: the tag says what the node is.
                NodeTag::T_Param => unsafe {
                    (*part.as_ptr::<pg_sys::Param>()).paramkind == pg_sys::ParamKind::PARAM_EXTERN
                },
                NodeTag::T_PlaceHolderVar | NodeTag::T_SubPlan | NodeTag::T_AlternativeSubPlan => {
                    false
                }
                _ => true,
            };
            is_plain
        });
        if !is_plain {
            return None;
        }
        let copy = self.deep_copy().as_ptr();
        // SAFETY: the copy names only the table, which the context has as relation 1.
        unsafe {
            pg_sys::ChangeVarNodes(copy, relation as i32, 1, 0);
            let context = pg_sys::deparse_context_for(pg_sys::get_rel_name(table), table);
            let text = CStr::from_ptr(pg_sys::deparse_expression(copy, context, false, false));
            Some(encoding::to_utf8(text.to_bytes()))
        }
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: as above.
        unsafe { pg_sys::exprType(self.as_ptr()) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: as above.
        unsafe { pg_sys::exprCollation(self.as_ptr()) }
    }

    pub fn equals(self, other: Self) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::equal(self.as_ptr(), other.as_ptr()) }
    }
}
