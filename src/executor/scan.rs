//! `UbtreeScan`: sets of boxes, the Tetris scan and nearest neighbours, index-only or not.

use std::ffi::CStr;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, PlanState};
use ubtree_core::scan::Order;

use super::cursor;
use super::explain::Explainer;
use super::node::{CustomNode, NodeState};
use super::outlet::{Feeder, Outlet};
use super::plan::{Output, ScanMethod, Search, Sorting};
use super::reading::{Needs, Reading, TableUse, will_run};
use super::reorder::Reorder;
use crate::columns::{Decoder, Layout};
use crate::reader::Sort;
use crate::server::function::is_true;
use crate::server::item_pointer;
use crate::server::memory::within;
use crate::server::nodes::Expr;
use crate::server::relay;

pub struct Scan {
    index: pg_sys::Oid,
    /// Taken when the node is begun.
    search: Option<Search>,
    method: ScanMethod,
    /// Open unless the plan is only explained.
    reading: Option<Reading>,
    /// For an index-only scan, each needed column's place in the slot, and its decoder.
    decoders: Vec<(usize, Decoder)>,
    stores_tids: bool,
    /// Set for a sort by a distance of which the index knows only a lower bound.
    reorder: Option<Reorder>,
    /// Set under a join.
    feeder: Option<Feeder>,
    /// The clauses that the reader tests, compiled only to recheck a row that was locked.
    lock_recheck: *mut pg_sys::ExprState,
    is_started: bool,
    /// Whether the last row has passed the plan's filters and been returned.
    was_returned: bool,
}

impl ScanMethod {
    /// # Safety
    /// The values must be those of the plan's arguments.
    unsafe fn sort(&self, layout: &Layout, values: &[Option<Datum>]) -> Option<Sort> {
        let sorting = self.sorting.as_ref()?;
        let mut fields = 0;
        let order = match *sorting {
            Sorting::Columns(ref columns) => {
                Order::Keys(columns.iter().map(|each| each.key(layout)).collect())
            }
            Sorting::Nearest(ref nearness) => {
                for field in nearness.dimensions(layout) {
                    fields |= 1 << field;
                }
                // From a NULL origin every distance is NULL, and any order is right.
                let origin = (*values.last()?)?;
                // SAFETY: the last argument is the origin.
                Order::Nearest(unsafe { nearness.metric(layout, origin) })
            }
        };
        Some(Sort {
            order,
            fields,
            expected_rows: self.expected_rows,
            group_keys: self.group_keys,
        })
    }
}

impl Scan {
    /// Lets it feed a join, if it was planned for that. `passed` has the nodes from there to here.
    pub fn connect(&mut self, node: NodeState, outlet: Rc<Outlet>, passed: Vec<*mut PlanState>) {
        if let (Some(feed), Some(reading)) = (&self.method.feed, &self.reading) {
            // While it rechecks a locked row, the server would filter the row that stands for a batch.
            let passed = node.query().es_epq_active.is_null().then_some(passed);
            let layout = &reading.reader.index().layout;
            self.feeder = Some(Feeder::new(outlet, feed, layout, passed));
        }
    }
}

impl CustomNode for Scan {
    const NAME: &'static CStr = c"UbtreeScan";
    type Description = (Search, ScanMethod);

    fn new((search, method): Self::Description) -> Self {
        Self {
            index: search.index,
            search: Some(search),
            method,
            reading: None,
            decoders: Vec::new(),
            stores_tids: false,
            reorder: None,
            feeder: None,
            lock_recheck: std::ptr::null_mut(),
            is_started: false,
            was_returned: false,
        }
    }

    fn returns_heap_tuples(&self) -> bool {
        self.method.outputs.is_none()
    }

    #[inline]
    fn tests_filters(&self) -> bool {
        self.reorder.is_some() || self.feeder.as_ref().is_some_and(Feeder::gives_batches)
    }

    fn begin(&mut self, node: NodeState, flags: i32) {
        let Some(search) = self.search.take().filter(|_| will_run(flags)) else {
            return;
        };
        // SAFETY: the slot is the node's, and the clauses are its plan's.
        unsafe {
            (*node.data().ss_ScanTupleSlot).tts_tableOid = search.table;
            if !node.query().es_epq_active.is_null() {
                let lists = node.expressions();
                let clauses = pg_sys::list_concat_copy(lists.index_clauses, lists.leaf_filters);
                self.lock_recheck = pg_sys::ExecInitQual(clauses, node.as_ptr().cast());
            }
        }
        let table_use = match self.method.outputs {
            None => TableUse::Rows,
            Some(_) if cursor::may_be_asked_for_tid(node) => TableUse::Positions,
            Some(_) => TableUse::Visibility,
        };
        let needs = Needs {
            table_use,
            has_evaluator: (self
                .method
                .feed
                .as_ref()
                .and_then(|feed| feed.filters.as_ref()))
            .is_some_and(|filters| !filters.is_empty()),
            // SAFETY: this is a list of the plan's expressions.
            rechecks: unsafe { Expr::list(node.expressions().rechecks) },
        };
        let bounded = (self.method.sorting.as_ref()).and_then(Sorting::bounded_distance);
        let reading = Reading::open(node, search, needs, |layout| match bounded {
            Some((column, _)) => layout.columns[column].field_set(),
            None => Output::fields(self.method.outputs.as_deref().unwrap_or_default(), layout),
        });
        self.reorder = bounded.map(|(column, function)| Reorder::new(node, column, function));
        let columns = &reading.reader.index().layout.columns;
        for output in self.method.outputs.iter().flatten() {
            (self.decoders).push((output.slot, Decoder::new(&columns[output.column])));
        }
        self.stores_tids = table_use == TableUse::Positions;
        self.reading = Some(reading);
    }

    #[inline]
    fn resume(&mut self) {
        self.was_returned = self.is_started;
    }

    #[inline]
    fn next(&mut self, node: NodeState) -> bool {
        let reading = self.reading.as_mut().expect("`begin` opened it");
        if let Some(reorder) = &mut self.reorder {
            if !std::mem::replace(&mut self.is_started, true) {
                reorder.start(node, reading, self.method.expected_rows);
            }
            return reorder.next(node, reading);
        }
        if !self.is_started {
            if let Some(feeder) = &self.feeder {
                reading.narrow(feeder.query(&reading.reader.index().layout));
                self.method.expected_rows = feeder.outlet.expected_rows.get();
            }
            // SAFETY: these are the values of the plan's arguments.
            reading.start(node, |layout, values| unsafe {
                self.method.sort(layout, values)
            });
            self.is_started = true;
        }
        if let Some(feeder) = self.feeder.as_mut().filter(|each| each.gives_batches()) {
            node.store(std::iter::empty());
            return feeder.fill(node, reading);
        }
        if self.method.group_keys > 0 && std::mem::take(&mut self.was_returned) {
            reading.reader.skip_group();
        }
        let (slot, (reader, mut filter)) = (node.data().ss_ScanTupleSlot, reading.parts());
        if self.method.outputs.is_none() {
            // SAFETY: the node has asked for a slot of the table's kind.
            return unsafe { reader.next_tuple(&mut filter, slot) };
        }
        let Some(row) = reader.next_entry(&mut filter) else {
            return false;
        };
        let columns = self.decoders.iter_mut();
        node.store(
            columns.map(|(place, decoder)| (*place, decoder.decode_entry(reader.batch(), row))),
        );
        if self.stores_tids {
            let tid = reader.visited_tid().expect("every row is visited");
            // SAFETY: the slot is the node's.
            unsafe { (*slot).tts_tid = item_pointer(tid) };
        }
        true
    }

    fn recheck(&mut self, node: NodeState) -> bool {
        let (clauses, context) = (self.lock_recheck, node.data().ps.ps_ExprContext);
        // SAFETY: the clauses were compiled for this node, whose context holds the row.
        clauses.is_null()
            || unsafe {
                within((*context).ecxt_per_tuple_memory, || {
                    relay::evaluate(clauses, context).is_some_and(is_true)
                })
            }
    }

    fn rescan(&mut self, _node: NodeState) {
        self.is_started = false;
    }

    fn end(&mut self, _node: NodeState) {
        if let Some(reading) = self.reading.take() {
            reading.close();
        }
    }

    fn explain(&self, out: &Explainer) {
        let ScanMethod {
            sorting, outputs, ..
        } = &self.method;
        out.search(self.index);
        if let Some(sorting) = sorting {
            out.sort_columns(sorting.columns(), self.method.group_keys);
        }
        out.flag(c"Index Only", outputs.is_some());
        let Some(counts) = out.counts(self.reading.as_ref()) else {
            return;
        };
        if outputs.is_some() {
            out.number(c"Heap Fetches", None, counts.heap_fetches);
        }
        if sorting.is_some() {
            let peak = counts.peak;
            out.number(c"Peak Buffer Rows", None, peak.rows as u64);
            out.kilobytes(c"Peak Buffer Memory", peak.memory as u64);
            if peak.disk > 0 {
                out.kilobytes(c"Peak Buffer Disk", peak.disk);
            }
        }
    }

    fn reading(&mut self) -> Option<&mut Reading> {
        self.reading.as_mut()
    }
}
