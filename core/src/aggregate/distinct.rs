//! `DISTINCT` in an aggregate: a set of pairs of a group and a value, which lets each pair through
//! only once. Any aggregate can follow it.
//!
//! A set that is full takes no more pairs. Those that it lacks go to its overflow, and are tested
//! against an empty set after the input has ended. So even one group can have any number of values.

use std::rc::Rc;

use hashbrown::HashTable;

use super::accumulator::Arguments;
use super::dense::NO_GROUP;
use super::file::TemporaryFile;
use super::interner::{Equality, Interner, SHORT_STRING_SIZE, mix};
use super::overflow::{Overflow, Partition};
use super::slots::Placement;
use crate::batch::{Form, Vector, flagged_rows};
use crate::schema::Collator;

/// The memory of a member of each hash table, when that has just grown.
const BLOCK_SIZE: usize = 29;
const WIDE_PAIR_SIZE: usize = 38;
/// About the most that one more pair takes.
pub(super) const PAIR_SIZE: usize = SHORT_STRING_SIZE + size_of::<u32>();

/// The pairs of one group with 32 neighbouring words. Identifiers are often that close, and the
/// numbers of strings too, so the table stays small.
struct Block {
    group: u32,
    number: i32,
    members: u32,
}

#[derive(Default)]
struct Pairs {
    /// For each string, the first group that had it. Most strings need nothing more.
    first_groups: Vec<u32>,
    blocks: HashTable<Block>,
    /// Pairs whose words are too large for a block's number, such as those of floats.
    wide: HashTable<(u32, i64)>,
}

impl Pairs {
    /// Returns whether the pair was missing. It is added if `may_add` is set.
    #[inline(always)]
    fn insert(&mut self, group: u32, word: i64, may_add: bool) -> bool {
        let Ok(number) = i32::try_from(word >> 5) else {
            return self.insert_wide((group, word), may_add);
        };
        let hash = |group: u32, number: i32| mix(0, u64::from(group) << 32 | number as u32 as u64);
        let (own, bit) = (hash(group, number), 1 << (word & 31));
        let is_same = |block: &Block| (block.group, block.number) == (group, number);
        if let Some(block) = self.blocks.find_mut(own, is_same) {
            let is_missing = block.members & bit == 0;
            block.members |= if may_add { bit } else { 0 };
            return is_missing;
        }
        if may_add {
            let block = Block {
                group,
                number,
                members: bit,
            };
            (self.blocks).insert_unique(own, block, |block| hash(block.group, block.number));
        }
        true
    }

    fn insert_wide(&mut self, pair: (u32, i64), may_add: bool) -> bool {
        let hash = |&(group, word): &(u32, i64)| mix(mix(0, group.into()), word as u64);
        let is_missing = self.wide.find(hash(&pair), |&own| own == pair).is_none();
        if is_missing && may_add {
            self.wide.insert_unique(hash(&pair), pair, hash);
        }
        is_missing
    }

    /// The same for the word of a string.
    #[inline(always)]
    fn insert_string(&mut self, group: u32, word: i64, may_add: bool) -> bool {
        match self.first_groups.get_mut(word as usize) {
            None => true,
            Some(first) if *first == group => false,
            Some(first) if *first == NO_GROUP => {
                *first = if may_add { group } else { NO_GROUP };
                true
            }
            Some(_) => self.insert(group, word, may_add),
        }
    }
}

pub(super) struct DistinctValues {
    interner: Interner,
    pairs: Pairs,
    is_empty: bool,
    /// Once a pair has been put off, no other may be added: it could be the same pair again.
    is_full: bool,
    /// Each entry is a group's number and a value.
    pub overflow: Overflow,
    /// For each entry of the last batch, whether it is the first of its pair.
    is_first: Vec<bool>,
    rows: Vec<u32>,
    words: Vec<i64>,
    groups: Vector,
}

impl DistinctValues {
    pub fn new(equality: Rc<dyn Equality>, buffer_memory: usize) -> Self {
        Self {
            interner: Interner::new(Some(equality)),
            pairs: Pairs::default(),
            is_empty: true,
            is_full: false,
            overflow: Overflow::new(buffer_memory),
            is_first: Vec::new(),
            rows: Vec::new(),
            words: Vec::new(),
            groups: Vector::default(),
        }
    }

    /// Returns the arguments with only the first entry of each pair allowed. `room` is how many
    /// more pairs may be added, and is reduced by those that are.
    #[inline]
    pub fn admit<'a>(
        &'a mut self,
        arguments: Arguments<'a>,
        placement: Placement,
        room: &mut usize,
        decimals: &dyn Collator,
        file: &mut TemporaryFile,
    ) -> Arguments<'a> {
        let values = arguments.argument.expect("DISTINCT has an argument");
        arguments.flag(&mut self.is_first);
        self.is_first.resize(values.len(), true);
        flagged_rows(&self.is_first, &mut self.rows);
        let allowed = match self.is_full {
            true => 0,
            false => (*room).max(self.is_empty.into()),
        };
        self.words.clear();
        (self.interner).append_words(values, &self.rows, allowed > 0, decimals, &mut self.words);
        (self.pairs.first_groups).resize(self.interner.strings().len(), NO_GROUP);

        let are_strings = matches!(values.form, Form::Bytes | Form::Decimals { .. });
        let (mut added, mut put_off) = (0, 0);
        for at in 0..self.rows.len() {
            let (row, word) = (self.rows[at] as usize, self.words[at]);
            let (group, may_add) = (placement.group(row) as u32, added < allowed);
            let is_missing = match are_strings {
                true => self.pairs.insert_string(group, word, may_add),
                false => self.pairs.insert(group, word, may_add),
            };
            self.is_first[row] = is_missing & may_add;
            added += usize::from(is_missing & may_add);
            if !may_add && is_missing {
                self.rows[put_off] = row as u32;
                put_off += 1;
            }
        }
        self.is_empty &= added == 0;
        *room = room.saturating_sub(added);
        if put_off > 0 {
            self.rows.truncate(put_off);
            self.put_off(values, placement, decimals, file);
        }
        Arguments {
            argument: Some(values),
            filter: None,
            allowed: &self.is_first,
        }
    }

    fn put_off(
        &mut self,
        values: &Vector,
        placement: Placement,
        decimals: &dyn Collator,
        file: &mut TemporaryFile,
    ) {
        self.is_full = true;
        self.groups.reset(Form::Integers);
        (0..values.len()).for_each(|row| self.groups.push(placement.group(row) as i64));
        for row in self.rows.iter().map(|&row| row as usize) {
            let value = self.interner.hash(values, row, decimals);
            let hash = mix(mix(0, placement.group(row) as u64), value);
            (self.overflow).push(hash, &[&self.groups, values], row, file);
        }
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.interner.footprint()
            + size_of_val(&self.pairs.first_groups[..])
            + BLOCK_SIZE * self.pairs.blocks.len()
            + WIDE_PAIR_SIZE * self.pairs.wide.len()
    }

    /// Forgets all pairs and frees their memory, before a pass over a partition or over the input.
    pub fn restart(&mut self, source: Option<&Partition>) {
        self.interner.release();
        self.pairs = Pairs::default();
        (self.is_empty, self.is_full) = (true, false);
        self.overflow.restart(source);
    }
}
