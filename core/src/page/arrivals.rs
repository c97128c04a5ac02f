//! The arrivals page: a sample of recent inserts, from which drift is judged.

use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::PageKind;
use crate::error::{Result, corrupt};
use crate::key::Tid;
use crate::record::{Record, RecordWriter};
use crate::schema::{Schema, Value};
use crate::store::{Block, Page};

pub const BLOCK: Block = 1;
/// Longer values are logged as NULL, so that the page holds a useful number of records.
const LONGEST_VALUE: usize = 64;

/// Counts of entries, estimated from the sample.
#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct ArrivalCounts {
    kind: u8,
    /// The entries that were ever inserted.
    pub arrived: U64,
    /// The entries that the index holds now. VACUUM corrects this count.
    pub rows: U64,
    /// `born` is what `arrived` was when the newest generation began. `planned` is the number of
    /// further entries that this generation was made for.
    pub born: U64,
    pub planned: U64,
}

impl ArrivalCounts {
    pub fn read(page: &impl Page) -> Result<Self> {
        let counts = Self::read_from_prefix(page.body()).map(|(counts, _)| counts);
        let counts = counts
            .ok()
            .filter(|counts| counts.kind == PageKind::Arrivals as u8);
        counts.ok_or_else(|| corrupt(page.block(), "it is not the arrivals page"))
    }

    pub fn after_build(rows: u64) -> Self {
        Self {
            kind: PageKind::Arrivals as u8,
            arrived: rows.into(),
            rows: rows.into(),
            born: rows.into(),
            planned: rows.into(),
        }
    }
}

pub struct Log<'a> {
    pub counts: ArrivalCounts,
    /// Oldest first, each with its number of arrival in place of a TID.
    pub records: Vec<Record<'a>>,
}

impl<'a> Log<'a> {
    pub fn read(schema: &'a Schema, page: &'a impl Page) -> Result<Self> {
        let damaged = || corrupt(page.block(), "its sample is malformed");
        let counts = ArrivalCounts::read(page)?;
        let mut rest = &page.body()[size_of::<ArrivalCounts>()..];
        let mut records = Vec::with_capacity(rest.len() / schema.fixed_size() + 1);
        while !rest.is_empty() {
            let record;
            (record, rest) = Record::split(schema, rest).ok_or_else(damaged)?;
            records.push(record);
        }
        Ok(Self { counts, records })
    }

    /// A body of at most `room` bytes, with the newest records that fit.
    pub fn encode(&self, room: usize) -> Vec<u8> {
        let mut size = size_of::<ArrivalCounts>();
        let too_old = self.records.iter().rposition(|record| {
            size += record.as_bytes().len();
            size > room
        });
        let mut body = self.counts.as_bytes().to_vec();
        for record in &self.records[too_old.map_or(0, |position| position + 1)..] {
            body.extend_from_slice(record.as_bytes());
        }
        body
    }
}

/// Appends what the log keeps of an entry that was number `arrival`.
pub fn write_record(entry: Record, arrival: u64, out: &mut Vec<u8>) {
    let schema = entry.schema();
    let mut writer = RecordWriter::new(schema, Tid::from_number(arrival), out);
    for field in 0..schema.fields().len() {
        let value = entry.value(field).filter(|_| field < schema.dimensions());
        writer.push(value.filter(|v| !matches!(v, Value::Bytes(b) if b.len() > LONGEST_VALUE)));
    }
}

// The name that it had in 0.2.
pub use ArrivalCounts as Counts;
