//! What a query groups by and aggregates, and so which columns its partial rows have.

use pgrx::pg_sys::{self, Index, NodeTag};

use super::Obstacle;
use super::recipes::{OrderedRecipe, Recipe};
use crate::executor::plan::PartialState;
use crate::server::aggregates::AggregateCall;
use crate::server::nodes::Expr;
use crate::server::planning::{GroupClause, PathTarget, Planner};
use crate::settings;

#[derive(Clone)]
pub struct Grouping {
    planner: Planner,
    /// That by which the server merges partial rows.
    pub clause: GroupClause,
    /// Each has its number in the query's clauses, or 0 if it depends on the other keys. A partial
    /// row has the keys, and then the aggregates' states.
    keys: Vec<(Expr, Index)>,
    pub aggregates: Vec<AggregateCall>,
    /// The calls of `GROUPING`.
    pub grouping_calls: Vec<Expr>,
    /// If there are grouping sets: for each, the numbers of its keys in the query's clauses.
    pub sets: Option<Vec<Vec<Index>>>,
    /// Whether the query names no key at all, so that it has one group even with no rows.
    pub is_ungrouped: bool,
}

impl Grouping {
    /// For a step with this target and these conditions. `written` has any constant keys too.
    pub fn new(
        planner: Planner,
        (written, clause): (GroupClause, GroupClause),
        target: PathTarget,
        having: &[Expr],
    ) -> Self {
        let (keys, others): (_, Vec<_>) =
            (target.columns()).partition(|&(_, reference)| written.member(reference).is_some());
        let mut grouping = Self {
            planner,
            clause,
            keys,
            aggregates: Vec::new(),
            grouping_calls: Vec::new(),
            sets: planner.grouping_sets(),
            is_ungrouped: written.is_empty(),
        };
        for expression in having.iter().chain(others.iter().map(|(each, _)| each)) {
            grouping.collect_inputs(*expression);
        }
        grouping
    }

    /// Adds what an expression above the grouping needs from below it.
    fn collect_inputs(&mut self, expression: Expr) {
        expression.walk(|part| {
            if self.keys().any(|key| key.equals(part)) {
                return false;
            }
            if let Some(call) = AggregateCall::new(part) {
                let is_known =
                    |known: &AggregateCall| known.aggno == call.aggno && known.expr().equals(part);
                if !self.aggregates.iter().any(is_known) {
                    self.aggregates.push(call);
                }
                return false;
            }
            if part.is_grouping_call() {
                if !self.grouping_calls.iter().any(|known| known.equals(part)) {
                    self.grouping_calls.push(part);
                }
                return false;
            }
            let is_column = matches!(part.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
            if is_column {
                self.keys.push((part, 0));
            }
            !is_column
        });
    }

    /// Fails if no index could compute it.
    pub fn check(&self) -> Result<(), Obstacle> {
        for &call in (self.aggregates.iter()).filter(|&&call| OrderedRecipe::of(call).is_none()) {
            let recipe = Recipe::of_values(call).ok_or(Obstacle::Aggregate(call))?;
            if matches!(recipe.state, PartialState::Count) && !settings::ENABLE_COUNT.get() {
                return Err(Obstacle::CountsDisabled);
            }
        }
        match self.width() < pg_sys::MaxTupleAttributeNumber as usize {
            true => Ok(()),
            false => Err(Obstacle::TooManyColumns),
        }
    }

    /// Whether the server's Finalize Aggregate could make its groups from partial rows.
    pub fn has_partial_form(&self) -> bool {
        let needs_all_values = |call: &AggregateCall| call.is_distinct() || call.is_ordered();
        self.sets.is_none() && !self.aggregates.iter().any(needs_all_values)
    }

    pub fn numbered_keys(&self) -> impl Iterator<Item = (Expr, Index)> {
        self.keys.iter().copied()
    }

    pub fn keys(&self) -> impl ExactSizeIterator<Item = Expr> {
        self.keys.iter().map(|&(key, _)| key)
    }

    /// The number of columns in a partial row.
    pub fn width(&self) -> usize {
        self.keys.len() + self.aggregates.len()
    }

    /// The keys, and then some other columns.
    pub fn target(&self, others: impl IntoIterator<Item = Expr>) -> PathTarget {
        let others = others.into_iter().map(|each| (each, 0));
        PathTarget::new(self.planner, self.keys.iter().copied().chain(others))
    }

    pub fn partial_target(&self) -> PathTarget {
        self.target(self.aggregates.iter().map(|call| call.partial().expr()))
    }
}
