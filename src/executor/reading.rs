//! What the nodes that read an index share: its relations, arguments, leaf filter and counters.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Datum};
use ubtree_core::batch::Batch;
use ubtree_core::compute::Operand;
use ubtree_core::query::Query;
use ubtree_core::scan::LeafFilter;
use ubtree_core::schema::FieldSet;

use super::demand::demand_on;
use super::node_state::NodeState;
use super::plan::Search;
use crate::columns::Layout;
use crate::columns::conditions::{ArrayCache, Condition, Guard, argument_values};
use crate::expressions::Evaluator;
use crate::index::OpenIndex;
use crate::reader::{Reader, Recheck, ScanCounts, SharedCursor, Sort, TableVisitor};
use crate::server::lookahead::Lookahead;
use crate::server::memory::within;
use crate::server::nodes::{Expr, members};
use crate::server::relation::{Relation, Snapshot};
use crate::server::report::raise;
use crate::server::visibility::VisibilityMap;
use crate::server::{privileges, relay};
use crate::settings;

/// The share of `work_mem` in which the results of calls into the server are remembered.
pub const CALL_MEMORY_SHARE: usize = 8;

/// What a node takes from the table.
#[derive(Clone, Copy, PartialEq)]
pub enum TableUse {
    Rows,
    /// Only the visibility of rows that the visibility map does not vouch for.
    Visibility,
    /// The visibility and the present TID of every row.
    Positions,
}

/// A parallel scan's shared memory: its position, and what its finished workers have counted.
pub struct SharedScan {
    cursor: SharedCursor,
    regions: AtomicU64,
    filtered: AtomicU64,
    heap_fetches: AtomicU64,
}

impl SharedScan {
    pub fn new() -> Self {
        Self {
            cursor: SharedCursor::new(),
            regions: AtomicU64::new(0),
            filtered: AtomicU64::new(0),
            heap_fetches: AtomicU64::new(0),
        }
    }

    pub fn rewind(&self) {
        self.cursor.rewind();
    }
}

/// An index and its table, open under the query's snapshot until [`Reading::close`] or an abort.
pub struct Reading {
    pub reader: Reader,
    /// Set if the plan has a leaf filter, or is an aggregate.
    pub evaluator: Option<Evaluator>,
    /// The condition, and the fields that it reads.
    leaf_filter: Option<(Operand, FieldSet)>,
    condition: Condition,
    arrays: ArrayCache,
    /// What the next scan is limited to, beside the condition.
    narrowing: Query,
    arguments: Vec<*mut pg_sys::ExprState>,
    guards: Vec<Option<Guard>>,
    table: Relation,
    shared: *const SharedScan,
    /// What parallel workers have counted, and what the statistics have been told.
    of_workers: ScanCounts,
    reported: ScanCounts,
}

/// Whether a node that is begun with these flags may be asked for rows. If so it opens its
/// relations at once: only that keeps TRUNCATE and REINDEX from under a cursor of the same session.
pub fn will_run(flags: i32) -> bool {
    flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32 == 0
}

/// A plan's leaf filter, if it has one.
struct CompiledFilter<'a>(Option<((Operand, FieldSet), &'a mut Evaluator)>);

impl LeafFilter for CompiledFilter<'_> {
    #[inline]
    fn fields(&self) -> Option<FieldSet> {
        self.0.as_ref().map(|&((_, fields), _)| fields)
    }

    fn test(&mut self, batch: &Batch, keep: &mut Vec<bool>) {
        let ((condition, _), evaluator) = self.0.as_mut().expect("it named its fields");
        evaluator.test(*condition, batch, keep);
    }
}

/// A cached plan is validated before its index is locked, and a rebuild in between gives a widened
/// column of points more dimensions.
fn refuse_other_layout(index: &OpenIndex, search: &Search) {
    if index.layout.schema.dimensions() != search.dimensions {
        raise(
            PgSqlErrorCode::ERRCODE_T_R_SERIALIZATION_FAILURE,
            format!(
                "index \"{}\" was rebuilt in another form while this query waited for it",
                index.relation.name()
            ),
            "Run the query again.",
        );
    }
}

/// What a node wants of its reader, beside the search.
pub struct Needs {
    pub table_use: TableUse,
    pub has_evaluator: bool,
    /// The clauses that decide on a row where the index's own tests could not.
    pub rechecks: Vec<Expr>,
}

impl Reading {
    /// Call while the node is begun. `fields` names those that it wants, beside the program's.
    pub fn open(
        node: NodeState,
        search: Search,
        needs: Needs,
        fields: impl FnOnce(&Layout) -> FieldSet,
    ) -> Self {
        let (lock, query) = (pg_sys::AccessShareLock as i32, node.data().ps.state);
        // SAFETY: both relations stay open until `close`. The snapshot, the current memory context
        // and the expressions are the query's, and the search was made for this index.
        unsafe {
            let table = Relation::new(pg_sys::table_open(search.table, lock));
            let index = OpenIndex::new(Relation::new(pg_sys::index_open(search.index, lock)));
            refuse_other_layout(&index, &search);
            for list in [node.expressions().index_clauses, node.private().calls] {
                Expr::list(list)
                    .into_iter()
                    .for_each(privileges::check_execute);
            }
            let snapshot = Snapshot::new(node.query().es_snapshot);
            let batch = Batch::new(
                &index.layout.schema,
                fields(&index.layout) | search.compiled.fields,
            );
            let leaf_filter = (search.leaf_filter)
                .map(|filter| (filter, search.compiled.fields_of(filter, &index.layout)));
            let evaluator = (needs.has_evaluator || search.leaf_filter.is_some()).then(|| {
                let memory = settings::server().work_mem / CALL_MEMORY_SHARE;
                let calls = Expr::list(node.private().calls);
                Evaluator::new(search.compiled, calls, &index.layout, query, memory)
            });
            let map = (needs.table_use == TableUse::Visibility)
                .then(|| VisibilityMap::new(table, index.relation));
            let lookahead = (needs.table_use == TableUse::Rows).then(|| Lookahead::new(table));
            let recheck = Recheck::new(needs.rechecks, query);
            let visitor = TableVisitor::new(table, snapshot, map, Some(recheck))
                .with_predicate_locks()
                .with_demand(move || demand_on(node));
            let arguments =
                pg_sys::ExecInitExprList(node.expressions().arguments, node.as_ptr().cast());
            Self {
                reader: Reader::new(index, snapshot, batch, Some(visitor), lookahead.flatten()),
                evaluator,
                leaf_filter,
                condition: search.condition,
                arrays: ArrayCache::new(
                    (Expr::list(node.expressions().arguments).iter())
                        .map(|each| each.tag() == pg_sys::NodeTag::T_Const)
                        .collect(),
                ),
                narrowing: Query::default(),
                arguments: members(arguments).collect(),
                guards: search.guards,
                table,
                shared: std::ptr::null(),
                of_workers: ScanCounts::default(),
                reported: ScanCounts::default(),
            }
        }
    }

    /// Limits the next scan that is started to the entries that a query holds.
    pub fn narrow(&mut self, query: Query) {
        self.narrowing = query;
    }

    /// Starts a scan with the arguments' present values, from which `sort` may take an origin.
    pub fn start(
        &mut self,
        node: NodeState,
        sort: impl FnOnce(&Layout, &[Option<Datum>]) -> Option<Sort>,
    ) {
        self.report();
        let (context, index) = (node.data().ps.ps_ExprContext, self.reader.index());
        let mut query = std::mem::take(&mut self.narrowing);
        // SAFETY: the arguments were compiled for this node, and are those of the condition. What
        // the server allocates for them lasts until the next row.
        let sort = unsafe {
            within((*context).ecxt_per_tuple_memory, || {
                let values = argument_values(&self.guards, 0..self.arguments.len(), |place| {
                    Some(relay::evaluate(self.arguments[place], context))
                });
                let values: Vec<_> = values.into_iter().flatten().collect();
                (self.condition).restrict_again(
                    &index.layout,
                    &values,
                    &mut self.arrays,
                    &mut query,
                );
                sort(&index.layout, &values)
            })
        };
        self.reader.start(query, sort);
        if let Some(evaluator) = &mut self.evaluator {
            evaluator.restart();
        }
    }

    /// Moves the reader to its next batch, and keeps the visible entries that pass each of some
    /// filters in turn. Gives how many the filters removed, or nothing at the end.
    #[inline]
    pub fn next_batch(&mut self, filters: &[Operand], memory: usize) -> Option<usize> {
        let has_batch = {
            let (reader, mut filter) = self.parts();
            reader.next_batch(&mut filter, memory)
        };
        let batch = has_batch.then(|| self.reader.batch_mut())?;
        let visible = batch.len();
        for &filter in filters {
            (self.evaluator.as_mut().expect("it was asked for")).filter(filter, batch);
        }
        Some(visible - batch.len())
    }

    /// The reader, and the leaf filter to give it.
    #[inline]
    pub fn parts(&mut self) -> (&mut Reader, impl LeafFilter) {
        let filter = CompiledFilter(self.leaf_filter.zip(self.evaluator.as_mut()));
        (&mut self.reader, filter)
    }

    /// # Safety
    /// The shared scan must stay in place until [`Reading::leave`].
    pub unsafe fn join(&mut self, shared: *const SharedScan) {
        self.shared = shared;
        // SAFETY: the caller vouches for it.
        unsafe { self.reader.share(Some(&raw const (*shared).cursor)) };
    }

    /// A worker hands its counts over, and the leader takes them.
    pub fn leave(&mut self) {
        // SAFETY: the shared scan is in place until this returns, and is forgotten here.
        let (shared, is_worker) = unsafe {
            self.reader.share(None);
            let shared = std::mem::replace(&mut self.shared, std::ptr::null());
            (shared.as_ref(), pg_sys::ParallelWorkerNumber >= 0)
        };
        let Some(shared) = shared else { return };
        if is_worker {
            let counts = self.reader.counts();
            shared.regions.fetch_add(counts.regions, Relaxed);
            shared.filtered.fetch_add(counts.filtered, Relaxed);
            shared.heap_fetches.fetch_add(counts.heap_fetches, Relaxed);
        } else {
            self.of_workers.regions += shared.regions.load(Relaxed);
            self.of_workers.filtered += shared.filtered.load(Relaxed);
            self.of_workers.heap_fetches += shared.heap_fetches.load(Relaxed);
        }
    }

    /// For EXPLAIN ANALYZE, over all rescans and workers.
    pub fn counts(&self) -> ScanCounts {
        let mut counts = self.reader.counts();
        counts.regions += self.of_workers.regions;
        counts.filtered += self.of_workers.filtered;
        counts.heap_fetches += self.of_workers.heap_fetches;
        counts
    }

    /// Brings the index's statistics up to date.
    fn report(&mut self) {
        let read = |counts: ScanCounts| counts.returned + counts.filtered + counts.invisible;
        let fetched = |counts: ScanCounts| counts.heap_fetches - counts.invisible;
        let (now, before) = (self.reader.counts(), self.reported);
        self.reader.index().relation.count_use(
            0,
            (read(now) - read(before)) as i64,
            (fetched(now) - fetched(before)) as i64,
        );
        self.reported = now;
    }

    /// The locks are kept until the transaction ends.
    pub fn close(mut self) {
        self.report();
        let index = self.reader.index().relation;
        self.reader.close();
        // SAFETY: `open` opened them, and nothing uses them again.
        unsafe {
            pg_sys::index_close(index.as_ptr(), pg_sys::NoLock as i32);
            pg_sys::table_close(self.table.as_ptr(), pg_sys::NoLock as i32);
        }
    }
}
