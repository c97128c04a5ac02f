//! Matching a query's clauses to an index's columns.

use std::cell::LazyCell;
use std::rc::Rc;

use super::matcher::{self, Match};
use super::per_query::{self, PerQuery};
use super::{Arguments, Candidate, Clause};
use crate::columns::Kind;
use crate::columns::conditions::{Condition, is_coordinate};
use crate::server::nodes::{Expr, Shape};

/// A clause that the index can test, wholly or in part.
pub struct MatchedClause {
    pub clause: Clause,
    pub condition: Condition,
    /// Its arguments' places in [`Matched::arguments`].
    pub arguments: std::ops::Range<usize>,
}

#[derive(Default)]
pub struct Matched {
    pub parts: Vec<MatchedClause>,
    pub arguments: Arguments,
    /// The clauses that must still be tested on each row.
    pub filters: Vec<Clause>,
    /// Whether some part is more than an ordinary index scan could test.
    pub needs_own_scan: bool,
}

/// The addresses of an index's description and of some clauses, in any order.
#[derive(PartialEq)]
pub struct ClauseSet(usize, Vec<usize>);

impl ClauseSet {
    pub fn new(candidate: &Candidate, clauses: impl Iterator<Item = Clause>) -> Self {
        let mut addresses: Vec<_> = clauses.map(|clause| clause.as_ptr().addr()).collect();
        addresses.sort_unstable();
        Self(std::ptr::from_ref(candidate.info()).addr(), addresses)
    }
}

thread_local! {
    static LAST: PerQuery<Option<(ClauseSet, Rc<Matched>)>> = const { PerQuery::new(None) };
}

impl Matched {
    /// For a query's paths, which mostly ask about the same clauses. They may come in any order.
    pub fn remembered(candidate: &Candidate, clauses: Vec<Clause>) -> Rc<Self> {
        let question = ClauseSet::new(candidate, clauses.iter().copied());
        let known = per_query::with(&LAST, candidate.table, |last| match last {
            Some((asked, matched)) if *asked == question => Some(Rc::clone(matched)),
            _ => None,
        });
        if let Some(matched) = known {
            return matched;
        }
        let matched = Rc::new(Self::new(candidate, clauses));
        per_query::with(&LAST, candidate.table, |last| {
            *last = Some((question, Rc::clone(&matched)))
        });
        matched
    }

    /// Whether only plain comparisons bound the search, which decide on every entry.
    pub fn is_plain(&self, candidate: &Candidate) -> bool {
        (self.parts.iter()).all(|part| is_plain(candidate, &part.condition))
    }

    pub fn new(candidate: &Candidate, clauses: Vec<Clause>) -> Self {
        let mut matched = Self::default();
        let clauses = candidate.open_clauses(clauses);
        // A recheck cannot run these, so it could reach a row that one of them guards against.
        let has_unrepeatable =
            LazyCell::new(|| clauses.iter().any(|each| !each.expr().is_repeatable()));
        for &clause in &clauses {
            let first = matched.arguments.len();
            let found = matcher::match_clause(candidate, clause, &mut matched.arguments);
            let Some(Match {
                condition,
                is_exact,
                needs_own_scan,
            }) = found
            else {
                matched.filters.push(clause);
                continue;
            };
            if !is_exact || (!is_plain(candidate, &condition) && *has_unrepeatable) {
                matched.filters.push(clause);
            }
            matched.needs_own_scan |= needs_own_scan;
            matched.parts.push(MatchedClause {
                clause,
                condition,
                arguments: first..matched.arguments.len(),
            });
        }
        matched
    }

    pub fn clauses(&self) -> Vec<Clause> {
        self.parts.iter().map(|part| part.clause).collect()
    }

    pub fn condition(&self) -> Condition {
        Condition::All(
            self.parts
                .iter()
                .map(|part| part.condition.clone())
                .collect(),
        )
    }
}

fn is_plain(candidate: &Candidate, condition: &Condition) -> bool {
    let columns = &candidate.index.layout.columns;
    matches!(*condition, Condition::Compare { column, .. } if matches!(columns[column].kind, Kind::Scalar(_)))
}

/// The columns whose values, as float8s, are a point's coordinates: the column that holds the
/// point itself, or those that `ubpoint(...)` is made of.
pub(super) fn point_columns(candidate: &Candidate, point: Expr) -> Option<Vec<usize>> {
    let columns = &candidate.index.layout.columns;
    let is_point = |&column: &usize| matches!(columns[column].kind, Kind::UbPoint(_));
    if let Some(column) = candidate.columns_of(point).find(is_point) {
        return Some(vec![column]);
    }
    let under = |value: Expr, cast| {
        candidate
            .columns_of(value)
            .find(|&column| is_coordinate(&columns[column], cast))
    };
    let column_of = |coordinate: Expr| {
        under(coordinate, None).or_else(|| match coordinate.unlabelled().shape() {
            Shape::Call(call) => under(*call.arguments.first()?, Some(call.function)),
            _ => None,
        })
    };
    let coordinates = point
        .point_coordinates()
        .filter(|list| (1..=crate::types::MAX_DIMENSIONS).contains(&list.len()))?;
    coordinates.into_iter().map(column_of).collect()
}
