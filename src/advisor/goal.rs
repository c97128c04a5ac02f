//! What a search for one index goes by: the statements to plan, the designs to start from, and the
//! steps to try.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use ubtree_core::limits::Limit;

use super::design::{Design, Step};
use super::table::Table;
use super::usage::{Column, ColumnSet, Usage};
use super::workload::Workload;
use super::worth::Upkeep;

/// Of a table's statements, so many are planned with each design. The others are planned only with
/// the design that wins.
const MOST_STATEMENTS: Limit<usize> = Limit::new(32, 2);
/// The most promising columns are tried as keys, and the first few of those in the prefix.
const MOST_KEY_CHOICES: usize = 10;
const MOST_PREFIX_CHOICES: usize = 3;
/// So many of the dearest statements each give a design to start from.
const SINGLE_STARTS: usize = 4;

pub struct Goal<'a> {
    /// Each has the weight of all that it stands for. The dearest come first.
    pub statements: Vec<(usize, f64)>,
    /// Their scans of the table, in the same order.
    usages: Vec<&'a Usage>,
    /// The most promising come first. Each tells whether some statement has `=` on it.
    key_choices: Vec<(usize, bool)>,
    pub upkeep: Upkeep,
    columns: &'a [Rc<Column>],
    /// Those that an index may hold.
    available: ColumnSet,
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
    available: &ColumnSet,
) -> Vec<(usize, bool)> {
    let mut totals = BTreeMap::<usize, (f64, bool)>::new();
    for (usage, weight) in usages {
        for key in usage
            .keys
            .iter()
            .filter(|key| available.contains(&key.column))
        {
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
    pub fn new(workload: &Workload, table: &'a Table, available: ColumnSet) -> Self {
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
            key_choices: ranked_keys(statements.iter().flat_map(scans_of), &available),
            upkeep: Upkeep::new(workload, table),
            statements,
            columns: &table.used.columns,
            available,
        }
    }

    /// What an index must hold to serve a scan alone, if it can.
    fn needed<'u>(&self, usage: &'u Usage) -> Option<&'u ColumnSet> {
        (usage.needed.as_ref()).filter(|needed| {
            needed
                .iter()
                .all(|&column| self.available.contains(&column))
        })
    }

    /// `base` with some more keys, and with what as many of the scans read as there is room for.
    fn covering(&self, base: &Design, keys: &[(usize, bool)], usages: &[&Usage]) -> Design {
        let columns = self.columns;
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
    pub fn starts(&self, old: Option<Design>) -> Vec<Design> {
        const KEYS: usize = 3;
        let (base, choices) = (old.clone().unwrap_or_default(), &self.key_choices);
        let first = |count: usize| &choices[..count.min(choices.len())];
        let mut starts = vec![self.covering(&base, first(KEYS), &[])];
        let counts = usize::from(old.is_none())..=KEYS;
        starts.extend(counts.map(|count| self.covering(&base, first(count), &self.usages)));
        for &usage in self.usages.iter().take(SINGLE_STARTS) {
            let mut keys = ranked_keys([(usage, 1.0)].into_iter(), &self.available);
            keys.truncate(KEYS);
            starts.push(self.covering(&base, &keys, &[usage]));
        }
        starts
    }

    pub fn steps(&self, design: &Design) -> Vec<Step> {
        let all_needed = Vec::from_iter(self.usages.iter().filter_map(|usage| self.needed(usage)));
        let (covered, uncovered): (Vec<_>, Vec<_>) = all_needed
            .into_iter()
            .partition(|needed| design.covers(needed));
        let equalities = self
            .key_choices
            .iter()
            .filter(|(_, is_equality)| *is_equality);
        let mut steps = Vec::from_iter(
            self.key_choices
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
            self.key_choices
                .iter()
                .map(|&(column, _)| Step::Add(ColumnSet::from([column]))),
        );
        steps
    }

    pub fn swaps(&self, design: &Design) -> Vec<Step> {
        let others = self
            .key_choices
            .iter()
            .filter(|(column, _)| !design.keys.contains(column));
        let interleaved = &design.keys[design.prefix..];
        others
            .flat_map(|&(new, _)| interleaved.iter().map(move |&old| Step::Swap(old, new)))
            .collect()
    }
}
