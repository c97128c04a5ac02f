//! Nearest neighbours by a distance that the index can only bound from below, as PostGIS's.
//!
//! Entries come in the order of their bounds. Each visible row that passes the filters has its real
//! distance computed, and waits here until no unread entry can be nearer.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ptr::null_mut;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, ExprState, Oid, TupleTableSlot};
use ubtree_core::code;
use ubtree_core::key::Tid;
use ubtree_core::scan::{Metric, Order};

use super::node::NodeState;
use super::reading::Reading;
use crate::columns::conditions::LeastDistance;
use crate::reader::Sort;
use crate::server::function::{is_true, to_f64};
use crate::server::memory::within;
use crate::server::nodes::members;
use crate::server::relay;
use crate::server::report::raise;

/// Distances in ascending order, with NaN and then NULL last.
type Rank = u64;
const NULL_RANK: Rank = Rank::MAX;

fn rank(distance: Option<f64>) -> Rank {
    match distance {
        None => NULL_RANK,
        Some(distance) if distance.is_nan() => NULL_RANK - 1,
        Some(distance) => code::from_f64(distance + 0.0),
    }
}

pub struct Reorder {
    column: usize,
    function: Oid,
    distance: *mut ExprState,
    /// The node's filters, which are tested here so that no distance is taken of a hidden row.
    filters: *mut ExprState,
    /// Unless the origin makes every distance NULL.
    metric: Option<LeastDistance>,
    /// With the TID of each row's entry.
    waiting: BinaryHeap<Reverse<(Rank, Tid)>>,
    /// No unread row comes before the first of these, and no returned row after the second.
    unread: Rank,
    returned: Rank,
    is_exhausted: bool,
    space: Vec<u8>,
}

impl Reorder {
    /// Call while the node is begun. `function` is the distance's, which is the plan's sort column.
    pub fn new(node: NodeState, column: usize, function: Oid) -> Self {
        // SAFETY: the node is being begun, so nothing else has hold of its filters.
        let (distance, filters) = unsafe {
            let state = &raw mut (*node.as_ptr()).ss.ps;
            let distances = pg_sys::ExecInitExprList(node.expressions().sort_columns, state);
            // The recheck of a locked row does not come through here, and needs the filters.
            let filters = match node.query().es_epq_active.is_null() {
                true => std::mem::replace(&mut (*state).qual, null_mut()),
                false => (*state).qual,
            };
            (members(distances).next(), filters)
        };
        Self {
            column,
            function,
            distance: distance.expect("the plan has its distance"),
            filters,
            metric: None,
            waiting: BinaryHeap::new(),
            unread: 0,
            returned: 0,
            is_exhausted: false,
            space: Vec::new(),
        }
    }

    /// The entries that have no bound, which are few or none, are all read first.
    pub fn start(&mut self, node: NodeState, reading: &mut Reading, expected_rows: usize) {
        self.waiting.clear();
        (self.unread, self.returned, self.is_exhausted) = (0, 0, false);
        let layout = reading.reader.index().layout.clone();
        reading.narrow(layout.unplaced_entries(self.column, true));
        reading.start(node, |_, _| None);
        while let Some(tid) = self.read(node, reading) {
            self.add(node, tid);
        }

        reading.narrow(layout.unplaced_entries(self.column, false));
        self.metric = None;
        reading.start(node, |layout, values| {
            let (column, origin) = (&layout.columns[self.column], (*values.last()?)?);
            // SAFETY: the last argument is the origin, and the planner matched the function.
            self.metric = unsafe { LeastDistance::new(column, self.function, origin) };
            Some(Sort {
                order: Order::Nearest(Box::new(self.metric.clone()?)),
                fields: column.field_set(),
                expected_rows,
                group_keys: 0,
            })
        });
    }

    /// Stores the next row in the scan slot. Returns false at the end.
    pub fn next(&mut self, node: NodeState, reading: &mut Reading) -> bool {
        loop {
            if let Some(&Reverse((rank, tid))) = self.waiting.peek()
                && rank <= self.unread
            {
                self.waiting.pop();
                self.check_order(rank, reading);
                // SAFETY: the node has asked for a slot of the table's kind.
                if unsafe { reading.reader.fetch_again(tid, slot(node)) } {
                    return true;
                }
            } else if self.is_exhausted {
                return false;
            } else if let Some(tid) = self.read(node, reading) {
                // Without a metric the scan is not sorted, and its rows are not those of one batch.
                self.unread = rank(self.metric.as_ref().and_then(|metric| {
                    let (batch, row) = (reading.reader.batch(), reading.reader.last_row());
                    metric.distance(batch.record(row, &mut self.space))
                }));
                self.add(node, tid);
            } else {
                (self.unread, self.is_exhausted) = (NULL_RANK, true);
            }
        }
    }

    fn check_order(&mut self, rank: Rank, reading: &Reading) {
        if rank < std::mem::replace(&mut self.returned, rank) {
            raise(
                PgSqlErrorCode::ERRCODE_DATA_EXCEPTION,
                format!(
                    "a shape in index \"{}\" is nearer than its bounding box",
                    reading.reader.index().relation.name()
                ),
                "Set ubtree.enable_nearest to off for this query.",
            );
        }
    }

    /// Stores the next visible row, and returns the TID of its entry.
    fn read(&mut self, node: NodeState, reading: &mut Reading) -> Option<Tid> {
        let (reader, mut filter) = reading.parts();
        // SAFETY: the node has asked for a slot of the table's kind.
        if !unsafe { reader.next_tuple(&mut filter, slot(node)) } {
            return None;
        }
        Some(reader.last_tid())
    }

    /// Lets the row in the scan slot wait, if it passes the filters.
    fn add(&mut self, node: NodeState, tid: Tid) {
        let (context, counters) = (node.data().ps.ps_ExprContext, node.data().ps.instrument);
        // SAFETY: the expressions were compiled for this node, whose context and counters these are.
        unsafe {
            (*context).ecxt_scantuple = slot(node);
            pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            let value = |expression| {
                within((*context).ecxt_per_tuple_memory, || {
                    relay::evaluate(expression, context)
                })
            };
            if self.filters.is_null() || value(self.filters).is_some_and(is_true) {
                let distance = value(self.distance).map(to_f64);
                self.waiting.push(Reverse((rank(distance), tid)));
            } else if let Some(counters) = counters.as_mut() {
                counters.nfiltered1 += 1.0;
            }
        }
    }
}

fn slot(node: NodeState) -> *mut TupleTableSlot {
    node.data().ss_ScanTupleSlot
}
