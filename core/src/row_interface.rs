//! Scans and tests a record at a time, as release 0.2 offered them. Each is a thin wrapper over
//! batches, and nothing else in the crate uses them.

use std::rc::Rc;

use crate::batch::Batch;
use crate::error::Result;
use crate::key::Tid;
use crate::query::{BatchTest, Query, Verdict, judge_each};
use crate::record::{Record, RecordWriter, Rows};
use crate::scan::{Alone, BoxScan, Claims, NoFilter, SortedScan, Spill, Visibility};
use crate::schema::{ALL_FIELDS, FieldSet, Schema, Value};
use crate::store::Store;
use crate::tree::Index;

/// A condition that intervals cannot express. It sees entries that passed the intervals.
pub trait RowTest {
    /// The fields that it reads.
    fn fields(&self) -> FieldSet;
    fn passes(&self, record: Record) -> bool;
}

/// An entry of a batch that keeps TIDs. The fields that are not wanted are zero or empty.
fn record_of<'a>(batch: &'a Batch, row: usize, space: &'a mut Vec<u8>) -> Record<'a> {
    let mut scratch = Vec::new();
    space.clear();
    let mut writer = RecordWriter::new(batch.schema(), batch.tids()[row], space);
    for field in 0..batch.schema().fields().len() {
        writer.push(match batch.fields() >> field & 1 {
            0 => Some(Value::Code(0)),
            _ => batch.value(field, row, &mut scratch),
        });
    }
    let (record, _) = Record::split(batch.schema(), space).expect("it was just written");
    record
}

struct ByRecord(Rc<dyn RowTest>);

impl BatchTest for ByRecord {
    fn fields(&self) -> FieldSet {
        self.0.fields()
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        let mut space = Vec::new();
        judge_each(batch, verdicts, |entry| {
            self.0.passes(record_of(batch, entry.row, &mut space))
        });
    }
}

impl Query {
    pub fn require(&mut self, test: Rc<dyn RowTest>) {
        self.add_test(Rc::new(ByRecord(test)));
    }

    pub fn holds(&self, record: Record) -> bool {
        if !self.has_each(|each| each.may_hold(record)) {
            return false;
        }
        if self.has_each(|each| each.tests.is_empty() && each.may_hold(record)) {
            return true;
        }
        let schema = Schema::new(
            record.schema().fields().into(),
            record.schema().dimensions(),
        );
        let mut batch = Batch::new(&Rc::new(schema), ALL_FIELDS).with_tids();
        batch.push(record, ALL_FIELDS, true);
        let mut verdicts = [Verdict::Passes];
        self.judge(&batch, &mut verdicts);
        verdicts != [Verdict::Fails]
    }
}

impl BoxScan {
    /// [`BoxScan::next_batch`] as records.
    pub fn next_rows<S: Store>(
        &mut self,
        index: &Index<S>,
        claims: &mut impl Claims,
        wanted: FieldSet,
        visibility: &mut impl Visibility,
        rows: &mut Rows,
    ) -> Result<bool> {
        let (mut batch, mut space) = (Batch::new(&index.schema, wanted).with_tids(), Vec::new());
        rows.clear();
        let found = self.next_batch(index, claims, visibility, &mut batch)?;
        for row in 0..batch.len() {
            rows.push(record_of(&batch, row, &mut space));
            rows.set_all_visible(row, batch.unsure().get(row) != Some(&true));
        }
        Ok(found)
    }

    /// Counts the next leaf's answers on all-visible heap pages, and adds the others to `unsure`.
    pub fn next_count<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        unsure: &mut Vec<Tid>,
    ) -> Result<Option<u64>> {
        let mut batch = Batch::new(&index.schema, 0);
        if !self.next_batch(index, &mut Alone, visibility, &mut batch)? {
            return Ok(None);
        }
        let (before, entries) = (unsure.len(), batch.tids().iter().zip(batch.unsure()));
        unsure.extend(entries.filter_map(|(&tid, &is_unsure)| is_unsure.then_some(tid)));
        Ok(Some((batch.len() - (unsure.len() - before)) as u64))
    }
}

impl SortedScan {
    /// The row that [`SortedScan::advance`] moved to.
    #[inline]
    pub fn current(&self) -> Option<Record<'_>> {
        self.best().filter(|_| self.is_lent)
    }

    /// Moves to the next row in order, if there is one.
    #[inline]
    pub fn advance<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        spill: &mut impl Spill,
    ) -> Result<()> {
        self.settle(index, visibility, &mut NoFilter, spill)?;
        self.is_lent = self.best().is_some();
        Ok(())
    }
}
