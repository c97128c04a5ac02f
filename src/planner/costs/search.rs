//! What it costs to find and read the leaves that a search meets.

use super::quantities::{BOX, DICTIONARY_TEST, INNER_PAGE, LANE_TEST, REGION, operators};
use crate::columns::{Kind, Scalar};
use crate::planner::estimates::SearchEstimate;
use crate::server::planning::{Rel, page_costs};

/// The children of an inner page.
const FAN_OUT: f64 = 300.0;

pub struct SearchCost<'a> {
    pub estimate: &'a SearchEstimate,
    /// How often the scan is repeated, with other arguments. Each cost is that of one scan.
    pub(super) loops: f64,
    /// Before the first leaf, and for all the leaves.
    pub startup: f64,
    pub leaves: f64,
    /// The processor's part of both.
    pub work: f64,
}

/// The server's own rule for bitmap scans: the more of a file is read, the less each page costs.
pub(super) fn blended((random, sequential): (f64, f64), share: f64) -> f64 {
    random - (random - sequential) * share.clamp(0.0, 1.0).sqrt()
}

impl<'a> SearchCost<'a> {
    pub fn new(estimate: &'a SearchEstimate, loops: f64) -> Self {
        let (search, regions) = (&estimate.search, estimate.regions);
        let (info, planner) = (search.index.info, search.index.table().planner);
        let arguments = planner.evaluation_cost(search.arguments.expressions.iter().copied());
        let height = estimate.leaves.log(FAN_OUT).ceil() + 1.0;
        let startup = arguments.startup
            + arguments.per_tuple
            + operators(INNER_PAGE * height * estimate.generations + BOX * estimate.boxes);
        let conditions = (search.parts.len() as f64 + estimate.boxes.sqrt() - 1.0).max(0.0);
        let compares_values = search.names_column(|column| {
            !search.index.is_key(column)
                && matches!(search.index.kind(column), Kind::Scalar(Scalar::Stored(_)))
        });
        let each = REGION
            + estimate.leaf_entries
                * (conditions * LANE_TEST + f64::from(compares_values) * DICTIONARY_TEST);
        let leaves = operators(regions * each + estimate.inner_pages.min(regions) * INNER_PAGE);
        let mut cost = Self {
            estimate,
            loops: loops.max(1.0),
            startup,
            leaves,
            work: startup + leaves,
        };
        let read = if cost.loops == 1.0 {
            regions
        } else {
            cost.distinct_pages(regions, info.pages)
        };
        // After the first, leaves are requested many at a time, so their waits overlap.
        let (random, sequential) = page_costs(info.reltablespace);
        let (overlapped, later) = (
            (random / 2.0).max(sequential.min(random)),
            (read - 1.0).max(0.0),
        );
        cost.leaves += (read - later) * random
            + later
                * blended(
                    (overlapped, sequential),
                    later * cost.loops / estimate.leaves,
                );
        cost
    }

    pub(super) fn table(&self) -> Rel {
        self.estimate.search.index.table()
    }

    /// Of one scan's visits to a file of `pages`, those that find their page uncached.
    pub(super) fn distinct_pages(&self, visits: f64, pages: u32) -> f64 {
        let index_pages = self.estimate.search.index.info.pages;
        (self.table().planner).pages_fetched(visits * self.loops, pages, index_pages) / self.loops
    }
}
