//! The path that makes one table's partial rows inside one of its indexes, and its cost.

use pgrx::pg_sys::{Path, PathTarget};
use ubtree_core::aggregate::{MAX_KEYS, Measure};
use ubtree_core::compute::Operand;

use super::functions::AggregateCall;
use super::grouping::Grouping;
use super::obstacles::Obstacle;
use crate::compat;
use crate::executor::plan::{Aggregation, GroupColumn, PlanExpressions, PlanPrivate, State};
use crate::expressions::Compiler;
use crate::planner::cost::Traversal;
use crate::planner::filters::Filters;
use crate::planner::plans::{self, clause_list};
use crate::planner::{Candidate, Clause, Matched, Table, cheap_plans, hints, work};
use crate::server::nodes::{Expr, Shape, expression_list, serialized};
use crate::settings;

// In operator calls.
const COUNTING: f64 = 0.02;
/// For each entry: numbering it by a key, and adding it to a measure.
const KEY: f64 = 0.2;
const MEASURE: f64 = 0.1;
/// For each distinct key of a leaf: finding its group, and merging a measure into that.
const GROUP_LOOKUP: f64 = 1.5;
const MERGE: f64 = 0.4;
/// Writing a state and reading it back, beyond what the server charges for that.
const PLAIN_STATE: f64 = 2.0;
const NUMERIC_STATE: f64 = 30.0;

/// The memory of a group in bytes: for its place in the table, for a key, and for a measure.
const GROUP_SIZES: (usize, usize, usize) = (20, 12, 40);

/// A sample finds far too few values in a column that has many. Partial rows cost more than the
/// rows that they stand for, so the node is priced for this many times as many groups.
const UNDERESTIMATE: f64 = 4.0;
const FEW_GROUPS: f64 = 30_000.0;

struct Builder<'a, 'b> {
    candidate: &'a Candidate,
    compiler: &'b mut Compiler<'a>,
    aggregation: Aggregation,
}

impl Builder<'_, '_> {
    fn compile(&mut self, expression: Expr, when: Option<Operand>) -> Result<Operand, Obstacle> {
        let rewritten = self.candidate.over_columns(expression);
        let operand = rewritten.and_then(|each| self.compiler.add(each, when));
        operand.ok_or(Obstacle::Expression(expression))
    }

    fn compile_presence(
        &mut self,
        expression: Expr,
        when: Option<Operand>,
    ) -> Result<Operand, Obstacle> {
        let rewritten = self.candidate.over_columns(expression);
        let operand = rewritten.and_then(|each| self.compiler.add_presence(each, when));
        operand.ok_or(Obstacle::Expression(expression))
    }

    fn add_key(&mut self, expression: Expr) -> Result<GroupColumn, Obstacle> {
        // The server would take such a key's column for any argument that is written the same.
        if !matches!(expression.shape(), Shape::Constant(_)) && !expression.has_columns() {
            return Err(Obstacle::Expression(expression));
        }
        if self.aggregation.keys.len() == MAX_KEYS {
            return Err(Obstacle::TooManyKeys);
        }
        let key = self.compile(expression, None)?;
        self.aggregation.keys.push(key);
        Ok(GroupColumn::Key(self.aggregation.keys.len() - 1))
    }

    /// Aggregates of the same argument share a measure. So where the server lets two of them share
    /// a state, such as avg and stddev, each has all that the other needs.
    fn add_aggregate(&mut self, call: AggregateCall) -> Result<GroupColumn, Obstacle> {
        let recipe = call.recipe().ok_or(Obstacle::Aggregate(call))?;
        let filter = match call.filter() {
            Some(filter) => Some(self.compile(filter, None)?),
            None => None,
        };
        let argument = match (call.argument(), recipe.state) {
            (None, _) => None,
            (Some(argument), State::Count) => match argument.shape() {
                Shape::Constant(Some(_)) => None,
                _ => Some(self.compile_presence(argument, filter)?),
            },
            (Some(argument), _) => Some(self.compile(argument, filter)?),
        };
        let measures = &mut self.aggregation.measures;
        let known = measures.iter().position(|(measure, order)| {
            let orders_agree = order.is_none() || recipe.order.is_none() || *order == recipe.order;
            (measure.argument, measure.filter) == (argument, filter) && orders_agree
        });
        let number = known.unwrap_or_else(|| {
            let measure = Measure {
                argument,
                filter,
                ..Default::default()
            };
            measures.push((measure, None));
            measures.len() - 1
        });
        let (measure, order) = &mut measures[number];
        measure.sum = measure.sum.max(recipe.sum);
        measure.least |= matches!(recipe.state, State::Least);
        measure.greatest |= matches!(recipe.state, State::Greatest);
        *order = order.or(recipe.order);
        Ok(GroupColumn::State {
            measure: number,
            state: recipe.state,
        })
    }

    fn build(mut self, filters: &[Clause], columns: Vec<Expr>) -> Result<Aggregation, Obstacle> {
        for clause in filters {
            let filter = self.compile(clause.expr(), None)?;
            self.aggregation.filters.push(filter);
        }
        for expression in columns {
            let column = match AggregateCall::new(expression) {
                Some(call) => self.add_aggregate(call)?,
                None => self.add_key(expression)?,
            };
            self.aggregation.columns.push(column);
        }
        Ok(self.aggregation)
    }
}

/// How many partial rows some entries give: a group comes again each time that memory fills up.
fn partial_rows(aggregation: &Aggregation, groups: f64, entries: f64) -> f64 {
    let (table, key, measure) = GROUP_SIZES;
    let size = table + key * aggregation.keys.len() + measure * aggregation.measures.len();
    let capacity = (settings::server().work_mem / 2 / size) as f64;
    let likely = if groups > FEW_GROUPS {
        groups * UNDERESTIMATE
    } else {
        groups
    };
    let groups = likely.min(entries).max(1.0);
    groups + (entries - groups).max(0.0) * (1.0 - capacity / groups).max(0.0)
}

/// The cost of grouping some entries, which lie in some regions, and of returning the rows.
fn grouping_cost(
    aggregation: &Aggregation,
    groups: f64,
    entries: f64,
    regions: f64,
    rows: f64,
) -> f64 {
    let (keys, measures) = (
        aggregation.keys.len() as f64,
        aggregation.measures.len() as f64,
    );
    let has_input = |(measure, _): &&(Measure, _)| measure.argument.or(measure.filter).is_some();
    let inputs = aggregation.measures.iter().filter(has_input).count() as f64;
    let slots = entries.min(regions * groups);
    let state = |column: &GroupColumn| match column {
        GroupColumn::State {
            state: State::Numeric(_),
            ..
        } => NUMERIC_STATE,
        _ => PLAIN_STATE,
    };
    // A scan in its place would return at least one row too.
    let rows = rows - 1.0;
    let operators = entries * (COUNTING + keys * KEY + inputs * MEASURE)
        + slots * (keys * GROUP_LOOKUP + measures * MERGE)
        + rows * aggregation.columns.iter().map(state).sum::<f64>();
    operators * settings::server().cpu_operator_cost + rows * settings::server().cpu_tuple_cost
}

fn path_for(
    candidate: &Candidate,
    target: *mut PathTarget,
    groups: f64,
    workers: Workers,
) -> Option<*mut Path> {
    let table = candidate.table;
    let clauses = table.restrictions_in_order();
    let matched = Matched::remembered(candidate, clauses.clone());
    let mut filters = Filters::new(candidate, &matched);
    filters
        .later
        .sort_by_key(|clause| clauses.iter().position(|each| each == clause));
    let builder = Builder {
        candidate,
        compiler: &mut filters.compiler,
        aggregation: Aggregation::default(),
    };
    // SAFETY: the target is the planner's.
    let aggregation = match builder.build(&filters.later, unsafe { Expr::list((*target).exprs) }) {
        Ok(aggregation) => aggregation,
        Err(obstacle) => {
            // The path without workers comes first, and has met the same.
            if matches!(workers, Workers::None) {
                obstacle.report(candidate);
            }
            return None;
        }
    };

    let walk = Traversal::new(candidate, &matched, 1.0);
    let kept = walk.share_passing(&filters.in_leaf);
    let entries = walk.entries * kept;
    let mut path = plans::path(table.rel, 1.0);
    let divisor = match workers {
        Workers::None => 1.0,
        Workers::IfWorthwhile => table.make_parallel(&mut path, walk.regions)?,
        Workers::AtLeastOne => {
            table.make_parallel(&mut path, walk.regions.max(table.fewest_parallel_pages()))?
        }
    };
    path.rows = partial_rows(
        &aggregation,
        groups,
        table.rel().rows.min(entries) / divisor,
    )
    .ceil();
    let reading = walk.entries
        * work::unpacking_cost(&candidate.index.layout, filters.compiler.compiled.fields)
        + work::program_cost(candidate, &filters.compiler, walk.entries)
        + entries * work::visibility_cost(table);
    path.total_cost = walk.startup_cost
        + (walk.leaf_cost + walk.heap_cost(true, kept) + reading) / divisor
        + grouping_cost(
            &aggregation,
            groups,
            entries / divisor,
            walk.regions / divisor,
            path.rows,
        );
    path.startup_cost = path.total_cost;
    path.pathtarget = target;

    let rechecks = filters.rechecks(candidate, &matched, &clauses).into_iter();
    let private = PlanPrivate {
        rechecks: expression_list(rechecks.map(|clause| {
            clause.expr().resolve_operators();
            clause.expr()
        })),
        description: serialized(&(filters.search(candidate, &matched), aggregation)),
        calls: expression_list(filters.compiler.expressions),
    };
    let expressions = PlanExpressions {
        arguments: expression_list(matched.arguments.expressions.iter().copied()),
        index_clauses: clause_list(&matched.clauses()),
        leaf_filters: clause_list(&filters.in_leaf),
        filters: clause_list(&filters.later),
        ..Default::default()
    };
    Some(plans::aggregate_path(path, private, expressions))
}

#[derive(Clone, Copy)]
enum Workers {
    None,
    IfWorthwhile,
    /// For a partition, which may be small beside others that are not.
    AtLeastOne,
}

pub fn cheapest(
    table: Table,
    target: *mut PathTarget,
    grouping: &Grouping,
    is_parallel: bool,
    is_partition: bool,
) -> Option<*mut Path> {
    if !hints::allowed(table).index_only_scans || cheap_plans::is_served(table) {
        return None;
    }
    let workers = match (is_parallel, is_partition) {
        (false, _) => Workers::None,
        (true, false) => Workers::IfWorthwhile,
        (true, true) => Workers::AtLeastOne,
    };
    let paths = table.candidates();
    let paths =
        paths.filter_map(|candidate| path_for(&candidate, target, grouping.groups, workers));
    // SAFETY: the paths were just made.
    paths.reduce(
        |best, path| match unsafe { compat::costs_more(&*best, &*path) } {
            true => path,
            false => best,
        },
    )
}
