//! What the extension's paths carry, and the plans that are copied from that.

use std::rc::Rc;

use super::offers::{AggregateOffer, SortOrder};
use super::pipeline::{IndexPipeline, Pipeline, expressions, search_plan};
use super::table::Access;
use crate::executor::plan::{Output, Passed, PlanExpressions, PlanPrivate, ScanMethod};
use crate::executor::{Aggregate, Distinct, Scan, plan_methods};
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

pub struct DistinctPlan {
    /// For each input, where each column comes from.
    pub sources: Vec<Vec<Passed>>,
    pub columns: Vec<Expr>,
    pub conditions: Vec<Expr>,
}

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
        input.under::<Aggregate>(&offer.aggregation, &offer.compiler, self.columns.clone())
    }
}

impl Blueprint for DistinctPlan {
    fn plan(&self, _request: &PlanRequest) -> CustomPlan {
        let private = PlanPrivate {
            description: serialized(&self.sources),
            ..Default::default()
        };
        CustomPlan {
            methods: plan_methods::<Distinct>(),
            reads_table: false,
            row: self.columns.clone(),
            conditions: self.conditions.clone(),
            expressions: PlanExpressions::<Vec<Expr>>::default().into_lists(),
            private: private.into_lists(),
        }
    }
}
