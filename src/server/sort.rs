//! Sorting entries by key with the server's tuplesort, alone or shared between workers.
//!
//! An entry is sorted as a bytea: its address, then its record with the TID turned big-endian.
//! The address is shifted to the top, so that the sort's abbreviated keys tell entries apart.

use pgrx::pg_sys::{self, Oid};
use ubtree_core::key::{Address, Key, Tid};
use ubtree_core::mapping::Mapping;
use ubtree_core::record::Record;
use ubtree_core::schema::Schema;

use super::memory::{Aligned, allocate};
use crate::compat;
use crate::types::with_varlena_bytes;

const BYTEA_LESS_THAN: Oid = Oid::from_u32(1957);
const ADDRESS_SIZE: usize = size_of::<Address>();

/// Lives in the memory context that it was made in, until [`EntrySort::close`] or an abort.
pub struct EntrySort {
    sort: *mut pg_sys::Tuplesortstate,
    shift: u32,
    datum: Aligned,
    record: Vec<u8>,
}

impl EntrySort {
    /// Uses about `memory` bytes. `role` is for one participant of a parallel sort.
    pub fn new(mapping: &Mapping, memory: usize, role: Option<pg_sys::SortCoordinateData>) -> Self {
        let role = role.map_or(std::ptr::null_mut(), allocate);
        let kilobytes = i32::try_from(memory / 1024).unwrap_or(i32::MAX);
        let options = pg_sys::TUPLESORT_NONE as i32;
        // SAFETY: the operator is bytea's, and a role comes with a shared sort that is set up.
        let sort = unsafe {
            pg_sys::tuplesort_begin_datum(
                pg_sys::BYTEAOID,
                BYTEA_LESS_THAN,
                Oid::INVALID,
                false,
                kilobytes,
                role,
                options,
            )
        };
        Self {
            sort,
            shift: mapping.curve().last().leading_zeros() % Address::BITS,
            datum: Aligned::default(),
            record: Vec::new(),
        }
    }

    /// Adds a key, and what follows the TID in its record.
    #[inline]
    pub fn put(&mut self, key: Key, rest: &[u8]) {
        let mut prefix = [0; ADDRESS_SIZE + Tid::SIZE];
        prefix[..ADDRESS_SIZE].copy_from_slice(&(key.address << self.shift).to_be_bytes());
        prefix[ADDRESS_SIZE..].copy_from_slice(&key.tid.number().to_be_bytes()[8 - Tid::SIZE..]);
        let datum = self.datum.set_varlena(&prefix, rest);
        // SAFETY: the sort is open, and copies the bytea.
        unsafe { pg_sys::tuplesort_putdatum(self.sort, datum, false) };
    }

    #[inline]
    pub fn put_record(&mut self, mapping: &Mapping, record: Record) {
        self.put(mapping.key(record), &record.as_bytes()[Tid::SIZE..]);
    }

    pub fn sort(&mut self) {
        // SAFETY: the sort is open.
        unsafe { pg_sys::tuplesort_performsort(self.sort) };
    }

    /// The next key of a finished sort.
    #[inline]
    pub fn next_key(&mut self) -> Option<Key> {
        // SAFETY: the sort is open, and holds the byteas that `put` made.
        let address = unsafe {
            let (datum, is_ours) = compat::next_sorted_datum(self.sort)?;
            let address = with_varlena_bytes(datum, |bytes| {
                let (address, record) = bytes.split_first_chunk()?;
                self.record.clear();
                self.record.extend_from_slice(record);
                Some(Address::from_be_bytes(*address) >> self.shift)
            });
            if is_ours {
                pg_sys::pfree(datum.cast_mut_ptr());
            }
            address?
        };
        self.record[..Tid::SIZE].reverse();
        let mut number = [0; 8];
        number[..Tid::SIZE].copy_from_slice(&self.record[..Tid::SIZE]);
        let tid = Tid::from_number(u64::from_le_bytes(number));
        Some(Key { address, tid })
    }

    /// The next entry of a finished sort of records.
    #[inline]
    pub fn next_record<'a>(&'a mut self, schema: &'a Schema) -> Option<(Key, Record<'a>)> {
        let key = self.next_key()?;
        let (record, _) = Record::split(schema, &self.record).expect("a record was put");
        Some((key, record))
    }

    pub fn close(self) {
        // SAFETY: the sort is open, and is not used again.
        unsafe { pg_sys::tuplesort_end(self.sort) };
    }
}
