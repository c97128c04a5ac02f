//! One join, as a lookup: what its clauses become, and which plan gives its side.

use std::rc::Rc;

use pgrx::pg_sys;
use ubtree_core::join::JoinKind;

use super::chain::Reading;
use super::keys::Keys;
use super::{Joinable, Refusal};
use crate::columns::KeyEquality;
use crate::planner::costs::joins::{LookupCost, LookupSize, conversion_cost};
use crate::server::nodes::Expr;
use crate::server::planning::{Clause, JoinPair, Path, PathTarget, Rel};

/// A plan for a side, with what it costs to have its rows as batches.
#[derive(Clone, Copy)]
pub struct SidePath {
    pub path: Path,
    pub cost: f64,
    /// Whether it is a ubtree scan that gives batches.
    pub gives_batches: bool,
}

pub struct Step {
    pub kind: JoinKind,
    pub joined: Rel,
    /// Those of the join's target, followed by any more that the row filters need.
    pub columns: Rc<[Expr]>,
    pub side_columns: Rc<[Expr]>,
    pub side: Rel,
    pub keys: Keys,
    /// In the order in which the server would test them.
    pub conditions: Vec<Clause>,
    pub filters: Vec<Clause>,
    /// Clauses that only the server can evaluate, and why. It tests them on the rows of
    /// `UbtreeJoin`, so nothing can follow such a step in a chain.
    pub row_filters: Vec<(Clause, Refusal)>,
    /// The cheapest, and the cheapest that each parallel worker can run for itself.
    cheapest: SidePath,
    for_workers: Option<SidePath>,
    /// The join's rows, and the entries that have a match, for each entry that comes.
    pub growth: f64,
    pub matched: f64,
    pub cost: LookupCost,
}

/// Why a clause cannot be evaluated on batches, if it cannot.
fn obstacle(clause: Clause) -> Option<Refusal> {
    match clause.expr() {
        _ if clause.is_volatile() => Some(Refusal::Volatile),
        expression => expression.has_subplans().then_some(Refusal::Subquery),
    }
}

/// Whether the join would have to evaluate a placeholder, since neither of its inputs has.
fn has_new_placeholder(pair: &JoinPair, target: &[Expr], inputs: [&[Expr]; 2]) -> bool {
    if pair.joined.planner.placeholder_list.is_null() {
        return false;
    }
    let mut needed = target.to_vec();
    (pair.clauses.iter()).for_each(|clause| clause.expr().collect_inputs(&mut needed));
    let given: Vec<_> = inputs
        .into_iter()
        .flatten()
        .map(|each| each.input_name())
        .collect();
    needed
        .iter()
        .any(|each| !given.contains(&each.input_name()))
}

/// The cheapest way to read a side, and the cheapest that is safe in a worker.
fn side_paths(side: Rel, joinable: &Joinable, keys: &Keys) -> Option<(SidePath, Option<SidePath>)> {
    let computed = keys.iter().filter(|key| !key.is_plain());
    let keys_cost = (side.planner).evaluation_cost(computed.clone().map(|key| key.compared()[1]));
    let each_row = keys_cost.per_tuple + conversion_cost(side.target());
    let by_rows = |path: Path| SidePath {
        path,
        cost: path.total_cost + keys_cost.startup + side.rows * each_row,
        gives_batches: false,
    };
    let needs_projection = computed
        .clone()
        .any(|key| key.compared()[1].input_name().is_none());
    let by_batches = (joinable.source(side))
        .filter(|source| source.gives_batches() && !needs_projection)
        .and_then(|source| source.variant(Reading::Whole))
        .map(|variant| SidePath {
            path: variant.path,
            cost: variant.cost.total(),
            gives_batches: true,
        });
    let cheaper = |server: Option<Path>, own: Option<SidePath>| match (server.map(by_rows), own) {
        (Some(server), Some(own)) if server.cost < own.cost => Some(server),
        (server, own) => own.or(server),
    };
    let is_safe = |path: &Path| path.parallel_safe && path.parameters().is_none();
    let for_workers = cheaper(
        side.paths().find(is_safe),
        by_batches.filter(|own| is_safe(&own.path)),
    );
    Some((cheaper(side.cheapest_path(), by_batches)?, for_workers))
}

/// For each entry: the rows that its keys find, and the results before any row filter.
fn rows_for_entry(
    pair: &JoinPair,
    keys: &Keys,
    conditions: &[Clause],
    has_row_filters: bool,
) -> (f64, f64) {
    let (side, entries) = (pair.inner, pair.outer.rows.max(1.0));
    let mut results = pair.joined.rows / entries;
    let found = match pair.kind == JoinKind::Inner && conditions.is_empty() && !has_row_filters {
        true => results,
        false => side.rows * pair.share_of_pairs(keys.iter().map(|key| key.clause)),
    };
    if has_row_filters {
        results = results.max(found);
    }
    if let Keys::Equal(_) = keys {
        return (found, results);
    }
    // The server takes a range's two ends as independent here, though not in a nested loop. Ranges
    // that are not a table's are mostly generated periods, which do not overlap.
    let most = (side.entry()).map_or(1.0, |_| side.rows * pg_sys::DEFAULT_RANGE_INEQ_SEL);
    let found = found.min(most.max(1.0));
    (found, results.min((found + side.rows / entries).max(1.0)))
}

impl Step {
    pub(super) fn new(
        pair: &JoinPair,
        outer: &Joinable,
        joined: &Joinable,
    ) -> Result<Self, Refusal> {
        let (planner, side) = (pair.joined.planner, pair.inner);
        if planner.may_recheck_rows() {
            return Err(Refusal::LocksRows);
        }
        if !side.lateral().is_empty() || !pair.joined.lateral().is_empty() {
            return Err(Refusal::Lateral);
        }
        if pair.clauses.iter().any(|clause| clause.pseudoconstant) {
            return Err(Refusal::Constant);
        }
        let (mut conditions, mut filters, mut row_filters) = (Vec::new(), Vec::new(), Vec::new());
        for clause in Clause::in_scan_order(planner, pair.clauses.clone()) {
            match (obstacle(clause), pair.is_filter(clause)) {
                (None, false) => conditions.push(clause),
                (None, true) => filters.push(clause),
                (Some(refusal), false) if pair.kind != JoinKind::Inner => return Err(refusal),
                (Some(refusal), _) => row_filters.push((clause, refusal)),
            }
        }
        let keys = Keys::find(pair, &conditions).ok_or(Refusal::NoKey)?;
        // A loop over the ranges stops at each one's first row. A lookup would read all the rows.
        if matches!(keys, Keys::Within(_))
            && matches!(pair.kind, JoinKind::RightSemi | JoinKind::RightAnti)
        {
            return Err(Refusal::FirstInRange);
        }
        conditions.retain(|&each| !keys.decide(each));

        let inner = Joinable::of(side);
        let (mut columns, side_columns) = (joined.columns(pair.joined)?, inner.columns(side)?);
        if has_new_placeholder(pair, &columns, [&outer.columns(pair.outer)?, &side_columns]) {
            return Err(Refusal::Column);
        }
        for (clause, _) in &row_filters {
            let mut wider = columns.to_vec();
            clause.expr().over_row(&mut wider);
            columns = wider.into();
        }
        let (cheapest, for_workers) = side_paths(side, &inner, &keys).ok_or(Refusal::NoPath)?;

        let (found, growth) = rows_for_entry(pair, &keys, &conditions, !row_filters.is_empty());
        let tests = |clauses: &[Clause]| clauses.iter().map(|each| each.eval_cost.per_tuple).sum();
        let computed = keys.iter().filter(|key| !key.is_plain());
        let cost = LookupCost::new(&LookupSize {
            side_rows: side.rows,
            side: side.target(),
            entries: pair.outer.target(),
            keys: keys.searchable().count(),
            has_byte_keys: keys
                .iter()
                .any(|key| key.equality == Some(KeyEquality::Bytes)),
            hashed_keys: keys.iter().filter(|key| key.is_hashed()).count(),
            key_cost: planner
                .evaluation_cost(computed.map(|key| key.entry))
                .per_tuple,
            pairs: if pair.kind.returns_pairs() || !conditions.is_empty() {
                found
            } else {
                0.0
            },
            condition_cost: tests(&conditions),
            results: growth,
            filter_cost: tests(&filters),
        });
        Ok(Self {
            kind: pair.kind,
            joined: pair.joined,
            columns,
            side_columns,
            side,
            keys,
            conditions,
            filters,
            row_filters,
            cheapest,
            for_workers,
            growth,
            matched: found.min(1.0),
            cost,
        })
    }

    pub fn row_conditions(&self) -> impl Iterator<Item = Expr> {
        self.row_filters.iter().map(|(clause, _)| clause.expr())
    }

    pub fn side_for(&self, reading: Reading) -> Option<SidePath> {
        match reading {
            Reading::Shared => self.for_workers,
            _ => Some(self.cheapest),
        }
    }

    /// The columns of the side's plan: those of its relation, and then its other keys.
    pub fn side_target(&self) -> Vec<Expr> {
        let mut columns = self.side_columns.to_vec();
        for key in self.keys.iter().map(|key| key.compared()[1]) {
            if key.input_name().is_none() && !columns.iter().any(|known| known.equals(key)) {
                columns.push(key);
            }
        }
        columns
    }

    /// The side's plan, which computes its own keys.
    pub fn side_path(&self, side: SidePath) -> Path {
        match self.side_target() {
            columns if columns.len() == self.side_columns.len() => side.path,
            columns => {
                let numbered = columns.into_iter().map(|each| (each, 0));
                (self.side).project(side.path, PathTarget::new(self.side.planner, numbered))
            }
        }
    }
}
