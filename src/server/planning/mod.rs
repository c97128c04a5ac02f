//! Typed handles on the planner's structures, so that `crate::planner` needs no `unsafe`.
//!
//! A handle is a pointer that the server passed to a hook, or one reached from that. The server
//! keeps these structures until planning ends, and no handle is kept for longer. The exception is a
//! path, which the server may free when another is added: see [`Path`].

mod clause;
mod custom;
mod dates;
mod grouping;
mod hooks;
mod index;
mod join;
mod order;
mod page;
mod path;
mod rel;
mod root;
mod state;
mod statistics;
mod subquery;
mod target;
mod upper;
mod what_if;

pub use clause::Clause;
pub use custom::{Blueprint, CustomPath, CustomPlan, PlanRequest};
pub use hooks::{Hooks, IndexCosts, UpperStage, estimate_index_path, is_own_estimator};
pub use index::{IndexInfo, KeyClass, page_costs};
pub use join::{JoinPair, hash_functions};
pub use order::{GroupClause, PathKey, PathKeys};
pub use page::LimitEstimate;
pub use path::{IndexPath, Path, PathSource};
pub use rel::{AppendLink, Parameters, Rel, RelSet};
pub use root::Planner;
pub use statistics::ColumnStatistics;
pub use target::PathTarget;
pub use upper::AggregateStep;
pub use what_if::{IndexOutline, WhatIf, plan_what_if};

/// Lets a handle's plain fields be read. Following a pointer among them still takes a method.
macro_rules! readable {
    ($handle:ty, $field:tt, $data:ty) => {
        impl std::ops::Deref for $handle {
            type Target = $data;

            #[inline]
            fn deref(&self) -> &$data {
                // SAFETY: the structure lives until planning ends.
                unsafe { &*self.$field }
            }
        }
    };
}
use readable;
