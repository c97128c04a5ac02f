//! Leaves: one Z-region each. Entries are packed column by column in TID order, and newer ones
//! follow as an unpacked tail of records.

#[cfg(target_arch = "x86_64")]
mod avx2;
pub mod bits;
mod copy;
mod decimals;
mod lane;
mod marks;
mod mask;
#[cfg(target_arch = "x86_64")]
mod members;
mod pack;
mod rewrite;
mod sizer;
mod spread;
mod unpack;
pub(crate) mod warm;

use std::rc::Rc;

use zerocopy::{FromBytes, IntoBytes};

pub(crate) use copy::LaneCopy;
pub use lane::{Lane, Nulls};
pub use mask::Mask;
pub use pack::{encode, encode_in, encode_smallest, encode_smallest_in};
pub(crate) use sizer::LaneShape;
pub use sizer::Sizer;

use super::{Format, Place, TreeHeader};
use crate::code;
use crate::decimal::Decimal;
use crate::error::{Result, corrupt, ensure};
use crate::key::Tid;
use crate::processor;
use crate::record::{Record, Rows};
use crate::schema::{ALL_FIELDS, Field, Schema, Value};
use crate::store::{Block, Page};
use lane::LaneHeader;

pub const MAX_PACKED: usize = 4096;
/// The heap block and offset come before the fields.
const TID_LANES: usize = 2;

pub struct Leaf<'a> {
    pub block: Block,
    pub place: Place,
    pub format: Format,
    /// The number of packed entries, with those that are marked dead.
    pub packed: usize,
    /// That of its page.
    pub last_change: u64,
    schema: &'a Rc<Schema>,
    headers: &'a [LaneHeader],
    marks: &'a [u8],
    /// Everything after the page's header.
    area: &'a [u8],
    tail: &'a [u8],
}

/// The TIDs of the packed entries.
pub struct Tids<'a> {
    pub blocks: Lane<'a>,
    pub(crate) offsets: Lane<'a>,
}

impl Tids<'_> {
    #[inline]
    pub fn get(&self, position: usize) -> Tid {
        let (block, offset) = (self.blocks.code(position), self.offsets.code(position));
        Tid::new(block as u32, offset as u16)
    }
}

impl<'a> Leaf<'a> {
    #[inline]
    pub fn read(schema: &'a Rc<Schema>, page: &'a impl Page) -> Result<Self> {
        let mut leaf = Self::from_body(schema, page.block(), page.body())?;
        leaf.last_change = page.last_change();
        Ok(leaf)
    }

    #[inline]
    pub fn from_body(schema: &'a Rc<Schema>, block: Block, body: &'a [u8]) -> Result<Self> {
        let (header, area) = TreeHeader::split(block, body)?;
        let packed = usize::from(header.packed.get());
        let malformed = || corrupt(block, "it is not a sound leaf");
        let lanes = usize::from(packed > 0) * (TID_LANES + schema.fields().len());
        let (packed_area, tail) = area
            .split_at_checked(header.packed_size.get().into())
            .filter(|_| header.level == 0 && packed <= MAX_PACKED)
            .ok_or_else(malformed)?;
        let (headers, rest) = <[LaneHeader]>::ref_from_prefix_with_elems(packed_area, lanes)
            .map_err(|_| malformed())?;
        ensure(
            packed > 0 || rest.is_empty(),
            block,
            "it has lanes but no entries",
        )?;
        let format = header.leaf_format();
        Ok(Self {
            block,
            place: header.place(),
            format,
            marks: (rest.get(..marks::size(format, packed))).ok_or_else(malformed)?,
            packed,
            last_change: u64::MAX,
            schema,
            headers,
            area,
            tail,
        })
    }

    #[inline]
    fn lane_at(&self, number: usize) -> Result<Lane<'a>> {
        let header = self.headers.get(number);
        let lane = header.and_then(|header| Lane::new(self.block, header, self.area, self.packed));
        lane.ok_or_else(|| corrupt(self.block, "a lane is malformed"))
    }

    /// A field's lane. There are none unless some entries are packed.
    #[inline]
    pub fn lane(&self, field: usize) -> Result<Lane<'a>> {
        self.lane_at(TID_LANES + field)
    }

    /// Starts to bring the first bytes of some lanes into the processor's cache, all at once. Its
    /// own prefetcher does the rest.
    #[inline]
    pub fn prefetch(&self, fields: impl Iterator<Item = usize>) {
        const BYTES: usize = 512;
        for header in fields.filter_map(|field| self.headers.get(TID_LANES + field)) {
            let start = self.area.as_ptr().wrapping_add(header.start.get().into());
            (0..BYTES)
                .step_by(64)
                .for_each(|at| processor::prefetch(start.wrapping_add(at)));
        }
    }

    #[inline]
    pub fn tids(&self) -> Result<Tids<'a>> {
        let (blocks, offsets) = (self.lane_at(0)?, self.lane_at(1)?);
        Ok(Tids { blocks, offsets })
    }

    /// The positions of the packed entries with this TID.
    pub fn positions_of(&self, tid: Tid) -> Result<Vec<u16>> {
        let Some(last) = self.packed.checked_sub(1) else {
            return Ok(Vec::new());
        };
        let tids = self.tids()?;
        let first = code::first_where(last as u64, |at| tids.get(at as usize) >= tid);
        let positions = first.map_or(0..0, |first| first as u16..self.packed as u16);
        Ok(positions
            .take_while(|&at| tids.get(at.into()) == tid)
            .filter(|&at| !self.is_marked(at.into()))
            .collect())
    }

    /// Whether it holds no entry, not even a marked one.
    pub fn is_empty(&self) -> bool {
        self.packed == 0 && self.tail.is_empty()
    }

    /// Calls `visit` with each record of the tail. Here and below, marked entries are left out.
    #[inline]
    pub fn each_in_tail(&self, mut visit: impl FnMut(Record<'a>)) -> Result<()> {
        self.each_stored_in_tail(|record| {
            if !record.is_marked_dead() {
                visit(record);
            }
        })
    }

    #[inline]
    fn each_stored_in_tail(&self, mut visit: impl FnMut(Record<'a>)) -> Result<()> {
        let mut rest = self.tail;
        while !rest.is_empty() {
            let record;
            (record, rest) = Record::split(self.schema, rest)
                .ok_or_else(|| corrupt(self.block, "its tail is malformed"))?;
            visit(record);
        }
        Ok(())
    }

    /// Calls `visit` with the TID of every entry: the packed ones, then the tail.
    pub fn each_tid(&self, mut visit: impl FnMut(Tid)) -> Result<()> {
        if self.packed > 0 {
            let tids = self.tids()?;
            for position in (0..self.packed).filter(|&position| !self.is_marked(position)) {
                visit(tids.get(position));
            }
        }
        self.each_in_tail(|record| visit(record.tid()))
    }

    /// Calls `visit` with values of each dimension, among them its least, its greatest and NULL.
    pub fn each_extreme(&self, mut visit: impl FnMut(usize, Option<Value>)) -> Result<()> {
        let dimensions = 0..self.schema.dimensions();
        // The lanes' limits hold for marked entries too.
        let mut rows = Rows::new(self.schema);
        if self.dead_bitmap().is_some() {
            self.unpack(&self.live_positions(), ALL_FIELDS, &mut rows)?;
        } else if self.packed > 0 {
            for dimension in dimensions.clone() {
                self.each_limit(dimension, |value| visit(dimension, value))?;
            }
        }
        self.each_in_tail(|record| rows.push(record))?;
        for record in rows.iter() {
            (dimensions.clone()).for_each(|dimension| visit(dimension, record.value(dimension)));
        }
        Ok(())
    }

    /// Calls `visit` with a lane's least and greatest value, and with NULL if it has one.
    fn each_limit(&self, number: usize, mut visit: impl FnMut(Option<Value>)) -> Result<()> {
        let (lane, field) = (self.lane(number)?, &self.schema.fields()[number]);
        match lane.nulls {
            Nulls::None => {}
            Nulls::Some(_) => visit(None),
            Nulls::All => {
                visit(None);
                return Ok(());
            }
        }
        for (rank, code) in [(0, lane.base), (lane.greatest, lane.greatest_code())] {
            match (field, lane.scale()) {
                (Field::Bytes(collator), Some(scale)) => {
                    let (units, mut bytes) = (code::to_i64(code), Vec::new());
                    collator.write_decimal(Decimal { units, scale }, &mut bytes);
                    visit(Some(Value::Bytes(&bytes)));
                }
                (Field::Bytes(_), None) => visit(Some(Value::Bytes(lane.entry(rank)?))),
                _ => visit(Some(Value::Code(code))),
            }
        }
        Ok(())
    }

    /// How often the heap block changes from one entry to the next.
    pub fn heap_blocks(&self) -> Result<usize> {
        let (mut count, mut last) = (0, None);
        self.each_tid(|tid| count += usize::from(last.replace(tid.block()) != Some(tid.block())))?;
        Ok(count)
    }

    pub fn entries(&self) -> Result<usize> {
        let mut live = Mask::default();
        self.choose_live(&mut live);
        let mut count = live.count();
        self.each_in_tail(|_| count += 1)?;
        Ok(count)
    }

    /// Adds every entry to `rows`: the packed ones, then the tail.
    pub fn unpack_all(&self, rows: &mut Rows) -> Result<()> {
        self.unpack(&self.live_positions(), ALL_FIELDS, rows)?;
        self.each_in_tail(|record| rows.push(record))
    }
}

/// The body of a leaf with no entries.
pub fn empty(place: Place) -> Vec<u8> {
    empty_in(Format::NEWEST, place)
}

pub fn empty_in(format: Format, place: Place) -> Vec<u8> {
    TreeHeader::of_leaf(format, place).as_bytes().to_vec()
}
