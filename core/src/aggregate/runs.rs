//! Sorted runs of groups' values in the file, and merging them.

use std::cmp::Ordering;

use super::file::TemporaryFile;
use crate::batch::written::{take, write_string};
use crate::decimal::Decimal;
use crate::schema::Collator;

/// The bounds on the buffer of a run that is being written or read, in bytes.
const BUFFER_SIZES: (usize, usize) = (256, 32 * 1024);

/// What the integers of a list of values stand for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coding {
    Integers,
    /// The integers sort as the floats do.
    Floats,
    Decimals {
        scale: u8,
    },
    /// In memory they are numbers of strings. A run has the strings themselves.
    Strings,
}

/// Records in the order of their groups, and then of their values.
#[derive(Clone, Copy)]
pub(super) struct Run {
    start: u64,
    end: u64,
    coding: Coding,
    /// How many merges its values have been through.
    pub level: u32,
}

/// A value that a group has some number of times. The coding says which of its two forms is used.
#[derive(Clone, Default)]
pub(super) struct Record {
    pub group: u32,
    pub repeats: u32,
    pub number: i64,
    pub string: Vec<u8>,
}

pub(super) struct RunWriter {
    run: Run,
    buffer: Vec<u8>,
    buffer_size: usize,
}

impl RunWriter {
    /// Nothing else may write to the file until this is finished.
    pub fn new(coding: Coding, level: u32, memory: usize, file: &TemporaryFile) -> Self {
        Self {
            run: Run {
                start: file.end,
                end: file.end,
                coding,
                level,
            },
            buffer: Vec::new(),
            buffer_size: memory.clamp(BUFFER_SIZES.0, BUFFER_SIZES.1),
        }
    }

    #[inline]
    pub fn push(&mut self, record: &Record, file: &mut TemporaryFile) {
        self.buffer.extend(record.group.to_ne_bytes());
        self.buffer.extend(record.repeats.to_ne_bytes());
        match self.run.coding {
            Coding::Strings => write_string(&record.string, &mut self.buffer),
            _ => self.buffer.extend(record.number.to_ne_bytes()),
        }
        if self.buffer.len() >= self.buffer_size {
            file.append(&self.buffer);
            self.buffer.clear();
        }
    }

    pub fn finish(self, file: &mut TemporaryFile) -> Run {
        file.append(&self.buffer);
        Run {
            end: file.end,
            ..self.run
        }
    }
}

struct RunReader {
    /// The part that is not in the buffer yet.
    rest: Run,
    buffer: Vec<u8>,
    buffer_size: usize,
    used: usize,
    head: Record,
}

impl RunReader {
    #[inline]
    fn take(&mut self, length: usize, file: &mut TemporaryFile) -> &[u8] {
        if self.buffer.len() - self.used < length {
            self.buffer.drain(..std::mem::take(&mut self.used));
            let (kept, left) = (self.buffer.len(), self.rest.end - self.rest.start);
            let more = left.min(length.max(self.buffer_size) as u64);
            self.buffer.resize(kept + more as usize, 0);
            file.storage.read(self.rest.start, &mut self.buffer[kept..]);
            self.rest.start += more;
        }
        self.used += length;
        &self.buffer[self.used - length..self.used]
    }

    /// Reads the next record into the head, in the `wanted` coding. Returns false at the end.
    #[inline]
    fn advance(
        &mut self,
        wanted: Coding,
        decimals: &dyn Collator,
        file: &mut TemporaryFile,
    ) -> bool {
        if self.used == self.buffer.len() && self.rest.start == self.rest.end {
            return false;
        }
        let header = &mut self.take(8, file);
        let [group, repeats] = [(); 2].map(|()| u32::from_ne_bytes(take(header)));
        (self.head.group, self.head.repeats) = (group, repeats);
        if self.rest.coding == Coding::Strings {
            let length = u32::from_ne_bytes(take(&mut self.take(4, file)));
            let mut string = std::mem::take(&mut self.head.string);
            self.take(length as usize, file).clone_into(&mut string);
            self.head.string = string;
            return true;
        }
        self.head.number = i64::from_ne_bytes(take(&mut self.take(8, file)));
        if let (Coding::Decimals { scale }, Coding::Strings) = (self.rest.coding, wanted) {
            let units = self.head.number;
            self.head.string.clear();
            decimals.write_decimal(Decimal { units, scale }, &mut self.head.string);
        }
        true
    }
}

/// The records of several runs, in order.
pub(super) struct Merge {
    coding: Coding,
    readers: Vec<RunReader>,
    /// The readers that have a head. That with the least comes last.
    queue: Vec<usize>,
}

/// How the host orders the values, and how it writes decimals.
#[derive(Clone, Copy)]
pub(super) struct Collators<'a> {
    pub order: &'a dyn Collator,
    pub decimals: &'a dyn Collator,
}

impl Merge {
    /// Each run is in this coding, or else holds decimals where the coding is that of strings.
    pub fn new(
        runs: &[Run],
        coding: Coding,
        memory: usize,
        collators: Collators,
        file: &mut TemporaryFile,
    ) -> Self {
        let reader = |&rest: &Run| RunReader {
            rest,
            buffer: Vec::new(),
            buffer_size: (memory / runs.len()).clamp(BUFFER_SIZES.0, BUFFER_SIZES.1),
            used: 0,
            head: Record::default(),
        };
        let mut merge = Self {
            coding,
            readers: runs.iter().map(reader).collect(),
            queue: Vec::new(),
        };
        (0..runs.len()).for_each(|number| merge.refill(number, collators, file));
        merge
    }

    #[inline]
    pub fn head(&self) -> Option<&Record> {
        self.queue.last().map(|&number| &self.readers[number].head)
    }

    #[inline]
    pub fn advance(&mut self, collators: Collators, file: &mut TemporaryFile) {
        if let Some(number) = self.queue.pop() {
            self.refill(number, collators, file);
        }
    }

    #[inline]
    fn refill(&mut self, number: usize, collators: Collators, file: &mut TemporaryFile) {
        if !self.readers[number].advance(self.coding, collators.decimals, file) {
            return;
        }
        let own = &self.readers[number].head;
        let place = self.queue.partition_point(|&other| {
            let other = &self.readers[other].head;
            let values = || match self.coding {
                Coding::Strings => collators.order.compare(&other.string, &own.string),
                _ => other.number.cmp(&own.number),
            };
            other.group.cmp(&own.group).then_with(values) != Ordering::Less
        });
        self.queue.insert(place, number);
    }
}
