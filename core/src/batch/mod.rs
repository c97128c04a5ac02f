//! A batch: some entries of an index, as a vector for each wanted field.
//!
//! A scan in key order makes one from each leaf. It is a copy, so it needs no lock.

mod assemble;
mod dictionary;
mod gather;
mod records;
mod row;
mod vector;
pub(crate) mod written;

use std::rc::Rc;

pub use dictionary::Dictionary;
#[doc(hidden)]
pub use row::{BatchRow, FieldValues};
pub(crate) use vector::keep_rows;
pub use vector::{Form, Limits, Vector, flagged_rows};

use crate::code;
use crate::key::Tid;
use crate::record::{Record, RecordWriter};
use crate::schema::{Field, FieldSet, Schema, Value};

pub struct Batch {
    schema: Rc<Schema>,
    wanted: FieldSet,
    /// One for each field. Those that are not wanted stay empty.
    columns: Vec<Vector>,
    len: usize,
    /// Whether each entry's row may be invisible. Empty, like the TIDs, if none may be.
    unsure: Vec<bool>,
    /// Whether the TIDs are kept even then.
    needs_tids: bool,
    tids: Vec<Tid>,
    needs_recheck: bool,
    /// Space to work in.
    kept: Vec<u32>,
    blocks: Vec<i64>,
    offsets: Vec<i64>,
}

/// The numbers of the fields in a set, in rising order.
#[inline]
pub(crate) fn each_field(mut set: FieldSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let field = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        field
    })
}

/// The fields of a set that a schema has.
#[inline]
pub(crate) fn existing_fields(schema: &Schema, set: FieldSet) -> FieldSet {
    let absent = FieldSet::MAX.checked_shl(schema.fields().len() as u32);
    set & !absent.unwrap_or(0)
}

impl Batch {
    pub fn new(schema: &Rc<Schema>, wanted: FieldSet) -> Self {
        let mut batch = Self {
            schema: Rc::clone(schema),
            wanted: 0,
            columns: vec![Vector::default(); schema.fields().len()],
            len: 0,
            unsure: Vec::new(),
            needs_tids: false,
            tids: Vec::new(),
            needs_recheck: false,
            kept: Vec::new(),
            blocks: Vec::new(),
            offsets: Vec::new(),
        };
        batch.want(wanted);
        batch
    }

    /// Empties the batch, and changes the fields that it wants.
    #[inline]
    pub(crate) fn want(&mut self, fields: FieldSet) {
        let fields = existing_fields(&self.schema, fields);
        self.wanted |= fields;
        self.clear();
        self.wanted = fields;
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

    #[inline]
    pub fn fields(&self) -> FieldSet {
        self.wanted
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

    /// Whether a test left some entry undecided. Such an entry is unsure, and the host must evaluate
    /// the real conditions on the row of each unsure entry.
    #[doc(hidden)]
    #[inline]
    pub fn needs_recheck(&self) -> bool {
        self.needs_recheck
    }

    #[inline]
    pub(crate) fn set_needs_recheck(&mut self, needs_recheck: bool) {
        self.needs_recheck = needs_recheck;
    }

    /// Makes an entry unsure. The batch must keep all TIDs.
    #[doc(hidden)]
    pub fn set_unsure(&mut self, row: usize) {
        assert!(self.needs_tids);
        self.unsure.resize(self.len, false);
        self.unsure[row] = true;
    }

    /// Moves the entries to a batch that wants the same, as if their rows were all visible. This one
    /// is left empty and keeps its working space, so many batches can wait in little memory.
    #[doc(hidden)]
    pub fn move_to(&mut self, other: &mut Self) {
        other.clear();
        other.len = self.len;
        std::mem::swap(&mut self.columns, &mut other.columns);
        if self.needs_tids {
            std::mem::swap(&mut self.tids, &mut other.tids);
        }
        self.clear();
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
        let columns = each_field(self.wanted).map(|field| &self.columns[field]);
        let values = columns.map(|column| {
            column.values.capacity() * size_of::<i64>()
                + column.nulls.capacity()
                + column.dictionary.footprint()
        });
        size_of_val(&self.columns[..])
            + self.tids.capacity() * size_of::<Tid>()
            + self.unsure.capacity()
            + self.kept.capacity() * size_of::<u32>()
            + (self.blocks.capacity() + self.offsets.capacity()) * size_of::<i64>()
            + values.sum::<usize>()
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.len, self.needs_recheck) = (0, false);
        self.unsure.clear();
        self.tids.clear();
        for field in each_field(self.wanted) {
            self.columns[field].reset(match self.schema.fields()[field] {
                Field::Bytes(_) => Form::Bytes,
                _ => Form::Integers,
            });
        }
    }

    /// Turns each vector of decimals into one of bytes, so that a [`BatchRow`] can read it.
    pub(crate) fn decimals_to_bytes(&mut self) {
        for field in each_field(self.wanted) {
            let column = &mut self.columns[field];
            if let Form::Decimals { scale } = column.form {
                column.decimals_to_bytes(scale, self.schema.fields()[field].collator());
            }
        }
    }

    /// A copy of some of its entries' fields.
    pub fn part(&self, rows: std::ops::Range<usize>) -> Self {
        let mut part = self.empty_copy();
        part.len = rows.len();
        part.kept.extend(rows.map(|row| row as u32));
        for field in each_field(self.wanted) {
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
        let mut kept = std::mem::take(&mut self.kept);
        flagged_rows(keep, &mut kept);
        self.keep(&kept);
        self.kept = kept;
    }

    /// Keeps the entries at `rows`, which rise.
    #[doc(hidden)]
    pub fn keep(&mut self, rows: &[u32]) {
        self.len = rows.len();
        keep_rows(&mut self.unsure, rows);
        keep_rows(&mut self.tids, rows);
        for field in each_field(self.wanted) {
            self.columns[field].keep(rows);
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
