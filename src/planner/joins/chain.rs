//! A source and the steps that have been joined to it, with what they cost together.

use std::rc::Rc;

use ubtree_core::limits::Limit;
use ubtree_core::schema::MAX_FIELDS;

use super::Refusal;
use super::keys::{Key, Keys};
use super::source::Source;
use super::step::Step;
use crate::columns::KeyEquality;
use crate::planner::costs::BatchCost;
use crate::planner::costs::joins::Narrowing;
use crate::server::planning::{CustomPath, Rel};

/// The fields of a batch. One more may be needed for the entries' order.
const MOST_FIELDS: Limit<usize> = Limit::new(MAX_FIELDS - 1, 24);
/// A side's keys are searched by if they are at most this share of the column's values. A string
/// that passes is hashed a second time, in the lookup.
const SEARCHED_INTEGERS: f64 = 0.6;
const SEARCHED_STRINGS: f64 = 0.25;
/// However few values a column has, so few keys cost nothing to search by.
const FEW_KEYS: f64 = 16.0;

/// How a join reads its source.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Whole,
    /// Parallel workers share the source, and each reads every side.
    Shared,
    /// Row by row, since a LIMIT may soon end it.
    Gradual,
    /// The same, in the order that the query wants.
    Sorted,
}

impl Reading {
    pub const COUNT: usize = 4;

    pub fn takes_batches(self) -> bool {
        matches!(self, Self::Whole | Self::Shared)
    }
}

/// A key by whose side's values the source's scans search.
#[derive(Clone, Copy)]
pub struct PlannedSearch {
    pub key: Key,
    pub column: usize,
    pub most_rows: f64,
}

#[derive(Clone)]
pub struct Link {
    pub step: Rc<Step>,
    pub searches: Rc<[PlannedSearch]>,
}

#[derive(Clone)]
pub struct Chain {
    pub source: Rc<Source>,
    pub links: Vec<Link>,
    fields: usize,
    /// Whether a step's results depend on all its entries together. They then have no order, workers
    /// cannot share the scan, and a later step's keys must not narrow it.
    marks_rows: bool,
    narrowing: Narrowing,
    /// The lookups' work on the entries that the search leaves, and their results.
    work: f64,
    rows: f64,
    pub total_cost: f64,
}

impl Chain {
    pub fn new(source: Rc<Source>) -> Self {
        Self {
            links: Vec::new(),
            fields: source.columns.len(),
            marks_rows: false,
            narrowing: Narrowing::NONE,
            work: 0.0,
            rows: source.rel.rows,
            total_cost: 0.0,
            source,
        }
    }

    pub fn rel(&self) -> Rel {
        (self.links.last()).map_or(self.source.rel, |link| link.step.joined)
    }

    pub fn has_source_of(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.source, &other.source)
    }

    /// The most rows that a side may have, for a key's values to be worth searching by.
    fn most_rows(&self, step: &Step, key: &Key, distinct_values: f64) -> f64 {
        let share = match key.equality {
            Some(KeyEquality::Integers) => SEARCHED_INTEGERS,
            _ => SEARCHED_STRINGS,
        };
        // So many rows would match every entry.
        let matching_all = match &step.keys {
            Keys::Within(_) => f64::INFINITY,
            Keys::Equal(keys) if keys.len() == 1 => distinct_values,
            Keys::Equal(_) => step.side.rows / step.matched,
        };
        (share * matching_all)
            .min(self.source.rel.rows)
            .max(FEW_KEYS)
    }

    /// Narrows the search by a step's keys, and returns them and the share of the entries left.
    fn search_by(&mut self, step: &Step) -> (Vec<PlannedSearch>, f64) {
        let (mut searches, mut left) = (Vec::new(), 1.0);
        if self.marks_rows || step.kind.keeps_unmatched_entries() {
            return (searches, left);
        }
        let share = (step.matched).powf(1.0 / step.keys.searchable().count() as f64);
        for &key in step.keys.searchable() {
            let Some(column) = self.source.searchable(&key) else {
                continue;
            };
            let most_rows = self.most_rows(step, &key, column.distinct_values);
            if step.side.rows <= most_rows {
                let keys = step.side.rows.min(share * column.distinct_values).max(1.0);
                (self.narrowing).add_set(keys, share, column.regions_of_value, key.equality);
                left *= share;
            }
            searches.push(PlannedSearch {
                key,
                column: column.column,
                most_rows,
            });
        }
        (searches, left)
    }

    pub fn extended(&self, step: &Rc<Step>) -> Result<Self, Refusal> {
        let mut chain = self.clone();
        chain.fields += step.side_columns.len() + step.keys.iter().count();
        if chain.fields > MOST_FIELDS.get() {
            return Err(Refusal::TooManyColumns);
        }
        let (searches, left) = chain.search_by(step);
        chain.work = self.work * left + step.cost.work(self.rows, left);
        chain.rows = (self.rows * step.growth).max(1.0);
        chain.marks_rows |= step.kind.marks_rows();
        chain.links.push(Link {
            step: Rc::clone(step),
            searches: searches.into(),
        });
        let (_, cost) = chain.outline(Reading::Whole).ok_or(Refusal::NoPath)?;
        chain.total_cost = cost.startup + cost.work;
        Ok(chain)
    }

    /// A path with no costs or inputs yet, and what its batches cost.
    pub fn outline(&self, reading: Reading) -> Option<(CustomPath, BatchCost)> {
        let mut path = CustomPath::new(self.rel());
        let is_possible = match reading {
            Reading::Shared => !self.marks_rows && path.is_parallel_safe,
            // After a spill, every entry is read before the first result.
            Reading::Sorted | Reading::Gradual => {
                !self.marks_rows && !self.links.iter().any(|link| link.step.cost.spills)
            }
            Reading::Whole => true,
        };
        let source = is_possible.then(|| self.source.variant(reading))??;
        let mut startup = source.cost.startup + self.narrowing.startup();
        path.is_parallel_safe &= source.path.parallel_safe;
        for Link { step, .. } in &self.links {
            let side = step.side_for(reading)?;
            startup += side.cost + step.cost.building;
            path.is_parallel_safe &= side.path.parallel_safe;
        }
        (path.workers, path.order) = (source.path.parallel_workers, source.path.order());
        path.is_parallel_aware = false;
        let cost = BatchCost {
            startup,
            work: source.cost.work(&self.narrowing) + self.work,
            share: path.share(),
            batches: source.cost.batches(&self.narrowing).min(self.rows),
            entries: self.rows,
            rows: self.rows,
        };
        (path.workers == 0 || path.is_parallel_safe).then_some((path, cost))
    }

    /// For a path that `outline` gave.
    pub fn add_inputs(&self, reading: Reading, path: &mut CustomPath) {
        let source = self.source.variant(reading).map(|each| each.path);
        let sides = self.links.iter().filter_map(|Link { step, .. }| {
            step.side_for(reading).map(|side| step.side_path(side))
        });
        path.inputs = source.into_iter().chain(sides).collect();
    }
}
