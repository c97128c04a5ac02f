//! The clauses that an index can search by, as conditions on its columns.

use std::cell::LazyCell;
use std::ops::Range;

use super::IndexDefinition;
use super::matcher::{self, MOST_CONJUNCTS};
use crate::columns::Kind;
use crate::columns::conditions::{Condition, Guard};
use crate::server::nodes::Expr;
use crate::server::planning::Clause;
use crate::settings;

/// The expressions that a search takes its values from.
#[derive(Default)]
pub struct SearchArguments {
    pub expressions: Vec<Expr>,
    /// One for each expression.
    pub guards: Vec<Option<Guard>>,
}

impl SearchArguments {
    pub(super) fn truncate(&mut self, length: usize) {
        self.expressions.truncate(length);
        self.guards.truncate(length);
    }
}

/// A clause that the index can test, wholly or in part.
pub struct MatchedClause {
    pub clause: Clause,
    /// It fails no row that the clause passes.
    pub condition: Condition,
    /// Its arguments' places in [`IndexSearch::arguments`].
    pub arguments: Range<usize>,
    /// Whether it names no INCLUDE column. Only then can it be counted on to rule regions out.
    pub is_on_keys: bool,
    /// Whether the clause needs no other test.
    pub is_exact: bool,
    /// Whether it is more than an ordinary index scan could test.
    pub needs_own_scan: bool,
    pub has_time_function: bool,
}

pub struct IndexSearch {
    pub index: IndexDefinition,
    /// The clauses that it was made from, by their addresses.
    pub asked: Vec<Clause>,
    pub parts: Vec<MatchedClause>,
    pub arguments: SearchArguments,
}

impl IndexSearch {
    pub fn new(index: IndexDefinition, clauses: &[Clause]) -> Self {
        let mut search = Self {
            index,
            asked: clauses.to_vec(),
            parts: Vec::new(),
            arguments: SearchArguments::default(),
        };
        search.asked.sort_unstable();
        // A recheck cannot run these, so it could reach a row that one of them guards against.
        let has_unrepeatable =
            LazyCell::new(|| clauses.iter().any(|each| !each.expr().is_repeatable()));
        for &clause in clauses {
            if search.parts.len() == MOST_CONJUNCTS.get() {
                break;
            }
            if let Some(mut part) =
                matcher::match_clause(&search.index, clause, &mut search.arguments)
            {
                part.is_exact &= search.is_plain_condition(&part.condition) || !*has_unrepeatable;
                search.parts.push(part);
            }
        }
        search
    }

    pub fn part_for(&self, clause: Clause) -> Option<&MatchedClause> {
        self.parts.iter().find(|part| part.clause == clause)
    }

    pub fn uses(&self, clause: Clause) -> bool {
        self.part_for(clause).is_some()
    }

    /// Whether the clause needs no other test.
    pub fn decides(&self, clause: Clause) -> bool {
        self.part_for(clause).is_some_and(|part| part.is_exact)
    }

    /// Whether another search of the index reads the same entries.
    pub fn is_like(&self, other: &Self) -> bool {
        self.parts.len() == other.parts.len() && self.clauses().all(|clause| other.uses(clause))
    }

    pub fn clauses(&self) -> impl Iterator<Item = Clause> {
        self.parts.iter().map(|part| part.clause)
    }

    pub fn condition(&self) -> Condition {
        Condition::All(
            self.parts
                .iter()
                .map(|part| part.condition.clone())
                .collect(),
        )
    }

    pub fn needs_own_scan(&self) -> bool {
        self.parts.iter().any(|part| part.needs_own_scan)
    }

    fn is_plain_condition(&self, condition: &Condition) -> bool {
        match *condition {
            Condition::All(ref parts) | Condition::Any(ref parts) => {
                parts.iter().all(|each| self.is_plain_condition(each))
            }
            Condition::Compare { column, .. }
            | Condition::IsNull(column, _)
            | Condition::Is(column, _) => matches!(self.index.kind(column), Kind::Scalar(_)),
            _ => matches!(condition, Condition::Argument(..)),
        }
    }

    /// Whether it has only plain comparisons, which decide on every entry.
    pub fn is_plain(&self) -> bool {
        self.parts
            .iter()
            .all(|part| self.is_plain_condition(&part.condition))
    }

    pub fn names_column(&self, passes: impl Fn(usize) -> bool) -> bool {
        let mut is_found = false;
        for part in &self.parts {
            part.condition
                .each_column(&mut |column| is_found |= passes(column));
        }
        is_found
    }

    /// Whether ordinary rows may be left for the real conditions to decide on. That is so for
    /// points whose number of coordinates varies.
    pub fn expects_rechecks(&self) -> bool {
        settings::ENABLE_BOX_SETS.get()
            && self.names_column(|column| matches!(self.index.kind(column), Kind::UbPoint(None)))
    }
}
