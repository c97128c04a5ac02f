//! What EXPLAIN shows for the extension's nodes.

use std::ffi::{CStr, CString};

use pgrx::pg_sys::{self, ExplainState, List};

use super::Search;
use super::node::Node;
use crate::server::nodes::members;

pub struct Explainer {
    node: Node,
    ancestors: *mut List,
    state: *mut ExplainState,
}

impl Explainer {
    /// # Safety
    /// These must be the arguments of `ExplainCustomScan`, for as long as it runs.
    pub unsafe fn new(node: Node, ancestors: *mut List, state: *mut ExplainState) -> Self {
        Self {
            node,
            ancestors,
            state,
        }
    }

    pub fn is_analyze(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { (*self.state).analyze }
    }

    fn text(&self, label: &CStr, value: Vec<u8>) {
        let value = CString::new(value).expect("it was made of C strings");
        // SAFETY: the state is live, and both are C strings.
        unsafe { pg_sys::ExplainPropertyText(label.as_ptr(), value.as_ptr(), self.state) };
    }

    pub fn flag(&self, label: &CStr, value: bool) {
        // SAFETY: as above.
        unsafe { pg_sys::ExplainPropertyBool(label.as_ptr(), value, self.state) };
    }

    pub fn number(&self, label: &CStr, unit: Option<&CStr>, value: u64) {
        let unit = unit.map_or(std::ptr::null(), CStr::as_ptr);
        // SAFETY: as above.
        unsafe { pg_sys::ExplainPropertyUInteger(label.as_ptr(), unit, value, self.state) };
    }

    /// # Safety
    /// `expression` must be one of the plan's.
    unsafe fn deparse(&self, expression: *mut pg_sys::Expr) -> Vec<u8> {
        // SAFETY: the state is live, and the server returns a C string.
        unsafe {
            let context = pg_sys::set_deparse_context_plan(
                (*self.state).deparse_cxt,
                self.node.data().ps.plan,
                self.ancestors,
            );
            CStr::from_ptr(pg_sys::deparse_expression(
                expression.cast(),
                context,
                (*self.state).verbose,
                false,
            ))
            .to_bytes()
            .to_vec()
        }
    }

    /// Shows the indexes, and the clauses that they test.
    pub fn searches(&self, searches: &[Search]) {
        let [_, clauses, _] = self.node.lists();
        // SAFETY: a plan is made again if one of its indexes is dropped, so each has a name.
        unsafe {
            let names = searches
                .iter()
                .map(|search| CStr::from_ptr(pg_sys::get_rel_name(search.index)).to_bytes());
            self.text(c"Index Name", names.collect::<Vec<_>>().join(&b", "[..]));
            if !clauses.is_null() {
                self.text(
                    c"Index Cond",
                    self.deparse(pg_sys::make_ands_explicit(clauses)),
                );
            }
        }
    }

    pub fn sort_column(&self, direction: &str) {
        let [_, _, order] = self.node.lists();
        // SAFETY: the list holds the plan's sort expression.
        for expression in unsafe { members(order).map(|expression| self.deparse(expression)) } {
            self.text(c"Sort Column", [&expression, direction.as_bytes()].concat());
        }
    }
}
