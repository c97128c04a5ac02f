//! Partial rows for a whole relation: from each of its partitions, and from parallel workers.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AggSplit, AggStrategy, AppendRelInfo, Path, PathTarget};

use super::grouping::Grouping;
use super::index_path;
use crate::compat;
use crate::planner::Table;
use crate::server::nodes::{Expr, expression_list, list_of, members};

/// A table that holds some of a relation's rows: itself, a partition, or a child.
pub struct Member {
    pub table: Table,
    /// The steps from the relation down to it.
    links: Vec<*mut AppendRelInfo>,
}

impl Member {
    /// Those that are left after pruning.
    pub fn all(input: Table) -> Option<Vec<Self>> {
        let top = Self {
            table: input,
            links: Vec::new(),
        };
        if !input.entry()?.inh {
            return Some(vec![top]);
        }
        let root = input.root();
        let (mut parents, mut found) = (vec![top], Vec::new());
        // SAFETY: this is a list of AppendRelInfos, in which a parent comes before its children.
        // The array holds this query's relations, and each child of an open parent.
        unsafe {
            for link in members::<AppendRelInfo>(root.append_rel_list) {
                let is_parent = |each: &&Self| each.table.rel().relid == (*link).parent_relid;
                let Some(parent) = parents.iter().rfind(is_parent) else {
                    continue;
                };
                let child = *root.simple_rel_array.add((*link).child_relid as usize);
                let child = Self {
                    table: Table::new(input.root, child),
                    links: [&parent.links[..], &[link]].concat(),
                };
                // The children of a partition that is proved empty may have been given no conditions.
                if child.table.is_dummy() {
                    continue;
                }
                match child.table.entry()?.inh {
                    true => parents.push(child),
                    false => found.push(child),
                }
            }
        }
        Some(found)
    }

    /// An expression of the relation, in terms of this table's columns.
    pub fn translate_expression(&self, mut expression: Expr) -> Expr {
        for mut link in self.links.iter().copied() {
            // SAFETY: the expression and the link are the planner's, and the result is a copy.
            expression = unsafe {
                Expr::new(pg_sys::adjust_appendrel_attrs(
                    self.table.root,
                    expression.as_ptr(),
                    1,
                    &mut link,
                ))
            };
        }
        expression
    }

    /// The same for a target.
    pub fn translate(&self, target: *mut PathTarget) -> *mut PathTarget {
        // SAFETY: the target is the planner's, and the copy is new.
        unsafe {
            let copy = pg_sys::copy_pathtarget(target);
            let expressions = Expr::list((*copy).exprs).into_iter();
            (*copy).exprs =
                expression_list(expressions.map(|each| self.translate_expression(each)));
            copy
        }
    }

    /// The server's own partial aggregate over the table's cheapest path.
    fn server_path(
        &self,
        grouping: &Grouping,
        target: *mut PathTarget,
        is_parallel: bool,
    ) -> Option<*mut Path> {
        let (table, mut columns) = (self.table, Vec::<Expr>::new());
        for call in &grouping.aggregates {
            call.expr().walk(|part| {
                let is_column = matches!(
                    part.tag(),
                    pg_sys::NodeTag::T_Var | pg_sys::NodeTag::T_PlaceHolderVar
                );
                if is_column && !columns.iter().any(|known| known.equals(part)) {
                    columns.push(part);
                }
                !is_column
            });
        }
        // SAFETY: the paths are the table's, and have the columns that the grouping reads.
        unsafe {
            let scan = match is_parallel {
                true => members::<Path>(table.rel().partial_pathlist).next()?,
                false => table.rel().cheapest_total_path,
            };
            if !scan.as_ref()?.param_info.is_null()
                || !pg_sys::grouping_is_hashable(grouping.clause)
            {
                return None;
            }
            let inputs = self.translate(grouping.target(columns));
            let rows = pg_sys::create_projection_path(table.root, table.rel, scan, inputs).cast();
            let strategy = match (grouping.clause.is_null(), grouping.keys.is_empty()) {
                (true, true) => AggStrategy::AGG_PLAIN,
                (true, false) => AggStrategy::AGG_SORTED,
                (false, _) => AggStrategy::AGG_HASHED,
            };
            let split = AggSplit::AGGSPLIT_INITIAL_SERIAL;
            Some(grouping.server_aggregate(table.rel, rows, target, strategy, split, null_mut()))
        }
    }
}

fn append(grouping: &Grouping, paths: Vec<*mut Path>, is_parallel: bool) -> *mut Path {
    let input = grouping.input;
    // SAFETY: each path is of a member of the input, by whose conditions the server prunes them.
    unsafe {
        let workers = paths.iter().map(|&path| (*path).parallel_workers).max();
        let (whole, partial) = match is_parallel {
            true => (null_mut(), list_of(paths)),
            false => (list_of(paths), null_mut()),
        };
        let is_aware = is_parallel && pg_sys::enable_parallel_append;
        let workers = workers.unwrap_or(0);
        pg_sys::create_append_path(
            input.root,
            input.rel,
            whole,
            partial,
            null_mut(),
            null_mut(),
            workers,
            is_aware,
            -1.0,
        )
        .cast()
    }
}

/// Gives nothing unless some member aggregates inside its index.
pub fn path(grouping: &Grouping, members: &[Member], is_parallel: bool) -> Option<*mut Path> {
    let input = grouping.input;
    // SAFETY: the relation is the planner's.
    let is_safe = input.rel().consider_parallel && unsafe { (*grouping.output).consider_parallel };
    if is_parallel && !(is_safe && members.iter().any(|each| each.table.may_have_workers())) {
        return None;
    }
    let (target, is_append) = (grouping.partial_target(), input.entry()?.inh);
    let (mut paths, mut uses_index) = (Vec::new(), false);
    for member in members {
        let own_target = member.translate(target);
        let indexed =
            index_path::cheapest(member.table, own_target, grouping, is_parallel, is_append);
        let server = match is_append {
            true => member.server_path(grouping, own_target, is_parallel),
            false => None,
        };
        let path = match (indexed, server) {
            // SAFETY: both were just made.
            (Some(indexed), Some(server)) if unsafe { compat::costs_more(&*indexed, &*server) } => {
                server
            }
            (Some(indexed), _) => {
                uses_index = true;
                indexed
            }
            (None, server) => server?,
        };
        // SAFETY: as above.
        unsafe { (*path).parallel_safe &= is_safe };
        paths.push(path);
    }
    if !uses_index {
        return None;
    }
    let path = if is_append {
        append(grouping, paths, is_parallel)
    } else {
        paths[0]
    };
    // SAFETY: the path was just made, and its rows are as the target says.
    unsafe {
        (*path).pathtarget = target;
        if !is_parallel {
            return Some(path);
        }
        if !(*path).parallel_safe {
            return None;
        }
        let mut rows = (*path).rows * f64::from((*path).parallel_workers + 1);
        Some(
            pg_sys::create_gather_path(
                input.root,
                grouping.output,
                path,
                target,
                null_mut(),
                &mut rows,
            )
            .cast(),
        )
    }
}
