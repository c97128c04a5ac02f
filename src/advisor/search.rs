//! Finding the indexes for one table.
//!
//! A search starts from the best of a few likely designs. It then takes every small step that
//! raises the design's worth, until none does. If the result is worth enough it is advised, and
//! the next search starts from the costs with that index.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use ubtree_core::limits::Limit;

use super::candidate::Candidate;
use super::design::{Design, Step};
use super::sample::{Budget, Sample};
use super::table::{self, Table};
use super::usage::{ColumnSet, Usage};
use super::workload::Workload;
use super::worth::{Effect, Upkeep, Worth};

/// Of a table's statements, so many are planned with each design. The others are planned only with
/// the design that wins.
const MOST_STATEMENTS: Limit<usize> = Limit::new(32, 2);
/// The designs that one search tries.
const MOST_DESIGNS: Limit<usize> = Limit::new(160, 12);
/// The most promising columns are tried as keys, and the first few of those in the prefix.
const MOST_KEY_CHOICES: usize = 10;
const MOST_PREFIX_CHOICES: usize = 3;
/// So many of the dearest statements each give a design to start from.
const SINGLE_STARTS: usize = 4;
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

/// What one search goes by.
struct Goal<'a> {
    /// Each has the weight of all that it stands for. The dearest come first.
    statements: Vec<(usize, f64)>,
    /// Their scans of the table, in the same order.
    usages: Vec<&'a Usage>,
    /// The most promising come first. Each tells whether some statement has `=` on it.
    key_choices: Vec<(usize, bool)>,
    upkeep: Upkeep,
}

/// One statement for each way of using the table, if there are too many to plan them all.
fn representatives(workload: &Workload, table: &Table) -> Vec<(usize, f64)> {
    let by_statement =
        (table.used.usages).chunk_by(|left, right| left.statement == right.statement);
    let mut slow = Vec::from_iter(
        by_statement.filter(|usages| workload.statements[usages[0].statement].can_gain()),
    );
    let cost = |number: usize| workload.statements[number].cost;
    slow.sort_by(|left, right| cost(right[0].statement).total_cmp(&cost(left[0].statement)));
    let (mut chosen, mut places) = (Vec::<(usize, f64)>::new(), FxHashMap::default());
    for usages in &slow {
        let number = usages[0].statement;
        let shape = |usage: &Usage| {
            (
                usage.needed.clone(),
                Vec::from_iter(usage.keys.iter().map(|key| key.column)),
            )
        };
        let place = match slow.len() > MOST_STATEMENTS.get() {
            true => *places
                .entry(Vec::from_iter(usages.iter().map(shape)))
                .or_insert(chosen.len()),
            false => chosen.len(),
        };
        if place == chosen.len() {
            chosen.push((number, 0.0));
        }
        chosen[place].1 += workload.statements[number].weight;
    }
    // The sort is stable, so among equal weights the dearest stay first.
    chosen.sort_by(|left, right| right.1.total_cmp(&left.1));
    chosen.truncate(MOST_STATEMENTS.get());
    chosen
}

/// The possible keys of some weighted scans, best first.
fn ranked_keys<'a>(
    usages: impl Iterator<Item = (&'a Usage, f64)>,
    sample: &Sample,
) -> Vec<(usize, bool)> {
    let mut totals = BTreeMap::<usize, (f64, bool)>::new();
    for (usage, weight) in usages {
        for key in usage.keys.iter().filter(|key| sample.has(key.column)) {
            let total = totals.entry(key.column).or_default();
            *total = (total.0 + weight * key.promise, total.1 || key.is_equality);
        }
    }
    let mut ranked = Vec::from_iter(totals);
    ranked.sort_by(|left, right| right.1.0.total_cmp(&left.1.0));
    ranked.truncate(MOST_KEY_CHOICES);
    ranked
        .into_iter()
        .map(|(column, (_, is_equality))| (column, is_equality))
        .collect()
}

impl<'a> Goal<'a> {
    fn new(workload: &Workload, table: &'a Table, sample: &Sample) -> Self {
        let statements = representatives(workload, table);
        let scans_of = |&(number, weight): &(usize, f64)| {
            let own = table
                .used
                .usages
                .iter()
                .filter(move |usage| usage.statement == number);
            own.map(move |usage| (usage, weight))
        };
        Self {
            usages: statements
                .iter()
                .flat_map(scans_of)
                .map(|(usage, _)| usage)
                .collect(),
            key_choices: ranked_keys(statements.iter().flat_map(scans_of), sample),
            upkeep: Upkeep::new(workload, table),
            statements,
        }
    }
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
        std::iter::from_fn(|| search.next_index(budget)).collect()
    }

    fn next_index(&mut self, budget: Budget) -> Option<Chosen> {
        loop {
            let goal = Goal::new(self.workload, self.table, &self.sample);
            let (design, replaced) = self.best_design(&goal)?;
            match Candidate::measured(self.table, &self.sample, &design, budget) {
                Ok(candidate) => return self.adopt(Rc::new(candidate), replaced, goal.upkeep),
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
        let found = ways
            .into_iter()
            .filter_map(|replaced| Some((self.climb(goal, replaced)?, replaced)));
        let best = found
            .filter(|((_, worth), _)| worth.is_enough())
            .max_by(|left, right| left.0.1.surplus().total_cmp(&right.0.1.surplus()));
        best.map(|((design, _), replaced)| (design, replaced))
    }

    /// Keeps the index if it is still worth enough, now that its size is known better, and over all
    /// of the table's statements.
    fn adopt(
        &mut self,
        candidate: Rc<Candidate>,
        replaced: Option<usize>,
        upkeep: Upkeep,
    ) -> Option<Chosen> {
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
        Some(Worth::new(
            self.table,
            &goal.upkeep,
            &candidate,
            existing,
            &effects,
        ))
    }

    fn climb(&mut self, goal: &Goal, replaced: Option<usize>) -> Option<(Design, Worth)> {
        let mut tried = FxHashMap::<Design, Option<Worth>>::default();
        let mut worth_of = |search: &mut Self, design: &Design| match tried.get(design) {
            Some(&worth) => worth,
            None if tried.values().flatten().count() >= MOST_DESIGNS.get() => None,
            None => *tried
                .entry(design.clone())
                .or_insert(search.worth(goal, design, replaced)),
        };
        let old = replaced.and_then(|place| self.table.indexes[place].design.clone());
        let starts = self.starts(goal, old).into_iter();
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
                swaps(goal, &design)
            } else {
                self.steps(goal, &design)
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

    /// What an index must hold to serve a scan alone, if it can.
    fn needed<'u>(&self, usage: &'u Usage) -> Option<&'u ColumnSet> {
        (usage.needed.as_ref())
            .filter(|needed| needed.iter().all(|&column| self.sample.has(column)))
    }

    /// `base` with some more keys, and with what as many of the scans read as there is room for.
    fn covering(&self, base: &Design, keys: &[(usize, bool)], usages: &[&Usage]) -> Design {
        let columns = &self.table.used.columns;
        let promote =
            |design: Design, &(key, _): &(usize, bool)| design.after(&Step::Promote(key), columns);
        let mut design = keys.iter().fold(base.clone(), promote);
        for needed in usages.iter().filter_map(|usage| self.needed(usage)) {
            let mut wider = design.after(&Step::Add(needed.clone()), columns);
            // A statement that reads the whole table suggests no key, and any will do.
            let any_key = wider
                .columns()
                .find(|&column| columns[column].class.is_some());
            if let Some(key) = any_key.filter(|_| wider.keys.is_empty()) {
                wider = wider.after(&Step::Promote(key), columns);
            }
            if wider.is_sound() {
                design = wider;
            }
        }
        design
    }

    /// Designs for all the statements with a few keys, and for each of the dearest alone.
    fn starts(&self, goal: &Goal, old: Option<Design>) -> Vec<Design> {
        const KEYS: usize = 3;
        let (base, choices) = (old.clone().unwrap_or_default(), &goal.key_choices);
        let first = |count: usize| &choices[..count.min(choices.len())];
        let mut starts = vec![self.covering(&base, first(KEYS), &[])];
        let counts = usize::from(old.is_none())..=KEYS;
        starts.extend(counts.map(|count| self.covering(&base, first(count), &goal.usages)));
        for &usage in goal.usages.iter().take(SINGLE_STARTS) {
            let mut keys = ranked_keys([(usage, 1.0)].into_iter(), &self.sample);
            keys.truncate(KEYS);
            starts.push(self.covering(&base, &keys, &[usage]));
        }
        starts
    }

    fn steps(&self, goal: &Goal, design: &Design) -> Vec<Step> {
        let all_needed = Vec::from_iter(goal.usages.iter().filter_map(|usage| self.needed(usage)));
        let (covered, uncovered): (Vec<_>, Vec<_>) = all_needed
            .into_iter()
            .partition(|needed| design.covers(needed));
        let equalities = goal
            .key_choices
            .iter()
            .filter(|(_, is_equality)| *is_equality);
        let mut steps = Vec::from_iter(
            goal.key_choices
                .iter()
                .map(|&(column, _)| Step::Promote(column)),
        );
        steps.extend(
            equalities
                .take(MOST_PREFIX_CHOICES)
                .map(|&(column, _)| Step::Lead(column)),
        );
        steps.push(Step::ShortenPrefix);
        steps.extend(design.keys.iter().map(|&key| Step::Demote(key)));
        for column in design.columns() {
            // The scans that need this column go back to the table, and their other columns with it.
            let (lost, kept): (Vec<&ColumnSet>, Vec<_>) =
                covered.iter().partition(|needed| needed.contains(&column));
            let is_idle = |each: &usize| {
                design.included.contains(each) && !kept.iter().any(|needed| needed.contains(each))
            };
            let idle = lost.into_iter().flatten().copied().filter(is_idle);
            steps.push(Step::Remove(idle.chain([column]).collect()));
        }
        steps.extend(
            uncovered
                .into_iter()
                .map(|needed| Step::Add(needed.clone())),
        );
        steps.extend(
            goal.key_choices
                .iter()
                .map(|&(column, _)| Step::Add(ColumnSet::from([column]))),
        );
        steps
    }
}

fn swaps(goal: &Goal, design: &Design) -> Vec<Step> {
    let others = goal
        .key_choices
        .iter()
        .filter(|(column, _)| !design.keys.contains(column));
    let interleaved = &design.keys[design.prefix..];
    others
        .flat_map(|&(new, _)| interleaved.iter().map(move |&old| Step::Swap(old, new)))
        .collect()
}
