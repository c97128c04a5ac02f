//! `UbtreeFinalize`: finishes the groups of several partitions or workers in one table.
//!
//! Distinct counts and percentiles have no partial form. So each `UbtreeAggregate` below evaluates the
//! keys and arguments, and returns a whole batch of them as one `bytea`. A partition with no such node
//! returns NULL there, and the values of one row in further columns.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Datum};
use ubtree_core::aggregate::parcel;
use ubtree_core::batch::Vector;
use ubtree_core::compute::Outcome;
use ubtree_core::limits::Limit;

use super::whole::WholeGroups;
use crate::executor::child::ChildPlan;
use crate::executor::explain::Explainer;
use crate::executor::finishing::Finishing;
use crate::executor::node::{CustomNode, NodeState};
use crate::executor::reading::Reading;
use crate::expressions::Representation;
use crate::server::nodes::{Expr, members};
use crate::server::varlena::with_varlena_bytes;

/// Single rows are grouped once there are so many, or once a column has so many bytes of strings.
const ROWS_AT_ONCE: Limit<usize> = Limit::new(256, 5);
const BYTES_AT_ONCE: usize = 16 * 1024;

/// Single rows, on their way to being a batch.
#[derive(Default)]
struct RowBuffer {
    columns: Vec<(Representation, Vector)>,
    count: usize,
}

impl RowBuffer {
    /// Returns whether it is full.
    ///
    /// # Safety
    /// The values must be of the columns' types.
    unsafe fn push(&mut self, values: impl Iterator<Item = Option<Datum>>) -> bool {
        self.count += 1;
        let mut is_full = self.count >= ROWS_AT_ONCE.get();
        for ((representation, column), value) in self.columns.iter_mut().zip(values) {
            if self.count == 1 {
                column.reset(representation.form());
            }
            // SAFETY: the caller vouches for the value.
            match value.map_or(Outcome::Null, |value| unsafe {
                representation.outcome(value)
            }) {
                Outcome::Null => column.push_null(),
                Outcome::Number(number) => column.push(number),
                Outcome::Bytes(bytes) => {
                    let number = column.dictionary.push(&bytes);
                    column.push(number as i64);
                    is_full |= column.dictionary.footprint() >= BYTES_AT_ONCE;
                }
            }
        }
        is_full
    }

    fn empty_into(&mut self, groups: &mut WholeGroups) {
        if self.count > 0 {
            let columns: Vec<_> = self.columns.iter().map(|(_, column)| column).collect();
            groups.add(&columns, std::mem::take(&mut self.count));
        }
    }
}

pub struct Finalize {
    /// Until the node is begun, and after that.
    finishing: Option<Finishing>,
    groups: Option<WholeGroups>,
    input: Option<ChildPlan>,
    was_read: bool,
    columns: Vec<Vector>,
    rows: RowBuffer,
    is_started: bool,
}

impl CustomNode for Finalize {
    const NAME: &'static CStr = c"UbtreeFinalize";
    type Description = Finishing;

    fn new(finishing: Finishing) -> Self {
        Self {
            columns: vec![Vector::default(); finishing.column_count],
            finishing: Some(finishing),
            rows: RowBuffer::default(),
            groups: None,
            input: None,
            was_read: false,
            is_started: false,
        }
    }

    fn begin(&mut self, node: NodeState, flags: i32) {
        self.input = ChildPlan::begin_all(node, flags).pop();
        // SAFETY: these are a list of plans, and one of TargetEntries.
        unsafe {
            let plan = members::<pg_sys::Plan>(node.plan().custom_plans).next();
            let plan = plan.expect("the plan has an input");
            for target in members::<pg_sys::TargetEntry>((*plan).targetlist).skip(1) {
                let representation = Representation::of(Expr::new((*target).expr).type_oid());
                let representation = representation.expect("the planner checked it");
                self.rows.columns.push((representation, Vector::default()));
            }
        }
        self.groups = (self.finishing.take()).map(|each| WholeGroups::new(node, each));
    }

    fn next(&mut self, node: NodeState) -> bool {
        let groups = self.groups.as_mut().expect("the node was begun");
        if !std::mem::replace(&mut self.is_started, true) {
            groups.restart(node);
            let input = self.input.expect("the node was begun");
            if std::mem::replace(&mut self.was_read, true) || input.has_new_parameters() {
                input.rescan();
            }
            // SAFETY: `begin` took the columns' types from the input's plan.
            unsafe {
                while let Some(row) = input.next_row() {
                    pg_sys::slot_getallattrs(row);
                    let column =
                        |at| (!*(*row).tts_isnull.add(at)).then(|| *(*row).tts_values.add(at));
                    if let Some(batch) = column(0) {
                        let unpack = |bytes: &[u8]| parcel::unpack(bytes, &mut self.columns);
                        let count = with_varlena_bytes(batch, unpack);
                        groups.add(&self.columns.iter().collect::<Vec<_>>(), count);
                    } else if self.rows.push((1..=self.rows.columns.len()).map(column)) {
                        self.rows.empty_into(groups);
                    }
                }
            }
            self.rows.empty_into(groups);
            groups.finish(node);
        }
        groups.next(node)
    }

    fn rescan(&mut self, node: NodeState) {
        self.is_started = false;
        self.input.inspect(|input| input.note_parameters(node));
    }

    fn end(&mut self, _node: NodeState) {
        if let Some(mut groups) = self.groups.take() {
            groups.close();
        }
        self.input.take().into_iter().for_each(ChildPlan::end);
    }

    fn explain(&self, out: &Explainer) {
        self.groups.iter().for_each(|groups| groups.explain(out));
    }

    fn reading(&mut self) -> Option<&mut Reading> {
        None
    }
}
