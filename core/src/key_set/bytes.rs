//! Sets of values that are stored as bytes: hashed if their type has a hash, and sorted otherwise.

use std::cell::OnceCell;
use std::rc::Rc;

use bitvec::vec::BitVec;
use hashbrown::HashTable;

use super::{CodeSet, CodeSetBuilder, KeySet, Members};
use crate::batch::Dictionary;
use crate::code;
use crate::decimal::{Decimal, MAX_SCALE};
use crate::schema::Collator;

/// The host's equality for a set's members. Different bytes may be equal, as 1.0 and 1.00 are.
pub trait KeyType {
    /// Two values are equal if this order says so.
    fn order(&self) -> &dyn Collator;

    /// A hash that is the same for equal values. A type gives one for every value, or for none.
    fn hash(&self, value: &[u8]) -> Option<u64>;

    /// A decimal of any scale that equals a value, if there is any.
    fn equal_decimal(&self, value: &[u8]) -> Option<Decimal>;

    /// Called now and then in long loops over the members, so that the host can take interrupts.
    fn pause(&self) {}
}

/// A loop over the members pauses after so many.
const STEPS_PER_PAUSE: usize = 1024;
/// The bits of a set's filter for each member.
const FILTER_BITS: usize = 16;

pub(crate) struct ByteSet {
    key_type: Rc<dyn KeyType>,
    /// In the order in which they were added. Some may be equal if the type has no hash.
    values: Dictionary,
    /// The members' numbers among the values, if the type has a hash.
    hashed: HashTable<u32>,
    /// The hash of each value, so that values are seldom compared in vain.
    hashes: Vec<u32>,
    /// A bit is set for each member's hash. Most other values need no search of the table.
    filter: BitVec<u64>,
    /// Their numbers in the type's order, if it has none.
    sorted: Vec<u32>,
    /// The members' codes in a lane of decimals of each scale. Each is made on first use.
    at_scales: [OnceCell<CodeSet>; MAX_SCALE as usize + 1],
}

/// Takes the members one at a time, so that the host can take interrupts in between.
pub struct ByteSetBuilder {
    set: ByteSet,
    expected_members: usize,
}

/// The hash table uses both ends of a 64-bit hash.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl ByteSetBuilder {
    pub fn new(key_type: Rc<dyn KeyType>, expected_members: usize) -> Self {
        let set = ByteSet {
            key_type,
            values: Dictionary::default(),
            hashed: HashTable::new(),
            hashes: Vec::new(),
            filter: BitVec::new(),
            sorted: Vec::new(),
            at_scales: Default::default(),
        };
        Self {
            set,
            expected_members,
        }
    }

    /// Adds a value in its stored form. It may be a member already.
    pub fn add(&mut self, value: &[u8]) {
        let set = &mut self.set;
        let Some(hash) = set.hash(value) else {
            return set.sorted.push(set.values.push(value) as u32);
        };
        if set.has_hashed(hash, value) {
            return;
        }
        let number = set.values.push(value) as u32;
        if set.hashes.is_empty() {
            set.hashes.reserve(self.expected_members);
            set.hashed = HashTable::with_capacity(self.expected_members);
        }
        set.hashes.push(hash);
        let hash_of = |&number: &u32| widen(set.hashes[number as usize]);
        set.hashed.insert_unique(widen(hash), number, hash_of);
    }

    pub fn finish(self) -> KeySet {
        let (mut set, mut steps) = (self.set, 0_usize);
        let value = |number: u32| set.values.get(number as usize);
        let mut compare = |left, right| {
            steps += 1;
            if steps.is_multiple_of(STEPS_PER_PAUSE) {
                set.key_type.pause();
            }
            set.key_type.order().compare(value(left), value(right))
        };
        (set.sorted).sort_unstable_by(|&left, &right| compare(left, right));
        (set.sorted).dedup_by(|&mut left, &mut right| compare(left, right).is_eq());
        set.filter = BitVec::repeat(false, (set.hashes.len() * FILTER_BITS).clamp(1, 1 << 31));
        for &hash in &set.hashes {
            let bit = set.filter_bit(hash);
            set.filter.set(bit, true);
        }
        KeySet::new(Members::Bytes(Box::new(set)))
    }
}

impl ByteSet {
    pub fn len(&self) -> usize {
        self.hashed.len() + self.sorted.len()
    }

    /// The members in no order. Some may come more than once.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.values.iter().enumerate().map(|(number, value)| {
            if (number + 1).is_multiple_of(STEPS_PER_PAUSE) {
                self.key_type.pause();
            }
            value
        })
    }

    /// The least and the greatest member.
    pub fn extremes(&self) -> Option<(&[u8], &[u8])> {
        let order = self.key_type.order();
        let least = self.iter().min_by(|a, b| order.compare(a, b));
        least.zip(self.iter().max_by(|a, b| order.compare(a, b)))
    }

    #[inline]
    fn hash(&self, value: &[u8]) -> Option<u32> {
        (self.key_type.hash(value)).map(|hash| (hash ^ hash >> 32) as u32)
    }

    #[inline]
    fn filter_bit(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.filter.len() as u64) >> 32) as usize
    }

    #[inline]
    fn has_hashed(&self, hash: u32, value: &[u8]) -> bool {
        let is_equal =
            |member: &[u8]| member == value || self.key_type.order().compare(member, value).is_eq();
        let is_match = |&number: &u32| {
            self.hashes[number as usize] == hash && is_equal(self.values.get(number as usize))
        };
        self.hashed.find(widen(hash), is_match).is_some()
    }

    #[inline]
    pub fn holds(&self, value: &[u8]) -> bool {
        if let Some(hash) = self.hash(value) {
            return self.filter[self.filter_bit(hash)] && self.has_hashed(hash, value);
        }
        let order = self.key_type.order();
        let compare = |&number: &u32| order.compare(self.values.get(number as usize), value);
        self.sorted.binary_search_by(compare).is_ok()
    }

    /// The members as the codes of a lane of decimals with this scale.
    pub fn at_scale(&self, scale: u8) -> &CodeSet {
        self.at_scales[usize::from(scale)].get_or_init(|| {
            let mut codes = CodeSetBuilder::with_capacity(self.len());
            let decimals = self.values.iter();
            for decimal in decimals.filter_map(|value| self.key_type.equal_decimal(value)) {
                if let (units, true) = decimal.floor_at(scale)
                    && let Ok(units) = units.try_into()
                {
                    codes.add(code::from_i64(units), code::from_i64(units));
                }
            }
            codes.build()
        })
    }
}
