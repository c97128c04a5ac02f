//! The rows of one `UbtreeScan`: entries in key order or sorted, made into tuples.

use pgrx::pg_sys::{self, Datum, TupleTableSlot};
use ubtree_core::record::{Record, Rows};
use ubtree_core::scan::{Alone, BoxScan, BufferPeak, Order, SortedScan, Unchecked, Visibility};
use ubtree_core::schema::FieldSet;

use super::node::{Node, Source};
use super::{ScanMethod, Search, Sorting};
use crate::columns::Decoder;
use crate::index::OpenIndex;
use crate::server::item_pointer;
use crate::server::lookahead::Lookahead;
use crate::server::relay;
use crate::server::spill::SpillFile;
use crate::settings;

/// What EXPLAIN ANALYZE shows, over all rescans.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub regions: u64,
    pub heap_fetches: u64,
    pub peak: BufferPeak,
}

impl Totals {
    fn add(&mut self, scan: &SortedScan) {
        self.regions += scan.regions_read();
        let (peak, other) = (&mut self.peak, scan.peak());
        peak.rows = peak.rows.max(other.rows);
        peak.memory = peak.memory.max(other.memory);
        peak.disk = peak.disk.max(other.disk);
    }
}

/// Where the entries come from.
struct Entries {
    wanted: FieldSet,
    /// If this is set, the scan is sorted and the rest is not used.
    sorted: Option<SortedScan>,
    spill: SpillFile,
    boxes: BoxScan,
    rows: Rows,
    next: usize,
    lookahead: Option<Lookahead>,
}

impl Entries {
    #[inline]
    fn next(&mut self, index: &OpenIndex, visibility: &mut impl Visibility) -> Option<Record<'_>> {
        if let Some(scan) = &mut self.sorted {
            index.or_raise(scan.advance(&index.core, visibility, &mut self.spill));
            return scan.current();
        }
        if self.next == self.rows.len() {
            self.next = 0;
            let found = self.boxes.next_rows(
                &index.core,
                &mut Alone,
                self.wanted,
                visibility,
                &mut self.rows,
            );
            index.or_raise(found).then_some(())?;
        }
        if let Some(lookahead) = &mut self.lookahead {
            lookahead.before(&self.rows, self.next);
        }
        self.next += 1;
        Some(self.rows.get(self.next - 1))
    }
}

pub struct Reader {
    source: Source,
    entries: Entries,
    /// For an index-only scan: each needed column's place in the slot, and its decoder.
    outputs: Option<Vec<(usize, Decoder)>>,
    totals: Totals,
}

impl Reader {
    pub fn open(node: Node, search: &Search, method: &ScanMethod) -> Self {
        let source = Source::open(node, search);
        let layout = &source.index.layout;
        let needed = method.outputs.iter().flatten();
        // A distance counts a point's coordinates, so it needs even those that the origin lacks.
        let sorted_by = method.sorting.iter().flat_map(|by| by.dimensions(layout));
        let sorted_by = sorted_by.fold(0, |set: FieldSet, field| set | 1 << field);
        let entries = Entries {
            wanted: needed.fold(sorted_by, |set, output| {
                set | layout.columns[output.column].field_set()
            }),
            sorted: None,
            // SAFETY: the query's context outlives the node.
            spill: unsafe { SpillFile::new(node.query_state().es_query_cxt) },
            boxes: BoxScan::new(&source.index.core),
            rows: Rows::new(&layout.schema),
            next: 0,
            lookahead: Lookahead::new(source.table).filter(|_| method.outputs.is_none()),
        };
        let decoder =
            |output: &super::Output| (output.slot, Decoder::new(&layout.columns[output.column]));
        let outputs = method
            .outputs
            .as_ref()
            .map(|list| list.iter().map(decoder).collect());
        Self {
            source,
            entries,
            outputs,
            totals: Totals::default(),
        }
    }

    /// Starts a scan, and forgets any earlier one.
    ///
    /// # Safety
    /// The search and method must be those that this was opened with, and the values their plan's.
    pub unsafe fn start(&mut self, search: &Search, method: &ScanMethod, values: &[Option<Datum>]) {
        let (entries, index) = (&mut self.entries, &self.source.index);
        entries.sorted.take().inspect(|scan| self.totals.add(scan));
        entries.spill.close();
        entries.rows.clear();
        entries.next = 0;
        // SAFETY: the caller vouches for the values, of which the last is any origin.
        let (query, order) = unsafe {
            let order = method.sorting.as_ref().and_then(|sorting| match *sorting {
                Sorting::Column {
                    column,
                    descending,
                    nulls_first,
                } => Some(Order::Field {
                    dimension: index.layout.columns[column].fields.start,
                    descending,
                    nulls_first,
                }),
                // From a NULL origin every distance is NULL, and any order is right.
                Sorting::Nearest(ref nearness) => Some(Order::Nearest(
                    nearness.metric(&index.layout, (*values.last()?)?),
                )),
            });
            (self.source.begin(search, values), order)
        };
        match order {
            Some(order) => {
                let scan = SortedScan::new(
                    &index.core,
                    query,
                    order,
                    entries.wanted,
                    settings::server().work_mem,
                );
                let scan = entries.sorted.insert(index.or_raise(scan));
                scan.expect_rows(method.expected_rows);
            }
            None => index.or_raise(entries.boxes.restart(&index.core, query)),
        }
    }

    /// Stores the next visible row. Returns false, and leaves the slot as it is, at the end.
    ///
    /// # Safety
    /// The slot must have the table's columns. For an index-only scan it must be virtual, with all
    /// its columns NULL at first; for any other it must be of the table's own kind.
    #[inline]
    pub unsafe fn next_into(&mut self, slot: *mut TupleTableSlot) -> bool {
        let Source {
            index,
            heap,
            visibility,
            ..
        } = &mut self.source;
        loop {
            relay::check_for_interrupts();
            let Some(outputs) = &mut self.outputs else {
                let Some(record) = self.entries.next(index, &mut Unchecked) else {
                    return false;
                };
                // SAFETY: the caller vouches for the slot.
                let is_visible = unsafe { heap.fetch_into(record.tid(), slot) };
                index.relation.count_use(0, 1, is_visible.into());
                if is_visible {
                    return true;
                }
                continue;
            };
            let Some(record) = self.entries.next(index, visibility) else {
                return false;
            };
            let is_visible = record.is_all_visible() || heap.is_visible(record.tid());
            self.totals.heap_fetches += u64::from(!record.is_all_visible());
            index
                .relation
                .count_use(0, 1, (is_visible && !record.is_all_visible()).into());
            if is_visible {
                // SAFETY: as above. The datums last until the next row is decoded.
                unsafe { store_virtual(slot, record, outputs) };
                return true;
            }
        }
    }

    pub fn totals(&self) -> Totals {
        let mut totals = self.totals;
        totals.regions += self.entries.boxes.regions_read();
        self.entries.sorted.iter().for_each(|scan| totals.add(scan));
        totals
    }

    pub fn close(mut self) {
        self.entries.spill.close();
        self.source.close();
    }
}

/// # Safety
/// The slot must be virtual, and have a column at each of the outputs' places.
#[inline]
unsafe fn store_virtual(
    slot: *mut TupleTableSlot,
    record: Record,
    outputs: &mut [(usize, Decoder)],
) {
    // SAFETY: this is `ExecClearTuple` and `ExecStoreVirtualTuple`, in line.
    unsafe {
        if u32::from((*slot).tts_flags) & pg_sys::TTS_FLAG_SHOULDFREE != 0 {
            pg_sys::ExecClearTuple(slot);
        }
        for (at, decoder) in outputs {
            let value = decoder.decode(record);
            *(*slot).tts_values.add(*at) = value.unwrap_or(Datum::null());
            *(*slot).tts_isnull.add(*at) = value.is_none();
        }
        (*slot).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
        (*slot).tts_nvalid = (*(*slot).tts_tupleDescriptor).natts as i16;
        // `WHERE CURRENT OF` looks for this.
        (*slot).tts_tid = item_pointer(record.tid());
    }
}
