//! What the planner knows of one of a table's indexes.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, Oid};

use super::{Clause, Rel, is_own_estimator, readable};
use crate::compat;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, FunctionCall, list_of, members};
use crate::server::relation::Relation;
use crate::server::{catalog, tid_of};

#[derive(Clone, Copy, PartialEq)]
pub struct IndexInfo {
    pub table: Rel,
    pub(super) info: *mut IndexOptInfo,
}

readable!(IndexInfo, info, IndexOptInfo);

/// What orders a key column.
#[derive(Clone, Copy)]
pub struct KeyClass {
    pub family: Oid,
    pub input_type: Oid,
    pub collation: Oid,
}

/// The cost of a random and of a sequential page read.
pub fn page_costs(tablespace: Oid) -> (f64, f64) {
    let (mut random, mut sequential) = (0.0, 0.0);
    // SAFETY: the server only writes the two numbers.
    unsafe { pg_sys::get_tablespace_page_costs(tablespace, &mut random, &mut sequential) };
    (random, sequential)
}

impl IndexInfo {
    pub fn is_ubtree(self) -> bool {
        (self.amcostestimate).is_some_and(|function| is_own_estimator(function as usize))
    }

    /// Lends `read` the index itself.
    pub fn with_relation<T>(self, read: impl FnOnce(Relation) -> T) -> T {
        // SAFETY: the planner holds a lock on the index. After an ERROR the server closes it.
        unsafe {
            let index = pg_sys::index_open(self.indexoid, pg_sys::NoLock as i32);
            let result = read(Relation::new(index));
            pg_sys::index_close(index, pg_sys::NoLock as i32);
            result
        }
    }

    /// For a B-tree, the table's blocks that its first entries point to.
    pub fn first_blocks(self, entries: usize) -> Vec<u32> {
        assert!(self.relam == pg_sys::BTREE_AM_OID && !self.hypothetical);
        // SAFETY: both relations are open, and a B-tree needs no scan key.
        let read = |table: Relation, index: Relation| unsafe {
            let scan = compat::begin_whole_scan(table.as_ptr(), index.as_ptr());
            pg_sys::index_rescan(scan, null_mut(), 0, null_mut(), 0);
            let next = || {
                pg_sys::index_getnext_tid(scan, pg_sys::ScanDirection::ForwardScanDirection)
                    .as_ref()
            };
            let blocks = std::iter::from_fn(next)
                .take(entries)
                .map(|each| tid_of(each).block())
                .collect();
            pg_sys::index_endscan(scan);
            blocks
        };
        (self
            .table
            .with_table(|table| self.with_relation(|index| read(table, index))))
        .unwrap_or_default()
    }

    pub fn key_columns(self) -> std::ops::Range<usize> {
        0..self.nkeycolumns as usize
    }

    /// The table's attribute in each of the index's columns, or 0 for an expression.
    pub fn attributes(&self) -> &[i32] {
        // SAFETY: the array has an element for each column.
        unsafe { std::slice::from_raw_parts(self.indexkeys, self.ncolumns as usize) }
    }

    pub fn class(self, column: usize) -> KeyClass {
        assert!(self.key_columns().contains(&column));
        // SAFETY: the arrays have an element for each key column.
        unsafe {
            KeyClass {
                family: *self.opfamily.add(column),
                input_type: *self.opcintype.add(column),
                collation: *self.indexcollations.add(column),
            }
        }
    }

    /// What a column holds, as an expression of the table's columns.
    pub fn expression_of(self, column: usize) -> Expr {
        // SAFETY: this is a list of TargetEntries, one for each column.
        unsafe {
            let entry = members::<pg_sys::TargetEntry>(self.indextlist).nth(column);
            Expr::new((*entry.expect("the column exists")).expr)
        }
    }

    /// Whether a column holds an expression's value, apart from casts that change no bits.
    pub fn holds(self, column: usize, expression: Expr) -> bool {
        let expression = self.table.planner.unwrapped(expression);
        match self.attributes()[column] {
            // SAFETY: the expression is of this query, and the column of this index.
            0 => unsafe {
                pg_sys::match_index_to_operand(expression.as_ptr(), column as i32, self.info)
            },
            attribute => {
                let own = (self.table.relid as i32, attribute as i16);
                expression.unlabelled().column() == Some(own)
            }
        }
    }

    pub fn is_partial(self) -> bool {
        !self.indpred.is_null()
    }

    /// Whether it holds every row that the query needs.
    pub fn is_usable(self) -> bool {
        !self.is_partial() || self.predOK
    }

    /// The table's clauses that a scan of this index must test: all but those that its predicate
    /// implies. Those stay too if a locked row might be rechecked.
    pub fn open_restrictions(self) -> Vec<Clause> {
        let mut clauses = self.table.restrictions();
        if !self.is_partial() {
            return clauses;
        }
        // SAFETY: this is a list of RestrictInfos.
        let mut open = unsafe { Clause::list(self.indrestrictinfo) };
        open.sort_unstable();
        // Another extension may have changed the table's clauses since the server made that list, so
        // absence from it is not proof enough.
        clauses.retain(|clause| {
            let node = clause.expr().as_ptr::<pg_sys::Node>();
            // SAFETY: all of these are expressions of this query.
            open.binary_search(clause).is_ok()
                || unsafe {
                    pg_sys::contain_mutable_functions(node)
                        || !pg_sys::predicate_implied_by(list_of([node]), self.indpred, false)
                }
        });
        clauses
    }

    /// The share of the table's rows that are in the index and pass the clauses.
    pub fn selectivity(self, clauses: impl IntoIterator<Item = Clause>) -> f64 {
        let clauses = Clause::to_list(clauses);
        // SAFETY: the clauses are of this query.
        let all = unsafe { pg_sys::add_predicate_to_index_quals(self.info, clauses) };
        self.table.selectivity_of_list(all)
    }

    /// Weaker conditions on a column that a function's planner support derives from a call of it,
    /// as LIKE's does from a fixed prefix. Their operators are of the given family.
    pub fn derived_conditions(
        self,
        (node, call): (Expr, &FunctionCall),
        argument: usize,
        column: usize,
        opfamily: Oid,
    ) -> Vec<Expr> {
        let support = catalog::support_function(call.function);
        if support == Oid::INVALID {
            return Vec::new();
        }
        let request = allocate(pg_sys::SupportRequestIndexCondition {
            type_: NodeTag::T_SupportRequestIndexCondition,
            root: self.table.planner.0,
            funcid: call.function,
            node: node.as_ptr(),
            indexarg: argument as i32,
            index: self.info,
            indexcol: column as i32,
            opfamily,
            indexcollation: self.class(column).collation,
            lossy: true,
        });
        // SAFETY: this is the request of nodes/supportnodes.h, answered by a list of expressions.
        unsafe {
            let answer = pg_sys::OidFunctionCall1Coll(support, Oid::INVALID, request.into());
            Expr::list(answer.cast_mut_ptr())
        }
    }
}
