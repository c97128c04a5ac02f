//! The Tetris and nearest-neighbour scan: one best-first walk over all generations. A buffered
//! row leaves once nothing unread can come before it.

use std::rc::Rc;

use super::cells::{CellQueue, SortedTree};
use super::extract::Extractor;
use super::host::{LeafFilter, NoFilter, Unchecked, Visibility};
use super::order::{LowerBound, Order, Scope, SortGroup, Sorter};
use super::run::Spill;
use super::runs::Runs;
use super::select::{Request, Selection};
use super::step::{ScanStep, warm_headers};
use super::top_rows::TopRows;
use crate::batch::{Batch, existing_fields};
use crate::error::Result;
use crate::page::inner::Inner;
use crate::page::leaf::Leaf;
use crate::query::{MappedQuery, Query, QueryBox};
use crate::record::Record;
use crate::schema::{ALL_FIELDS, FieldSet};
use crate::store::{Block, Store};
use crate::tree::Index;

/// The most that a scan's buffer has held.
#[derive(Clone, Copy, Debug, Default)]
pub struct BufferPeak {
    /// In memory and on disk.
    pub rows: usize,
    pub memory: usize,
    pub disk: u64,
}

pub struct SortedScan {
    query: Query,
    wanted: FieldSet,
    /// Those, and the fields that the query tests in every leaf.
    read_fields: FieldSet,
    sorter: Rc<Sorter>,
    queue: CellQueue,
    runs: Runs,
    top_rows: TopRows,
    /// How many keys make a group, or zero if none will be skipped.
    group_keys: usize,
    /// The group of the last row that was passed.
    group: Option<SortGroup>,
    /// Boxes for the rows after the last group that was skipped.
    after_skipped: Option<Vec<QueryBox>>,
    /// Whether the buffer's first row has been handed out by [`SortedScan::advance`].
    pub(crate) is_lent: bool,
    selection: Selection,
    extractor: Extractor,
    /// The entries of the leaf in hand, with only the leaf filter's fields.
    leaf_batch: Batch,
    /// Whether a test has left any entry undecided. The buffer mixes the leaves' entries, so every
    /// later batch says so.
    needs_recheck: bool,
    regions_read: u64,
    peak: BufferPeak,
}

impl SortedScan {
    /// The buffer spills past `budget` bytes, to a file that must be empty at first.
    pub fn new<S: Store>(
        index: &Index<S>,
        query: Query,
        order: Order,
        wanted: FieldSet,
        budget: usize,
    ) -> Result<Self> {
        let schema = &index.schema;
        let sorter = Rc::new(Sorter::new(order, schema, &query));
        let mut queue = CellQueue::new(schema, &sorter);
        if !query.is_void() {
            let meta = index.meta()?;
            for generation in meta.generations() {
                let Some(tree) = index.tree(&meta, &generation)? else {
                    continue;
                };
                if let Some((target, boxes)) =
                    MappedQuery::new(&query, schema, &tree.mapping, generation.bounds)
                {
                    let scope = Scope {
                        mapping: Rc::clone(&tree.mapping),
                        bounds: generation.bounds.to_vec(),
                    };
                    queue.push_root(
                        SortedTree {
                            tree,
                            target,
                            scope,
                        },
                        boxes,
                    );
                }
            }
        }
        let wanted = existing_fields(schema, wanted | sorter.field_set());
        Ok(Self {
            read_fields: wanted | query.common.fields(),
            query,
            wanted,
            runs: Runs::new(&sorter, budget),
            sorter,
            queue,
            top_rows: TopRows::default(),
            group_keys: 0,
            group: None,
            after_skipped: None,
            is_lent: false,
            selection: Selection::new(schema),
            extractor: Extractor::default(),
            leaf_batch: Batch::new(schema, 0),
            needs_recheck: false,
            regions_read: 0,
            peak: BufferPeak::default(),
        })
    }

    /// Tells a scan that has not begun that it will probably be asked for no more rows than this.
    /// If it is, it reads some leaves a second time.
    pub fn expect_rows(&mut self, rows: usize) {
        if self.sorter.can_split() && self.group_keys == 0 {
            self.top_rows = TopRows::new(rows);
        }
    }

    /// Tells a scan that has not begun how many of its first keys [`SortedScan::skip_group`] goes by.
    pub fn expect_groups(&mut self, keys: usize) {
        assert!((1..=self.sorter.keys().len()).contains(&keys));
        (self.group_keys, self.top_rows) = (keys, TopRows::default());
    }

    /// Leaves out the remaining rows that are in the group of the last row handed out. It reads no
    /// leaf that can hold only such rows, and unpacks none of them from the others.
    pub fn skip_group<S: Store>(&mut self, index: &Index<S>, spill: &mut impl Spill) {
        if std::mem::take(&mut self.is_lent) {
            self.pass_first(spill);
        }
        let Some(group) = self.group.take() else {
            return;
        };
        self.runs.skip(&group, spill, || index.store.pause());
        self.after_skipped = Some(self.sorter.boxes_after(&group));
        self.queue.skip(group);
    }

    /// The blocks in which the scan found its first answers, for [`Index::remove_met`].
    pub fn leaves(&self) -> &[Block] {
        &self.selection.leaves
    }

    pub fn regions_read(&self) -> u64 {
        self.regions_read
    }

    pub fn peak(&self) -> BufferPeak {
        self.peak
    }

    /// The entries that a leaf filter has removed.
    #[doc(hidden)]
    pub fn entries_filtered(&self) -> u64 {
        self.extractor.filtered
    }

    /// Reads until the buffer's first row is the next in order, or there is none.
    #[inline]
    pub(crate) fn settle<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        filter: &mut impl LeafFilter,
        spill: &mut impl Spill,
    ) -> Result<()> {
        if std::mem::take(&mut self.is_lent) {
            self.pass_first(spill);
        }
        self.read_until_settled(index, visibility, filter, spill, u64::MAX)?;
        Ok(())
    }

    /// Replaces the batch by the next rows in order, at most `most` of them. Reads leaves only for
    /// the first, since a LIMIT may want no more. Returns false at the end.
    #[inline]
    pub fn next_batch<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        spill: &mut impl Spill,
        most: usize,
        batch: &mut Batch,
    ) -> Result<bool> {
        self.next_filtered(index, visibility, &mut NoFilter, spill, most, batch)
    }

    /// The same for the rows that pass a filter. The others never enter the buffer.
    #[doc(hidden)]
    #[inline]
    pub fn next_filtered<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        filter: &mut impl LeafFilter,
        spill: &mut impl Spill,
        most: usize,
        batch: &mut Batch,
    ) -> Result<bool> {
        batch.clear();
        self.settle(index, visibility, filter, spill)?;
        batch.set_needs_recheck(self.needs_recheck);
        if self.group_keys == 0 {
            let bound = self.queue.lower_bound().map(LowerBound::rank);
            self.runs.take(bound, most.max(1), spill, batch);
            self.top_rows.pass_rows(batch.len());
            return Ok(!batch.is_empty());
        }
        // The group of each row is noted as it leaves.
        while let Some(record) = self.runs.first() {
            batch.push(record, ALL_FIELDS, record.is_all_visible());
            self.pass_first(spill);
            if batch.len() >= most || !self.is_settled() {
                break;
            }
        }
        Ok(!batch.is_empty())
    }

    #[inline]
    fn pass_first(&mut self, spill: &mut impl Spill) {
        if self.group_keys > 0 {
            let first = self.runs.first_rank();
            self.group = first.map(|rank| self.sorter.group(rank, self.group_keys));
        }
        self.runs.remove_first(spill);
        self.top_rows.pass_rows(1);
    }

    /// Whether nothing unread can come before the buffer's first row.
    #[inline]
    fn is_settled(&self) -> bool {
        let Some(unread) = self.queue.lower_bound() else {
            return true;
        };
        let first = self.runs.first_rank();
        first.is_some_and(|rank| self.sorter.compare(rank, unread.rank()).is_le())
    }

    /// Reads towards the first row until `regions` have been read in all, in memory alone. Returns
    /// whether [`SortedScan::best`] is that row, or it is known that there is none.
    pub fn look_ahead<S: Store>(&mut self, index: &Index<S>, regions: u64) -> Result<bool> {
        self.runs.never_spill();
        self.read_until_settled(
            index,
            &mut Unchecked,
            &mut NoFilter,
            &mut Vec::new(),
            regions,
        )
    }

    /// The first of the rows that have been read and not passed.
    pub fn best(&self) -> Option<Record<'_>> {
        self.runs.first()
    }

    /// Returns false if it stopped at `most_regions`, with rows unread that may come first.
    #[inline]
    fn read_until_settled<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        filter: &mut impl LeafFilter,
        spill: &mut impl Spill,
        most_regions: u64,
    ) -> Result<bool> {
        while !self.is_settled() {
            if self.regions_read >= most_regions {
                return Ok(false);
            }
            index.store.pause();
            if let Some((sorted_tree, step)) = self.queue.advance()? {
                if let (0, Some(block)) = (step.level, self.queue.upcoming()?) {
                    warm_headers(index, block, self.read_fields);
                }
                self.read(index, &sorted_tree, step, visibility, filter, spill)?;
            }
        }
        Ok(true)
    }

    fn read<S: Store>(
        &mut self,
        index: &Index<S>,
        sorted_tree: &Rc<SortedTree>,
        step: ScanStep,
        visibility: &mut impl Visibility,
        filter: &mut impl LeafFilter,
        spill: &mut impl Spill,
    ) -> Result<()> {
        let Some((page, place)) = step.reach(index, &sorted_tree.tree)? else {
            return Ok(());
        };
        let span = place.fences.clip(&step.span);
        if let Some(rest) = step.rest_after(&place) {
            self.queue.push_step(LowerBound::FIRST, sorted_tree, rest);
        }
        if place.level > 0 {
            let inner = Inner::read(&page)?;
            self.queue.push_inner(sorted_tree, &inner, span, step.boxes);
            return Ok(());
        }
        let leaf = Leaf::read(&index.schema, &page)?;
        let threshold = self
            .top_rows
            .threshold()
            .filter(|_| step.remainder.is_none());
        let request = Request {
            query: &self.query,
            boxes: &step.boxes,
            span,
            extra: step
                .remainder
                .as_deref()
                .or(threshold.map(|threshold| &threshold.before[..]))
                .or(self.after_skipped.as_deref()),
            mapping: &sorted_tree.tree.mapping,
        };
        self.regions_read += 1;
        self.selection.choose(&leaf, &request)?;
        let mut own_threshold = None;
        // A box around a distance also holds rows beyond it, whose own box would be the wider.
        let may_sample = threshold.is_none() || !self.sorter.keys().is_empty();
        if step.remainder.is_none()
            && may_sample
            && let Some(every) = self.top_rows.sampling_step(self.selection.packed.count())
        {
            let fields = self.sorter.field_set();
            let sample = (self.extractor).sample(&leaf, &self.selection, every, fields)?;
            own_threshold = self.top_rows.threshold_in(&self.sorter, &sample);
        }
        if let Some(threshold) = &own_threshold {
            self.selection.narrow(&leaf, &threshold.before)?;
        }
        let threshold = own_threshold.as_ref().or(threshold);
        let (extractor, batch) = (&mut self.extractor, &mut self.leaf_batch);
        let (hint, tested) = (Some(leaf.block), filter.fields());
        batch.want(tested.unwrap_or(0));
        extractor.gather(&leaf, &self.selection, Some(ALL_FIELDS), visibility, batch)?;
        self.needs_recheck |= batch.needs_recheck();
        let tail = &mut self.selection.tail;
        let rows = if tested.is_none() || batch.is_empty() {
            let rows = extractor.records(Some(&leaf), tail, self.wanted, batch)?;
            drop(page);
            rows
        } else {
            extractor.copy_for_records(&leaf, self.wanted);
            drop(page);
            extractor.filter(filter, tail, batch);
            extractor.records(None, tail, self.wanted, batch)?
        };
        if let Some(threshold) = threshold {
            let remainder = Some(Rc::clone(&threshold.rest));
            let again = ScanStep {
                span,
                level: 0,
                hint,
                remainder,
                ..step
            };
            self.queue
                .push_step(threshold.rank.clone(), sorted_tree, again);
        }
        if !rows.is_empty() {
            self.top_rows.offer(&self.sorter, &rows);
            let memory = self.runs.add(rows, spill, || index.store.pause());
            self.peak = BufferPeak {
                rows: self.peak.rows.max(self.runs.rows),
                memory: self.peak.memory.max(memory),
                disk: self.runs.spilled,
            };
        }
        Ok(())
    }
}
