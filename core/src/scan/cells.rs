//! The queue of a sorted scan: what is still unread, ranked by the best entry that it could hold.
//!
//! Ranking every child of an inner page would cost more than a short scan does. So a page enters
//! the queue as one aligned cell, and a cell is halved only when it comes first, until it lies
//! within one child. Cells are boxes, so their ranks are exact.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::rc::Rc;

use super::order::{Floor, Scope, Sorter};
use super::step::Step;
use crate::curve::smear;
use crate::error::Result;
use crate::key::{Address, Key, Span};
use crate::page::Place;
use crate::page::inner::{Child, Inner};
use crate::query::{BoxList, Target};
use crate::schema::Schema;
use crate::store::Block;
use crate::tree::Tree;

/// One generation's part in the scan.
pub(super) struct Source {
    pub tree: Tree,
    pub target: Target,
    pub scope: Scope,
}

/// A copy of an inner page.
struct Node {
    source: Rc<Source>,
    block: Block,
    place: Place,
    children: Vec<Child>,
    /// The part of the page that the scan came for, and the boxes that meet that.
    span: Span,
    boxes: BoxList,
    /// Several cells may lie in one child, which is read for the first of them.
    is_taken: Vec<Cell<bool>>,
}

impl Node {
    fn inner(&self) -> Inner<'_> {
        Inner {
            block: self.block,
            place: self.place,
            children: &self.children,
        }
    }
}

/// An aligned cell, and the first and last child that it overlaps.
struct Part {
    node: Rc<Node>,
    first: Address,
    last: Address,
    children: (usize, usize),
    boxes: BoxList,
}

enum Work {
    Read(Rc<Source>, Step),
    Divide(Part),
}

struct Entry {
    floor: Floor,
    work: Box<Work>,
}

impl Ord for Entry {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.floor.compare(&self.floor)
    }
}

impl PartialOrd for Entry {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Entry {}

pub(super) struct Queue {
    schema: Rc<Schema>,
    sorter: Rc<Sorter>,
    /// The floor of the last entry taken from the heap. Nothing unread comes before it.
    reached: Floor,
    /// The work at that floor, which is most of it. The newest goes first, so a leaf comes soon.
    ready: Vec<Work>,
    heap: BinaryHeap<Entry>,
}

impl Queue {
    pub fn new(schema: &Rc<Schema>, sorter: &Rc<Sorter>) -> Self {
        Self {
            schema: Rc::clone(schema),
            sorter: Rc::clone(sorter),
            heap: BinaryHeap::new(),
            reached: Floor::FIRST,
            ready: Vec::new(),
        }
    }

    /// No unread entry comes before this.
    #[inline]
    pub fn floor(&self) -> Option<&Floor> {
        let waiting = || self.heap.peek().map(|entry| &entry.floor);
        self.ready.last().map(|_| &self.reached).or_else(waiting)
    }

    #[inline]
    fn push(&mut self, floor: Floor, work: Work) {
        if floor.compare(&self.reached).is_le() {
            return self.ready.push(work);
        }
        let work = Box::new(work);
        self.heap.push(Entry { floor, work });
    }

    #[inline]
    fn pop(&mut self) -> Option<Work> {
        self.ready.pop().or_else(|| {
            let Entry { floor, work } = self.heap.pop()?;
            self.reached = floor;
            Some(*work)
        })
    }

    pub fn push_root(&mut self, source: Source, boxes: BoxList) {
        let last = source.scope.mapping.curve().last();
        let floor = self.sorter.floor(&self.schema, &source.scope, 0, last);
        self.push(floor, Work::Read(Rc::new(source), Step::root(boxes)));
    }

    pub fn push_step(&mut self, floor: Floor, source: &Rc<Source>, step: Step) {
        self.push(floor, Work::Read(Rc::clone(source), step));
    }

    pub fn push_inner(&mut self, source: &Rc<Source>, inner: &Inner, span: Span, boxes: BoxList) {
        let node = Rc::new(Node {
            source: Rc::clone(source),
            block: inner.block,
            place: inner.place,
            children: inner.children.to_vec(),
            span,
            boxes,
            is_taken: vec![Cell::new(false); inner.children.len()],
        });
        let high = span.high.address.min(source.scope.mapping.curve().last());
        let inside = smear(span.low.address ^ high);
        let children = (inner.find(span.low), inner.find(span.high));
        self.push_cell(
            &node,
            (high & !inside, high | inside),
            children,
            &node.boxes,
            true,
        );
    }

    /// Queues a cell if the query meets it. `may_rise` is whether its floor may be above the
    /// one reached.
    #[inline]
    fn push_cell(
        &mut self,
        node: &Rc<Node>,
        (first, last): (Address, Address),
        children: (usize, usize),
        boxes: &BoxList,
        may_rise: bool,
    ) {
        let is_outside = last < node.span.low.address || first > node.span.high.address;
        if is_outside || (children.0..=children.1).all(|child| node.is_taken[child].get()) {
            return;
        }
        let Some(boxes) = node.source.target.boxes_in_cell(boxes, first, last) else {
            return;
        };
        let compute = || {
            self.sorter
                .floor(&self.schema, &node.source.scope, first, last)
        };
        let floor = if may_rise { compute() } else { Floor::FIRST };
        let node = Rc::clone(node);
        self.push(
            floor,
            Work::Divide(Part {
                node,
                first,
                last,
                children,
                boxes,
            }),
        );
    }

    /// Works on the best entry. Returns a step if it has come down to a page to read.
    pub fn advance(&mut self) -> Result<Option<(Rc<Source>, Step)>> {
        let Some(work) = self.pop() else {
            return Ok(None);
        };
        let part = match work {
            Work::Read(source, step) => return Ok(Some((source, step))),
            Work::Divide(part) => part,
        };
        let (node, inner) = (&part.node, part.node.inner());
        let (from, to) = part.children;
        let Some(child) = (from..=to).find(|&child| !node.is_taken[child].get()) else {
            return Ok(None);
        };
        if from < to && part.first < part.last {
            self.halve(&part);
            return Ok(None);
        }

        node.is_taken[child].set(true);
        let span = inner.span(child)?.clip(&node.span);
        let boxes = node.source.target.boxes_in_span(&node.boxes, &span);
        let step = boxes.map(|boxes| {
            (
                Rc::clone(&node.source),
                Step::child(&inner, child, span, boxes),
            )
        });
        // Many children may share one address.
        if child < to {
            let children = (child + 1, to);
            self.ready.push(Work::Divide(Part { children, ..part }));
        }
        Ok(step)
    }

    /// The block that will be read next, if that is known without raising the floor.
    pub fn upcoming(&mut self) -> Result<Option<Block>> {
        while !self.ready.is_empty() {
            if let Some((source, step)) = self.advance()? {
                let block = step.hint;
                self.ready.push(Work::Read(source, step));
                return Ok(block);
            }
        }
        Ok(None)
    }

    fn halve(&mut self, part: &Part) {
        let (node, (from, to)) = (&part.node, part.children);
        let bit = (part.last - part.first) / 2 + 1;
        let middle = Key::first_at(part.first | bit);
        let upper =
            from + node.children[from + 1..=to].partition_point(|child| child.low() <= middle);
        let lower = upper - usize::from(upper > from && node.children[upper].low() == middle);
        let curve = node.source.scope.mapping.curve();
        let matters = self
            .sorter
            .dimensions()
            .iter()
            .any(|&each| curve.mask(each) & bit != 0);
        self.push_cell(
            node,
            (middle.address, part.last),
            (upper, to),
            &part.boxes,
            matters,
        );
        self.push_cell(
            node,
            (part.first, middle.address - 1),
            (from, lower),
            &part.boxes,
            matters,
        );
    }
}
