//! Reading a plan below a node as batches.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, NodeTag, PlanState};
use ubtree_core::batch::Batch;
use ubtree_core::limits::Limit;
use ubtree_core::schema::FieldSet;

use super::node::state_of;
use super::node_state::NodeState;
use super::outlet::{MOST_STRING_BYTES, Outlet};
use super::scan::Scan;
use crate::columns::{JoinedColumn, JoinedType, Layout};
use crate::server::nodes::{list_of, members};
use crate::server::relay::{self, relay};

/// The most rows that are put into a batch one by one.
pub const MOST_ROWS: Limit<usize> = Limit::new(1024, 6);

/// One of the plans below a node. It is initialised, and lasts until it is ended.
#[derive(Clone, Copy)]
pub struct ChildPlan(*mut PlanState);

impl ChildPlan {
    /// Call once, while the node is begun.
    pub fn begin_all(node: NodeState, flags: i32) -> Vec<Self> {
        let unused = pg_sys::EXEC_FLAG_REWIND | pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK;
        let (query, flags) = (node.data().ps.state, flags & !(unused as i32));
        // SAFETY: these are the plan's inputs, which the server finds again through the list.
        unsafe {
            let plans = members(node.plan().custom_plans);
            let states: Vec<_> =
                (plans.map(|plan| relay::ExecInitNode(plan, query, flags))).collect();
            (*node.as_ptr()).custom_ps = list_of(states.iter().copied());
            states.into_iter().map(Self).collect()
        }
    }

    /// Passes on the parameters that have changed for the node above, which the server does not.
    pub fn note_parameters(self, node: NodeState) {
        let changed = node.data().ps.chgParam;
        if !changed.is_null() {
            // SAFETY: both are of this query.
            unsafe { pg_sys::UpdateChangedParamSet(self.0, changed) };
        }
    }

    /// Whether its rows may differ from those that it gave last time.
    pub fn has_new_parameters(self) -> bool {
        // SAFETY: the node is initialised.
        !unsafe { (*self.0).chgParam }.is_null()
    }

    pub fn rescan(self) {
        // SAFETY: as above.
        unsafe { relay::ExecReScan(self.0) };
    }

    /// `ExecProcNode`. The row lasts until the next call.
    #[inline]
    pub fn next_row(self) -> Option<*mut pg_sys::TupleTableSlot> {
        // SAFETY: as above.
        unsafe {
            let produce = (*self.0).ExecProcNode.expect("the node is initialised");
            let row = relay(|| produce(self.0));
            (!row.is_null() && u32::from((*row).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)
                .then_some(row)
        }
    }

    /// The plans whose rows it passes on as they are, and of which it remembers none.
    fn inputs(self) -> Vec<Self> {
        // SAFETY: the tag says what the node is, and its array has so many members.
        unsafe {
            let (plans, count) = match (*self.0).type_ {
                NodeTag::T_AppendState => {
                    let node = &*self.0.cast::<pg_sys::AppendState>();
                    (node.appendplans, node.as_nplans)
                }
                NodeTag::T_MergeAppendState => {
                    let node = &*self.0.cast::<pg_sys::MergeAppendState>();
                    (node.mergeplans, node.ms_nplans)
                }
                NodeTag::T_ResultState if !(*self.0).lefttree.is_null() => {
                    (&raw mut (*self.0).lefttree, 1)
                }
                _ => return Vec::new(),
            };
            (0..count as usize).map(|at| Self(*plans.add(at))).collect()
        }
    }

    pub fn end(self) {
        // SAFETY: the node is initialised, and its parent does not use it again.
        unsafe { relay::ExecEndNode(self.0) };
    }
}

pub struct ChildReader {
    pub plan: ChildPlan,
    pub outlet: Rc<Outlet>,
    fields: FieldSet,
    was_read: bool,
    has_ended: bool,
}

impl ChildReader {
    /// The plan's first columns become the layout's first `count` fields.
    pub fn new(plan: ChildPlan, layout: &Layout, types: &[JoinedType], count: usize) -> Self {
        let columns = (0..count).map(|field| JoinedColumn::new(layout, types, field));
        let reader = Self {
            plan,
            outlet: Rc::new(Outlet {
                batch: RefCell::new(Batch::new(&layout.schema, 0)),
                columns: RefCell::new(columns.collect()),
                was_filled: Cell::new(false),
                keys: RefCell::default(),
                memory: Cell::new(crate::settings::server().work_mem),
                expected_rows: Cell::new(0),
            }),
            fields: (0..count).fold(0, |all, field| all | 1 << field),
            was_read: false,
            has_ended: false,
        };
        reader.connect_scans(vec![plan]);
        reader
    }

    /// Connects the scans under the last of some plans, each of which is an input of the one before.
    fn connect_scans(&self, path: Vec<ChildPlan>) {
        let last = path[path.len() - 1];
        // SAFETY: the node is initialised, and is not running.
        if let Some((scan, node)) = unsafe { state_of::<Scan>(last.0) } {
            let passed = path.iter().map(|each| each.0).collect();
            return scan.connect(node, Rc::clone(&self.outlet), passed);
        }
        for input in last.inputs() {
            self.connect_scans([&path[..], &[input]].concat());
        }
    }

    /// Call before the first batch of each pass over the plan's rows.
    pub fn start(&mut self) {
        if std::mem::replace(&mut self.was_read, true) || self.plan.has_new_parameters() {
            self.plan.rescan();
        }
        self.has_ended = false;
    }

    /// Replaces a batch by the next, for which it asks the plan for at most `rows` rows. Returns
    /// false at the end.
    pub fn next_batch(&mut self, rows: usize, out: &mut Batch) -> bool {
        let outlet = &*self.outlet;
        outlet.batch.borrow_mut().restart(self.fields);
        while !self.has_ended {
            let Some(row) = self.plan.next_row() else {
                self.has_ended = true;
                break;
            };
            if outlet.was_filled.take() {
                break;
            }
            let (mut batch, mut columns) = (outlet.batch.borrow_mut(), outlet.columns.borrow_mut());
            // SAFETY: the row starts with these columns, as the planner arranged.
            unsafe {
                if ((*row).tts_nvalid as usize) < columns.len() {
                    pg_sys::slot_getsomeattrs_int(row, columns.len() as i32);
                }
                for (at, column) in columns.iter_mut().enumerate() {
                    let value = (!*(*row).tts_isnull.add(at)).then(|| *(*row).tts_values.add(at));
                    column.push(value, batch.column_mut(at));
                }
            }
            let count = batch.len() + 1;
            batch.set_len(count);
            if count >= rows || batch.string_bytes() > MOST_STRING_BYTES.get() {
                break;
            }
        }
        std::mem::swap(&mut *outlet.batch.borrow_mut(), out);
        !out.is_empty()
    }
}
