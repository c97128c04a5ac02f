//! Planning a statement with the indexes that have been advised so far, or are being tried.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use rustc_hash::{FxHashMap, FxHashSet};

use super::candidate::Candidate;
use super::parameters::Breadth;
use super::repair::Analysable;
use super::usage::Usages;
use crate::planner;
use crate::server::attempt::{Failure, without_trace};
use crate::server::planning::{Rel, WhatIf};
use crate::server::spi;
use crate::server::statements::{PlanSummary, Plans};
use crate::server::table_expression::partition_root;

/// How the planner's indexes differ from the real ones. Partitions follow the top of their tree.
#[derive(Default)]
pub struct Changes {
    /// By table.
    pub added: FxHashMap<Oid, Vec<Rc<Candidate>>>,
    pub hidden: FxHashSet<Oid>,
}

pub struct Planning<'a> {
    changes: &'a Changes,
    breadth: Breadth,
    /// Where to note what the statement does, and under which number.
    observer: Option<(RefCell<&'a mut Usages>, usize)>,
    /// Whether the breadth was applied to any condition.
    pub has_guessed: Cell<bool>,
}

/// Whether the server makes paths for the table's own pages.
fn has_rows(table: Rel) -> bool {
    table.entry().is_some_and(|entry| {
        !entry.inh
            && matches!(
                entry.relkind as u8,
                pg_sys::RELKIND_RELATION | pg_sys::RELKIND_MATVIEW
            )
    })
}

impl WhatIf for Planning<'_> {
    fn list_indexes(&self, table: Rel) {
        let Some(entry) = table.entry().filter(|_| has_rows(table)) else {
            return;
        };
        // A table that has just been loaded will be vacuumed long before its index is dropped.
        if table.allvisfrac == 0.0 {
            table.set_all_visible_share(1.0);
        }
        let hidden = &self.changes.hidden;
        if !hidden.is_empty() {
            table.retain_indexes(|index| !hidden.contains(&partition_root(index.indexoid)));
        }
        let added = self.changes.added.get(&partition_root(entry.relid));
        added
            .into_iter()
            .flatten()
            .for_each(|each| each.add_to(table));
    }

    fn visit(&self, rel: Rel) {
        if rel.entry().is_some() && !rel.is_dummy() && self.breadth.apply(rel) {
            self.has_guessed.set(true);
            if has_rows(rel) {
                planner::estimate_again(rel);
            }
        }
        if let Some((usages, statement)) = &self.observer {
            usages.borrow_mut().observe(*statement, rel);
        }
    }
}

impl<'a> Planning<'a> {
    pub fn new(changes: &'a Changes, breadth: Breadth) -> Self {
        Self {
            changes,
            breadth,
            observer: None,
            has_guessed: Cell::new(false),
        }
    }

    pub fn observed(self, usages: &'a mut Usages, statement: usize) -> Self {
        let observer = Some((RefCell::new(usages), statement));
        Self { observer, ..self }
    }

    /// Plans a statement, and lends `read` the plans.
    pub fn run<T>(
        &self,
        statement: &Analysable,
        read: impl FnOnce(&Plans) -> T,
    ) -> Result<T, Failure> {
        without_trace(|| {
            // A statement is planned many times, and its notices would come each time.
            spi::set_local(c"client_min_messages", c"error");
            spi::set_local(c"ubtree.explain_aggregates", c"off");
            read(&Plans::new(&statement.text, &statement.types, self))
        })
    }
}

/// With each partition's index replaced by that of the top of its tree.
pub fn summarise(plans: &Plans) -> PlanSummary {
    let mut summary = plans.summary();
    let indexes: FxHashSet<_> = summary.indexes.into_iter().map(partition_root).collect();
    summary.indexes = indexes.into_iter().collect();
    summary
}
