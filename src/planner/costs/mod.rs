//! What estimated work costs, in the server's units.
//!
//! `quantities` has the time of each step. The other files only count steps: `search` in the
//! index, `heap` in the table, `entries` and `groups` in between, and `sorted` for a sorted scan.
//! `joins` has the lookups. `rivals` counts for the server's scans of other indexes.

mod entries;
mod groups;
mod heap;
pub mod joins;
mod quantities;
pub mod rivals;
mod search;
mod sorted;

pub use entries::{BatchCost, ScanCost, index_tuple_cost, running_cost};
pub use groups::{FinishingCost, aggregate_cost, batches_cost};
pub use search::SearchCost;
