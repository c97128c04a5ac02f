//! Finding the indexes for one table.
//!
//! A search starts from the best of a few likely designs. It then takes every small step that
//! raises the design's worth, until none does. If the result is worth enough it is advised, and
//! the next search starts from the costs with that index.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use ubtree_core::limits::Limit;

use super::candidate::Candidate;
use super::design::Design;
use super::goal::Goal;
use super::report;
use super::sample::{Budget, Sample};
use super::table::{self, Table};
use super::usage::ColumnSet;
use super::workload::Workload;
use super::worth::{Effect, Upkeep, Worth};

/// The designs that one search tries.
const MOST_DESIGNS: Limit<usize> = Limit::new(160, 12);
/// With more partitions than this each plan takes long, and so fewer designs are tried.
const USUAL_PARTITIONS: f64 = 32.0;
const LEAST_SHARE_OF_DESIGNS: f64 = 0.25;
/// A table gets no more ubtree indexes than this, counting those that it has.
const MOST_INDEXES: usize = 4;
/// If no starting design makes a statement this much faster, the search ends there.
const HOPEFUL_SPEEDUP: f64 = 1.3;
/// A step must add this much for each unit of weight, or it may only follow the sample's noise.
const LEAST_IMPROVEMENT: f64 = 0.003;

/// An index to advise.
pub struct Chosen {
    pub candidate: Rc<Candidate>,
    /// A place in the table's list of indexes.
    pub replaced: Option<usize>,
    pub worth: Worth,
    /// On each of the table's statements.
    pub effects: Vec<Effect>,
    /// The table's updates as they were without it.
    pub upkeep: Upkeep,
}

pub struct TableSearch<'a> {
    workload: &'a mut Workload,
    table: &'a Table,
    sample: Sample,
    /// Called between plans, to report progress.
    tick: &'a mut dyn FnMut(),
}

impl<'a> TableSearch<'a> {
    /// Adds what it finds to the workload's changes, and lowers the statements' costs to match.
    pub fn run(
        workload: &'a mut Workload,
        table: &'a Table,
        budget: Budget,
        tick: &'a mut dyn FnMut(),
    ) -> Vec<Chosen> {
        let usages = table
            .used
            .usages
            .iter()
            .filter(|usage| workload.statements[usage.statement].can_gain());
        let mut columns = ColumnSet::new();
        for usage in usages {
            columns.extend(
                usage
                    .needed
                    .iter()
                    .flatten()
                    .copied()
                    .chain(usage.keys.iter().map(|key| key.column)),
            );
        }
        if columns.is_empty() {
            return Vec::new();
        }
        columns.extend(
            table
                .indexes
                .iter()
                .flat_map(|index| &index.design)
                .flat_map(Design::columns),
        );
        let sample = match Sample::new(table, columns, budget) {
            Ok(sample) if sample.len() > 0 => sample,
            Ok(_) => return Vec::new(),
            Err(failure) => {
                table::report_skipped(
                    &table.name,
                    &format!("It cannot be sampled: {}.", failure.message),
                );
                return Vec::new();
            }
        };
        let mut search = Self {
            workload,
            table,
            sample,
            tick,
        };
        let found = Vec::from_iter(std::iter::from_fn(|| search.next_index(budget)));
        match found.len() > 1 && found.iter().all(|each| each.replaced.is_none()) {
            true => search.revise_first(found, budget),
            false => found,
        }
    }

    /// Takes the last indexes out of the advice for the table, and puts others in their place.
    fn exchange(&mut self, count: usize, others: &[Rc<Candidate>]) {
        let added = self
            .workload
            .changes
            .added
            .entry(self.table.used.oid)
            .or_default();
        added.splice(added.len() - count.., others.iter().cloned());
        for number in self.table.used.statements() {
            (self.tick)();
            self.workload.statements[number].cost = self.workload.plan(number).0;
        }
    }

    /// The first index was made for all the statements, and later ones have taken some from it. So
    /// it may now do with fewer columns.
    fn revise_first(&mut self, found: Vec<Chosen>, budget: Budget) -> Vec<Chosen> {
        let mut candidates = Vec::from_iter(found.into_iter().map(|each| each.candidate));
        self.exchange(candidates.len(), &candidates[1..]);
        let goal = Goal::new(self.workload, self.table, self.sample.columns());
        let revised = self.climb(&goal, vec![candidates[0].design.clone()], None);
        if let Some((design, _)) = revised.filter(|(design, _)| *design != candidates[0].design)
            && let Ok(candidate) = Candidate::measured(self.table, &self.sample, &design, budget)
        {
            candidates[0] = Rc::new(candidate);
        }
        self.exchange(candidates.len() - 1, &[]);
        (candidates
            .into_iter()
            .filter_map(|each| self.adopt(each, None)))
        .collect()
    }

    fn next_index(&mut self, budget: Budget) -> Option<Chosen> {
        loop {
            let goal = Goal::new(self.workload, self.table, self.sample.columns());
            let (design, replaced) = self.best_design(&goal)?;
            match Candidate::measured(self.table, &self.sample, &design, budget) {
                Ok(candidate) => return self.adopt(Rc::new(candidate), replaced),
                Err(blamed) if blamed.is_empty() => return None,
                Err(blamed) => blamed
                    .into_iter()
                    .for_each(|column| self.sample.remove(column)),
            }
        }
    }

    /// The best new index, or the best that could take an existing one's place.
    fn best_design(&mut self, goal: &Goal) -> Option<(Design, Option<usize>)> {
        let is_replaceable = |&place: &usize| {
            let index = &self.table.indexes[place];
            index.design.is_some() && !self.workload.changes.hidden.contains(&index.oid)
        };
        let mut ways = Vec::from_iter(
            (0..self.table.indexes.len())
                .filter(is_replaceable)
                .map(Some),
        );
        if goal.upkeep.ubtree_indexes() < MOST_INDEXES {
            ways.push(None);
        }
        let found = ways.into_iter().filter_map(|replaced| {
            let old = replaced.and_then(|place| self.table.indexes[place].design.clone());
            Some((self.climb(goal, goal.starts(old), replaced)?, replaced))
        });
        let best = found
            .filter(|((_, worth), _)| worth.is_enough())
            .max_by(|left, right| left.0.1.surplus().total_cmp(&right.0.1.surplus()));
        best.map(|((design, _), replaced)| (design, replaced))
    }

    /// Keeps the index if it is still worth enough, now that its size is known better, and over all
    /// of the table's statements.
    fn adopt(&mut self, candidate: Rc<Candidate>, replaced: Option<usize>) -> Option<Chosen> {
        let upkeep = Upkeep::new(self.workload, self.table);
        let (table, statements) = (self.table, &self.workload.statements);
        let all = Vec::from_iter(
            table
                .used
                .statements()
                .map(|each| (each, statements[each].weight)),
        );
        let effects = self.effects(&candidate, replaced, &all);
        let mut counted = effects.clone();
        counted.retain(|each| {
            self.workload.statements[each.statement].can_gain() || each.speedup < 0.5
        });
        let existing = replaced.map(|place| &table.indexes[place]);
        let worth = Some(Worth::new(table, &upkeep, &candidate, existing, &counted))
            .filter(|each| each.is_enough())?;
        for effect in &effects {
            self.workload.statements[effect.statement].cost /= effect.speedup;
        }
        let changes = &mut self.workload.changes;
        changes
            .added
            .entry(table.used.oid)
            .or_default()
            .push(Rc::clone(&candidate));
        changes.hidden.extend(existing.map(|index| index.oid));
        Some(Chosen {
            candidate,
            replaced,
            worth,
            effects,
            upkeep,
        })
    }

    /// Plans some weighted statements with one more index.
    fn effects(
        &mut self,
        candidate: &Rc<Candidate>,
        replaced: Option<usize>,
        statements: &[(usize, f64)],
    ) -> Vec<Effect> {
        let (oid, hidden) = (
            self.table.used.oid,
            replaced.map(|place| self.table.indexes[place].oid),
        );
        self.workload
            .changes
            .added
            .entry(oid)
            .or_default()
            .push(Rc::clone(candidate));
        self.workload.changes.hidden.extend(hidden);
        let effect = |&(statement, weight): &(usize, f64)| {
            (self.tick)();
            let speedup =
                self.workload.statements[statement].cost / self.workload.plan(statement).0;
            Effect {
                statement,
                weight,
                speedup,
            }
        };
        let effects = statements.iter().map(effect).collect();
        self.workload.changes.added.entry(oid).or_default().pop();
        self.workload
            .changes
            .hidden
            .retain(|&each| Some(each) != hidden);
        effects
    }

    /// A replacement keeps all that the old index has, since other statements may depend on that.
    fn worth(&mut self, goal: &Goal, design: &Design, replaced: Option<usize>) -> Option<Worth> {
        let existing = replaced.map(|place| &self.table.indexes[place]);
        let is_possible = design.is_sound()
            && design.columns().all(|column| self.sample.has(column))
            && (existing.and_then(|index| index.design.as_ref()))
                .is_none_or(|old| design.extends(old));
        let candidate =
            Rc::new(is_possible.then(|| Candidate::sketched(self.table, &self.sample, design))??);
        let effects = self.effects(&candidate, replaced, &goal.statements);
        let worth = Worth::new(self.table, &goal.upkeep, &candidate, existing, &effects);
        report::trace(self.table, &candidate, worth, &effects);
        Some(worth)
    }

    fn climb(
        &mut self,
        goal: &Goal,
        starts: Vec<Design>,
        replaced: Option<usize>,
    ) -> Option<(Design, Worth)> {
        let fewer = (USUAL_PARTITIONS / self.table.partitions).clamp(LEAST_SHARE_OF_DESIGNS, 1.0);
        let most_designs = (MOST_DESIGNS.get() as f64 * fewer) as usize;
        let mut tried = FxHashMap::<Design, Option<Worth>>::default();
        let mut worth_of = |search: &mut Self, design: &Design| match tried.get(design) {
            Some(&worth) => worth,
            None if tried.values().flatten().count() >= most_designs => None,
            None => *tried
                .entry(design.clone())
                .or_insert(search.worth(goal, design, replaced)),
        };
        let starts = starts.into_iter();
        let mut starts =
            Vec::from_iter(starts.filter_map(|design| Some((worth_of(self, &design)?, design))));
        starts.retain(|(worth, _)| worth.best_speedup >= HOPEFUL_SPEEDUP);
        let (mut worth, mut design) = starts
            .into_iter()
            .max_by(|left, right| left.0.value.total_cmp(&right.0.value))?;
        // Swaps are many, so they are tried only when no other step helps.
        let mut tries_swaps = false;
        loop {
            let steps = if tries_swaps {
                goal.swaps(&design)
            } else {
                goal.steps(&design)
            };
            let mut has_risen = false;
            for step in steps {
                let next = design.after(&step, &self.table.used.columns);
                let least = worth.value + LEAST_IMPROVEMENT * worth.payers;
                if let Some(better) = worth_of(self, &next).filter(|each| each.value > least) {
                    (design, worth, has_risen) = (next, better, true);
                }
            }
            if !has_risen && (tries_swaps || !worth.is_enough()) {
                return Some((design, worth));
            }
            tries_swaps = !has_risen;
        }
    }
}
