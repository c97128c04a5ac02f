//! The planner's view of a ubtree index that might serve a table's clauses.

use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, Oid};

use super::{Clause, Matched, Table};
use crate::columns::Kind;
use crate::index::OpenIndex;
use crate::server::memory::allocate;
use crate::server::nodes::{Call, Expr, list_of, members};
use crate::server::relation::Relation;
use crate::server::{catalog, privileges};
use crate::settings;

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

    pub fn table_oid(&self) -> Oid {
        self.index.relation.index_row().indrelid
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

    /// Whether a scan can give a column's values without the table.
    pub fn returns(&self, column: usize) -> bool {
        self.index.layout.columns[column].is_returnable()
    }

    /// A column that gives the values of one of the table's attributes.
    pub fn column_returning(&self, attribute: i32) -> Option<usize> {
        let attributes = self.attributes();
        (0..attributes.len())
            .find(|&column| attributes[column] == attribute && self.returns(column))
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
        catalog::heap_correlation(self.table_oid(), self.attributes()[column] as i16).unwrap_or(0.0)
    }

    /// Whether the current user may see all that the index holds. If not, a plan's estimates, and
    /// the pages that are read to make them, must not depend on the index's contents.
    pub fn shows_all_rows(&self) -> bool {
        let root = self.table.root();
        let mut number = self.table.rel().relid as usize;
        // A partition is read with the privileges and policies of the table that the query names.
        // SAFETY: both arrays are indexed by a relation's number, if the query has the first.
        let (entry, is_child) = unsafe {
            let entry = |number: usize| &**root.simple_rte_array.add(number);
            while let Some(link) = (root.append_rel_array.as_ref())
                .and_then(|_| (*root.append_rel_array.add(number)).as_ref())
                .filter(|link| {
                    entry(link.parent_relid as usize).rtekind == pg_sys::RTEKind::RTE_RELATION
                })
            {
                number = link.parent_relid as usize;
            }
            (entry(number), number != self.table.rel().relid as usize)
        };
        // Grants on columns count only where the numbers are the table's own, and name all.
        let mut columns: Vec<_> = self.attributes().iter().map(|&each| each as i16).collect();
        if is_child || !self.info().indpred.is_null() {
            columns.clear();
        }
        entry.securityQuals.is_null()
            && privileges::may_select(entry.relid, &columns)
            && !privileges::has_row_security(entry.relid)
    }

    /// Whether ordinary rows may be left for the real conditions to decide on. That is so for
    /// points whose number of coordinates varies.
    pub fn expects_rechecks(&self, matched: &Matched) -> bool {
        let (columns, mut varies) = (&self.index.layout.columns, false);
        for part in &matched.parts {
            part.condition.each_column(&mut |column| {
                varies |= matches!(columns[column].kind, Kind::UbPoint(None));
            });
        }
        varies && settings::ENABLE_BOX_SETS.get()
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
                let is_same = |other: &Clause| other.expr().equals(clause.expr());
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
        let clauses = list_of(clauses.iter().map(|clause| clause.as_ptr()));
        // SAFETY: the clauses are of this query.
        self.table.selectivity(unsafe {
            pg_sys::add_predicate_to_index_quals(self.info.cast_mut(), clauses)
        })
    }

    /// Weaker conditions on a column that a function's planner support derives from a call of it,
    /// as LIKE's does from a fixed prefix. Their operators are of the given family.
    pub fn derived_conditions(
        &self,
        node: Expr,
        call: &Call,
        argument: usize,
        column: usize,
        opfamily: Oid,
    ) -> Vec<Expr> {
        let (_, _, indexcollation) = self.class(column);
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
