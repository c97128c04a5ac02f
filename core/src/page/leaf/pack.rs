//! Packing entries into a leaf, and knowing beforehand how much room they take.
//!
//! No subset of some entries packs larger than they all do, so a deletion always fits its page.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use zerocopy::IntoBytes;

use super::lane::{ALL_NULLS, LaneHeader, NO_NULLS, SOME_NULLS};
use super::{MAX_PACKED, TID_LANES, bits};
use crate::page::{Place, TREE_HEADER_SIZE, TreeHeader};
use crate::record::Record;
use crate::schema::{Collator, Schema, Value};

/// The range of some codes, and the greatest step that leads from any of them to any other.
#[derive(Clone, Copy, Default)]
struct Spread {
    count: usize,
    least: u64,
    greatest: u64,
    /// Zero while all are equal.
    stride: u64,
}

impl Spread {
    #[inline]
    fn add(&mut self, code: u64) {
        if self.count == 0 {
            (self.least, self.greatest) = (code, code);
        }
        if self.stride != 1 {
            let (mut a, mut b) = (code.abs_diff(self.least), self.stride);
            while b != 0 {
                (a, b) = (b, a % b);
            }
            self.stride = a;
        }
        self.least = self.least.min(code);
        self.greatest = self.greatest.max(code);
        self.count += 1;
    }

    #[inline]
    fn offset(&self, code: u64) -> u64 {
        match self.stride {
            0 | 1 => code - self.least,
            stride => (code - self.least) / stride,
        }
    }
}

#[inline(always)]
fn lane_value(record: Record<'_>, lane: usize) -> Option<Value<'_>> {
    match lane {
        0 => Some(Value::Code(record.tid().block().into())),
        1 => Some(Value::Code(record.tid().offset().into())),
        _ => record.value(lane - TID_LANES),
    }
}

#[derive(Clone, Default)]
struct LaneSize {
    spread: Spread,
    values: usize,
    /// Hashes stand for the values. A collision makes the size too small, and no worse.
    distinct: FxHashSet<u64>,
    dictionary_size: usize,
}

/// Tells how large a leaf would be, as entries are added one by one.
pub struct Sizer {
    lanes: Vec<LaneSize>,
    count: usize,
}

impl Sizer {
    pub fn new(schema: &Schema) -> Self {
        let lanes = vec![LaneSize::default(); TID_LANES + schema.fields().len()];
        Self { lanes, count: 0 }
    }

    #[inline]
    pub fn add(&mut self, record: Record) {
        self.count += 1;
        for (number, lane) in self.lanes.iter_mut().enumerate() {
            match lane_value(record, number) {
                None => continue,
                Some(Value::Code(code)) => lane.spread.add(code),
                Some(Value::Bytes(bytes)) => {
                    if lane.distinct.insert(FxBuildHasher.hash_one(bytes)) {
                        lane.dictionary_size += 2 + bytes.len();
                    }
                }
            }
            lane.values += 1;
        }
    }

    pub fn size(&self) -> usize {
        let lanes = self.lanes.iter().map(|lane| {
            let ranks = lane.distinct.len().saturating_sub(1) as u64;
            let width = bits::width_for(ranks.max(lane.spread.offset(lane.spread.greatest)));
            let has_bitmap = lane.values > 0 && lane.values < self.count;
            size_of::<LaneHeader>()
                + usize::from(has_bitmap) * self.count.div_ceil(8)
                + (self.count * width).div_ceil(8)
                + lane.dictionary_size
        });
        TREE_HEADER_SIZE + lanes.sum::<usize>()
    }
}

/// A leaf of `packed`, which it sorts by TID, and an unpacked `tail`, if that fits in `room`.
pub fn encode(
    place: Place,
    packed: &mut [Record],
    tail: &[Record],
    room: usize,
) -> Option<Vec<u8>> {
    let mut body = Vec::with_capacity(room);
    body.resize(TREE_HEADER_SIZE, 0);
    if packed.len() > MAX_PACKED {
        return None;
    }
    if let Some(first) = packed.first() {
        let schema = first.schema();
        sort_by_tid(packed);
        let lanes = TID_LANES + schema.fields().len();
        body.resize(TREE_HEADER_SIZE + lanes * size_of::<LaneHeader>(), 0);
        let mut values = Vec::with_capacity(packed.len());
        for lane in 0..lanes {
            values.clear();
            values.extend(packed.iter().map(|&record| lane_value(record, lane)));
            let field = lane
                .checked_sub(TID_LANES)
                .map(|field| &schema.fields()[field]);
            let collator = field
                .filter(|field| field.holds_bytes())
                .map(|f| f.collator());
            let header = write_lane(&values, collator, &mut body);
            let at = TREE_HEADER_SIZE + lane * size_of::<LaneHeader>();
            body[at..at + size_of::<LaneHeader>()].copy_from_slice(header.as_bytes());
            if body.len() > room {
                return None;
            }
        }
    }
    let mut header = TreeHeader::new(place);
    header.packed = (packed.len() as u16).into();
    header.packed_size = ((body.len() - TREE_HEADER_SIZE) as u16).into();
    body[..TREE_HEADER_SIZE].copy_from_slice(header.as_bytes());
    for record in tail {
        body.extend_from_slice(record.as_bytes());
    }
    (body.len() <= room).then_some(body)
}

/// The smallest leaf of some entries that shared a page, of which `tail` were unpacked. It always
/// fits a page like the one they came from: at worst each entry stays as it was.
pub fn rewrite(place: Place, packed: &[Record], tail: &[Record], room: usize) -> Option<Vec<u8>> {
    let mut all = [packed, tail].concat();
    // A few entries take less room unpacked than their lanes' headers would.
    let unpacked_size: usize = all.iter().map(|record| record.as_bytes().len()).sum();
    encode(
        place,
        &mut all,
        &[],
        room.min(TREE_HEADER_SIZE + unpacked_size),
    )
    .or_else(|| encode(place, &mut [], &all, room))
    .or_else(|| encode(place, &mut packed.to_vec(), tail, room))
}

/// Sorts plain integers, each a TID above a position, which is faster than sorting records.
pub fn sort_by_tid(records: &mut [Record]) {
    if records.is_sorted_by_key(|record| record.tid()) {
        return;
    }
    let numbered = records.iter().zip(0..);
    let mut order: Vec<u64> = numbered
        .map(|(r, at)| r.tid().number() << 16 | at)
        .collect();
    order.sort_unstable();
    let unsorted = records.to_vec();
    for (record, at) in records.iter_mut().zip(order) {
        *record = unsorted[at as u16 as usize];
    }
}

fn write_lane(
    values: &[Option<Value>],
    collator: Option<&dyn Collator>,
    body: &mut Vec<u8>,
) -> LaneHeader {
    let mut header = LaneHeader {
        base: 0.into(),
        stride: 1.into(),
        greatest: 0.into(),
        start: ((body.len() - TREE_HEADER_SIZE) as u16).into(),
        nulls: NO_NULLS,
    };
    if values.iter().all(Option::is_none) {
        header.nulls = ALL_NULLS;
        return header;
    }
    if values.iter().any(Option::is_none) {
        header.nulls = SOME_NULLS;
        bits::pack(values.iter().map(|value| value.is_none().into()), 1, body);
    }
    match collator {
        None => write_codes(values, &mut header, body),
        Some(collator) => header.greatest = write_dictionary(values, collator, body).into(),
    }
    header
}

fn write_codes(values: &[Option<Value>], header: &mut LaneHeader, body: &mut Vec<u8>) {
    let codes = values.iter().map(|value| match *value {
        Some(Value::Code(code)) => Some(code),
        _ => None,
    });
    let mut spread = Spread::default();
    codes.clone().flatten().for_each(|code| spread.add(code));
    let greatest = spread.offset(spread.greatest);
    header.base = spread.least.into();
    header.stride = spread.stride.max(1).into();
    header.greatest = greatest.into();
    let offsets = codes.map(|code| code.map_or(0, |code| spread.offset(code)));
    bits::pack(offsets, bits::width_for(greatest), body);
}

/// Returns the greatest rank.
fn write_dictionary(values: &[Option<Value>], collator: &dyn Collator, body: &mut Vec<u8>) -> u64 {
    let mut numbers: FxHashMap<&[u8], usize> = FxHashMap::default();
    let mut distinct = Vec::new();
    let numbered = values.iter().map(|value| {
        let Some(Value::Bytes(bytes)) = *value else {
            return None;
        };
        Some(*numbers.entry(bytes).or_insert_with(|| {
            distinct.push((collator.approximate(bytes), bytes, distinct.len()));
            distinct.len() - 1
        }))
    });
    let numbered: Vec<_> = numbered.collect();
    distinct.sort_unstable_by(|(left_code, left, _), (right_code, right, _)| {
        (left_code.cmp(right_code))
            .then_with(|| collator.compare(left, right))
            .then_with(|| left.cmp(right))
    });

    let mut ranks = vec![0; distinct.len()];
    for (rank, &(_, _, number)) in (0..).zip(&distinct) {
        ranks[number] = rank;
    }
    let greatest = distinct.len() as u64 - 1;
    let packed = numbered.iter().map(|number| number.map_or(0, |n| ranks[n]));
    bits::pack(packed, bits::width_for(greatest), body);
    let mut end = 0;
    for (_, bytes, _) in &distinct {
        end += bytes.len();
        body.extend_from_slice(&(end as u16).to_le_bytes());
    }
    for (_, bytes, _) in &distinct {
        body.extend_from_slice(bytes);
    }
    greatest
}
