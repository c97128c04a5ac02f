//! Some columns of each group's first entry, in a given order or else as the entries come.
//!
//! This is `DISTINCT ON`. It also shows a key as one of its own group's entries has it, where equal
//! keys can look different.

use std::cmp::Ordering;
use std::rc::Rc;

use super::Item;
use super::slots::Placement;
use crate::batch::{Form, Vector};
use crate::compute::float_order;
use crate::schema::Collator;

/// A guess at the length of a string.
const SHORT_STRING: usize = 16;

/// One key of the order of a group's entries.
pub struct RowOrder {
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
    /// For strings and decimals.
    pub collator: Rc<dyn Collator>,
}

/// A number, or the place of a string.
#[derive(Clone, Copy)]
struct Cell {
    word: i64,
    /// That of a string, or one of the constants below.
    length: u32,
    /// How many bytes at the string's place belong to this cell.
    capacity: u32,
}

const NUMBER: u32 = u32::MAX;
const NULL: u32 = u32::MAX - 1;

pub(super) struct FirstRows {
    order: Vec<RowOrder>,
    /// The columns that were asked for, and then those of the order.
    columns: Vec<usize>,
    has_row: Vec<bool>,
    /// For each group, one for each of the columns.
    cells: Vec<Cell>,
    strings: Vec<u8>,
    written: Vec<u8>,
}

impl FirstRows {
    pub fn new(mut columns: Vec<usize>, order: Vec<RowOrder>) -> Self {
        columns.extend(order.iter().map(|key| key.column));
        Self {
            order,
            columns,
            has_row: Vec::new(),
            cells: Vec::new(),
            strings: Vec::new(),
            written: Vec::new(),
        }
    }

    #[inline]
    pub fn resize(&mut self, groups: usize) {
        if self.columns.is_empty() {
            return;
        }
        let empty = Cell {
            word: 0,
            length: NULL,
            capacity: 0,
        };
        self.has_row.resize(groups, false);
        self.cells.resize(groups * self.columns.len(), empty);
        if groups == 0 {
            self.strings.clear();
        }
    }

    /// `firsts` has each slot's first entry. Unless `allowed` is empty, it flags whole slots' entries.
    #[inline]
    pub fn add(
        &mut self,
        columns: &[&Vector],
        placement: Placement,
        firsts: &[u32],
        allowed: &[bool],
        decimals: &dyn Collator,
    ) {
        let (is_ordered, Some(&first)) = (!self.order.is_empty(), self.columns.first()) else {
            return;
        };
        let offer = |row: usize| {
            let group = placement.group(row);
            if allowed.get(row) != Some(&false)
                && (!self.has_row[group] || self.precedes(columns, row, group, decimals))
            {
                self.keep(columns, row, group, decimals);
            }
        };
        match is_ordered {
            true => (0..columns[first].len()).for_each(offer),
            false => firsts.iter().map(|&row| row as usize).for_each(offer),
        }
    }

    #[inline]
    fn precedes(
        &mut self,
        columns: &[&Vector],
        row: usize,
        group: usize,
        decimals: &dyn Collator,
    ) -> bool {
        let end = (group + 1) * self.columns.len();
        for (key, &cell) in (self.order.iter()).zip(&self.cells[end - self.order.len()..end]) {
            let column = columns[key.column];
            let rising = match (column.is_null(row), item(cell, &self.strings)) {
                (true, Item::Null) => continue,
                (true, _) => return key.nulls_first,
                (false, Item::Null) => return !key.nulls_first,
                (false, Item::Number(own)) if column.form == Form::Floats => {
                    float_order(column.values[row]).cmp(&float_order(own))
                }
                (false, Item::Number(own)) => column.values[row].cmp(&own),
                (false, Item::Bytes(own)) => {
                    (key.collator).compare(column.bytes(row, decimals, &mut self.written), own)
                }
            };
            if rising != Ordering::Equal {
                return (rising == Ordering::Less) != key.descending;
            }
        }
        false
    }

    #[inline]
    fn keep(&mut self, columns: &[&Vector], row: usize, group: usize, decimals: &dyn Collator) {
        self.has_row[group] = true;
        let cells = &mut self.cells[group * self.columns.len()..];
        for (cell, column) in (cells.iter_mut()).zip(self.columns.iter().map(|&at| columns[at])) {
            match column.form {
                _ if column.is_null(row) => cell.length = NULL,
                Form::Integers | Form::Floats => {
                    (cell.word, cell.length) = (column.values[row], NUMBER);
                }
                Form::Bytes | Form::Decimals { .. } => {
                    let string = column.bytes(row, decimals, &mut self.written);
                    cell.length = string.len() as u32;
                    if cell.length > cell.capacity {
                        // Doubling keeps the places that a cell has left smaller than its last.
                        cell.capacity = cell.length.max(2 * cell.capacity);
                        cell.word = self.strings.len() as i64;
                        (self.strings).resize(self.strings.len() + cell.capacity as usize, 0);
                    }
                    self.strings[cell.word as usize..][..string.len()].copy_from_slice(string);
                }
            }
        }
    }

    /// The value of a group's first entry in one of the columns that were asked for.
    #[inline]
    pub fn get(&self, group: usize, number: usize) -> Item<'_> {
        item(
            self.cells[group * self.columns.len() + number],
            &self.strings,
        )
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.has_row.len() + size_of_val(&self.cells[..]) + self.strings.len()
    }

    pub fn group_size(&self) -> usize {
        self.columns.len() * (size_of::<Cell>() + SHORT_STRING)
    }
}

#[inline]
fn item(cell: Cell, strings: &[u8]) -> Item<'_> {
    match cell.length {
        NULL => Item::Null,
        NUMBER => Item::Number(cell.word),
        length => Item::Bytes(&strings[cell.word as usize..][..length as usize]),
    }
}
