//! New bodies for a leaf: with its tail packed in, or with only some of its entries.

use super::pack::{self, LeafContents};
use super::{Leaf, MAX_PACKED};
use crate::error::{Result, corrupt};
use crate::key::Span;
use crate::page::TREE_HEADER_SIZE;
use crate::record::{Record, Rows};
use crate::schema::ALL_FIELDS;

/// If a leaf has this many packed entries, their mean size predicts the size of further entries.
const REPRESENTATIVE: usize = 64;

impl<'a> Leaf<'a> {
    fn tail_records(&self) -> Result<Vec<Record<'a>>> {
        let mut records = Vec::with_capacity(self.tail.len() / self.schema.fixed_size() + 1);
        self.each_in_tail(|record| records.push(record))?;
        Ok(records)
    }

    /// Some of the packed entries, and more.
    fn with<'b>(&'b self, positions: &'b [u16], records: &'b [Record<'b>]) -> LeafContents<'b> {
        LeafContents {
            format: self.format,
            kept: Some((self, positions)),
            records,
        }
    }

    /// A body with the tail and one more entry packed in, if that is at most `percent` full.
    pub fn repack(
        &self,
        incoming: Record<'a>,
        capacity: usize,
        percent: usize,
    ) -> Result<Option<Vec<u8>>> {
        let mut records = self.tail_records()?;
        records.push(incoming);
        let positions = self.live_positions();
        let (count, room) = (positions.len() + records.len(), capacity * percent / 100);
        let packed_size = self.area.len() - self.tail.len();
        let is_hopeless = self.packed >= REPRESENTATIVE.max(3 * records.len())
            && packed_size * count / self.packed > room;
        if is_hopeless || count > MAX_PACKED * percent / 100 {
            return Ok(None);
        }
        self.with(&positions, &records)
            .encode(self.place, &[], room)
    }

    /// A body with other fences, and the entries that `keep` accepts, numbered as
    /// [`Leaf::each_tid`] meets them. It always fits a page like this one, since at worst each
    /// entry stays as it was.
    pub fn subset(
        &self,
        fences: Span,
        room: usize,
        keep: impl Fn(usize) -> bool,
    ) -> Result<Vec<u8>> {
        let live = self.live_positions();
        let positions: Vec<u16> = (live.iter().enumerate())
            .filter_map(|(at, &position)| keep(at).then_some(position))
            .collect();
        let numbered = self.tail_records()?.into_iter().zip(live.len()..);
        let tail: Vec<_> = numbered
            .filter_map(|(record, at)| keep(at).then_some(record))
            .collect();
        let place = self.place.with(fences);

        let least_unpacked =
            TREE_HEADER_SIZE + (positions.len() + tail.len()) * self.schema.fixed_size();
        let mut body = self.with(&positions, &tail).encode(place, &[], room)?;
        if least_unpacked <= body.as_ref().map_or(room, Vec::len) {
            let mut rows = Rows::new(self.schema);
            self.unpack(&positions, ALL_FIELDS, &mut rows)?;
            let all: Vec<_> = rows.iter().chain(tail.iter().copied()).collect();
            body = pack::encode_smallest_in(self.format, place, &all, room);
        }
        if body.is_none() {
            body = self.with(&positions, &[]).encode(place, &tail, room)?;
        }
        body.ok_or_else(|| corrupt(self.block, "its entries cannot have fitted it"))
    }

    /// Whether packing its entries, marked or not, gives exactly its lanes. Packing is
    /// deterministic, so this checks TID order, dictionaries and lane limits at once.
    pub(crate) fn is_well_packed(&self) -> Result<bool> {
        let mut rows = Rows::new(self.schema);
        let positions: Vec<u16> = (0..self.packed as u16).collect();
        self.unpack(&positions, ALL_FIELDS, &mut rows)?;
        let records: Vec<_> = rows.iter().collect();
        let lanes = &self.area[..self.area.len() - self.tail.len()];
        let room = TREE_HEADER_SIZE + lanes.len();
        let Some(mut body) = pack::encode_in(self.format, self.place, &records, &[], room) else {
            return Ok(false);
        };
        let repacked = &mut body[TREE_HEADER_SIZE..];
        if self.dead_bitmap().is_some() {
            repacked[size_of_val(self.headers)..][..self.marks.len()].copy_from_slice(self.marks);
        }
        Ok(repacked == lanes)
    }
}
