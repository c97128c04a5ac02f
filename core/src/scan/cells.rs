//! The queue of a sorted scan: what is still unread, ranked by the best entry that it could hold.
//!
//! Ranking every child of an inner page would cost more than a short scan does. So a page enters
//! the queue as one aligned cell, and a cell is halved only when it comes first, until it lies
//! within one child. Cells are boxes, so their ranks are exact.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::rc::Rc;

use super::order::{LowerBound, Scope, SortGroup, Sorter};
use super::step::ScanStep;
use crate::curve::smear;
use crate::error::Result;
use crate::key::{Address, Key, Span};
use crate::page::Place;
use crate::page::inner::{Child, Inner};
use crate::query::{BoxList, MappedQuery};
use crate::schema::Schema;
use crate::store::Block;
use crate::tree::Tree;

/// One generation's part in the scan.
pub(super) struct SortedTree {
    pub tree: Tree,
    pub target: MappedQuery,
    pub scope: Scope,
}

/// A copy of an inner page.
struct InnerCopy {
    sorted_tree: Rc<SortedTree>,
    block: Block,
    place: Place,
    children: Vec<Child>,
    /// The part of the page that the scan came for, and the boxes that meet that.
    span: Span,
    boxes: BoxList,
    /// Several cells may lie in one child, which is read for the first of them.
    is_taken: Vec<Cell<bool>>,
}

impl InnerCopy {
    fn inner(&self) -> Inner<'_> {
        Inner {
            block: self.block,
            place: self.place,
            children: &self.children,
        }
    }
}

/// An aligned cell, and the first and last child that it overlaps.
struct QueuedCell {
    page: Rc<InnerCopy>,
    first: Address,
    last: Address,
    children: (usize, usize),
    boxes: BoxList,
}

enum Work {
    Read(Rc<SortedTree>, ScanStep),
    Divide(QueuedCell),
}

struct RankedWork {
    lower_bound: LowerBound,
    work: Box<Work>,
}

impl Ord for RankedWork {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.lower_bound.compare(&self.lower_bound)
    }
}

impl PartialOrd for RankedWork {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for RankedWork {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for RankedWork {}

pub(super) struct CellQueue {
    schema: Rc<Schema>,
    sorter: Rc<Sorter>,
    /// The lower bound of the last entry taken from the heap. Nothing unread comes before it.
    reached: LowerBound,
    /// The work whose lower bound is `reached`, which is most work. It is a stack, so that the scan
    /// goes depth first and soon comes to a leaf.
    ready: Vec<Work>,
    heap: BinaryHeap<RankedWork>,
    /// The last group that was skipped. Only rows that sort after it are wanted.
    skipped: Option<SortGroup>,
}

impl CellQueue {
    pub fn new(schema: &Rc<Schema>, sorter: &Rc<Sorter>) -> Self {
        Self {
            schema: Rc::clone(schema),
            sorter: Rc::clone(sorter),
            heap: BinaryHeap::new(),
            reached: LowerBound::FIRST,
            ready: Vec::new(),
            skipped: None,
        }
    }

    /// A lower bound for all unread entries, or `None` if nothing is unread.
    #[inline]
    pub fn lower_bound(&self) -> Option<&LowerBound> {
        let waiting = || self.heap.peek().map(|entry| &entry.lower_bound);
        self.ready.last().map(|_| &self.reached).or_else(waiting)
    }

    #[inline]
    fn push(&mut self, lower_bound: LowerBound, work: Work) {
        if lower_bound.compare(&self.reached).is_le() {
            return self.ready.push(work);
        }
        let work = Box::new(work);
        self.heap.push(RankedWork { lower_bound, work });
    }

    #[inline]
    fn pop(&mut self) -> Option<Work> {
        self.ready.pop().or_else(|| {
            let RankedWork { lower_bound, work } = self.heap.pop()?;
            self.reached = lower_bound;
            Some(*work)
        })
    }

    pub fn push_root(&mut self, sorted_tree: SortedTree, boxes: BoxList) {
        let last = sorted_tree.scope.mapping.curve().last();
        let lower_bound = self
            .sorter
            .lower_bound(&self.schema, &sorted_tree.scope, (0, last));
        self.push(
            lower_bound,
            Work::Read(Rc::new(sorted_tree), ScanStep::root(boxes)),
        );
    }

    pub fn push_step(
        &mut self,
        lower_bound: LowerBound,
        sorted_tree: &Rc<SortedTree>,
        step: ScanStep,
    ) {
        self.push(lower_bound, Work::Read(Rc::clone(sorted_tree), step));
    }

    pub fn push_inner(
        &mut self,
        sorted_tree: &Rc<SortedTree>,
        inner: &Inner,
        span: Span,
        boxes: BoxList,
    ) {
        let page = Rc::new(InnerCopy {
            sorted_tree: Rc::clone(sorted_tree),
            block: inner.block,
            place: inner.place,
            children: inner.children.to_vec(),
            span,
            boxes,
            is_taken: vec![Cell::new(false); inner.children.len()],
        });
        let high = span
            .high
            .address
            .min(sorted_tree.scope.mapping.curve().last());
        let inside = smear(span.low.address ^ high);
        let children = (inner.find(span.low), inner.find(span.high));
        self.push_cell(
            &page,
            (high & !inside, high | inside),
            children,
            &page.boxes,
            true,
        );
    }

    /// Queues a cell if the query meets it. `may_rise` is whether its lower bound may be above the
    /// one reached.
    #[inline]
    fn push_cell(
        &mut self,
        page: &Rc<InnerCopy>,
        (first, last): (Address, Address),
        children: (usize, usize),
        boxes: &BoxList,
        may_rise: bool,
    ) {
        let is_outside = last < page.span.low.address || first > page.span.high.address;
        if is_outside || (children.0..=children.1).all(|child| page.is_taken[child].get()) {
            return;
        }
        let Some(boxes) = page.sorted_tree.target.boxes_in_cell(boxes, first, last) else {
            return;
        };
        let cell = QueuedCell {
            page: Rc::clone(page),
            first,
            last,
            children,
            boxes,
        };
        if may_rise {
            self.push_ranked(cell);
        } else {
            self.ready.push(Work::Divide(cell));
        }
    }

    #[inline]
    fn push_ranked(&mut self, cell: QueuedCell) {
        let (scope, corners) = (&cell.page.sorted_tree.scope, (cell.first, cell.last));
        let lower_bound = match &self.skipped {
            None => Some(self.sorter.lower_bound(&self.schema, scope, corners)),
            Some(group) => self.sorter.lower_bound_after(scope, corners, group),
        };
        if let Some(lower_bound) = lower_bound {
            self.push(lower_bound, Work::Divide(cell));
        }
    }

    /// Drops the cells that hold nothing after a group, and ranks the others by what they do hold.
    pub fn skip(&mut self, group: SortGroup) {
        let mut stale = std::mem::take(&mut self.ready);
        while let Some(entry) = self.heap.peek_mut() {
            if self.sorter.comes_after(entry.lower_bound.rank(), &group) {
                break;
            }
            stale.push(*PeekMut::pop(entry).work);
        }
        self.skipped = Some(group);
        for work in stale {
            match work {
                Work::Divide(cell) => self.push_ranked(cell),
                Work::Read(..) => self.ready.push(work),
            }
        }
    }

    /// Works on the best entry. Returns a step if it has come down to a page to read.
    pub fn advance(&mut self) -> Result<Option<(Rc<SortedTree>, ScanStep)>> {
        let Some(work) = self.pop() else {
            return Ok(None);
        };
        let cell = match work {
            Work::Read(sorted_tree, step) => return Ok(Some((sorted_tree, step))),
            Work::Divide(cell) => cell,
        };
        let (page, inner) = (&cell.page, cell.page.inner());
        let (from, to) = cell.children;
        let Some(child) = (from..=to).find(|&child| !page.is_taken[child].get()) else {
            return Ok(None);
        };
        if from < to && cell.first < cell.last {
            self.halve(&cell);
            return Ok(None);
        }

        page.is_taken[child].set(true);
        let span = inner.span(child)?.clip(&page.span);
        let boxes = page.sorted_tree.target.boxes_in_span(&page.boxes, &span);
        let step = boxes.map(|boxes| {
            (
                Rc::clone(&page.sorted_tree),
                ScanStep::child(&inner, child, span, boxes),
            )
        });
        // Many children may share one address.
        if child < to {
            let children = (child + 1, to);
            self.ready
                .push(Work::Divide(QueuedCell { children, ..cell }));
        }
        Ok(step)
    }

    /// The block that will be read next, if that is known without raising the lower bound.
    pub fn upcoming(&mut self) -> Result<Option<Block>> {
        while !self.ready.is_empty() {
            if let Some((sorted_tree, step)) = self.advance()? {
                let block = step.hint;
                self.ready.push(Work::Read(sorted_tree, step));
                return Ok(block);
            }
        }
        Ok(None)
    }

    fn halve(&mut self, cell: &QueuedCell) {
        let (page, (from, to)) = (&cell.page, cell.children);
        let bit = (cell.last - cell.first) / 2 + 1;
        let middle = Key::first_at(cell.first | bit);
        let upper =
            from + page.children[from + 1..=to].partition_point(|child| child.low() <= middle);
        let lower = upper - usize::from(upper > from && page.children[upper].low() == middle);
        let curve = page.sorted_tree.scope.mapping.curve();
        let steers =
            |&field: &usize| field < self.schema.dimensions() && curve.mask(field) & bit != 0;
        let matters = self.sorter.fields().iter().any(steers);
        self.push_cell(
            page,
            (middle.address, cell.last),
            (upper, to),
            &cell.boxes,
            matters,
        );
        self.push_cell(
            page,
            (cell.first, middle.address - 1),
            (from, lower),
            &cell.boxes,
            matters,
        );
    }
}
