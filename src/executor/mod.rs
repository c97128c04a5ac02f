//! The executor's nodes for the extension's own plans.
//!
//! Each module uses only those below it in this list.
//!
//! - `scan` and `aggregate`: the nodes.
//! - `node`: the server's callbacks, which all nodes share.
//! - `input`: the batches that a node consumes.
//! - `explain`, `reorder` and `cursor`: parts of the nodes.
//! - `reading`: an open index with its arguments, leaf filter and counters.
//! - `demand`: how much the plan above a node will ask of it.
//! - `node_state`: the server's side of a node.
//! - `finishing` and `plan`: what the planner hands over.

mod aggregate;
mod child;
mod cursor;
mod demand;
mod explain;
pub mod finishing;
mod input;
mod join;
mod lookups;
mod node;
mod node_state;
mod outlet;
pub mod plan;
mod reading;
mod reorder;
mod scan;

pub use aggregate::{Aggregate, Finalize, group_memory};
pub use join::Join;
pub use node::{CustomNode, plan_methods};
use pgrx::pg_sys;
pub use scan::Scan;

/// Lets parallel workers find the nodes by name.
pub fn register() {
    for methods in [
        plan_methods::<Scan>(),
        plan_methods::<Join>(),
        plan_methods::<Aggregate>(),
        plan_methods::<Finalize>(),
    ] {
        // SAFETY: the table is static.
        unsafe { pg_sys::RegisterCustomScanMethods(methods) };
    }
}
