//! The keys of all groups, and the hash table that finds a group by its keys.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::Item;
use crate::batch::{Dictionary, Form, Vector};
use crate::schema::Collator;

/// A hash table's memory for each member, when it has just grown.
const TABLE_ENTRY_SIZE: usize = 12;
/// The memory of a short string, with what it takes to find it.
pub(super) const SHORT_STRING_SIZE: usize = 24;

/// Distinct byte strings, numbered.
#[derive(Default)]
struct Strings {
    list: Dictionary,
    table: HashTable<u32>,
}

impl Strings {
    #[inline]
    fn number(&mut self, bytes: &[u8]) -> u32 {
        let hash = FxBuildHasher.hash_one(bytes);
        let is_same = |&number: &u32| self.list.get(number as usize) == bytes;
        if let Some(&number) = self.table.find(hash, is_same) {
            return number;
        }
        let number = self.list.push(bytes) as u32;
        let rehash = |&number: &u32| FxBuildHasher.hash_one(self.list.get(number as usize));
        self.table.insert_unique(hash, number, rehash);
        number
    }
}

pub(super) struct GroupTable {
    /// The words of a group: one with a bit for each key that is NULL, then one for each key.
    width: usize,
    words: Vec<i64>,
    table: HashTable<u32>,
    /// A bit for each key whose words are numbers of strings.
    string_keys: u64,
    strings: Strings,
    /// For the slots of the last batch: their words, and their groups.
    wanted: Vec<i64>,
    of_slots: Vec<u32>,
    scratch: Vec<u8>,
}

#[inline]
fn hash_words(words: &[i64]) -> u64 {
    words.iter().fold(0, |hash, &word| {
        let product = u128::from(hash ^ word as u64) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    })
}

impl GroupTable {
    pub fn new(keys: usize) -> Self {
        Self {
            width: keys + 1,
            words: Vec::new(),
            table: HashTable::new(),
            string_keys: 0,
            strings: Strings::default(),
            wanted: Vec::new(),
            of_slots: Vec::new(),
            scratch: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub fn of_slots(&self) -> &[u32] {
        &self.of_slots
    }

    /// Finds or adds the group of each slot, given its first entry.
    #[inline]
    pub fn find<'a>(
        &mut self,
        keys: impl Iterator<Item = &'a Vector>,
        firsts: &[u32],
        decimals: &dyn Collator,
    ) {
        if self.width == 1 && self.len() == 1 {
            return;
        }
        self.wanted.clear();
        self.wanted.resize(firsts.len() * self.width, 0);
        for (number, key) in keys.enumerate() {
            self.write_words(number, key, firsts, decimals);
        }
        match self.width {
            // A width that the compiler knows makes the commonest case a third faster.
            2 => self.look_up(2),
            width => self.look_up(width),
        }
    }

    #[inline]
    fn write_words(
        &mut self,
        number: usize,
        key: &Vector,
        firsts: &[u32],
        decimals: &dyn Collator,
    ) {
        let is_string = matches!(key.form, Form::Bytes | Form::Decimals { .. });
        self.string_keys |= u64::from(is_string) << number;
        for (words, &entry) in self.wanted.chunks_exact_mut(self.width).zip(firsts) {
            let entry = entry as usize;
            if key.is_null(entry) {
                words[0] |= 1 << number;
            } else if is_string {
                let bytes = key.bytes(entry, decimals, &mut self.scratch);
                words[number + 1] = self.strings.number(bytes).into();
            } else {
                words[number + 1] = key.values[entry];
            }
        }
    }

    #[inline(always)]
    fn look_up(&mut self, width: usize) {
        self.of_slots.clear();
        for wanted in self.wanted.chunks_exact(width) {
            let hash = hash_words(wanted);
            let is_same = |&group: &u32| {
                let words = &self.words[group as usize * width..][..width];
                words.iter().zip(wanted).all(|(left, right)| left == right)
            };
            if let Some(&group) = self.table.find(hash, is_same) {
                self.of_slots.push(group);
                continue;
            }
            let group = self.table.len() as u32;
            self.words.extend_from_slice(wanted);
            let rehash = |&group: &u32| hash_words(&self.words[group as usize * width..][..width]);
            self.table.insert_unique(hash, group, rehash);
            self.of_slots.push(group);
        }
    }

    pub fn key(&self, group: usize, number: usize) -> Item<'_> {
        let words = &self.words[group * self.width..];
        if words[0] >> number & 1 != 0 {
            Item::Null
        } else if self.string_keys >> number & 1 != 0 {
            Item::Bytes(self.strings.list.get(words[number + 1] as usize))
        } else {
            Item::Number(words[number + 1])
        }
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&self.words[..])
            + self.strings.list.footprint()
            + TABLE_ENTRY_SIZE * (self.table.len() + self.strings.table.len())
    }

    /// Any key may turn out to be a new string, such as a decimal's bytes.
    pub fn group_size(&self) -> usize {
        self.width * (size_of::<i64>() + TABLE_ENTRY_SIZE + SHORT_STRING_SIZE)
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.table.clear();
        self.strings.list.clear();
        self.strings.table.clear();
    }
}
