//! Choosing the entries of one leaf that a query holds, and handing them over.

use std::rc::Rc;

use crate::batch::Batch;
use crate::error::Result;
use crate::key::Span;
use crate::limits::Limit;
use crate::mapping::Mapping;
use crate::page::leaf::bits::Chosen;
use crate::page::leaf::{Leaf, Mask};
use crate::processor::Processor;
use crate::query::{BoxList, Constraint, Query, QueryBox, by_set};
use crate::record::{Record, Rows};
use crate::schema::{ALL_FIELDS, FieldSet, Schema};
use crate::store::Block;

/// A scan that met dead entries goes back to at most this many leaves. The next gets further.
const REMEMBERED_LEAVES: Limit<usize> = Limit::new(4096, 2);

/// The host's visibility map. It is asked only while the leaf is locked: an answer given later
/// could describe a heap page from which VACUUM has since removed the entry's row.
pub trait Visibility {
    fn is_all_visible(&mut self, block: u32) -> bool;

    /// Whether all of `first..=last` are. It may say no if looking would cost more than asking
    /// about `entries` blocks one by one.
    fn are_all_visible(&mut self, first: u32, last: u32, entries: usize) -> bool;

    /// The same for a leaf that has been as it is since a position in the host's log. An answer
    /// that was found after that position is as good as a new one.
    fn are_all_visible_since(
        &mut self,
        _last_change: u64,
        first: u32,
        last: u32,
        entries: usize,
    ) -> bool {
        self.are_all_visible(first, last, entries)
    }
}

/// For counts of entries, whether their rows are visible or not.
pub struct AllVisible;

impl Visibility for AllVisible {
    fn is_all_visible(&mut self, _: u32) -> bool {
        true
    }

    fn are_all_visible(&mut self, _: u32, _: u32, _: usize) -> bool {
        true
    }
}

/// For scans that visit the heap for every entry.
pub struct Unchecked;

impl Visibility for Unchecked {
    #[inline]
    fn is_all_visible(&mut self, _: u32) -> bool {
        false
    }

    #[inline]
    fn are_all_visible(&mut self, _: u32, _: u32, _: usize) -> bool {
        false
    }
}

/// The chosen entries of the leaf in hand, and space to work in.
pub(super) struct Selection {
    packed: Mask,
    tail: Rows,
    positions: Vec<u16>,
    scratch: Rows,
    /// The first of the leaves in which anything was chosen.
    pub leaves: Vec<Block>,
}

/// What to choose from a leaf.
pub(super) struct Request<'a> {
    pub query: &'a Query,
    pub boxes: &'a BoxList,
    pub span: Span,
    /// One more set of boxes, for this leaf alone.
    pub extra: Option<&'a [QueryBox]>,
    pub mapping: &'a Mapping,
}

impl Selection {
    pub fn new(schema: &Rc<Schema>) -> Self {
        Self {
            packed: Mask::default(),
            tail: Rows::new(schema),
            positions: Vec::new(),
            scratch: Rows::new(schema),
            leaves: Vec::new(),
        }
    }

    #[inline]
    pub fn choose(&mut self, leaf: &Leaf, request: &Request) -> Result<()> {
        let sets = by_set(request.boxes.as_deref().unwrap_or_default())
            .map(|set| set.iter().map(|member| member.of(&request.query.sets)));
        // After a merge the leaf also holds keys that belong to other steps.
        let is_shared = leaf.place.fences != request.span;
        let belongs = |record: Record| request.span.holds(request.mapping.key(record));
        let mut tester = Tester {
            leaf,
            positions: &mut self.positions,
            scratch: &mut self.scratch,
        };

        let boxes = request.extra.unwrap_or_default().iter().take(1);
        let constraints = boxes
            .chain([&request.query.common])
            .flat_map(|each| &each.constraints);
        leaf.prefetch(constraints.map(|constraint| constraint.field));
        leaf.choose_live(&mut self.packed);
        match request.extra {
            None => {}
            Some([only]) => tester.apply(only, &mut self.packed)?,
            Some(boxes) => tester.apply_any(boxes.iter(), &mut self.packed)?,
        }
        tester.apply(&request.query.common, &mut self.packed)?;
        for boxes in sets.clone() {
            tester.apply_any(boxes, &mut self.packed)?;
        }
        if is_shared {
            tester.retain(ALL_FIELDS, &mut self.packed, belongs)?;
        }

        self.tail.clear();
        leaf.each_in_tail(|record| {
            if request.query.common.holds(record)
                && request
                    .extra
                    .is_none_or(|extra| extra.iter().any(|each| each.holds(record)))
                && (sets.clone()).all(|mut boxes| boxes.any(|each| each.holds(record)))
                && (!is_shared || belongs(record))
            {
                self.tail.push(record);
            }
        })?;
        if self.leaves.len() < REMEMBERED_LEAVES.get()
            && !(self.packed.is_empty() && self.tail.is_empty())
        {
            self.leaves.push(leaf.block);
        }
        Ok(())
    }

    /// The number of chosen entries, apart from those of the tail.
    pub fn packed_count(&self) -> usize {
        self.packed.count()
    }

    /// One in every so many of the chosen entries.
    pub fn sample(&mut self, leaf: &Leaf, every: usize, wanted: FieldSet) -> Result<&Rows> {
        self.packed.positions(&mut self.positions);
        self.positions = self.positions.iter().copied().step_by(every).collect();
        self.scratch.clear();
        leaf.unpack(&self.positions, wanted, &mut self.scratch)?;
        Ok(&self.scratch)
    }

    /// Keeps only the chosen entries that lie in one of the boxes.
    pub fn narrow(&mut self, leaf: &Leaf, boxes: &[QueryBox]) -> Result<()> {
        let mut tester = Tester {
            leaf,
            positions: &mut self.positions,
            scratch: &mut self.scratch,
        };
        tester.apply_any(boxes.iter(), &mut self.packed)?;
        let inside = |record: &Record| boxes.iter().any(|each| each.holds(*record));
        self.scratch.clear();
        self.scratch.extend(self.tail.iter().filter(inside));
        std::mem::swap(&mut self.tail, &mut self.scratch);
        Ok(())
    }

    /// Whether every packed entry's heap page is all-visible, if that is cheap to know.
    #[inline]
    fn all_visible(leaf: &Leaf, entries: usize, visibility: &mut impl Visibility) -> Result<bool> {
        let blocks = leaf.tids()?.blocks;
        let (first, last) = (blocks.base as u32, blocks.greatest_code() as u32);
        Ok(visibility.are_all_visible_since(leaf.last_change, first, last, entries))
    }

    /// Adds the chosen entries to `rows`, marking those whose heap page is all-visible.
    #[inline]
    pub fn unpack(
        &mut self,
        leaf: &Leaf,
        wanted: FieldSet,
        visibility: &mut impl Visibility,
        rows: &mut Rows,
    ) -> Result<()> {
        let first = rows.len();
        self.packed.positions(&mut self.positions);
        leaf.unpack(&self.positions, wanted, rows)?;
        let count = self.positions.len();
        let settled = count > 0 && Self::all_visible(leaf, count, visibility)?;
        // Unpacked entries come unmarked.
        for row in first..rows.len() {
            if settled || visibility.is_all_visible(rows.get(row).tid().block()) {
                rows.set_all_visible(row, true);
            }
        }
        for record in self.tail.iter() {
            rows.push(record);
            rows.set_all_visible(
                rows.len() - 1,
                visibility.is_all_visible(record.tid().block()),
            );
        }
        Ok(())
    }

    /// Fills an empty batch with the chosen entries.
    #[inline]
    pub fn gather(
        &mut self,
        leaf: &Leaf,
        visibility: &mut impl Visibility,
        batch: &mut Batch,
    ) -> Result<()> {
        let count = Processor::detect().run(
            #[inline(always)]
            || self.packed.count(),
        );
        if count > 0 {
            leaf.prefetch(batch.wanted().iter().copied());
            let are_all_visible = Self::all_visible(leaf, count, visibility)?;
            let needs_tids = !are_all_visible || batch.needs_tids();
            if !needs_tids && batch.wanted().is_empty() {
                batch.set_count(count);
            } else {
                let chosen = if count == leaf.packed {
                    Chosen::First(count)
                } else {
                    self.packed.positions(&mut self.positions);
                    Chosen::At(&self.positions)
                };
                batch.gather(leaf, chosen)?;
                if needs_tids {
                    let is_all_visible =
                        |block| are_all_visible || visibility.is_all_visible(block);
                    batch.gather_tids(leaf, chosen, is_all_visible)?;
                }
            }
        }
        for record in self.tail.iter() {
            batch.push(record, visibility.is_all_visible(record.tid().block()));
        }
        Ok(())
    }
}

/// Applies conditions to a leaf's packed entries.
struct Tester<'a> {
    leaf: &'a Leaf<'a>,
    positions: &'a mut Vec<u16>,
    scratch: &'a mut Rows,
}

impl Tester<'_> {
    #[inline]
    fn restrict(&mut self, constraint: &Constraint, mask: &mut Mask) -> Result<()> {
        if mask.is_empty() {
            return Ok(());
        }
        let collator = self.scratch.schema().fields()[constraint.field].collator();
        self.leaf
            .lane(constraint.field)?
            .restrict(constraint, collator, mask)
    }

    #[inline]
    fn apply(&mut self, query_box: &QueryBox, mask: &mut Mask) -> Result<()> {
        for constraint in &query_box.constraints {
            self.restrict(constraint, mask)?;
        }
        if query_box.tests.is_empty() {
            return Ok(());
        }
        self.retain(query_box.tested_fields(), mask, |record| {
            query_box.tests.iter().all(|test| test.passes(record))
        })
    }

    /// Each box sees only the entries that no earlier box took.
    fn apply_any<'b>(
        &mut self,
        boxes: impl Iterator<Item = &'b QueryBox>,
        mask: &mut Mask,
    ) -> Result<()> {
        let (mut open, mut taken) = (mask.clone(), Mask::default());
        for query_box in boxes {
            if open.is_empty() {
                break;
            }
            taken.copy_from(&open);
            self.apply(query_box, &mut taken)?;
            open.merge(&taken, |open, taken| open & !taken);
        }
        mask.merge(&open, |all, open| all & !open);
        Ok(())
    }

    fn retain(
        &mut self,
        wanted: FieldSet,
        mask: &mut Mask,
        passes: impl Fn(Record) -> bool,
    ) -> Result<()> {
        mask.positions(self.positions);
        self.scratch.clear();
        self.leaf.unpack(self.positions, wanted, self.scratch)?;
        for (&position, record) in self.positions.iter().zip(self.scratch.iter()) {
            if !passes(record) {
                mask.remove(position.into());
            }
        }
        Ok(())
    }
}
