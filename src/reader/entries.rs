//! Batches of the entries that meet a query and its leaf filter, in key order or sorted.

use pgrx::pg_sys;
use ubtree_core::batch::Batch;
use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;
use ubtree_core::scan::{BoxScan, BufferPeak, LeafFilter, Order, RowState, SortedScan, Visibility};
use ubtree_core::schema::FieldSet;

use super::dead_entries::DeadEntries;
use super::sharing::LeafSharing;
use crate::index::OpenIndex;
use crate::server::relation::Relation;
use crate::server::spill::SpillFile;
use crate::settings;

/// A sorted scan's batches grow with the rows that it has returned, between these sizes.
const SORTED_BATCH_SIZES: Limit<(usize, usize)> = Limit::new((16, 512), (1, 5));

/// What a reader has done, over all its scans.
#[derive(Clone, Copy, Default)]
pub struct ScanCounts {
    pub regions: u64,
    /// Entries that met the query: handed to the caller, removed by the leaf filter, or invisible.
    pub returned: u64,
    pub filtered: u64,
    pub invisible: u64,
    /// Entries whose rows the visibility map did not vouch for.
    pub heap_fetches: u64,
    pub peak: BufferPeak,
}

pub struct Sort {
    pub order: Order,
    /// A distance reads all of a point's fields, even those that its origin lacks.
    pub fields: FieldSet,
    /// How many entries a LIMIT will probably take, or zero.
    pub expected_rows: usize,
    /// How many of the order's keys make a group that the caller may skip, or zero.
    pub group_keys: usize,
}

pub(super) struct EntrySource {
    pub index: OpenIndex,
    pub sharing: LeafSharing,
    pub counts: ScanCounts,
    pub dead: DeadEntries,
    boxes: BoxScan,
    /// If this is set, `boxes` is not used.
    sorted: Option<SortedScan>,
    /// Whether the caller may skip groups. Each batch then has one entry, so that the scan is never
    /// ahead of the caller.
    pub skips_groups: bool,
    spill: SpillFile,
}

impl ScanCounts {
    fn add_sorted(&mut self, scan: &SortedScan) {
        self.regions += scan.regions_read();
        self.filtered += scan.entries_filtered();
        let (peak, other) = (&mut self.peak, scan.peak());
        peak.rows = peak.rows.max(other.rows);
        peak.memory = peak.memory.max(other.memory);
        peak.disk = peak.disk.max(other.disk);
    }
}

impl EntrySource {
    pub fn new(index: OpenIndex) -> Self {
        Self {
            sharing: LeafSharing(None),
            counts: ScanCounts::default(),
            dead: DeadEntries::default(),
            boxes: BoxScan::new(&index.core),
            sorted: None,
            skips_groups: false,
            // SAFETY: the current context outlives the reader.
            spill: unsafe { SpillFile::new(pg_sys::CurrentMemoryContext) },
            index,
        }
    }

    pub fn start(&mut self, query: Query, sort: Option<Sort>, wanted: FieldSet) {
        self.remove_dead();
        if let Some(scan) = self.sorted.take() {
            self.counts.add_sorted(&scan);
        }
        self.spill.close();
        self.skips_groups = sort.as_ref().is_some_and(|sort| sort.group_keys > 0);
        let index = &self.index;
        let Some(sort) = sort else {
            return index.or_raise(self.boxes.restart(&index.core, query));
        };
        let (wanted, memory) = (wanted | sort.fields, settings::server().work_mem);
        let mut scan = index.or_raise(SortedScan::new(
            &index.core,
            query,
            sort.order,
            wanted,
            memory,
        ));
        scan.expect_rows(sort.expected_rows);
        if self.skips_groups {
            scan.expect_groups(sort.group_keys);
        }
        self.sorted = Some(scan);
    }

    pub fn skip_group(&mut self) {
        if let Some(scan) = &mut self.sorted {
            scan.skip_group(&self.index.core, &mut self.spill);
        }
    }

    #[inline]
    pub fn is_sorted(&self) -> bool {
        self.sorted.is_some()
    }

    /// Replaces the batch by the next that is not empty. Returns false at the end.
    #[inline]
    pub fn next(
        &mut self,
        map: &mut impl Visibility,
        filter: &mut impl LeafFilter,
        returned: usize,
        batch: &mut Batch,
    ) -> bool {
        let core = &self.index.core;
        self.index.or_raise(match &mut self.sorted {
            None => (self.boxes).next_filtered(core, &mut self.sharing, map, filter, batch),
            Some(scan) => {
                let (least, most) = SORTED_BATCH_SIZES.get();
                let size = match self.skips_groups {
                    true => 1,
                    false => returned.clamp(least, most),
                };
                scan.next_filtered(core, map, filter, &mut self.spill, size, batch)
            }
        })
    }

    /// Counts what the heap said of an entry's row.
    #[inline]
    pub fn note_visit(&mut self, table: Relation, tid: Tid, state: RowState) {
        self.count_visits(1);
        if state != RowState::Visible {
            self.note_invisible(table, tid, state);
        }
    }

    #[inline]
    pub fn count_visits(&mut self, count: usize) {
        self.counts.heap_fetches += count as u64;
        self.dead.visits += count;
    }

    /// For an entry whose visit has been counted.
    #[inline]
    pub fn note_invisible(&mut self, table: Relation, tid: Tid, state: RowState) {
        self.counts.invisible += 1;
        if state == RowState::Dead {
            self.dead.add(table, tid);
        }
    }

    pub fn counts(&self) -> ScanCounts {
        let mut counts = self.counts;
        counts.regions += self.boxes.regions_read();
        counts.filtered += self.boxes.entries_filtered();
        if let Some(scan) = &self.sorted {
            counts.add_sorted(scan);
        }
        counts
    }

    fn remove_dead(&mut self) {
        let leaves = (self.sorted.as_ref()).map_or(self.boxes.leaves(), SortedScan::leaves);
        self.dead.remove(&self.index, leaves);
    }

    pub fn close(&mut self) {
        self.remove_dead();
        self.spill.close();
    }
}
