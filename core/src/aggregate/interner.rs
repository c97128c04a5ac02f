//! Turning each value of a column into one word, which is the same for equal values.
//!
//! An integer is its own word. A string gets a number, which lasts until the interner is cleared.

use std::hash::BuildHasher;
use std::rc::Rc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::Item;
use crate::batch::{Dictionary, Form, Vector};
use crate::compute::float_order;
use crate::schema::Collator;

/// The word of a string that has no number, and could not be given one.
const UNKNOWN_STRING: i64 = -1;
/// The memory of a member of the hash table, when that has just grown.
const TABLE_ENTRY_SIZE: usize = 20;
/// The memory of a short string, with what it takes to find it.
pub(super) const SHORT_STRING_SIZE: usize = 24 + TABLE_ENTRY_SIZE;

/// When the host takes two strings for the same value, as it does `1.0` and `1.00`.
pub trait Equality {
    /// Equal values must have the same hash.
    fn hash(&self, value: &[u8]) -> u64;

    /// This is asked only if the bytes differ.
    fn are_equal(&self, left: &[u8], right: &[u8]) -> bool;
}

/// Spreads every bit of `word` over a hash of it and of the words before.
#[inline]
pub(crate) fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// The hash table uses both ends of a 64-bit hash.
#[inline]
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// A uuid, or any string of 8 to 16 bytes, is compared as two words, which needs no call.
#[inline(always)]
fn are_same_bytes(left: &[u8], right: &[u8]) -> bool {
    match left.len() {
        length if length != right.len() => false,
        8..=16 => {
            left.first_chunk::<8>() == right.first_chunk()
                && left.last_chunk::<8>() == right.last_chunk()
        }
        _ => left == right,
    }
}

/// The interner's numbers for the strings of one dictionary, so that each is hashed only once.
#[derive(Default)]
struct Translation {
    /// Set if the dictionary is shared by many batches.
    identity: Option<u64>,
    /// One more than each number, or zero.
    numbers: Vec<u32>,
    /// The places that are not zero. A shared dictionary is too large to clear whole.
    filled: Vec<u32>,
}

impl Translation {
    #[inline]
    fn start(&mut self, dictionary: &Dictionary) {
        let identity = dictionary.identity();
        if identity.is_none() || identity != self.identity {
            self.clear();
            self.identity = identity;
        }
        if self.numbers.len() < dictionary.len() {
            self.numbers.resize(dictionary.len(), 0);
        }
    }

    #[inline]
    fn clear(&mut self) {
        for place in self.filled.drain(..) {
            self.numbers[place as usize] = 0;
        }
    }
}

pub(crate) struct Interner {
    /// With none, values are equal only if their bits are. That goes for floats too.
    equality: Option<Rc<dyn Equality>>,
    holds_strings: bool,
    strings: Dictionary,
    /// Each string's hash and number. The host's hashes are too slow to compute again.
    table: HashTable<(u32, u32)>,
    translation: Translation,
    written: Vec<u8>,
}

impl Interner {
    pub fn new(equality: Option<Rc<dyn Equality>>) -> Self {
        Self {
            equality,
            holds_strings: false,
            strings: Dictionary::default(),
            table: HashTable::new(),
            translation: Translation::default(),
            written: Vec::new(),
        }
    }

    #[inline]
    pub fn strings(&self) -> &Dictionary {
        &self.strings
    }

    #[inline]
    fn hash_string(&self, string: &[u8]) -> u64 {
        match &self.equality {
            Some(equality) => equality.hash(string),
            None => FxBuildHasher.hash_one(string),
        }
    }

    #[inline]
    fn find_hashed(&self, string: &[u8], hash: u32) -> Option<i64> {
        let is_same = |&(own, number): &(u32, u32)| {
            own == hash && {
                let known = self.strings.get(number as usize);
                are_same_bytes(known, string)
                    || (self.equality.as_ref()).is_some_and(|each| each.are_equal(known, string))
            }
        };
        (self.table.find(widened(hash), is_same)).map(|&(_, number)| number.into())
    }

    #[inline]
    pub fn find(&self, string: &[u8]) -> Option<i64> {
        self.find_hashed(string, mix(0, self.hash_string(string)) as u32)
    }

    /// See [`Dictionary::share`].
    pub fn share_strings(&mut self) {
        self.strings.share();
    }

    #[inline]
    pub fn number(&mut self, string: &[u8], may_add: bool) -> i64 {
        let hash = mix(0, self.hash_string(string)) as u32;
        if let Some(number) = self.find_hashed(string, hash) {
            return number;
        }
        if !may_add {
            return UNKNOWN_STRING;
        }
        let number = self.strings.push(string) as u32;
        (self.table).insert_unique(widened(hash), (hash, number), |&(hash, _)| widened(hash));
        number.into()
    }

    /// Appends the words of some entries. That of a NULL is zero. Unless `may_add` is set, a new
    /// string gets a negative word.
    #[inline]
    pub fn append_words(
        &mut self,
        vector: &Vector,
        rows: &[u32],
        may_add: bool,
        decimals: &dyn Collator,
        words: &mut Vec<i64>,
    ) {
        let first = words.len();
        words.extend(rows.iter().map(|&row| vector.values[row as usize]));
        let entries = (words[first..].iter_mut()).zip(rows.iter().map(|&row| row as usize));
        match vector.form {
            Form::Bytes => {
                let present = entries.filter(|&(_, row)| !vector.is_null(row));
                self.number_strings(&vector.dictionary, present.map(|(word, _)| word), may_add);
            }
            Form::Decimals { .. } => {
                self.holds_strings = true;
                let mut written = std::mem::take(&mut self.written);
                for (word, row) in entries.filter(|&(_, row)| !vector.is_null(row)) {
                    *word = self.number(vector.bytes(row, decimals, &mut written), may_add);
                }
                self.written = written;
            }
            Form::Floats if self.equality.is_some() => {
                entries.for_each(|(word, _)| *word = float_order(*word));
            }
            Form::Floats | Form::Integers => {}
        }
        if !vector.nulls.is_empty() {
            for (word, &row) in words[first..].iter_mut().zip(rows) {
                *word = if vector.nulls[row as usize] { 0 } else { *word };
            }
        }
    }

    /// Replaces numbers of a dictionary's strings by their words.
    #[inline]
    pub fn number_strings<'a>(
        &mut self,
        dictionary: &Dictionary,
        words: impl Iterator<Item = &'a mut i64>,
        may_add: bool,
    ) {
        self.holds_strings = true;
        self.translation.start(dictionary);
        for word in words {
            let place = *word as usize;
            *word = i64::from(self.translation.numbers[place]) - 1;
            if *word == UNKNOWN_STRING {
                *word = self.number(dictionary.get(place), may_add);
                if *word != UNKNOWN_STRING {
                    self.translation.numbers[place] = *word as u32 + 1;
                    self.translation.filled.push(place as u32);
                }
            }
        }
    }

    /// A hash of an entry's value that stays the same when the interner is cleared.
    pub fn hash(&mut self, vector: &Vector, row: usize, decimals: &dyn Collator) -> u64 {
        match vector.form {
            _ if vector.is_null(row) => 0,
            Form::Integers => vector.values[row] as u64,
            Form::Floats => float_order(vector.values[row]) as u64,
            Form::Bytes | Form::Decimals { .. } => {
                let mut written = std::mem::take(&mut self.written);
                let hash = self.hash_string(vector.bytes(row, decimals, &mut written));
                self.written = written;
                hash
            }
        }
    }

    /// One of the values that have this word. A float comes back only if there is no `equality`.
    #[inline]
    pub fn value(&self, word: i64) -> Item<'_> {
        match self.holds_strings {
            true => Item::Bytes(self.strings.get(word as usize)),
            false => Item::Number(word),
        }
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.strings.footprint() + TABLE_ENTRY_SIZE * self.table.len()
    }

    pub fn clear(&mut self) {
        self.strings.clear();
        self.table.clear();
        self.translation.clear();
    }

    /// The same, and frees the strings' memory for other uses.
    pub fn release(&mut self) {
        (self.strings, self.table) = Default::default();
        self.translation.clear();
    }
}
