//! New bodies for a leaf: with its tail packed in, or with only some of its entries.

use super::pack::{self, Entries};
use super::{Leaf, MAX_PACKED};
use crate::error::{Result, corrupt};
use crate::key::Span;
use crate::page::TREE_HEADER_SIZE;
use crate::record::{Record, Rows};
use crate::schema::ALL_FIELDS;

/// With this many packed entries, their size foretells that of more.
const REPRESENTATIVE: usize = 64;

impl<'a> Leaf<'a> {
    fn tail_records(&self) -> Result<Vec<Record<'a>>> {
        let mut records = Vec::with_capacity(self.tail.len() / self.schema.fixed_size() + 1);
        self.each_in_tail(|record| records.push(record))?;
        Ok(records)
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
        let (count, room) = (self.packed + records.len(), capacity * percent / 100);
        let packed_size = self.area.len() - self.tail.len();
        let is_hopeless = self.packed >= REPRESENTATIVE.max(3 * records.len())
            && packed_size * count / self.packed > room;
        if is_hopeless || count > MAX_PACKED * percent / 100 {
            return Ok(None);
        }
        let positions: Vec<u16> = (0..self.packed as u16).collect();
        let (kept, records) = (Some((self, &positions[..])), &records[..]);
        Entries { kept, records }.encode(self.place, &[], room)
    }

    /// A body with other fences, and the entries that `keep` accepts: the packed ones are numbered
    /// first. It always fits a page like this one, since at worst each entry stays as it was.
    pub fn subset(
        &self,
        fences: Span,
        room: usize,
        keep: impl Fn(usize) -> bool,
    ) -> Result<Vec<u8>> {
        let positions: Vec<u16> = (0..self.packed as u16)
            .filter(|&at| keep(at.into()))
            .collect();
        let numbered = self.tail_records()?.into_iter().zip(self.packed..);
        let tail: Vec<_> = numbered
            .filter_map(|(record, at)| keep(at).then_some(record))
            .collect();
        let (place, kept) = (self.place.with(fences), Some((self, &positions[..])));

        let least_unpacked =
            TREE_HEADER_SIZE + (positions.len() + tail.len()) * self.schema.fixed_size();
        let mut body = Entries {
            kept,
            records: &tail,
        }
        .encode(place, &[], room)?;
        if least_unpacked <= body.as_ref().map_or(room, Vec::len) {
            let mut rows = Rows::new(self.schema);
            self.unpack(&positions, ALL_FIELDS, &mut rows)?;
            let all: Vec<_> = rows.iter().chain(tail.iter().copied()).collect();
            body = pack::encode_smallest(place, &all, room);
        }
        if body.is_none() {
            body = Entries { kept, records: &[] }.encode(place, &tail, room)?;
        }
        body.ok_or_else(|| corrupt(self.block, "its entries cannot have fitted it"))
    }
}
