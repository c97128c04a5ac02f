//! The keys of all groups, and the tables that find a group's number by its keys.

use std::rc::Rc;

use hashbrown::HashTable;

use super::Item;
use super::dense::{DenseGroups, NO_GROUP};
use super::interner::{Equality, Interner, SHORT_STRING_SIZE, mix};
use crate::batch::Vector;
use crate::processor::Processor;
use crate::schema::Collator;

/// The hash table's memory for each group, when it has just grown.
const TABLE_ENTRY_SIZE: usize = 12;

/// Groups by their words: one with a bit for each key that is NULL, then one for each key.
struct HashedGroups {
    words: Vec<i64>,
    table: HashTable<u32>,
}

impl HashedGroups {
    /// Gives [`NO_GROUP`] if the group is new, and there are `most` already.
    #[inline(always)]
    fn find(&mut self, wanted: impl ExactSizeIterator<Item = i64> + Clone, most: usize) -> u32 {
        let (width, add_word) = (wanted.len(), |hash, word: i64| mix(hash, word as u64));
        let hash = wanted.clone().fold(0, add_word);
        let is_same = |&group: &u32| {
            let words = &self.words[group as usize * width..][..width];
            (words.iter().zip(wanted.clone())).all(|(&own, word)| own == word)
        };
        if let Some(&group) = self.table.find(hash, is_same) {
            return group;
        }
        if self.table.len() >= most {
            return NO_GROUP;
        }
        let group = self.table.len() as u32;
        self.words.extend(wanted);
        let rehash = |&group: &u32| {
            let words = &self.words[group as usize * width..][..width];
            words.iter().copied().fold(0, add_word)
        };
        self.table.insert_unique(hash, group, rehash);
        group
    }
}

pub(super) struct GroupTable {
    processor: Processor,
    /// One for each key.
    interners: Vec<Interner>,
    hashed: HashedGroups,
    dense: DenseGroups,
    /// For the slots of the last batch: their words, a column at a time, and their groups.
    wanted: Vec<i64>,
    of_slots: Vec<u32>,
}

impl GroupTable {
    /// A key with no equality is grouped by its bits.
    pub fn new(
        keys: impl IntoIterator<Item = Option<Rc<dyn Equality>>>,
        processor: Processor,
    ) -> Self {
        Self {
            processor,
            interners: keys.into_iter().map(Interner::new).collect(),
            hashed: HashedGroups {
                words: Vec::new(),
                table: HashTable::new(),
            },
            dense: DenseGroups::default(),
            wanted: Vec::new(),
            of_slots: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.hashed.table.len()
    }

    #[inline]
    fn width(&self) -> usize {
        self.interners.len() + 1
    }

    #[inline]
    pub fn of_slots(&self) -> &[u32] {
        &self.of_slots
    }

    /// Finds the group of each slot, given its first entry. New groups are added until there are
    /// `most`. After that, their slots get [`NO_GROUP`].
    #[inline]
    pub fn find<'a>(
        &mut self,
        keys: impl Iterator<Item = &'a Vector>,
        firsts: &[u32],
        most: usize,
        decimals: &dyn Collator,
    ) {
        if self.interners.is_empty() && self.len() == 1 {
            return;
        }
        let may_add = self.len() < most;
        self.wanted.clear();
        self.wanted.resize(firsts.len(), 0);
        for (number, (key, interner)) in keys.zip(&mut self.interners).enumerate() {
            interner.append_words(key, firsts, may_add, decimals, &mut self.wanted);
            if !key.nulls.is_empty() {
                for (nulls, &entry) in self.wanted.iter_mut().zip(firsts) {
                    *nulls |= i64::from(key.nulls[entry as usize]) << number;
                }
            }
        }
        match self.width() {
            // A width that the compiler knows makes the commonest cases a third faster.
            2 => self.look_up(2, firsts.len(), most),
            3 => self.look_up(3, firsts.len(), most),
            width => self.look_up(width, firsts.len(), most),
        }
    }

    #[inline(always)]
    fn look_up(&mut self, width: usize, count: usize, most: usize) {
        let (wanted, groups) = (&self.wanted[..], self.len());
        let words = |slot: usize| (0..width).map(move |column| wanted[column * count + slot]);
        self.of_slots.clear();
        let Some((cells, places)) = self.dense.locate(self.processor, wanted, count, groups) else {
            let found = (0..count).map(|slot| self.hashed.find(words(slot), most));
            return self.of_slots.extend(found);
        };
        let found = places.iter().enumerate().map(|(slot, &place)| {
            let cell = &mut cells[place as usize];
            if *cell == NO_GROUP {
                *cell = self.hashed.find(words(slot), most);
            }
            *cell
        });
        self.of_slots.extend(found);
    }

    /// A hash of an entry's keys that stays the same when the table is cleared.
    pub fn hash(&mut self, keys: &[&Vector], row: usize, decimals: &dyn Collator) -> u64 {
        let hashes = (self.interners.iter_mut().zip(keys))
            .map(|(interner, key)| interner.hash(key, row, decimals));
        hashes.fold(0, mix)
    }

    #[inline]
    pub fn key(&self, group: usize, number: usize) -> Item<'_> {
        let words = &self.hashed.words[group * self.width()..];
        match words[0] >> number & 1 {
            0 => self.interners[number].value(words[number + 1]),
            _ => Item::Null,
        }
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        let strings = self.interners.iter().map(Interner::footprint);
        size_of_val(&self.hashed.words[..])
            + TABLE_ENTRY_SIZE * self.len()
            + self.dense.footprint()
            + strings.sum::<usize>()
    }

    /// Any key may turn out to be a new string, such as a decimal's bytes.
    pub fn group_size(&self) -> usize {
        TABLE_ENTRY_SIZE
            + self.width() * size_of::<i64>()
            + self.interners.len() * SHORT_STRING_SIZE
    }

    pub fn clear(&mut self) {
        self.hashed.words.clear();
        self.hashed.table.clear();
        self.dense.clear();
        self.interners.iter_mut().for_each(Interner::clear);
    }
}
