//! What a program needs of its host, and how the host's answers go into a vector.

use std::rc::Rc;

use super::Stretch;
use crate::batch::{Batch, Vector};
use crate::decimal::Decimal;
use crate::schema::Collator;

/// A value that the host has computed. A float comes as its 64 bits.
#[derive(Clone)]
pub enum Outcome {
    Null,
    Number(i64),
    Bytes(Rc<[u8]>),
}

impl Outcome {
    /// Sets an entry of a vector that has its full length, and in which that entry is still NULL.
    #[doc(hidden)]
    #[inline(always)]
    pub fn store(&self, out: &mut Vector, row: usize) {
        out.values[row] = match self {
            Self::Null => return,
            Self::Number(value) => *value,
            Self::Bytes(bytes) => out.dictionary.push(bytes) as i64,
        };
        out.nulls[row] = false;
    }
}

/// What is added to a time to give local time, and the first later time at which that changes.
#[derive(Clone, Copy)]
pub struct ZoneOffset {
    pub offset: i64,
    pub until: i64,
}

pub trait Host {
    /// Evaluates one of its expressions for an entry.
    fn call(&mut self, function: usize, batch: &Batch, row: usize) -> Outcome;

    /// The same for some entries, whose results go where [`Outcome::store`] would put them. It stops
    /// once those are strings of more than `most_bytes` in all. A host can do this much faster.
    #[doc(hidden)]
    fn call_each(
        &mut self,
        function: usize,
        batch: &Batch,
        rows: &[u32],
        most_bytes: usize,
        out: &mut Vector,
    ) {
        for row in rows.iter().map(|&row| row as usize) {
            self.call(function, batch, row).store(out, row);
            if out.dictionary.footprint() > most_bytes {
                return;
            }
        }
    }

    /// What one of its expressions adds to a time, if that can be known.
    fn zone_offset(&mut self, function: usize, time: i64) -> Option<ZoneOffset>;

    /// The periods, from some time on, in each of which an expression has one value.
    #[doc(hidden)]
    fn stretch(&mut self, _function: usize, _time: i64) -> Option<Stretch> {
        None
    }

    /// A length of time as an integer. `is_for_order` says that the integer is only compared with
    /// others, so that a length with no exact measure, such as a month, may have one.
    #[doc(hidden)]
    fn read_duration(&self, _bytes: &[u8], _is_for_order: bool) -> Option<i64> {
        None
    }

    /// Appends the bytes for a difference of two times, or returns false.
    #[doc(hidden)]
    fn write_duration(&self, _duration: i64, _out: &mut Vec<u8>) -> bool {
        false
    }

    /// Appends the bytes for a quotient by a divisor that is not zero, or returns false.
    #[doc(hidden)]
    fn write_quotient(&self, _dividend: Decimal, _divisor: Decimal, _out: &mut Vec<u8>) -> bool {
        false
    }

    /// How its numbers are stored as bytes.
    fn decimals(&self) -> &dyn Collator;
}
