//! The executor's nodes for the extension's own plans.
//!
//! `plan` says what the planner hands over, and `node` has the callbacks that all nodes share.
//! `scan` and `aggregate` read an index through `reading`; `distinct` only passes rows on.

mod aggregate;
mod cursor;
mod distinct;
mod explain;
mod node;
pub mod plan;
mod reading;
mod reorder;
mod scan;
mod states;

pub use aggregate::Aggregate;
pub use distinct::Distinct;
pub use node::{CustomNode, plan_methods};
use pgrx::pg_sys;
pub use scan::Scan;

/// Lets parallel workers find the nodes by name.
pub fn register() {
    for methods in [
        plan_methods::<Scan>(),
        plan_methods::<Aggregate>(),
        plan_methods::<Distinct>(),
    ] {
        // SAFETY: the table is static.
        unsafe { pg_sys::RegisterCustomScanMethods(methods) };
    }
}
