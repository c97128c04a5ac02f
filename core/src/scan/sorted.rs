//! The Tetris and nearest-neighbour scan: one best-first walk over all generations. A buffered
//! row leaves once nothing unread can come before it.

use std::rc::Rc;

use super::cells::{Queue, Source};
use super::order::{Floor, Order, Scope, Sorter};
use super::runs::{Runs, Spill};
use super::select::{Request, Selection, Unchecked, Visibility};
use super::shortlist::Shortlist;
use super::step::Step;
use crate::error::Result;
use crate::page::inner::Inner;
use crate::page::leaf::Leaf;
use crate::query::{Query, Target};
use crate::record::{Record, Rows};
use crate::schema::FieldSet;
use crate::store::Store;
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
    sorter: Rc<Sorter>,
    queue: Queue,
    runs: Runs,
    shortlist: Shortlist,
    /// Whether the buffer's first row has been handed out.
    is_lent: bool,
    selection: Selection,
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
        let mut queue = Queue::new(schema, &sorter);
        if !query.is_void() {
            let meta = index.meta()?;
            for generation in meta.generations() {
                let Some(tree) = index.tree(&meta, &generation)? else {
                    continue;
                };
                if let Some((target, boxes)) =
                    Target::new(&query, schema, &tree.mapping, generation.bounds)
                {
                    let scope = Scope {
                        mapping: Rc::clone(&tree.mapping),
                        bounds: generation.bounds.to_vec(),
                    };
                    queue.push_root(
                        Source {
                            tree,
                            target,
                            scope,
                        },
                        boxes,
                    );
                }
            }
        }
        Ok(Self {
            query,
            wanted: wanted | sorter.fields(),
            runs: Runs::new(&sorter, budget),
            sorter,
            queue,
            shortlist: Shortlist::default(),
            is_lent: false,
            selection: Selection::new(schema),
            regions_read: 0,
            peak: BufferPeak::default(),
        })
    }

    /// Tells a scan that has not begun that it will probably be asked for no more rows than this.
    /// If it is, it reads some leaves a second time.
    pub fn expect_rows(&mut self, rows: usize) {
        if self.sorter.is_by_field() {
            self.shortlist = Shortlist::new(rows);
        }
    }

    pub fn regions_read(&self) -> u64 {
        self.regions_read
    }

    pub fn peak(&self) -> BufferPeak {
        self.peak
    }

    /// The row that [`SortedScan::advance`] moved to.
    #[inline]
    pub fn current(&self) -> Option<Record<'_>> {
        self.runs.first().filter(|_| self.is_lent)
    }

    /// Moves to the next row in order, if there is one.
    #[inline]
    pub fn advance<S: Store>(
        &mut self,
        index: &Index<S>,
        visibility: &mut impl Visibility,
        spill: &mut impl Spill,
    ) -> Result<()> {
        if std::mem::take(&mut self.is_lent) {
            self.runs.remove_first(spill);
            self.shortlist.pass_row();
        }
        self.read_until_settled(index, visibility, spill, u64::MAX)?;
        self.is_lent = self.runs.rows > 0;
        Ok(())
    }

    /// Reads towards the first row until `regions` have been read in all, in memory alone. Returns
    /// whether [`SortedScan::best`] is that row, or it is known that there is none.
    pub fn look_ahead<S: Store>(&mut self, index: &Index<S>, regions: u64) -> Result<bool> {
        self.runs.never_spill();
        self.read_until_settled(index, &mut Unchecked, &mut Vec::new(), regions)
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
        spill: &mut impl Spill,
        most_regions: u64,
    ) -> Result<bool> {
        while let Some(floor) = self.queue.floor() {
            let first = self.runs.first_rank();
            if first.is_some_and(|rank| self.sorter.compare(rank, floor.rank()).is_le()) {
                break;
            }
            if self.regions_read >= most_regions {
                return Ok(false);
            }
            index.store.pause();
            if let Some((source, step)) = self.queue.advance()? {
                if let (0, Some(block)) = (step.level, self.queue.upcoming()?) {
                    index.store.warm(block);
                }
                self.read(index, &source, step, visibility, spill)?;
            }
        }
        Ok(true)
    }

    fn read<S: Store>(
        &mut self,
        index: &Index<S>,
        source: &Rc<Source>,
        step: Step,
        visibility: &mut impl Visibility,
        spill: &mut impl Spill,
    ) -> Result<()> {
        let Some(reached) = step.reach(index, &source.tree)? else {
            return Ok(());
        };
        if let Some(rest) = reached.rest {
            self.queue.push_step(Floor::FIRST, source, rest);
        }
        if reached.place.level > 0 {
            let inner = Inner::read(&reached.page)?;
            self.queue
                .push_inner(source, &inner, reached.span, step.boxes);
            return Ok(());
        }
        let leaf = Leaf::read(&index.schema, &reached.page)?;
        let cut = self.shortlist.cut().filter(|_| step.remainder.is_none());
        let request = Request {
            query: &self.query,
            boxes: &step.boxes,
            span: reached.span,
            extra: step.remainder.as_deref().or(cut.map(|cut| &cut.before)),
            mapping: &source.tree.mapping,
        };
        let mut rows = Rows::new(&index.schema);
        self.regions_read += 1;
        self.selection.choose(&leaf, &request)?;
        self.selection
            .unpack(&leaf, self.wanted, visibility, &mut rows)?;
        let hint = Some(leaf.block);
        drop(reached.page);
        if let Some(cut) = cut {
            let (span, remainder) = (reached.span, Some(Rc::clone(&cut.rest)));
            let again = Step {
                span,
                level: 0,
                hint,
                remainder,
                ..step
            };
            self.queue.push_step(cut.rank.clone(), source, again);
        }
        if !rows.is_empty() {
            self.shortlist.offer(&self.sorter, &rows);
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
