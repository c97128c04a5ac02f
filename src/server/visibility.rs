//! Reading the visibility map, with no call into the server for most rows.

use std::sync::atomic::{AtomicU64, Ordering};

use pgrx::pg_sys;
use ubtree_core::limits::Limit;
use ubtree_core::scan::Visibility;

use super::page::{CAPACITY, HEADER_SIZE};
use super::relation::Relation;
use crate::compat;

/// Each heap block has two bits, of which the lower says that it is all-visible.
const BLOCKS_PER_WORD: u32 = 32;
const ALL_VISIBLE: u64 = u64::from_ne_bytes([0x55; 8]);
const WORDS: usize = CAPACITY / 8;
const BLOCKS_PER_PAGE: u32 = WORDS as u32 * BLOCKS_PER_WORD;
/// This many pages of the map stay pinned. They cover 2 GB of heap.
const SLOTS: usize = 8;
/// Checking one row costs about as much as checking this many words in a row.
const WORDS_PER_ROW: Limit<usize> = Limit::new(16, 1);
/// A shorter range of all-visible blocks is not remembered: reading its bits again costs less than
/// asking for the WAL's position.
const WORTH_KEEPING: Limit<u32> = Limit::new(1024, 1);

/// [`all_visible_share`] reads at most this many samples of the map, each of one cache line.
const MOST_SAMPLES: Limit<u32> = Limit::new(64, 2);
const BLOCKS_PER_SAMPLE: u32 = 8 * BLOCKS_PER_WORD;

#[derive(Clone, Copy)]
struct PinnedPage {
    number: u32,
    buffer: pg_sys::Buffer,
    /// Null if the map has no such page, in which case nothing there is all-visible.
    words: *const [AtomicU64; WORDS],
}

const UNUSED: PinnedPage = PinnedPage {
    number: u32::MAX,
    buffer: pg_sys::InvalidBuffer as pg_sys::Buffer,
    words: std::ptr::null(),
};

/// Heap blocks that were all-visible at some time after the WAL had reached `position`. A leaf that
/// has not changed since then had its present entries at that time, as if it had been locked.
#[derive(Clone, Copy)]
struct VisibleRange {
    first: u32,
    last: u32,
    position: pg_sys::XLogRecPtr,
}

/// No change that is still to come can have a position as early as this.
fn past_position() -> pg_sys::XLogRecPtr {
    // SAFETY: neither needs a timeline, and a server never returns to recovery.
    unsafe {
        match pg_sys::RecoveryInProgress() {
            true => pg_sys::GetXLogReplayRecPtr(std::ptr::null_mut()),
            false => pg_sys::GetFlushRecPtr(std::ptr::null_mut()),
        }
    }
}

/// For one snapshot. Holds pins until [`VisibilityMap::release`]. After an ERROR the server releases them.
pub struct VisibilityMap {
    heap: Relation,
    slots: [PinnedPage; SLOTS],
    /// Whether the index's pages say when they last changed.
    is_logged: bool,
    known: Option<VisibleRange>,
    /// What checking entries one by one has cost since a range was last checked, in words of the map.
    spent: usize,
}

impl VisibilityMap {
    fn of_table(heap: Relation) -> Self {
        Self {
            heap,
            slots: [UNUSED; SLOTS],
            is_logged: false,
            known: None,
            spent: 0,
        }
    }

    pub fn new(heap: Relation, index: Relation) -> Self {
        Self {
            is_logged: compat::needs_wal(index.data()),
            ..Self::of_table(heap)
        }
    }

    #[inline]
    fn page(&mut self, number: u32) -> Option<&[AtomicU64; WORDS]> {
        let slot = &mut self.slots[number as usize % SLOTS];
        if slot.number != number {
            Self::load(self.heap, slot, number);
        }
        // SAFETY: the slot pins the page. Others change its bits meanwhile, hence the atomics;
        // the leaf lock that the caller has taken orders this read after their changes.
        unsafe { slot.words.as_ref() }
    }

    /// The word of the map that has a block's bits.
    #[inline]
    fn word(&mut self, block: u32) -> u64 {
        let at = (block % BLOCKS_PER_PAGE / BLOCKS_PER_WORD) as usize;
        let words = self.page(block / BLOCKS_PER_PAGE);
        words.map_or(0, |words| u64::from_le(words[at].load(Ordering::Relaxed)))
    }

    #[cold]
    fn load(heap: Relation, slot: &mut PinnedPage, number: u32) {
        // SAFETY: the table is open. The server trades the slot's pin for one on the new page.
        unsafe {
            pg_sys::visibilitymap_get_status(
                heap.as_ptr(),
                number * BLOCKS_PER_PAGE,
                &mut slot.buffer,
            );
            slot.words = match pg_sys::BufferIsValid(slot.buffer) {
                true => pg_sys::BufferGetPage(slot.buffer).add(HEADER_SIZE).cast(),
                false => std::ptr::null(),
            };
        }
        slot.number = number;
    }

    pub fn release(&mut self) {
        for slot in self
            .slots
            .iter_mut()
            .filter(|slot| slot.number != UNUSED.number)
        {
            if !slot.words.is_null() {
                // SAFETY: the slot owns this pin.
                unsafe { pg_sys::ReleaseBuffer(slot.buffer) };
            }
            *slot = UNUSED;
        }
    }

    /// Whether to check a range of blocks at once. That may turn out to be wasted, so it is tried only
    /// once the entries since the last try would have cost as much to check one by one.
    fn may_look(&mut self, blocks: u32, entries: usize) -> bool {
        self.spent += entries * WORDS_PER_ROW.get();
        if (blocks / BLOCKS_PER_WORD) as usize > self.spent {
            return false;
        }
        self.spent = 0;
        true
    }

    /// Whether blocks `first..=last` are all-visible.
    fn look(&mut self, first: u32, last: u32) -> bool {
        (first / BLOCKS_PER_PAGE..=last / BLOCKS_PER_PAGE).all(|number| {
            let start = number * BLOCKS_PER_PAGE;
            let (from, to) = (
                first.saturating_sub(start),
                (last - start).min(BLOCKS_PER_PAGE - 1),
            );
            self.page(number)
                .is_some_and(|words| Self::page_is_all_visible(words, from, to))
        })
    }

    /// Whether blocks `first..=last` of one page of the map are all-visible.
    fn page_is_all_visible(words: &[AtomicU64; WORDS], first: u32, last: u32) -> bool {
        let gaps = |word: &AtomicU64| u64::from_le(!word.load(Ordering::Relaxed) & ALL_VISIBLE);
        let from_first = u64::MAX << (2 * (first % BLOCKS_PER_WORD));
        let to_last = u64::MAX >> (62 - 2 * (last % BLOCKS_PER_WORD));
        match &words[(first / BLOCKS_PER_WORD) as usize..=(last / BLOCKS_PER_WORD) as usize] {
            [only] => gaps(only) & from_first & to_last == 0,
            [head, middle @ .., tail] => {
                let all = |words: &[AtomicU64]| {
                    words
                        .iter()
                        .fold(ALL_VISIBLE, |all, word| all & word.load(Ordering::Relaxed))
                };
                gaps(head) & from_first == 0
                    && gaps(tail) & to_last == 0
                    && middle.chunks(64).all(|words| all(words) == ALL_VISIBLE)
            }
            [] => true,
        }
    }
}

impl Visibility for VisibilityMap {
    #[inline]
    fn is_all_visible(&mut self, block: u32) -> bool {
        self.word(block) >> (2 * (block % BLOCKS_PER_WORD)) & 1 != 0
    }

    #[inline]
    fn find_unsure(&mut self, blocks: &[i64], unsure: &mut Vec<bool>) {
        // A leaf's entries are in TID order, so those of one page of the map are neighbours.
        let mut rest = blocks;
        while let Some(&first) = rest.first() {
            let number = first as u32 / BLOCKS_PER_PAGE;
            let place = move |block: i64| (block as u32).wrapping_sub(number * BLOCKS_PER_PAGE);
            let count = rest
                .partition_point(|&block| place(block) < BLOCKS_PER_PAGE)
                .max(1);
            let on_page;
            (on_page, rest) = rest.split_at(count);
            let Some(words) = self.page(number) else {
                unsure.resize(unsure.len() + count, true);
                continue;
            };
            unsure.extend(on_page.iter().map(|&block| {
                let word = words.get((place(block) / BLOCKS_PER_WORD) as usize);
                let word = word.map_or(0, |word| u64::from_le(word.load(Ordering::Relaxed)));
                word >> (2 * (place(block) % BLOCKS_PER_WORD)) & 1 == 0
            }));
        }
    }

    #[inline]
    fn are_all_visible(&mut self, first: u32, last: u32, entries: usize) -> bool {
        self.are_all_visible_since(u64::MAX, first, last, entries)
    }

    #[inline]
    fn are_all_visible_since(
        &mut self,
        last_change: u64,
        first: u32,
        last: u32,
        entries: usize,
    ) -> bool {
        if first > last {
            return false;
        }
        if let Some(mut known) = self.known
            && last_change <= known.position
            && first <= known.last
            && known.first <= last
        {
            let (below, above) = (
                known.first.saturating_sub(first),
                last.saturating_sub(known.last),
            );
            let holds = self.may_look(below + above, entries)
                && (below == 0 || self.look(first, known.first))
                && (above == 0 || self.look(known.last, last));
            if holds {
                (known.first, known.last) = (known.first.min(first), known.last.max(last));
                self.known = Some(known);
            }
            return holds;
        }
        if !self.may_look(last - first, entries) {
            return false;
        }
        let is_worth_keeping = self.is_logged && last - first >= WORTH_KEEPING.get();
        let position = is_worth_keeping.then(past_position);
        let holds = self.look(first, last);
        if holds && let Some(position) = position {
            self.known = Some(VisibleRange {
                first,
                last,
                position,
            });
        }
        holds
    }
}

/// The share of a table's pages that the visibility map calls all-visible now. It is counted up to
/// 16,384 pages, and past that sampled at even distances. A table with no pages gives 1.
pub fn all_visible_share(heap: Relation) -> f64 {
    if heap.data().rd_tableam.is_null() {
        return 0.0;
    }
    let blocks = heap.blocks(pg_sys::ForkNumber::MAIN_FORKNUM);
    if blocks == 0 {
        return 1.0;
    }
    let parts = u64::from(blocks.div_ceil(BLOCKS_PER_SAMPLE));
    let samples = parts.min(MOST_SAMPLES.get().into());
    let mut map = VisibilityMap::of_table(heap);
    let (mut visible, mut seen) = (0, 0);
    for sample in 0..samples {
        let first = ((2 * sample + 1) * parts / (2 * samples)) as u32 * BLOCKS_PER_SAMPLE;
        let end = blocks.min(first.saturating_add(BLOCKS_PER_SAMPLE));
        // The bits of blocks past the table's end are clear.
        for block in (first..end).step_by(BLOCKS_PER_WORD as usize) {
            visible += (map.word(block) & ALL_VISIBLE).count_ones();
        }
        seen += end - first;
    }
    map.release();
    (f64::from(visible) / f64::from(seen)).min(1.0)
}
