//! Reading the visibility map, with no call into the server for most rows.

use std::sync::atomic::{AtomicU64, Ordering};

use pgrx::pg_sys;
use ubtree_core::scan::Visibility;

use super::page::{CAPACITY, HEADER_SIZE};
use super::relation::{Relation, Snapshot, is_serializable};

/// Each heap block has two bits, of which the lower says that it is all-visible.
const BLOCKS_PER_WORD: u32 = 32;
const ALL_VISIBLE: u64 = u64::from_ne_bytes([0x55; 8]);
const WORDS: usize = CAPACITY / 8;
const BLOCKS_PER_PAGE: u32 = WORDS as u32 * BLOCKS_PER_WORD;
/// This many pages of the map stay pinned. They cover 2 GB of heap.
const SLOTS: usize = 8;
/// Checking one row costs about as much as checking this many words in a row.
const WORDS_PER_ROW: usize = 16;

#[derive(Clone, Copy)]
struct Slot {
    number: u32,
    buffer: pg_sys::Buffer,
    /// Null if the map has no such page, in which case nothing there is all-visible.
    words: *const [AtomicU64; WORDS],
}

const UNUSED: Slot = Slot {
    number: u32::MAX,
    buffer: pg_sys::InvalidBuffer as pg_sys::Buffer,
    words: std::ptr::null(),
};

/// Holds pins until [`VisibilityMap::release`]. After an ERROR the server releases them.
pub struct VisibilityMap {
    heap: Relation,
    /// Set if each heap page that is not visited must be predicate-locked instead.
    locking: Option<Snapshot>,
    slots: [Slot; SLOTS],
}

impl VisibilityMap {
    /// For a scan whose executor node takes the predicate locks.
    pub fn new(heap: Relation) -> Self {
        Self {
            heap,
            locking: None,
            slots: [UNUSED; SLOTS],
        }
    }

    /// For a scan that must take them itself.
    pub fn locking(heap: Relation, snapshot: Snapshot) -> Self {
        let locking = is_serializable().then_some(snapshot);
        Self {
            locking,
            ..Self::new(heap)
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

    #[cold]
    fn load(heap: Relation, slot: &mut Slot, number: u32) {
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
        let at = block % BLOCKS_PER_PAGE;
        let is_visible = self.page(block / BLOCKS_PER_PAGE).is_some_and(|words| {
            let word = u64::from_le(words[(at / BLOCKS_PER_WORD) as usize].load(Ordering::Relaxed));
            word >> (2 * (at % BLOCKS_PER_WORD)) & 1 != 0
        });
        if let Some(snapshot) = self.locking.filter(|_| is_visible) {
            self.heap.predicate_lock_page(block, snapshot);
        }
        is_visible
    }

    #[inline]
    fn are_all_visible(&mut self, first: u32, last: u32, entries: usize) -> bool {
        let words = (last.wrapping_sub(first) / BLOCKS_PER_WORD) as usize;
        if self.locking.is_some() || first > last || words > entries * WORDS_PER_ROW {
            return false;
        }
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
}
