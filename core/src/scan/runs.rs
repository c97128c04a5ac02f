//! The buffer of a sorted scan: a sorted run for each leaf, merged as rows leave. When the runs
//! outgrow their memory they are merged into one on disk, which is read back a piece at a time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::rc::Rc;

use super::keys::Position;
use super::order::{Places, Rank, SortGroup, Sorter};
use crate::limits::Limit;
use crate::processor;
use crate::record::{Record, Rows};

/// A temporary file.
pub trait Spill {
    /// Adds bytes to the end.
    fn append(&mut self, bytes: &[u8]);
    fn read(&mut self, at: u64, bytes: &mut [u8]);
}

impl Spill for Vec<u8> {
    fn append(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }

    fn read(&mut self, at: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self[at as usize..][..bytes.len()]);
    }
}

/// The low bits of an element of `Run::order` are a row's number, and the others its position.
const ROW_BITS: u32 = 32;
const FIRST_SORTED: Limit<usize> = Limit::new(16, 2);
/// So many groups are taken out of a run one pass at a time. Then it is sorted.
const UNSORTED_SKIPS: Limit<u32> = Limit::new(4, 1);

struct Run {
    sorter: Rc<Sorter>,
    rows: Rows,
    order: Vec<u128>,
    /// So many of `order` are in their places. A scan with a LIMIT takes few rows from any run.
    sorted: usize,
    next: usize,
    /// The pieces still on disk, and how many merges the run has been through.
    unread: Range<u64>,
    tier: u32,
    skips: u32,
}

impl Run {
    #[inline]
    fn rank(rows: &Rows, element: u128) -> Rank<'_> {
        Rank {
            position: element >> ROW_BITS,
            places: Places::Row(rows.get(element as u32 as usize)),
        }
    }

    fn compare(sorter: &Sorter, rows: &Rows, left: u128, right: u128) -> Ordering {
        (left >> ROW_BITS)
            .cmp(&(right >> ROW_BITS))
            .then_with(|| sorter.compare(Self::rank(rows, left), Self::rank(rows, right)))
    }

    fn number_rows(&mut self) {
        let positions = self.rows.iter().map(|record| self.sorter.position(record));
        self.order.clear();
        self.order.extend(
            positions
                .zip(0..)
                .map(|(position, row)| position << ROW_BITS | row),
        );
        (self.next, self.sorted) = (0, self.order.len());
    }

    /// For rows that are in no order yet.
    fn find_first(&mut self) {
        let elements = self.order.iter().copied().enumerate();
        let first = match self.sorter.has_ties() {
            true => elements.min_by(|a, b| Self::compare(&self.sorter, &self.rows, a.1, b.1)),
            false => elements.min_by_key(|&(_, element)| element),
        };
        self.order.swap(0, first.map_or(0, |(at, _)| at));
        self.sorted = 1;
    }

    /// Puts a few more rows in their places, or the second time all of them.
    fn sort_more(&mut self) {
        fn sort_first(rest: &mut [u128], count: usize, compare: impl Fn(&u128, &u128) -> Ordering) {
            if count < rest.len() {
                rest.select_nth_unstable_by(count, &compare);
            }
            rest[..count].sort_unstable_by(compare);
        }
        let (rest, rows) = (&mut self.order[self.sorted..], &self.rows);
        let count = match self.sorted {
            1 => rest.len().min(FIRST_SORTED.get()),
            _ => rest.len(),
        };
        match self.sorter.has_ties() {
            true => sort_first(rest, count, |&a, &b| {
                Self::compare(&self.sorter, rows, a, b)
            }),
            false => sort_first(rest, count, u128::cmp),
        }
        self.sorted += count;
    }

    /// Moves on to the next row. Returns false if there is none.
    #[inline]
    fn advance(&mut self, spill: &mut impl Spill) -> bool {
        self.next += 1;
        if self.next == self.sorted {
            self.sort_more();
        }
        self.next < self.order.len() || self.load(spill)
    }

    /// Moves past the rows in memory that do not come after a group. Returns how many those were.
    fn skip(&mut self, group: &SortGroup) -> usize {
        let (sorter, rows, before) = (&self.sorter, &self.rows, self.order.len() - self.next);
        let is_later = |&element: &u128| sorter.comes_after(Self::rank(rows, element), group);
        if self.sorted < self.order.len() && self.skips < UNSORTED_SKIPS.get() {
            self.order.drain(..self.next);
            self.order.retain(is_later);
            (self.next, self.skips) = (0, self.skips + 1);
            if !self.order.is_empty() {
                self.find_first();
            }
        } else {
            self.order[self.sorted..].sort_unstable_by(|&a, &b| Self::compare(sorter, rows, a, b));
            self.sorted = self.order.len();
            self.next += self.order[self.next..].partition_point(|each| !is_later(each));
        }
        before - (self.order.len() - self.next)
    }

    /// Reads the next piece: a length, then records.
    fn load(&mut self, spill: &mut impl Spill) -> bool {
        if self.unread.is_empty() {
            return false;
        }
        let mut length = [0; 4];
        spill.read(self.unread.start, &mut length);
        let mut piece = vec![0; u32::from_le_bytes(length) as usize];
        spill.read(self.unread.start + 4, &mut piece);
        self.unread.start += 4 + piece.len() as u64;
        let (schema, mut rest) = (Rc::clone(self.rows.schema()), piece.as_slice());
        self.rows.clear();
        while let Some((record, after)) = Record::split(&schema, rest) {
            self.rows.push(record);
            rest = after;
        }
        self.number_rows();
        !self.rows.is_empty()
    }

    #[inline]
    fn record(&self) -> Record<'_> {
        self.rows.get(self.order[self.next] as u32 as usize)
    }

    fn footprint(&self) -> usize {
        size_of::<Self>() + self.rows.footprint() + self.order.capacity() * size_of::<u128>()
    }
}

/// A run in a heap that has the least next row on top.
struct Head {
    /// Copied from the run, so that most comparisons stay within the heap's own memory.
    position: Position,
    has_ties: bool,
    run: Box<Run>,
}

impl Head {
    fn new(run: Box<Run>) -> Self {
        let position = run.order[run.next] >> ROW_BITS;
        let has_ties = run.sorter.has_ties();
        Self {
            position,
            has_ties,
            run,
        }
    }

    #[inline]
    fn rank(&self) -> Rank<'_> {
        let places = match self.has_ties {
            true => Places::Row(self.run.record()),
            false => Places::None,
        };
        let position = self.position;
        Rank { position, places }
    }
}

impl Ord for Head {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.has_ties && self.position == other.position {
            true => self.run.sorter.compare(other.rank(), self.rank()),
            false => other.position.cmp(&self.position),
        }
    }
}

impl PartialOrd for Head {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}

/// Moves a heap past its least row. Returns the run if that was its last.
#[inline]
fn advance(heap: &mut BinaryHeap<Head>, spill: &mut impl Spill) -> Option<Box<Run>> {
    let mut head = heap.peek_mut()?;
    if !head.run.advance(spill) {
        return Some(PeekMut::pop(head).run);
    }
    let Run {
        order, next, rows, ..
    } = &*head.run;
    let element = order[*next];
    // The runs take turns, so each has left the cache by the time its next row is wanted.
    rows.prefetch(element as u32 as usize);
    processor::prefetch(order.as_ptr().wrapping_add(next + 1));
    head.position = element >> ROW_BITS;
    None
}

pub(super) struct Runs {
    sorter: Rc<Sorter>,
    heap: BinaryHeap<Head>,
    budget: usize,
    /// The memory of the runs that have never been on disk.
    fresh_memory: usize,
    /// The length of the spill file.
    pub spilled: u64,
    pub rows: usize,
}

impl Runs {
    pub fn new(sorter: &Rc<Sorter>, budget: usize) -> Self {
        Self {
            sorter: Rc::clone(sorter),
            heap: BinaryHeap::new(),
            budget,
            fresh_memory: 0,
            spilled: 0,
            rows: 0,
        }
    }

    pub fn never_spill(&mut self) {
        self.budget = usize::MAX;
    }

    /// The least row.
    #[inline]
    pub fn first(&self) -> Option<Record<'_>> {
        self.heap.peek().map(|head| head.run.record())
    }

    #[inline]
    pub fn first_rank(&self) -> Option<Rank<'_>> {
        self.heap.peek().map(Head::rank)
    }

    #[inline]
    pub fn remove_first(&mut self, spill: &mut impl Spill) {
        self.rows -= 1;
        if let Some(run) = advance(&mut self.heap, spill).filter(|run| run.tier == 0) {
            self.fresh_memory -= run.footprint();
        }
    }

    /// Removes the rows that do not come after a group.
    pub fn skip(&mut self, group: &SortGroup, spill: &mut impl Spill, pause: impl Fn()) {
        while let Some(mut head) = self.heap.peek_mut() {
            if self.sorter.comes_after(head.rank(), group) {
                return;
            }
            pause();
            let run = &mut head.run;
            self.rows -= run.skip(group);
            if run.next < run.order.len() || run.load(spill) {
                head.position = run.order[run.next] >> ROW_BITS;
            } else {
                let run = PeekMut::pop(head).run;
                if run.tier == 0 {
                    self.fresh_memory -= run.footprint();
                }
            }
        }
    }

    fn new_run(&self, rows: Rows, unread: Range<u64>, tier: u32) -> Box<Run> {
        Box::new(Run {
            sorter: Rc::clone(&self.sorter),
            order: Vec::with_capacity(rows.len()),
            rows,
            sorted: 0,
            next: 0,
            unread,
            tier,
            skips: 0,
        })
    }

    /// Adds a leaf's rows, of which there are some. Returns the memory then in use.
    pub fn add(&mut self, rows: Rows, spill: &mut impl Spill, pause: impl Fn()) -> usize {
        self.rows += rows.len();
        let mut run = self.new_run(rows, 0..0, 0);
        run.number_rows();
        run.find_first();
        // A quarter of the budget is for the pieces of runs on disk.
        if self.fresh_memory > 0 && self.fresh_memory + run.footprint() > self.budget / 4 * 3 {
            self.spill_tier(0, spill, &pause);
        }
        self.fresh_memory += run.footprint();
        self.heap.push(Head::new(run));
        let on_disk = self.heap.iter().filter(|head| head.run.tier > 0);
        let pieces = (self.spilled > 0).then(|| on_disk.map(|head| head.run.footprint()).sum());
        self.fresh_memory + pieces.unwrap_or(0)
    }

    /// Merges the runs of one tier into a run of the next, and so on while a tier is crowded.
    /// Each row is thus rewritten a logarithmic number of times.
    #[cold]
    fn spill_tier(&mut self, tier: u32, spill: &mut impl Spill, pause: &impl Fn()) {
        let piece_size = (self.budget / 512).clamp(256, 16 * 1024);
        let most_runs = (self.budget / piece_size / 64).clamp(4, 64);
        let (mut merging, others): (BinaryHeap<_>, _) =
            self.heap.drain().partition(|head| head.run.tier == tier);
        self.heap = others;
        let Some(schema) = merging.peek().map(|head| Rc::clone(head.run.rows.schema())) else {
            return;
        };
        let (start, mut piece) = (self.spilled, Vec::new());
        while let Some(head) = merging.peek() {
            piece.extend_from_slice(head.run.record().as_bytes());
            advance(&mut merging, spill);
            if piece.len() >= piece_size || merging.is_empty() {
                spill.append(&(piece.len() as u32).to_le_bytes());
                spill.append(&piece);
                self.spilled += 4 + piece.len() as u64;
                piece.clear();
                pause();
            }
        }
        self.fresh_memory = 0;
        let mut run = self.new_run(Rows::new(&schema), start..self.spilled, tier + 1);
        run.load(spill);
        self.heap.push(Head::new(run));
        if self
            .heap
            .iter()
            .filter(|head| head.run.tier == tier + 1)
            .count()
            >= most_runs
        {
            self.spill_tier(tier + 1, spill, pause);
        }
    }
}
