//! Sets of codes: a bitmap where they are dense, and a hash table otherwise.

use std::rc::Rc;

use bitvec::vec::BitVec;
use hashbrown::HashTable;

use crate::limits::Limit;

/// A set may have a bitmap with this many bits for each of its intervals, which is the memory that
/// a hash table would take.
const BITS_PER_INTERVAL: Limit<u64> = Limit::new(128, 8);
/// A bitmap that stays in the processor's cache may be this many times as sparse.
const SPARSENESS_IN_CACHE: u64 = 64;
const BITS_IN_CACHE: Limit<u64> = Limit::new(1 << 22, 64);
/// The codes of an interval go into the hash table if there are at most this many.
const LONGEST_HASHED: u64 = 4;

enum Lookup {
    /// Bit 0 is for the code `first`.
    Bitmap { first: u64, words: Vec<u64> },
    Hashed {
        codes: HashTable<u64>,
        long_intervals: Vec<(u64, u64)>,
    },
}

pub(crate) struct CodeSet {
    /// Inclusive and sorted, with gaps between them.
    intervals: Rc<[(u64, u64)]>,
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

impl Lookup {
    fn new(intervals: &[(u64, u64)]) -> Self {
        let first = intervals.first().map_or(0, |&(low, _)| low);
        let span = intervals.last().map_or(0, |&(_, high)| high) - first;
        let affordable = intervals.len() as u64 * BITS_PER_INTERVAL.get();
        if span < affordable.max((affordable * SPARSENESS_IN_CACHE).min(BITS_IN_CACHE.get())) {
            let mut bits = BitVec::<u64>::from_vec(vec![0; span as usize / 64 + 1]);
            for &(low, high) in intervals {
                bits[(low - first) as usize..=(high - first) as usize].fill(true);
            }
            let words = bits.into_vec();
            return Self::Bitmap { first, words };
        }
        let (mut codes, mut long_intervals) = (HashTable::with_capacity(intervals.len()), vec![]);
        for &(low, high) in intervals {
            if high - low >= LONGEST_HASHED {
                long_intervals.push((low, high));
                continue;
            }
            for code in low..=high {
                codes.insert_unique(hash(code), code, |&code| hash(code));
            }
        }
        Self::Hashed {
            codes,
            long_intervals,
        }
    }
}

impl CodeSet {
    pub fn new(mut intervals: Vec<(u64, u64)>) -> Self {
        crate::code::merge_intervals(&mut intervals);
        Self {
            lookup: Lookup::new(&intervals),
            intervals: intervals.into(),
        }
    }

    #[inline]
    pub fn intervals(&self) -> &Rc<[(u64, u64)]> {
        &self.intervals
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
        match &self.lookup {
            Lookup::Bitmap { first, words } => bits(codes, |code| {
                let bit = code.wrapping_sub(*first);
                let word = words.get((bit / 64) as usize);
                word.is_some_and(|word| word >> (bit % 64) & 1 != 0)
            }),
            Lookup::Hashed {
                codes: table,
                long_intervals,
            } => bits(codes, |code| {
                table.find(hash(code), |&each| each == code).is_some()
                    || !overlapping(long_intervals, code, code).is_empty()
            }),
        }
    }
}
