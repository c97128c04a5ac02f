//! Knowing how much room entries will take in a leaf, before they are packed.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::lane::LaneHeader;
use super::spread::Spread;
use super::{TID_LANES, bits};
use crate::page::TREE_HEADER_SIZE;
use crate::record::Record;
use crate::schema::{Schema, Value};

#[derive(Clone, Default)]
struct LaneSize {
    spread: Option<Spread>,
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
}

/// Tells how large a leaf would be, as entries are added one by one.
pub struct Sizer {
    lanes: Vec<LaneSize>,
    count: usize,
}

impl Sizer {
    pub fn new(schema: &Schema) -> Self {
        let lanes = vec![LaneSize::default(); TID_LANES + schema.fields().len()];
        Self { lanes, count: 0 }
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
                    if lane.distinct.insert(FxBuildHasher.hash_one(bytes)) {
                        lane.dictionary_size += 2 + bytes.len();
                    }
                }
            }
        }
    }

    pub fn size(&self) -> usize {
        let lanes = self.lanes.iter().map(|lane| {
            let ranks = lane.distinct.len().saturating_sub(1) as u64;
            let width =
                bits::width_for(lane.spread.map_or(ranks, |spread| spread.greatest_offset()));
            let has_bitmap = lane.nulls > 0 && lane.nulls < self.count;
            size_of::<LaneHeader>()
                + usize::from(has_bitmap) * self.count.div_ceil(8)
                + (self.count * width).div_ceil(8)
                + lane.dictionary_size
        });
        TREE_HEADER_SIZE + lanes.sum::<usize>()
    }
}
