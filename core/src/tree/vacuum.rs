//! Removing dead entries, and finding the pages that can be used again.

use zerocopy::IntoBytes;

use super::merge::Neighbour;
use super::{Index, Tree};
use crate::error::Result;
use crate::key::Tid;
use crate::page::arrivals::{self, ArrivalCounts};
use crate::page::leaf::Leaf;
use crate::page::meta::Census;
use crate::page::{self, FIXED_BLOCKS, Place};
use crate::store::{Block, Edit, Lock, Page, Store};

/// The sample of inserts says little about an index of no more pages than this.
const ALWAYS_SWEPT: Block = 8;
/// The last count of entries is stale once it is off by one part in this many.
const STALE_CENSUS: u64 = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Vacuumed {
    pub removed: u64,
    pub remaining: u64,
    /// The pages that merges, lowered roots and dropped generations freed.
    pub freed: Block,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Sweep {
    pub pages: Block,
    pub free: Block,
    /// How many of the free pages this sweep freed, because no generation owned them.
    pub freed: Block,
    /// Exact unless pages split meanwhile.
    pub entries: u64,
}

impl<S: Store> Index<S> {
    /// Removes every entry whose TID `is_dead`, merges what that leaves underfull, and drops
    /// emptied generations. The host lets only one VACUUM run at a time.
    ///
    /// A generation that starts after the list is read holds no dead entry: an inserter chooses
    /// its generation before its row can be dead.
    pub fn remove(&self, mut is_dead: impl FnMut(Tid) -> bool) -> Result<Vacuumed> {
        let mut totals = Vacuumed::default();
        for tree in self.trees(&self.meta()?)? {
            let before = totals.remaining;
            let mut left = Neighbour::default();
            self.each_page(&tree, 0, Lock::Exclusive, |page, place| {
                let used = self.clean_leaf(page, &mut is_dead, &mut totals)?;
                self.merge_left(&tree, &mut left, place, used, &mut totals.freed)?;
                Ok(true)
            })?;
            self.tidy(&tree, totals.remaining == before, &mut totals.freed)?;
        }
        Ok(totals)
    }

    fn tidy(&self, tree: &Tree, looked_empty: bool, freed: &mut Block) -> Result<()> {
        self.shrink(tree, freed)?;
        if looked_empty {
            self.drop_if_empty(tree, freed)?;
        }
        Ok(())
    }

    /// Releases the leaf, and returns its size afterwards.
    fn clean_leaf(
        &self,
        mut page: S::Page,
        is_dead: &mut impl FnMut(Tid) -> bool,
        totals: &mut Vacuumed,
    ) -> Result<usize> {
        let leaf = Leaf::read(&self.schema, &page)?;
        let mut dead = Vec::with_capacity(leaf.packed);
        leaf.each_tid(|tid| dead.push(is_dead(tid)))?;
        let removed = self.remove_from_leaf(&mut page, &dead)?;
        totals.removed += removed as u64;
        totals.remaining += (dead.len() - removed) as u64;
        Ok(page.body().len())
    }

    /// Whether a VACUUM that removed nothing should sweep all the same, because the index has
    /// grown so much that its census is stale. Pages that a crash left unused wait until then too.
    pub fn is_sweep_due(&self) -> Result<bool> {
        if self.store.block_count() <= ALWAYS_SWEPT {
            return Ok(true);
        }
        let counted = self.meta()?.header.census.entries.get();
        let rows = ArrivalCounts::read(&self.store.lock(arrivals::BLOCK, Lock::Share)?)?
            .rows
            .get();
        Ok(rows.abs_diff(counted) > counted / STALE_CENSUS)
    }

    /// Reads every block: frees those of generations that were dropped or never listed, offers
    /// all free ones for reuse, and brings the counts up to date.
    pub fn sweep(&self) -> Result<Sweep> {
        // Under this lock no generation is half made, so an id that is used and not listed is dead.
        let refits = self.store.lock(arrivals::BLOCK, Lock::Share)?;
        let meta = self.meta()?;
        drop(refits);
        let is_orphan = |page: &S::Page| {
            let is_dead =
                |id| id < meta.header.next_generation.get() && meta.position(id).is_none();
            page::generation_of(page).is_some_and(is_dead)
        };

        let (pages, mut free, mut census) = (self.store.block_count(), 0, Census::default());
        let mut freed = 0;
        for block in FIXED_BLOCKS..pages {
            self.store.pause();
            let mut page = self.store.lock(block, Lock::Share)?;
            if is_orphan(&page) {
                // Nobody else writes an orphan, so it is still one after the lock is traded.
                drop(page);
                page = self.store.lock(block, Lock::Exclusive)?;
                self.store.commit(&mut [(&mut page, Edit::FREE)]);
                freed += 1;
            }
            if page.body().is_empty() {
                drop(page);
                self.store.recycle(block);
                free += 1;
            } else if Place::of(&page).is_some_and(|place| place.level == 0) {
                let leaf = Leaf::read(&self.schema, &page)?;
                census.add_leaf(leaf.entries()?, leaf.heap_blocks()?);
            }
        }

        let mut page = self.store.lock(arrivals::BLOCK, Lock::Exclusive)?;
        let mut counts = ArrivalCounts::read(&page)?;
        if counts.rows != census.entries || meta.header.census.as_bytes() != census.as_bytes() {
            counts.rows = census.entries;
            self.store
                .commit(&mut [(&mut page, Edit::overwrite(0, counts.as_bytes()))]);
            self.update_header(|header| header.census = census)?;
        }
        let entries = census.entries.get();
        Ok(Sweep {
            pages,
            free,
            freed,
            entries,
        })
    }
}
