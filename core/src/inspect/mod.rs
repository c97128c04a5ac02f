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

use crate::batch::Batch;
use crate::error::Result;
use crate::query::Query;
use crate::scan::{AllVisible, Alone, BoxScan};
use crate::store::Store;
use crate::tree::Index;

impl<S: Store> Index<S> {
    /// Runs a box scan to its end, and counts the leaves that it reads.
    pub fn regions_read_by(&self, query: Query) -> Result<u64> {
        let (mut scan, mut batch) = (BoxScan::new(self), Batch::new(&self.schema, 0));
        scan.restart(self, query)?;
        while scan.next_batch(self, &mut Alone, &mut AllVisible, &mut batch)? {}
        Ok(scan.regions_read())
    }
}
