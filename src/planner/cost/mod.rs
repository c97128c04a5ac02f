//! The cost model: how many regions a scan reads, and what they and the heap cost.

mod heap;

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::ops::Deref;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use ubtree_core::estimate::{Estimate, closed_form_with_prefix};
use ubtree_core::query::Query;

use super::clauses::{ClauseSet, MatchedClause};
use super::per_query::{self, PerQuery};
use super::{Candidate, Clause, Matched};
use crate::columns::conditions::Condition;
use crate::server::nodes::list_of;
use crate::settings;

/// The entries in a leaf of an index that has never been counted.
const USUAL_LEAF_ENTRIES: f64 = 400.0;
/// The vector filter tests about this many values in the time of one operator call.
const VALUES_PER_OPERATOR: f64 = 200.0;
/// What a B-tree charges for each page of a descent, in operator calls.
const PAGE_VISIT: f64 = 50.0;
const FEW_REGIONS: f64 = 16.0;
/// A query follows its conditions down this many trees. Its other partitions go by statistics.
const MOST_DESCENTS: usize = 32;
const REMEMBERED: usize = 64;

/// Some clauses of an index, and the number of loops.
type Question = (ClauseSet, f64);

/// Several paths of one query ask for the same estimate.
#[derive(Default)]
struct Estimates {
    recent: VecDeque<(Question, Reach)>,
    descents: usize,
}

thread_local! {
    static ESTIMATES: PerQuery<Estimates> = const { PerQuery::new(None) };
}

/// How much of an index some conditions meet.
#[derive(Clone, Default)]
pub struct Reach {
    leaves: f64,
    leaf_entries: f64,
    /// The distinct heap blocks that one leaf points to.
    leaf_heap_blocks: f64,
    pub regions: f64,
    /// The entries that pass, and their share of the table.
    pub entries: f64,
    pub selectivity: f64,
    /// What the regions hold, if the tree was asked. No more can pass, whatever the parameters.
    pub most_entries: f64,
    /// Before the first leaf, and for all the leaves.
    pub startup_cost: f64,
    pub leaf_cost: f64,
    deferred: Rc<Deferred>,
}

/// What takes lookups of statistics, and so waits for the first path that needs it.
#[derive(Default)]
struct Deferred {
    shares: OnceCell<Vec<f64>>,
    fetching_cost: OnceCell<f64>,
}

/// A walk over the part of an index that some conditions meet.
pub struct Traversal<'a> {
    candidate: &'a Candidate,
    matched: &'a Matched,
    /// How often the scan is repeated, with other arguments.
    loops: f64,
    reach: Reach,
}

impl Deref for Traversal<'_> {
    type Target = Reach;

    fn deref(&self) -> &Reach {
        &self.reach
    }
}

/// The cost of a random and of a sequential page read.
pub(super) fn page_costs(tablespace: Oid) -> (f64, f64) {
    let (mut random, mut sequential) = (0.0, 0.0);
    // SAFETY: the server only writes the two numbers.
    unsafe { pg_sys::get_tablespace_page_costs(tablespace, &mut random, &mut sequential) };
    (random, sequential)
}

/// The server's own rule for bitmap scans: the more of a file is read, the less each page costs.
fn blended((random, sequential): (f64, f64), share: f64) -> f64 {
    random - (random - sequential) * share.clamp(0.0, 1.0).sqrt()
}

/// The parts whose arguments are known now, as a query, and the parts that are left out.
pub fn likely_query<'a>(
    candidate: &Candidate,
    matched: &'a Matched,
) -> (Query, Vec<&'a MatchedClause>) {
    let (mut query, mut unknown) = (Query::default(), Vec::new());
    let mut values = vec![None; matched.arguments.len()];
    for part in &matched.parts {
        let places = part.arguments.clone();
        let likely = (matched.arguments).likely_values(candidate.table, &part.condition, places);
        if let Some(likely) = likely {
            values[part.arguments.clone()].copy_from_slice(&likely);
            // SAFETY: the condition was matched to this index, with these arguments.
            unsafe {
                part.condition
                    .restrict(&candidate.index.layout, &values, &mut query)
            };
        } else {
            unknown.push(part);
        }
    }
    (query, unknown)
}

impl<'a> Traversal<'a> {
    pub fn new(candidate: &'a Candidate, matched: &'a Matched, loops: f64) -> Self {
        let (loops, reach) = (loops.max(1.0), Reach::default());
        let mut walk = Self {
            candidate,
            matched,
            loops,
            reach,
        };
        let clauses = matched.parts.iter().map(|part| part.clause);
        let question = (ClauseSet::new(candidate, clauses), loops);
        let known = per_query::with(&ESTIMATES, candidate.table, |estimates| {
            let found = estimates
                .recent
                .iter()
                .find(|(asked, _)| *asked == question);
            found.map(|(_, reach)| reach.clone())
        });
        match known {
            Some(reach) => walk.reach = reach,
            None => {
                walk.measure();
                per_query::with(&ESTIMATES, candidate.table, |estimates| {
                    estimates.recent.truncate(REMEMBERED);
                    estimates.recent.push_front((question, walk.reach.clone()));
                });
            }
        }
        walk
    }

    fn may_descend(&self) -> bool {
        let table = self.candidate.table;
        let is_partition = table.rel().reloptkind != pg_sys::RelOptKind::RELOPT_BASEREL;
        let descents = per_query::with(&ESTIMATES, table, |estimates| {
            estimates.descents += usize::from(is_partition);
            estimates.descents
        });
        (!is_partition || descents <= MOST_DESCENTS) && self.candidate.shows_all_rows()
    }

    fn measure(&mut self) {
        let (candidate, index, info) =
            (self.candidate, &self.candidate.index, self.candidate.info());
        let descends = !self.matched.parts.is_empty() && self.may_descend();
        let (query, unknown) = match descends {
            true => likely_query(candidate, self.matched),
            false => (Query::default(), self.matched.parts.iter().collect()),
        };
        let estimate = index.or_raise(match descends {
            true => index.core.estimate(&query),
            false => index.core.meta().map(|meta| Estimate {
                census: meta.header.census,
                ..Estimate::default()
            }),
        });
        let (census, reach) = (estimate.census, &mut self.reach);
        let counted = (census.entries.get() > 0).then(|| census.leaves.get().max(1) as f64);
        let per_leaf = |total: u64| counted.map(|leaves| total as f64 / leaves);
        let leaf_entries = per_leaf(census.entries.get()).unwrap_or(USUAL_LEAF_ENTRIES);
        reach.leaves = (info.tuples / leaf_entries).clamp(1.0, f64::from(info.pages.max(1)));
        reach.leaf_entries = (info.tuples / reach.leaves).max(1.0);
        reach.leaf_heap_blocks = per_leaf(census.heap_blocks.get()).unwrap_or(reach.leaf_entries);
        reach.regions = estimate.regions.max(1.0);
        reach.most_entries = reach.regions * reach.leaf_entries;
        if !descends {
            (reach.regions, reach.most_entries) = (reach.leaves, f64::INFINITY);
        }
        if !unknown.is_empty() {
            self.allow_for(&unknown, estimate.prefix);
        }

        // Column statistics take the columns as independent, but no more rows can pass than the
        // regions hold. Where that shows the statistics to be wrong, a few leaves are counted.
        let rows = candidate.table.rel().tuples.max(1.0);
        let entries = candidate.selectivity(&self.matched.clauses()) * rows;
        if entries > self.most_entries && self.regions <= FEW_REGIONS && unknown.is_empty() {
            let counted = index.or_raise(
                index
                    .core
                    .count_entries(query.clone(), 2 * FEW_REGIONS as u64),
            );
            self.reach.most_entries =
                counted.map_or(self.most_entries, |count| count.max(1) as f64);
        }
        let most = self.most_entries.min(self.regions * self.leaf_entries);
        self.reach.entries = entries.min(most).max(1.0);
        self.reach.selectivity = (self.entries / rows).min(1.0);
        self.price(
            query.boxes() as f64,
            estimate.inner_pages.max(1.0),
            estimate.generations.max(1) as f64,
        );
    }

    /// The share of the rows that some parts keep in each dimension.
    fn shares<'p>(&self, parts: impl Iterator<Item = &'p MatchedClause>) -> Vec<f64> {
        let layout = &self.candidate.index.layout;
        // Parts on the same columns are judged together, so that two bounds count as one range.
        let mut groups: Vec<(u64, Vec<_>)> = Vec::new();
        for part in parts {
            let mut dimensions = 0;
            (part.condition).each_column(&mut |column| {
                layout.columns[column]
                    .fields
                    .clone()
                    .for_each(|each| dimensions |= 1 << each)
            });
            match groups.iter_mut().find(|(each, _)| *each == dimensions) {
                Some((_, clauses)) => clauses.push(part.clause.as_ptr()),
                None => groups.push((dimensions, vec![part.clause.as_ptr()])),
            }
        }
        let mut shares = vec![1.0; layout.schema.dimensions()];
        for (dimensions, clauses) in groups {
            let selectivity = self.candidate.table.selectivity(list_of(clauses));
            let each = selectivity.powf(1.0 / f64::from(dimensions.count_ones()));
            let named = shares
                .iter_mut()
                .enumerate()
                .filter(|(at, _)| dimensions >> at & 1 != 0);
            named.for_each(|(_, share)| *share *= each);
        }
        shares
    }

    fn all_shares(&self) -> &[f64] {
        let compute = || self.shares(self.matched.parts.iter());
        self.deferred.shares.get_or_init(compute)
    }

    /// Narrows the estimate by the parts whose arguments are parameters or another table's columns.
    fn allow_for(&mut self, unknown: &[&MatchedClause], prefix: usize) {
        let known = self
            .matched
            .parts
            .iter()
            .filter(|part| !unknown.iter().any(|each| each.clause == part.clause));
        let before = closed_form_with_prefix(self.leaves, prefix, &self.shares(known));
        let after = closed_form_with_prefix(self.leaves, prefix, self.all_shares());
        let boxes = unknown.iter().map(|part| match part.condition {
            Condition::Compare {
                argument,
                is_array: true,
                ..
            }
            | Condition::InBox {
                argument,
                is_array: true,
                ..
            } => self
                .candidate
                .table
                .array_length(self.matched.arguments.expressions[argument]),
            Condition::Any(ref boxes) => boxes.len() as f64,
            _ => 1.0,
        });
        let narrowed = self.regions * after / before * boxes.product::<f64>().sqrt();
        self.reach.regions = narrowed.min(self.regions).max(1.0);
    }

    fn price(&mut self, boxes: f64, inner_pages: f64, generations: f64) {
        let (info, operator) = (self.candidate.info(), settings::server().cpu_operator_cost);
        let arguments = self
            .candidate
            .table
            .evaluation_cost(self.matched.arguments.expressions.iter().copied());
        let height = (self.leaves.ln() / 300_f64.ln()).ceil() + 1.0;
        self.reach.startup_cost = arguments.startup
            + arguments.per_tuple
            + operator * (PAGE_VISIT * height * generations + 10.0 * boxes);

        let read = self.pages_read(self.regions, info.pages);
        let conditions = self.matched.parts.len() as f64 + boxes.sqrt() - 1.0;
        let filter = self.leaf_entries * conditions.max(0.0) / VALUES_PER_OPERATOR;
        // After the first, leaves are requested many at a time, so their waits overlap.
        let (random, sequential) = page_costs(info.reltablespace);
        let overlapped = (random / 2.0).max(sequential.min(random));
        let later = (read - 1.0).max(0.0);
        self.reach.leaf_cost = (read - later) * random
            + later * blended((overlapped, sequential), later / self.leaves)
            + operator
                * (self.regions * (PAGE_VISIT + filter)
                    + inner_pages.min(self.regions) * PAGE_VISIT);
    }

    /// Of `wanted` pages of a file, those that one of the repeated scans finds uncached.
    fn pages_read(&self, wanted: f64, file: u32) -> f64 {
        if self.loops == 1.0 {
            return wanted;
        }
        self.distinct_pages(wanted, file)
    }

    fn distinct_pages(&self, visits: f64, file: u32) -> f64 {
        let (index_pages, root) = (
            f64::from(self.candidate.info().pages),
            self.candidate.table.root,
        );
        // SAFETY: the planner's state is live.
        unsafe {
            pg_sys::index_pages_fetched(visits * self.loops, file, index_pages, root) / self.loops
        }
    }

    /// The share of the entries that pass some filters.
    pub fn share_passing(&self, filters: &[Clause]) -> f64 {
        // A clause that bounds the search has been counted already.
        let is_new = |clause: &&Clause| {
            !self
                .matched
                .parts
                .iter()
                .any(|part| part.clause == **clause)
        };
        let clauses = list_of(filters.iter().filter(is_new).map(|clause| clause.as_ptr()));
        match clauses.is_null() {
            true => 1.0,
            false => self.candidate.table.selectivity(clauses),
        }
    }

    /// The share of the regions that a sorted scan reads before its first row: one slice across
    /// the sort's dimensions.
    pub fn first_slice(&self, sorted: &[usize]) -> f64 {
        let shares = self.all_shares();
        let slices = self.leaves.powf(1.0 / shares.len() as f64);
        let met = sorted
            .iter()
            .map(|&dimension| (shares[dimension] * slices + 1.0).min(slices));
        // A point lies near the borders of several regions.
        let neighbours = 1.5_f64.powi(sorted.len() as i32 - 1);
        (neighbours / met.product::<f64>()).clamp(1.0 / self.regions, 1.0)
    }
}
