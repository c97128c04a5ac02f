//! The way from a `UbtreeScan` to the join above it, beside the server's rows.
//!
//! The join gives the scan its sides' keys to search by. An index-only scan gives the join whole
//! batches: it leaves one here, and returns one row of NULLs, which tells the join to look. So an
//! Append between them prunes its partitions and shares them among workers as it always does.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::PlanState;
use ubtree_core::batch::Batch;
use ubtree_core::compute::Operand;
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;

use super::node_state::NodeState;
use super::plan::Feed;
use super::reading::Reading;
use crate::columns::{Decoder, JoinedColumn, Layout, SideKeys};

/// A batch is ended once its strings take so many bytes.
pub const MOST_STRING_BYTES: Limit<usize> = Limit::new(32 * 1024, 64);

pub struct Outlet {
    /// In the join's layout. Other plans under the same Append add their rows to it too.
    pub batch: RefCell<Batch>,
    /// One for each column of the scan's target.
    pub columns: RefCell<Vec<JoinedColumn>>,
    /// Whether the last row only stood for the batch.
    pub was_filled: Cell<bool>,
    /// Each with its column of the target. Those that keep the fewest entries come first.
    pub keys: RefCell<Vec<(usize, SideKeys)>>,
    /// The bytes by which a scan may read ahead.
    pub memory: Cell<usize>,
    /// How many rows a LIMIT will probably take from a sorted scan, or zero.
    pub expected_rows: Cell<usize>,
}

/// A scan's end of an outlet.
pub struct Feeder {
    pub outlet: Rc<Outlet>,
    /// For each column of the target, the index's column that holds it.
    columns: Vec<Option<usize>>,
    /// Set if the scan gives batches.
    batches: Option<BatchCopy>,
}

struct BatchCopy {
    filters: Vec<Operand>,
    /// For each column: its decoder, and its field if the join takes that vector as it is.
    sources: Vec<(Decoder, Option<usize>)>,
    /// The scan, and the nodes between it and the join.
    passed: Vec<*mut PlanState>,
}

impl Feeder {
    /// `passed` is given if the scan may give batches.
    pub fn new(
        outlet: Rc<Outlet>,
        feed: &Feed,
        layout: &Layout,
        passed: Option<Vec<*mut PlanState>>,
    ) -> Self {
        let batches = feed.filters.clone().zip(passed).map(|(filters, passed)| {
            let source = |(column, joined): (&Option<usize>, &JoinedColumn)| {
                let column = &layout.columns[column.expect("the index has every column")];
                let field = joined.takes_vectors_of(column).then_some(column.witness);
                (Decoder::new(column), field)
            };
            let joined = outlet.columns.borrow();
            BatchCopy {
                filters,
                sources: feed.columns.iter().zip(&*joined).map(source).collect(),
                passed,
            }
        });
        Self {
            outlet,
            columns: feed.columns.clone(),
            batches,
        }
    }

    #[inline]
    pub fn gives_batches(&self) -> bool {
        self.batches.is_some()
    }

    /// The entries that the join might keep.
    pub fn query(&self, layout: &Layout) -> Query {
        let mut query = Query::default();
        let all = self.outlet.keys.borrow();
        let held = all
            .iter()
            .filter_map(|(place, keys)| Some((self.columns[*place]?, keys)));
        let mut held: Vec<_> = held.collect();
        // A key column has few values in a leaf, which makes its test the cheapest.
        held.sort_by_key(|&(column, _)| {
            layout.columns[column].witness >= layout.schema.dimensions()
        });
        (held.into_iter()).for_each(|(column, keys)| keys.restrict(layout, column, &mut query));
        query
    }

    /// Adds entries to the outlet's batch. Returns false if there were none.
    pub fn fill(&mut self, node: NodeState, reading: &mut Reading) -> bool {
        let copy = self.batches.as_mut().expect("it gives batches");
        let (mut batch, mut columns) = (
            self.outlet.batch.borrow_mut(),
            self.outlet.columns.borrow_mut(),
        );
        let before = batch.len();
        while let Some(removed) = reading.next_batch(&copy.filters, self.outlet.memory.get()) {
            node.count_filtered(removed);
            if !reading.reader.batch().is_empty() {
                copy.add(reading.reader.batch_mut(), &mut columns, &mut batch);
                break;
            }
        }
        let added = batch.len() - before;
        if added == 0 {
            return false;
        }
        for &passed in &copy.passed {
            // SAFETY: the node is of this query. The server counts the row of NULLs.
            if let Some(counters) = unsafe { (*passed).instrument.as_mut() } {
                counters.tuplecount += (added - 1) as f64;
            }
        }
        self.outlet.was_filled.set(true);
        true
    }
}

impl BatchCopy {
    /// The entries' vectors may be taken.
    #[inline]
    fn add(&mut self, entries: &mut Batch, columns: &mut [JoinedColumn], batch: &mut Batch) {
        let (count, is_first) = (entries.len(), batch.is_empty());
        for ((decoder, field), column) in self.sources.iter_mut().zip(columns) {
            let vector = batch.column_mut(column.field);
            match *field {
                Some(field) if is_first => std::mem::swap(vector, entries.column_mut(field)),
                Some(field) if vector.form == entries.column(field).form => {
                    vector.append(entries.column(field));
                }
                _ => (0..count).for_each(|row| {
                    // SAFETY: the index's column is the target's, and so of the same type.
                    unsafe { column.push(decoder.decode_entry(entries, row), vector) }
                }),
            }
        }
        batch.set_len(batch.len() + count);
    }
}
