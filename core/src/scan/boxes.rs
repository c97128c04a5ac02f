//! The box scan: each region that a box or a set of boxes meets, once, in key order.

use super::extract::Extractor;
use super::host::{AllVisible, LeafFilter, NoFilter, Visibility};
use super::select::{Request, Selection};
use super::step::{ScanStep, warm_headers};
use crate::batch::Batch;
use crate::error::Result;
use crate::key::{Key, Span};
use crate::limits::Limit;
use crate::page::Place;
use crate::page::inner::Inner;
use crate::page::leaf::{Leaf, warm};
use crate::page::meta::Meta;
use crate::query::{MappedQuery, Query};
use crate::schema::FieldSet;
use crate::store::{Block, Store};
use crate::tree::{Index, Tree};

/// How many leaves are requested ahead of the scan once it has had to wait for one.
const READ_AHEAD: Limit<usize> = Limit::new(32, 2);
/// Leaves at most this many blocks apart are requested in one piece, gap and all. So a box
/// that meets a third of the leaves reads in a row. On fast disks, 1 to 24 do about as well.
const BRIDGED_GAP: Block = 3;

/// How the workers of a parallel scan divide the key space.
pub trait Claims {
    /// The part of an interval that no worker has yet, which is then this worker's.
    fn claim(&mut self, generation: u32, span: Span) -> Option<Span>;
}

/// A scan with no other workers.
pub struct Alone;

impl Claims for Alone {
    #[inline]
    fn claim(&mut self, _: u32, span: Span) -> Option<Span> {
        Some(span)
    }
}

/// The last key that any worker has claimed. Every worker walks the whole query in key order, so
/// keys that one skipped hold no answer for any other, whatever pages each of them saw.
#[derive(Clone, Copy, Default)]
pub struct Cursor(Option<(u32, Key)>);

impl Claims for Cursor {
    fn claim(&mut self, generation: u32, span: Span) -> Option<Span> {
        let low = match self.0 {
            Some(last) if last >= (generation, span.high) => return None,
            Some((same, key)) if same == generation => key.next()?.max(span.low),
            _ => span.low,
        };
        self.0 = Some((generation, span.high));
        Some(Span { low, ..span })
    }
}

struct Pending {
    step: ScanStep,
    /// Whether its keys are already this worker's.
    is_claimed: bool,
}

impl Pending {
    fn unclaimed(step: ScanStep) -> Self {
        let is_claimed = false;
        Self { step, is_claimed }
    }
}

pub struct BoxScan {
    query: Query,
    /// The generations as they were when the scan began. Later ones hold only later rows.
    meta: Option<Meta>,
    next_generation: usize,
    current: Option<(Tree, MappedQuery)>,
    /// The next step is last.
    steps: Vec<Pending>,
    /// The steps from this position on have been requested from storage.
    requested: usize,
    /// Whether the start of the next step's page has been brought into the processor's cache.
    is_next_warm: bool,
    /// The fields that the query reads in every leaf.
    tested: FieldSet,
    selection: Selection,
    extractor: Extractor,
    regions_read: u64,
}

impl BoxScan {
    /// A scan that is at its end until it is restarted.
    pub fn new<S: Store>(index: &Index<S>) -> Self {
        Self {
            query: Query::default(),
            meta: None,
            next_generation: 0,
            current: None,
            steps: Vec::new(),
            requested: usize::MAX,
            is_next_warm: false,
            tested: 0,
            selection: Selection::new(&index.schema),
            extractor: Extractor::default(),
            regions_read: 0,
        }
    }

    pub fn restart<S: Store>(&mut self, index: &Index<S>, query: Query) -> Result<()> {
        self.meta = (!query.is_void()).then(|| index.meta()).transpose()?;
        self.tested = query.common.fields();
        self.query = query;
        self.next_generation = 0;
        self.steps.clear();
        self.selection.leaves.clear();
        Ok(())
    }

    /// The blocks in which the scan found its first answers, for [`Index::remove_met`].
    pub fn leaves(&self) -> &[Block] {
        &self.selection.leaves
    }

    /// The leaves read since the scan was made.
    pub fn regions_read(&self) -> u64 {
        self.regions_read
    }

    /// The entries that a leaf filter has removed since the scan was made.
    #[doc(hidden)]
    pub fn entries_filtered(&self) -> u64 {
        self.extractor.filtered
    }

    /// Replaces the batch by the answers of the next leaf that has any. Returns false at the end.
    #[inline]
    pub fn next_batch<S: Store>(
        &mut self,
        index: &Index<S>,
        claims: &mut impl Claims,
        visibility: &mut impl Visibility,
        batch: &mut Batch,
    ) -> Result<bool> {
        self.next_filtered(index, claims, visibility, &mut NoFilter, batch)
    }

    /// The same for the answers that pass a filter, whose fields the batch must want.
    #[doc(hidden)]
    #[inline]
    pub fn next_filtered<S: Store>(
        &mut self,
        index: &Index<S>,
        claims: &mut impl Claims,
        visibility: &mut impl Visibility,
        filter: &mut impl LeafFilter,
        batch: &mut Batch,
    ) -> Result<bool> {
        let (early, wanted) = (filter.fields(), batch.fields());
        loop {
            batch.clear();
            let gather = |leaf: &Leaf, selection: &Selection, extractor: &mut Extractor| {
                extractor.gather(leaf, selection, early, visibility, batch)
            };
            if !self.next_leaf(index, claims, wanted, gather)? {
                return Ok(false);
            }
            if early.is_some() && !batch.is_empty() {
                let tail = &mut self.selection.tail;
                self.extractor.filter(filter, tail, batch);
                self.extractor.gather_late(&index.schema, tail, batch)?;
            }
            if !batch.is_empty() {
                return Ok(true);
            }
        }
    }

    /// Whether no entry answers the query. Stops at the first that does.
    pub fn is_empty<S: Store>(index: &Index<S>, query: Query) -> Result<bool> {
        let (mut scan, mut batch) = (Self::new(index), Batch::new(&index.schema, 0));
        scan.restart(index, query)?;
        Ok(!scan.next_batch(index, &mut Alone, &mut AllVisible, &mut batch)?)
    }

    /// Calls `take` with the next leaf, share-locked, and its answers. Returns false at the end.
    #[inline]
    fn next_leaf<S: Store>(
        &mut self,
        index: &Index<S>,
        claims: &mut impl Claims,
        wanted: FieldSet,
        take: impl FnOnce(&Leaf, &Selection, &mut Extractor) -> Result<()>,
    ) -> Result<bool> {
        loop {
            index.store.pause();
            // A step is large, so it is used where it lies and dropped afterwards.
            let (Some((pending, later)), Some((tree, target))) =
                (self.steps.split_last_mut(), &self.current)
            else {
                if self.open_generation(index)? {
                    continue;
                }
                return Ok(false);
            };
            let (Pending { step, is_claimed }, left) = (pending, later.len());
            if step.level == 0 && !*is_claimed {
                let Some(span) = claims.claim(tree.generation, step.span) else {
                    self.steps.truncate(left);
                    continue;
                };
                (step.span, *is_claimed) = (span, true);
            }
            let Some((page, place)) = step.reach(index, tree)? else {
                self.steps.truncate(left);
                continue;
            };
            let span = place.fences.clip(&step.span);
            if place.level > 0 {
                let (inner, boxes) = (Inner::read(&page)?, step.boxes.clone());
                Self::finish_step(&mut self.steps, &place);
                let first = self.steps.len();
                target.each_child(&inner, &span, &boxes, |child, span, boxes| {
                    let step = ScanStep::child(&inner, child, span, boxes);
                    self.steps.push(Pending::unclaimed(step));
                })?;
                self.steps[first..].reverse();
                (self.requested, self.is_next_warm) = (usize::MAX, false);
                continue;
            }
            // A root may turn out to be a leaf.
            let span = match is_claimed {
                true => Some(span),
                false => claims.claim(tree.generation, span),
            };
            let Some(span) = span else {
                Self::finish_step(&mut self.steps, &place);
                continue;
            };
            let leaf = Leaf::read(&index.schema, &page)?;
            let request = Request {
                query: &self.query,
                boxes: &step.boxes,
                span,
                extra: None,
                mapping: &tree.mapping,
            };
            let missed = index.store.missed();
            if !missed {
                // A leaf is likely to have answers if the one before it had.
                let fields = self.tested | if self.selection.is_empty() { 0 } else { wanted };
                Self::warm(index, later, !self.is_next_warm, fields);
            }
            self.is_next_warm = !missed;
            self.regions_read += 1;
            self.selection.choose(&leaf, &request)?;
            take(&leaf, &self.selection, &mut self.extractor)?;
            drop(page);
            Self::finish_step(&mut self.steps, &place);
            if missed {
                self.read_ahead(&index.store);
            }
            return Ok(true);
        }
    }

    /// Removes the next step, or leaves the part of it that lies past the page it has reached.
    #[inline(always)]
    fn finish_step(steps: &mut Vec<Pending>, place: &Place) {
        let last = steps.len() - 1;
        match steps[last].step.rest_after(place) {
            Some(rest) => steps[last].step = rest,
            None => steps.truncate(last),
        }
    }

    /// Brings coming leaves into the processor's cache: the headers of the one after next, and some
    /// lanes of the next.
    #[inline]
    fn warm<S: Store>(index: &Index<S>, later: &[Pending], is_first: bool, fields: FieldSet) {
        let mut blocks = later.iter().rev().map(|each| each.step.hint);
        let Some(next) = blocks.next().flatten() else {
            return;
        };
        if is_first {
            warm_headers(index, next, fields);
        } else if let Some(leaf) = index.store.glimpse(next) {
            warm::lanes(leaf, &index.schema, fields);
        }
        if let Some(block) = blocks.next().flatten() {
            warm_headers(index, block, fields);
        }
    }

    /// Moves to the next generation that the query may meet. Returns false if there is none.
    fn open_generation<S: Store>(&mut self, index: &Index<S>) -> Result<bool> {
        while let Some(meta) = self
            .meta
            .as_ref()
            .filter(|meta| self.next_generation < meta.count())
        {
            let generation = meta.generation(self.next_generation);
            self.next_generation += 1;
            let Some(mut tree) = index.tree(meta, &generation)? else {
                continue;
            };
            if let Some((target, boxes)) =
                MappedQuery::new(&self.query, &index.schema, &tree.mapping, generation.bounds)
            {
                tree.only_address = target.only_address();
                self.current = Some((tree, target));
                self.steps.push(Pending::unclaimed(ScanStep::root(boxes)));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Requests the coming leaves. Where the box covers enough of a node they lie close together,
    /// and reading the whole run costs less than jumping over the gaps.
    #[cold]
    fn read_ahead(&mut self, store: &impl Store) {
        let end = self.requested.min(self.steps.len());
        if self.steps.len() - end > READ_AHEAD.get() / 2 {
            return;
        }
        self.requested = end.saturating_sub(READ_AHEAD.get());
        let steps = &self.steps[self.requested..end];
        let mut blocks: Vec<_> = steps.iter().filter_map(|each| each.step.hint).collect();
        blocks.sort_unstable();
        for run in blocks.chunk_by(|before, after| after - before <= BRIDGED_GAP) {
            store.prefetch(run[0], run[run.len() - 1] - run[0] + 1);
        }
    }
}
