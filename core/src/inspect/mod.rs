//! Looking at an index from outside. All of this takes share locks only, one page at a time.

mod advice;
mod outline;
mod plane;
mod regions;
mod scale;
mod survey;
mod svg;

pub use advice::advise;
pub use plane::{Plane, View};
pub use regions::{Region, RegionWalk};
pub use survey::{GenerationSurvey, Pages, Survey};
pub use svg::Picture;

use crate::error::Result;
use crate::query::Query;
use crate::record::Rows;
use crate::scan::{Alone, BoxScan, Unchecked};
use crate::store::Store;
use crate::tree::Index;

impl<S: Store> Index<S> {
    /// Runs a box scan to its end, and counts the leaves that it reads.
    pub fn regions_read_by(&self, query: Query) -> Result<u64> {
        let (mut scan, mut rows) = (BoxScan::new(self), Rows::new(&self.schema));
        scan.restart(self, query)?;
        while scan.next_rows(self, &mut Alone, 0, &mut Unchecked, &mut rows)? {}
        Ok(scan.regions_read())
    }
}
