//! Sort orders, and the clauses that say what to group by.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Index, List, Oid, SortGroupClause};

use super::{IndexInfo, Planner, Rel, readable};
use crate::compat;
use crate::server::nodes::{Expr, list_of, members};

/// One key of a sort. The planner makes each only once, so equal keys are the same pointer.
#[derive(Clone, Copy, PartialEq)]
pub struct PathKey(*mut pg_sys::PathKey);

readable!(PathKey, 0, pg_sys::PathKey);

#[derive(Clone, Copy)]
pub struct PathKeys(pub(super) *mut List);

#[derive(Clone, Copy)]
pub struct GroupClause(pub(super) *mut List);

impl PathKey {
    /// The ascending key of a table's expression under an operator, if the query sorts or merges by
    /// that in any direction.
    pub fn ascending(
        table: Rel,
        expression: Expr,
        (less, input_type, collation): (Oid, Oid, Oid),
    ) -> Option<Self> {
        // SAFETY: the expression is of this query, and the result is a list of PathKeys.
        let keys = unsafe {
            // An operator class may have been made with operators that belong to no B-tree.
            if pg_sys::get_equality_op_for_ordering_op(less, &mut false) == Oid::INVALID {
                return None;
            }
            let collated =
                pg_sys::canonicalize_ec_expression(expression.as_ptr(), input_type, collation);
            compat::ascending_path_key(table.planner.0, collated, less, table.relids)
        };
        PathKeys(keys).iter().find(|key| !key.is_descending())
    }

    pub fn is_descending(self) -> bool {
        compat::is_descending(&self)
    }

    /// Whether the two differ at most in their direction and in the place of NULLs.
    pub fn sorts_like(self, other: Self) -> bool {
        self.pk_eclass == other.pk_eclass && self.pk_opfamily == other.pk_opfamily
    }

    /// What it sorts by, if that is stable and can be computed from the columns that an index names.
    pub fn expression_over(self, index: IndexInfo) -> Option<Expr> {
        let table = index.table;
        // SAFETY: all of these are the planner's.
        unsafe {
            let (class, columns) = (self.pk_eclass, index.indextlist.cast());
            let columns = pg_sys::pull_var_clause(columns, 0);
            let member = pg_sys::find_computable_ec_member(
                table.planner.0,
                class,
                columns,
                table.relids,
                false,
            );
            let member = member.as_ref().filter(|_| !(*class).ec_has_volatile)?;
            Some(Expr::new(member.em_expr))
        }
    }
}

impl FromIterator<PathKey> for PathKeys {
    fn from_iter<I: IntoIterator<Item = PathKey>>(keys: I) -> Self {
        Self(list_of(keys.into_iter().map(|key| key.0)))
    }
}

impl PathKeys {
    pub const NONE: Self = Self(null_mut());

    pub fn iter(self) -> impl ExactSizeIterator<Item = PathKey> {
        // SAFETY: this is a list of PathKeys.
        unsafe { members(self.0) }.map(PathKey)
    }

    pub fn len(self) -> usize {
        self.iter().len()
    }

    pub fn is_empty(self) -> bool {
        self.0.is_null()
    }

    /// Whether rows in this order are also in the other.
    pub fn starts_with(self, other: Self) -> bool {
        other.len() <= self.len() && self.iter().zip(other.iter()).all(|(own, key)| own == key)
    }

    /// A quick test: whether one of these keys, or a merge join, might sort by an index's column.
    pub fn may_sort_by(self, index: IndexInfo, column: usize) -> bool {
        let table = index.table;
        // SAFETY: a key has its class, whose members are expressions of this query.
        let sorts_by_it = |key: PathKey| unsafe {
            let mut all = members::<pg_sys::EquivalenceMember>((*key.pk_eclass).ec_members);
            all.any(|each| index.holds(column, Expr::new((*each).em_expr)))
        };
        table.has_eclass_joins
            || !table.joininfo.is_null()
            || table.parent().is_some()
            || self.iter().any(sorts_by_it)
    }

    /// Whether a join or a later step has a use for a table's rows in this order.
    pub fn is_useful_for(self, table: Rel) -> bool {
        // SAFETY: all of these are the planner's.
        !unsafe { pg_sys::truncate_useless_pathkeys(table.planner.0, table.rel, self.0) }.is_null()
    }

    /// The same for any order at all.
    pub fn any_is_useful_for(table: Rel) -> bool {
        // SAFETY: as above.
        unsafe { pg_sys::has_useful_pathkeys(table.planner.0, table.rel) }
    }
}

impl GroupClause {
    /// # Safety
    /// `list` must be NIL or a list of SortGroupClauses, which outlives this.
    pub unsafe fn new(list: *mut List) -> Self {
        Self(list)
    }

    pub fn members(self) -> impl Iterator<Item = SortGroupClause> {
        // SAFETY: this is a list of SortGroupClauses.
        unsafe { members(self.0).map(|each| *each) }
    }

    pub fn first(self) -> Option<SortGroupClause> {
        self.members().next()
    }

    /// How it compares the column that has this number in the query's target list, if it does.
    pub fn member(self, reference: Index) -> Option<SortGroupClause> {
        self.members()
            .find(|each| each.tleSortGroupRef == reference)
    }

    pub fn is_empty(self) -> bool {
        self.0.is_null()
    }

    pub fn is_hashable(self) -> bool {
        // SAFETY: the server only reads the list.
        unsafe { pg_sys::grouping_is_hashable(self.0) }
    }

    /// The order that brings each group together, unless some key cannot be sorted.
    pub fn order(self, planner: Planner) -> Option<PathKeys> {
        // SAFETY: the clause refers to the query's target list.
        unsafe {
            let targets = planner.processed_tlist;
            pg_sys::grouping_is_sortable(self.0).then(|| {
                PathKeys(pg_sys::make_pathkeys_for_sortclauses(
                    planner.0, self.0, targets,
                ))
            })
        }
    }
}
