//! Knowing how much room entries will take in a leaf, before they are packed.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::decimals::DICTIONARY_END_SIZE;
use super::lane::LaneHeader;
use super::spread::Spread;
use super::{TID_LANES, bits, marks};
use crate::code;
use crate::page::{Format, TREE_HEADER_SIZE};
use crate::record::Record;
use crate::schema::{Collator, Schema};

#[derive(Clone, Default)]
struct LaneSize {
    /// Of its codes, or of its bytes while they are all decimals of one scale.
    spread: Option<Spread>,
    scale: Option<u8>,
    nulls: usize,
    /// Hashes stand for the values. A collision makes the size too small, and no worse.
    distinct: FxHashSet<u64>,
    dictionary_size: usize,
}

impl LaneSize {
    #[inline]
    fn add_codes(&mut self, codes: impl Iterator<Item = Option<u64>>) {
        let mut spread = self.spread;
        for code in codes {
            match code {
                Some(code) => spread.get_or_insert(Spread::starting_at(code)).add(code),
                None => self.nulls += 1,
            }
        }
        self.spread = spread;
    }

    #[inline]
    fn add_bytes(&mut self, bytes: &[u8], collator: &dyn Collator, format: Format) {
        let is_first = self.distinct.is_empty();
        if !self.distinct.insert(FxBuildHasher.hash_one(bytes)) {
            return;
        }
        self.dictionary_size += DICTIONARY_END_SIZE + bytes.len();
        if format == Format::V1 || (self.scale.is_none() && !is_first) {
            return;
        }
        match collator.to_decimal(bytes) {
            Some(decimal) if is_first || self.scale == Some(decimal.scale) => {
                self.scale = Some(decimal.scale);
                self.add_codes([Some(code::from_i64(decimal.units))].into_iter());
            }
            _ => (self.scale, self.spread) = (None, None),
        }
    }

    /// The bytes that the values of `count` entries take.
    fn values_size(&self, count: usize) -> usize {
        let packed_size = |greatest| (count * bits::width_for(greatest)).div_ceil(8);
        let as_codes = self
            .spread
            .map(|spread| packed_size(spread.greatest_offset()));
        let last_rank = (self.distinct.len() as u64).checked_sub(1);
        let as_ranks = last_rank.map(|rank| packed_size(rank) + self.dictionary_size);
        as_codes.into_iter().chain(as_ranks).min().unwrap_or(0)
    }
}

/// What a lane's size follows from. Widths are in bits, and not yet rounded up.
#[derive(Clone, Copy)]
pub(crate) struct LaneShape {
    /// Where the values can be packed as offsets.
    pub code_bits: Option<f64>,
    /// Where they can be packed as ranks in a dictionary.
    pub rank_bits: Option<f64>,
    pub dictionary_size: usize,
    pub has_bitmap: bool,
}

/// Tells how large a leaf would be, as entries are added one by one.
pub struct Sizer {
    format: Format,
    lanes: Vec<LaneSize>,
    count: usize,
}

impl Sizer {
    pub fn new(schema: &Schema) -> Self {
        Self::in_format(Format::NEWEST, schema)
    }

    pub fn in_format(format: Format, schema: &Schema) -> Self {
        let lanes = vec![LaneSize::default(); TID_LANES + schema.fields().len()];
        Self {
            format,
            lanes,
            count: 0,
        }
    }

    #[inline]
    pub fn add(&mut self, record: Record) {
        self.add_all([record].into_iter());
    }

    /// Works a lane at a time, which keeps that lane's state in registers.
    #[inline]
    pub fn add_all<'a>(&mut self, records: impl ExactSizeIterator<Item = Record<'a>> + Clone) {
        let Some(first) = records.clone().next() else {
            return;
        };
        self.count += records.len();
        let tids = records.clone().map(Record::tid);
        self.lanes[0].add_codes(tids.clone().map(|tid| Some(tid.block().into())));
        self.lanes[1].add_codes(tids.map(|tid| Some(tid.offset().into())));
        let fields = first.schema().fields().iter().enumerate();
        for ((number, field), lane) in fields.zip(&mut self.lanes[TID_LANES..]) {
            if !field.holds_bytes() {
                lane.add_codes(records.clone().map(|record| record.code(number)));
                continue;
            }
            for record in records.clone() {
                match record.bytes(number) {
                    Some(bytes) => lane.add_bytes(bytes, field.collator(), self.format),
                    None => lane.nulls += 1,
                }
            }
        }
    }

    /// The lane of the heap blocks comes first.
    pub(crate) fn lane_shapes(&self) -> impl Iterator<Item = LaneShape> {
        self.lanes.iter().map(|lane| LaneShape {
            code_bits: (lane.spread).map(|spread| (spread.greatest_offset() as f64 + 1.0).log2()),
            rank_bits: (!lane.distinct.is_empty()).then(|| (lane.distinct.len() as f64).log2()),
            dictionary_size: lane.dictionary_size,
            has_bitmap: lane.nulls > 0 && lane.nulls < self.count,
        })
    }

    pub fn size(&self) -> usize {
        let lanes = self.lanes.iter().map(|lane| {
            let has_bitmap = lane.nulls > 0 && lane.nulls < self.count;
            size_of::<LaneHeader>()
                + usize::from(has_bitmap) * self.count.div_ceil(8)
                + lane.values_size(self.count)
        });
        TREE_HEADER_SIZE + marks::size(self.format, self.count) + lanes.sum::<usize>()
    }
}
