//! Dividing rows among runs in a temporary file, by the hash of their keys.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::table::mix;
use crate::batch::{Batch, Form};
use crate::limits::Limit;
use crate::scan::Spill;
use crate::schema::FieldSet;

/// The fewest and the most partitions of one division, and bytes that are written at a time.
const PARTITIONS: Limit<(usize, usize)> = Limit::new((8, 64), (2, 2));
const CHUNK_BYTES: Limit<(usize, usize)> = Limit::new((1024, 16 * 1024), (64, 64));

/// A temporary file, and how much has been written to it.
pub(super) struct File<'a> {
    pub spill: &'a mut dyn Spill,
    pub length: &'a mut u64,
}

/// Rows in a temporary file. Each chunk starts with the place of the one that was written before
/// it, so a run takes no memory however long it is. A copy reads the same rows in the same order.
#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    /// The start and the length of the last chunk.
    last: [u64; 2],
    pub rows: u64,
}

const HEADER_SIZE: usize = size_of::<[u64; 2]>();

impl Run {
    fn write(&mut self, rows: &[u8], file: &mut File) {
        (file.spill).append(self.last.map(u64::to_ne_bytes).as_flattened());
        file.spill.append(rows);
        self.last = [*file.length, (HEADER_SIZE + rows.len()) as u64];
        *file.length += self.last[1];
    }

    /// Replaces a batch by some of the rows, which had these fields. Returns false at the end.
    pub fn read(&mut self, spill: &mut dyn Spill, fields: FieldSet, batch: &mut Batch) -> bool {
        batch.restart(fields);
        if self.rows == 0 {
            return false;
        }
        let mut chunk = vec![0; self.last[1] as usize];
        spill.read(self.last[0], &mut chunk);
        let (header, rows) = chunk.split_at(HEADER_SIZE);
        let words = header.as_chunks().0;
        self.last = [words[0], words[1]].map(u64::from_ne_bytes);
        batch.read_rows(rows);
        self.rows -= batch.len() as u64;
        true
    }
}

/// Replaces `hashes` by one for each entry, which depends only on its values in some fields.
pub(super) fn hash_keys(batch: &Batch, fields: impl Iterator<Item = usize>, hashes: &mut Vec<u64>) {
    hashes.clear();
    hashes.resize(batch.len(), 0);
    for field in fields {
        let (vector, collator) = (
            batch.column(field),
            batch.schema().fields()[field].collator(),
        );
        for (row, (hash, &value)) in hashes.iter_mut().zip(&vector.values).enumerate() {
            let value = match vector.form {
                _ if vector.is_null(row) => 0,
                Form::Bytes => FxBuildHasher
                    .hash_one(&*collator.plain(vector.dictionary.get(value as usize)))
                    as i64,
                _ => value,
            };
            *hash = mix(*hash, value);
        }
    }
}

/// The runs that are being written, each with the rows that wait for its next chunk.
pub(super) struct Partitions {
    runs: Vec<(Run, Vec<u8>)>,
    chunk_bytes: usize,
    /// How often these rows have been divided before. Each division goes by another hash.
    depth: u32,
}

impl Partitions {
    /// Uses at most about half of `memory`. Rows that have no keys all go to one run.
    pub fn new(memory: usize, depth: u32, has_keys: bool) -> Self {
        let ((fewest, most), (shortest, longest)) = (PARTITIONS.get(), CHUNK_BYTES.get());
        let count = (memory / 4 / longest).clamp(fewest, most);
        Self {
            runs: vec![Default::default(); if has_keys { count } else { 1 }],
            chunk_bytes: (memory / 4 / count).clamp(shortest, longest),
            depth,
        }
    }

    /// Adds one of a batch's entries. All must have the same fields.
    #[inline]
    pub fn add(&mut self, batch: &Batch, row: usize, hash: u64, file: &mut File) {
        let hash = mix(hash, i64::from(self.depth) + 1) as u32;
        let number = (u64::from(hash) * self.runs.len() as u64) >> u32::BITS;
        let (run, waiting) = &mut self.runs[number as usize];
        batch.write_row(row, waiting);
        run.rows += 1;
        if waiting.len() >= self.chunk_bytes {
            run.write(waiting, file);
            waiting.clear();
            waiting.shrink_to(2 * self.chunk_bytes);
        }
    }

    pub fn finish(self, file: &mut File) -> Vec<Run> {
        let finish = |(mut run, waiting): (Run, Vec<u8>)| {
            if !waiting.is_empty() {
                run.write(&waiting, file);
            }
            run
        };
        self.runs.into_iter().map(finish).collect()
    }
}

/// A bit for the hash of each of a side's keys. Most entries that have no match miss it, and then
/// need not be written.
pub(super) struct HashFilter(Vec<u64>);

impl HashFilter {
    pub fn new(memory: usize) -> Self {
        Self(vec![0; (memory / size_of::<u64>()).clamp(1, 1 << 24)])
    }

    #[inline]
    fn place(&self, hash: u64) -> (usize, u64) {
        let word = ((hash >> u32::BITS) * self.0.len() as u64) >> u32::BITS;
        (word as usize, 1 << (hash % 64) | 1 << (hash / 64 % 64))
    }

    #[inline]
    pub fn add(&mut self, hash: u64) {
        let (word, bits) = self.place(hash);
        self.0[word] |= bits;
    }

    #[inline]
    pub fn may_hold(&self, hash: u64) -> bool {
        let (word, bits) = self.place(hash);
        self.0[word] & bits == bits
    }
}
