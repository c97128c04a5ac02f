//! A query that returns some of its rows beside aggregates of them all, such as `count(*) OVER ()`.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, UpperRelationKind};

use super::{Path, PathTarget, Planner, Rel};
use crate::compat;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, list_of, members};
use crate::settings;

/// `AGGKIND_NORMAL`, which pgrx has no binding for.
const NORMAL_AGGREGATE: std::ffi::c_char = b'n' as _;

/// The rows that the server expects LIMIT and OFFSET to take and to skip. Zero means that there is no
/// such clause, and -1 that its value is not known.
#[derive(Clone, Copy)]
pub struct LimitEstimate {
    pub count: i64,
    pub offset: i64,
}

/// Whether each row's frame in a window is all the rows of the query.
fn is_whole(window: &pg_sys::WindowClause) -> bool {
    let has = |options: u32| window.frameOptions as u32 & options != 0;
    // With no ORDER BY all rows are peers, so only ROWS can stop at the current one.
    window.partitionClause.is_null()
        && window.orderClause.is_null()
        && has(pg_sys::FRAMEOPTION_START_UNBOUNDED_PRECEDING)
        && (has(pg_sys::FRAMEOPTION_END_UNBOUNDED_FOLLOWING)
            || (has(pg_sys::FRAMEOPTION_END_CURRENT_ROW) && !has(pg_sys::FRAMEOPTION_ROWS)))
        && !has(pg_sys::FRAMEOPTION_EXCLUSION)
}

impl Planner {
    fn upper_rel(self, kind: UpperRelationKind::Type) -> Rel {
        // SAFETY: the planner makes the relation if it has none.
        unsafe { Rel::new(self, pg_sys::fetch_upper_rel(self.0, kind, null_mut())) }
    }

    /// Whether only windows over all the rows, a sort and a plain LIMIT follow the scans and joins.
    pub fn is_page_with_totals(self) -> bool {
        let query = self.statement();
        // SAFETY: this is a list of WindowClauses.
        let are_whole = || unsafe { members(query.windowClause).all(|each| is_whole(&*each)) };
        query.hasWindowFuncs
            && query.commandType == pg_sys::CmdType::CMD_SELECT
            && !query.limitCount.is_null()
            && query.limitOption != pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
            && !(query.hasAggs || query.hasTargetSRFs || self.hasHavingQual)
            && [
                query.groupClause,
                query.groupingSets,
                query.distinctClause,
                self.rowMarks,
            ]
            .iter()
            .all(|list| list.is_null())
            && are_whole()
    }

    /// How many rows a LIMIT takes from the scans and joins if any totals are computed apart.
    pub fn page_limit(self) -> Option<f64> {
        let is_count = self.tuple_fraction >= 1.0 && self.is_page_with_totals();
        self.limit().or(is_count.then_some(self.tuple_fraction))
    }

    /// For such a page, the relation whose rows the windows are over. Gives nothing if a window also
    /// tests a condition of an outer query, or if another extension computes one.
    pub fn window_input(self) -> Option<Rel> {
        let mut path = self
            .upper_rel(UpperRelationKind::UPPERREL_WINDOW)
            .cheapest_path()?;
        while path.type_ == NodeTag::T_WindowAggPath {
            // SAFETY: the tag says what the path is.
            let window = unsafe { &*path.0.cast::<pg_sys::WindowAggPath>() };
            if !window.qual.is_null() || compat::has_run_condition(window) {
                return None;
            }
            path = Path(window.subpath);
        }
        // SAFETY: a path's relation is of its query.
        Some(unsafe { Rel::new(self, path.parent) }).filter(|rel| !rel.relids.is_null())
    }

    /// Whether the scans and joins can be planned twice, and give the same rows both times. So all
    /// must be of local tables, and no condition may be volatile or hide a volatile subquery.
    pub fn can_read_twice(self) -> bool {
        let is_repeatable = |rel: Rel| {
            let is_local = |entry: &pg_sys::RangeTblEntry| {
                entry.rtekind == pg_sys::RTEKind::RTE_RELATION
                    && entry.tablesample.is_null()
                    && entry.relkind as u8 != pg_sys::RELKIND_FOREIGN_TABLE
            };
            rel.entry().is_some_and(is_local)
                && rel
                    .restrictions()
                    .iter()
                    .all(|clause| clause.expr().is_repeatable())
        };
        let mut rels = (1..self.simple_rel_array_size as u32).filter_map(|number| self.rel(number));
        // SAFETY: the server's walkers take a join tree as they do an expression.
        unsafe { Expr::new(self.statement().jointree) }.is_repeatable() && rels.all(is_repeatable)
    }

    /// The columns of the query's result.
    pub fn final_target(self) -> PathTarget {
        PathTarget(self.upper_targets[UpperRelationKind::UPPERREL_FINAL as usize])
    }

    /// For a query with no grouping of its own: a relation of one row with these aggregates, and with
    /// no paths yet. They must be new, and this gives them their numbers and their states' types.
    pub fn totals_rel(self, aggregates: &[Expr], is_parallel_safe: bool) -> Rel {
        let totals = self.upper_rel(UpperRelationKind::UPPERREL_GROUP_AGG);
        // SAFETY: the aggregates are of this query, and nothing else uses the relation.
        unsafe {
            compat::prepare_aggregates(
                self.0,
                list_of(aggregates.iter().map(|each| each.as_ptr::<pg_sys::Node>())),
            );
            (*totals.rel).reltarget =
                PathTarget::new(self, aggregates.iter().map(|&each| (each, 0))).0;
            (*totals.rel).consider_parallel = is_parallel_safe;
        }
        totals
    }
}

impl Expr {
    /// For a call of an aggregate over a window: the same call as a plain aggregate.
    pub fn without_window(self) -> Option<Self> {
        // SAFETY: the tag says what the node is, and the result is made of new nodes and its parts.
        unsafe {
            let call = (self.tag() == NodeTag::T_WindowFunc)
                .then(|| &*self.as_ptr::<pg_sys::WindowFunc>())
                .filter(|call| call.winagg)?;
            let mut plain = pg_sys::Aggref {
                aggfnoid: call.winfnoid,
                aggtype: call.wintype,
                aggcollid: call.wincollid,
                inputcollid: call.inputcollid,
                aggfilter: call.aggfilter,
                aggstar: call.winstar,
                aggkind: NORMAL_AGGREGATE,
                aggsplit: pg_sys::AggSplit::AGGSPLIT_SIMPLE,
                aggno: -1,
                aggtransno: -1,
                location: -1,
                ..Default::default()
            };
            plain.xpr.type_ = NodeTag::T_Aggref;
            for (argument, number) in Self::list(call.args).into_iter().zip(1..) {
                let entry = pg_sys::makeTargetEntry(argument.as_ptr(), number, null_mut(), false);
                plain.args = pg_sys::lappend(plain.args, entry.cast());
                plain.aggargtypes = pg_sys::lappend_oid(plain.aggargtypes, argument.type_oid());
            }
            Some(Self::new(allocate(plain)))
        }
    }
}

impl Rel {
    /// The query's LIMIT and OFFSET over a path, with whatever sort its ORDER BY still needs. Gives
    /// nothing if that is a whole sort, unless `may_sort`.
    pub fn page(self, mut rows: Path, limit: LimitEstimate, may_sort: bool) -> Option<Path> {
        let (root, query, order) = (
            self.planner.0,
            self.planner.statement(),
            self.planner.sort_order().0,
        );
        let bound = match limit.count > 0 && limit.offset >= 0 {
            true => limit.count as f64 + limit.offset as f64,
            false => -1.0,
        };
        let mut sorted_keys = 0;
        // SAFETY: all of these are the planner's, and the last is a plain setting.
        unsafe {
            if !pg_sys::pathkeys_count_contained_in(order, rows.pathkeys, &mut sorted_keys) {
                rows = Path(if sorted_keys > 0 && pg_sys::enable_incremental_sort {
                    pg_sys::create_incremental_sort_path(
                        root,
                        self.rel,
                        rows.0,
                        order,
                        sorted_keys,
                        bound,
                    )
                    .cast()
                } else if may_sort {
                    pg_sys::create_sort_path(root, self.rel, rows.0, order, bound).cast()
                } else {
                    return None;
                });
            }
            let path = pg_sys::create_limit_path(
                root,
                self.rel,
                rows.0,
                query.limitOffset,
                query.limitCount,
                query.limitOption,
                limit.offset,
                limit.count,
            );
            Some(Path(path.cast()))
        }
    }

    /// A nested loop that puts the one row of `totals` beside each of `rows`, which are this relation's.
    /// The totals are computed once, and only if there is a row.
    pub fn beside_each(self, totals: Path, rows: Path, target: PathTarget) -> Path {
        // SAFETY: the relation and the path are the planner's.
        let totals = Path(unsafe { pg_sys::create_material_path(totals.parent, totals.0) }.cast());
        let each_row = settings::server().cpu_tuple_cost + target.cost.per_tuple;
        let mut join = pg_sys::NestPath::default();
        (join.jpath.outerjoinpath, join.jpath.innerjoinpath) = (rows.0, totals.0);
        join.jpath.jointype = pg_sys::JoinType::JOIN_INNER;
        join.jpath.path = pg_sys::Path {
            type_: NodeTag::T_NestPath,
            pathtype: NodeTag::T_NestLoop,
            parent: self.rel,
            pathtarget: target.0,
            parallel_safe: self.consider_parallel && totals.parallel_safe && rows.parallel_safe,
            rows: rows.rows,
            startup_cost: totals.total_cost + target.cost.startup + rows.startup_cost,
            total_cost: totals.total_cost
                + target.cost.startup
                + rows.total_cost
                + rows.rows * each_row,
            pathkeys: self.planner.sort_order().0,
            ..Default::default()
        };
        for input in [totals, rows] {
            compat::add_disabled_nodes(&mut join.jpath.path, &input);
        }
        Path(allocate(join).cast())
    }

    /// Raises the costs of its paths to at least some cost. Their order stays right.
    pub fn charge_at_least(self, cost: f64) {
        for path in self.paths() {
            // SAFETY: the path is live, and nothing borrows these fields.
            unsafe {
                (*path.0).startup_cost = path.startup_cost.max(cost);
                (*path.0).total_cost = path.total_cost.max(cost);
            }
        }
    }
}
