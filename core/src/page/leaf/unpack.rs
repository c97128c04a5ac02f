//! Turning packed entries back into records, a lane at a time.

use super::Leaf;
use super::decimals::DecimalBytes;
use super::lane::{Lane, Nulls};
use crate::error::{Result, ensure};
use crate::record::{Rows, read_u16, set_flag};
use crate::schema::{Field, FieldSet, FieldSlot};

impl Leaf<'_> {
    /// Adds the packed entries at `positions` to `rows`. Fields not `wanted` are zero or empty.
    pub fn unpack(&self, positions: &[u16], wanted: FieldSet, rows: &mut Rows) -> Result<()> {
        if positions.is_empty() {
            return Ok(());
        }
        let first = rows.len();
        let mut decimals = Vec::new();
        let has_bytes = self.make_room(positions, wanted, rows, &mut decimals)?;
        let mut decimals = decimals.iter();
        let mut target = Destination {
            positions,
            starts: &rows.starts[first..],
            bytes: &mut rows.bytes,
        };

        let tids = self.tids()?;
        target.write_codes::<2>(&tids.offsets, 0);
        target.write_codes::<4>(&tids.blocks, 2);
        for (number, field) in self.schema.fields().iter().enumerate() {
            let slot = self.schema.slots[number];
            if wanted >> number & 1 == 0 {
                if has_bytes && field.holds_bytes() {
                    target.each(|_, record| write_bytes(record, slot, 0, &[]));
                }
                continue;
            }
            let lane = self.lane(number)?;
            if !matches!(lane.nulls, Nulls::None) {
                target.each(|position, record| {
                    if lane.is_null(position) {
                        set_flag(record, number);
                    }
                });
            }
            match field {
                Field::Code32 => target.write_codes::<4>(&lane, slot.at),
                Field::Code64 => target.write_codes::<8>(&lane, slot.at),
                Field::Bytes(_) if lane.scale().is_some() => {
                    let mut values = decimals.next().expect("room was made for it").iter();
                    target.each(|_, record| {
                        let bytes = values.next().unwrap_or_default();
                        write_bytes(record, slot, self.schema.fixed_size, bytes);
                    });
                }
                Field::Bytes(_) => target.each(|position, record| {
                    let bytes = value_bytes(&lane, position).unwrap_or_default();
                    write_bytes(record, slot, self.schema.fixed_size, bytes);
                }),
            }
        }
        Ok(())
    }

    /// Adds zeroed records of the right sizes, and to `decimals` the values of each wanted lane of
    /// decimals. Returns whether any bytes field is wanted.
    fn make_room(
        &self,
        positions: &[u16],
        wanted: FieldSet,
        rows: &mut Rows,
        decimals: &mut Vec<DecimalBytes>,
    ) -> Result<bool> {
        let first = rows.len();
        let fixed = self.schema.fixed_size as u32;
        // The starts hold sizes until they are added up.
        rows.starts.resize(first + positions.len(), fixed);
        let sizes = &mut rows.starts[first..];
        let mut has_bytes = false;
        for (number, field) in self.schema.fields().iter().enumerate() {
            if field.holds_bytes() && wanted >> number & 1 != 0 {
                has_bytes = true;
                let lane = self.lane(number)?;
                if let Some(scale) = lane.scale() {
                    let values = DecimalBytes::new(&lane, scale, positions, field.collator());
                    for (size, bytes) in sizes.iter_mut().zip(values.iter()) {
                        *size += bytes.len() as u32;
                    }
                    decimals.push(values);
                    continue;
                }
                // The values are copied in no order, which the processor cannot foresee.
                if !matches!(lane.nulls, Nulls::All) && 2 * positions.len() as u64 > lane.greatest {
                    lane.dictionary()?.prefetch();
                }
                for (size, &position) in sizes.iter_mut().zip(positions) {
                    *size += value_bytes(&lane, position.into())?.len() as u32;
                }
            }
        }
        let fits = !has_bytes || sizes.iter().all(|&size| size <= u16::MAX.into());
        ensure(fits, self.block, "an entry is larger than any page")?;
        let mut end = rows.bytes.len() as u32;
        for size in sizes {
            end += std::mem::replace(size, end);
        }
        rows.bytes.resize(end as usize, 0);
        Ok(has_bytes)
    }
}

#[inline]
fn value_bytes<'a>(lane: &Lane<'a>, position: usize) -> Result<&'a [u8]> {
    if lane.is_null(position) {
        Ok(&[])
    } else {
        lane.bytes(position)
    }
}

#[inline]
fn write_bytes(record: &mut [u8], slot: FieldSlot, fixed_size: usize, bytes: &[u8]) {
    let start = slot.after.map_or(0, |at| read_u16(record, at));
    let end = start + bytes.len();
    record[slot.at..slot.at + 2].copy_from_slice(&(end as u16).to_le_bytes());
    record[fixed_size + start..fixed_size + end].copy_from_slice(bytes);
}

/// The records being filled, and the entry that each comes from.
struct Destination<'a> {
    positions: &'a [u16],
    starts: &'a [u32],
    bytes: &'a mut [u8],
}

impl Destination<'_> {
    #[inline]
    fn each(&mut self, mut fill: impl FnMut(usize, &mut [u8])) {
        for (&position, &start) in self.positions.iter().zip(self.starts) {
            fill(position.into(), &mut self.bytes[start as usize..]);
        }
    }

    /// A NULL's slot stays zero, so that equal entries are equal bytes.
    #[inline]
    fn write_codes<const SIZE: usize>(&mut self, lane: &Lane, at: usize) {
        copy_codes::<SIZE>(lane, self.positions, self.starts, &mut self.bytes[at..]);
        if !matches!(lane.nulls, Nulls::None) {
            self.each(|position, record| {
                if lane.is_null(position) {
                    record[at..at + SIZE].fill(0);
                }
            });
        }
    }
}

/// The hot loop of every scan that returns rows. As a function of its own it is known not to write
/// to the lane, which then stays in registers.
#[inline(never)]
fn copy_codes<const SIZE: usize>(lane: &Lane, positions: &[u16], starts: &[u32], out: &mut [u8]) {
    let lane = *lane;
    for (&position, &start) in positions.iter().zip(starts) {
        let (code, start) = (lane.code(position.into()), start as usize);
        out[start..start + SIZE].copy_from_slice(&code.to_le_bytes()[..SIZE]);
    }
}
