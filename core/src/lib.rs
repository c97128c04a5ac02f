//! A UB-tree over any page store. It knows nothing of PostgreSQL.
//!
//! A [`record`] holds an entry's values. A [`mapping`] turns them into coordinates, the [`curve`]
//! interleaves those into an address, and the [`tree`] keeps entries in address order on [`page`]s
//! of a [`store`]. A [`scan`] answers a [`query`]: addresses only prune, and the exact values in
//! the leaves decide. It gives a [`batch`] of columns for each leaf, on which the host may
//! [`compute`], join other rows, and [`aggregate`].

pub mod aggregate;
pub mod batch;
pub mod code;
pub mod compute;
pub mod curve;
pub mod decimal;
pub mod distance;
pub mod error;
pub mod estimate;
pub mod inspect;
#[doc(hidden)]
pub mod join;
pub mod key;
#[doc(hidden)]
pub mod key_set;
#[doc(hidden)]
pub mod limits;
pub mod mapping;
pub mod page;
pub mod processor;
pub mod query;
pub mod record;
mod row_interface;
pub mod scan;
pub mod schema;
pub mod shape;
#[doc(hidden)]
pub mod sketch;
pub mod store;
pub mod tree;
pub mod zorder;
