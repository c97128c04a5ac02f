//! Describing a grouping for a node that finishes the groups, and compiling it for one source.

use pgrx::pg_sys::NodeTag;
use ubtree_core::aggregate::{MAX_KEYS, Measure};
use ubtree_core::compute::Operand;
use ubtree_core::limits::Limit;

use super::recipes::{OrderedRecipe, Recipe, equality, is_ranked, sort_order};
use super::{ColumnSource, Grouping, Obstacle};
use crate::executor::finishing::{
    FinishedColumn, FinishedMeasure, Finishing, FirstRowKey, Ranking, ValueEquality,
};
use crate::executor::plan::{PartialState, PlanExpressions, ValueOrder};
use crate::expressions::Compiler;
use crate::server::aggregates::AggregateCall;
use crate::server::nodes::Expr;
use crate::server::planning::{GroupClause, PathTarget, Planner};

/// Each grouping set is a pass over each batch, and has working space of its own.
pub const MOST_SETS: Limit<usize> = Limit::new(256, 8);

/// One of the columns that are grouped.
#[derive(Clone, Copy)]
pub struct GroupedColumn {
    pub expression: Expr,
    /// An earlier column. The expression may be evaluated only where that is true.
    filter: Option<usize>,
}

/// All that the node needs, apart from where its columns come from.
pub struct FinishingOffer {
    planner: Planner,
    pub finishing: Finishing,
    pub columns: Vec<GroupedColumn>,
    /// The expression of each column of the node's row.
    pub row: Vec<Expr>,
    /// For each of the finishing's keys, its number in the query's clauses.
    references: Vec<u32>,
    pub having: Vec<Expr>,
    fractions: Vec<Expr>,
    limit: Vec<Expr>,
}

impl FinishingOffer {
    pub fn new(planner: Planner, grouping: &Grouping, having: &[Expr]) -> Result<Self, Obstacle> {
        let mut offer = Self {
            planner,
            finishing: Finishing::default(),
            columns: Vec::new(),
            row: Vec::new(),
            references: Vec::new(),
            having: having.to_vec(),
            fractions: Vec::new(),
            limit: Vec::new(),
        };
        // The server tests the cheapest first, and one may be there to guard another.
        let cost = |each: &Expr| planner.evaluation_cost([*each]).per_tuple;
        (offer.having).sort_by(|left, right| cost(left).total_cmp(&cost(right)));
        offer.add_keys(grouping)?;
        for &call in &grouping.aggregates {
            let column = match OrderedRecipe::of(call) {
                Some(recipe) => offer.add_ordered_set(call, recipe)?,
                None => offer.add_total(call)?,
            };
            offer.add_to_row(call.expr(), column);
        }
        for &call in &grouping.grouping_calls {
            let keys = call
                .grouping_references()
                .map(|each| offer.key_number(each));
            let column = FinishedColumn::Grouping(keys.collect());
            offer.add_to_row(call, column);
        }
        Ok(offer)
    }

    fn key_number(&self, reference: u32) -> Option<usize> {
        self.references.iter().position(|&own| own == reference)
    }

    fn add_to_row(&mut self, expression: Expr, column: FinishedColumn) {
        self.row.push(expression);
        self.finishing.row.push(column);
    }

    fn add_column(&mut self, expression: Expr, filter: Option<usize>) -> usize {
        let expression = self.planner.before_grouping(expression);
        self.columns.push(GroupedColumn { expression, filter });
        self.finishing.column_count = self.columns.len();
        self.columns.len() - 1
    }

    /// A column that may be shared, which a key's may not: a grouping set can make that NULL.
    fn shared_column(&mut self, expression: Expr, filter: Option<usize>) -> usize {
        let filter = filter.filter(|_| expression.unlabelled().column().is_none());
        let is_same = |&at: &usize| {
            self.columns[at].filter == filter && self.columns[at].expression.equals(expression)
        };
        let known = (self.finishing.keys.len()..self.columns.len()).find(is_same);
        known.unwrap_or_else(|| self.add_column(expression, filter))
    }

    fn first_of(&mut self, column: usize) -> FinishedColumn {
        self.finishing.first_columns.push(column);
        FinishedColumn::First(self.finishing.first_columns.len() - 1)
    }

    fn add_keys(&mut self, grouping: &Grouping) -> Result<(), Obstacle> {
        let mut dependent = Vec::new();
        for (key, reference) in grouping.numbered_keys() {
            // The server could not tell such a key's column from the same expression elsewhere.
            let is_repeated = self.row.iter().any(|known| known.equals(key));
            if grouping.sets.is_some() && (is_repeated || !key.has_columns()) {
                return Err(Obstacle::GroupingSets);
            }
            // A key that is the same for all entries is computed with the finished row.
            if !key.has_columns() && key.is_repeatable() {
                continue;
            }
            let Some(member) = grouping.clause.member(reference) else {
                dependent.push(key);
                continue;
            };
            let equality = equality(key, member.eqop).ok_or(Obstacle::Equality(key))?;
            let number = self.add_column(key, None);
            self.finishing.keys.push(equality);
            self.references.push(reference);
            let column = match equality {
                ValueEquality::Identical { .. } => FinishedColumn::Key(number),
                _ => self.first_of(number),
            };
            self.add_to_row(key, column);
        }
        // One more key says which set a group is of.
        if self.references.len() >= MAX_KEYS {
            return Err(Obstacle::TooManyKeys);
        }
        for key in dependent {
            let column = self.shared_column(key, None);
            let column = self.first_of(column);
            self.add_to_row(key, column);
        }
        let bits = |set: &Vec<u32>| {
            let keys = set.iter().filter_map(|&each| self.key_number(each));
            keys.fold(0, |bits, key| bits | 1 << key)
        };
        self.finishing.sets = match &grouping.sets {
            Some(sets) if sets.len() > MOST_SETS.get() => return Err(Obstacle::GroupingSets),
            Some(sets) => sets.iter().map(bits).collect(),
            None => vec![bits(&self.references)],
        };
        self.finishing.has_grand_totals = match &grouping.sets {
            Some(sets) => sets.iter().any(Vec::is_empty),
            None => grouping.is_ungrouped,
        };
        Ok(())
    }

    /// Aggregates of the same entries share a measure, which has all that any of them needs.
    fn measure_for(
        &mut self,
        call: AggregateCall,
        argument: Option<Expr>,
        order: Option<ValueOrder>,
        distinct: Option<ValueEquality>,
    ) -> (usize, &mut FinishedMeasure) {
        let filter = call.filter().map(|each| self.shared_column(each, None));
        let argument = argument.map(|each| self.shared_column(each, filter));
        let (argument, filter) = (argument.map(Operand::Field), filter.map(Operand::Field));
        let measures = &mut self.finishing.measures;
        let known = measures.iter().position(|each| {
            (each.measure.argument, each.measure.filter, each.distinct)
                == (argument, filter, distinct)
                && (each.order.is_none() || order.is_none() || each.order == order)
        });
        let number = known.unwrap_or_else(|| {
            measures.push(FinishedMeasure {
                measure: Measure {
                    argument,
                    filter,
                    ..Default::default()
                },
                order,
                distinct,
                keeps_values: false,
            });
            measures.len() - 1
        });
        measures[number].order = measures[number].order.or(order);
        (number, &mut measures[number])
    }

    fn add_total(&mut self, call: AggregateCall) -> Result<FinishedColumn, Obstacle> {
        let recipe = Recipe::of_values(call).ok_or(Obstacle::Aggregate(call))?;
        let (state, mut argument, mut distinct) = (recipe.state, call.argument(), None);
        match (state, call.distinct_clause().first().zip(argument)) {
            (PartialState::Least | PartialState::Greatest, _) => {}
            (_, Some((member, value))) => {
                distinct = Some(equality(value, member.eqop).ok_or(Obstacle::Equality(value))?);
            }
            (PartialState::Count, None) => {
                argument = argument.filter(|each| each.value().is_none())
            }
            _ => {}
        }
        let (measure, kept) = self.measure_for(call, argument, recipe.order, distinct);
        recipe.add_to(&mut kept.measure);
        Ok(FinishedColumn::Total { measure, state })
    }

    fn add_ordered_set(
        &mut self,
        call: AggregateCall,
        recipe: OrderedRecipe,
    ) -> Result<FinishedColumn, Obstacle> {
        if let Some(fraction) = call.direct_argument() {
            if fraction.has_columns()
                || !fraction.is_repeatable()
                || fraction.has_part(Expr::is_grouping_call)
            {
                return Err(Obstacle::Expression(fraction));
            }
            self.fractions.push(fraction);
        }
        let (measure, kept) = self.measure_for(call, call.argument(), recipe.order, None);
        kept.keeps_values = true;
        Ok(FinishedColumn::Ordered {
            measure,
            kind: recipe.kind,
            descending: recipe.descending,
        })
    }

    /// For `DISTINCT ON`: each group's row is that of its first entry in the query's order.
    pub fn take_first_in(
        &mut self,
        order: GroupClause,
        target: PathTarget,
    ) -> Result<(), Obstacle> {
        for member in order.members() {
            if self.key_number(member.tleSortGroupRef).is_some() {
                continue;
            }
            let key = target.column(member.tleSortGroupRef);
            let key = key.expect("the target has the columns that are sorted by");
            let (order, descending) = sort_order(key, member.sortop).ok_or(Obstacle::Order(key))?;
            let column = self.shared_column(key, None);
            self.finishing.first_order.push(FirstRowKey {
                column,
                order,
                descending,
                nulls_first: member.nulls_first,
            });
        }
        Ok(())
    }

    /// Lets the node leave out the groups that the query's `ORDER BY ... LIMIT` would. The caller
    /// knows that no step between the two looks at several rows.
    pub fn keep_only_best(&mut self, target: PathTarget) -> Option<()> {
        let (planner, first) = (self.planner, self.planner.sort_clause().first()?);
        let (limit, key) = (
            planner.limit_expressions(),
            target.column(first.tleSortGroupRef)?,
        );
        let column = self.row.iter().position(|each| each.equals(key))?;
        let (_, descending) = sort_order(key, first.sortop).filter(|_| is_ranked(key))?;
        let is_at_hand = |each: &Expr| each.is_repeatable() && planner.is_parallel_safe(*each);
        // A row that is left out must not be missed for its side effects.
        let mut evaluated = target.expressions().into_iter().chain(self.having.clone());
        if limit.is_empty()
            || !limit.iter().all(is_at_hand)
            || planner.statement().hasTargetSRFs
            || matches!(self.finishing.row[column], FinishedColumn::Ordered { .. })
            || !evaluated.all(Expr::is_repeatable)
        {
            return None;
        }
        self.limit = limit;
        self.finishing.ranking = Some(Ranking {
            column,
            descending,
            nulls_first: first.nulls_first,
        });
        Some(())
    }

    /// The clauses of the node's input, and the node's row with a column for each that they read.
    ///
    /// The server looks for a clause's column in the row, takes the first of that name, and insists
    /// that both are marked alike. A key that a grouping set can make NULL has a mark of its own.
    pub fn match_to_row(
        &self,
        lists: PlanExpressions<Vec<Expr>>,
    ) -> (PlanExpressions<Vec<Expr>>, Vec<Expr>) {
        let marked: Vec<_> = (self.row[..self.finishing.keys.len()].iter())
            .filter(|key| matches!(key.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar))
            .map(|&key| (self.planner.before_grouping(key), key))
            .filter(|&(plain, key)| !plain.equals(key))
            .collect();
        let mark = |part: Expr| Some(marked.iter().find(|(plain, _)| plain.equals(part))?.1);
        let lists = match marked.is_empty() {
            true => lists,
            false => lists.map(|list| list.iter().map(|each| each.rewritten(mark)).collect()),
        };
        let mut row = self.row.clone();
        (lists.clone().into_lists().iter().flatten())
            .for_each(|each| each.collect_inputs(&mut row));
        (lists, row)
    }

    /// Adds the node's own expressions to those of its input.
    pub fn with_own_expressions(
        &self,
        lists: PlanExpressions<Vec<Expr>>,
    ) -> PlanExpressions<Vec<Expr>> {
        PlanExpressions {
            having: self.having.clone(),
            fractions: self.fractions.clone(),
            limit: self.limit.clone(),
            ..lists
        }
    }

    /// The columns, as expressions that the server may evaluate on every row.
    pub fn guarded_columns(&self) -> impl Iterator<Item = Expr> {
        self.columns.iter().map(|column| match column.filter {
            Some(filter) => (column.expression).only_where(self.columns[filter].expression),
            None => column.expression,
        })
    }

    /// An operand for each column. `translate` puts an expression in terms of the source's table.
    pub fn compile(
        &self,
        source: &dyn ColumnSource,
        translate: impl Fn(Expr) -> Expr,
    ) -> Result<(Compiler, Vec<Operand>), Obstacle> {
        let (mut compiler, mut operands) = (source.compiler(), Vec::new());
        for column in &self.columns {
            let (expression, when) = (translate(column.expression), column.filter);
            let operand = (source.over_columns(expression))
                .and_then(|each| compiler.add(each, when.map(|filter| operands[filter])));
            operands.push(operand.ok_or(Obstacle::Expression(expression))?);
        }
        Ok((compiler, operands))
    }
}
