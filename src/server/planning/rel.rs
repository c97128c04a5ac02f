//! A relation of the query: a table, or the result of joining or grouping.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AppendRelInfo, NodeTag, ParamPathInfo, RelOptInfo, RelOptKind};

use super::{Clause, IndexInfo, Path, PathTarget, Planner, readable};
use crate::server::nodes::{Expr, expression_list, list_of, members};
use crate::server::relation::Relation;
use crate::server::relay;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rel {
    pub planner: Planner,
    pub(super) rel: *mut RelOptInfo,
}

readable!(Rel, rel, RelOptInfo);

/// Some relations, by their numbers in the range table.
#[derive(Clone, Copy)]
pub struct RelSet(pub(super) pg_sys::Relids);

/// The other relations whose columns a repeated scan takes as parameters, and its join clauses.
#[derive(Clone, Copy, PartialEq)]
pub struct Parameters(pub(super) *mut ParamPathInfo);

readable!(Parameters, 0, ParamPathInfo);

/// The step from a table to one of its partitions or children.
#[derive(Clone, Copy)]
pub struct AppendLink(pub(super) *mut AppendRelInfo);

readable!(AppendLink, 0, AppendRelInfo);

impl PartialEq for RelSet {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: the sets are the planner's.
        unsafe { pg_sys::bms_equal(self.0, other.0) }
    }
}

impl RelSet {
    pub fn is_empty(self) -> bool {
        self.numbers().next().is_none()
    }

    pub fn is_within(self, other: Self) -> bool {
        // SAFETY: the sets are the planner's.
        unsafe { pg_sys::bms_is_subset(self.0, other.0) }
    }

    pub fn numbers(self) -> impl Iterator<Item = pg_sys::Index> {
        let mut last = -1;
        std::iter::from_fn(move || {
            // SAFETY: the set is the planner's.
            last = unsafe { pg_sys::bms_next_member(self.0.as_ref()?, last) };
            last.try_into().ok()
        })
    }
}

impl Parameters {
    pub fn outer(self) -> RelSet {
        RelSet(self.ppi_req_outer)
    }

    pub fn clauses(self) -> Vec<Clause> {
        // SAFETY: this is a list of RestrictInfos.
        unsafe { Clause::list(self.ppi_clauses) }
    }
}

impl AppendLink {
    /// An expression of the parent's columns, in terms of the child's.
    pub fn translate(mut self, planner: Planner, expression: Expr) -> Expr {
        // SAFETY: the expression and the link are the planner's, and the result is a copy.
        unsafe {
            let node = expression.as_ptr();
            Expr::new(pg_sys::adjust_appendrel_attrs(
                planner.0,
                node,
                1,
                &mut self.0,
            ))
        }
    }
}

impl Rel {
    /// # Safety
    /// `rel` must be one of the planner's.
    pub unsafe fn new(planner: Planner, rel: *mut RelOptInfo) -> Self {
        Self { planner, rel }
    }

    /// Its range table entry, if it is a table that is read in the ordinary way.
    pub fn entry(&self) -> Option<&pg_sys::RangeTblEntry> {
        let number = Some(self.relid as usize).filter(|&number| number > 0)?;
        // SAFETY: a base relation's number is its place in this array.
        let entry = unsafe { &**self.planner.simple_rte_array.add(number) };
        (entry.rtekind == pg_sys::RTEKind::RTE_RELATION && entry.tablesample.is_null())
            .then_some(entry)
    }

    /// Lends `read` the table.
    pub fn with_table<T>(self, read: impl FnOnce(Relation) -> T) -> Option<T> {
        // SAFETY: the planner holds a lock on the table, which stays open while it is looked at.
        unsafe {
            let table = pg_sys::table_open(self.entry()?.relid, pg_sys::NoLock as i32);
            let result = read(Relation::new(table));
            pg_sys::table_close(table, pg_sys::NoLock as i32);
            Some(result)
        }
    }

    /// The table, or UNION ALL, of which it is a partition or a child.
    pub fn parent(self) -> Option<Self> {
        if self.reloptkind != RelOptKind::RELOPT_OTHER_MEMBER_REL {
            return None;
        }
        // SAFETY: a query with children has this array, which is indexed by a relation's number.
        let link = unsafe { (*self.planner.append_rel_array.add(self.relid as usize)).as_ref() };
        self.planner.rel(link?.parent_relid)
    }

    /// Whether the planner has proved it empty.
    pub fn is_dummy(self) -> bool {
        // SAFETY: the relation is live.
        unsafe { pg_sys::is_dummy_rel(self.rel) }
    }

    pub fn target(self) -> PathTarget {
        PathTarget(self.reltarget)
    }

    pub fn restrictions(self) -> Vec<Clause> {
        // SAFETY: this is a list of RestrictInfos.
        unsafe { Clause::list(self.baserestrictinfo) }
    }

    /// Whether a clause may be tested before the conditions of policies and barrier views.
    pub fn may_promote(self, clause: Clause) -> bool {
        // SAFETY: the clause is of this query.
        !clause.pseudoconstant
            && unsafe { pg_sys::restriction_is_securely_promotable(clause.0, self.rel) }
    }

    /// Whether an expression has one value for a whole scan of this table.
    pub fn is_argument(self, expression: Expr) -> bool {
        if expression.tag() == NodeTag::T_Const {
            return true;
        }
        // SAFETY: the expression is of this query.
        let names_table = unsafe {
            let relations = pg_sys::pull_varnos(self.planner.0, expression.as_ptr());
            pg_sys::bms_is_member(self.relid as i32, relations)
        };
        !names_table && expression.is_repeatable()
    }

    /// The share of the table's rows that pass all the clauses, by the columns' statistics.
    pub fn selectivity(self, clauses: impl IntoIterator<Item = Clause>) -> f64 {
        self.selectivity_with(clauses, [])
    }

    /// The same with some more conditions.
    pub fn selectivity_with(
        self,
        clauses: impl IntoIterator<Item = Clause>,
        conditions: impl IntoIterator<Item = Expr>,
    ) -> f64 {
        // SAFETY: the server takes bare expressions for clauses.
        let clauses = clauses.into_iter().map(|each| unsafe { Expr::new(each.0) });
        self.selectivity_of_list(expression_list(clauses.chain(conditions)))
    }

    pub(super) fn selectivity_of_list(self, clauses: *mut pg_sys::List) -> f64 {
        if clauses.is_null() {
            return 1.0;
        }
        let (number, inner) = (self.relid as i32, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: the list is of this query's clauses.
        unsafe { relay::clauselist_selectivity(self.planner.0, clauses, number, inner, null_mut()) }
    }

    /// The relations that every scan of it depends on, through LATERAL.
    pub fn lateral(self) -> RelSet {
        RelSet(self.lateral_relids)
    }

    /// The sets of relations by which the server has parameterised a path.
    pub fn tried_outer_sets(self) -> Vec<RelSet> {
        // SAFETY: this is a list of ParamPathInfos.
        let tried = unsafe { members(self.ppilist) };
        tried.map(|each| Parameters(each).outer()).collect()
    }

    /// The join clauses that a repeated scan could test, each with the relations that it then needs.
    pub fn movable_clauses(self) -> Vec<(Clause, RelSet)> {
        // SAFETY: the clauses and sets are the planner's, and the new set is a copy.
        unsafe {
            let clauses = Clause::list(self.joininfo).into_iter();
            let movable =
                clauses.filter(|each| pg_sys::join_clause_is_movable_to(each.0, self.rel));
            let outer = |clause: Clause| {
                let others = pg_sys::bms_difference(clause.clause_relids, self.relids);
                RelSet(pg_sys::bms_union(others, self.lateral_relids))
            };
            movable.map(|clause| (clause, outer(clause))).collect()
        }
    }

    /// Gives nothing for an empty set.
    pub fn parameters(self, outer: RelSet) -> Option<Parameters> {
        // SAFETY: the set is of this query's relations.
        let info = unsafe { pg_sys::get_baserel_parampathinfo(self.planner.0, self.rel, outer.0) };
        (!info.is_null()).then_some(Parameters(info))
    }

    pub fn indexes(self) -> impl ExactSizeIterator<Item = IndexInfo> + Clone {
        // SAFETY: this is a list of IndexOptInfos.
        unsafe { members(self.indexlist) }.map(move |info| IndexInfo { table: self, info })
    }

    /// Sets the order in which the server makes the indexes' paths.
    pub fn sort_indexes<K: Ord>(self, key: impl Fn(&IndexInfo) -> K) {
        let mut indexes: Vec<_> = self.indexes().collect();
        indexes.sort_by_key(key);
        // SAFETY: the new list has the same members.
        unsafe { (*self.rel).indexlist = list_of(indexes.iter().map(|each| each.info)) };
    }

    /// The cheapest comes first.
    pub fn paths(self) -> impl Iterator<Item = Path> + Clone {
        // SAFETY: this is a list of paths.
        unsafe { members(self.pathlist) }.map(Path)
    }

    /// Those that parallel workers share.
    pub fn partial_paths(self) -> impl Iterator<Item = Path> {
        // SAFETY: as above.
        unsafe { members(self.partial_pathlist) }.map(Path)
    }

    /// The cheapest path of a finished relation, unless it needs parameters.
    pub fn cheapest_path(self) -> Option<Path> {
        let path = Some(self.cheapest_total_path).filter(|path| !path.is_null());
        path.map(Path).filter(|path| path.parameters().is_none())
    }

    /// The server may free this path, or one that it had.
    pub fn add_path(self, path: Path) {
        // SAFETY: the path is complete.
        unsafe { pg_sys::add_path(self.rel, path.0) };
    }

    /// Takes some paths off the list, before any other relation's refer to them.
    pub fn retain_paths(self, keeps: impl Fn(&Path) -> bool) {
        let kept = list_of(self.paths().filter(keeps).map(|path| path.0));
        // SAFETY: the new list is in the same order.
        unsafe { (*self.rel).pathlist = kept };
    }

    pub fn add_partial_path(self, path: Path) {
        // SAFETY: as above.
        unsafe { pg_sys::add_partial_path(self.rel, path.0) };
    }

    /// The workers that the server would give a scan of so many pages of an index.
    pub fn workers_for(self, index_pages: f64) -> i32 {
        // SAFETY: the relation is live, and the other is a plain setting.
        unsafe {
            let most = pg_sys::max_parallel_workers_per_gather;
            pg_sys::compute_parallel_worker(self.rel, -1.0, index_pages, most)
        }
    }

    /// Replaces a plain table's estimates, and has the server make its paths again from those.
    ///
    /// The server has no hook between estimating a table's rows and making its paths, so this is how
    /// a better estimate comes first. Call it before a join or a parent has taken any of the paths.
    pub fn replan(self, rows: f64, all_visible_share: f64) {
        let (root, rel, change) = (self.planner.0, self.rel, rows - self.rows);
        // SAFETY: these are the steps of the server's `set_plain_rel_pathlist`. Nothing refers to
        // the paths that are dropped.
        unsafe {
            for parent in std::iter::successors(self.parent(), |each| each.parent()) {
                (*parent.rel).rows = (parent.rows + change).max(1.0);
            }
            ((*rel).rows, (*rel).allvisfrac) = (rows, all_visible_share);
            ((*rel).pathlist, (*rel).partial_pathlist) = (null_mut(), null_mut());
            (*rel).ppilist = null_mut();
            let lateral = (*rel).lateral_relids;
            pg_sys::add_path(rel, pg_sys::create_seqscan_path(root, rel, lateral, 0));
            let most = pg_sys::max_parallel_workers_per_gather;
            let workers = pg_sys::compute_parallel_worker(rel, (*rel).pages.into(), -1.0, most);
            if (*rel).consider_parallel && lateral.is_null() && workers > 0 {
                let shared = pg_sys::create_seqscan_path(root, rel, lateral, workers);
                pg_sys::add_partial_path(rel, shared);
            }
            relay::create_index_paths(root, rel);
            pg_sys::create_tidscan_paths(root, rel);
        }
    }
}
