//! Entries that found no room in a table, and wait in the file for a later pass.
//!
//! They are divided into partitions by a hash of their keys, so that each later pass has a small
//! share of the keys. A pass may overflow in turn. Since it finishes at least one key, this ends
//! even if all keys have the same hash.

use super::file::TemporaryFile;
use super::interner::mix;
use crate::batch::written::{take, take_string, write_string};
use crate::batch::{Form, Vector};
use crate::decimal::Decimal;
use crate::limits::Limit;
use crate::schema::Collator;

/// The bounds on the number of partitions. Many small ones are quicker, since the groups of each then
/// fit the processor's caches. But each needs a buffer, which is best no smaller than a page.
const PARTITIONS: Limit<(usize, usize)> = Limit::new((16, 64), (2, 2));
const PAGE_SIZE: usize = 4096;
/// The bounds on a partition's buffer, in bytes.
const BLOCK_SIZES: (usize, usize) = (256, 32 * 1024);
/// The most entries that are read back at a time.
const BATCH_SIZE: Limit<usize> = Limit::new(512, 7);

/// What comes before each value of an entry. A smaller tag is the scale of a decimal.
const NUMBER: u8 = 125;
const NULL: u8 = 126;
const STRING: u8 = 127;
/// Added to the tag of a number or a decimal that takes four bytes, and not eight.
const NARROW: u8 = 128;

/// A stretch of the file. It holds the place of the partition's block before it, and then entries.
#[derive(Clone, Copy, Default)]
struct Block {
    start: u64,
    /// Zero if there is no such block.
    length: u64,
}

#[derive(Default)]
struct OpenPartition {
    buffer: Vec<u8>,
    last: Block,
}

impl OpenPartition {
    fn write_out(&mut self, file: &mut TemporaryFile) {
        if !self.buffer.is_empty() {
            self.last = Block {
                start: file.append(&self.buffer),
                length: self.buffer.len() as u64,
            };
            self.buffer.clear();
        }
    }
}

/// The partitions that one pass writes.
pub(super) struct Overflow {
    /// How many passes its entries have been through. Each divides them by another hash.
    depth: u64,
    buffer_memory: usize,
    block_size: usize,
    partitions: Vec<OpenPartition>,
    /// For each column, the form of its latest value.
    forms: Vec<Form>,
}

impl Overflow {
    pub fn new(buffer_memory: usize) -> Self {
        Self {
            depth: 0,
            buffer_memory,
            block_size: 0,
            partitions: Vec::new(),
            forms: Vec::new(),
        }
    }

    /// Forgets all entries, and prepares for those that come from a partition, or from the input.
    pub fn restart(&mut self, source: Option<&Partition>) {
        self.depth = source.map_or(0, |partition| partition.depth + 1);
        self.partitions.clear();
    }

    pub fn push(&mut self, hash: u64, columns: &[&Vector], row: usize, file: &mut TemporaryFile) {
        if self.partitions.is_empty() {
            let (fewest, most) = PARTITIONS.get();
            let count = (self.buffer_memory / PAGE_SIZE).clamp(fewest, most);
            self.partitions.resize_with(count, OpenPartition::default);
            self.block_size = (self.buffer_memory / count).clamp(BLOCK_SIZES.0, BLOCK_SIZES.1);
            self.forms.resize(columns.len(), Form::Integers);
        }
        let count = self.partitions.len();
        let hash = mix(mix(self.depth, hash), self.depth);
        let partition = &mut self.partitions[(((hash >> 32) * count as u64) >> 32) as usize];
        let out = &mut partition.buffer;
        if out.is_empty() {
            out.extend(partition.last.start.to_ne_bytes());
            out.extend(partition.last.length.to_ne_bytes());
        }
        for (column, form) in columns.iter().zip(&mut self.forms) {
            if column.is_null(row) {
                out.push(NULL);
                continue;
            }
            *form = column.form;
            let (tag, number) = match column.form {
                Form::Integers | Form::Floats => (NUMBER, column.values[row]),
                Form::Decimals { scale } => {
                    let decimal = column.decimal(row, scale);
                    (decimal.scale, decimal.units)
                }
                Form::Bytes => {
                    out.push(STRING);
                    write_string(column.dictionary.get(column.values[row] as usize), out);
                    continue;
                }
            };
            match i32::try_from(number).map(i32::to_ne_bytes) {
                Ok([a, b, c, d]) => out.extend_from_slice(&[tag + NARROW, a, b, c, d]),
                Err(_) => {
                    out.push(tag);
                    out.extend_from_slice(&number.to_ne_bytes());
                }
            }
        }
        if out.len() >= self.block_size {
            partition.write_out(file);
        }
    }

    /// Writes out the last entries, and returns the partitions that have any.
    pub fn close(&mut self, file: &mut TemporaryFile) -> Vec<Partition> {
        (self.partitions.iter_mut()).for_each(|partition| partition.write_out(file));
        let filled = (self.partitions.drain(..)).filter(|each| each.last.length > 0);
        let closed = filled.map(|partition| Partition {
            depth: self.depth,
            file_end: file.end,
            forms: self.forms.clone(),
            next: partition.last,
            block: Vec::new(),
            used: 0,
        });
        closed.collect()
    }
}

/// Entries to read back, in no particular order.
pub(super) struct Partition {
    depth: u64,
    /// The end of the file when the partition was closed.
    pub file_end: u64,
    forms: Vec<Form>,
    next: Block,
    /// The block in hand, and how many of its bytes have been read.
    block: Vec<u8>,
    used: usize,
}

impl Partition {
    /// Replaces `columns` by some more entries, and returns how many. That is zero at the end.
    pub fn read(
        &mut self,
        file: &mut TemporaryFile,
        decimals: &dyn Collator,
        columns: &mut Vec<Vector>,
    ) -> usize {
        if self.used == self.block.len() && self.next.length == 0 {
            return 0;
        }
        if self.used == self.block.len() {
            self.block.resize(self.next.length as usize, 0);
            file.storage.read(self.next.start, &mut self.block);
            let mut bytes = &self.block[..];
            self.next.start = u64::from_ne_bytes(take(&mut bytes));
            self.next.length = u64::from_ne_bytes(take(&mut bytes));
            self.used = self.block.len() - bytes.len();
        }
        columns.resize_with(self.forms.len(), Vector::default);
        (columns.iter_mut().zip(&self.forms)).for_each(|(column, &form)| column.reset(form));
        let (mut bytes, mut count, most) = (&self.block[self.used..], 0, BATCH_SIZE.get());
        let mut written = Vec::new();
        while !bytes.is_empty() && count < most {
            for column in columns.iter_mut() {
                read_value(&mut bytes, column, decimals, &mut written);
            }
            count += 1;
        }
        self.used = self.block.len() - bytes.len();
        count
    }
}

#[inline]
fn read_value(
    bytes: &mut &[u8],
    column: &mut Vector,
    decimals: &dyn Collator,
    written: &mut Vec<u8>,
) {
    let (tag, number) = match take(bytes) {
        [NULL] => return column.push_null(),
        [STRING] => return column.push_bytes(take_string(bytes), decimals),
        [tag] if tag >= NARROW => (tag - NARROW, i32::from_ne_bytes(take(bytes)).into()),
        [tag] => (tag, i64::from_ne_bytes(take(bytes))),
    };
    if tag == NUMBER || column.form == (Form::Decimals { scale: tag }) {
        return column.push(number);
    }
    let (units, scale) = (number, tag);
    written.clear();
    decimals.write_decimal(Decimal { units, scale }, written);
    column.push_bytes(written, decimals);
}
