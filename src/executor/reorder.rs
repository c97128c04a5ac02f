//! Nearest neighbours by a distance that the index can only bound from below, as PostGIS's.
//!
//! ```text
//! reader -> the plan's filters -> reorder -> projection
//! ```
//!
//! Entries come in the order of their bounds. Each visible row that passes the filters has its real
//! distance computed, and waits here until no unread entry can be nearer. This stage comes after the
//! filters so that no distance, which may fail, is taken of a hidden row.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, ExprState, Oid, TupleTableSlot};
use ubtree_core::code;
use ubtree_core::key::Tid;
use ubtree_core::scan::{Metric, Order};

use super::node_state::NodeState;
use super::reading::Reading;
use crate::columns::conditions::LeastDistance;
use crate::reader::Sort;
use crate::server::function::to_f64;
use crate::server::nodes::members;
use crate::server::report::raise;

/// Distances in ascending order, with NaN and then NULL last.
type DistanceRank = u64;
const NULL_RANK: DistanceRank = DistanceRank::MAX;

fn rank(distance: Option<f64>) -> DistanceRank {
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
    /// `None` if the origin makes every distance NULL.
    metric: Option<LeastDistance>,
    /// The distance of each row that has been read and not returned, and the TID of its entry.
    waiting: BinaryHeap<Reverse<(DistanceRank, Tid)>>,
    /// The least distance that an unread row may have.
    unread: DistanceRank,
    /// The distance of the last row that was returned.
    returned: DistanceRank,
    is_exhausted: bool,
    space: Vec<u8>,
}

impl Reorder {
    /// Call while the node is begun. `function` is the distance's, which is the plan's sort column.
    pub fn new(node: NodeState, column: usize, function: Oid) -> Self {
        // SAFETY: the node is being begun, and the list is one of its plan's.
        let distance = unsafe {
            let distances = node.expressions().sort_columns;
            members(pg_sys::ExecInitExprList(distances, node.as_ptr().cast())).next()
        };
        Self {
            column,
            function,
            distance: distance.expect("the plan has its distance"),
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

    fn check_order(&mut self, rank: DistanceRank, reading: &Reading) {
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

    /// Stores the next visible row that passes the filters, and returns the TID of its entry.
    fn read(&mut self, node: NodeState, reading: &mut Reading) -> Option<Tid> {
        let (reader, mut filter) = reading.parts();
        // SAFETY: the node has asked for a slot of the table's kind.
        while unsafe { reader.next_tuple(&mut filter, slot(node)) } {
            node.reset_row_memory();
            if node.passes_filters() {
                return Some(reader.last_tid());
            }
        }
        None
    }

    /// Lets the row in the scan slot wait.
    fn add(&mut self, node: NodeState, tid: Tid) {
        // SAFETY: the distance was compiled for this node.
        let distance = unsafe { node.evaluate(self.distance) }.map(to_f64);
        self.waiting.push(Reverse((rank(distance), tid)));
    }
}

fn slot(node: NodeState) -> *mut TupleTableSlot {
    node.data().ss_ScanTupleSlot
}
