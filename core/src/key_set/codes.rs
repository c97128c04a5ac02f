//! Sets of codes: a bitmap where they are dense, and otherwise a hash table or a sorted list.

use std::rc::Rc;

use bitvec::vec::BitVec;
use hashbrown::HashTable;

use crate::limits::Limit;
use crate::page::leaf::bits::has_bit;

/// Pairs of a number of bits for each of a set's intervals, and a number of bits in all. A set gets
/// a bitmap if that stays within one pair. The smaller the bitmap, the sparser it may be: the last
/// stays in the processor's cache, and the first is no larger than a sorted list.
const BITMAP_SIZES: Limit<[(u64, u64); 3]> = Limit::new(
    [(64, u64::MAX), (128, 1 << 25), (8192, 1 << 22)],
    [(4, u64::MAX), (8, 512), (512, 64)],
);
/// A set lists at most this many intervals. Past that it closes the shortest gaps, and keeps its
/// members in about eight bytes each.
const MOST_INTERVALS: Limit<usize> = Limit::new(1 << 16, 8);
/// An interval of at most this many codes is kept as single codes.
const LONGEST_SPLIT: u64 = 4;
/// A sorted list's directory has a slot for about this many codes.
const CODES_PER_SLOT: usize = 8;

/// A rising list of codes, with a directory that narrows each search down to a few of them.
struct SortedCodes {
    codes: Vec<u64>,
    /// Slot `n` starts with the first code whose offset from `first`, shifted, is at least `n`.
    starts: Vec<usize>,
    first: u64,
    shift: u32,
}

impl SortedCodes {
    fn new(codes: Vec<u64>) -> Self {
        let first = codes.first().copied().unwrap_or(0);
        let span = codes.last().map_or(0, |last| last - first);
        let slot_bits = (codes.len() / CODES_PER_SLOT).max(2).ilog2();
        let shift = (u64::BITS - span.leading_zeros()).saturating_sub(slot_bits);
        let mut starts = Vec::with_capacity((span >> shift) as usize + 2);
        for (at, code) in codes.iter().enumerate() {
            starts.resize(((code - first) >> shift) as usize + 1, at);
        }
        starts.push(codes.len());
        Self {
            codes,
            starts,
            first,
            shift,
        }
    }

    #[inline]
    fn holds(&self, code: u64) -> bool {
        let slot = usize::try_from(code.wrapping_sub(self.first) >> self.shift);
        match slot.ok().and_then(|slot| self.starts.get(slot..)) {
            Some(&[start, end, ..]) => self.codes[start..end].binary_search(&code).is_ok(),
            _ => false,
        }
    }
}

enum Singles {
    Hashed(HashTable<u64>),
    Sorted(SortedCodes),
}

enum Lookup {
    /// Bit 0 is for the code `first`.
    Bitmap { first: u64, words: Vec<u64> },
    Sparse {
        singles: Singles,
        long_intervals: Vec<(u64, u64)>,
    },
}

pub(crate) struct CodeSet {
    /// Inclusive and sorted, with gaps between them. They hold every member.
    intervals: Rc<[(u64, u64)]>,
    /// The number of runs of consecutive members. If there are more runs than intervals, those hold
    /// other codes too.
    runs: usize,
    lookup: Lookup,
}

#[inline]
fn hash(code: u64) -> u64 {
    let product = u128::from(code) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// Those of some sorted, disjoint and inclusive intervals that meet `least..=greatest`.
#[inline]
pub(crate) fn overlapping<T: Copy + Ord>(intervals: &[(T, T)], least: T, greatest: T) -> &[(T, T)] {
    let intervals = &intervals[intervals.partition_point(|&(_, high)| high < least)..];
    &intervals[..intervals.partition_point(|&(low, _)| low <= greatest)]
}

/// Collects a set's codes, in any order and with any repeats.
#[derive(Default)]
pub struct CodeSetBuilder {
    singles: Vec<u64>,
    long_intervals: Vec<(u64, u64)>,
}

impl CodeSetBuilder {
    pub fn with_capacity(codes: usize) -> Self {
        Self {
            singles: Vec::with_capacity(codes),
            long_intervals: Vec::new(),
        }
    }

    /// Adds the codes `low..=high`.
    #[inline]
    pub fn add(&mut self, low: u64, high: u64) {
        match high.checked_sub(low) {
            None => {}
            Some(0) => self.singles.push(low),
            Some(..LONGEST_SPLIT) => self.singles.extend(low..=high),
            Some(_) => self.long_intervals.push((low, high)),
        }
    }

    /// Calls `visit` with each run of members in rising order. Runs count as one if at most
    /// `closed_gap` codes lie between them. Both lists must be sorted.
    #[inline]
    fn each_run(&self, closed_gap: u64, mut visit: impl FnMut(u64, u64)) {
        let mut run: Option<(u64, u64)> = None;
        let mut add = |low: u64, high: u64| match &mut run {
            Some((_, end)) if low.saturating_sub(*end) <= closed_gap.saturating_add(1) => {
                *end = high.max(*end);
            }
            _ => (run.replace((low, high)).into_iter()).for_each(|(low, high)| visit(low, high)),
        };
        let mut long = self.long_intervals.iter().peekable();
        for &code in &self.singles {
            while let Some(&(low, high)) = long.next_if(|&&(low, _)| low <= code) {
                add(low, high);
            }
            add(code, code);
        }
        long.for_each(|&(low, high)| add(low, high));
        run.into_iter().for_each(|(low, high)| visit(low, high));
    }

    /// The number of runs, and the longest gap to close so that at most `most` intervals are left.
    fn survey(&self, most: usize) -> (usize, u64) {
        // The gaps are counted by the number of bits in their lengths.
        let (mut gaps, mut end, mut runs) = ([0; 65], None, 0);
        self.each_run(0, |low, high| {
            if let Some(end) = end.replace(high) {
                gaps[(u64::BITS - (low - end - 1).leading_zeros()) as usize] += 1;
            }
            runs += 1;
        });
        let (mut left, mut bits) = (runs, 0);
        while left > most {
            bits += 1;
            left -= gaps[bits];
        }
        (runs, ((1_u128 << bits) - 1) as u64)
    }

    pub(crate) fn build(mut self) -> CodeSet {
        self.singles.sort_unstable();
        self.singles.dedup();
        crate::code::merge_intervals(&mut self.long_intervals);
        let most = MOST_INTERVALS.get();
        let (runs, closed_gap) = self.survey(most);
        let mut intervals = Vec::with_capacity(runs.min(most));
        self.each_run(closed_gap, |low, high| intervals.push((low, high)));

        let first = intervals.first().map_or(0, |&(low, _)| low);
        let span = intervals.last().map_or(0, |&(_, high)| high) - first;
        let is_dense = |(each, in_all): (u64, u64)| span < in_all.min(each * runs as u64);
        let lookup = match BITMAP_SIZES.get().into_iter().any(is_dense) {
            true => self.bitmap(first, span),
            false => self.sparse_lookup(most),
        };
        CodeSet {
            intervals: intervals.into(),
            runs,
            lookup,
        }
    }

    fn bitmap(self, first: u64, span: u64) -> Lookup {
        let mut words = vec![0; span as usize / 64 + 1];
        for bit in self.singles.iter().map(|code| code - first) {
            words[bit as usize / 64] |= 1 << (bit % 64);
        }
        let mut bits = BitVec::<u64>::from_vec(words);
        for (low, high) in self.long_intervals {
            bits[(low - first) as usize..=(high - first) as usize].fill(true);
        }
        let words = bits.into_vec();
        Lookup::Bitmap { first, words }
    }

    fn sparse_lookup(mut self, most_hashed: usize) -> Lookup {
        let singles = if self.singles.len() <= most_hashed {
            let mut table = HashTable::with_capacity(self.singles.len());
            for code in self.singles {
                table.insert_unique(hash(code), code, |&code| hash(code));
            }
            Singles::Hashed(table)
        } else {
            self.singles.shrink_to_fit();
            Singles::Sorted(SortedCodes::new(self.singles))
        };
        Lookup::Sparse {
            singles,
            long_intervals: self.long_intervals,
        }
    }
}

impl CodeSet {
    /// The number of runs of consecutive members.
    #[inline]
    pub fn runs(&self) -> usize {
        self.runs
    }

    /// Intervals that hold every member.
    #[inline]
    pub fn intervals(&self) -> &Rc<[(u64, u64)]> {
        &self.intervals
    }

    /// Whether the intervals hold nothing but members.
    #[inline]
    pub fn are_intervals_exact(&self) -> bool {
        self.intervals.len() == self.runs
    }

    /// If the set is a bitmap, the code of bit 0 and the bitmap's words.
    #[inline]
    pub fn bitmap(&self) -> Option<(u64, &[u64])> {
        match &self.lookup {
            Lookup::Bitmap { first, words } => Some((*first, words)),
            Lookup::Sparse { .. } => None,
        }
    }

    #[inline]
    pub fn holds(&self, code: u64) -> bool {
        self.test_each(&[code as i64]) != 0
    }

    /// A bit for each of at most 64 codes, which is set if the code is a member. The codes come as
    /// a lane unpacks them, which is cast to signed integers.
    #[inline]
    pub fn test_each(&self, codes: &[i64]) -> u64 {
        #[inline(always)]
        fn bits(codes: &[i64], is_member: impl Fn(u64) -> bool) -> u64 {
            let codes = codes.iter().rev();
            codes.fold(0, |bits, &code| {
                bits << 1 | u64::from(is_member(code as u64))
            })
        }
        let (singles, long_intervals) = match &self.lookup {
            Lookup::Bitmap { first, words } => {
                return bits(codes, |code| has_bit(words, code.wrapping_sub(*first)));
            }
            Lookup::Sparse {
                singles,
                long_intervals,
            } => (singles, long_intervals),
        };
        let is_in_long = |code| !overlapping(long_intervals, code, code).is_empty();
        match singles {
            Singles::Hashed(table) => bits(codes, |code| {
                table.find(hash(code), |&each| each == code).is_some() || is_in_long(code)
            }),
            Singles::Sorted(list) => bits(codes, |code| list.holds(code) || is_in_long(code)),
        }
    }
}
