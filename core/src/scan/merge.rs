//! Merging runs by a tournament tree.
//!
//! A binary heap guesses wrong at half its branches. Here the way from a run to the root is fixed,
//! and each match on it is a minimum of two integers, which needs no branch.

use super::run::{ROW_BITS, Run};

/// A slot that has no run. It loses every match.
const VACANT: u128 = i128::MAX as u128;

pub(super) struct Merge {
    /// The number of slots is a power of two.
    slots: Vec<Option<Box<Run>>>,
    vacant: Vec<usize>,
    /// Node `n` holds the lesser of nodes `2n` and `2n + 1`, and the last half stands for the slots.
    /// A node is the position of a run's next row, above the number of its slot.
    nodes: Vec<u128>,
    has_ties: bool,
}

impl Merge {
    pub fn new(has_ties: bool) -> Self {
        Self {
            slots: Vec::new(),
            vacant: Vec::new(),
            nodes: Vec::new(),
            has_ties,
        }
    }

    /// The slot of the run whose next row is the least, and that row's position.
    #[inline]
    pub fn first(&self) -> Option<(usize, u128)> {
        Self::slot_and_position(*self.nodes.get(1)?)
    }

    #[inline]
    fn slot_and_position(node: u128) -> Option<(usize, u128)> {
        (node != VACANT).then_some((node as u32 as usize, node >> ROW_BITS))
    }

    #[inline]
    pub fn run(&self, slot: usize) -> &Run {
        self.slots[slot].as_deref().expect("the slot has a run")
    }

    /// After a change to the run's next row, call [`Merge::replay`].
    #[inline]
    pub fn run_mut(&mut self, slot: usize) -> &mut Run {
        self.slots[slot].as_deref_mut().expect("the slot has a run")
    }

    #[inline]
    pub fn has_one_run(&self) -> bool {
        self.slots.len() - self.vacant.len() == 1
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.slots.iter().filter_map(Option::as_deref)
    }

    #[inline(always)]
    fn winner(&self, left: u128, right: u128) -> u128 {
        if self.has_ties && left >> ROW_BITS == right >> ROW_BITS && left != VACANT {
            return self.break_tie(left, right);
        }
        // The lesser, by arithmetic: the compiler turns `min` in a loop back into a branch.
        let difference = left.wrapping_sub(right) as i128;
        right.wrapping_add((difference & difference >> 127) as u128)
    }

    #[inline(never)]
    fn break_tie(&self, left: u128, right: u128) -> u128 {
        let run = |node: u128| self.run(node as u32 as usize);
        if run(left).compare_heads(run(right)).is_le() {
            left
        } else {
            right
        }
    }

    /// Plays the matches from a slot up to the root, and returns the new [`Merge::first`].
    #[inline(always)]
    pub fn replay(&mut self, slot: usize) -> Option<(usize, u128)> {
        let head = self.slots[slot].as_ref().and_then(|run| run.head());
        let mut best = head.map_or(VACANT, |head| head >> ROW_BITS << ROW_BITS | slot as u128);
        let mut node = self.slots.len() + slot;
        while node > 1 {
            self.nodes[node] = best;
            best = self.winner(best, self.nodes[node ^ 1]);
            node /= 2;
        }
        self.nodes[1] = best;
        Self::slot_and_position(best)
    }

    /// Adds a run that has a next row.
    pub fn push(&mut self, run: Box<Run>) {
        if self.vacant.is_empty() {
            self.grow();
        }
        let slot = self.vacant.pop().expect("room was made");
        self.slots[slot] = Some(run);
        self.replay(slot);
    }

    fn grow(&mut self) {
        let (old, new) = (self.slots.len(), (2 * self.slots.len()).max(2));
        self.slots.resize_with(new, || None);
        self.vacant.extend((old..new).rev());
        let mut nodes = vec![VACANT; 2 * new];
        nodes[new..new + old].copy_from_slice(&self.nodes[old..]);
        for node in (1..new).rev() {
            nodes[node] = self.winner(nodes[2 * node], nodes[2 * node + 1]);
        }
        self.nodes = nodes;
    }

    pub fn remove(&mut self, slot: usize) -> Box<Run> {
        let run = self.slots[slot].take().expect("the slot has a run");
        self.vacant.push(slot);
        self.replay(slot);
        run
    }

    /// Moves the runs of one tier to a merge of their own.
    pub fn split_off(&mut self, tier: u32) -> Self {
        let all = std::mem::replace(self, Self::new(self.has_ties));
        let mut other = Self::new(self.has_ties);
        for run in all.slots.into_iter().flatten() {
            if run.tier == tier {
                other.push(run)
            } else {
                self.push(run)
            }
        }
        other
    }
}
