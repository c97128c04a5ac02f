//! An entry in unpacked form. Leaf tails, sorts, scan results and spill files all hold these.
//!
//! A record is a TID, a NULL bitmap, a slot for each field, then the contents of its bytes
//! fields. A slot holds a code, or the end of the field's bytes counted from the last slot.

use std::rc::Rc;

use crate::key::Tid;
use crate::schema::{Field, Schema, Value};

#[inline]
pub(crate) fn read_u16(bytes: &[u8], at: usize) -> usize {
    usize::from(u16::from_le_bytes(read_array(bytes, at)))
}

#[inline]
pub(crate) fn read_array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[at..at + N]);
    array
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    schema: &'a Schema,
    bytes: &'a [u8],
}

impl<'a> Record<'a> {
    /// The record at the front of `bytes` and what follows it, if a sound one is there.
    #[inline]
    pub fn split(schema: &'a Schema, bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let fixed = bytes.get(..schema.fixed_size)?;
        let mut end = 0;
        for &at in &schema.bytes_slots {
            end = Some(read_u16(fixed, at)).filter(|&next| next >= end)?;
        }
        let (bytes, rest) = bytes.split_at_checked(schema.fixed_size + end)?;
        Some((Self { schema, bytes }, rest))
    }

    #[inline]
    pub fn schema(self) -> &'a Schema {
        self.schema
    }

    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub fn tid(self) -> Tid {
        Tid::from_bytes(self.bytes)
    }

    #[inline]
    pub fn is_null(self, field: usize) -> bool {
        self.bytes[Tid::SIZE + field / 8] >> (field % 8) & 1 != 0
    }

    /// Whether a scan found the row's heap page all-visible while it held the leaf's lock.
    #[inline]
    pub fn is_all_visible(self) -> bool {
        self.is_null(self.schema.fields().len())
    }

    /// Whether a record of a leaf's tail is marked dead. In a sort's buffer, this bit means
    /// all-visible.
    #[inline]
    pub(crate) fn is_marked_dead(self) -> bool {
        self.is_all_visible()
    }

    /// Appends the record as a leaf's tail holds it, which is with its spare bit clear.
    #[inline]
    pub(crate) fn write_unmarked(self, out: &mut Vec<u8>) {
        let (start, bit) = (out.len(), self.schema.fields().len());
        out.extend_from_slice(self.bytes);
        out[start + Tid::SIZE + bit / 8] &= !(1 << (bit % 8));
    }

    // Left to itself the compiler calls this, and every loop over records pays for that.
    #[inline(always)]
    pub fn value(self, field: usize) -> Option<Value<'a>> {
        if self.is_null(field) {
            return None;
        }
        let slot = self.schema.slots[field];
        Some(match self.schema.fields()[field] {
            Field::Code32 => {
                Value::Code(u32::from_le_bytes(read_array(self.bytes, slot.at)).into())
            }
            Field::Code64 => Value::Code(u64::from_le_bytes(read_array(self.bytes, slot.at))),
            Field::Bytes(_) => {
                let start = slot.after.map_or(0, |at| read_u16(self.bytes, at));
                let end = read_u16(self.bytes, slot.at);
                Value::Bytes(&self.bytes[self.schema.fixed_size..][start..end])
            }
        })
    }

    /// The value of a field of codes.
    #[inline]
    pub fn code(self, field: usize) -> Option<u64> {
        match self.value(field)? {
            Value::Code(code) => Some(code),
            Value::Bytes(_) => None,
        }
    }

    /// The value of a field of bytes.
    #[inline]
    pub fn bytes(self, field: usize) -> Option<&'a [u8]> {
        match self.value(field)? {
            Value::Bytes(bytes) => Some(bytes),
            Value::Code(_) => None,
        }
    }
}

/// Writes a record's fields in order. Its bytes fields must total less than 64 kB.
pub struct RecordWriter<'a> {
    schema: &'a Schema,
    out: &'a mut Vec<u8>,
    start: usize,
    field: usize,
}

impl<'a> RecordWriter<'a> {
    #[inline]
    pub fn new(schema: &'a Schema, tid: Tid, out: &'a mut Vec<u8>) -> Self {
        let start = out.len();
        out.resize(start + schema.fixed_size, 0);
        out[start..start + Tid::SIZE].copy_from_slice(&tid.to_bytes());
        Self {
            schema,
            out,
            start,
            field: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, value: Option<Value>) {
        let at = self.start + self.schema.slots[self.field].at;
        let mut code = 0;
        match value {
            None => set_flag(&mut self.out[self.start..], self.field),
            Some(Value::Code(given)) => code = given,
            Some(Value::Bytes(bytes)) => self.out.extend_from_slice(bytes),
        }
        match self.schema.fields()[self.field] {
            Field::Code32 => self.out[at..at + 4].copy_from_slice(&(code as u32).to_le_bytes()),
            Field::Code64 => self.out[at..at + 8].copy_from_slice(&code.to_le_bytes()),
            Field::Bytes(_) => {
                let end = (self.out.len() - self.start - self.schema.fixed_size) as u16;
                self.out[at..at + 2].copy_from_slice(&end.to_le_bytes());
            }
        }
        self.field += 1;
    }
}

/// Sets a bit of the NULL bitmap of the record at the front of `record`.
#[inline]
pub(crate) fn set_flag(record: &mut [u8], bit: usize) {
    record[Tid::SIZE + bit / 8] |= 1 << (bit % 8);
}

/// A list of records in one allocation.
#[derive(Clone)]
pub struct Rows {
    schema: Rc<Schema>,
    pub(crate) bytes: Vec<u8>,
    pub(crate) starts: Vec<u32>,
}

impl Rows {
    pub fn new(schema: &Rc<Schema>) -> Self {
        Self {
            schema: Rc::clone(schema),
            bytes: Vec::new(),
            starts: Vec::new(),
        }
    }

    pub fn schema(&self) -> &Rc<Schema> {
        &self.schema
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    /// The bytes of memory in use.
    pub fn footprint(&self) -> usize {
        self.bytes.capacity() + self.starts.capacity() * size_of::<u32>()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.starts.clear();
    }

    #[inline]
    pub fn get(&self, row: usize) -> Record<'_> {
        let next = self.starts.get(row + 1);
        let end = next.map_or(self.bytes.len(), |&start| start as usize);
        Record {
            schema: &self.schema,
            bytes: &self.bytes[self.starts[row] as usize..end],
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Record<'_>> + Clone {
        (0..self.len()).map(|row| self.get(row))
    }

    #[inline]
    pub fn push(&mut self, record: Record) {
        self.starts.push(self.bytes.len() as u32);
        self.bytes.extend_from_slice(record.bytes);
    }

    /// The bytes that the first `count` records take.
    pub fn size_of_first(&self, count: usize) -> usize {
        let end = self.starts.get(count);
        end.map_or(self.bytes.len(), |&end| end as usize)
    }

    /// Removes the first `count` records.
    pub(crate) fn drop_front(&mut self, count: usize) {
        let Some(&cut) = self.starts.get(count) else {
            return self.clear();
        };
        self.bytes.drain(..cut as usize);
        self.starts.drain(..count);
        self.starts.iter_mut().for_each(|start| *start -= cut);
    }

    #[inline]
    pub(crate) fn set_all_visible(&mut self, row: usize, is_visible: bool) {
        let bit = self.schema.fields().len();
        let byte = &mut self.bytes[self.starts[row] as usize + Tid::SIZE + bit / 8];
        *byte = *byte & !(1 << (bit % 8)) | u8::from(is_visible) << (bit % 8);
    }
}

impl<'a> Extend<Record<'a>> for Rows {
    fn extend<I: IntoIterator<Item = Record<'a>>>(&mut self, records: I) {
        records.into_iter().for_each(|record| self.push(record));
    }
}
