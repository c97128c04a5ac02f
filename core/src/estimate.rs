//! How many regions a query meets, and how many entries a few of them hold, for the planner.

use crate::batch::Batch;
use crate::error::Result;
use crate::page::inner::Inner;
use crate::page::meta::Census;
use crate::query::{BoxList, MappedQuery, Query};
use crate::scan::{AllVisible, Alone, BoxScan, ScanStep};
use crate::store::Store;
use crate::tree::{Index, Tree};

/// The most inner pages that are read at each level of a generation.
const SAMPLED_PAGES: usize = 8;
/// Regions are counted one by one until there are this many, then in strides that grow with the
/// count. The relative error stays level, and the work grows with the logarithm of the count.
const REGIONS_PER_STRIDE: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub regions: f64,
    pub inner_pages: f64,
    /// The generations that the query is not ruled out of.
    pub generations: usize,
    /// The whole index, when it was last counted.
    pub census: Census,
    /// The number of dimensions that are not interleaved.
    pub prefix: usize,
}

impl<S: Store> Index<S> {
    /// The entries that meet a query, of live rows or not. Gives up after some regions.
    pub fn count_entries(&self, query: Query, most_regions: u64) -> Result<Option<u64>> {
        let (mut scan, mut batch, mut count) = (BoxScan::new(self), Batch::new(&self.schema, 0), 0);
        scan.restart(self, query)?;
        while scan.next_batch(self, &mut Alone, &mut AllVisible, &mut batch)? {
            if scan.regions_read() > most_regions {
                return Ok(None);
            }
            count += batch.len() as u64;
        }
        Ok(Some(count))
    }

    /// Follows the query down the inner levels. Where it meets many pages of a level, a
    /// sample of them stands for the rest. Since this asks the tree and not the columns, it
    /// sees how the columns depend on each other.
    pub fn estimate(&self, query: &Query) -> Result<Estimate> {
        let meta = self.meta()?;
        let mut estimate = Estimate {
            census: meta.header.census,
            ..Estimate::default()
        };
        if query.is_void() {
            return Ok(estimate);
        }
        for generation in meta.generations() {
            let Some(tree) = self.tree(&meta, &generation)? else {
                continue;
            };
            if let Some((target, boxes)) =
                MappedQuery::new(query, &self.schema, &tree.mapping, generation.bounds)
            {
                estimate.generations += 1;
                estimate.prefix = tree.mapping.prefix();
                self.estimate_tree(&tree, &target, boxes, &mut estimate)?;
            }
        }
        Ok(estimate)
    }

    fn estimate_tree(
        &self,
        tree: &Tree,
        target: &MappedQuery,
        boxes: BoxList,
        estimate: &mut Estimate,
    ) -> Result<()> {
        // Each step stands for `weight` pages of its level.
        let (mut steps, mut weight, mut counted) = (vec![ScanStep::root(boxes)], 1.0, 0);
        while !steps.is_empty() {
            estimate.inner_pages += weight * steps.len() as f64;
            let sampled = steps.len().min(SAMPLED_PAGES);
            weight *= steps.len() as f64 / sampled as f64;
            let mut below = Vec::new();
            for number in 0..sampled {
                let step = &steps[sample_position(number, sampled, steps.len())];
                let Some((page, place)) = step.reach(self, tree)? else {
                    return Ok(());
                };
                if place.level == 0 {
                    estimate.regions += weight;
                    continue;
                }
                let (inner, span) = (Inner::read(&page)?, &place.fences.clip(&step.span));
                if place.level > 1 {
                    target.each_child(&inner, span, &step.boxes, |child, span, boxes| {
                        below.push(ScanStep::child(&inner, child, span, boxes));
                    })?;
                    continue;
                }
                // Odd, since the curve repeats itself at powers of two.
                let stride = |more| ((counted + more) / REGIONS_PER_STRIDE) | 1;
                let regions = target.count_children(&inner, span, &step.boxes, stride)?;
                counted += regions;
                estimate.regions += weight * regions as f64;
            }
            steps = below;
        }
        Ok(())
    }
}

/// One of `count` positions from each of `sampled` equal stretches. Its place in the stretch moves
/// by the golden ratio, so that it does not keep time with the curve.
fn sample_position(number: usize, sampled: usize, count: usize) -> usize {
    let (start, end) = (number * count / sampled, (number + 1) * count / sampled);
    start + (end - start) * ((number + 1) * 633 % 1024) / 1024
}

/// The regions met by a box whose bounds are not known yet, if the columns are independent.
/// `shares` has the share of the rows that the box keeps in each dimension.
///
/// The leaves cut each dimension into about the same number of slices. A side of the box that keeps
/// a tenth of the rows meets a tenth of the slices, and one more at its ends.
pub fn closed_form(leaves: f64, shares: &[f64]) -> f64 {
    let slices = leaves.max(1.0).powf(1.0 / shares.len().max(1) as f64);
    let met = shares
        .iter()
        .map(|share| (share * slices + 1.0).min(slices));
    met.product()
}

/// The same if the first `prefix` dimensions are not interleaved. Each of those that the box
/// restricts keeps just its share of the leaves, and the other dimensions divide what is left.
pub fn closed_form_with_prefix(leaves: f64, prefix: usize, shares: &[f64]) -> f64 {
    let restricted = shares.iter().take(prefix).take_while(|&&share| share < 1.0);
    let (outer, inner) = shares.split_at(restricted.count());
    let leaves = (leaves * outer.iter().product::<f64>()).max(1.0);
    match inner {
        [] => leaves,
        _ => closed_form(leaves, inner),
    }
}
