//! A side's rows in memory, and the way from a key to them. Rows are numbered from 1.

use hashbrown::HashTable;

use super::column::SideColumn;
use super::periods::Periods;
use super::{Bound, Matching, Pair};
use crate::aggregate::interner;
use crate::batch::Batch;
use crate::limits::Limit;
use crate::schema::Schema;

/// One key gets an array if that has at most this many places for each row, and some to spare.
const PLACES_PER_ROW: Limit<u64> = Limit::new(32, 2);
const SPARE_PLACES: Limit<u64> = Limit::new(1 << 16, 8);
/// The most that a hash table takes for a row. An array gets as much, and what memory is left.
const HASHED_ROW_SIZE: usize = 12;

enum Index {
    /// The first row of each key from `least` on.
    Array {
        least: i64,
        rows: Vec<u32>,
    },
    /// The first row of each key.
    Hashed(HashTable<u32>),
    Periods(Periods),
}

pub(super) struct SideTable {
    pub columns: Vec<SideColumn>,
    pub len: usize,
    matching: Matching,
    index: Index,
    /// The next row with the same key, or 0. Empty if no key repeats.
    duplicates: Vec<u32>,
    /// Space to work in, for each key.
    numbers: Vec<Vec<i64>>,
}

#[inline(always)]
pub(super) fn mix(hash: u64, value: i64) -> u64 {
    interner::mix(hash, value as u64)
}

fn has_null(columns: &[SideColumn], keys: &[Pair], row: usize) -> bool {
    keys.iter().any(|key| columns[key.column].is_null(row))
}

/// Puts a row in front of the others that have its key.
#[inline]
fn link(duplicates: &mut Vec<u32>, count: usize, first: &mut u32, row: usize) {
    if *first != 0 {
        duplicates.resize(count + 1, 0);
        duplicates[row] = *first;
    }
    *first = row as u32;
}

impl SideTable {
    /// It has no rows, and may be searched as it is.
    pub fn new(schema: &Schema, matching: &Matching) -> Self {
        let mut table = Self::unfinished(schema, matching);
        table.finish(0);
        table
    }

    /// It takes rows, and may be searched once it is finished.
    pub fn unfinished(schema: &Schema, matching: &Matching) -> Self {
        Self {
            columns: schema.fields().iter().map(SideColumn::new).collect(),
            len: 0,
            matching: matching.clone(),
            index: Index::Hashed(HashTable::new()),
            duplicates: Vec::new(),
            numbers: vec![Vec::new(); schema.fields().len()],
        }
    }

    /// The batch must have all the side's columns.
    pub fn append(&mut self, batch: &Batch) {
        if !batch.is_empty() {
            self.len += batch.len();
            for (number, column) in self.columns.iter_mut().enumerate() {
                column.append(batch.column(number), &mut self.numbers[0]);
            }
        }
    }

    fn column_bytes(&self) -> usize {
        self.columns.iter().map(SideColumn::footprint).sum()
    }

    /// Whether it could be finished in so many bytes.
    pub fn fits(&self, memory: usize) -> bool {
        let for_row = match &self.matching {
            Matching::Within { .. } => Periods::SIZE,
            Matching::Equal(keys) => match self.array_length(keys) {
                Some(length) if length <= self.len => 2 * size_of::<u32>(),
                _ => HASHED_ROW_SIZE,
            },
        };
        self.column_bytes() + self.len * for_row <= memory && self.len < i32::MAX as usize / 2
    }

    pub fn footprint(&self) -> usize {
        let index = match &self.index {
            Index::Array { rows, .. } => size_of_val(&rows[..]),
            Index::Hashed(rows) => rows.allocation_size(),
            Index::Periods(_) => self.len * Periods::SIZE,
        };
        self.column_bytes() + index + size_of_val(&self.duplicates[..])
    }

    fn array_length(&self, keys: &[Pair]) -> Option<usize> {
        let [key] = keys else { return None };
        let width = self.columns[key.column].limits()?.width();
        (width < self.len as u64 * PLACES_PER_ROW.get() + SPARE_PLACES.get())
            .then(|| width as usize + 1)
    }

    /// Call after the last row, to read the columns without searching them.
    pub fn finish_columns(&mut self) {
        self.columns.iter_mut().for_each(SideColumn::finish);
    }

    /// Call after the last row. An array may use what is left of `memory`.
    pub fn finish(&mut self, memory: usize) {
        self.finish_columns();
        let left = (memory.saturating_sub(self.column_bytes())).max(self.len * HASHED_ROW_SIZE);
        self.index = match self.matching.clone() {
            Matching::Within { low, high, .. } => Index::Periods(self.periods(low, high)),
            Matching::Equal(keys) => match self.array_length(&keys) {
                Some(length) if (length + self.len) * size_of::<u32>() <= left => {
                    self.array(keys[0], length)
                }
                _ => self.hashed(&keys),
            },
        };
    }

    fn periods(&self, low: Bound, high: Bound) -> Periods {
        let end = |bound: Bound, row: usize, inwards: i64| {
            let column = Some(&self.columns[bound.column]).filter(|each| !each.is_null(row))?;
            (column.value(row)).checked_add(if bound.is_inclusive { 0 } else { inwards })
        };
        let range = |row| Some((end(low, row, 1)?, end(high, row, -1)?, row as u32));
        let ranges = (1..=self.len).filter_map(range);
        Periods::new(
            ranges.filter(|range| range.0 <= range.1).collect(),
            self.len,
        )
    }

    fn array(&mut self, key: Pair, length: usize) -> Index {
        let column = &self.columns[key.column];
        let (least, mut rows) = (column.limits().unwrap_or_default().least, vec![0; length]);
        for row in (1..=self.len).rev().filter(|&row| !column.is_null(row)) {
            let first = &mut rows[column.value(row).abs_diff(least) as usize];
            link(&mut self.duplicates, self.len, first, row);
        }
        Index::Array { least, rows }
    }

    fn hashed(&mut self, keys: &[Pair]) -> Index {
        let (columns, mut rows) = (&self.columns, HashTable::with_capacity(self.len));
        let values = |row: usize| keys.iter().map(move |key| columns[key.column].value(row));
        let hash = |row: usize| values(row).fold(0, mix);
        for row in (1..=self.len)
            .rev()
            .filter(|&row| !has_null(columns, keys, row))
        {
            let is_same = |&other: &u32| values(other as usize).eq(values(row));
            let entry = rows.entry(hash(row), is_same, |&other| hash(other as usize));
            let first = entry.or_insert(0).into_mut();
            link(&mut self.duplicates, self.len, first, row);
        }
        Index::Hashed(rows)
    }

    /// Whether no entry can find two rows.
    pub fn is_unique(&self) -> bool {
        match &self.index {
            Index::Periods(periods) => !periods.overlap,
            _ => self.duplicates.is_empty(),
        }
    }

    /// Whether an entry that finds a row finds just those that any other such entry does.
    pub fn matches_by_key(&self) -> bool {
        matches!(self.matching, Matching::Equal(_))
    }

    /// Replaces a batch by at most `most` rows, from those after the first `skipped`. Returns how many.
    pub fn copy_rows(&self, skipped: usize, most: usize, batch: &mut Batch) -> usize {
        let rows: Vec<_> = (skipped + 1..=self.len)
            .take(most)
            .map(|row| row as u32)
            .collect();
        batch.set_len(rows.len());
        for (number, column) in self.columns.iter().enumerate() {
            column.gather(&rows, batch.column_mut(number));
        }
        rows.len()
    }

    /// Replaces `out` by the first row that each entry finds, or 0.
    pub fn find(&mut self, batch: &Batch, out: &mut Vec<u32>) {
        let forget_nulls = |field: usize, out: &mut Vec<u32>| {
            for (row, &is_null) in out.iter_mut().zip(&batch.column(field).nulls) {
                *row = if is_null { 0 } else { *row };
            }
        };
        out.clear();
        let (columns, numbers) = (&self.columns, &mut self.numbers);
        let keys = match (&self.matching, &self.index) {
            (&Matching::Within { field, .. }, Index::Periods(periods)) => {
                let vector = batch.column(field);
                let limits = (vector.limits.least, vector.limits.greatest);
                periods.find(&vector.values, limits, out);
                return forget_nulls(field, out);
            }
            (Matching::Equal(keys), Index::Array { least, rows }) => {
                let Pair { field, column } = keys[0];
                let values = columns[column].key_values(batch.column(field), &mut numbers[0]);
                let row = |value: &i64| rows.get(value.wrapping_sub(*least) as usize);
                out.extend(values.iter().map(|value| row(value).copied().unwrap_or(0)));
                keys
            }
            (Matching::Equal(keys), Index::Hashed(rows)) => {
                numbers.resize(keys.len().max(numbers.len()), Vec::new());
                let sought = keys.iter().zip(numbers).map(|(key, numbers)| {
                    let column = &columns[key.column];
                    (column, column.key_values(batch.column(key.field), numbers))
                });
                find_hashed(rows, &sought.collect::<Vec<_>>(), out);
                keys
            }
            _ => unreachable!("the table is finished"),
        };
        keys.iter().for_each(|key| forget_nulls(key.field, out));
    }

    /// The next row that one of a batch's entries finds, or 0.
    #[inline]
    pub fn next(&self, row: u32, batch: &Batch, entry: usize) -> u32 {
        match (&self.matching, &self.index) {
            (&Matching::Within { field, .. }, Index::Periods(periods)) => {
                periods.next(row, batch.column(field).values[entry])
            }
            _ => self.duplicates.get(row as usize).copied().unwrap_or(0),
        }
    }

    /// For each row, the next with the same key, or 0. It is empty if no key repeats.
    pub fn duplicates(&self) -> &[u32] {
        &self.duplicates
    }

    /// Sets some of a batch's fields to the columns of a row for each entry.
    #[inline]
    pub fn gather(&self, columns: &[Pair], rows: &[u32], batch: &mut Batch) {
        for each in columns {
            self.columns[each.column].gather(rows, batch.column_mut(each.field));
        }
    }

    /// Sorted and inclusive intervals, outside which a key of integers finds no row.
    pub fn intervals(&self, column: usize) -> Vec<(i64, i64)> {
        let mut intervals: Vec<(i64, i64)> = Vec::new();
        let mut add = |(low, high): (i64, i64)| match intervals.last_mut() {
            Some((_, last)) if low <= last.saturating_add(1) => *last = high.max(*last),
            _ => intervals.push((low, high)),
        };
        match &self.index {
            Index::Periods(periods) => periods.ranges().for_each(add),
            Index::Array { least, rows } => {
                let present = rows.iter().enumerate().filter(|(_, row)| **row != 0);
                present.for_each(|(place, _)| add((least + place as i64, least + place as i64)));
            }
            Index::Hashed(rows) => {
                let column = &self.columns[column];
                let mut keys: Vec<_> = rows.iter().map(|&row| column.value(row as usize)).collect();
                keys.sort_unstable();
                keys.into_iter().for_each(|key| add((key, key)));
            }
        }
        intervals
    }
}

/// Appends the first row for each entry. Each key comes as a column and the entries' values.
fn find_hashed(rows: &HashTable<u32>, keys: &[(&SideColumn, &[i64])], out: &mut Vec<u32>) {
    if let [(column, values)] = keys {
        let find =
            |&value: &i64| rows.find(mix(0, value), |&row| column.value(row as usize) == value);
        return out.extend(values.iter().map(|value| find(value).copied().unwrap_or(0)));
    }
    out.extend((0..keys[0].1.len()).map(|entry| {
        let hash = keys.iter().map(|(_, values)| values[entry]).fold(0, mix);
        let is_same = |&row: &u32| {
            (keys.iter()).all(|(column, values)| column.value(row as usize) == values[entry])
        };
        rows.find(hash, is_same).copied().unwrap_or(0)
    }));
}
