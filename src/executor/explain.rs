//! What EXPLAIN shows for the extension's nodes.

use std::ffi::{CStr, CString};
use std::ops::Range;

use pgrx::pg_sys::{self, ExplainState, List};

use super::node_state::NodeState;
use super::plan::SortColumn;
use super::reading::Reading;
use crate::expressions::Evaluator;
use crate::reader::ScanCounts;
use crate::server::nodes::{list_of, members};

pub struct Explainer {
    node: NodeState,
    ancestors: *mut List,
    state: *mut ExplainState,
}

impl Explainer {
    /// # Safety
    /// These must be the arguments of `ExplainCustomScan`, for as long as it runs.
    pub unsafe fn new(node: NodeState, ancestors: *mut List, state: *mut ExplainState) -> Self {
        Self {
            node,
            ancestors,
            state,
        }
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
        let names_tables = self.node.plan().scan.scanrelid == 0;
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
                (*self.state).verbose || names_tables,
                false,
            ))
            .to_bytes()
            .to_vec()
        }
    }

    pub fn kilobytes(&self, label: &CStr, bytes: u64) {
        self.number(label, Some(c"kB"), bytes.div_ceil(1024));
    }

    /// Shows the index, and the clauses that are tested inside it.
    pub fn search(&self, index: pg_sys::Oid) {
        let lists = self.node.expressions();
        // SAFETY: a plan is made again if its index is dropped. The clauses are the plan's.
        unsafe {
            let name = CStr::from_ptr(pg_sys::get_rel_name(index));
            self.text(c"Index Name", name.to_bytes().to_vec());
            for (label, clauses) in [
                (c"Index Cond", lists.index_clauses),
                (c"Leaf Filter", lists.leaf_filters),
                (c"Filter", lists.filters),
            ] {
                if !clauses.is_null() {
                    self.text(label, self.deparse(pg_sys::make_ands_explicit(clauses)));
                }
            }
        }
    }

    /// Shows some of the plan's `lookup_clauses`, unless that is none.
    pub fn lookup_clauses(&self, label: &CStr, places: Range<usize>) {
        // SAFETY: the clauses are the plan's.
        unsafe {
            let all = members::<pg_sys::Expr>(self.node.expressions().lookup_clauses);
            let clauses = list_of(all.take(places.end).skip(places.start));
            if !clauses.is_null() {
                self.text(label, self.deparse(pg_sys::make_ands_explicit(clauses)));
            }
        }
    }

    /// Puts what `show` shows into a list of items. Text has no mark for that.
    pub fn list(&self, label: &CStr, show: impl FnOnce()) {
        // SAFETY: the state is live, and the label is a C string.
        unsafe { pg_sys::ExplainOpenGroup(label.as_ptr(), label.as_ptr(), false, self.state) };
        show();
        // SAFETY: as above.
        unsafe { pg_sys::ExplainCloseGroup(label.as_ptr(), label.as_ptr(), false, self.state) };
    }

    /// One item of a list. In text, what `show` shows is indented under the item's kind.
    pub fn item(&self, label: &CStr, kind: &str, show: impl FnOnce()) {
        let (name, unnamed) = (label.as_ptr(), std::ptr::null());
        // SAFETY: as above.
        let indent = unsafe {
            pg_sys::ExplainOpenGroup(name, unnamed, true, self.state);
            self.text(label, kind.into());
            let is_text = (*self.state).format == pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT;
            (*self.state).indent += i32::from(is_text);
            i32::from(is_text)
        };
        show();
        // SAFETY: as above.
        unsafe {
            (*self.state).indent -= indent;
            pg_sys::ExplainCloseGroup(name, unnamed, true, self.state);
        }
    }

    /// Shows some columns of the node's row, unless there are none.
    pub fn columns(&self, label: &CStr, columns: Range<usize>) {
        let chosen = self.node.row().take(columns.end).skip(columns.start);
        // SAFETY: the expressions are the plan's.
        let names: Vec<_> = (chosen.map(|each| unsafe { self.deparse(each.as_ptr()) })).collect();
        if !names.is_empty() {
            self.text(label, names.join(&b", "[..]));
        }
    }

    pub fn having(&self) {
        let clauses = self.node.expressions().having;
        if !clauses.is_null() {
            // SAFETY: the clauses are the plan's.
            let text = unsafe { self.deparse(pg_sys::make_ands_explicit(clauses)) };
            self.text(c"Group Filter", text);
        }
    }

    pub fn is_analyzed(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { (*self.state).analyze }
    }

    /// Under VERBOSE, shows how often the server had to evaluate an expression.
    pub fn expression_calls(&self, evaluator: &Evaluator) {
        // SAFETY: the state is live.
        if unsafe { (*self.state).verbose } {
            self.number(c"Expression Calls", None, evaluator.call_count());
        }
    }

    /// Under ANALYZE, shows what every reader counts, and returns the rest.
    pub fn counts(&self, reading: Option<&Reading>) -> Option<ScanCounts> {
        if !self.is_analyzed() {
            return None;
        }
        let counts = reading.map(Reading::counts).unwrap_or_default();
        self.number(c"Regions Read", None, counts.regions);
        if !self.node.expressions().leaf_filters.is_null() {
            self.number(c"Rows Removed by Leaf Filter", None, counts.filtered);
        }
        if let Some(evaluator) = reading.and_then(|reading| reading.evaluator.as_ref()) {
            self.expression_calls(evaluator);
        }
        Some(counts)
    }

    /// A distance has no columns, and no direction.
    pub fn sort_columns(&self, columns: &[SortColumn], group_keys: usize) {
        let order = self.node.expressions().sort_columns;
        // SAFETY: the list holds the plan's sort expressions.
        let mut names: Vec<_> = unsafe { members(order).map(|each| self.deparse(each)).collect() };
        let group = names[..group_keys].join(&b", "[..]);
        for (name, column) in names.iter_mut().zip(columns) {
            name.extend_from_slice(column.direction().as_bytes());
        }
        self.text(c"Sort Column", names.join(&b", "[..]));
        if group_keys > 0 {
            self.text(c"First Row of Each", group);
        }
    }
}
