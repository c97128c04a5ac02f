//! Sets of values that are stored as bytes: hashed if their type has a hash, and sorted otherwise.

use std::cell::OnceCell;
use std::rc::Rc;

use bitvec::vec::BitVec;
use hashbrown::HashTable;

use super::{CodeSet, KeySet, Members};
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
}

/// A member's number among the values, and enough of its hash that it is seldom compared in vain.
#[derive(Clone, Copy)]
struct Hashed {
    number: u32,
    hash: u32,
}

/// The hash table uses both ends of a 64-bit hash.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// The bits of a [`HashIndex`]'s filter for each member.
const FILTER_BITS: usize = 16;

struct HashIndex {
    /// A bit is set for each member's hash. Most other values need no search of the table.
    filter: BitVec<u64>,
    table: HashTable<Hashed>,
}

impl HashIndex {
    #[inline]
    fn filter_bit(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.filter.len() as u64) >> 32) as usize
    }
}

pub(crate) struct ByteSet {
    key_type: Rc<dyn KeyType>,
    /// As they were added, so some may be equal.
    values: Dictionary,
    /// Their hashes, if the type has a hash.
    hashes: Vec<u32>,
    /// Made on first use. An estimate never needs it, nor does a scan of lanes of decimals.
    index: OnceCell<HashIndex>,
    /// Their numbers in the type's order, if it has none.
    sorted: Vec<u32>,
    /// The members that a lane of decimals can hold, and their codes in a lane of each scale.
    decimals: Vec<Decimal>,
    at_scales: [OnceCell<CodeSet>; MAX_SCALE as usize + 1],
}

/// Takes the members one at a time, so that the host can take interrupts in between.
pub struct ByteSetBuilder(ByteSet);

impl ByteSetBuilder {
    pub fn new(key_type: Rc<dyn KeyType>, expected_members: usize) -> Self {
        Self(ByteSet {
            key_type,
            values: Dictionary::default(),
            hashes: Vec::with_capacity(expected_members),
            index: OnceCell::new(),
            sorted: Vec::new(),
            decimals: Vec::new(),
            at_scales: Default::default(),
        })
    }

    /// Adds a value in its stored form. It may be a member already.
    pub fn add(&mut self, value: &[u8]) {
        let set = &mut self.0;
        let number = set.values.push(value) as u32;
        match set.hash(value) {
            Some(hash) => set.hashes.push(hash),
            None => set.sorted.push(number),
        }
        set.decimals.extend(set.key_type.equal_decimal(value));
    }

    pub fn finish(self) -> KeySet {
        let mut set = self.0;
        let value = |number: u32| set.values.get(number as usize);
        let compare = |left, right| set.key_type.order().compare(value(left), value(right));
        (set.sorted).sort_unstable_by(|&left, &right| compare(left, right));
        (set.sorted).dedup_by(|&mut left, &mut right| compare(left, right).is_eq());
        KeySet::new(Members::Bytes(Box::new(set)))
    }
}

impl ByteSet {
    pub fn len(&self) -> usize {
        self.hashes.len() + self.sorted.len()
    }

    /// The members in no order. Some may come more than once.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.values.iter()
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

    fn is_in(&self, table: &HashTable<Hashed>, hash: u32, value: &[u8]) -> bool {
        let is_equal =
            |member: &[u8]| member == value || self.key_type.order().compare(member, value).is_eq();
        let is_match =
            |each: &Hashed| each.hash == hash && is_equal(self.values.get(each.number as usize));
        table.find(widen(hash), is_match).is_some()
    }

    #[cold]
    fn make_index(&self) -> HashIndex {
        let mut index = HashIndex {
            filter: BitVec::repeat(false, (self.hashes.len() * FILTER_BITS).clamp(1, 1 << 31)),
            table: HashTable::with_capacity(self.hashes.len()),
        };
        for (number, &hash) in (0..).zip(&self.hashes) {
            let bit = index.filter_bit(hash);
            if !index.filter.replace(bit, true)
                || !self.is_in(&index.table, hash, self.values.get(number as usize))
            {
                let member = Hashed { number, hash };
                (index.table).insert_unique(widen(hash), member, |each| widen(each.hash));
            }
        }
        index
    }

    #[inline]
    pub fn holds(&self, value: &[u8]) -> bool {
        if let Some(hash) = self.hash(value) {
            let index = self.index.get_or_init(|| self.make_index());
            return index.filter[index.filter_bit(hash)] && self.is_in(&index.table, hash, value);
        }
        let order = self.key_type.order();
        let compare = |&number: &u32| order.compare(self.values.get(number as usize), value);
        self.sorted.binary_search_by(compare).is_ok()
    }

    /// The members as the codes of a lane of decimals with this scale.
    pub fn at_scale(&self, scale: u8) -> &CodeSet {
        self.at_scales[usize::from(scale)].get_or_init(|| {
            let codes = self.decimals.iter().filter_map(|decimal| {
                let (units, is_exact) = decimal.floor_at(scale);
                let code = code::from_i64(units.try_into().ok()?);
                is_exact.then_some((code, code))
            });
            CodeSet::new(codes.collect())
        })
    }
}
