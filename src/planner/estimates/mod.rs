//! How many regions, rows and groups a query comes to.
//!
//! `pages` is the only way to an index's contents. `values` works out a search's likely arguments,
//! from which `search` estimates its regions and entries, and `times` the rows in a period. `groups`
//! goes by statistics alone. `first_row` looks for where a sorted scan starts.

mod first_row;
mod groups;
mod pages;
mod search;
mod times;
mod values;

pub use first_row::{FirstRowLook, MOST_LOOK_REGIONS};
pub use groups::{distinct_calls, groups};
pub use pages::{Allowance, Estimator, may_look, page_changes};
pub use search::SearchEstimate;
pub use times::period_selectivity;
