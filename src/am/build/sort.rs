//! Sorting entries by key, within a budget of memory.
//!
//! Most of what tuplesort costs is for each item, so it is given bundles: entries whose addresses
//! share their leading bits, which the mapping makes about equally common. The bundles of one such
//! bucket come out together, and are sorted in the processor's cache. A bucket too large for that
//! goes through a second tuplesort, entry by entry.

use pgrx::pg_sys;
use ubtree_core::key::{Address, Key, Tid};
use ubtree_core::mapping::Mapping;
use ubtree_core::record::Record;
use ubtree_core::schema::Schema;

use crate::server::relay;
use crate::server::sort::ByteSort;

const BUNDLE_SIZE: usize = 2048;
const MOST_BUCKETS: usize = 4096;
const BUCKET_NUMBER_SIZE: usize = size_of::<u16>();

/// An entry is its address and TID, big-endian so that entries sort as bytes; then the length of
/// what follows the TID in its record; then that.
const KEY_SIZE: usize = size_of::<Address>() + Tid::SIZE;
const ENTRY_HEADER_SIZE: usize = KEY_SIZE + size_of::<u16>();

/// The key of the entry at the front of `bytes`, and the rest of its record.
#[inline]
fn read_entry(bytes: &[u8]) -> (Key, &[u8]) {
    let (address, bytes) = bytes.split_first_chunk().expect("an entry has an address");
    let (word, rest) = bytes.split_first_chunk().expect("and a TID and a length");
    let word = u64::from_be_bytes(*word);
    let key = Key {
        address: Address::from_be_bytes(*address),
        tid: Tid::from_number(word >> 16),
    };
    (key, &rest[..usize::from(word as u16)])
}

/// Where in `bytes` each entry lies.
fn entries(bytes: &[u8]) -> impl Iterator<Item = (Key, std::ops::Range<usize>)> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = Some(end).filter(|&start| start < bytes.len())?;
        let (key, rest) = read_entry(&bytes[start..]);
        end += ENTRY_HEADER_SIZE + rest.len();
        Some((key, start..end))
    })
}

/// The entries of the bucket being read.
#[derive(Default)]
struct Bucket {
    bytes: Vec<u8>,
    /// Each entry's key and place, with the next to be read last.
    order: Vec<(Address, u64, u32)>,
    overflow: Option<ByteSort>,
}

/// Lives in the memory context that it was made in, until [`EntrySort::close`] or an abort.
pub struct EntrySort {
    context: pg_sys::MemoryContext,
    /// Half is for the bundles' sort. The rest is for filling them, and later for one bucket.
    memory: usize,
    bundles: ByteSort,
    /// The bundle being filled for each bucket, and how an address gives its bucket.
    open: Vec<Vec<u8>>,
    shift: u32,
    /// The first bundle of the next bucket, after its bucket's number.
    upcoming: Vec<u8>,
    bucket: Bucket,
    record: Vec<u8>,
}

impl EntrySort {
    /// # Safety
    /// A role's shared sort must have been set up, and all its participants must be given the
    /// same `buckets`.
    pub unsafe fn shared(
        mapping: &Mapping,
        memory: usize,
        buckets: usize,
        role: Option<pg_sys::SortCoordinateData>,
    ) -> Self {
        // SAFETY: the caller vouches for the role, and the sort lives in the current context.
        let (context, bundles) = unsafe {
            let context = pg_sys::CurrentMemoryContext;
            (context, ByteSort::new(context, memory / 2, role))
        };
        let address_bits = Address::BITS - mapping.curve().last().leading_zeros();
        Self {
            context,
            memory,
            bundles,
            open: vec![Vec::new(); buckets],
            shift: address_bits.saturating_sub(buckets.ilog2()),
            upcoming: Vec::new(),
            bucket: Bucket::default(),
            record: Vec::new(),
        }
    }

    pub fn new(mapping: &Mapping, memory: usize) -> Self {
        // SAFETY: there is no role.
        unsafe { Self::shared(mapping, memory, Self::buckets_for(memory), None) }
    }

    /// How many buckets a participant with this much memory can fill at once: a power of two.
    pub fn buckets_for(memory: usize) -> usize {
        1 << (memory / 2 / BUNDLE_SIZE).clamp(2, MOST_BUCKETS).ilog2()
    }

    /// Adds a key, and what follows the TID in its record.
    #[inline]
    pub fn put(&mut self, key: Key, rest: &[u8]) {
        let bucket = (key.address >> self.shift) as usize;
        let size = ENTRY_HEADER_SIZE + rest.len();
        if self.open[bucket].len() + size > self.open[bucket].capacity() {
            self.make_room(bucket, size);
        }
        let bundle = &mut self.open[bucket];
        bundle.extend_from_slice(&key.address.to_be_bytes());
        bundle.extend_from_slice(&(key.tid.number() << 16 | rest.len() as u64).to_be_bytes());
        bundle.extend_from_slice(rest);
        if size > BUNDLE_SIZE {
            self.flush(bucket);
            self.open[bucket] = Vec::new();
        }
    }

    #[inline]
    pub fn put_record(&mut self, mapping: &Mapping, record: Record) {
        self.put(mapping.key(record), &record.as_bytes()[Tid::SIZE..]);
    }

    fn make_room(&mut self, bucket: usize, size: usize) {
        self.flush(bucket);
        self.open[bucket].reserve_exact(size.max(BUNDLE_SIZE));
    }

    fn flush(&mut self, bucket: usize) {
        if !self.open[bucket].is_empty() {
            self.bundles
                .put(&(bucket as u16).to_be_bytes(), &self.open[bucket]);
            self.open[bucket].clear();
        }
    }

    /// Ends the input. A worker's sort is then the leader's to read.
    pub fn sort(&mut self) {
        (0..self.open.len()).for_each(|bucket| self.flush(bucket));
        self.open = Vec::new();
        self.bundles.sort();
    }

    /// Gathers the next bucket. Returns false if there is none.
    fn next_bucket(&mut self) -> bool {
        if self.upcoming.is_empty() {
            self.bundles.next(&mut self.upcoming);
        }
        let Some(&number) = self.upcoming.first_chunk::<BUCKET_NUMBER_SIZE>() else {
            return false;
        };
        let Bucket {
            bytes,
            order,
            overflow,
        } = &mut self.bucket;
        bytes.clear();
        while let Some(bundle) = self.upcoming.strip_prefix(&number) {
            relay::check_for_interrupts();
            bytes.extend_from_slice(bundle);
            // The vector may double, and its order takes as much again.
            if overflow.is_some() || bytes.len() > (self.memory / 16).min(u32::MAX as usize / 2) {
                // SAFETY: the context is the one that this sort lives in.
                let sort = overflow.get_or_insert_with(|| unsafe {
                    ByteSort::new(self.context, self.memory / 4, None)
                });
                entries(bytes).for_each(|(_, range)| sort.put(&bytes[range], &[]));
                bytes.clear();
            }
            self.bundles.next(&mut self.upcoming);
        }
        overflow.iter_mut().for_each(ByteSort::sort);
        order.extend(
            entries(bytes).map(|(key, range)| (key.address, key.tid.number(), range.start as u32)),
        );
        order.sort_unstable_by(|left, right| right.cmp(left));
        true
    }

    /// Where in the bucket's bytes the next entry lies.
    #[inline]
    fn advance(&mut self) -> Option<usize> {
        loop {
            let Bucket {
                bytes,
                order,
                overflow,
            } = &mut self.bucket;
            if let Some((_, _, start)) = order.pop() {
                return Some(start as usize);
            }
            if let Some(sort) = overflow {
                sort.next(bytes);
                if !bytes.is_empty() {
                    return Some(0);
                }
            }
            overflow.take().into_iter().for_each(ByteSort::close);
            if !self.next_bucket() {
                return None;
            }
        }
    }

    /// The next key of a finished sort.
    pub fn next_key(&mut self) -> Option<Key> {
        let start = self.advance()?;
        Some(read_entry(&self.bucket.bytes[start..]).0)
    }

    /// The next entry of a finished sort of records.
    #[inline]
    pub fn next_record<'a>(&'a mut self, schema: &'a Schema) -> Option<(Key, Record<'a>)> {
        let start = self.advance()?;
        let (key, rest) = read_entry(&self.bucket.bytes[start..]);
        self.record.clear();
        self.record
            .extend_from_slice(&key.tid.number().to_le_bytes()[..Tid::SIZE]);
        self.record.extend_from_slice(rest);
        let (record, _) = Record::split(schema, &self.record).expect("a record was put");
        Some((key, record))
    }

    pub fn close(self) {
        self.bucket.overflow.into_iter().for_each(ByteSort::close);
        self.bundles.close();
    }
}
