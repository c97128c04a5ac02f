//! A choice among a leaf's packed entries, one bit for each.

use super::MAX_PACKED;
use crate::processor::Processor;

#[derive(Clone)]
pub struct Mask {
    words: [u64; MAX_PACKED / 64],
    used: usize,
}

impl Default for Mask {
    fn default() -> Self {
        Self {
            words: [0; MAX_PACKED / 64],
            used: 0,
        }
    }
}

impl Mask {
    /// Chooses all of `count` entries.
    #[inline]
    pub fn fill(&mut self, count: usize) {
        self.used = count.div_ceil(64);
        self.words[..self.used].fill(u64::MAX);
        if !count.is_multiple_of(64) {
            self.words[count / 64] = (1 << (count % 64)) - 1;
        }
    }

    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        self.used = other.used;
        self.words_mut().copy_from_slice(other.words());
    }

    #[inline]
    pub fn words(&self) -> &[u64] {
        &self.words[..self.used]
    }

    #[inline]
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words[..self.used]
    }

    #[inline]
    pub fn clear(&mut self) {
        self.words_mut().fill(0);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words().iter().all(|&word| word == 0)
    }

    #[inline]
    pub fn count(&self) -> usize {
        let counts = self.words().iter().map(|word| word.count_ones() as usize);
        counts.sum()
    }

    #[inline]
    pub fn remove(&mut self, position: usize) {
        self.words[position / 64] &= !(1 << (position % 64));
    }

    /// Replaces each word by `combine` of it and the other mask's.
    #[inline]
    pub fn merge(&mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) {
        for (word, &other) in self.words_mut().iter_mut().zip(other.words()) {
            *word = combine(*word, other);
        }
    }

    /// Replaces `positions` by those of the chosen entries, in order.
    #[inline]
    pub fn positions(&self, positions: &mut Vec<u16>) {
        const AT_ONCE: usize = 8;
        Processor::detect().run(
            #[inline(always)]
            || {
                positions.resize(self.count() + AT_ONCE, 0);
                let mut filled = 0;
                for (number, &word) in self.words().iter().enumerate() {
                    let (mut pending, mut at) = (word, filled);
                    filled += word.count_ones() as usize;
                    // A loop for each bit would end at a place that the processor cannot predict.
                    // So positions are written in groups, and the next word overwrites the excess.
                    loop {
                        for position in &mut positions[at..at + AT_ONCE] {
                            *position = number as u16 * 64 + pending.trailing_zeros() as u16;
                            pending &= pending.wrapping_sub(1);
                        }
                        at += AT_ONCE;
                        if pending == 0 {
                            break;
                        }
                    }
                }
                positions.truncate(filled);
            },
        );
    }
}
