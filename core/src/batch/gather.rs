//! Copying chosen entries out of a leaf's lanes, into a batch's vectors.

use super::{Batch, Form, Limits, Vector, each_field, flagged_rows};
use crate::code;
use crate::error::{Result, ensure};
use crate::key::Tid;
use crate::page::leaf::bits::{Chosen, Line};
use crate::page::leaf::{Lane, Leaf, Nulls};
use crate::processor::Processor;
use crate::schema::{Field, FieldSet};

/// If fewer than one entry in so many is unsure, their TIDs are read one by one.
const ENTRIES_PER_UNSURE: usize = 4;

/// Replaces `codes` by those of a lane of TIDs.
#[inline]
fn unpack_codes(lane: &Lane, chosen: Chosen, codes: &mut Vec<i64>) {
    let line = Line {
        base: lane.base as i64,
        stride: lane.stride,
        greatest: lane.greatest,
    };
    codes.clear();
    lane.packed.unpack(Processor::detect(), chosen, line, codes);
}

impl Batch {
    /// Gives an empty batch `count` entries on all-visible pages. Their fields are yet to be filled.
    #[inline]
    pub(crate) fn set_count(&mut self, count: usize) {
        self.len = count;
    }

    /// Replaces the vectors of some wanted fields by the values of a leaf's chosen packed entries.
    #[inline]
    pub(crate) fn gather(&mut self, leaf: &Leaf, chosen: Chosen, fields: FieldSet) -> Result<()> {
        for field in each_field(fields & self.wanted) {
            self.columns[field].gather(&leaf.lane(field)?, &self.schema.fields()[field], chosen)?;
        }
        Ok(())
    }

    /// Adds the TIDs of the chosen packed entries. `find_unsure` gets their heap blocks, and appends
    /// a flag for each, or none if all are all-visible.
    #[inline]
    pub(crate) fn gather_tids(
        &mut self,
        leaf: &Leaf,
        chosen: Chosen,
        find_unsure: impl FnOnce(&[i64], &mut Vec<bool>),
    ) -> Result<()> {
        let lanes = leaf.tids()?;
        unpack_codes(&lanes.blocks, chosen, &mut self.blocks);
        find_unsure(&self.blocks, &mut self.unsure);
        // A leaf has at most 4,096 packed entries.
        let unsure = usize::from(self.unsure.iter().map(|&flag| u16::from(flag)).sum::<u16>());
        if self.needs_tids || unsure * ENTRIES_PER_UNSURE >= chosen.len() {
            // Callers pair each TID with its flag.
            self.unsure.resize(chosen.len(), false);
            unpack_codes(&lanes.offsets, chosen, &mut self.offsets);
            let pairs = self.blocks.iter().zip(&self.offsets);
            (self.tids)
                .extend(pairs.map(|(&block, &offset)| Tid::new(block as u32, offset as u16)));
        } else if unsure == 0 {
            self.unsure.clear();
        } else {
            // The TIDs of entries that are surely visible are not needed.
            self.tids.resize(chosen.len(), Tid::MIN);
            flagged_rows(&self.unsure, &mut self.kept);
            for row in self.kept.iter().map(|&row| row as usize) {
                let offset = lanes.offsets.code(chosen.position(row));
                self.tids[row] = Tid::new(self.blocks[row] as u32, offset as u16);
            }
        }
        Ok(())
    }
}

impl Vector {
    /// Replaces the entries by some of a lane's.
    #[inline]
    fn gather(&mut self, lane: &Lane, field: &Field, chosen: Chosen) -> Result<()> {
        let (form, base) = match (field, lane.scale()) {
            (Field::Code32, _) => {
                let fits = lane.greatest_code() <= u32::MAX.into();
                ensure(fits, lane.block, "a lane is malformed")?;
                (Form::Integers, code::to_i32(lane.base).into())
            }
            (Field::Code64, _) => (Form::Integers, code::to_i64(lane.base)),
            (Field::Bytes(_), Some(scale)) => (Form::Decimals { scale }, code::to_i64(lane.base)),
            (Field::Bytes(_), None) => (Form::Bytes, 0),
        };
        let line = Line {
            base,
            stride: if form == Form::Bytes { 1 } else { lane.stride },
            greatest: lane.greatest,
        };
        self.reset(form);
        self.limits = Limits {
            least: base,
            greatest: line.at(lane.greatest),
        };
        (lane.packed).unpack(Processor::detect(), chosen, line, &mut self.values);
        if !matches!(lane.nulls, Nulls::None) {
            self.nulls.reserve(chosen.len());
            chosen.each(|position| self.nulls.push(lane.is_null(position)));
        }
        if form == Form::Bytes {
            self.gather_dictionary(lane)?;
        }
        Ok(())
    }

    /// Copies the whole dictionary, or each entry's own value if that is less to copy.
    fn gather_dictionary(&mut self, lane: &Lane) -> Result<()> {
        if matches!(lane.nulls, Nulls::All) {
            self.values.fill(self.dictionary.push(&[]) as i64);
        } else if lane.greatest < self.values.len() as u64 {
            let (bytes, ends) = lane.dictionary()?.whole()?;
            self.dictionary.push_all(bytes, ends);
        } else {
            for value in &mut self.values {
                *value = self.dictionary.push(lane.entry(*value as u64)?) as i64;
            }
        }
        self.limits.greatest = self.dictionary.len() as i64 - 1;
        Ok(())
    }
}
