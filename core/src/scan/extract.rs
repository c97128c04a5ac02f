//! Taking a leaf's chosen entries out of it.
//!
//! With no leaf filter, that is one step under the leaf's lock. A filter runs the host's code, so it
//! must wait until the leaf is unlocked, and there are three steps:
//!
//! 1. Under the lock, ask the visibility map, unpack the filter's fields, and copy the other lanes
//!    as they are packed.
//! 2. Run the filter.
//! 3. Unpack the other fields from the copy, for the entries that are left.

use std::rc::Rc;

use super::host::{LeafFilter, Unchecked, Visibility};
use super::select::{Selection, retain_rows};
use crate::batch::{Batch, each_field, flagged_rows, keep_rows};
use crate::error::Result;
use crate::limits::Limit;
use crate::page::leaf::bits::Chosen;
use crate::page::leaf::{LaneCopy, Leaf};
use crate::processor::Processor;
use crate::record::Rows;
use crate::schema::{FieldSet, Schema};

/// If fewer than one entry in so many is chosen, unpacking them costs less than copying the lanes.
const ENTRIES_PER_CHOSEN: Limit<usize> = Limit::new(16, 2);

/// The entries that were last gathered: first the packed ones, and then the selection's tail.
#[derive(Default)]
pub(super) struct Extractor {
    packed: usize,
    /// Where the packed ones lie in their lanes. Empty if they are all of the leaf's.
    positions: Vec<u16>,
    copy: LaneCopy,
    /// The fields that are still to be unpacked from the copy.
    late: FieldSet,
    keep: Vec<bool>,
    kept: Vec<u32>,
    /// How many entries the leaf filter has removed, in all leaves.
    pub filtered: u64,
}

impl Extractor {
    #[inline]
    fn chosen(&self) -> Chosen<'_> {
        match self.positions.is_empty() {
            true => Chosen::First(self.packed),
            false => Chosen::At(&self.positions),
        }
    }

    fn list_positions(&mut self) {
        if self.positions.is_empty() {
            self.positions.extend(0..self.packed as u16);
        }
    }

    /// Fills an empty batch with the chosen entries of a locked leaf. If `early` names the fields
    /// of a filter, the others may be left for [`Extractor::gather_late`].
    #[inline]
    pub fn gather(
        &mut self,
        leaf: &Leaf,
        selection: &Selection,
        early: Option<FieldSet>,
        visibility: &mut impl Visibility,
        batch: &mut Batch,
    ) -> Result<()> {
        self.packed = Processor::detect().run(
            #[inline(always)]
            || selection.packed.count(),
        );
        self.late = match early {
            Some(early) if self.packed * ENTRIES_PER_CHOSEN.get() > leaf.packed => {
                batch.fields() & !early
            }
            _ => 0,
        };
        let (fields, needs_recheck) = (batch.fields() & !self.late, selection.needs_recheck);
        self.positions.clear();
        batch.set_count(self.packed);
        batch.set_needs_recheck(needs_recheck);
        if self.packed > 0 {
            leaf.prefetch(each_field(batch.fields()));
            let (first, last) = leaf.heap_range()?;
            let are_all_visible = !needs_recheck
                && visibility.are_all_visible_since(leaf.last_change, first, last, self.packed);
            let needs_tids = !are_all_visible || batch.needs_tids();
            let needs_positions = needs_tids || early.is_some() || fields != 0;
            if needs_positions && self.packed < leaf.packed {
                selection.packed.positions(&mut self.positions);
            }
            if fields != 0 {
                batch.gather(leaf, self.chosen(), fields)?;
            }
            if needs_tids {
                batch.gather_tids(leaf, self.chosen(), |blocks, unsure| {
                    if needs_recheck {
                        Unchecked.find_unsure(blocks, unsure);
                    } else if !are_all_visible {
                        visibility.find_unsure(blocks, unsure);
                    }
                })?;
            }
        }
        if self.late != 0 {
            self.copy.fill(leaf, each_field(self.late), false);
        }
        for record in selection.tail.iter() {
            let is_sure = !needs_recheck && visibility.is_all_visible(record.tid().block());
            batch.push(record, fields, is_sure);
        }
        Ok(())
    }

    /// Removes the entries that fail a filter from the batch that was gathered for it, and from
    /// the selection's tail.
    pub fn filter(&mut self, filter: &mut impl LeafFilter, tail: &mut Rows, batch: &mut Batch) {
        filter.test(batch, &mut self.keep);
        flagged_rows(&self.keep, &mut self.kept);
        if self.kept.len() == batch.len() {
            return;
        }
        self.filtered += (batch.len() - self.kept.len()) as u64;
        batch.keep(&self.kept);
        retain_rows(tail, |row, _| self.keep[self.packed + row]);
        let kept = &self.kept[..self.kept.len() - tail.len()];
        self.packed = kept.len();
        match self.positions.is_empty() {
            true => self.positions.extend(kept.iter().map(|&row| row as u16)),
            false => keep_rows(&mut self.positions, kept),
        }
    }

    /// Fills the fields that [`Extractor::gather`] left.
    pub fn gather_late(&self, schema: &Rc<Schema>, tail: &Rows, batch: &mut Batch) -> Result<()> {
        if self.late != 0 && self.packed > 0 {
            batch.gather(&self.copy.leaf(schema), self.chosen(), self.late)?;
        }
        (tail.iter()).for_each(|record| batch.push_fields(record, self.late));
        Ok(())
    }

    /// Copies the lanes that [`Extractor::records`] will need once the leaf is unlocked.
    pub fn copy_for_records(&mut self, leaf: &Leaf, wanted: FieldSet) {
        self.copy.fill(leaf, each_field(wanted), true);
    }

    /// The gathered entries as records, for a sort's buffer, marked by the batch's visibility. They
    /// come from the locked leaf if that is given, and otherwise from its copy.
    pub fn records(
        &mut self,
        leaf: Option<&Leaf>,
        tail: &Rows,
        wanted: FieldSet,
        batch: &Batch,
    ) -> Result<Rows> {
        let mut rows = Rows::new(tail.schema());
        self.list_positions();
        match leaf {
            Some(leaf) => leaf.unpack(&self.positions, wanted, &mut rows)?,
            None => (self.copy.leaf(tail.schema())).unpack(&self.positions, wanted, &mut rows)?,
        }
        rows.extend(tail.iter());
        for row in (0..rows.len()).filter(|&row| batch.unsure().get(row) != Some(&true)) {
            rows.set_all_visible(row, true);
        }
        Ok(rows)
    }

    /// One in every so many of a locked leaf's chosen packed entries, as records.
    pub fn sample(
        &mut self,
        leaf: &Leaf,
        selection: &Selection,
        every: usize,
        wanted: FieldSet,
    ) -> Result<Rows> {
        selection.packed.positions(&mut self.positions);
        let positions: Vec<_> = self.positions.iter().copied().step_by(every).collect();
        let mut rows = Rows::new(selection.tail.schema());
        leaf.unpack(&positions, wanted, &mut rows)?;
        Ok(rows)
    }
}
