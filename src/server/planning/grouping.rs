//! What a query says of its grouping sets, its order and its LIMIT.

use pgrx::pg_sys::{self, Index, List, NodeTag, Oid};

use super::{GroupClause, Planner};
use crate::compat;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, expression_list, members};

/// # Safety
/// `list` must be NIL or a list of integers, which does not change while it is read.
unsafe fn references(list: *mut List) -> impl Iterator<Item = Index> {
    // SAFETY: a list has `length` cells.
    unsafe {
        let length = list.as_ref().map_or(0, |list| list.length as usize);
        (0..length).map(move |at| (*(*list).elements.add(at)).int_value as Index)
    }
}

impl Planner {
    /// If the query has grouping sets: for each, the numbers of its keys in the query's clauses.
    pub fn grouping_sets(self) -> Option<Vec<Vec<Index>>> {
        let sets = self.statement().groupingSets;
        // SAFETY: before it makes paths, the planner expands the sets into lists of integers.
        (!sets.is_null())
            .then(|| unsafe { members(sets).map(|set| references(set).collect()).collect() })
    }

    /// A key as it is in the rows that are grouped, where no grouping set has made it NULL yet.
    pub fn before_grouping(self, key: Expr) -> Expr {
        // SAFETY: the expression is of this query, and the result is the same or a copy.
        unsafe { Expr::new(compat::before_grouping(&self, key.as_ptr())) }
    }

    /// Under grouping sets, each column of a view is wrapped in a placeholder, to keep it apart from
    /// the others. This takes the placeholders off, unless an outer join might give them a meaning.
    pub fn unwrapped(self, expression: Expr) -> Expr {
        match self.statement().groupingSets.is_null() || self.has_outer_joins() {
            true => expression,
            false => expression.executable(),
        }
    }

    pub fn sort_clause(self) -> GroupClause {
        GroupClause(self.statement().sortClause)
    }

    /// The LIMIT, if there is one, and then any OFFSET.
    pub fn limit_expressions(self) -> Vec<Expr> {
        let written = [self.statement().limitCount, self.statement().limitOffset];
        let present = written.into_iter().take_while(|each| !each.is_null());
        // SAFETY: these are expressions of the query.
        present.map(|each| unsafe { Expr::new(each) }).collect()
    }
}

impl Expr {
    pub fn is_grouping_call(self) -> bool {
        self.tag() == NodeTag::T_GroupingFunc
    }

    /// For a call of `GROUPING`: the numbers of its arguments in the query's clauses.
    pub fn grouping_references(self) -> impl Iterator<Item = Index> {
        assert!(self.is_grouping_call());
        // SAFETY: the tag says what the node is, and this is its list of integers.
        unsafe { references((*self.as_ptr::<pg_sys::GroupingFunc>()).refs) }
    }

    /// `record_send(ROW(...))`. It names a column that holds some values as bytes, in a way that the
    /// server can match from node to node and EXPLAIN can show. It is never evaluated.
    pub fn bytes_of_row(columns: impl Iterator<Item = Self>) -> Self {
        let mut row = pg_sys::RowExpr {
            args: expression_list(columns),
            row_typeid: pg_sys::RECORDOID,
            row_format: pg_sys::CoercionForm::COERCE_EXPLICIT_CALL,
            location: -1,
            ..Default::default()
        };
        row.xpr.type_ = NodeTag::T_RowExpr;
        // SAFETY: the parts are expressions, and the nodes are new.
        unsafe {
            Self::new(pg_sys::makeFuncExpr(
                Oid::from_u32(pg_sys::F_RECORD_SEND),
                pg_sys::BYTEAOID,
                expression_list([Self::new(allocate(row))]),
                Oid::INVALID,
                Oid::INVALID,
                pg_sys::CoercionForm::COERCE_EXPLICIT_CALL,
            ))
        }
    }
}
