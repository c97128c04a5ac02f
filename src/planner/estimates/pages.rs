//! Asking an index about its contents, within what the user may see and the statement may spend.

use std::cell::Cell;
use std::rc::Rc;

use ubtree_core::estimate::Estimate;
use ubtree_core::query::Query;

use crate::index::OpenIndex;
use crate::planner::hypothetical::HypotheticalIndex;
use crate::planner::offers::IndexDefinition;
use crate::server::planning::{IndexInfo, Planner, Rel};
use crate::server::privileges;

/// What a statement has spent on reading indexes while it is planned.
#[derive(Default)]
pub struct Allowance {
    /// The partitions whose trees have been descended.
    pub(super) descents: Cell<usize>,
    /// The regions read by looks for a first row, and how many looks changed nothing.
    pub look_regions: Cell<u64>,
    pub idle_looks: Cell<u32>,
    /// A query whose filters have been seen to pass rows early in some partitions' orders. They are
    /// then taken to do so in the others.
    pub trusted: Cell<Option<Planner>>,
}

pub enum Estimator {
    Pages(OpenIndex),
    /// With the rows that it would have.
    Hypothetical(Rc<HypotheticalIndex>, f64),
}

impl Estimator {
    pub fn with<T>(index: &IndexDefinition, ask: impl FnOnce(&Self) -> T) -> T {
        match HypotheticalIndex::of(index.info) {
            Some(imagined) => ask(&Self::Hypothetical(imagined, index.info.tuples)),
            None => {
                (index.info).with_relation(|relation| ask(&Self::Pages(OpenIndex::new(relation))))
            }
        }
    }

    /// Only the totals of the whole index.
    pub(super) fn census(&self) -> Estimate {
        match self {
            Self::Pages(index) => Estimate {
                census: index.or_raise(index.core.meta()).header.census,
                ..Estimate::default()
            },
            Self::Hypothetical(index, rows) => index.sketch.totals(*rows),
        }
    }

    pub(super) fn descend(&self, query: &Query) -> Estimate {
        match self {
            Self::Pages(index) => index.or_raise(index.core.estimate(query)),
            Self::Hypothetical(index, rows) => index.sketch.estimate(query, *rows),
        }
    }

    /// The entries that meet a query, unless they lie in more than so many regions.
    pub(super) fn count(&self, query: Query, most_regions: u64) -> Option<u64> {
        let index = self.pages()?;
        index.or_raise(index.core.count_entries(query, most_regions))
    }

    /// A hypothetical index has none.
    pub(super) fn pages(&self) -> Option<&OpenIndex> {
        match self {
            Self::Pages(index) => Some(index),
            Self::Hypothetical(..) => None,
        }
    }
}

/// Whether the current user may see all that the index holds. If not, a plan's estimates, and
/// the pages that are read to make them, must not depend on the index's contents.
pub fn may_look(index: IndexInfo) -> bool {
    // A partition is read with the privileges and policies of the table that the query names.
    let parent = |table: &Rel| table.parent().filter(|each| each.entry().is_some());
    let named = std::iter::successors(Some(index.table), parent).last();
    let Some(entry) = named.as_ref().and_then(|table| table.entry()) else {
        return false;
    };
    // Grants on columns count only where the numbers are the table's own, and name all.
    let mut columns: Vec<_> = index.attributes().iter().map(|&each| each as i16).collect();
    if named != Some(index.table) || index.is_partial() {
        columns.clear();
    }
    entry.securityQuals.is_null()
        && privileges::may_select(entry.relid, &columns)
        && !privileges::has_row_security(entry.relid)
}

/// The share of a B-tree's entries that point to another page of the table than the one before.
///
/// Rows with one value are often written together, though the values come in no order. Statistics
/// do not show that, so some entries are read, as the server reads a B-tree's ends.
pub fn page_changes(index: IndexInfo) -> f64 {
    const SAMPLE: usize = 64;
    if index.hypothetical || !may_look(index) {
        return 1.0;
    }
    let blocks = index.first_blocks(SAMPLE);
    blocks.chunk_by(u32::eq).count() as f64 / blocks.len().max(1) as f64
}
