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
use crate::schema::{Collator, Schema, Value};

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
    fn add_code(&mut self, code: u64) {
        self.spread
            .get_or_insert(Spread::starting_at(code))
            .add(code);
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
                self.add_code(code::from_i64(decimal.units));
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
        self.count += 1;
        self.lanes[0].add_code(record.tid().block().into());
        self.lanes[1].add_code(record.tid().offset().into());
        for (field, lane) in self.lanes[TID_LANES..].iter_mut().enumerate() {
            match record.value(field) {
                None => lane.nulls += 1,
                Some(Value::Code(code)) => lane.add_code(code),
                Some(Value::Bytes(bytes)) => {
                    let collator = record.schema().fields()[field].collator();
                    lane.add_bytes(bytes, collator, self.format);
                }
            }
        }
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
