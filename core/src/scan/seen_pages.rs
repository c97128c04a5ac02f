//! Which rows of some heap pages a snapshot sees.
//!
//! A page takes four bytes, and a bit for each of its rows. Pages on which every row up to some
//! offset is visible, and none after it, share their bits.

use crate::key::Tid;

const CHUNK_PAGES: usize = 1024;

/// What a snapshot makes of the row that an entry points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowState {
    Visible,
    Invisible,
    /// No other snapshot sees it either.
    Dead,
}

pub struct SeenPages {
    /// For each page, where it starts in `bitmaps`, or zero if it has not been seen.
    chunks: Vec<Option<Box<[u32; CHUNK_PAGES]>>>,
    chunk_count: usize,
    /// For each page the offsets of its visible rows, and then those of its dead ones. Either is a
    /// byte that gives a length, and so many bytes of bits.
    bitmaps: Vec<u8>,
    /// For each number of rows, the start of the bitmaps of a page on which just those are visible.
    shared: Vec<u32>,
    budget: usize,
}

impl SeenPages {
    /// The most rows that a page may have.
    pub const MOST_ROWS: usize = 8 * u8::MAX as usize - 1;
    const LONGEST_BITMAPS: usize = 2 * (1 + u8::MAX as usize);

    /// It takes pages until it holds about `budget` bytes.
    pub fn new(budget: usize) -> Self {
        Self {
            chunks: Vec::new(),
            chunk_count: 0,
            bitmaps: Vec::new(),
            shared: Vec::new(),
            budget: budget.min(u32::MAX as usize),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bitmaps.is_empty()
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    /// The bytes of memory in use.
    pub fn footprint(&self) -> usize {
        size_of_val(&self.chunks[..])
            + self.chunk_count * size_of::<[u32; CHUNK_PAGES]>()
            + self.bitmaps.len()
            + size_of_val(&self.shared[..])
    }

    /// Gives nothing if the row's page has not been seen.
    #[inline(always)]
    pub fn get(&self, tid: Tid) -> Option<RowState> {
        let (block, offset) = (tid.block() as usize, usize::from(tid.offset()));
        let start = self.chunks.get(block / CHUNK_PAGES)?.as_ref()?[block % CHUNK_PAGES] as usize;
        if start == 0 {
            return None;
        }
        let length = |start: usize| usize::from(self.bitmaps[start]);
        let holds = |start: usize| {
            offset / 8 < length(start)
                && self.bitmaps[start + 1 + offset / 8] >> (offset % 8) & 1 != 0
        };
        Some(if holds(start) {
            RowState::Visible
        } else if holds(start + 1 + length(start)) {
            RowState::Dead
        } else {
            RowState::Invisible
        })
    }

    /// Whether a page would fit the budget, whatever its rows are.
    pub fn has_room_for(&self, block: u32) -> bool {
        let chunk = block as usize / CHUNK_PAGES;
        let directory = match self.chunks.get(chunk) {
            Some(Some(_)) => 0,
            _ => {
                (chunk + 1).saturating_sub(self.chunks.len()) * size_of::<usize>()
                    + size_of::<[u32; CHUNK_PAGES]>()
            }
        };
        self.footprint() + directory + Self::LONGEST_BITMAPS <= self.budget
    }

    /// Adds a page, given the state of each offset from 1 on. Later offsets count as invisible,
    /// since their rows came after the snapshot.
    pub fn insert(&mut self, block: u32, rows: &[RowState]) {
        assert!(rows.len() <= Self::MOST_ROWS);
        if self.bitmaps.is_empty() {
            self.bitmaps.push(0);
        }
        let last = rows.iter().rposition(|&row| row != RowState::Invisible);
        let rows = &rows[..last.map_or(0, |last| last + 1)];
        let are_all_visible = rows
            .iter()
            .fold(true, |all, &row| all & (row == RowState::Visible));
        let start = if are_all_visible {
            if self.shared.len() <= rows.len() {
                self.shared.resize(rows.len() + 1, 0);
            }
            if self.shared[rows.len()] == 0 {
                self.shared[rows.len()] = self.append(rows);
            }
            self.shared[rows.len()]
        } else {
            self.append(rows)
        };
        let chunk = block as usize / CHUNK_PAGES;
        if self.chunks.len() <= chunk {
            self.chunks.resize(chunk + 1, None);
        }
        self.chunks[chunk].get_or_insert_with(|| {
            self.chunk_count += 1;
            Box::new([0; CHUNK_PAGES])
        })[block as usize % CHUNK_PAGES] = start;
    }

    /// Appends a page's two bitmaps, and returns where they start.
    fn append(&mut self, rows: &[RowState]) -> u32 {
        let start = self.bitmaps.len();
        for state in [RowState::Visible, RowState::Dead] {
            let last = rows.iter().rposition(|&row| row == state);
            let (at, count) = (self.bitmaps.len(), last.map_or(0, |last| last + 1));
            let length = last.map_or(0, |_| count / 8 + 1);
            self.bitmaps.push(length as u8);
            self.bitmaps.resize(at + 1 + length, 0);
            // Bit 0 stands for offset 0, which no row has.
            let mut carry = 0;
            for (number, byte) in self.bitmaps[at + 1..].iter_mut().enumerate() {
                let eight = &rows[8 * number..count.min(8 * number + 8)];
                let bits =
                    (eight.iter().rev()).fold(0, |bits, &row| bits << 1 | u8::from(row == state));
                (*byte, carry) = (bits << 1 | carry, bits >> 7);
            }
        }
        start as u32
    }
}
