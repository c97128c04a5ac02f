//! The planner's view of a table, of its clauses, and of a ubtree index that might serve them.

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, Datum, IndexOptInfo, NodeTag, Oid, PlannerInfo, RelOptInfo, RestrictInfo,
};

use crate::index::OpenIndex;
use crate::server::catalog;
use crate::server::memory::allocate;
use crate::server::nodes::{Call, Expr, Shape, list_of, members};
use crate::server::relation::Relation;
use crate::server::relay;
use crate::{am, compat, settings};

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

    /// The ubtree indexes that the extension's own plans may use.
    pub fn candidates(self) -> impl Iterator<Item = Candidate> {
        // SAFETY: this is a list of IndexOptInfos, which live until planning ends.
        let indexes = unsafe { members::<IndexOptInfo>(self.rel().indexlist).map(|info| &*info) };
        let usable = indexes.filter(move |info| {
            am::is_ubtree(info)
                && (info.indpred.is_null() || info.predOK)
                && self.allows_custom_plans()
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
        is_plain && settings::server().enable_indexscan && !self.is_dummy() && !self.has_cursor()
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
        let node = expression.as_ptr();
        // SAFETY: the expression is of this query.
        expression.tag() == NodeTag::T_Const
            || unsafe {
                !pg_sys::bms_is_member(
                    self.rel().relid as i32,
                    pg_sys::pull_varnos(self.root, node),
                ) && !pg_sys::contain_volatile_functions(node)
                    && !pg_sys::contain_subplans(node)
            }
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

/// A ubtree index of a table being planned, open until this is dropped.
pub struct Candidate {
    pub table: Table,
    info: *const IndexOptInfo,
    pub index: OpenIndex,
}

impl Drop for Candidate {
    fn drop(&mut self) {
        // After an ERROR the server closes it.
        if !std::thread::panicking() {
            // SAFETY: `new` opened it.
            unsafe { pg_sys::index_close(self.index.relation.as_ptr(), pg_sys::NoLock as i32) };
        }
    }
}

impl Candidate {
    /// # Safety
    /// `info` must describe a ubtree index of the table.
    pub unsafe fn new(table: Table, info: *const IndexOptInfo) -> Self {
        // SAFETY: the planner has locked the index, and it stays open until this is dropped.
        let index = OpenIndex::new(unsafe {
            Relation::new(pg_sys::index_open((*info).indexoid, pg_sys::NoLock as i32))
        });
        Self { table, info, index }
    }

    pub fn info(&self) -> &IndexOptInfo {
        // SAFETY: the planner's nodes live until planning ends.
        unsafe { &*self.info }
    }

    pub fn key_columns(&self) -> std::ops::Range<usize> {
        0..self.info().nkeycolumns as usize
    }

    /// The table's attribute in each of the index's columns, or 0 for an expression.
    pub fn attributes(&self) -> &[i32] {
        // SAFETY: the array has an element for each column.
        unsafe { std::slice::from_raw_parts(self.info().indexkeys, self.info().ncolumns as usize) }
    }

    /// A key column's operator family, input type and collation.
    pub fn class(&self, column: usize) -> (Oid, Oid, Oid) {
        assert!(self.key_columns().contains(&column));
        let info = self.info();
        // SAFETY: the arrays have an element for each key column.
        unsafe {
            (
                *info.opfamily.add(column),
                *info.opcintype.add(column),
                *info.indexcollations.add(column),
            )
        }
    }

    /// The key columns that hold an expression's value.
    pub fn columns_of(&self, expression: Expr) -> impl Iterator<Item = usize> {
        let plain = expression.unlabelled().column();
        self.key_columns()
            .filter(move |&column| match self.attributes()[column] {
                // SAFETY: the expression is of this query, and the column of this index.
                0 => unsafe {
                    pg_sys::match_index_to_operand(
                        expression.as_ptr(),
                        column as i32,
                        self.info.cast_mut(),
                    )
                },
                attribute => plain == Some((self.table.rel().relid as i32, attribute as i16)),
            })
    }

    /// What a column holds, as an expression of the table's columns.
    pub fn expression_of(&self, column: usize) -> Expr {
        // SAFETY: this is a list of TargetEntries, one for each column.
        unsafe {
            let entry = members::<pg_sys::TargetEntry>(self.info().indextlist).nth(column);
            Expr::new((*entry.expect("the column exists")).expr)
        }
    }

    /// How closely the table's physical order follows a plain column, from -1 to 1, by ANALYZE.
    pub fn heap_correlation(&self, column: usize) -> f64 {
        let (table, attribute) = (
            self.index.relation.index_row().indrelid,
            self.attributes()[column],
        );
        catalog::heap_correlation(table, attribute as i16).unwrap_or(0.0)
    }

    /// The clauses, among some that a scan must enforce, that the index's predicate leaves open.
    pub fn open_clauses(&self, mut clauses: Vec<Clause>) -> Vec<Clause> {
        let predicate = self.info().indpred;
        if predicate.is_null() {
            return clauses;
        }
        // SAFETY: this is a list of RestrictInfos.
        let open = unsafe { Clause::list(self.info().indrestrictinfo) };
        let restrictions = self.table.restrictions();
        // A partitionwise join replaces the table's clauses with copies, but not the index's list,
        // so absence from that list proves nothing. It does name those that a row lock rechecks.
        clauses.retain(|clause| {
            let node = clause.expr().as_ptr::<pg_sys::Node>();
            // SAFETY: all of these are expressions of this query.
            unsafe {
                let is_same = |other: &Clause| pg_sys::equal(other.expr().as_ptr(), node.cast());
                !restrictions.contains(clause)
                    || open.iter().any(is_same)
                    || pg_sys::contain_mutable_functions(node)
                    || !pg_sys::predicate_implied_by(list_of([node]), predicate, false)
            }
        });
        clauses
    }

    /// The share of the table's rows that are in the index and pass the clauses.
    pub fn selectivity(&self, clauses: &[Clause]) -> f64 {
        let clauses = list_of(clauses.iter().map(|clause| clause.0));
        // SAFETY: the clauses are of this query.
        self.table.selectivity(unsafe {
            pg_sys::add_predicate_to_index_quals(self.info.cast_mut(), clauses)
        })
    }

    /// Weaker conditions on a column that a function's planner support derives from a call of it,
    /// as LIKE's does from a fixed prefix.
    pub fn derived_conditions(
        &self,
        node: Expr,
        call: &Call,
        argument: usize,
        column: usize,
    ) -> Vec<Expr> {
        let (opfamily, _, indexcollation) = self.class(column);
        // SAFETY: this is the request of nodes/supportnodes.h, answered by a list of expressions.
        unsafe {
            let support = pg_sys::get_func_support(call.function);
            if support == Oid::INVALID {
                return Vec::new();
            }
            let request = allocate(pg_sys::SupportRequestIndexCondition {
                type_: NodeTag::T_SupportRequestIndexCondition,
                root: self.table.root,
                funcid: call.function,
                node: node.as_ptr(),
                indexarg: argument as i32,
                index: self.info.cast_mut(),
                indexcol: column as i32,
                opfamily,
                indexcollation,
                lossy: true,
            });
            Expr::list(
                pg_sys::OidFunctionCall1Coll(support, Oid::INVALID, request.into()).cast_mut_ptr(),
            )
        }
    }
}
