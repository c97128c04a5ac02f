//! Batches of the entries that meet a query and its leaf filter, in key order or sorted.

use pgrx::pg_sys;
use ubtree_core::batch::Batch;
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;
use ubtree_core::scan::{BoxScan, Order, SortedScan, Visibility};
use ubtree_core::schema::FieldSet;

use super::dead_entries::DeadEntries;
use super::sharing::Sharing;
use super::{Counts, LeafFilter};
use crate::columns::conditions::Undecided;
use crate::index::OpenIndex;
use crate::server::spill::SpillFile;
use crate::settings;

/// A sorted scan's batches grow with the rows that it has returned, between these sizes.
const SORTED_BATCH_SIZES: Limit<(usize, usize)> = Limit::new((16, 512), (1, 5));

pub struct Sort {
    pub order: Order,
    /// A distance reads all of a point's fields, even those that its origin lacks.
    pub fields: FieldSet,
    /// How many entries a LIMIT will probably take, or zero.
    pub expected_rows: usize,
    /// How many of the order's keys make a group that the caller may skip, or zero.
    pub group_keys: usize,
}

pub(super) struct Entries {
    pub index: OpenIndex,
    pub sharing: Sharing,
    pub needs_recheck: bool,
    pub counts: Counts,
    pub dead: DeadEntries,
    boxes: BoxScan,
    /// If this is set, `boxes` is not used.
    sorted: Option<SortedScan>,
    /// If so, each batch has one entry, so that the scan is never ahead of the caller.
    pub skips_groups: bool,
    spill: SpillFile,
}

/// Sends entries to the heap once a condition has left one undecided, to be rechecked there.
struct WhileDecided<'a, V> {
    map: &'a mut V,
    undecided: &'a Undecided,
    before: u64,
}

impl<V: Visibility> Visibility for WhileDecided<'_, V> {
    #[inline]
    fn is_all_visible(&mut self, block: u32) -> bool {
        self.undecided.count() == self.before && self.map.is_all_visible(block)
    }

    #[inline]
    fn are_all_visible(&mut self, first: u32, last: u32, entries: usize) -> bool {
        self.undecided.count() == self.before && self.map.are_all_visible(first, last, entries)
    }

    #[inline]
    fn are_all_visible_since(
        &mut self,
        last_change: u64,
        first: u32,
        last: u32,
        entries: usize,
    ) -> bool {
        self.undecided.count() == self.before
            && self
                .map
                .are_all_visible_since(last_change, first, last, entries)
    }
}

impl Counts {
    fn add_sorted(&mut self, scan: &SortedScan) {
        self.regions += scan.regions_read();
        let (peak, other) = (&mut self.peak, scan.peak());
        peak.rows = peak.rows.max(other.rows);
        peak.memory = peak.memory.max(other.memory);
        peak.disk = peak.disk.max(other.disk);
    }
}

impl Entries {
    pub fn new(index: OpenIndex) -> Self {
        Self {
            sharing: Sharing(None),
            needs_recheck: false,
            counts: Counts::default(),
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
        self.needs_recheck = false;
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
        let (core, undecided) = (&self.index.core, &self.index.layout.undecided);
        loop {
            let before = undecided.count();
            let visibility = &mut WhileDecided {
                map,
                undecided,
                before,
            };
            let found = self.index.or_raise(match &mut self.sorted {
                None => (self.boxes).next_batch(core, &mut self.sharing, visibility, batch),
                Some(scan) if self.skips_groups => {
                    scan.next_batch(core, visibility, &mut self.spill, 1, batch)
                }
                Some(scan) => {
                    let (least, most) = SORTED_BATCH_SIZES.get();
                    let size = (returned + self.counts.filtered as usize).clamp(least, most);
                    scan.next_batch(core, visibility, &mut self.spill, size, batch)
                }
            });
            self.needs_recheck |= undecided.count() != before;
            if !found {
                return false;
            }
            let count = batch.len();
            filter(batch);
            self.counts.filtered += (count - batch.len()) as u64;
            if !batch.is_empty() {
                return true;
            }
            crate::server::relay::check_for_interrupts();
        }
    }

    pub fn counts(&self) -> Counts {
        let mut counts = self.counts;
        counts.regions += self.boxes.regions_read();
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
