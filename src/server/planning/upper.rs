//! Putting the server's own steps over a path. Each result is a new path of the given relation.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AggSplit, AggStrategy};

use super::{GroupClause, Path, PathKeys, PathTarget, Rel};
use crate::compat;
use crate::server::nodes::{Expr, expression_list, list_of};

/// What the server's Aggregate node is to do.
#[derive(Clone, Copy)]
pub struct AggregateStep<'a> {
    pub strategy: AggStrategy::Type,
    pub split: AggSplit::Type,
    pub clause: GroupClause,
    pub target: PathTarget,
    pub having: &'a [Expr],
    pub groups: f64,
    /// Whether it computes the query's aggregates, or only removes repeated rows.
    pub has_aggregates: bool,
}

impl Rel {
    pub fn project(self, input: Path, target: PathTarget) -> Path {
        // SAFETY: all of these are the planner's.
        let path =
            unsafe { pg_sys::create_projection_path(self.planner.0, self.rel, input.0, target.0) };
        Path(path.cast())
    }

    /// Adds no step if the rows are in that order already.
    pub fn sort(self, input: Path, order: PathKeys) -> Path {
        if input.order().starts_with(order) {
            return input;
        }
        // SAFETY: as above.
        let path =
            unsafe { pg_sys::create_sort_path(self.planner.0, self.rel, input.0, order.0, -1.0) };
        Path(path.cast())
    }

    /// The first of the sorted rows that agree in so many keys.
    pub fn unique(self, input: Path, keys: usize, groups: f64) -> Path {
        let (root, keys) = (self.planner.0, keys as i32);
        // SAFETY: as above.
        Path(
            unsafe { pg_sys::create_upper_unique_path(root, self.rel, input.0, keys, groups) }
                .cast(),
        )
    }

    pub fn aggregate(self, input: Path, step: AggregateStep) -> Path {
        let (root, mut costs) = (self.planner.0, pg_sys::AggClauseCosts::default());
        // SAFETY: as above.
        let path = unsafe {
            if step.has_aggregates {
                compat::add_aggregate_costs(root, step.split, &mut costs);
            }
            pg_sys::create_agg_path(
                root,
                self.rel,
                input.0,
                step.target.0,
                step.strategy,
                step.split,
                step.clause.0,
                expression_list(step.having.iter().copied()),
                &costs,
                step.groups.min(input.rows).max(1.0),
            )
        };
        Path(path.cast())
    }

    /// The rows of paths of this relation or of its members, which the server prunes by the
    /// relation's conditions. If the paths have workers, so has the result.
    pub fn append(self, inputs: Vec<Path>, target: PathTarget) -> Path {
        let workers = inputs.iter().map(|each| each.parallel_workers).max();
        let (workers, inputs) = (
            workers.unwrap_or(0),
            list_of(inputs.iter().map(|each| each.0)),
        );
        let (whole, partial) = match workers {
            0 => (inputs, null_mut()),
            _ => (null_mut(), inputs),
        };
        // SAFETY: as above, and the last is a plain setting.
        unsafe {
            let is_shared = workers > 0 && pg_sys::enable_parallel_append;
            let (order, outer) = (null_mut(), null_mut());
            let path = pg_sys::create_append_path(
                self.planner.0,
                self.rel,
                whole,
                partial,
                order,
                outer,
                workers,
                is_shared,
                -1.0,
            );
            (*path).path.pathtarget = target.0;
            Path(path.cast())
        }
    }

    /// The rows of all of a path's workers.
    pub fn gather(self, input: Path, target: PathTarget) -> Path {
        let mut rows = input.rows * f64::from(input.parallel_workers + 1);
        // SAFETY: as above.
        let path = unsafe {
            pg_sys::create_gather_path(
                self.planner.0,
                self.rel,
                input.0,
                target.0,
                null_mut(),
                &mut rows,
            )
        };
        Path(path.cast())
    }
}
