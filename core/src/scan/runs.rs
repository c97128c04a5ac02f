//! The buffer of a sorted scan: a sorted run for each leaf, merged as rows leave. When the runs
//! outgrow their memory they are merged into one on disk, which is read back a piece at a time.

use std::rc::Rc;

use super::merge::Merge;
use super::order::{Rank, SortGroup, Sorter};
use super::run::{Run, Spill};
use crate::batch::Batch;
use crate::limits::Limit;
use crate::record::{Record, Rows};

/// A scan that has handed out this many rows is expected to want all the rows of each new run.
const LONG_SCAN: Limit<usize> = Limit::new(2048, 8);

/// Brings a merge up to date with a run that has moved on. Returns the run if it has no more rows.
#[inline]
fn refill(merge: &mut Merge, slot: usize, spill: &mut impl Spill) -> Option<Box<Run>> {
    let run = merge.run_mut(slot);
    if run.head().is_none() && !run.load(spill) {
        return Some(merge.remove(slot));
    }
    merge.replay(slot);
    None
}

pub(super) struct Runs {
    sorter: Rc<Sorter>,
    merge: Merge,
    budget: usize,
    /// The memory of the runs that have never been on disk.
    fresh_memory: usize,
    /// The length of the spill file.
    pub spilled: u64,
    pub rows: usize,
    /// How many rows have left in batches.
    taken: usize,
    /// The slot and the number of each row that is on its way into a batch.
    picked: Vec<(u32, u32)>,
}

impl Runs {
    pub fn new(sorter: &Rc<Sorter>, budget: usize) -> Self {
        Self {
            sorter: Rc::clone(sorter),
            merge: Merge::new(sorter.has_ties()),
            budget,
            fresh_memory: 0,
            spilled: 0,
            rows: 0,
            taken: 0,
            picked: Vec::new(),
        }
    }

    pub fn never_spill(&mut self) {
        self.budget = usize::MAX;
    }

    /// The least row.
    #[inline]
    pub fn first(&self) -> Option<Record<'_>> {
        let (slot, _) = self.merge.first()?;
        Some(self.merge.run(slot).record())
    }

    #[inline]
    pub fn first_rank(&self) -> Option<Rank<'_>> {
        let (slot, _) = self.merge.first()?;
        Some(self.merge.run(slot).head_rank())
    }

    #[inline]
    fn refill(&mut self, slot: usize, spill: &mut impl Spill) {
        if let Some(run) = refill(&mut self.merge, slot, spill).filter(|run| run.tier == 0) {
            self.fresh_memory -= run.footprint();
        }
    }

    #[inline]
    pub fn remove_first(&mut self, spill: &mut impl Spill) {
        let (slot, _) = self.merge.first().expect("the buffer has a row");
        self.rows -= 1;
        self.merge.run_mut(slot).pass();
        self.refill(slot, spill);
    }

    /// Moves the least rows to a batch until it has `most`, but none that comes after `bound`.
    pub fn take(
        &mut self,
        bound: Option<Rank>,
        most: usize,
        spill: &mut impl Spill,
        batch: &mut Batch,
    ) {
        loop {
            let emptied = self.pick(bound, most - batch.len());
            let record =
                |&(slot, row): &(u32, u32)| self.merge.run(slot as usize).rows().get(row as usize);
            batch.extend(&self.picked.iter().map(record).collect::<Vec<_>>());
            self.rows -= self.picked.len();
            self.taken += self.picked.len();
            match emptied {
                Some(slot) => self.refill(slot, spill),
                None => return,
            }
        }
    }

    /// Lists the next rows without reading them. It stops early at a run's last row in memory, and
    /// returns that run's slot, since refilling the run would invalidate the list.
    fn pick(&mut self, bound: Option<Rank>, most: usize) -> Option<usize> {
        self.picked.clear();
        let mut first = self.merge.first();
        if let Some((slot, _)) = first.filter(|_| self.merge.has_one_run()) {
            // A run with no rival needs no tournament for the rows that plainly precede the bound.
            let end = bound.map_or(u128::MAX, |bound| bound.position);
            let picked = &mut self.picked;
            (self.merge.run_mut(slot))
                .pass_before(end, most, |row| picked.push((slot as u32, row)));
            first = self.merge.replay(slot);
        }
        while self.picked.len() < most {
            let (slot, position) = first?;
            let run = self.merge.run_mut(slot);
            if let Some(bound) = bound
                && position >= bound.position
                && self.sorter.compare(run.head_rank(), bound).is_gt()
            {
                return None;
            }
            self.picked.push((slot as u32, run.pass()));
            if run.head().is_none() {
                return Some(slot);
            }
            first = self.merge.replay(slot);
        }
        None
    }

    /// Removes the rows that do not come after a group.
    pub fn skip(&mut self, group: &SortGroup, spill: &mut impl Spill, pause: impl Fn()) {
        while let Some((slot, _)) = self.merge.first() {
            let run = self.merge.run_mut(slot);
            if self.sorter.comes_after(run.head_rank(), group) {
                return;
            }
            pause();
            self.rows -= run.skip(group);
            self.refill(slot, spill);
        }
    }

    /// Adds a leaf's rows, of which there are some. Returns the memory then in use.
    pub fn add(&mut self, rows: Rows, spill: &mut impl Spill, pause: impl Fn()) -> usize {
        self.rows += rows.len();
        let run = Run::of_leaf(&self.sorter, rows, self.taken >= LONG_SCAN.get());
        // A quarter of the budget is for the pieces of runs on disk.
        if self.fresh_memory > 0 && self.fresh_memory + run.footprint() > self.budget / 4 * 3 {
            self.spill_tier(0, spill, &pause);
        }
        self.fresh_memory += run.footprint();
        self.merge.push(run);
        let on_disk = self.merge.runs().filter(|run| run.tier > 0);
        let pieces = (self.spilled > 0).then(|| on_disk.map(Run::footprint).sum());
        self.fresh_memory + pieces.unwrap_or(0)
    }

    /// Merges the runs of one tier into a run of the next, and so on while a tier is crowded.
    /// Each row is thus rewritten a logarithmic number of times.
    #[cold]
    fn spill_tier(&mut self, tier: u32, spill: &mut impl Spill, pause: &impl Fn()) {
        let piece_size = (self.budget / 512).clamp(256, 16 * 1024);
        let most_runs = (self.budget / piece_size / 64).clamp(4, 64);
        let mut merging = self.merge.split_off(tier);
        let Some(space) = merging
            .runs()
            .next()
            .map(|run| Rows::new(run.rows().schema()))
        else {
            return;
        };
        let (start, mut piece) = (self.spilled, Vec::new());
        while let Some((slot, _)) = merging.first() {
            let run = merging.run_mut(slot);
            piece.extend_from_slice(run.record().as_bytes());
            run.pass();
            refill(&mut merging, slot, spill);
            if piece.len() >= piece_size || merging.first().is_none() {
                spill.append(&(piece.len() as u32).to_le_bytes());
                spill.append(&piece);
                self.spilled += 4 + piece.len() as u64;
                piece.clear();
                pause();
            }
        }
        self.fresh_memory = 0;
        let pieces = start..self.spilled;
        (self.merge).push(Run::of_file(&self.sorter, space, pieces, tier + 1, spill));
        if self.merge.runs().filter(|run| run.tier == tier + 1).count() >= most_runs {
            self.spill_tier(tier + 1, spill, pause);
        }
    }
}
