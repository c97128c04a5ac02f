//! Plans for `count(DISTINCT x)`, which has no partial form.
//!
//! The index gives the distinct values of each group, as it would for `GROUP BY keys, x`. The
//! server removes the repeats, by the type's own equality, and spills if it must. Each value that
//! is left becomes a partial count of 1, and is finalised with the other aggregates' states:
//!
//! ```text
//! UbtreeDistinct <- Finalize Aggregate <- UbtreeDistinct <- UbtreeAggregate, for the others
//!                                                        <- HashAggregate <- UbtreeAggregate
//! ```

use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, NodeTag, Path, PathTarget, SortGroupClause};

use super::finalize;
use super::functions::AggregateCall;
use super::grouping::{Grouping, Key};
use super::partial::{self, Member};
use crate::executor::plan::Passed;
use crate::planner::plans;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, list_of, members};
use crate::{compat, settings};

/// `CASE WHEN condition THEN value END`.
fn only_where(condition: Expr, value: Expr) -> Expr {
    // SAFETY: the parts are the planner's, and the nodes are new.
    unsafe {
        let (value_type, collation) = (value.type_oid(), pg_sys::exprCollation(value.as_ptr()));
        let mut arm = pg_sys::CaseWhen {
            expr: condition.as_ptr(),
            result: value.as_ptr(),
            location: -1,
            ..Default::default()
        };
        arm.xpr.type_ = NodeTag::T_CaseWhen;
        let mut case = pg_sys::CaseExpr {
            casetype: value_type,
            casecollid: collation,
            args: list_of([allocate(arm)]),
            defresult: pg_sys::makeNullConst(value_type, -1, collation).cast(),
            location: -1,
            ..Default::default()
        };
        case.xpr.type_ = NodeTag::T_CaseExpr;
        Expr::new(allocate(case))
    }
}

/// The grouping by the keys and a count's argument, which is the last key.
fn with_argument(grouping: &Grouping, call: AggregateCall) -> Option<Grouping> {
    let argument = call.argument()?;
    let expression = call
        .filter()
        .map_or(argument, |filter| only_where(filter, argument));
    let reference = grouping
        .keys
        .iter()
        .map(|key| key.reference)
        .max()
        .unwrap_or(0)
        + 1;
    let mut wider = Grouping {
        aggregates: Vec::new(),
        ..grouping.clone()
    };
    wider.keys.push(Key {
        expression,
        reference,
    });
    // SAFETY: both clauses are lists of SortGroupClauses, and the longer list is a new one.
    unsafe {
        let by_argument = allocate(SortGroupClause {
            tleSortGroupRef: reference,
            ..*members(call.data().aggdistinct).next()?
        });
        wider.clause = list_of(members(grouping.clause).chain([by_argument]));
        if !pg_sys::grouping_is_hashable(wider.clause) {
            return None;
        }
    }
    wider.estimate_groups();
    Some(wider)
}

fn without_distinct(call: AggregateCall) -> AggregateCall {
    let copy = call.expr().deep_copy();
    // SAFETY: the copy is of an Aggref, and nothing else refers to it.
    unsafe { (*copy.as_ptr::<pg_sys::Aggref>()).aggdistinct = null_mut() };
    AggregateCall::new(copy).expect("it is a copy of one")
}

/// The server's Aggregate node needs its aggregates, and their states, numbered with no gaps.
fn renumbered(calls: &[AggregateCall]) -> Vec<AggregateCall> {
    let (mut copies, mut states) = (Vec::new(), Vec::new());
    for (number, call) in calls.iter().enumerate() {
        let (copy, state) = (call.expr().deep_copy(), call.data().aggtransno);
        let place = states
            .iter()
            .position(|&each| each == state)
            .unwrap_or(states.len());
        if place == states.len() {
            states.push(state);
        }
        // SAFETY: the copy is of an Aggref, and nothing else refers to it.
        let aggregate = unsafe { &mut *copy.as_ptr::<pg_sys::Aggref>() };
        (aggregate.aggno, aggregate.aggtransno) = (number as i32, place as i32);
        copies.push(AggregateCall::new(copy).expect("it is a copy of one"));
    }
    copies
}

/// The path of a `UbtreeDistinct`, whose row has the `columns`.
fn pass_on(
    grouping: &Grouping,
    inputs: Vec<(*mut Path, Vec<Passed>)>,
    columns: *mut PathTarget,
    target: *mut PathTarget,
    having: *mut List,
) -> *mut Path {
    let mut path = plans::path(grouping.output, 0.0);
    path.pathtarget = target;
    // SAFETY: all of these are the planner's.
    unsafe {
        for &(input, _) in &inputs {
            compat::add_input_cost(&mut path, &*input);
            path.rows += (*input).rows;
            path.parallel_safe &= (*input).parallel_safe;
        }
        if let [(only, _)] = inputs[..] {
            path.pathkeys = (*only).pathkeys;
        }
        path.startup_cost = (*inputs[0].0).startup_cost;
        path.total_cost += path.rows * settings::server().cpu_tuple_cost;
        plans::distinct_path(path, inputs, (*columns).exprs, having)
    }
}

/// The paths that give partial rows, each with the source of each column of a whole such row.
fn inputs(
    grouping: &Grouping,
    members: &[Member],
    is_parallel: bool,
) -> Option<Vec<(*mut Path, Vec<Passed>)>> {
    let keys = grouping.keys.len();
    let row = |states: Vec<Passed>| (0..keys).map(Passed::Column).chain(states).collect();
    let mut others = grouping.clone();
    others.aggregates.clear();
    let (mut inputs, mut other_states) = (Vec::new(), Vec::new());
    for (number, &call) in grouping.aggregates.iter().enumerate() {
        if !call.is_distinct() {
            other_states.push(Passed::Column(keys + others.aggregates.len()));
            others.aggregates.push(call);
            continue;
        }
        other_states.push(Passed::Null);
        let wider = with_argument(grouping, call)?;
        let values = wider.deduplicate(
            partial::path(&wider, members, is_parallel)?,
            wider.target([]),
        );
        let mut states = vec![Passed::Null; grouping.aggregates.len()];
        states[number] = Passed::CountOf(keys);
        inputs.push((values, row(states)));
    }
    if !others.aggregates.is_empty() {
        others.aggregates = renumbered(&others.aggregates);
        inputs.insert(
            0,
            (
                partial::path(&others, members, is_parallel)?,
                row(other_states),
            ),
        );
    }
    Some(inputs)
}

pub fn add(grouping: &Grouping, members: &[Member], is_parallel: bool, having: *mut List) {
    if grouping.calls_grouping {
        return;
    }
    let Some(inputs) = inputs(grouping, members, is_parallel) else {
        return;
    };
    let plain = Grouping {
        aggregates: (grouping.aggregates.iter().copied().map(without_distinct)).collect(),
        ..grouping.clone()
    };
    let finished = |of: &Grouping| of.target(of.aggregates.iter().map(|call| call.expr()));
    let partial_target = plain.partial_target();
    let partial = pass_on(grouping, inputs, partial_target, partial_target, null_mut());
    let columns = 0..grouping.keys.len() + grouping.aggregates.len();
    for groups in finalize(
        &plain,
        partial,
        finished(&plain),
        pg_sys::AggSplit::AGGSPLIT_FINAL_DESERIAL,
        null_mut(),
    ) {
        let input = (groups, columns.clone().map(Passed::Column).collect());
        // SAFETY: the relation is the planner's.
        let target = unsafe { (*grouping.output).reltarget };
        grouping.add_path(pass_on(
            grouping,
            vec![input],
            finished(grouping),
            target,
            having,
        ));
    }
}
