//! Paths that go from group to group, and take only the first row of each in some order.
//!
//! Such a scan leaves out rows of its table, so it is never one of the table's own paths. It goes
//! straight under the server's Unique or Aggregate node, which would have dropped those rows:
//!
//! ```text
//! SELECT DISTINCT [ON]:  Unique <- [Sort <- Append] <- UbtreeScan, one for each partition
//! min and max:           Aggregate <- [Append] <- UbtreeScan, one for each of them and each partition
//! ```

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, AggSplit, List, NodeTag, Path, PathKey, PathTarget, RelOptInfo, RelOptKind,
};

use super::grouping::Grouping;
use super::partial::Member;
use crate::planner::orders::{self, Extreme, SortOrder};
use crate::planner::{Candidate, Table, scan_paths};
use crate::server::nodes::{Expr, list_of, members};
use crate::{compat, settings};

/// With fewer rows in a group, skipping them costs more than passing them on.
const FEWEST_GROUP_ROWS: f64 = 8.0;

/// A relation whose groups may be worth skipping.
struct Groups {
    input: Table,
    members: Vec<Member>,
    /// The path keys that make a group, and how many groups there are.
    keys: *mut List,
    count: f64,
}

/// The tables that hold a relation's rows, if some of them may be able to skip.
fn members_of(input: Table) -> Option<Vec<Member>> {
    let rel = input.rel();
    let is_enabled = settings::ENABLE_SKIP.get() && settings::ENABLE_TETRIS.get();
    let is_table = rel.reloptkind == RelOptKind::RELOPT_BASEREL && rel.lateral_relids.is_null();
    if !is_enabled || !is_table || input.is_dummy() {
        return None;
    }
    Member::all(input).filter(|all| all.iter().any(|each| each.table.has_ubtree_index()))
}

impl Groups {
    fn new(input: Table, members: Vec<Member>, keys: *mut List, count: f64) -> Option<Self> {
        if keys.is_null() || input.rel().rows < FEWEST_GROUP_ROWS * count {
            return None;
        }
        // SAFETY: the planner's state has its query, and every relation has a target.
        let (query, outputs) = unsafe {
            (
                &*input.root().parse,
                Expr::list((*input.rel().reltarget).exprs),
            )
        };
        // The rows that are skipped must not be missed for their side effects.
        if query.hasTargetSRFs
            || outputs.iter().any(|each| each.is_volatile())
            || input
                .restrictions()
                .iter()
                .any(|each| each.expr().is_volatile())
        {
            return None;
        }
        Some(Self {
            input,
            members,
            keys,
            count,
        })
    }

    fn key_count(&self) -> usize {
        // SAFETY: this is a list of PathKeys.
        unsafe { members::<PathKey>(self.keys) }.len()
    }

    fn append(&self, paths: Vec<*mut Path>) -> *mut Path {
        let (Table { root, rel }, none) = (self.input, null_mut());
        // SAFETY: each path is of the relation or of one of its members, and has its target.
        unsafe {
            pg_sys::create_append_path(
                root,
                rel,
                list_of(paths),
                none,
                none,
                null_mut(),
                0,
                false,
                -1.0,
            )
        }
        .cast()
    }

    /// At least the first row of each group, in the order that `order` finds for each index. A
    /// partition that has no such index gives all its rows.
    fn first_rows(
        &self,
        order: impl Fn(&Member, &Candidate) -> Option<SortOrder>,
    ) -> Option<*mut Path> {
        let (mut paths, mut skips) = (Vec::new(), false);
        for member in &self.members {
            let (table, target) = (member.table, member.translate(self.input.rel().reltarget));
            let mut best: Option<*mut Path> = None;
            for candidate in table.candidates() {
                let Some(order) = order(member, &candidate) else {
                    continue;
                };
                let path =
                    scan_paths::skipping(&candidate, &order, self.key_count(), self.count, target);
                // SAFETY: both paths were just made.
                if best.is_none_or(|best| unsafe { compat::costs_more(&*best, &*path) }) {
                    best = Some(path);
                }
            }
            skips |= best.is_some();
            paths.push(match best {
                Some(path) => path,
                None => all_rows(table, target)?,
            });
        }
        match paths[..] {
            _ if !skips => None,
            [path] if !self.input.entry()?.inh => Some(path),
            _ => Some(self.append(paths)),
        }
    }
}

fn all_rows(table: Table, target: *mut PathTarget) -> Option<*mut Path> {
    let scan = table.rel().cheapest_total_path;
    // SAFETY: the path is null or the table's, and the target is of the table's columns.
    unsafe {
        if !scan.as_ref()?.param_info.is_null() {
            return None;
        }
        Some(pg_sys::create_projection_path(table.root, table.rel, scan, target).cast())
    }
}

/// # Safety
/// `output` must be the relation that holds the distinct rows of `input`.
pub unsafe fn add_distinct(input: Table, output: *mut RelOptInfo) -> Option<()> {
    let (root, tables) = (input.root(), members_of(input)?);
    // SAFETY: the caller vouches for the relation, whose paths are the server's. The lists are the
    // planner's path keys, and each new path is put over the last.
    unsafe {
        let count = (*members::<Path>((*output).pathlist).next()?).rows;
        let groups = Groups::new(input, tables, root.distinct_pathkeys, count)?;
        let is_longer = members::<PathKey>(root.sort_pathkeys).len() > groups.key_count();
        let keys = match (*root.parse).hasDistinctOn && is_longer {
            true => root.sort_pathkeys,
            false => groups.keys,
        };
        if !pg_sys::pathkeys_contained_in(groups.keys, keys) {
            return None;
        }
        let mut rows = groups.first_rows(|_, candidate| orders::by_all_keys(candidate, keys))?;
        if !pg_sys::pathkeys_contained_in(keys, (*rows).pathkeys) {
            rows = pg_sys::create_sort_path(input.root, output, rows, keys, -1.0).cast();
        }
        let columns = groups.key_count() as i32;
        let unique = pg_sys::create_upper_unique_path(input.root, output, rows, columns, count);
        pg_sys::add_path(output, unique.cast());
    }
    Some(())
}

/// The distinct aggregates among some expressions, if each is a `min` or a `max`.
fn extremes_among(expressions: Vec<Expr>) -> Option<Vec<Extreme>> {
    let mut calls = Vec::<Expr>::new();
    for expression in expressions {
        expression.walk(|part| {
            let is_call = part.tag() == NodeTag::T_Aggref;
            if is_call && !calls.iter().any(|known| known.equals(part)) {
                calls.push(part);
            }
            !is_call
        });
    }
    calls.into_iter().map(Extreme::of).collect()
}

/// # Safety
/// `output` must be the relation that groups `input`, and `having` its conditions.
pub unsafe fn add_grouped(input: Table, output: *mut RelOptInfo, having: *mut List) -> Option<()> {
    let (root, clause) = (input.root(), compat::group_clause(input.root()));
    // SAFETY: the caller vouches for the relation, and the others are the planner's.
    let (extremes, grouping, groups, target) = unsafe {
        let (query, target) = (&*root.parse, (*output).reltarget);
        if clause.is_null()
            || !query.groupingSets.is_null()
            || !pg_sys::grouping_is_sortable(clause)
        {
            return None;
        }
        let tables = members_of(input)?;
        let extremes = extremes_among([Expr::list((*target).exprs), Expr::list(having)].concat())?;
        let grouping =
            Grouping::new(input, output, target, query.groupClause, clause, having).ok()?;
        let keys = pg_sys::make_pathkeys_for_sortclauses(input.root, clause, root.processed_tlist);
        let groups = Groups::new(input, tables, keys, grouping.groups)?;
        (extremes, grouping, groups, target)
    };
    let by_group = |candidate: &Candidate| orders::by_all_keys(candidate, groups.keys);
    let mut paths = Vec::new();
    for &extreme in &extremes {
        paths.push(groups.first_rows(|member, candidate| {
            by_group(candidate)?.then_by(
                candidate,
                extreme,
                member.translate_expression(extreme.value),
            )
        })?);
    }
    if extremes.is_empty() {
        paths.push(groups.first_rows(|_, candidate| by_group(candidate))?);
    }
    let rows = match paths[..] {
        [only] => only,
        _ => groups.append(paths),
    };
    for path in super::finalize(&grouping, rows, target, AggSplit::AGGSPLIT_SIMPLE, having) {
        grouping.add_path(path);
    }
    Some(())
}
