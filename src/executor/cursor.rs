//! Telling whether `WHERE CURRENT OF` could ask a scan for the TID of its row.
//!
//! An index holds the TID at which a row's chain of versions starts. The row itself may be further
//! along, even on an all-visible page, so such a scan must visit the heap.

use pgrx::pg_sys::{self, NodeTag, Plan};

use super::node_state::NodeState;
use crate::server::nodes::members;

/// Follows the nodes that the server looks through in its search for the scan.
///
/// # Safety
/// `plan` must be null or a plan.
unsafe fn leads_to(plan: *mut Plan, scan: *mut Plan) -> bool {
    // SAFETY: the tag says what each node is.
    unsafe {
        match plan.as_ref().map(|plan| plan.type_) {
            _ if plan == scan => true,
            Some(NodeTag::T_Result | NodeTag::T_Limit) => leads_to((*plan).lefttree, scan),
            Some(NodeTag::T_SubqueryScan) => {
                leads_to((*plan.cast::<pg_sys::SubqueryScan>()).subplan, scan)
            }
            Some(NodeTag::T_Append) => members((*plan.cast::<pg_sys::Append>()).appendplans)
                .any(|child| leads_to(child, scan)),
            _ => false,
        }
    }
}

/// Call while the node is begun. A portal is active while it starts its query.
pub fn may_be_asked_for_tid(node: NodeState) -> bool {
    // SAFETY: the active portal is null or live, and the planned statement is the query's.
    unsafe {
        let (statement, Some(portal)) =
            (node.query().es_plannedstmt, pg_sys::ActivePortal.as_ref())
        else {
            return false;
        };
        // The portal of EXECUTE is not visible, and that of a plain statement has no name.
        portal.visible
            && *portal.name != 0
            && members(portal.stmts).next() == Some(statement)
            && leads_to((*statement).planTree, node.data().ps.plan)
    }
}
