//! What a scan asks its host about a leaf's chosen entries.

use crate::batch::Batch;
use crate::schema::FieldSet;

/// The host's visibility map. It is asked only while the leaf is locked: an answer given later
/// could describe a heap page from which VACUUM has since removed the entry's row.
pub trait Visibility {
    fn is_all_visible(&mut self, block: u32) -> bool;

    /// Appends, for each of some blocks, whether it is not all-visible.
    #[doc(hidden)]
    #[inline]
    fn find_unsure(&mut self, blocks: &[i64], unsure: &mut Vec<bool>) {
        unsure.extend(
            blocks
                .iter()
                .map(|&block| !self.is_all_visible(block as u32)),
        );
    }

    /// Whether all of `first..=last` are. It may say no if looking would cost more than asking
    /// about `entries` blocks one by one.
    fn are_all_visible(&mut self, first: u32, last: u32, entries: usize) -> bool;

    /// The same for a leaf that has been as it is since a position in the host's log. An answer
    /// that was found after that position is as good as a new one.
    fn are_all_visible_since(
        &mut self,
        _last_change: u64,
        first: u32,
        last: u32,
        entries: usize,
    ) -> bool {
        self.are_all_visible(first, last, entries)
    }
}

/// For counts of entries, whether their rows are visible or not.
pub struct AllVisible;

impl Visibility for AllVisible {
    fn is_all_visible(&mut self, _: u32) -> bool {
        true
    }

    fn are_all_visible(&mut self, _: u32, _: u32, _: usize) -> bool {
        true
    }
}

/// For scans that visit the heap for every entry.
pub struct Unchecked;

impl Visibility for Unchecked {
    #[inline]
    fn is_all_visible(&mut self, _: u32) -> bool {
        false
    }

    #[inline]
    fn are_all_visible(&mut self, _: u32, _: u32, _: usize) -> bool {
        false
    }
}

/// A condition of the host's, tested once the leaf is unlocked. Like a query's own tests it sees
/// entries of dead and hidden rows, so it must not fail.
pub trait LeafFilter {
    /// The fields that it reads, or `None` if there is no condition.
    fn fields(&self) -> Option<FieldSet>;

    /// Replaces `keep` by a flag for each entry. Only the filter's own fields are sure to be filled.
    fn test(&mut self, batch: &Batch, keep: &mut Vec<bool>);
}

pub struct NoFilter;

impl LeafFilter for NoFilter {
    #[inline]
    fn fields(&self) -> Option<FieldSet> {
        None
    }

    fn test(&mut self, batch: &Batch, keep: &mut Vec<bool>) {
        keep.clear();
        keep.resize(batch.len(), true);
    }
}
