//! What a node that works on batches reads from: the entries of one index, or of a join.

use std::rc::Rc;

use serde::Serialize;
use ubtree_core::compute::Operand;
use ubtree_core::limits::Limit;

use super::costs::{BatchCost, SearchCost};
use super::offers::{ColumnSource, Obstacle};
use super::table::Access;
use crate::executor::plan::{InputPlan, PlanExpressions, PlanPrivate, Search};
use crate::executor::{CustomNode, plan_methods};
use crate::expressions::Compiler;
use crate::server::nodes::{Expr, serialized};
use crate::server::planning::{Clause, CustomPath, CustomPlan, PlanRequest};
use crate::settings;

/// Each later filter is a pass over a batch. With more than these, the server's one pass is better.
const MOST_FILTERS: Limit<usize> = Limit::new(200, 6);

/// Gives batches of a relation's rows. `program` is always the pipeline's own compiler, to which
/// the node above has added its expressions.
pub trait Pipeline: ColumnSource {
    /// A path for the node above, with no costs or target yet, and what the batches cost it. With
    /// `fewest_pages` the path is one that workers share, as many as at least so many pages get.
    fn path(
        &self,
        program: &Compiler,
        fewest_pages: Option<f64>,
    ) -> Option<(CustomPath, BatchCost)>;

    /// A quick test that spares small tables the planning of parallel paths.
    fn may_have_workers(&self) -> bool;

    fn plan(&self, program: &Compiler, request: &PlanRequest) -> PipelinePlan;

    /// Tells a user who has asked why the node above cannot use it.
    fn report(&self, obstacle: Obstacle);
}

/// A pipeline's part of a plan.
pub struct PipelinePlan {
    pub input: InputPlan,
    pub expressions: PlanExpressions<Vec<Expr>>,
    /// For the plan's private list of that name.
    pub rechecks: Vec<Expr>,
    pub reads_table: bool,
}

/// The visible entries of one index that pass all the table's clauses.
pub struct IndexPipeline {
    access: Rc<Access>,
    /// It goes on from the leaf filter's.
    compiler: Compiler,
    filters: Vec<Operand>,
}

pub fn expressions(clauses: &[Clause]) -> Vec<Expr> {
    clauses.iter().map(|clause| clause.expr()).collect()
}

/// What every node that reads an index has: its search, and the expressions that go with that.
pub fn search_plan(
    access: &Access,
    compiler: &Compiler,
    request: &PlanRequest,
) -> (Search, PlanExpressions<Vec<Expr>>) {
    // Another extension may take clauses away after the path is made, but one more would go untested.
    assert!(
        request.clause_count <= access.given.len(),
        "a scan has a clause that its path had not"
    );
    let (index, arguments) = (access.index(), &access.search.arguments);
    let search = Search {
        table: index.table_oid(),
        index: index.info.indexoid,
        dimensions: index.layout.schema.dimensions(),
        condition: access.search.condition(),
        guards: arguments.guards.clone(),
        compiled: compiler.compiled.clone(),
        leaf_filter: access.filters.leaf_filter,
    };
    let expressions = PlanExpressions {
        arguments: arguments.expressions.clone(),
        index_clauses: expressions(&access.filters.in_search),
        leaf_filters: expressions(&access.filters.in_leaf),
        ..Default::default()
    };
    (search, expressions)
}

impl PipelinePlan {
    /// The plan of a node that reads the pipeline, and whose row starts with some columns.
    pub fn under<Node: CustomNode>(
        self,
        description: &impl Serialize,
        program: &Compiler,
        mut row: Vec<Expr>,
    ) -> CustomPlan {
        let private = PlanPrivate {
            description: serialized(&(self.input, description)),
            calls: program.expressions.clone(),
            rechecks: self.rechecks,
        };
        // After the node's own columns come those that only let EXPLAIN show the clauses.
        let mut lists = self.expressions.into_lists();
        for each in lists.iter_mut().flatten() {
            match self.reads_table {
                true => each.collect_inputs(&mut row),
                false => *each = each.over_row(&mut row),
            }
        }
        CustomPlan {
            methods: plan_methods::<Node>(),
            reads_table: self.reads_table,
            row,
            conditions: Vec::new(),
            expressions: lists,
            private: private.into_lists(),
        }
    }
}

impl IndexPipeline {
    pub fn new(access: Rc<Access>) -> Result<Self, Obstacle> {
        let later = &access.filters.later;
        if later.len() > MOST_FILTERS.get() {
            return Err(Obstacle::TooManyFilters);
        }
        let mut compiler = access.filters.compiler.clone();
        let filters = later.iter().map(|clause| {
            (access.index().over_columns(clause.expr()))
                .and_then(|each| compiler.add(each, None))
                .ok_or(Obstacle::Expression(clause.expr()))
        });
        Ok(Self {
            filters: filters.collect::<Result<_, _>>()?,
            compiler,
            access,
        })
    }

    /// It has the leaf filter and these filters.
    pub fn program(&self) -> &Compiler {
        &self.compiler
    }

    pub fn filters(&self) -> &[Operand] {
        &self.filters
    }
}

impl ColumnSource for IndexPipeline {
    fn compiler(&self) -> Compiler {
        self.compiler.clone()
    }

    fn over_columns(&self, expression: Expr) -> Option<Expr> {
        self.access.index().over_columns(expression)
    }
}

impl Pipeline for IndexPipeline {
    fn path(
        &self,
        program: &Compiler,
        fewest_pages: Option<f64>,
    ) -> Option<(CustomPath, BatchCost)> {
        let (access, table) = (&self.access, self.access.index().table());
        let mut path = CustomPath::new(table);
        let share = match fewest_pages {
            Some(fewest) => path.share_among_workers(access.estimate.regions.max(fewest))?,
            None => 1.0,
        };
        let cost = SearchCost::new(&access.estimate, 1.0).batches(access.kept, program, share);
        Some((path, cost))
    }

    fn may_have_workers(&self) -> bool {
        let index = self.access.index().info;
        index.table.rel_parallel_workers > 0
            || f64::from(index.pages) >= settings::server().fewest_parallel_pages
    }

    fn plan(&self, program: &Compiler, request: &PlanRequest) -> PipelinePlan {
        let filters = &self.access.filters;
        let (search, mut lists) = search_plan(&self.access, program, request);
        lists.filters = expressions(&filters.later);
        PipelinePlan {
            input: InputPlan::Index {
                search,
                filters: self.filters.clone(),
            },
            expressions: lists,
            rechecks: (filters.rechecks.iter().map(|each| each.expr().executable())).collect(),
            reads_table: true,
        }
    }

    fn report(&self, obstacle: Obstacle) {
        obstacle.report(self.access.index());
    }
}
