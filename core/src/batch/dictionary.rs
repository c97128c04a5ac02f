//! A list of byte strings in one allocation.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Clone, Default)]
struct Strings {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

struct SharedStrings {
    identity: u64,
    strings: Strings,
}

#[derive(Clone, Default)]
pub struct Dictionary {
    /// Empty while `shared` is set.
    own: Strings,
    shared: Option<Arc<SharedStrings>>,
}

impl Dictionary {
    #[inline(always)]
    fn strings(&self) -> &Strings {
        match &self.shared {
            Some(shared) => &shared.strings,
            None => &self.own,
        }
    }

    #[inline(always)]
    fn own(&mut self) -> &mut Strings {
        if self.shared.is_some() {
            self.copy_shared();
        }
        &mut self.own
    }

    #[cold]
    fn copy_shared(&mut self) {
        self.own = self.strings().clone();
        self.shared = None;
    }

    /// Makes it one that its clones share, so that a clone takes no time however long it is. Its
    /// strings must all differ. Adding to a shared dictionary copies it first.
    #[doc(hidden)]
    pub fn share(&mut self) {
        static LAST_IDENTITY: AtomicU64 = AtomicU64::new(0);
        let strings = std::mem::take(self.own());
        let identity = LAST_IDENTITY.fetch_add(1, Relaxed);
        self.shared = Some(Arc::new(SharedStrings { identity, strings }));
    }

    /// Set for a shared dictionary. Two with the same identity have the same strings, so what is
    /// found out about a string's number can be kept from batch to batch.
    #[doc(hidden)]
    #[inline]
    pub fn identity(&self) -> Option<u64> {
        self.shared.as_ref().map(|shared| shared.identity)
    }

    /// Replaces the strings by another dictionary's, in the memory that it has.
    #[doc(hidden)]
    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        self.own.bytes.clone_from(&other.own.bytes);
        self.own.ends.clone_from(&other.own.ends);
        self.shared.clone_from(&other.shared);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.strings().ends.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn clear(&mut self) {
        self.own.bytes.clear();
        self.own.ends.clear();
        self.shared = None;
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        let Strings { bytes, ends } = self.strings();
        let start = if number == 0 { 0 } else { ends[number - 1] };
        &bytes[start..ends[number]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.len()).map(|number| self.get(number))
    }

    /// Adds a string, and returns its number.
    #[inline]
    pub fn push(&mut self, value: &[u8]) -> usize {
        self.push_with(|bytes| bytes.extend_from_slice(value))
    }

    /// The same, for a string that `write` appends.
    #[inline]
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> usize {
        let own = self.own();
        write(&mut own.bytes);
        own.ends.push(own.bytes.len());
        own.ends.len() - 1
    }

    /// Adds strings that lie one after another in `bytes`, and end at these rising places.
    #[inline]
    pub(crate) fn push_all(&mut self, bytes: &[u8], ends: impl Iterator<Item = usize>) {
        let own = self.own();
        let start = own.bytes.len();
        own.bytes.extend_from_slice(bytes);
        own.ends.extend(ends.map(|end| start + end));
    }

    /// The bytes of memory in use, apart from any that it shares.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.own.bytes.len() + self.own.ends.len() * size_of::<usize>()
    }
}
