//! `UbtreeDistinct`: passes on its inputs' rows in turn, as other columns.
//!
//! `count(DISTINCT x)` has no partial form, so a plan with one has two of these. The lower one
//! turns each distinct value into the partial state of a count, beside the other aggregates'
//! states. The upper one gives the finished count its DISTINCT back, so that the rest of the plan
//! finds it.

use std::ffi::CStr;

use pgrx::pg_sys::{self, PlanState};

use super::explain::Explainer;
use super::node::{CustomNode, NodeState};
use super::plan::Passed;
use super::reading::Reading;
use crate::server::nodes::{list_of, members};
use crate::server::relay::{self, relay};

pub struct Distinct {
    /// For each input, where each column comes from.
    columns: Vec<Vec<Passed>>,
    inputs: Vec<*mut PlanState>,
    current: usize,
}

impl CustomNode for Distinct {
    const NAME: &'static CStr = c"UbtreeDistinct";
    type Description = Vec<Vec<Passed>>;

    fn new(columns: Self::Description) -> Self {
        Self {
            columns,
            inputs: Vec::new(),
            current: 0,
        }
    }

    fn begin(&mut self, node: NodeState, flags: i32) {
        let query = node.data().ps.state;
        // SAFETY: these are the plan's inputs, which the server finds again through the list.
        unsafe {
            let plans = members(node.plan().custom_plans);
            self.inputs = (plans.map(|plan| relay::ExecInitNode(plan, query, flags))).collect();
            (*node.as_ptr()).custom_ps = list_of(self.inputs.iter().copied());
        }
    }

    fn next(&mut self, node: NodeState) -> bool {
        while let Some(&input) = self.inputs.get(self.current) {
            // SAFETY: this is `ExecProcNode`. A row has the columns that the planner named, and
            // lasts until its node is next called.
            unsafe {
                if !(*input).chgParam.is_null() {
                    relay::ExecReScan(input);
                }
                let produce = (*input).ExecProcNode.expect("the node is initialised");
                let row = relay(|| produce(input));
                if row.is_null() || u32::from((*row).tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0 {
                    self.current += 1;
                    continue;
                }
                pg_sys::slot_getallattrs(row);
                let column =
                    |at: usize| (!*(*row).tts_isnull.add(at)).then(|| *(*row).tts_values.add(at));
                let values = self.columns[self.current]
                    .iter()
                    .map(|&passed| match passed {
                        Passed::Column(at) => column(at),
                        Passed::CountOf(at) => Some(i64::from(column(at).is_some()).into()),
                        Passed::Null => None,
                    });
                node.store(values.enumerate());
            }
            return true;
        }
        false
    }

    fn rescan(&mut self, node: NodeState) {
        self.current = 0;
        let changed = node.data().ps.chgParam;
        for &input in &self.inputs {
            // SAFETY: as for an Append. An input whose parameters have changed rescans itself.
            unsafe {
                if !changed.is_null() {
                    pg_sys::UpdateChangedParamSet(input, changed);
                }
                if (*input).chgParam.is_null() {
                    relay::ExecReScan(input);
                }
            }
        }
    }

    fn end(&mut self, _node: NodeState) {
        for input in self.inputs.drain(..) {
            // SAFETY: `begin` initialised it.
            unsafe { relay::ExecEndNode(input) };
        }
    }

    fn explain(&self, _out: &Explainer) {}

    fn reading(&mut self) -> Option<&mut Reading> {
        None
    }
}
