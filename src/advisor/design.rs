//! The columns of an index, and the small changes by which a search improves them.

use std::rc::Rc;

use pgrx::pg_sys;

use super::usage::{Column, ColumnSet};

/// Each further key takes cuts from the others. More than so many seldom pay.
const MOST_KEYS: usize = 8;

/// Columns are places in the table's list of them.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Design {
    pub keys: Vec<usize>,
    /// `prefix_columns`.
    pub prefix: usize,
    pub included: ColumnSet,
}

#[derive(Clone)]
pub enum Step {
    /// Adds a key, which may have been included.
    Promote(usize),
    /// Makes a key an INCLUDE column.
    Demote(usize),
    /// Makes a column the last of the prefix.
    Lead(usize),
    ShortenPrefix,
    /// Puts the second column in the place of a key, which is then included.
    Swap(usize, usize),
    Add(ColumnSet),
    Remove(ColumnSet),
}

impl Design {
    /// In the index's order.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.keys.iter().chain(&self.included).copied()
    }

    pub fn holds(&self, column: usize) -> bool {
        self.keys.contains(&column) || self.included.contains(&column)
    }

    pub fn covers(&self, needed: &ColumnSet) -> bool {
        needed.iter().all(|&column| self.holds(column))
    }

    /// Whether it has all of the other's columns, and its keys as keys.
    pub fn extends(&self, other: &Self) -> bool {
        other.keys.iter().all(|key| self.keys.contains(key)) && self.covers(&other.included)
    }

    /// Whether CREATE INDEX would take it, and it has no more keys than can be of use.
    pub fn is_sound(&self) -> bool {
        (1..=MOST_KEYS).contains(&self.keys.len())
            && self.columns().count() <= pg_sys::INDEX_MAX_KEYS as usize
    }

    fn remove(&mut self, column: usize) {
        self.included.remove(&column);
        if let Some(place) = self.keys.iter().position(|&key| key == column) {
            self.keys.remove(place);
            self.prefix -= usize::from(place < self.prefix);
        }
    }

    /// An expression can only be a key.
    fn add(&mut self, column: usize, columns: &[Rc<Column>]) {
        match columns[column].value.is_column() {
            _ if self.holds(column) => {}
            true => _ = self.included.insert(column),
            false => self.keys.push(column),
        }
    }

    fn promote(&mut self, column: usize) {
        if !self.keys.contains(&column) {
            self.included.remove(&column);
            self.keys.push(column);
        }
    }

    fn demote(&mut self, column: usize, columns: &[Rc<Column>]) {
        if self.keys.contains(&column) && columns[column].value.is_column() {
            self.remove(column);
            self.included.insert(column);
        }
    }

    pub fn after(&self, step: &Step, columns: &[Rc<Column>]) -> Self {
        let mut next = self.clone();
        match *step {
            Step::Promote(column) => next.promote(column),
            Step::Demote(column) => next.demote(column, columns),
            Step::Lead(column) => {
                next.remove(column);
                next.keys.insert(next.prefix, column);
                next.prefix += 1;
            }
            Step::ShortenPrefix => next.prefix = next.prefix.saturating_sub(1),
            Step::Swap(old, new) => {
                next.demote(old, columns);
                next.promote(new);
            }
            Step::Add(ref set) => set.iter().for_each(|&column| next.add(column, columns)),
            Step::Remove(ref set) => set.iter().for_each(|&column| next.remove(column)),
        }
        // The order of the interleaved keys hardly matters, so only one order is tried. The last
        // key is in order whether it is in the prefix or not.
        next.prefix = next.prefix.min(next.keys.len().saturating_sub(1));
        next.keys[next.prefix..].sort_unstable();
        next
    }
}
