//! Copying chosen entries out of a lane, into a vector.

use super::{Form, Limits, Vector};
use crate::code;
use crate::error::{Result, ensure};
use crate::page::leaf::bits::{Chosen, Line};
use crate::page::leaf::{Lane, Nulls};
use crate::processor::Processor;
use crate::schema::Field;

impl Vector {
    /// Replaces the entries by some of a lane's.
    #[inline]
    pub(super) fn gather(&mut self, lane: &Lane, field: &Field, chosen: Chosen) -> Result<()> {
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
            for rank in 0..=lane.greatest {
                self.dictionary.push(lane.entry(rank)?);
            }
        } else {
            for value in &mut self.values {
                *value = self.dictionary.push(lane.entry(*value as u64)?) as i64;
            }
        }
        self.limits.greatest = self.dictionary.len() as i64 - 1;
        Ok(())
    }
}
