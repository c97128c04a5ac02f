//! Packing entries into a leaf, a lane at a time. Those that are packed already go from lane to
//! lane without becoming records.
//!
//! The result depends only on the entries. No subset of some entries packs larger than they all
//! do, so a deletion always fits its page. That is why decimals get a dictionary where it is the
//! smaller: a subset may be all decimals when the whole was not.

use rustc_hash::FxHashMap;
use zerocopy::IntoBytes;

use super::decimals::{self, DecimalBytes};
use super::lane::{self, ALL_NULLS, Lane, LaneHeader, NO_NULLS, Nulls, SOME_NULLS};
use super::spread::Spread;
use super::{Leaf, MAX_PACKED, TID_LANES, bits, marks};
use crate::code;
use crate::decimal::Decimal;
use crate::error::{Result, corrupt};
use crate::key::Tid;
use crate::page::{Format, Place, TREE_HEADER_SIZE, TreeHeader};
use crate::record::Record;
use crate::schema::{Collator, Schema};

/// Entries to pack: some of a leaf's packed ones, and then some records.
#[derive(Clone, Copy)]
pub(super) struct LeafContents<'a> {
    pub format: Format,
    pub kept: Option<(&'a Leaf<'a>, &'a [u16])>,
    pub records: &'a [Record<'a>],
}

impl<'a> LeafContents<'a> {
    fn positions(&self) -> &'a [u16] {
        self.kept.map_or(&[], |(_, positions)| positions)
    }

    fn leaf(&self) -> Option<&'a Leaf<'a>> {
        self.kept
            .filter(|(_, positions)| !positions.is_empty())
            .map(|(leaf, _)| leaf)
    }

    fn schema(&self) -> Option<&'a Schema> {
        let of_records = self.records.first().map(|record| record.schema());
        self.leaf().map(|leaf| &**leaf.schema).or(of_records)
    }

    /// A leaf of these entries and an unpacked `tail`, if that fits in `room`.
    pub fn encode(&self, place: Place, tail: &[Record], room: usize) -> Result<Option<Vec<u8>>> {
        let count = self.positions().len() + self.records.len();
        let mut body = Vec::with_capacity(room);
        body.resize(TREE_HEADER_SIZE, 0);
        if count > MAX_PACKED {
            return Ok(None);
        }
        if let Some(schema) = self.schema() {
            let lanes = TID_LANES + schema.fields().len();
            let headers_size = lanes * size_of::<LaneHeader>() + marks::size(self.format, count);
            body.resize(TREE_HEADER_SIZE + headers_size, 0);
            let mut packer = Packer::new(*self, body)?;
            for (number, field) in schema.fields().iter().enumerate() {
                match field.holds_bytes() {
                    true => packer.add_bytes(number, field.collator())?,
                    false => packer.add_codes(number)?,
                }
                if packer.body.len() > room {
                    return Ok(None);
                }
            }
            body = packer.body;
        }
        let mut header = TreeHeader::of_leaf(self.format, place);
        header.packed = (count as u16).into();
        header.packed_size = ((body.len() - TREE_HEADER_SIZE) as u16).into();
        body[..TREE_HEADER_SIZE].copy_from_slice(header.as_bytes());
        for record in tail {
            record.write_unmarked(&mut body);
        }
        Ok((body.len() <= room).then_some(body))
    }
}

/// A leaf of `packed` and an unpacked `tail`, if that fits in `room`.
pub fn encode(place: Place, packed: &[Record], tail: &[Record], room: usize) -> Option<Vec<u8>> {
    encode_in(Format::NEWEST, place, packed, tail, room)
}

pub fn encode_in(
    format: Format,
    place: Place,
    packed: &[Record],
    tail: &[Record],
    room: usize,
) -> Option<Vec<u8>> {
    let entries = LeafContents {
        format,
        kept: None,
        records: packed,
    };
    // Only reading another leaf's lanes can fail.
    entries.encode(place, tail, room).ok()?
}

/// The smaller of a leaf of packed records and one of unpacked ones, if either fits in `room`.
/// A few entries take less room unpacked than their lanes' headers would.
pub fn encode_smallest(place: Place, records: &[Record], room: usize) -> Option<Vec<u8>> {
    encode_smallest_in(Format::NEWEST, place, records, room)
}

pub fn encode_smallest_in(
    format: Format,
    place: Place,
    records: &[Record],
    room: usize,
) -> Option<Vec<u8>> {
    let unpacked_size: usize = records.iter().map(|record| record.as_bytes().len()).sum();
    let packed_room = room.min(TREE_HEADER_SIZE + unpacked_size);
    encode_in(format, place, records, &[], packed_room)
        .or_else(|| encode_in(format, place, &[], records, room))
}

struct Packer<'a> {
    entries: LeafContents<'a>,
    /// Each entry's TID above its number, in rising order.
    order: Vec<u64>,
    /// The lane in hand, by entry number. There are no flags unless it may have NULLs.
    values: Vec<u64>,
    nulls: Vec<bool>,
    lanes_written: usize,
    body: Vec<u8>,
}

impl<'a> Packer<'a> {
    /// Sorts the entries, and writes the lanes of their TIDs.
    fn new(entries: LeafContents<'a>, body: Vec<u8>) -> Result<Self> {
        let mut tids = Vec::with_capacity(entries.positions().len() + entries.records.len());
        if let Some(lanes) = entries.leaf().map(Leaf::tids).transpose()? {
            tids.extend(entries.positions().iter().map(|&at| lanes.get(at.into())));
        }
        tids.extend(entries.records.iter().map(|record| record.tid()));
        let numbered = tids.iter().zip(0..);
        let mut order: Vec<_> = numbered
            .map(|(tid, number)| tid.number() << 16 | number)
            .collect();
        // The stable sort is the one that merges a long sorted run with a few more.
        match entries.leaf() {
            Some(_) => order.sort(),
            None => order.sort_unstable(),
        }
        let mut packer = Self {
            entries,
            order,
            values: Vec::with_capacity(tids.len()),
            nulls: Vec::new(),
            lanes_written: 0,
            body,
        };
        let parts: [fn(&Tid) -> u64; TID_LANES] =
            [|tid| tid.block().into(), |tid| tid.offset().into()];
        for part in parts {
            packer.values.clear();
            packer.values.extend(tids.iter().map(part));
            packer.write_codes(packer.spread(), None);
        }
        Ok(packer)
    }

    /// Starts on a field: notes its NULLs, and returns the lane that the kept entries come from.
    fn start(&mut self, field: usize) -> Result<Option<Lane<'a>>> {
        let lane = self
            .entries
            .leaf()
            .map(|leaf| leaf.lane(field))
            .transpose()?;
        let new = self
            .entries
            .records
            .iter()
            .map(|record| record.is_null(field));
        self.values.clear();
        self.nulls.clear();
        if lane.is_some_and(|lane| !matches!(lane.nulls, Nulls::None))
            || new.clone().any(|is_null| is_null)
        {
            let kept = self.entries.positions().iter();
            self.nulls
                .extend(kept.map(|&at| lane.is_some_and(|lane| lane.is_null(at.into()))));
            self.nulls.extend(new);
        }
        Ok(lane)
    }

    fn add_codes(&mut self, field: usize) -> Result<()> {
        if let Some(lane) = self.start(field)? {
            let kept = self.entries.positions().iter();
            self.values.extend(kept.map(|&at| lane.code(at.into())));
        }
        let new = self.entries.records.iter();
        self.values
            .extend(new.map(|record| record.code(field).unwrap_or(0)));
        self.write_codes(self.spread(), None);
        Ok(())
    }

    /// The lane's values that are not NULL.
    fn present(&self) -> impl Iterator<Item = u64> {
        let nulls = self.nulls.iter().chain(std::iter::repeat(&false));
        self.values
            .iter()
            .zip(nulls)
            .filter_map(|(&value, is_null)| (!is_null).then_some(value))
    }

    fn spread(&self) -> Spread {
        let spread = match self.nulls.is_empty() {
            true => Spread::of(self.values.iter().copied()),
            false => Spread::of(self.present()),
        };
        spread.unwrap_or(Spread::starting_at(0))
    }

    fn write_codes(&mut self, spread: Spread, scale: Option<u8>) {
        self.write_lane(
            spread.least,
            spread.stride(),
            spread.greatest_offset(),
            scale,
            |code| spread.offset(code),
        );
    }

    fn add_bytes(&mut self, field: usize, collator: &dyn Collator) -> Result<()> {
        let lane = self.start(field)?;
        if self.entries.format != Format::V1
            && let Some(scale) = self.load_decimals(lane, field, collator)
        {
            let (spread, count) = (self.spread(), self.values.len());
            let size = (count * bits::width_for(spread.greatest_offset())).div_ceil(8);
            if !decimals::dictionary_is_smaller(self.present(), scale, count, size, collator) {
                self.write_codes(spread, Some(scale));
                return Ok(());
            }
        }
        self.values.clear();
        self.add_dictionary(lane, field, collator)
    }

    /// Takes a field's values in hand as codes, if they are decimals of one scale, and returns that.
    fn load_decimals(
        &mut self,
        lane: Option<Lane>,
        field: usize,
        collator: &dyn Collator,
    ) -> Option<u8> {
        let mut scale = None;
        let mut code_of = |decimal: Decimal| {
            let is_alike = *scale.get_or_insert(decimal.scale) == decimal.scale;
            is_alike.then_some(code::from_i64(decimal.units))
        };
        if let Some(lane) = lane {
            for at in self.entries.positions().iter().map(|&at| usize::from(at)) {
                self.values.push(match lane.scale() {
                    _ if lane.is_null(at) => 0,
                    Some(scale) => code_of(lane.decimal(at, scale))?,
                    None => code_of(collator.to_decimal(lane.bytes(at).ok()?)?)?,
                });
            }
        }
        for record in self.entries.records {
            self.values.push(match record.bytes(field) {
                Some(bytes) => code_of(collator.to_decimal(bytes)?)?,
                None => 0,
            });
        }
        scale
    }

    fn add_dictionary(
        &mut self,
        lane: Option<Lane>,
        field: usize,
        collator: &dyn Collator,
    ) -> Result<()> {
        let positions = self.entries.positions();
        // Until the dictionary is sorted, an entry's value is a place in this list.
        let mut distinct: Vec<&[u8]> = Vec::new();
        let mut kept_decimals = None;
        match lane.map(|lane| (lane, lane.scale())) {
            Some((lane, Some(scale))) => {
                kept_decimals = Some(DecimalBytes::new(&lane, scale, positions, collator));
            }
            Some((lane, None)) if !matches!(lane.nulls, Nulls::All) => {
                distinct = (0..=lane.greatest)
                    .map(|rank| lane.entry(rank))
                    .collect::<Result<_>>()?;
                self.values
                    .extend(positions.iter().map(|&at| lane.packed.get(at.into())));
                if self.values.iter().any(|&rank| rank > lane.greatest) {
                    return Err(corrupt(lane.block, "a dictionary is malformed"));
                }
            }
            _ => self.values.resize(positions.len(), 0),
        }
        let mut places: FxHashMap<_, _> = distinct.iter().copied().zip(0..).collect();
        let mut place_of = |bytes| {
            *places.entry(bytes).or_insert_with(|| {
                distinct.push(bytes);
                distinct.len() as u64 - 1
            })
        };
        if let Some(decimals) = &kept_decimals {
            self.values.extend(decimals.iter().map(&mut place_of));
        }
        for record in self.entries.records {
            self.values
                .push(record.bytes(field).map_or(0, &mut place_of));
        }

        let mut is_used = vec![false; distinct.len()];
        self.present()
            .for_each(|place| is_used[place as usize] = true);
        let used = distinct
            .iter()
            .enumerate()
            .filter(|&(place, _)| is_used[place]);
        let mut sorted: Vec<_> = used
            .map(|(place, &bytes)| (collator.approximate(bytes), bytes, place))
            .collect();
        sorted.sort_by(|(left_code, left, _), (right_code, right, _)| {
            (left_code.cmp(right_code))
                .then_with(|| collator.compare(left, right))
                .then_with(|| left.cmp(right))
        });
        let mut ranks = vec![0; distinct.len()];
        for (rank, &(_, _, place)) in (0..).zip(&sorted) {
            ranks[place] = rank;
        }
        self.write_lane(0, 1, sorted.len().saturating_sub(1) as u64, None, |place| {
            ranks[place as usize]
        });

        let mut end = 0;
        for (_, bytes, _) in &sorted {
            end += bytes.len();
            self.body.extend_from_slice(&(end as u16).to_le_bytes());
        }
        for (_, bytes, _) in &sorted {
            self.body.extend_from_slice(bytes);
        }
        Ok(())
    }

    /// Writes the lane in hand in TID order, with each value as `packed` gives it.
    #[inline]
    fn write_lane(
        &mut self,
        base: u64,
        stride: u64,
        greatest: u64,
        scale: Option<u8>,
        packed: impl Fn(u64) -> u64,
    ) {
        let Self {
            order,
            values,
            nulls,
            body,
            ..
        } = self;
        let has_nulls = match nulls.iter().filter(|&&is_null| is_null).count() {
            0 => NO_NULLS,
            count if count < values.len() => SOME_NULLS,
            _ => ALL_NULLS,
        };
        let header = LaneHeader {
            base: base.into(),
            stride: stride.into(),
            greatest: greatest.into(),
            start: ((body.len() - TREE_HEADER_SIZE) as u16).into(),
            flags: lane::flags(has_nulls, scale),
        };
        let (numbers, width) = (
            order.iter().map(|&each| usize::from(each as u16)),
            bits::width_for(greatest),
        );
        match has_nulls {
            NO_NULLS => bits::pack(numbers.map(|at| packed(values[at])), width, body),
            SOME_NULLS => {
                bits::pack(numbers.clone().map(|at| nulls[at].into()), 1, body);
                bits::pack(
                    numbers.map(|at| if nulls[at] { 0 } else { packed(values[at]) }),
                    width,
                    body,
                );
            }
            _ => {}
        }
        let at = TREE_HEADER_SIZE + self.lanes_written * size_of::<LaneHeader>();
        body[at..at + size_of::<LaneHeader>()].copy_from_slice(header.as_bytes());
        self.lanes_written += 1;
    }
}
