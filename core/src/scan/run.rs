//! A run: the rows of one leaf, or a piece of a file, which are sorted as they are asked for.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use super::order::{Places, Rank, SortGroup, Sorter};
use crate::limits::Limit;
use crate::processor;
use crate::record::{Record, Rows};

/// A temporary file.
pub trait Spill {
    /// Adds bytes to the end.
    fn append(&mut self, bytes: &[u8]);
    fn read(&mut self, at: u64, bytes: &mut [u8]);
}

impl Spill for Vec<u8> {
    fn append(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }

    fn read(&mut self, at: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self[at as usize..][..bytes.len()]);
    }
}

/// The low bits of an element of `Run::order` are a row's number, and the others its position.
pub(super) const ROW_BITS: u32 = 32;
/// How many rows are put in order when a second row is first taken from a run.
const FIRST_SORTED: Limit<usize> = Limit::new(16, 2);
/// The first few groups that are skipped each cost a pass over the run. After that it is sorted.
const UNSORTED_SKIPS: Limit<u32> = Limit::new(4, 1);

pub(super) struct Run {
    sorter: Rc<Sorter>,
    rows: Rows,
    order: Vec<u128>,
    /// How many elements of `order` are sorted. A scan with a LIMIT takes few rows from any run, so
    /// the others are left unsorted until they are needed.
    sorted: usize,
    next: usize,
    /// The pieces still on disk, and how many merges the run has been through.
    unread: Range<u64>,
    pub tier: u32,
    skips: u32,
}

impl Run {
    fn new(sorter: &Rc<Sorter>, rows: Rows, unread: Range<u64>, tier: u32) -> Box<Self> {
        Box::new(Self {
            sorter: Rc::clone(sorter),
            order: Vec::with_capacity(rows.len()),
            rows,
            sorted: 0,
            next: 0,
            unread,
            tier,
            skips: 0,
        })
    }

    /// A leaf's rows, of which there are some. If all will be taken, they are best sorted at once,
    /// while they are in the processor's cache.
    pub fn of_leaf(sorter: &Rc<Sorter>, rows: Rows, is_all_wanted: bool) -> Box<Self> {
        let mut run = Self::new(sorter, rows, 0..0, 0);
        run.number_rows();
        match is_all_wanted {
            true => run.sort_from(0),
            false => run.find_first(),
        }
        run
    }

    /// Sorted pieces of the file, which are loaded into `space` one at a time.
    pub fn of_file(
        sorter: &Rc<Sorter>,
        space: Rows,
        pieces: Range<u64>,
        tier: u32,
        spill: &mut impl Spill,
    ) -> Box<Self> {
        let mut run = Self::new(sorter, space, pieces, tier);
        run.load(spill);
        run
    }

    #[inline]
    fn rank(rows: &Rows, element: u128) -> Rank<'_> {
        Rank {
            position: element >> ROW_BITS,
            places: Places::Row(rows.get(element as u32 as usize)),
        }
    }

    fn compare(sorter: &Sorter, rows: &Rows, left: u128, right: u128) -> Ordering {
        (left >> ROW_BITS)
            .cmp(&(right >> ROW_BITS))
            .then_with(|| sorter.compare(Self::rank(rows, left), Self::rank(rows, right)))
    }

    fn number_rows(&mut self) {
        let (records, order) = (self.rows.iter().zip(0..), &mut self.order);
        order.clear();
        // Choosing the kind of order once keeps that choice out of the loop.
        match self.sorter.keys() {
            [key, ..] => order.extend(
                records.map(|(record, row)| key.position(key.place(record)) << ROW_BITS | row),
            ),
            [] => order.extend(
                records.map(|(record, row)| self.sorter.position(record) << ROW_BITS | row),
            ),
        }
        (self.next, self.sorted) = (0, self.order.len());
    }

    /// For rows that are in no order yet.
    fn find_first(&mut self) {
        let elements = self.order.iter().copied().enumerate();
        let first = match self.sorter.has_ties() {
            true => elements.min_by(|a, b| Self::compare(&self.sorter, &self.rows, a.1, b.1)),
            false => elements.min_by_key(|&(_, element)| element),
        };
        self.order.swap(0, first.map_or(0, |(at, _)| at));
        self.sorted = 1;
    }

    /// Puts a few more rows in their places, or the second time all of them.
    fn sort_more(&mut self) {
        let count = FIRST_SORTED.get();
        if self.sorted > 1 || self.order.len() - self.sorted <= count {
            return self.sort_from(self.sorted);
        }
        fn sort_first(rest: &mut [u128], count: usize, compare: impl Fn(&u128, &u128) -> Ordering) {
            rest.select_nth_unstable_by(count, &compare);
            rest[..count].sort_unstable_by(compare);
        }
        let (rest, rows) = (&mut self.order[self.sorted..], &self.rows);
        match self.sorter.has_ties() {
            true => sort_first(rest, count, |&a, &b| {
                Self::compare(&self.sorter, rows, a, b)
            }),
            false => sort_first(rest, count, u128::cmp),
        }
        self.sorted += count;
    }

    /// Sorts all elements from `first` on. Sorting plain 64-bit integers is several times as fast as
    /// comparing ranks, so each element is abbreviated to the top bits of its position and its
    /// number. Only those whose abbreviations tie are then compared in full.
    fn sort_from(&mut self, first: usize) {
        self.sorted = self.order.len();
        let rest = &mut self.order[first..];
        let ends = |(least, most): (u128, u128), &each: &u128| (least.min(each), most.max(each));
        let (least, most) = rest.iter().fold((u128::MAX, 0), ends);
        let (least, most) = (least >> ROW_BITS, most >> ROW_BITS);
        let number_bits = usize::BITS - rest.len().leading_zeros();
        let position_bits = u128::BITS - most.saturating_sub(least).leading_zeros();
        let dropped = (position_bits + number_bits).saturating_sub(u64::BITS);
        let abbreviate = |(number, &element): (usize, &u128)| {
            ((((element >> ROW_BITS) - least) >> dropped) as u64) << number_bits | number as u64
        };
        let mut keys: Vec<_> = rest.iter().enumerate().map(abbreviate).collect();
        keys.sort_unstable();
        let unsorted = rest.to_vec();
        for (element, key) in rest.iter_mut().zip(&keys) {
            *element = unsorted[(key & ((1 << number_bits) - 1)) as usize];
        }
        if dropped == 0 && !self.sorter.has_ties() {
            return;
        }
        let mut start = 0;
        for tied in keys.chunk_by(|left, right| left >> number_bits == right >> number_bits) {
            if tied.len() > 1 {
                let compare = |&a: &u128, &b: &u128| Self::compare(&self.sorter, &self.rows, a, b);
                rest[start..start + tied.len()].sort_unstable_by(compare);
            }
            start += tied.len();
        }
    }

    /// The position of the next row and its number, if there is one in memory.
    #[inline]
    pub fn head(&self) -> Option<u128> {
        self.order.get(self.next).copied()
    }

    #[inline]
    pub fn head_rank(&self) -> Rank<'_> {
        Self::rank(&self.rows, self.order[self.next])
    }

    pub fn compare_heads(&self, other: &Self) -> Ordering {
        self.sorter.compare(self.head_rank(), other.head_rank())
    }

    /// Moves past the next row, and returns its number. That is valid until [`Run::load`].
    #[inline]
    pub fn pass(&mut self) -> u32 {
        let row = self.order[self.next] as u32;
        self.next += 1;
        // The runs take turns, so each has left the cache by the time its next rows are wanted.
        processor::prefetch(self.order.as_ptr().wrapping_add(self.next + 4));
        if self.next == self.sorted && self.next < self.order.len() {
            self.sort_more();
        }
        row
    }

    /// Moves past up to `most` rows whose positions are less than `end`, and gives `take` their
    /// numbers. It stops short of the last sorted row, so the run still has a next row.
    #[inline]
    pub fn pass_before(&mut self, end: u128, most: usize, take: impl FnMut(u32)) {
        let sorted = &self.order[self.next..self.sorted - 1];
        let sorted = &sorted[..sorted.len().min(most)];
        let passed = &sorted[..sorted.partition_point(|element| element >> ROW_BITS < end)];
        passed.iter().map(|&element| element as u32).for_each(take);
        self.next += passed.len();
    }

    #[inline]
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// Moves past the rows in memory that do not come after a group. Returns how many those were.
    pub fn skip(&mut self, group: &SortGroup) -> usize {
        let (sorter, rows, before) = (&self.sorter, &self.rows, self.order.len() - self.next);
        let is_later = |&element: &u128| sorter.comes_after(Self::rank(rows, element), group);
        if self.sorted < self.order.len() && self.skips < UNSORTED_SKIPS.get() {
            self.order.drain(..self.next);
            self.order.retain(is_later);
            (self.next, self.skips) = (0, self.skips + 1);
            if !self.order.is_empty() {
                self.find_first();
            }
        } else {
            self.order[self.sorted..].sort_unstable_by(|&a, &b| Self::compare(sorter, rows, a, b));
            self.sorted = self.order.len();
            self.next += self.order[self.next..].partition_point(|each| !is_later(each));
        }
        before - (self.order.len() - self.next)
    }

    /// Reads the next piece: a length, then records.
    pub fn load(&mut self, spill: &mut impl Spill) -> bool {
        if self.unread.is_empty() {
            return false;
        }
        let mut length = [0; 4];
        spill.read(self.unread.start, &mut length);
        let mut piece = vec![0; u32::from_le_bytes(length) as usize];
        spill.read(self.unread.start + 4, &mut piece);
        self.unread.start += 4 + piece.len() as u64;
        let (schema, mut rest) = (Rc::clone(self.rows.schema()), piece.as_slice());
        self.rows.clear();
        while let Some((record, after)) = Record::split(&schema, rest) {
            self.rows.push(record);
            rest = after;
        }
        self.number_rows();
        !self.rows.is_empty()
    }

    #[inline]
    pub fn record(&self) -> Record<'_> {
        self.rows.get(self.order[self.next] as u32 as usize)
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>() + self.rows.footprint() + self.order.capacity() * size_of::<u128>()
    }
}
