//! Which entries the snapshot sees: by the visibility map, a heap page at a time, or row by row.

use std::collections::VecDeque;

use pgrx::pg_sys::{self, TupleTableSlot};
use ubtree_core::batch::{Batch, flagged_rows};
use ubtree_core::key::Tid;
use ubtree_core::scan::Unchecked;

use super::LeafFilter;
use super::entries::Entries;
use crate::server::evaluation::LazyExpression;
use crate::server::function::is_true;
use crate::server::heap::Fetcher;
use crate::server::heap_pages::find_visible;
use crate::server::lookahead::FarLookahead;
use crate::server::nodes::Expr;
use crate::server::relation::{Relation, Snapshot};
use crate::server::relay;
use crate::server::visibility::VisibilityMap;

/// The memory that a round needs for each entry that it checks, beside the batches.
const CHECK_SIZE: usize = 2 * size_of::<Check>() + size_of::<Tid>() + size_of::<bool>();

/// The real conditions of a scan, for the rows that the index's tests could not decide on.
pub struct Recheck {
    conditions: Vec<LazyExpression>,
    query: *mut pg_sys::EState,
    /// Made on first use.
    context: *mut pg_sys::ExprContext,
}

impl Recheck {
    /// # Safety
    /// The conditions must be on the table's columns, and the query must outlive the result.
    pub unsafe fn new(conditions: Vec<Expr>, query: *mut pg_sys::EState) -> Self {
        Self {
            conditions: conditions.into_iter().map(LazyExpression::new).collect(),
            query,
            context: std::ptr::null_mut(),
        }
    }

    /// # Safety
    /// The slot must hold a row of the table.
    #[cold]
    unsafe fn passes(&mut self, row: *mut TupleTableSlot) -> bool {
        if self.context.is_null() {
            // SAFETY: the query is live, and frees the context when it ends.
            self.context = unsafe { pg_sys::CreateExprContext(self.query) };
        }
        // SAFETY: the context is this one's, and the caller vouches for the row.
        let passes = |each: &mut LazyExpression| unsafe { each.evaluate(self.context, row) };
        (self.conditions.iter_mut().map(passes)).all(|result| result.is_some_and(is_true))
    }
}

/// How far a round may read ahead.
#[derive(Clone, Copy)]
pub(super) struct RoundLimits {
    pub entries: usize,
    pub memory: usize,
}

/// An entry that needs the heap, and its place among all the entries of a round.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Check {
    tid: Tid,
    place: u32,
}

pub struct TableVisitor {
    table: Relation,
    snapshot: Snapshot,
    fetcher: Fetcher,
    /// Without it, every row is visited on its own.
    map: Option<VisibilityMap>,
    /// Unless the table is of another access method than the heap.
    lookahead: Option<FarLookahead>,
    recheck: Option<Recheck>,
    /// The batches of a round that the caller has yet to take, and others to reuse.
    ready: VecDeque<Batch>,
    spare: Vec<Batch>,
    checks: Vec<Check>,
    tids: Vec<Tid>,
    keep: Vec<bool>,
}

impl TableVisitor {
    /// Allocates in the current memory context, which must outlive it.
    pub fn new(
        table: Relation,
        snapshot: Snapshot,
        map: Option<VisibilityMap>,
        recheck: Option<Recheck>,
    ) -> Self {
        let checks_pages = map.is_some() && snapshot.is_mvcc();
        Self {
            table,
            snapshot,
            fetcher: Fetcher::new(table, snapshot),
            map,
            lookahead: checks_pages.then(|| FarLookahead::new(table)).flatten(),
            recheck,
            ready: VecDeque::new(),
            spare: Vec::new(),
            checks: Vec::new(),
            tids: Vec::new(),
            keep: Vec::new(),
        }
    }

    /// Stores the version of a row that the snapshot sees, if there is one and it is wanted.
    ///
    /// # Safety
    /// The slot must be of the table's own kind.
    #[inline]
    pub(super) unsafe fn fetch_into(
        &mut self,
        entries: &mut Entries,
        tid: Tid,
        slot: *mut TupleTableSlot,
    ) -> bool {
        relay::check_for_interrupts();
        entries.counts.heap_fetches += 1;
        entries.dead.visits += 1;
        // SAFETY: the caller vouches for the slot, which holds a row once it is found visible.
        unsafe {
            if !self.fetcher.fetch_into(tid, slot) {
                entries.counts.invisible += 1;
                if self.fetcher.was_dead() {
                    entries.dead.add(self.table, tid);
                }
                return false;
            }
            match &mut self.recheck {
                Some(recheck) if entries.needs_recheck => recheck.passes(slot),
                _ => true,
            }
        }
    }

    #[inline]
    pub(super) fn is_visible(&mut self, entries: &mut Entries, tid: Tid) -> bool {
        let slot = self.fetcher.own_slot();
        // SAFETY: the slot is made for this table.
        unsafe { self.fetch_into(entries, tid, slot) }
    }

    pub(super) fn visited_tid(&self) -> Option<Tid> {
        self.fetcher.last_tid()
    }

    /// Removes a batch's invisible entries, visiting their rows one by one.
    pub(super) fn check_each(&mut self, entries: &mut Entries, batch: &mut Batch) {
        let mut keep = std::mem::take(&mut self.keep);
        keep.clear();
        for (&tid, &is_unsure) in batch.tids().iter().zip(batch.unsure()) {
            keep.push(!is_unsure || self.is_visible(entries, tid));
        }
        batch.set_visible();
        batch.retain(&keep);
        self.keep = keep;
    }

    /// Replaces the batch by the next. It has unsure entries only if no round could check them.
    #[inline]
    pub(super) fn next_batch(
        &mut self,
        entries: &mut Entries,
        filter: &mut impl LeafFilter,
        returned: usize,
        limits: RoundLimits,
        batch: &mut Batch,
    ) -> bool {
        loop {
            if let Some(next) = self.ready.pop_front() {
                self.spare.push(std::mem::replace(batch, next));
                if batch.is_empty() {
                    continue;
                }
                return true;
            }
            let Some(map) = &mut self.map else {
                return entries.next(&mut Unchecked, filter, returned, batch);
            };
            if !entries.next(map, filter, returned, batch) {
                return false;
            }
            let checks_pages = self.lookahead.is_some() && !entries.needs_recheck;
            if !checks_pages || batch.len() > limits.entries || !batch.unsure().contains(&true) {
                return true;
            }
            self.read_round(entries, filter, returned, limits, batch);
            if !entries.needs_recheck {
                self.check_round(entries);
            }
        }
    }

    /// Moves the batch to the queue, and reads more after it.
    fn read_round(
        &mut self,
        entries: &mut Entries,
        filter: &mut impl LeafFilter,
        returned: usize,
        limits: RoundLimits,
        batch: &mut Batch,
    ) {
        let map = self.map.as_mut().expect("the caller has used it");
        let (mut count, mut memory) = (0, 0);
        loop {
            count += batch.len();
            memory += batch.footprint() + batch.len() * CHECK_SIZE;
            let empty = self.spare.pop().unwrap_or_else(|| batch.empty_copy());
            self.ready.push_back(std::mem::replace(batch, empty));
            let is_full = count >= limits.entries.min(i32::MAX as usize) || memory >= limits.memory;
            if is_full || !entries.next(map, filter, returned, batch) {
                return self.spare.clear();
            }
        }
    }

    /// Removes the invisible entries from the queue's batches.
    fn check_round(&mut self, entries: &mut Entries) {
        let lookahead = self.lookahead.as_mut().expect("the table is a heap");
        self.checks.clear();
        self.keep.clear();
        let mut rows = Vec::new();
        for batch in &self.ready {
            let first = self.keep.len();
            self.keep
                .extend(batch.unsure().iter().map(|&is_unsure| !is_unsure));
            self.keep.resize(first + batch.len(), true);
            flagged_rows(batch.unsure(), &mut rows);
            self.checks.extend(rows.iter().map(|&row| Check {
                tid: batch.tids()[row as usize],
                place: first as u32 + row,
            }));
        }
        radsort::sort_by_key(&mut self.checks, |&Check { tid, .. }| tid.block());
        self.tids.clear();
        self.tids.extend(self.checks.iter().map(|check| check.tid));

        let mut visible = 0;
        let on_visible = |at: usize| {
            self.keep[self.checks[at].place as usize] = true;
            visible += 1;
        };
        entries.dead.visits += self.tids.len();
        let on_dead = |tid| entries.dead.add(self.table, tid);
        find_visible(
            self.table,
            lookahead,
            self.snapshot,
            &self.tids,
            on_visible,
            on_dead,
        );
        entries.counts.heap_fetches += self.checks.len() as u64;
        entries.counts.invisible += self.checks.len() as u64 - visible;

        let mut keep = &self.keep[..];
        for batch in &mut self.ready {
            let own = keep
                .split_off(..batch.len())
                .expect("each entry has a flag");
            batch.set_visible();
            batch.retain(own);
        }
    }

    pub(super) fn forget_round(&mut self) {
        self.ready.clear();
    }

    /// Gives up its pins, and stays usable.
    pub(super) fn release(&mut self) {
        self.fetcher.release();
        if let Some(map) = &mut self.map {
            map.release();
        }
    }

    pub(super) fn close(mut self) {
        self.release();
        self.fetcher.close();
    }
}
