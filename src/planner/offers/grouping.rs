//! What a query groups by and aggregates, and so which columns its partial rows have.

use pgrx::pg_sys::{self, Index, NodeTag};

use super::Obstacle;
use super::recipes::Recipe;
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
    /// Whether the query calls `GROUPING`, which only the server's Aggregate node can evaluate.
    pub calls_grouping: bool,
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
            (target.columns()).partition(|&(_, reference)| written.has_reference(reference));
        let mut grouping = Self {
            planner,
            clause,
            keys,
            aggregates: Vec::new(),
            calls_grouping: false,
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
            self.calls_grouping |= part.tag() == NodeTag::T_GroupingFunc;
            let is_column = matches!(part.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
            if is_column {
                self.keys.push((part, 0));
            }
            !is_column
        });
    }

    /// Fails if no index could compute it.
    pub fn check(&self) -> Result<(), Obstacle> {
        for &call in &self.aggregates {
            let recipe = Recipe::of(call).ok_or(Obstacle::Aggregate(call))?;
            if matches!(recipe.state, PartialState::Count) && !settings::ENABLE_COUNT.get() {
                return Err(Obstacle::CountsDisabled);
            }
        }
        match self.width() < pg_sys::MaxTupleAttributeNumber as usize {
            true => Ok(()),
            false => Err(Obstacle::TooManyColumns),
        }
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

    pub fn with_aggregates(&self, aggregates: impl IntoIterator<Item = AggregateCall>) -> Self {
        Self {
            aggregates: aggregates.into_iter().collect(),
            ..self.clone()
        }
    }

    /// A grouping with no aggregates, by these keys and then by the argument of a DISTINCT one.
    pub fn by_argument_too(&self, call: AggregateCall) -> Option<Self> {
        let argument = call.argument()?;
        let key = (call.filter()).map_or(argument, |filter| argument.only_where(filter));
        let reference = 1 + self.keys.iter().map(|key| key.1).max().unwrap_or(0);
        let mut wider = self.with_aggregates([]);
        wider.keys.push((key, reference));
        wider.clause = self.clause.and_argument_of(call, reference)?;
        wider.clause.is_hashable().then_some(wider)
    }
}
