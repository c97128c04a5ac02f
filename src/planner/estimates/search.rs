//! How much of an index a search meets.

use std::cell::OnceCell;
use std::rc::Rc;

use ubtree_core::estimate::closed_form_with_prefix;
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;

use super::values::likely_query;
use super::{Allowance, Estimator, period_selectivity};
use crate::columns::conditions::Condition;
use crate::planner::offers::{IndexSearch, MatchedClause};
use crate::server::catalog;
use crate::server::planning::Clause;

/// The entries in a leaf of an index that has never been counted.
const USUAL_LEAF_ENTRIES: f64 = 400.0;
/// Where the statistics are seen to be wrong, the entries of so many regions are counted.
const FEW_REGIONS: f64 = 16.0;
/// A statement follows its conditions down so many partitions' trees. The others go by statistics.
const MOST_DESCENTS: Limit<usize> = Limit::new(32, 2);

pub struct SearchEstimate {
    pub search: Rc<IndexSearch>,
    pub leaves: f64,
    pub leaf_entries: f64,
    /// The distinct heap blocks that one leaf points to.
    pub leaf_heap_blocks: f64,
    /// What one scan meets.
    pub boxes: f64,
    pub generations: f64,
    pub inner_pages: f64,
    pub regions: f64,
    /// The entries that pass.
    pub entries: f64,
    /// What the regions hold, if the tree was asked. No more can pass, whatever the parameters.
    pub most_entries: f64,
    /// Whether a clause's selectivity has been replaced by a better one.
    pub corrects_clauses: bool,
    /// The dimensions that lead the order of the entries.
    prefix: usize,
    /// These take lookups of statistics, and so wait for the first path that needs them.
    shares: OnceCell<Vec<f64>>,
    heap_window: OnceCell<f64>,
}

impl Allowance {
    fn may_descend(&self, search: &IndexSearch) -> bool {
        if !search.names_column(|column| search.index.is_key(column)) {
            return false;
        }
        let table = search.index.table();
        // A sketch shows all the partitions together, which says little about any one.
        if search.index.info.hypothetical
            && table.with_table(|each| each.class().relispartition) == Some(true)
        {
            return false;
        }
        let is_partition = table.parent().is_some();
        self.descents
            .set(self.descents.get() + usize::from(is_partition));
        (!is_partition || self.descents.get() <= MOST_DESCENTS.get())
            && super::may_look(search.index.info)
    }
}

impl SearchEstimate {
    pub fn new(search: Rc<IndexSearch>, allowance: &Allowance) -> Self {
        let mut corrects_clauses = false;
        for part in &search.parts {
            if let Some(selectivity) = period_selectivity(&search, part) {
                part.clause.set_selectivity(selectivity);
                corrects_clauses = true;
            }
        }
        let (index, descends) = (&search.index, allowance.may_descend(&search));
        let (query, unknown) = match descends {
            true => likely_query(&search),
            false => (Query::default(), search.parts.iter().collect()),
        };
        let found = Estimator::with(index, |estimator| match descends {
            true => estimator.descend(&query),
            false => estimator.census(),
        });
        let (census, tuples) = (found.census, index.info.tuples);
        let per_leaf = |total: u64| {
            (census.entries.get() > 0).then(|| total as f64 / census.leaves.get().max(1) as f64)
        };
        let leaves = (tuples / per_leaf(census.entries.get()).unwrap_or(USUAL_LEAF_ENTRIES))
            .clamp(1.0, index.info.pages.max(1).into());
        let leaf_entries = (tuples / leaves).max(1.0);
        let regions = if descends {
            found.regions.max(1.0)
        } else {
            leaves
        };
        let mut estimate = Self {
            search: Rc::clone(&search),
            leaves,
            leaf_entries,
            leaf_heap_blocks: per_leaf(census.heap_blocks.get()).unwrap_or(leaf_entries),
            boxes: query.boxes() as f64,
            generations: found.generations.max(1) as f64,
            inner_pages: found.inner_pages.max(1.0),
            regions,
            entries: index.info.selectivity(search.clauses()) * index.table().tuples.max(1.0),
            most_entries: if descends {
                regions * leaf_entries
            } else {
                f64::INFINITY
            },
            corrects_clauses,
            prefix: found.prefix,
            shares: OnceCell::new(),
            heap_window: OnceCell::new(),
        };
        if !unknown.is_empty() {
            estimate.allow_for(&unknown);
        } else if estimate.entries > estimate.most_entries && regions <= FEW_REGIONS {
            // Column statistics take the columns as independent, and here they cannot be.
            let count = Estimator::with(index, |estimator| {
                estimator.count(query, 2 * FEW_REGIONS as u64)
            });
            estimate.most_entries =
                count.map_or(estimate.most_entries, |count| count.max(1) as f64);
        }
        let most = estimate.most_entries.min(estimate.regions * leaf_entries);
        estimate.entries = estimate.entries.min(most).max(1.0);
        estimate
    }

    /// The share of the table's rows that pass.
    pub fn selectivity(&self) -> f64 {
        (self.entries / self.search.index.table().tuples.max(1.0)).min(1.0)
    }

    /// The share of the rows that some parts keep in each dimension.
    fn shares_of<'a>(&self, parts: impl Iterator<Item = &'a MatchedClause>) -> Vec<f64> {
        let index = &self.search.index;
        // Parts on the same columns are judged together, so that two bounds count as one range.
        let mut groups: Vec<(u64, Vec<Clause>)> = Vec::new();
        for part in parts.filter(|part| part.is_on_keys) {
            let mut dimensions = 0;
            (part.condition).each_column(&mut |column| {
                dimensions |= index.layout.columns[column]
                    .fields
                    .clone()
                    .fold(0, |all, each| all | 1 << each)
            });
            match groups.iter_mut().find(|(each, _)| *each == dimensions) {
                Some((_, clauses)) => clauses.push(part.clause),
                None => groups.push((dimensions, vec![part.clause])),
            }
        }
        let mut shares = vec![1.0; index.layout.schema.dimensions()];
        for (dimensions, clauses) in groups {
            let each =
                (index.table().selectivity(clauses)).powf(1.0 / f64::from(dimensions.count_ones()));
            let named = (shares.iter_mut().enumerate()).filter(|(at, _)| dimensions >> at & 1 != 0);
            named.for_each(|(_, share)| *share *= each);
        }
        shares
    }

    fn shares(&self) -> &[f64] {
        self.shares
            .get_or_init(|| self.shares_of(self.search.parts.iter()))
    }

    /// Narrows the estimate by the parts whose arguments are parameters or another table's columns.
    fn allow_for(&mut self, unknown: &[&MatchedClause]) {
        let (search, planner) = (&self.search, self.search.index.table().planner);
        let known = (search.parts.iter())
            .filter(|part| unknown.iter().all(|each| each.clause != part.clause));
        let before = closed_form_with_prefix(self.leaves, self.prefix, &self.shares_of(known));
        let after = closed_form_with_prefix(self.leaves, self.prefix, self.shares());
        let boxes =
            unknown
                .iter()
                .filter(|part| part.is_on_keys)
                .map(|part| match part.condition {
                    Condition::Compare {
                        argument,
                        is_array: true,
                        ..
                    }
                    | Condition::InBox {
                        argument,
                        is_array: true,
                        ..
                    } => planner.array_length(search.arguments.expressions[argument]),
                    Condition::Any(ref boxes) => boxes.len() as f64,
                    _ => 1.0,
                });
        let narrowed = self.regions * after / before * boxes.product::<f64>().sqrt();
        self.regions = narrowed.min(self.regions).max(1.0);
    }

    /// The share of the regions that are left if only a share of a column's values is searched for.
    pub fn share_of_regions(&self, column: usize, share: f64) -> f64 {
        let (mut shares, index) = (self.shares().to_vec(), &self.search.index);
        let before = closed_form_with_prefix(self.leaves, self.prefix, &shares);
        if index.is_key(column) {
            let own = &mut shares[index.layout.columns[column].fields.start];
            *own = own.min(share);
        }
        (closed_form_with_prefix(self.leaves, self.prefix, &shares) / before).min(1.0)
    }

    /// The share of the regions that a sorted scan reads before its first row: one slice across
    /// the sort's dimensions.
    pub fn first_slice(&self, sorted: &[usize]) -> f64 {
        let shares = self.shares();
        let slices = self.leaves.powf(1.0 / shares.len() as f64);
        let met = (sorted.iter()).map(|&dimension| (shares[dimension] * slices + 1.0).min(slices));
        // A point lies near the borders of several regions.
        let neighbours = 1.5_f64.powi(sorted.len() as i32 - 1);
        (neighbours / met.product::<f64>()).clamp(1.0 / self.regions, 1.0)
    }

    /// How closely the table's physical order follows a plain column, from 0 to 1, by ANALYZE.
    pub fn heap_order(&self, column: usize) -> f64 {
        let index = &self.search.index;
        let attribute = index.info.attributes()[column] as i16;
        catalog::heap_correlation(index.table_oid(), attribute).map_or(0.0, |each| each * each)
    }

    /// The share of the heap's pages that the rows lie within, because the table is stored in the
    /// order of a column that the search restricts.
    pub fn heap_window(&self) -> f64 {
        let index = &self.search.index;
        let window = |column: usize| match self.shares()[index.layout.columns[column].fields.start]
        {
            share if share < 1.0 => 1.0 - (1.0 - share) * self.heap_order(column),
            _ => 1.0,
        };
        *(self.heap_window).get_or_init(|| index.info.key_columns().map(window).fold(1.0, f64::min))
    }
}
