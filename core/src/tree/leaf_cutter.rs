//! Cutting entries in key order into packed leaves. It needs no store, so each participant of a
//! parallel build can pack a range of the keys.

use std::rc::Rc;

use super::bulk::{CUT_ZONE, place};
use super::check_size;
use crate::error::{Result, corrupt};
use crate::key::Key;
use crate::page::leaf::{self, MAX_PACKED, Sizer};
use crate::page::{Format, TREE_HEADER_SIZE, meta};
use crate::record::{Record, Rows};
use crate::schema::Schema;

/// Takes the body of each finished leaf.
pub trait LeafWriter: FnMut(&[u8]) -> Result<()> {}

impl<F: FnMut(&[u8]) -> Result<()>> LeafWriter for F {}

pub struct LeafCutter {
    format: Format,
    capacity: usize,
    fill_percent: usize,
    /// The entries of the next leaf, their keys, and its low fence.
    rows: Rows,
    keys: Vec<Key>,
    low: Key,
    /// Knows the first `measured` of the rows.
    sizer: Sizer,
    measured: usize,
    /// How many rows are known to fit, and how many there will be when that is next checked.
    fitting: usize,
    next_check: usize,
    /// Set once a long step has gone too far, after which the steps are short.
    has_overshot: bool,
}

impl LeafCutter {
    /// For leaves whose keys start at `low`.
    pub fn new(
        format: Format,
        schema: &Rc<Schema>,
        capacity: usize,
        fill_percent: usize,
        low: Key,
    ) -> Self {
        Self {
            format,
            capacity,
            fill_percent,
            rows: Rows::new(schema),
            keys: Vec::new(),
            low,
            sizer: Sizer::in_format(format, schema),
            measured: 0,
            fitting: 0,
            next_check: 1,
            has_overshot: false,
        }
    }

    /// Adds the next entry. Keys must rise.
    #[inline]
    pub fn push(&mut self, key: Key, record: Record, write: &mut impl LeafWriter) -> Result<()> {
        check_size(record, self.capacity)?;
        self.rows.push(record);
        self.keys.push(key);
        while self.rows.len() >= self.next_check {
            self.check(write)?;
        }
        Ok(())
    }

    /// Writes the remaining entries, in leaves that reach up to `next`, or else to the end.
    pub fn finish(mut self, next: Option<Key>, write: &mut impl LeafWriter) -> Result<()> {
        while !self.write_leaf(self.rows.len(), next, write)? {
            self.cut_leaf(self.rows.len() - 1, write)?;
        }
        Ok(())
    }

    /// Measures the rows up to the next check, and writes a leaf if they no longer fit one.
    fn check(&mut self, write: &mut impl LeafWriter) -> Result<()> {
        let unmeasured = self.measured..self.next_check;
        self.sizer.add_all(unmeasured.map(|row| self.rows.get(row)));
        self.measured = self.next_check;
        let (room, most) = (self.share_of(self.capacity), self.share_of(MAX_PACKED));
        let unpacked = TREE_HEADER_SIZE + self.rows.size_of_first(self.measured);
        let size = self.sizer.size().min(unpacked);
        let short_step = |from: usize| 1 + from / 128;
        if self.measured == 1 || (size <= room && self.measured <= most) {
            // Half of the rows that would fill the leaf at the present rate.
            let half_way = self.measured * room.saturating_sub(size) / size / 2;
            let long_step = match self.has_overshot {
                true => 0,
                false => (half_way.min(self.measured)).min(most.saturating_sub(self.measured)),
            };
            self.fitting = self.measured;
            self.next_check += long_step.max(short_step(self.measured));
        } else if self.measured > self.fitting + short_step(self.fitting) {
            // A lane grew wider during a long step. Find out where.
            self.restart_sizer();
            self.next_check = self.fitting + short_step(self.fitting);
            self.has_overshot = true;
        } else {
            self.cut_leaf(self.fitting, write)?;
        }
        Ok(())
    }

    /// The most that a leaf may hold. It is cut somewhere in the zone below that, so that leaves
    /// reach the fill on average.
    fn share_of(&self, whole: usize) -> usize {
        (whole * self.fill_percent / (100 - CUT_ZONE / 2)).min(whole)
    }

    fn restart_sizer(&mut self) {
        self.sizer = Sizer::in_format(self.format, self.rows.schema());
        self.measured = 0;
    }

    /// Writes a leaf of at most `most` of the rows, of which there are more.
    fn cut_leaf(&mut self, mut most: usize, write: &mut impl LeafWriter) -> Result<()> {
        loop {
            let fewest = (most * (100 - CUT_ZONE) / 100).max(1);
            let fence = Key::aligned_between(self.keys[fewest - 1], self.keys[most]);
            let count = self.keys.partition_point(|&key| key < fence);
            if count == 0 {
                return Err(corrupt(meta::BLOCK, "the build met one row twice"));
            }
            if self.write_leaf(count, Some(fence), write)? {
                return Ok(());
            }
            most = count - 1;
        }
    }

    /// Writes the first `count` rows as the leaf before `next`, if they fit. One always does.
    fn write_leaf(
        &mut self,
        count: usize,
        next: Option<Key>,
        write: &mut impl LeafWriter,
    ) -> Result<bool> {
        let records: Vec<_> = self.rows.iter().take(count).collect();
        let place = place(0, self.low, next);
        let Some(body) = leaf::encode_smallest_in(self.format, place, &records, self.capacity)
        else {
            return Ok(false);
        };
        write(&body)?;
        self.rows.drop_front(count);
        self.keys.drain(..count);
        self.low = next.unwrap_or(Key::MAX);
        self.restart_sizer();
        (self.fitting, self.next_check, self.has_overshot) = (0, 1, false);
        Ok(true)
    }
}
