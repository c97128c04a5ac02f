//! Collecting the entries of leaves that have few answers into one batch.
//!
//! Each stage after the reader has a fixed cost for a batch. A join that keeps three entries of
//! each leaf would otherwise spend most of its time on those costs.

use ubtree_core::batch::Batch;
use ubtree_core::limits::Limit;

/// A larger batch goes to the caller as it is. Its narrow limits and its dictionaries then let the
/// caller do work once for the leaf, and not for each entry.
const LARGEST_COLLECTED: Limit<usize> = Limit::new(48, 8);
/// The collected entries go to the caller once they are this many, or take this many bytes.
const FULL: Limit<(usize, usize)> = Limit::new((512, 64 << 10), (20, 4 << 10));
/// The first small batches of a scan are not collected, since a LIMIT may want no more.
const PASSED_FIRST: Limit<usize> = Limit::new(8, 1);

#[derive(Default)]
pub(super) struct Collector {
    /// Made on first use.
    collected: Option<Batch>,
    /// How many small batches this scan has had, and how many of them are in `collected`.
    offered: usize,
    held: usize,
}

impl Collector {
    /// Takes a batch of visible entries, in a scan whose order does not matter. Returns true if
    /// `batch` is then for the caller: either unchanged, or replaced by all that was collected.
    #[inline]
    pub fn offer(&mut self, batch: &mut Batch) -> bool {
        if batch.is_empty() {
            return false;
        }
        if batch.len() > LARGEST_COLLECTED.get() {
            return true;
        }
        self.offered += 1;
        if self.offered <= PASSED_FIRST.get() {
            return true;
        }
        let collected = self.collected.get_or_insert_with(|| batch.empty_copy());
        if !collected.take_entries(batch) {
            // The coming leaves are more likely to match this one than the earlier ones.
            std::mem::swap(collected, batch);
            self.held = 1;
            return true;
        }
        self.held += 1;
        let (entries, bytes) = FULL.get();
        // It never holds more batches than the caller has had, so a LIMIT at most doubles the work.
        let is_due = 2 * self.held >= self.offered
            || collected.len() >= entries
            || collected.string_bytes() >= bytes;
        is_due && self.flush(batch)
    }

    /// Replaces an empty batch by the collected entries. Returns false if there are none.
    pub fn flush(&mut self, batch: &mut Batch) -> bool {
        self.held = 0;
        let Some(collected) = self.collected.as_mut().filter(|all| !all.is_empty()) else {
            return false;
        };
        collected.move_to(batch);
        true
    }

    pub fn start_scan(&mut self) {
        (self.offered, self.held) = (0, 0);
        if let Some(collected) = &mut self.collected {
            collected.clear();
        }
    }
}
