//! Sorting entries by key, within a budget of memory.
//!
//! Most of what tuplesort costs is for each item, so it is given bundles: entries whose addresses
//! share their leading bits, which the mapping makes about equally common. The bundles of one such
//! bucket come out together, and are sorted in the processor's cache. A bucket too large for that
//! goes through a second tuplesort, entry by entry.

use pgrx::pg_sys;
use ubtree_core::key::{Address, Key, Tid};
use ubtree_core::limits::Limit;
use ubtree_core::mapping::Mapping;
use ubtree_core::processor::prefetch;
use ubtree_core::record::Record;
use ubtree_core::schema::Schema;

use crate::server::page::PAGE_SIZE;
use crate::server::relay;
use crate::server::sort::ByteSort;

/// Few buckets with large bundles are fastest. A large table needs more, so that each fits in memory.
const USUAL_BUCKETS: usize = 1024;
const MOST_BUCKETS: usize = 32_768;
/// A bundle's size counts the sort's own headers, since the sort may round it up to a power of two.
const SMALLEST_BUNDLE: usize = 1024;
const LARGEST_BUNDLE: Limit<usize> = Limit::new(8192, SMALLEST_BUNDLE);
const BUNDLE_OVERHEAD: usize = 64;
/// The share of the memory for the bundles that are being filled, and later for one bucket. The sort
/// of bundles gets the rest: what it can merge in one pass grows with the square of its memory.
const OWN_MEMORY_SHARE: usize = 4;
/// The share of the memory that one bucket's entries may take. Their vector may double, and their
/// order takes up to half as much again.
const BUCKET_MEMORY_SHARE: usize = 16;
/// The most bytes of one bucket that are sorted in memory. An entry's place must fit 32 bits.
const LARGEST_BUCKET: Limit<usize> = Limit::new(u32::MAX as usize / 2, 2048);
/// A large bucket does not fit the nearest cache, so its entries are requested this far ahead.
const ENTRIES_AHEAD: usize = 8;
const BUCKET_NUMBER_SIZE: usize = size_of::<u16>();

/// An entry is its address, the length of its record, and the record, which starts with its TID.
const ENTRY_HEADER_SIZE: usize = size_of::<Address>() + size_of::<u16>();
/// In the second sort an entry follows its key, which is big-endian so that it sorts as bytes.
const SORTABLE_KEY_SIZE: usize = size_of::<Address>() + size_of::<u64>();

/// The key and the record of the entry at the front of `bytes`.
#[inline]
fn read_entry(bytes: &[u8]) -> (Key, &[u8]) {
    let (address, bytes) = bytes.split_first_chunk().expect("an entry has an address");
    let (word, _) = bytes.split_first_chunk().expect("and a length and a TID");
    let word = u64::from_le_bytes(*word);
    let key = Key {
        address: Address::from_le_bytes(*address),
        tid: Tid::from_number(word >> 16),
    };
    (key, &bytes[size_of::<u16>()..][..usize::from(word as u16)])
}

/// Where in `bytes` each entry lies.
fn entries(bytes: &[u8]) -> impl Iterator<Item = (Key, std::ops::Range<usize>)> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = Some(end).filter(|&start| start < bytes.len())?;
        let (key, record) = read_entry(&bytes[start..]);
        end += ENTRY_HEADER_SIZE + record.len();
        Some((key, start..end))
    })
}

/// A division of the addresses by their leading bits.
#[derive(Clone, Copy)]
pub struct Buckets {
    count: usize,
    shift: u32,
    bundle_size: usize,
}

impl Buckets {
    /// For a participant with this much memory, and a table of so many blocks.
    pub fn new(mapping: &Mapping, memory: usize, blocks: u32) -> Self {
        let needed = blocks as usize * PAGE_SIZE / (memory / BUCKET_MEMORY_SHARE).max(1);
        let wanted = needed
            .next_power_of_two()
            .clamp(USUAL_BUCKETS, MOST_BUCKETS);
        let for_bundles = memory / OWN_MEMORY_SHARE;
        let bits = wanted.min(for_bundles / SMALLEST_BUNDLE).max(2).ilog2();
        let room = (for_bundles >> bits).clamp(SMALLEST_BUNDLE, LARGEST_BUNDLE.get());
        let address_bits = Address::BITS - mapping.curve().last().leading_zeros();
        Self {
            count: 1 << bits,
            shift: address_bits.saturating_sub(bits),
            bundle_size: (1 << room.ilog2()) - BUNDLE_OVERHEAD,
        }
    }

    #[inline]
    pub fn of(self, address: Address) -> u16 {
        (address >> self.shift) as u16
    }

    pub fn first_key(self, bucket: u16) -> Key {
        Key::first_at(Address::from(bucket) << self.shift)
    }
}

/// A bundle is its bucket's number, big-endian so that it sorts as bytes, and then entries.
pub fn bucket_of(bundle: &[u8]) -> u16 {
    u16::from_be_bytes(*bundle.first_chunk().expect("a bundle has a number"))
}

/// A sort of bundles in the current memory context. It takes most of the memory.
pub fn bundle_sort(memory: usize) -> ByteSort {
    // SAFETY: the sort goes with its context at the latest.
    unsafe {
        ByteSort::new(
            pg_sys::CurrentMemoryContext,
            memory - memory / OWN_MEMORY_SHARE,
        )
    }
}

/// Gathers entries into bundles, and hands over each that is full.
pub struct Bundler<F> {
    buckets: Buckets,
    /// The bundle being filled for each bucket.
    open: Vec<Vec<u8>>,
    take: F,
}

impl<F: FnMut(&[u8])> Bundler<F> {
    pub fn new(buckets: Buckets, take: F) -> Self {
        Self {
            buckets,
            open: vec![Vec::new(); buckets.count],
            take,
        }
    }

    /// Adds a record, or only the TID at its front.
    #[inline]
    pub fn put(&mut self, address: Address, record: &[u8]) {
        let bucket = self.buckets.of(address);
        let (bundle, size) = (
            &mut self.open[usize::from(bucket)],
            ENTRY_HEADER_SIZE + record.len(),
        );
        if bundle.len() + size > bundle.capacity() {
            if !bundle.is_empty() {
                (self.take)(bundle);
            }
            bundle.clear();
            bundle.reserve_exact(self.buckets.bundle_size.max(BUCKET_NUMBER_SIZE + size));
            bundle.extend_from_slice(&bucket.to_be_bytes());
        }
        bundle.extend_from_slice(&address.to_le_bytes());
        bundle.extend_from_slice(&(record.len() as u16).to_le_bytes());
        bundle.extend_from_slice(record);
        if bundle.len() > self.buckets.bundle_size {
            (self.take)(&std::mem::take(bundle));
        }
    }

    pub fn finish(mut self) {
        for bundle in self.open.into_iter().filter(|bundle| !bundle.is_empty()) {
            (self.take)(&bundle);
        }
    }
}

/// Puts some entries of a bucket in key order. The low half of each number is an entry's place in
/// `bytes`. The high half is filled with the first bits in which the addresses differ.
fn sort_places(places: &mut [u64], bytes: &[u8]) {
    let key = |place: u64| read_entry(&bytes[place as u32 as usize..]).0;
    let [first, _, ..] = *places else { return };
    let first = key(first).address;
    let differing = (places.iter()).fold(0, |bits, &place| bits | key(place).address ^ first);
    if differing == 0 {
        return places.sort_unstable_by_key(|&place| key(place).tid);
    }
    for place in places.iter_mut() {
        let digits = key(*place).address << differing.leading_zeros() >> (Address::BITS - 32);
        *place = (digits as u64) << 32 | u64::from(*place as u32);
    }
    places.sort_unstable();
    for ties in places.chunk_by_mut(|left, right| left >> 32 == right >> 32) {
        if ties.len() > 1 {
            sort_places(ties, bytes);
        }
    }
}

/// The output of a sort of bundles. Lives in the memory context that it was made in, until
/// [`SortedEntries::close`] or an abort.
pub struct SortedEntries {
    context: pg_sys::MemoryContext,
    memory: usize,
    bundles: ByteSort,
    /// The first bundle of the next bucket, after its bucket's number.
    upcoming: Vec<u8>,
    /// The entries of the bucket being read, their order, and how many have been read.
    bytes: Vec<u8>,
    places: Vec<u64>,
    read: usize,
    overflow: Option<ByteSort>,
}

impl SortedEntries {
    /// Performs a sort that [`bundle_sort`] made with the same memory.
    pub fn new(mut bundles: ByteSort, memory: usize) -> Self {
        bundles.sort();
        Self {
            // SAFETY: a backend has one thread.
            context: unsafe { pg_sys::CurrentMemoryContext },
            memory,
            bundles,
            upcoming: Vec::new(),
            bytes: Vec::new(),
            places: Vec::new(),
            read: 0,
            overflow: None,
        }
    }

    /// Gathers the next bucket. Returns false if there is none.
    fn next_bucket(&mut self) -> bool {
        if self.upcoming.is_empty() {
            self.bundles.next(&mut self.upcoming);
        }
        let Some(&number) = self.upcoming.first_chunk::<BUCKET_NUMBER_SIZE>() else {
            return false;
        };
        self.bytes.clear();
        while let Some(bundle) = self.upcoming.strip_prefix(&number) {
            relay::check_for_interrupts();
            self.bytes.extend_from_slice(bundle);
            let most = (self.memory / BUCKET_MEMORY_SHARE).min(LARGEST_BUCKET.get());
            if self.overflow.is_some() || self.bytes.len() > most {
                self.move_to_overflow();
            }
            self.bundles.next(&mut self.upcoming);
        }
        self.overflow.iter_mut().for_each(ByteSort::sort);
        self.places.clear();
        (self.places).extend(entries(&self.bytes).map(|(_, range)| range.start as u64));
        sort_places(&mut self.places, &self.bytes);
        self.read = 0;
        true
    }

    fn move_to_overflow(&mut self) {
        // SAFETY: the context is the one that this lives in.
        let sort = (self.overflow).get_or_insert_with(|| unsafe {
            ByteSort::new(self.context, self.memory / OWN_MEMORY_SHARE / 2)
        });
        for (key, range) in entries(&self.bytes) {
            let mut sortable = [0; SORTABLE_KEY_SIZE];
            let (address, tid) = sortable.split_at_mut(size_of::<Address>());
            address.copy_from_slice(&key.address.to_be_bytes());
            tid.copy_from_slice(&key.tid.number().to_be_bytes());
            sort.put(&sortable, &self.bytes[range]);
        }
        self.bytes.clear();
    }

    /// Where in the bytes the next entry lies.
    #[inline]
    fn advance(&mut self) -> Option<usize> {
        loop {
            if let Some(&place) = self.places.get(self.read) {
                if let Some(&later) = self.places.get(self.read + ENTRIES_AHEAD) {
                    let entry = self.bytes.as_ptr().wrapping_add(later as u32 as usize);
                    prefetch(entry);
                    prefetch(entry.wrapping_add(2 * ENTRY_HEADER_SIZE));
                }
                self.read += 1;
                return Some(place as u32 as usize);
            }
            if let Some(sort) = &mut self.overflow {
                sort.next(&mut self.bytes);
                if !self.bytes.is_empty() {
                    return Some(SORTABLE_KEY_SIZE);
                }
            }
            self.overflow.take().into_iter().for_each(ByteSort::close);
            if !self.next_bucket() {
                return None;
            }
        }
    }

    pub fn next_key(&mut self) -> Option<Key> {
        let start = self.advance()?;
        Some(read_entry(&self.bytes[start..]).0)
    }

    /// For a sort of whole records.
    #[inline]
    pub fn next_record<'a>(&'a mut self, schema: &'a Schema) -> Option<(Key, Record<'a>)> {
        let start = self.advance()?;
        let (key, record) = read_entry(&self.bytes[start..]);
        let (record, _) = Record::split(schema, record).expect("a record was put");
        Some((key, record))
    }

    pub fn close(self) {
        self.overflow.into_iter().for_each(ByteSort::close);
        self.bundles.close();
    }
}
