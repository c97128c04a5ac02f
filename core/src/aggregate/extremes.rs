//! The least or the greatest value of each group.

use std::cmp::Ordering;
use std::rc::Rc;

use super::accumulator::{Accumulator, Counted};
use super::{FloatOverflow, Item, Numbers};
use crate::batch::Form;
use crate::compute::float_order;
use crate::decimal::Decimal;
use crate::schema::Collator;

const ALLOCATION_OVERHEAD: usize = size_of::<[usize; 2]>();
/// So many recent offers of a string to a group are remembered, and not made again.
const RECENT_OFFERS: usize = 256;

#[derive(Clone)]
enum Best {
    None,
    Number(i64),
    Bytes(Vec<u8>),
}

pub(super) struct Extremes {
    /// How a better value compares with a worse one.
    side: Ordering,
    order: Rc<dyn Collator>,
    best: Vec<Best>,
    bytes_size: usize,
    /// For each slot of a batch, or for each recent offer.
    scratch: Vec<i64>,
    written: Vec<u8>,
}

impl Accumulator for Extremes {
    fn resize(&mut self, groups: usize) {
        self.best.resize(groups, Best::None);
        if groups == 0 {
            self.bytes_size = 0;
        }
    }

    fn footprint(&self) -> usize {
        size_of_val(&self.best[..]) + self.bytes_size
    }

    #[inline]
    fn add(&mut self, entries: Counted, decimals: &dyn Numbers) -> Result<(), FloatOverflow> {
        match entries.source.form {
            Form::Integers => {
                self.find_in_slots(entries, |value| value);
                for (slot, group) in entries.placement.filled() {
                    self.offer_number(group, self.scratch[slot], |value| value);
                }
            }
            Form::Floats => {
                self.find_in_slots(entries, sortable);
                for (slot, group) in entries.placement.filled() {
                    self.offer_number(group, unsortable(self.scratch[slot]), float_order);
                }
            }
            Form::Decimals { scale } => self.add_decimals(entries, scale, decimals),
            Form::Bytes => self.add_bytes(entries),
        }
        Ok(())
    }

    fn group_size(&self) -> usize {
        size_of::<Best>() + 2 * ALLOCATION_OVERHEAD
    }
}

impl Extremes {
    pub fn new(side: Ordering, order: &Rc<dyn Collator>) -> Self {
        Self {
            side,
            order: Rc::clone(order),
            best: Vec::new(),
            bytes_size: 0,
            scratch: Vec::new(),
            written: Vec::new(),
        }
    }

    #[inline]
    pub fn get(&self, group: usize) -> Item<'_> {
        match &self.best[group] {
            Best::None => Item::Null,
            Best::Number(value) => Item::Number(*value),
            Best::Bytes(bytes) => Item::Bytes(bytes),
        }
    }

    /// Sets the scratch space to each slot's best `key` of a value.
    #[inline(always)]
    fn find_in_slots(&mut self, entries: Counted, key: impl Fn(i64) -> i64) {
        let (processor, values, out) = (entries.processor, entries.values, &mut self.scratch);
        if self.side == Ordering::Less {
            let least = |best: i64, value| best.min(key(value));
            (entries.placement).fold(processor, values, i64::MAX, out, least);
        } else {
            let greatest = |best: i64, value| best.max(key(value));
            (entries.placement).fold(processor, values, i64::MIN, out, greatest);
        }
    }

    #[inline]
    fn offer_number(&mut self, group: usize, value: i64, key: impl Fn(i64) -> i64) {
        match self.best[group] {
            Best::Number(best) if key(value).cmp(&key(best)) != self.side => {}
            _ => self.best[group] = Best::Number(value),
        }
    }

    fn offer_bytes(&mut self, group: usize, value: &[u8]) {
        match &mut self.best[group] {
            Best::Bytes(best) if self.order.compare(value, best) != self.side => {}
            Best::Bytes(best) => {
                self.bytes_size += value.len().saturating_sub(best.capacity());
                value.clone_into(best);
            }
            none => {
                self.bytes_size += value.len() + ALLOCATION_OVERHEAD;
                *none = Best::Bytes(value.to_vec());
            }
        }
    }

    fn add_decimals(&mut self, entries: Counted, scale: u8, decimals: &dyn Collator) {
        self.find_in_slots(entries, |units| units);
        let mut written = std::mem::take(&mut self.written);
        let mut offer = |extremes: &mut Self, group: usize, decimal: Decimal| {
            written.clear();
            decimals.write_decimal(decimal, &mut written);
            extremes.offer_bytes(group, &written);
        };
        if entries.display_scales.is_empty() {
            for (slot, group) in entries.placement.filled() {
                let units = self.scratch[slot];
                offer(self, group, Decimal { units, scale });
            }
        }
        for (entry, &own) in entries.display_scales.iter().enumerate() {
            if entries.values[entry] == self.scratch[entries.placement.slot(entry)] {
                let units = entries.values[entry] / 10_i64.pow((scale - own).into());
                offer(
                    self,
                    entries.placement.group(entry),
                    Decimal { units, scale: own },
                );
            }
        }
        self.written = written;
    }

    fn add_bytes(&mut self, entries: Counted) {
        let dictionary = &entries.source.dictionary;
        self.scratch.clear();
        self.scratch.resize(dictionary.len().min(RECENT_OFFERS), -1);
        for (entry, &value) in entries.values.iter().enumerate() {
            let (number, group) = (value as usize, entries.placement.group(entry));
            let (offer, recent) = (
                value << 32 | group as i64,
                &mut self.scratch[number % RECENT_OFFERS],
            );
            if std::mem::replace(recent, offer) != offer {
                self.offer_bytes(group, dictionary.get(number));
            }
        }
    }
}

/// An integer that sorts as a float does, with every NaN on top, and that gives the float back.
#[inline(always)]
pub(super) fn sortable(bits: i64) -> i64 {
    let is_nan = bits & i64::MAX > f64::INFINITY.to_bits() as i64;
    unsortable(if is_nan { bits & i64::MAX } else { bits })
}

#[inline(always)]
pub(super) fn unsortable(key: i64) -> i64 {
    if key < 0 { key ^ i64::MAX } else { key }
}
