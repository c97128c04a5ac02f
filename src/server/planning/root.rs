//! The planner's state for one query or subquery.

use std::any::Any;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, NodeTag, PlannerInfo, QualCost};

use super::{AppendLink, GroupClause, PathKeys, PathTarget, Rel, readable};
use crate::compat;
use crate::server::nodes::{Expr, expression_list, members};
use crate::server::relay;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Planner(pub(super) *mut PlannerInfo);

readable!(Planner, 0, PlannerInfo);

impl Planner {
    /// # Safety
    /// Planning must outlast this and everything taken from it.
    pub unsafe fn new(root: *mut PlannerInfo) -> Self {
        Self(root)
    }

    /// The extension's own state for the whole statement. It is always of the same type.
    pub fn state<T: Any + Default>(self) -> Rc<T> {
        // SAFETY: the planner allocated this structure, in a context that is live.
        unsafe { super::state::of(self.glob.cast()) }
    }

    pub fn statement(&self) -> &pg_sys::Query {
        // SAFETY: the planner's state has its query.
        unsafe { &*self.parse }
    }

    /// Whether the query joins nothing.
    pub fn has_one_table(self) -> bool {
        // SAFETY: the set is the planner's.
        unsafe { pg_sys::bms_num_members(self.all_baserels) <= 1 }
    }

    pub fn has_outer_joins(self) -> bool {
        !self.join_info_list.is_null()
    }

    /// How many rows a LIMIT takes from the scans and joins, if that is known.
    pub fn limit(self) -> Option<f64> {
        Some(self.limit_tuples).filter(|&rows| rows > 0.0)
    }

    /// The order that the first step above the scans and joins would like.
    pub fn wanted_order(self) -> PathKeys {
        PathKeys(self.query_pathkeys)
    }

    pub fn sort_order(self) -> PathKeys {
        PathKeys(self.sort_pathkeys)
    }

    pub fn distinct_order(self) -> PathKeys {
        PathKeys(self.distinct_pathkeys)
    }

    /// GROUP BY as it was written, and without the keys that the planner found to be constant.
    pub fn group_clauses(self) -> (GroupClause, GroupClause) {
        let written = GroupClause(self.statement().groupClause);
        (written, GroupClause(compat::group_clause(&self)))
    }

    /// The same for `SELECT DISTINCT`.
    pub fn distinct_clauses(self) -> (GroupClause, GroupClause) {
        let written = GroupClause(self.statement().distinctClause);
        (written, GroupClause(compat::distinct_clause(&self)))
    }

    pub fn distinct_target(self) -> PathTarget {
        PathTarget(self.upper_targets[pg_sys::UpperRelationKind::UPPERREL_DISTINCT as usize])
    }

    /// The table, subquery or the like with a number in the range table.
    pub fn rel(self, number: pg_sys::Index) -> Option<Rel> {
        let number =
            Some(number as usize).filter(|&at| at < self.simple_rel_array_size as usize)?;
        // SAFETY: the number lies within the array.
        let rel = unsafe { *self.simple_rel_array.add(number) };
        (!rel.is_null()).then_some(Rel { planner: self, rel })
    }

    /// From each table to its partitions or children. A parent comes before its children.
    pub fn append_links(self) -> impl Iterator<Item = AppendLink> {
        // SAFETY: this is a list of AppendRelInfos.
        unsafe { members(self.append_rel_list) }.map(AppendLink)
    }

    pub fn evaluation_cost(self, expressions: impl IntoIterator<Item = Expr>) -> QualCost {
        let mut total = QualCost::default();
        for expression in expressions {
            if expression.tag() != NodeTag::T_Const {
                let mut cost = QualCost::default();
                // SAFETY: the expression is of this query.
                unsafe { pg_sys::cost_qual_eval_node(&mut cost, expression.as_ptr(), self.0) };
                total.startup += cost.startup;
                total.per_tuple += cost.per_tuple;
            }
        }
        total
    }

    /// How many combinations of values some expressions have among so many rows.
    pub fn distinct_values(self, expressions: &[Expr], rows: f64) -> f64 {
        if expressions.is_empty() {
            return 1.0;
        }
        let list = expression_list(expressions.iter().copied());
        // SAFETY: the expressions are of this query.
        unsafe { relay::estimate_num_groups(self.0, list, rows, null_mut(), null_mut()) }
    }

    /// How many values a column has in the whole of its table.
    pub fn values_in_column(self, column: Expr) -> f64 {
        let table = column
            .column()
            .and_then(|(number, _)| self.rel(number as pg_sys::Index));
        let statistics = table.map(|table| super::ColumnStatistics::of(table, column));
        statistics.map_or(pg_sys::DEFAULT_NUM_DISTINCT.into(), |mut each| {
            each.distinct_values()
        })
    }

    /// The constant that an expression will probably come to. This runs its stable functions.
    pub fn likely_constant(self, expression: Expr) -> Option<Expr> {
        let folded = match expression.tag() {
            NodeTag::T_Const => expression,
            // SAFETY: the expression is of this query, and so is the result.
            _ => unsafe {
                Expr::new(relay::estimate_expression_value(
                    self.0,
                    expression.as_ptr(),
                ))
            },
        };
        Some(folded.unlabelled()).filter(|each| each.tag() == NodeTag::T_Const)
    }

    pub fn array_length(self, array: Expr) -> f64 {
        // SAFETY: the expression is of this query.
        unsafe { compat::estimate_array_length(self.0, array.as_ptr()) }
    }

    pub fn is_parallel_safe(self, expression: Expr) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::is_parallel_safe(self.0, expression.as_ptr()) }
    }

    /// How many of some random visits to a file of `pages` find their page uncached.
    pub fn pages_fetched(self, visits: f64, pages: u32, index_pages: u32) -> f64 {
        // SAFETY: the planner's state is live.
        unsafe { pg_sys::index_pages_fetched(visits, pages, index_pages.into(), self.0) }
    }
}
