//! Reading an index: in key order, or sorted by a field or a distance.
//!
//! A scan's position is a set of key intervals, never a page, and it holds no lock between calls.
//!
//! | Word | Meaning |
//! |---|---|
//! | box | a range, or a set of ranges, in each dimension |
//! | region | the part of the key space that one leaf holds |
//! | cell | a part of the key space whose addresses start with the same bits; it is a box |
//! | step | an interval of keys that is still to be read, and the page that probably holds it |
//! | place | where a value lies in the order of one sort key |
//! | group | the rows that agree in the first few sort keys |
//! | rank | a row's place in the order of a sorted scan |
//! | lower bound | a rank that no row of some cell comes before |
//! | run | some rows that are already in order |
//!
//! Read `step`, `boxes`, `select` and `extract` first: they find the leaves, choose their entries and
//! make batches of them. A sorted scan adds `keys` (places), `order` (ranks), `cells` (what to read
//! next), `run`, `merge` and `runs` (what has been read) and `top_rows` (a small LIMIT), which
//! `sorted` joins.

mod boxes;
mod cells;
mod extract;
mod host;
mod keys;
mod merge;
mod order;
mod run;
mod runs;
mod seen_pages;
mod select;
mod sorted;
mod step;
mod test_order;
mod top_rows;

pub use boxes::{Alone, BoxScan, Claims, Cursor};
pub use host::{AllVisible, Unchecked, Visibility};
#[doc(hidden)]
pub use host::{LeafFilter, NoFilter};
pub use keys::{EqualCodes, SortKey};
pub use order::{Metric, Order};
pub use run::Spill;
#[doc(hidden)]
pub use seen_pages::{RowState, SeenPages};
pub use sorted::{BufferPeak, SortedScan};
pub(crate) use step::ScanStep;
