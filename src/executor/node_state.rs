//! The server's side of a plan node: its plan, its query, its slot and its expressions.

use pgrx::pg_sys::{self, CustomScan, CustomScanState, ScanState};

use super::plan::{PlanExpressions, PlanPrivate};
use crate::compat;
use crate::server::function::is_true;
use crate::server::memory::within;
use crate::server::nodes::{Expr, members};
use crate::server::relay;

/// The server's side of one of the extension's nodes, initialised and not yet ended.
#[derive(Clone, Copy)]
pub struct NodeState(*mut CustomScanState);

impl NodeState {
    /// # Safety
    /// The node must be one of ours, and stay initialised for as long as this is used.
    #[inline]
    pub unsafe fn new(node: *mut CustomScanState) -> Self {
        Self(node)
    }

    #[inline]
    pub fn as_ptr(self) -> *mut CustomScanState {
        self.0
    }

    #[inline]
    pub fn data(&self) -> &ScanState {
        // SAFETY: the node is live.
        unsafe { &(*self.0).ss }
    }

    pub fn plan(&self) -> &CustomScan {
        // SAFETY: the plan outlives its node.
        unsafe { &*self.data().ps.plan.cast() }
    }

    pub fn query(&self) -> &pg_sys::EState {
        // SAFETY: the query outlives its nodes.
        unsafe { &*self.data().ps.state }
    }

    pub fn expressions(self) -> PlanExpressions {
        // SAFETY: the plan is one of ours.
        unsafe { PlanExpressions::from_list(self.plan().custom_exprs) }
    }

    pub fn private(self) -> PlanPrivate {
        // SAFETY: as above.
        unsafe { PlanPrivate::from_list(self.plan().custom_private) }
    }

    /// The expressions of the scan slot's columns, unless that holds a row of the table.
    pub fn row(self) -> impl Iterator<Item = Expr> {
        // SAFETY: this is a list of TargetEntries.
        unsafe {
            let targets = members::<pg_sys::TargetEntry>(self.plan().custom_scan_tlist);
            targets.map(|target| Expr::new((*target).expr))
        }
    }

    /// Evaluates an expression on the row in the scan slot. The result lasts until the next row.
    ///
    /// # Safety
    /// The expression must have been compiled for this node.
    #[inline]
    pub unsafe fn evaluate(self, expression: *mut pg_sys::ExprState) -> Option<pg_sys::Datum> {
        let context = self.data().ps.ps_ExprContext;
        // SAFETY: the context is the node's.
        unsafe {
            (*context).ecxt_scantuple = self.data().ss_ScanTupleSlot;
            within((*context).ecxt_per_tuple_memory, || {
                relay::evaluate(expression, context)
            })
        }
    }

    /// Frees what expressions have allocated for the last row.
    pub fn reset_row_memory(self) {
        // SAFETY: the context is the node's.
        unsafe {
            pg_sys::MemoryContextReset((*self.data().ps.ps_ExprContext).ecxt_per_tuple_memory)
        }
    }

    /// Tests the plan's filters on the row in the scan slot, and counts a failure for EXPLAIN.
    pub fn passes_filters(self) -> bool {
        let filters = self.data().ps.qual;
        // SAFETY: the server compiled the filters for this node.
        let passes = filters.is_null() || unsafe { self.evaluate(filters) }.is_some_and(is_true);
        self.count_filtered(usize::from(!passes));
        passes
    }

    /// Counts rows that failed the plan's filters, for EXPLAIN.
    #[inline]
    pub fn count_filtered(self, rows: usize) {
        // SAFETY: the counters are the node's.
        if let Some(counters) = unsafe { self.data().ps.instrument.as_mut() } {
            counters.nfiltered1 += rows as f64;
        }
    }

    /// The plan's output for the row in the scan slot, as `ExecProject` gives it.
    pub fn project(self) -> *mut pg_sys::TupleTableSlot {
        // SAFETY: the server made the projection for this node. It fills a virtual slot's columns.
        unsafe {
            let projection = self.data().ps.ps_ProjInfo;
            if projection.is_null() {
                return self.data().ss_ScanTupleSlot;
            }
            let slot = pg_sys::ExecClearTuple((*projection).pi_state.resultslot);
            let (state, context) = (
                &raw mut (*projection).pi_state,
                (*projection).pi_exprContext,
            );
            let (run, mut unused) = ((*state).evalfunc.expect("it is compiled"), false);
            let is_null = match compat::PROJECTION_TAKES_NULL_FLAG {
                true => &raw mut unused,
                false => std::ptr::null_mut(),
            };
            (*context).ecxt_scantuple = self.data().ss_ScanTupleSlot;
            within((*context).ecxt_per_tuple_memory, || {
                relay::relay(|| run(state, context, is_null))
            });
            pg_sys::ExecStoreVirtualTuple(slot)
        }
    }

    /// Fills the first columns of a virtual scan slot. The others stay as they are.
    #[inline]
    pub fn store(self, columns: impl Iterator<Item = (usize, Option<pg_sys::Datum>)>) {
        let slot = self.data().ss_ScanTupleSlot;
        // SAFETY: this is `ExecClearTuple` and `ExecStoreVirtualTuple` in line, and each place is
        // checked against the slot's columns.
        unsafe {
            if u32::from((*slot).tts_flags) & pg_sys::TTS_FLAG_SHOULDFREE != 0 {
                pg_sys::ExecClearTuple(slot);
            }
            let count = (*(*slot).tts_tupleDescriptor).natts as usize;
            let values = std::slice::from_raw_parts_mut((*slot).tts_values, count);
            let nulls = std::slice::from_raw_parts_mut((*slot).tts_isnull, count);
            for (place, value) in columns {
                values[place] = value.unwrap_or(pg_sys::Datum::null());
                nulls[place] = value.is_none();
            }
            (*slot).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
            (*slot).tts_nvalid = count as i16;
        }
    }
}
