//! What a query groups by and aggregates, and the server's paths that do so.

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, AggSplit, AggStrategy, Index, List, NodeTag, Path, PathTarget, RelOptInfo,
};

use super::functions::AggregateCall;
use super::obstacles::Obstacle;
use crate::executor::plan::State;
use crate::expressions::is_time_bucket;
use crate::planner::Table;
use crate::server::nodes::{Expr, members};
use crate::{compat, settings};

/// The server takes an expression to have as many values as its columns. One that is grouped by
/// seldom has, so its values are taken to be fewer by these factors, down to this many.
const EXPRESSION_MERGES: f64 = 10.0;
const BUCKET_MERGES: f64 = 1000.0;
const FEWEST_MERGED: f64 = 200.0;

#[derive(Clone, Copy)]
pub struct Key {
    pub expression: Expr,
    /// Its number in the query's clauses, or 0 for a column that depends on the other keys.
    pub reference: Index,
}

#[derive(Clone)]
pub struct Grouping {
    pub input: Table,
    pub output: *mut RelOptInfo,
    /// The SortGroupClauses by which the server merges partial rows.
    pub clause: *mut List,
    /// A partial row has the keys, and then the aggregates' states.
    pub keys: Vec<Key>,
    pub aggregates: Vec<AggregateCall>,
    pub groups: f64,
    /// Whether the query calls `GROUPING`, which only the server's Aggregate node can evaluate.
    pub calls_grouping: bool,
}

impl Grouping {
    /// Fails if no index could do it. `written` is the clause with any constant keys.
    ///
    /// # Safety
    /// The target and the conditions must be those of `output`, which groups `input`.
    pub unsafe fn new(
        input: Table,
        output: *mut RelOptInfo,
        target: *mut PathTarget,
        written: *mut List,
        clause: *mut List,
        having: *mut List,
    ) -> Result<Self, Obstacle> {
        let mut grouping = Self {
            input,
            output,
            clause,
            keys: Vec::new(),
            aggregates: Vec::new(),
            groups: 1.0,
            calls_grouping: false,
        };
        // SAFETY: the caller vouches for the lists. Any references are as many as the expressions.
        let mut others = unsafe { Expr::list(having) };
        // SAFETY: as above.
        unsafe {
            for (at, expression) in Expr::list((*target).exprs).into_iter().enumerate() {
                let references = (*target).sortgrouprefs;
                let reference = if references.is_null() {
                    0
                } else {
                    *references.add(at)
                };
                let mut written = members::<pg_sys::SortGroupClause>(written);
                match written.any(|each| (*each).tleSortGroupRef == reference) {
                    true => grouping.keys.push(Key {
                        expression,
                        reference,
                    }),
                    false => others.push(expression),
                }
            }
        }
        for expression in others {
            grouping.collect_inputs(expression);
        }
        for &call in &grouping.aggregates {
            let recipe = call.recipe().ok_or(Obstacle::Aggregate(call))?;
            if matches!(recipe.state, State::Count) && !settings::ENABLE_COUNT.get() {
                return Err(Obstacle::CountsDisabled);
            }
        }
        if grouping.width() >= pg_sys::MaxTupleAttributeNumber as usize {
            return Err(Obstacle::TooManyColumns);
        }
        grouping.estimate_groups();
        Ok(grouping)
    }

    /// The number of columns in a partial row.
    pub fn width(&self) -> usize {
        self.keys.len() + self.aggregates.len()
    }

    /// Adds what an expression above the grouping needs from below it.
    fn collect_inputs(&mut self, expression: Expr) {
        expression.walk(|part| {
            if self.keys.iter().any(|key| key.expression.equals(part)) {
                return false;
            }
            if let Some(call) = AggregateCall::new(part) {
                if !self
                    .aggregates
                    .iter()
                    .any(|known| known.expr().equals(part))
                {
                    self.aggregates.push(call);
                }
                return false;
            }
            self.calls_grouping |= part.tag() == NodeTag::T_GroupingFunc;
            let is_column = matches!(part.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
            if is_column {
                self.keys.push(Key {
                    expression: part,
                    reference: 0,
                });
            }
            !is_column
        });
    }

    pub fn estimate_groups(&mut self) {
        let (input, rows) = (self.input, self.input.rel().rows);
        let keys: Vec<_> = self.keys.iter().map(|key| key.expression).collect();
        self.groups = input.distinct_values(&keys, rows);
        if keys.iter().all(|key| key.unlabelled().column().is_some()) {
            return;
        }
        let mut product = 1.0;
        for key in keys {
            let values = input.distinct_values(&[key], rows);
            let merged = match key.unlabelled().column() {
                Some(_) => values,
                None if is_time_bucket(key) => values / BUCKET_MERGES,
                None => values / EXPRESSION_MERGES,
            };
            product *= merged.max(values.min(FEWEST_MERGED));
        }
        self.groups = self.groups.min(product);
    }

    /// The keys, and then some other columns.
    pub fn target(&self, others: impl IntoIterator<Item = Expr>) -> *mut PathTarget {
        // SAFETY: the expressions are the planner's, and the target is new.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            for key in &self.keys {
                pg_sys::add_column_to_pathtarget(target, key.expression.as_ptr(), key.reference);
            }
            for expression in others {
                pg_sys::add_column_to_pathtarget(target, expression.as_ptr(), 0);
            }
            pg_sys::set_pathtarget_cost_width(self.input.root, target)
        }
    }

    pub fn partial_target(&self) -> *mut PathTarget {
        self.target(self.aggregates.iter().map(|call| {
            let partial = call.expr().deep_copy();
            // SAFETY: the copy is of an Aggref, and nothing else refers to it.
            unsafe {
                pg_sys::mark_partial_aggref(partial.as_ptr(), AggSplit::AGGSPLIT_INITIAL_SERIAL)
            };
            partial
        }))
    }

    /// The server's own Aggregate node over some rows, as a path of `rel`.
    pub fn server_aggregate(
        &self,
        rel: *mut RelOptInfo,
        rows: *mut Path,
        target: *mut PathTarget,
        strategy: AggStrategy::Type,
        split: AggSplit::Type,
        having: *mut List,
    ) -> *mut Path {
        let (root, mut costs) = (self.input.root, pg_sys::AggClauseCosts::default());
        // SAFETY: all of these are the planner's.
        unsafe {
            if !self.aggregates.is_empty() {
                compat::add_aggregate_costs(root, split, &mut costs);
            }
            let groups = self.groups.min((*rows).rows).max(1.0);
            pg_sys::create_agg_path(
                root,
                rel,
                rows,
                target,
                strategy,
                split,
                self.clause,
                having,
                &costs,
                groups,
            )
            .cast()
        }
    }

    /// One row for each group, of a grouping with no aggregates and a hashable clause.
    pub fn deduplicate(&self, rows: *mut Path, target: *mut PathTarget) -> *mut Path {
        let (strategy, split) = (AggStrategy::AGG_HASHED, AggSplit::AGGSPLIT_SIMPLE);
        self.server_aggregate(self.output, rows, target, strategy, split, null_mut())
    }

    /// Whether the cheapest plan so far takes longer than starting workers would.
    pub fn is_worth_workers(&self) -> bool {
        // SAFETY: the list is of the relation's paths, cheapest first. The other is a plain setting.
        unsafe {
            let cheapest = members::<Path>((*self.output).pathlist).next();
            cheapest.is_none_or(|path| (*path).total_cost >= pg_sys::parallel_setup_cost)
        }
    }

    pub fn add_path(&self, path: *mut Path) {
        // SAFETY: the path is complete, and the list is of the relation's others.
        unsafe {
            // Paths of one relation must agree on its rows, whatever was assumed for their costs.
            if let Some(other) = members::<Path>((*self.output).pathlist).next() {
                (*path).rows = (*other).rows;
            }
            pg_sys::add_path(self.output, path);
        }
    }
}
