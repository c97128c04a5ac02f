//! How many regions a query meets, for the planner. No leaf is read.

use crate::error::Result;
use crate::key::Span;
use crate::page::inner::Inner;
use crate::query::{BoxList, Query, Target};
use crate::store::{Lock, Store};
use crate::tree::{Index, ROOT_LEVEL, Tree};

/// The most inner pages that are read at each level of a generation.
const SAMPLED_PAGES: usize = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub regions: f64,
    pub inner_pages: f64,
    /// The generations that the query is not ruled out of.
    pub generations: usize,
}

/// Part of the key space under one page.
struct Part {
    span: Span,
    boxes: BoxList,
}

impl<S: Store> Index<S> {
    /// Follows the query down the inner levels. Where it meets many pages of a level, a few
    /// evenly spaced ones stand for the rest. Since this asks the tree and not the columns, it
    /// sees how the columns depend on each other.
    pub fn estimate(&self, query: &Query) -> Result<Estimate> {
        let mut estimate = Estimate::default();
        if query.is_void() {
            return Ok(estimate);
        }
        let meta = self.meta()?;
        for generation in meta.generations() {
            let Some(tree) = self.tree(&meta, &generation)? else {
                continue;
            };
            if let Some((target, boxes)) =
                Target::new(query, &self.schema, &tree.mapping, generation.bounds)
            {
                estimate.generations += 1;
                self.estimate_tree(&tree, &target, boxes, &mut estimate)?;
            }
        }
        Ok(estimate)
    }

    fn estimate_tree(
        &self,
        tree: &Tree,
        target: &Target,
        boxes: BoxList,
        estimate: &mut Estimate,
    ) -> Result<()> {
        let span = Span::ALL;
        // Each part stands for `weight` pages of `level`.
        let (mut parts, mut weight, mut level) = (vec![Part { span, boxes }], 1.0, ROOT_LEVEL);
        while !parts.is_empty() {
            estimate.inner_pages += weight * parts.len() as f64;
            let sampled = parts.len().min(SAMPLED_PAGES);
            weight *= parts.len() as f64 / sampled as f64;
            let mut below = Vec::new();
            let asked = level;
            for number in 0..sampled {
                let part = &parts[(2 * number + 1) * parts.len() / (2 * sampled)];
                let Some((page, place)) = self.descend(tree, part.span.low, asked, Lock::Share)?
                else {
                    return Ok(());
                };
                if place.level == 0 {
                    estimate.regions += weight;
                    continue;
                }
                let (inner, span) = (Inner::read(&page)?, part.span.clip(&place.fences));
                level = place.level - 1;
                if level > 0 {
                    target.each_child(&inner, &span, &part.boxes, |_, span, boxes| {
                        below.push(Part { span, boxes })
                    })?;
                } else if target.covers(&span) {
                    estimate.regions += weight * inner.children.len() as f64;
                } else {
                    target.each_child(&inner, &span, &part.boxes, |_, _, _| {
                        estimate.regions += weight
                    })?;
                }
            }
            parts = below;
        }
        Ok(())
    }
}

/// The regions met by a box whose bounds are not known yet, if the columns are independent.
/// `shares` has the share of the rows that the box keeps in each dimension.
///
/// The leaves cut each dimension into about the same number of slices, and a side of the box
/// meets its share of those and one more.
pub fn closed_form(leaves: f64, shares: &[f64]) -> f64 {
    let slices = leaves.max(1.0).powf(1.0 / shares.len().max(1) as f64);
    let met = shares
        .iter()
        .map(|share| (share * slices + 1.0).min(slices));
    met.product()
}
