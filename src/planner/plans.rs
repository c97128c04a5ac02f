//! What the extension's paths carry, and the plans that are copied from that.

use std::rc::Rc;

use ubtree_core::compute::Operand;

use super::offers::{AggregateOffer, FinishingOffer, SortOrder};
use super::pipeline::{IndexPipeline, Pipeline, expressions, search_plan};
use super::table::Access;
use crate::executor::finishing::AggregateWork;
use crate::executor::plan::{Output, PlanExpressions, PlanPrivate, ScanMethod};
use crate::executor::{Aggregate, Finalize, Scan, plan_methods};
use crate::expressions::Compiler;
use crate::server::nodes::{Expr, serialized};
use crate::server::planning::{Blueprint, CustomPlan, PlanRequest};

#[derive(Clone)]
pub struct ScanPlan {
    pub access: Rc<Access>,
    pub method: ScanMethod,
    pub order: Option<SortOrder>,
    /// Set if it gives batches to a join.
    pub batches: Option<Rc<IndexPipeline>>,
}

#[derive(Clone)]
pub struct AggregatePlan {
    pub pipeline: Rc<dyn Pipeline>,
    pub offer: Rc<AggregateOffer>,
    /// Those of a partial row.
    pub columns: Vec<Expr>,
}

/// One way to get the columns of a [`FinishingOffer`].
#[derive(Clone)]
pub struct GroupedColumns {
    pub pipeline: Rc<dyn Pipeline>,
    pub compiler: Rc<Compiler>,
    pub operands: Vec<Operand>,
}

pub struct WholeGroupsPlan {
    pub source: GroupedColumns,
    pub offer: Rc<FinishingOffer>,
}

pub struct BatchesPlan {
    pub source: GroupedColumns,
    /// What stands for a batch in the plan.
    pub column: Expr,
}

pub struct FinalizePlan(pub Rc<FinishingOffer>);

impl ScanPlan {
    /// An index-only scan leaves the row's other columns NULL, which could pass a policy's clause.
    fn check_outputs(&self, read: impl IntoIterator<Item = Expr>) {
        let Some(outputs) = &self.method.outputs else {
            return;
        };
        let is_there = |needed: &Output| outputs.iter().any(|each| each.slot == needed.slot);
        let needed = self.access.index().outputs(read);
        assert!(
            needed.is_some_and(|all| all.iter().all(is_there)),
            "an index-only scan lacks a column"
        );
    }
}

impl Blueprint for ScanPlan {
    fn plan(&self, request: &PlanRequest) -> CustomPlan {
        let filters = &self.access.filters;
        let conditions = expressions(&filters.later);
        self.check_outputs(request.targets.iter().chain(&conditions).copied());
        let program = (self.batches.as_ref()).map_or(&filters.compiler, |each| each.program());
        let (search, mut lists) = search_plan(&self.access, program, request);
        lists.rechecks = expressions(&filters.rechecks);
        if let Some(order) = &self.order {
            lists.arguments.extend(order.origin);
            lists.sort_columns = order.expressions.clone();
        }
        let private = PlanPrivate {
            description: serialized(&(search, &self.method)),
            calls: program.expressions.clone(),
            rechecks: Vec::new(),
        };
        CustomPlan {
            methods: plan_methods::<Scan>(),
            reads_table: true,
            row: Vec::new(),
            conditions,
            expressions: lists.into_lists(),
            private: private.into_lists(),
        }
    }
}

impl Blueprint for AggregatePlan {
    fn plan(&self, request: &PlanRequest) -> CustomPlan {
        let (pipeline, offer) = (&self.pipeline, &self.offer);
        let input = pipeline.plan(&offer.compiler, request);
        let work = AggregateWork::Partial(offer.aggregation.clone());
        input.under::<Aggregate>(&work, &offer.compiler, self.columns.clone())
    }
}

impl Blueprint for WholeGroupsPlan {
    fn plan(&self, request: &PlanRequest) -> CustomPlan {
        let (source, offer) = (&self.source, &self.offer);
        let mut input = source.pipeline.plan(&source.compiler, request);
        let (clauses, row) = offer.match_to_row(input.expressions);
        input.expressions = offer.with_own_expressions(clauses);
        let work = AggregateWork::Whole(source.operands.clone(), offer.finishing.clone());
        input.under::<Aggregate>(&work, &source.compiler, row)
    }
}

impl Blueprint for BatchesPlan {
    fn plan(&self, request: &PlanRequest) -> CustomPlan {
        let source = &self.source;
        let input = source.pipeline.plan(&source.compiler, request);
        let work = AggregateWork::Batches(source.operands.clone());
        input.under::<Aggregate>(&work, &source.compiler, vec![self.column])
    }
}

impl Blueprint for FinalizePlan {
    fn plan(&self, _request: &PlanRequest) -> CustomPlan {
        let private = PlanPrivate {
            description: serialized(&self.0.finishing),
            ..Default::default()
        };
        CustomPlan {
            methods: plan_methods::<Finalize>(),
            reads_table: false,
            row: self.0.row.clone(),
            conditions: Vec::new(),
            expressions: (self.0.with_own_expressions(PlanExpressions::default())).into_lists(),
            private: private.into_lists(),
        }
    }
}
