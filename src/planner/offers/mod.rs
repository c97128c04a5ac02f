//! What an index could do for a query, going by its definition alone.
//!
//! `search` (with `matcher`) and `filters` divide the clauses. `orders` finds the useful sorts.
//! `grouping` says what a query aggregates, `recipes` which aggregates are known, and `aggregation`
//! compiles them for one index, or `finishing` does for whole groups. `obstacles`
//! tells a user why that failed.

mod aggregation;
mod definition;
mod filters;
mod finishing;
mod grouping;
mod matcher;
mod obstacles;
mod orders;
mod recipes;
mod search;

pub use aggregation::{AggregateOffer, ColumnSource};
pub use definition::{IndexDefinition, over_columns, over_originals};
pub use filters::Filters;
pub use finishing::FinishingOffer;
pub use grouping::Grouping;
pub use obstacles::Obstacle;
pub use orders::{Extreme, SortOrder};
pub use search::{IndexSearch, MatchedClause};
