//! Removing dead entries from a leaf: for VACUUM, for a scan that met some, and before a split.

use super::Index;
use crate::error::Result;
use crate::key::Tid;
use crate::page::leaf::Leaf;
use crate::page::{Format, Place};
use crate::store::{Block, Edit, Lock, Page, Store};

/// A leaf with this many percent of its entries dead is packed anew. With fewer they are marked.
const REPACKED_DEAD: usize = 25;
/// Before a leaf is split, the heap is asked about `PROBES` of its entries. It is asked about the
/// rest only if `ENOUGH_DEAD_PROBES` were dead, since a leaf's rows may lie on a thousand heap
/// pages.
const PROBES: usize = 16;
const ENOUGH_DEAD_PROBES: usize = 5;

/// What the host knows of the rows that entries point to.
pub trait Heap {
    /// Filters a sorted list of TIDs down to the rows that are dead to every snapshot. The caller
    /// has locked their leaf, so VACUUM cannot have given any of the TIDs to another row.
    fn keep_dead(&mut self, tids: &mut Vec<Tid>);

    /// The same with no page of the index locked, so it may take its time, and be wrong.
    fn keep_probably_dead(&mut self, tids: &mut Vec<Tid>) {
        self.keep_dead(tids);
    }
}

/// For a host that leaves dead entries to VACUUM.
pub struct UnknownHeap;

impl Heap for UnknownHeap {
    fn keep_dead(&mut self, tids: &mut Vec<Tid>) {
        tids.clear();
    }
}

pub(super) fn tids_of(leaf: &Leaf) -> Result<Vec<Tid>> {
    let mut tids = Vec::with_capacity(leaf.packed);
    leaf.each_tid(|tid| tids.push(tid))?;
    Ok(tids)
}

impl<S: Store> Index<S> {
    /// Removes the entries that a scan found dead, if the heap confirms that, and returns their
    /// number. The caller holds no lock, so the blocks in `leaves` may be other pages by now. A
    /// leaf that is locked is skipped. So is an index of format 1, where each removal would log a
    /// whole page.
    pub fn remove_met(
        &self,
        leaves: &[Block],
        mut candidates: Vec<Tid>,
        heap: &mut impl Heap,
    ) -> Result<usize> {
        if self.meta()?.header.format() == Format::V1 {
            return Ok(0);
        }
        candidates.sort_unstable();
        heap.keep_probably_dead(&mut candidates);
        let mut removed = 0;
        for &block in leaves {
            if removed >= candidates.len() {
                break;
            }
            self.store.pause();
            if let Some(page) = self.store.try_lock(block)?.filter(is_leaf) {
                removed += self.remove_confirmed(page, &candidates, heap)?;
            }
        }
        Ok(removed)
    }

    /// The same for a full leaf that had these `tids`, if many are dead. This waits for the lock.
    pub(super) fn remove_before_split(
        &self,
        block: Block,
        mut tids: Vec<Tid>,
        heap: &mut impl Heap,
    ) -> Result<usize> {
        tids.sort_unstable();
        let step = tids.len().div_ceil(PROBES).max(1);
        if step > 1 {
            let mut probes: Vec<_> = tids.iter().copied().skip(step / 2).step_by(step).collect();
            let asked = probes.len();
            heap.keep_probably_dead(&mut probes);
            if probes.len() * PROBES < asked * ENOUGH_DEAD_PROBES {
                return Ok(0);
            }
        }
        heap.keep_probably_dead(&mut tids);
        if tids.is_empty() {
            return Ok(0);
        }
        match self.store.lock(block, Lock::Exclusive)? {
            page if is_leaf(&page) => self.remove_confirmed(page, &tids, heap),
            _ => Ok(0),
        }
    }

    /// Releases the leaf.
    fn remove_confirmed(
        &self,
        mut page: S::Page,
        candidates: &[Tid],
        heap: &mut impl Heap,
    ) -> Result<usize> {
        let tids = tids_of(&Leaf::read(&self.schema, &page)?)?;
        let mut dead = tids.clone();
        dead.retain(|tid| candidates.binary_search(tid).is_ok());
        dead.sort_unstable();
        heap.keep_dead(&mut dead);
        let is_dead: Vec<_> = tids
            .iter()
            .map(|tid| dead.binary_search(tid).is_ok())
            .collect();
        self.remove_from_leaf(&mut page, &is_dead)
    }

    /// Removes entries from an exclusively locked leaf, and returns their number. `is_dead` has a
    /// flag for each entry that [`Leaf::each_tid`] meets.
    pub(super) fn remove_from_leaf(&self, page: &mut S::Page, is_dead: &[bool]) -> Result<usize> {
        let removed = is_dead.iter().filter(|&&is_dead| is_dead).count();
        if removed == 0 {
            return Ok(0);
        }
        let leaf = Leaf::read(&self.schema, page)?;
        let (stored, remaining) = (leaf.stored_entries()?, is_dead.len() - removed);
        if leaf.format != Format::V1 && (stored - remaining) * 100 < stored * REPACKED_DEAD {
            let marks = leaf.marks_for(is_dead)?;
            self.store.commit(&mut [(page, Edit::Scatter(&marks))]);
        } else {
            let body = leaf.subset(leaf.place.fences, self.store.capacity(), |row| {
                !is_dead[row]
            })?;
            self.store.commit(&mut [(page, Edit::Replace(&body))]);
        }
        Ok(removed)
    }
}

fn is_leaf(page: &impl Page) -> bool {
    Place::of(page).is_some_and(|place| place.level == 0)
}
