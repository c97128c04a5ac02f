//! Reading an index: box scans and counts in key order, and sorted scans.
//!
//! A scan's position is a set of key intervals, never a page, and it holds no lock between calls.

mod boxes;
mod cells;
mod order;
mod runs;
mod select;
mod shortlist;
mod sorted;
mod step;

pub use boxes::{Alone, BoxScan, Claims, Cursor};
pub use order::{Metric, Order};
pub use runs::Spill;
pub use select::{Unchecked, Visibility};
pub use sorted::{BufferPeak, SortedScan};
pub(crate) use step::Step;
