//! Dead marks. A marked entry still takes room, but nothing else knows of it: its TID may belong
//! to another row by now. The next repack, split or merge of the leaf leaves it out.
//!
//! In format 2 the lanes' headers are followed by a byte that says whether any packed entry is
//! marked, and then by a bit for each. A record of the tail has its mark in its spare bit.

use super::{Leaf, Mask, bits};
use crate::page::Format;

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
}
