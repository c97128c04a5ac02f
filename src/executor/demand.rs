//! Guessing from the plan above a node how much will be asked of it.

use std::ffi::CStr;

use pgrx::pg_sys::{self, AggStrategy, NodeTag, Plan};

use super::node_state::NodeState;
use super::plan::{AGGREGATE_NODE, JOIN_NODE};
use crate::reader::Demand;
use crate::server::nodes::members;

/// What is asked of each child of a plan node, given what is asked of that node.
///
/// # Safety
/// `plan` must be a plan.
unsafe fn children(plan: *mut Plan, demand: Demand) -> Vec<(*mut Plan, Demand)> {
    let reading = |reads_to_end| Demand {
        reads_to_end,
        ..demand
    };
    // SAFETY: the tag says what each node is.
    unsafe {
        let (outer, inner) = ((*plan).lefttree, (*plan).righttree);
        let all = |plans, demand| members(plans).map(|plan| (plan, demand)).collect();
        match (*plan).type_ {
            NodeTag::T_Limit => vec![(outer, reading(false))],
            NodeTag::T_Sort | NodeTag::T_Hash => vec![(outer, reading(true))],
            NodeTag::T_Agg
                if (*plan.cast::<pg_sys::Agg>()).aggstrategy != AggStrategy::AGG_SORTED =>
            {
                vec![(outer, reading(true))]
            }
            NodeTag::T_NestLoop => {
                let has_parameters = !(*plan.cast::<pg_sys::NestLoop>()).nestParams.is_null();
                let rescans = demand.rescans || has_parameters;
                vec![
                    (outer, demand),
                    (
                        inner,
                        Demand {
                            rescans,
                            ..reading(false)
                        },
                    ),
                ]
            }
            NodeTag::T_Append => all((*plan.cast::<pg_sys::Append>()).appendplans, demand),
            NodeTag::T_MergeAppend => all((*plan.cast::<pg_sys::MergeAppend>()).mergeplans, demand),
            NodeTag::T_CustomScan => {
                let node = &*plan.cast::<pg_sys::CustomScan>();
                // An aggregate reads all its plans whole, and a join all but the first.
                let streamed = match CStr::from_ptr((*node.methods).CustomName) {
                    name if name == AGGREGATE_NODE => 0,
                    name if name == JOIN_NODE => 1,
                    _ => usize::MAX,
                };
                let of = |(at, plan)| (plan, reading(demand.reads_to_end || at >= streamed));
                members(node.custom_plans).enumerate().map(of).collect()
            }
            NodeTag::T_SubqueryScan => {
                vec![((*plan.cast::<pg_sys::SubqueryScan>()).subplan, demand)]
            }
            _ => vec![(outer, demand), (inner, demand)],
        }
    }
}

pub fn demand_on(node: NodeState) -> Demand {
    // SAFETY: the planned statement is the query's, and its lists hold plans or null.
    unsafe {
        let statement = &*node.query().es_plannedstmt;
        let whole = Demand {
            reads_to_end: true,
            rescans: false,
        };
        // A subquery may be under EXISTS. If it has parameters, it is run for each outer row.
        let subqueries = members::<Plan>(statement.subplans).map(|plan| {
            let rescans = plan.as_ref().is_some_and(|plan| !plan.extParam.is_null());
            (
                plan,
                Demand {
                    reads_to_end: false,
                    rescans,
                },
            )
        });
        let mut open: Vec<_> = subqueries.chain([(statement.planTree, whole)]).collect();
        while let Some((plan, demand)) = open.pop() {
            if plan == node.data().ps.plan {
                return demand;
            } else if !plan.is_null() {
                open.extend(children(plan, demand));
            }
        }
    }
    Demand::default()
}
