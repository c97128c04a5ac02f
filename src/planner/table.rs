//! The planner's view of a table, and of its clauses.

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, Datum, IndexOptInfo, NodeTag, Path, PlannerInfo, RelOptInfo, RestrictInfo,
};

use super::{Candidate, hints, is_own_estimator};
use crate::server::nodes::{Expr, Shape, expression_list, members};
use crate::server::relation::Relation;
use crate::server::relay;
use crate::{compat, settings};

pub(super) fn is_ubtree(index: &IndexOptInfo) -> bool {
    (index.amcostestimate).is_some_and(|function| is_own_estimator(function as usize))
}

/// One of the conditions that are ANDed in a WHERE or JOIN clause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Clause(*mut RestrictInfo);

impl Clause {
    /// # Safety
    /// `list` must be a list of RestrictInfos of the query being planned.
    pub unsafe fn list(list: *mut pg_sys::List) -> Vec<Self> {
        // SAFETY: the caller vouches for the list.
        unsafe { members(list) }.map(Self).collect()
    }

    pub fn as_ptr(self) -> *mut RestrictInfo {
        self.0
    }

    pub fn data(&self) -> &RestrictInfo {
        // SAFETY: the planner's nodes live until planning ends.
        unsafe { &*self.0 }
    }

    pub fn expr(self) -> Expr {
        // SAFETY: as above.
        unsafe { Expr::new(self.data().clause) }
    }
}

/// A relation of the query being planned.
#[derive(Clone, Copy)]
pub struct Table {
    pub(super) root: *mut PlannerInfo,
    pub(super) rel: *mut RelOptInfo,
}

impl Table {
    /// # Safety
    /// `rel` must be one of `root`'s, and planning must outlast this.
    pub unsafe fn new(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> Self {
        Self { root, rel }
    }

    pub fn root(&self) -> &PlannerInfo {
        // SAFETY: the planner's nodes live until planning ends.
        unsafe { &*self.root }
    }

    pub fn rel(&self) -> &RelOptInfo {
        // SAFETY: as above.
        unsafe { &*self.rel }
    }

    /// Its range table entry, if it is a table that is read in the ordinary way.
    pub fn entry(&self) -> Option<&pg_sys::RangeTblEntry> {
        let number = Some(self.rel().relid as usize).filter(|&number| number > 0)?;
        // SAFETY: a base relation's number is its place in this array.
        let entry = unsafe { &**self.root().simple_rte_array.add(number) };
        (entry.rtekind == pg_sys::RTEKind::RTE_RELATION && entry.tablesample.is_null())
            .then_some(entry)
    }

    /// Whether the planner has proved it empty.
    pub fn is_dummy(self) -> bool {
        // SAFETY: the relation is live.
        unsafe { pg_sys::is_dummy_rel(self.rel) }
    }

    pub fn restrictions(self) -> Vec<Clause> {
        // SAFETY: this is a list of RestrictInfos.
        unsafe { Clause::list(self.rel().baserestrictinfo) }
    }

    /// Those that a scan tests, in the order in which it does: by security level, then by cost.
    pub fn restrictions_in_order(self) -> Vec<Clause> {
        let cheap = 10.0 * settings::server().cpu_operator_cost;
        let rank = |clause: &Clause| {
            // The planner has costed the table's own clauses, or else left a negative start-up cost.
            let cost = match clause.data().eval_cost {
                known if known.startup >= 0.0 => known.per_tuple,
                _ => self.evaluation_cost([clause.expr()]).per_tuple,
            };
            match clause.data().leakproof && cost < cheap {
                true => (0, cost),
                false => (clause.data().security_level, cost),
            }
        };
        let mut clauses = self.restrictions();
        // The planner tests constant clauses above the scan.
        clauses.retain(|clause| !clause.data().pseudoconstant);
        let mut ranked: Vec<_> = clauses.iter().map(|each| (rank(each), *each)).collect();
        ranked
            .sort_by(|(left, _), (right, _)| left.0.cmp(&right.0).then(left.1.total_cmp(&right.1)));
        ranked.into_iter().map(|(_, clause)| clause).collect()
    }

    /// Whether the query joins nothing to this table.
    pub fn is_alone(self) -> bool {
        // SAFETY: the set is the planner's.
        unsafe { pg_sys::bms_num_members(self.root().all_baserels) <= 1 }
    }

    pub fn feeds_join_or_groups(self) -> bool {
        // SAFETY: the planner's state has its query.
        let query = unsafe { &*self.root().parse };
        !self.is_alone() || !query.groupClause.is_null() || !query.distinctClause.is_null()
    }

    pub fn has_ubtree_index(self) -> bool {
        // SAFETY: this is a list of IndexOptInfos.
        unsafe { members::<IndexOptInfo>(self.rel().indexlist).any(|info| is_ubtree(&*info)) }
    }

    /// The ubtree indexes that the extension's own plans may use.
    pub fn candidates(self) -> impl Iterator<Item = Candidate> {
        // SAFETY: this is a list of IndexOptInfos, which live until planning ends.
        let indexes = unsafe { members::<IndexOptInfo>(self.rel().indexlist).map(|info| &*info) };
        let usable = indexes.filter(move |info| {
            is_ubtree(info) && (info.indpred.is_null() || info.predOK) && self.allows_custom_plans()
        });
        // SAFETY: the index is one of this table's.
        usable.map(move |info| unsafe { Candidate::new(self, info) })
    }

    fn allows_custom_plans(self) -> bool {
        let Some(entry) = self.entry().filter(|entry| !entry.inh) else {
            return false;
        };
        // SAFETY: the planner holds a lock on the table, which stays open while it is looked at.
        let is_plain = unsafe {
            let table = Relation::new(pg_sys::table_open(entry.relid, pg_sys::NoLock as i32));
            let is_plain = table.is_heap() && table.class().relispopulated;
            pg_sys::table_close(table.as_ptr(), pg_sys::NoLock as i32);
            is_plain
        };
        is_plain && hints::allowed(self).index_scans && !self.is_dummy() && !self.has_cursor()
    }

    /// Only a TID scan can run `WHERE CURRENT OF`, and from 18 no cost keeps other scans from it.
    fn has_cursor(self) -> bool {
        // SAFETY: this is a list of RestrictInfos.
        unsafe { members(self.rel().baserestrictinfo) }
            .any(|clause| Clause(clause).expr().tag() == NodeTag::T_CurrentOfExpr)
    }

    /// The share of the table's rows that pass all the clauses, by the columns' statistics.
    pub fn selectivity(self, clauses: *mut pg_sys::List) -> f64 {
        let (number, inner) = (self.rel().relid as i32, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: the list is of this query's clauses.
        unsafe { relay::clauselist_selectivity(self.root, clauses, number, inner, null_mut()) }
    }

    /// How many combinations of values some expressions have, among some of the table's rows.
    pub fn distinct_values(self, expressions: &[Expr], rows: f64) -> f64 {
        if expressions.is_empty() {
            return 1.0;
        }
        let list = expression_list(expressions.iter().copied());
        // SAFETY: the expressions are of this query.
        unsafe { relay::estimate_num_groups(self.root, list, rows, null_mut(), null_mut()) }
    }

    pub fn add_path(self, path: *mut Path) {
        // SAFETY: the path is complete, and the planner may free it.
        unsafe { pg_sys::add_path(self.rel, path) };
    }

    pub fn add_partial_path(self, path: *mut Path) {
        // SAFETY: as above.
        unsafe { pg_sys::add_partial_path(self.rel, path) };
    }

    /// A quick test that spares small tables the planning of parallel paths.
    pub fn may_have_workers(self) -> bool {
        let is_large = |info: *mut IndexOptInfo| {
            // SAFETY: the list below is of IndexOptInfos.
            f64::from(unsafe { (*info).pages }) >= self.fewest_parallel_pages()
        };
        // SAFETY: as above.
        self.rel().rel_parallel_workers > 0
            || unsafe { members(self.rel().indexlist) }.any(is_large)
    }

    pub fn fewest_parallel_pages(self) -> f64 {
        // SAFETY: a plain setting.
        f64::from(unsafe { pg_sys::min_parallel_index_scan_size })
    }

    /// Gives a path the workers that the server would give an index scan of so many pages, if any.
    /// Returns the number by which they divide its work.
    pub fn make_parallel(self, path: &mut Path, index_pages: f64) -> Option<f64> {
        if !path.parallel_safe || !path.param_info.is_null() {
            return None;
        }
        // SAFETY: the relation is live, and the others are plain settings.
        let (workers, has_leader) = unsafe {
            let most = pg_sys::max_parallel_workers_per_gather;
            let workers = pg_sys::compute_parallel_worker(self.rel, -1.0, index_pages, most);
            (workers, pg_sys::parallel_leader_participation)
        };
        if workers <= 0 {
            return None;
        }
        (path.parallel_aware, path.parallel_workers) = (true, workers);
        let leader = (1.0 - 0.3 * f64::from(workers)).max(0.0);
        Some(f64::from(workers) + if has_leader { leader } else { 0.0 })
    }

    pub fn evaluation_cost(self, expressions: impl IntoIterator<Item = Expr>) -> pg_sys::QualCost {
        let mut total = pg_sys::QualCost::default();
        for expression in expressions
            .into_iter()
            .filter(|each| each.tag() != NodeTag::T_Const)
        {
            let mut cost = pg_sys::QualCost::default();
            // SAFETY: the expression is of this query.
            unsafe { pg_sys::cost_qual_eval_node(&mut cost, expression.as_ptr(), self.root) };
            total.startup += cost.startup;
            total.per_tuple += cost.per_tuple;
        }
        total
    }

    /// Whether an expression has one value for a whole scan of this table.
    pub fn is_argument(self, expression: Expr) -> bool {
        if expression.tag() == NodeTag::T_Const {
            return true;
        }
        // SAFETY: the expression is of this query.
        let names_table = unsafe {
            let relations = pg_sys::pull_varnos(self.root, expression.as_ptr());
            pg_sys::bms_is_member(self.rel().relid as i32, relations)
        };
        !names_table && expression.is_repeatable()
    }

    /// The value that an argument will probably have, if that can be known now.
    pub fn likely_value(self, mut argument: Expr) -> Option<Option<Datum>> {
        if argument.tag() != NodeTag::T_Const {
            // SAFETY: the expression is of this query, and so is the result.
            argument = unsafe {
                Expr::new(relay::estimate_expression_value(
                    self.root,
                    argument.as_ptr(),
                ))
            };
        }
        match argument.unlabelled().shape() {
            Shape::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub fn array_length(self, array: Expr) -> f64 {
        // SAFETY: the expression is of this query.
        unsafe { compat::estimate_array_length(self.root, array.as_ptr()) }
    }

    /// Whether a clause may be tested before the conditions of row-level security.
    pub fn may_promote(self, clause: Clause) -> bool {
        // SAFETY: the clause is of this query.
        !clause.data().pseudoconstant
            && unsafe { pg_sys::restriction_is_securely_promotable(clause.0, self.rel) }
    }
}
