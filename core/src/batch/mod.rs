//! A batch: some entries of an index, as a vector for each wanted field.
//!
//! A scan in key order makes one from each leaf. It is a copy, so it needs no lock.

mod dictionary;
mod gather;
mod vector;

use std::rc::Rc;

pub use dictionary::Dictionary;
use vector::keep_rows;
pub use vector::{Form, Limits, Vector, flagged_rows};

use crate::code;
use crate::error::Result;
use crate::key::Tid;
use crate::page::leaf::Leaf;
use crate::page::leaf::bits::{Chosen, Line};
use crate::processor::Processor;
use crate::record::{Record, RecordWriter};
use crate::schema::{Field, FieldSet, Schema, Value};

pub struct Batch {
    schema: Rc<Schema>,
    /// The numbers of the wanted fields.
    wanted: Vec<usize>,
    /// One for each field. Those that are not wanted stay empty.
    columns: Vec<Vector>,
    len: usize,
    /// Whether each entry's row may be invisible. Empty, like the TIDs, if none may be.
    unsure: Vec<bool>,
    /// Whether the TIDs are kept even then.
    needs_tids: bool,
    tids: Vec<Tid>,
    kept: Vec<u32>,
    blocks: Vec<i64>,
}

impl Batch {
    pub fn new(schema: &Rc<Schema>, wanted: FieldSet) -> Self {
        let count = schema.fields().len();
        Self {
            schema: Rc::clone(schema),
            wanted: (0..count).filter(|at| wanted >> at & 1 != 0).collect(),
            columns: vec![Vector::default(); count],
            len: 0,
            unsure: Vec::new(),
            needs_tids: false,
            tids: Vec::new(),
            kept: Vec::new(),
            blocks: Vec::new(),
        }
    }

    /// Makes it keep the TIDs of visible entries too.
    pub fn with_tids(mut self) -> Self {
        self.needs_tids = true;
        self
    }

    /// Another that wants the same.
    pub fn empty_copy(&self) -> Self {
        Self {
            needs_tids: self.needs_tids,
            ..Self::new(&self.schema, self.fields())
        }
    }

    #[inline]
    pub(crate) fn needs_tids(&self) -> bool {
        self.needs_tids
    }

    #[inline]
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    pub fn fields(&self) -> FieldSet {
        self.wanted.iter().fold(0, |set, field| set | 1 << field)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn column(&self, field: usize) -> &Vector {
        &self.columns[field]
    }

    /// For each entry, whether its heap page was not all-visible while its leaf was locked. It may
    /// be empty if there is no such entry.
    #[inline]
    pub fn unsure(&self) -> &[bool] {
        &self.unsure
    }

    /// Each entry's TID, if that was asked for. If not, this is as long as [`Batch::unsure`], and
    /// only the TIDs of unsure entries mean anything.
    #[inline]
    pub fn tids(&self) -> &[Tid] {
        &self.tids
    }

    /// Records that every entry's row has been found visible.
    #[inline]
    pub fn set_visible(&mut self) {
        self.unsure.clear();
        if !self.needs_tids {
            self.tids.clear();
        }
    }

    /// The bytes of memory that it holds.
    pub fn footprint(&self) -> usize {
        let columns = self.wanted.iter().map(|&field| &self.columns[field]);
        let values = columns.map(|column| {
            column.values.capacity() * size_of::<i64>()
                + column.nulls.capacity()
                + column.dictionary.footprint()
        });
        size_of_val(&self.columns[..])
            + self.tids.capacity() * (size_of::<Tid>() + size_of::<bool>() + size_of::<u32>())
            + self.blocks.capacity() * size_of::<i64>()
            + values.sum::<usize>()
    }

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
        self.unsure.clear();
        self.tids.clear();
        for &field in &self.wanted {
            self.columns[field].reset(match self.schema.fields()[field] {
                Field::Bytes(_) => Form::Bytes,
                _ => Form::Integers,
            });
        }
    }

    pub(crate) fn wanted(&self) -> &[usize] {
        &self.wanted
    }

    /// Fills an empty batch with `count` entries on all-visible pages, if it wants no field.
    #[inline]
    pub(crate) fn set_count(&mut self, count: usize) {
        self.len = count;
    }

    /// Fills an empty batch with some of a leaf's packed entries, as if on all-visible pages.
    #[inline]
    pub(crate) fn gather(&mut self, leaf: &Leaf, chosen: Chosen) -> Result<()> {
        self.len = chosen.len();
        for &field in &self.wanted {
            self.columns[field].gather(&leaf.lane(field)?, &self.schema.fields()[field], chosen)?;
        }
        Ok(())
    }

    /// Adds the TIDs of the entries that were just gathered, and asks about each one's heap page.
    #[inline]
    pub(crate) fn gather_tids(
        &mut self,
        leaf: &Leaf,
        chosen: Chosen,
        mut is_all_visible: impl FnMut(u32) -> bool,
    ) -> Result<()> {
        let lanes = leaf.tids()?;
        if self.needs_tids {
            chosen.each(|position| self.tids.push(lanes.get(position)));
            let unsure = self.tids.iter().map(|tid| !is_all_visible(tid.block()));
            self.unsure.extend(unsure);
            return Ok(());
        }
        let line = Line {
            base: lanes.blocks.base as i64,
            stride: lanes.blocks.stride,
            greatest: lanes.blocks.greatest,
        };
        self.blocks.clear();
        (lanes.blocks.packed).unpack(Processor::detect(), chosen, line, &mut self.blocks);
        let unsure = self
            .blocks
            .iter()
            .map(|&block| !is_all_visible(block as u32));
        self.unsure.extend(unsure);
        // The TIDs of entries that are surely visible are not needed.
        self.tids.resize(chosen.len(), Tid::MIN);
        flagged_rows(&self.unsure, &mut self.kept);
        for &row in &self.kept {
            self.tids[row as usize] = lanes.get(chosen.position(row as usize));
        }
        Ok(())
    }

    /// Adds an unpacked entry.
    #[inline]
    pub(crate) fn push(&mut self, record: Record, is_all_visible: bool) {
        if !is_all_visible || !self.unsure.is_empty() || self.needs_tids {
            // The TIDs of entries that are surely visible are not needed.
            self.unsure.resize(self.len, false);
            self.tids.resize(self.len, Tid::MIN);
            self.unsure.push(!is_all_visible);
            self.tids.push(record.tid());
        }
        self.len += 1;
        for &number in &self.wanted {
            let column = &mut self.columns[number];
            match (record.value(number), &self.schema.fields()[number]) {
                (None, _) => column.push_null(),
                (Some(Value::Bytes(bytes)), field) => column.push_bytes(bytes, field.collator()),
                (Some(Value::Code(code)), Field::Code32) => column.push(code::to_i32(code).into()),
                (Some(Value::Code(code)), _) => column.push(code::to_i64(code)),
            }
        }
    }

    /// A copy of some of its entries' fields.
    pub fn part(&self, rows: std::ops::Range<usize>) -> Self {
        let mut part = self.empty_copy();
        part.len = rows.len();
        part.kept.extend(rows.map(|row| row as u32));
        for &field in &self.wanted {
            part.columns[field].clone_from(&self.columns[field]);
            part.columns[field].keep(&part.kept);
        }
        part
    }

    /// Keeps the entries whose flag is set.
    pub fn retain(&mut self, keep: &[bool]) {
        if keep.iter().fold(true, |all, &is_kept| all & is_kept) {
            return;
        }
        flagged_rows(keep, &mut self.kept);
        self.len = self.kept.len();
        keep_rows(&mut self.unsure, &self.kept);
        keep_rows(&mut self.tids, &self.kept);
        for &field in &self.wanted {
            self.columns[field].keep(&self.kept);
        }
    }

    /// An entry's value in a wanted field. A decimal's bytes are written to `scratch`.
    #[inline]
    pub fn value<'a>(
        &'a self,
        field: usize,
        row: usize,
        scratch: &'a mut Vec<u8>,
    ) -> Option<Value<'a>> {
        let column = &self.columns[field];
        if column.is_null(row) {
            return None;
        }
        Some(match &self.schema.fields()[field] {
            Field::Code32 => Value::Code(code::from_i32(column.values[row] as i32)),
            Field::Code64 => Value::Code(code::from_i64(column.values[row])),
            Field::Bytes(collator) => Value::Bytes(column.bytes(row, collator.as_ref(), scratch)),
        })
    }

    /// An entry as a record in `space`. The fields that are not wanted are NULL.
    pub fn record<'a>(&'a self, row: usize, space: &'a mut Vec<u8>) -> Record<'a> {
        let (tid, mut scratch) = (self.tids.get(row).copied(), Vec::new());
        space.clear();
        let mut writer = RecordWriter::new(&self.schema, tid.unwrap_or_default(), space);
        for (field, column) in self.columns.iter().enumerate() {
            match column.is_empty() {
                true => writer.push(None),
                false => writer.push(self.value(field, row, &mut scratch)),
            }
        }
        let (record, _) = Record::split(&self.schema, space).expect("it was just written");
        record
    }
}
