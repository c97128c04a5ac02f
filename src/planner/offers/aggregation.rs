//! Compiling a grouping's keys and aggregates for one index.

use rustc_hash::FxHashMap;
use ubtree_core::aggregate::{MAX_KEYS, Measure};
use ubtree_core::compute::Operand;

use super::Obstacle;
use super::recipes::Recipe;
use crate::executor::plan::{Aggregation, GroupColumn, PartialState};
use crate::expressions::Compiler;
use crate::server::aggregates::AggregateCall;
use crate::server::nodes::{Expr, Shape};

/// The columns that a node's expressions can be computed from.
pub trait ColumnSource {
    /// With the steps that are evaluated before the node's own.
    fn compiler(&self) -> Compiler;

    /// The same expression in the terms that the compiler takes, if these columns are all that it
    /// needs and it has one value for each entry throughout a scan.
    fn over_columns(&self, expression: Expr) -> Option<Expr>;
}

pub struct AggregateOffer {
    /// It goes on from the source's.
    pub compiler: Compiler,
    pub aggregation: Aggregation,
    /// The measure for each of the server's numbers of a state.
    states: FxHashMap<i32, usize>,
}

impl AggregateOffer {
    /// `columns` are those of a partial row.
    pub fn new(source: &dyn ColumnSource, columns: &[Expr]) -> Result<Self, Obstacle> {
        let mut offer = Self {
            compiler: source.compiler(),
            aggregation: Aggregation::default(),
            states: FxHashMap::default(),
        };
        for &expression in columns {
            let column = match AggregateCall::new(expression) {
                Some(call) => offer.add_aggregate(source, call)?,
                None => offer.add_key(source, expression)?,
            };
            offer.aggregation.columns.push(column);
        }
        Ok(offer)
    }

    fn compile(
        &mut self,
        source: &dyn ColumnSource,
        expression: Expr,
        when: Option<Operand>,
    ) -> Result<Operand, Obstacle> {
        let operand =
            (source.over_columns(expression)).and_then(|each| self.compiler.add(each, when));
        operand.ok_or(Obstacle::Expression(expression))
    }

    fn add_key(&mut self, source: &dyn ColumnSource, key: Expr) -> Result<GroupColumn, Obstacle> {
        // The server would take such a key's column for any argument that is written the same.
        if !matches!(key.shape(), Shape::Constant(_)) && !key.has_columns() {
            return Err(Obstacle::Expression(key));
        }
        if self.aggregation.keys.len() == MAX_KEYS {
            return Err(Obstacle::TooManyKeys);
        }
        let key = self.compile(source, key, None)?;
        self.aggregation.keys.push(key);
        Ok(GroupColumn::Key(self.aggregation.keys.len() - 1))
    }

    /// Where the server lets two aggregates share a state, such as avg and stddev, it reads only one
    /// of their columns. So they share a measure here, which has all that either needs.
    fn add_aggregate(
        &mut self,
        source: &dyn ColumnSource,
        call: AggregateCall,
    ) -> Result<GroupColumn, Obstacle> {
        let recipe = Recipe::of(call).ok_or(Obstacle::Aggregate(call))?;
        let number = match self.states.get(&call.aggtransno) {
            Some(&number) => number,
            None => self.measure_for(source, call, &recipe)?,
        };
        self.states.insert(call.aggtransno, number);
        let (measure, order) = &mut self.aggregation.measures[number];
        recipe.add_to(measure);
        *order = order.or(recipe.order);
        Ok(GroupColumn::State {
            measure: number,
            state: recipe.state,
        })
    }

    /// To save work, aggregates whose inputs compile to the same steps share a measure too.
    fn measure_for(
        &mut self,
        source: &dyn ColumnSource,
        call: AggregateCall,
        recipe: &Recipe,
    ) -> Result<usize, Obstacle> {
        let filter = (call.filter().map(|each| self.compile(source, each, None))).transpose()?;
        let argument = match (call.argument(), recipe.state) {
            (None, _) => None,
            (Some(argument), PartialState::Count) if argument.value().is_some() => None,
            (Some(argument), PartialState::Count) => {
                let presence = (source.over_columns(argument))
                    .and_then(|each| self.compiler.add_presence(each, filter));
                Some(presence.ok_or(Obstacle::Expression(argument))?)
            }
            (Some(argument), _) => Some(self.compile(source, argument, filter)?),
        };
        let measures = &mut self.aggregation.measures;
        let known = measures.iter().position(|(measure, order)| {
            let orders_agree = order.is_none() || recipe.order.is_none() || *order == recipe.order;
            (measure.argument, measure.filter) == (argument, filter) && orders_agree
        });
        Ok(known.unwrap_or_else(|| {
            let measure = Measure {
                argument,
                filter,
                ..Default::default()
            };
            measures.push((measure, None));
            measures.len() - 1
        }))
    }
}
