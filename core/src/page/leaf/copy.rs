//! A copy of some of a leaf's lanes, from which entries can be unpacked once the page is unlocked.

use std::rc::Rc;

use zerocopy::FromBytes;

use super::{LaneHeader, Leaf, TID_LANES};
use crate::page::{Format, Place};
use crate::schema::Schema;
use crate::store::Block;

#[derive(Default)]
pub(crate) struct LaneCopy {
    /// The leaf's block, place, format and number of packed entries.
    source: Option<(Block, Place, Format, usize)>,
    /// The lanes' headers, and each copied lane where it was on the page. Other bytes are stale.
    area: Vec<u8>,
}

impl LaneCopy {
    /// Replaces the contents by the lanes of some fields, and of the TIDs if they are wanted.
    pub fn fill(&mut self, leaf: &Leaf, fields: impl Iterator<Item = usize>, with_tids: bool) {
        self.source = Some((leaf.block, leaf.place, leaf.format, leaf.packed));
        self.area.resize(leaf.area.len(), 0);
        let mut copy = |start: usize, end: usize| {
            // A damaged header may name any range.
            if let Some(bytes) = leaf.area.get(start..end) {
                self.area[start..end].copy_from_slice(bytes);
            }
        };
        copy(0, size_of_val(leaf.headers));
        let start_of = |lane: usize| match leaf.headers.get(lane) {
            Some(header) => header.start.get().into(),
            None => leaf.area.len() - leaf.tail.len(),
        };
        let tids = 0..TID_LANES * usize::from(with_tids);
        for lane in tids.chain(fields.map(|field| TID_LANES + field)) {
            copy(start_of(lane), start_of(lane + 1));
        }
    }

    /// The last leaf that was copied, which had packed entries. It has no tail and no dead marks,
    /// and only the copied lanes may be read.
    pub fn leaf<'a>(&'a self, schema: &'a Rc<Schema>) -> Leaf<'a> {
        let (block, place, format, packed) = self.source.expect("a leaf was copied");
        let lanes = TID_LANES + schema.fields().len();
        let headers = <[LaneHeader]>::ref_from_prefix_with_elems(&self.area, lanes);
        Leaf {
            block,
            place,
            format,
            packed,
            last_change: u64::MAX,
            schema,
            headers: headers.map_or(&[], |(headers, _)| headers),
            marks: &[],
            area: &self.area,
            tail: &[],
        }
    }
}
