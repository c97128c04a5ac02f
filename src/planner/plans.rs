//! What the extension's paths carry, and the plans that are copied from that.

use std::rc::Rc;

use super::offers::{AggregateOffer, SortOrder};
use super::table::Access;
use crate::executor::plan::{Output, Passed, PlanExpressions, PlanPrivate, ScanMethod, Search};
use crate::executor::{Aggregate, Distinct, Scan, plan_methods};
use crate::expressions::Compiler;
use crate::server::nodes::{Expr, serialized};
use crate::server::planning::{Blueprint, Clause, CustomPlan, PlanRequest};

#[derive(Clone)]
pub struct ScanPlan {
    pub access: Rc<Access>,
    pub method: ScanMethod,
    pub order: Option<SortOrder>,
}

#[derive(Clone)]
pub struct AggregatePlan {
    pub access: Rc<Access>,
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

fn expressions(clauses: &[Clause]) -> Vec<Expr> {
    clauses.iter().map(|clause| clause.expr()).collect()
}

/// What every node that reads an index has: its search, and the expressions that go with that.
fn search(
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
        let (search, mut lists) = search(&self.access, &filters.compiler, request);
        lists.rechecks = expressions(&filters.rechecks);
        if let Some(order) = &self.order {
            lists.arguments.extend(order.origin);
            lists.sort_columns = order.expressions.clone();
        }
        let private = PlanPrivate {
            description: serialized(&(search, &self.method)),
            calls: filters.compiler.expressions.clone(),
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
        let filters = &self.access.filters;
        let (search, mut lists) = search(&self.access, &self.offer.compiler, request);
        lists.filters = expressions(&filters.later);
        let private = PlanPrivate {
            description: serialized(&(search, &self.offer.aggregation)),
            calls: self.offer.compiler.expressions.clone(),
            rechecks: (filters.rechecks.iter().map(|each| each.expr().executable())).collect(),
        };
        // After the groups' columns come those that only let EXPLAIN show the clauses.
        let (lists, mut row) = (lists.into_lists(), self.columns.clone());
        (lists.iter().flatten()).for_each(|each| each.collect_inputs(&mut row));
        CustomPlan {
            methods: plan_methods::<Aggregate>(),
            reads_table: true,
            row,
            conditions: Vec::new(),
            expressions: lists,
            private: private.into_lists(),
        }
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
