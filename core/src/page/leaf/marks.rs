//! Dead marks. A marked entry still takes room, but nothing else knows of it: its TID may belong
//! to another row by now. The next repack, split or merge of the leaf leaves it out.
//!
//! In format 2 the lanes' headers are followed by a byte that says whether any packed entry is
//! marked, and then by a bit for each. A record of the tail has its mark in its spare bit.

use super::{Leaf, Mask, bits};
use crate::error::Result;
use crate::key::Tid;
use crate::page::{Format, TREE_HEADER_SIZE};
use crate::store::NewByte;

/// The bytes that the marks of `packed` entries take.
#[inline]
pub(super) fn size(format: Format, packed: usize) -> usize {
    match format {
        Format::V2 if packed > 0 => 1 + packed.div_ceil(8),
        _ => 0,
    }
}

impl<'a> Leaf<'a> {
    /// The marks of the packed entries, if any is set.
    #[inline]
    pub(super) fn dead_bitmap(&self) -> Option<&'a [u8]> {
        match self.marks {
            [] | [0, ..] => None,
            [_, bitmap @ ..] => Some(bitmap),
        }
    }

    #[inline]
    pub(super) fn is_marked(&self, position: usize) -> bool {
        (self.dead_bitmap()).is_some_and(|bitmap| bitmap[position / 8] >> (position % 8) & 1 != 0)
    }

    /// Chooses the packed entries that are not marked.
    #[inline]
    pub fn choose_live(&self, mask: &mut Mask) {
        mask.fill(self.packed);
        if let Some(bitmap) = self.dead_bitmap() {
            for (number, word) in mask.words_mut().iter_mut().enumerate() {
                *word &= !bits::load(bitmap, number * 8);
            }
        }
    }

    /// The positions of the packed entries that are not marked.
    pub(super) fn live_positions(&self) -> Vec<u16> {
        let mut positions: Vec<u16> = (0..self.packed as u16).collect();
        if self.dead_bitmap().is_some() {
            positions.retain(|&position| !self.is_marked(position.into()));
        }
        positions
    }

    /// The number of entries, with those that are marked.
    pub(crate) fn stored_entries(&self) -> Result<usize> {
        let mut count = self.packed;
        self.each_stored_in_tail(|_| count += 1)?;
        Ok(count)
    }

    /// The changes to the body that mark some more entries. `is_dead` has a flag for each entry
    /// that [`Leaf::each_tid`] meets. The leaf is not of format 1.
    pub(crate) fn marks_for(&self, is_dead: &[bool]) -> Result<Vec<NewByte>> {
        let mut changes: Vec<NewByte> = Vec::new();
        let mut set = |at: usize, bit: usize| {
            let (old, at) = (self.area[at + bit / 8], TREE_HEADER_SIZE + at + bit / 8);
            let value = 1 << (bit % 8);
            match changes.last_mut() {
                Some(last) if last.at == at => last.value |= value,
                _ if old & value != 0 => {}
                _ => changes.push(NewByte {
                    at,
                    value: old | value,
                }),
            }
        };
        let (flag_at, live) = (size_of_val(self.headers), self.live_positions());
        let (packed, tail) = is_dead.split_at(live.len());
        if packed.contains(&true) {
            set(flag_at, 0);
        }
        for (&position, _) in live.iter().zip(packed).filter(|(_, is_dead)| **is_dead) {
            set(flag_at + 1, position.into());
        }
        let (mut at, mut tail) = (self.area.len() - self.tail.len(), tail.iter());
        self.each_stored_in_tail(|record| {
            if !record.is_marked_dead() && tail.next() == Some(&true) {
                set(at + Tid::SIZE, self.schema.fields().len());
            }
            at += record.as_bytes().len();
        })?;
        Ok(changes)
    }
}
