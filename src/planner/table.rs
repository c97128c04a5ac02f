//! What has been decided about each of a statement's tables.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{NodeTag, Oid};
use rustc_hash::FxHashMap;

use super::estimates::{Allowance, SearchEstimate, page_changes};
use super::offers::{Filters, IndexDefinition, IndexSearch};
use crate::executor::plan::Output;
use crate::server::planning::{Clause, IndexInfo, Parameters, PathSource, Planner, Rel};
use crate::settings;

#[derive(Default)]
struct Statement {
    tables: RefCell<FxHashMap<Rel, Rc<Table>>>,
    allowance: Rc<Allowance>,
}

/// The kinds of scan that a table may have.
#[derive(Clone, Copy)]
pub struct Allowed {
    pub index_scans: bool,
    pub index_only_scans: bool,
}

/// A table that has a ubtree index.
pub struct Table {
    pub rel: Rel,
    pub allowance: Rc<Allowance>,
    /// Whether a rival has been seen to read only a few entries. Its path may since have gone.
    pub is_served: Cell<bool>,
    allowed: Cell<Option<Allowed>>,
    is_heap: Cell<Option<bool>>,
    searches: RefCell<Vec<(Rc<IndexSearch>, Rc<SearchEstimate>)>>,
    accesses: RefCell<Vec<Rc<Access>>>,
    page_changes: RefCell<FxHashMap<Oid, f64>>,
}

/// One index, with all the clauses of one parameterisation. All its paths and plans share this.
pub struct Access {
    /// Those that a scan is given to enforce, including any that the index's predicate implies.
    pub given: Vec<Clause>,
    pub search: Rc<IndexSearch>,
    pub filters: Filters,
    /// The columns for the table's target and for the later filters, if the index has them all.
    pub outputs: Option<Vec<Output>>,
    pub estimate: Rc<SearchEstimate>,
    /// The share of the search's entries that pass the leaf filter.
    pub kept: f64,
}

impl Access {
    pub fn index(&self) -> &IndexDefinition {
        &self.search.index
    }
}

impl Allowed {
    fn by_settings() -> Self {
        Self {
            index_scans: settings::server().enable_indexscan,
            index_only_scans: settings::server().enable_indexonlyscan,
        }
    }
}

/// Whether all of a relation's paths read its own pages. Another extension may have replaced them,
/// and then rows may lie elsewhere: TimescaleDB keeps those of a compressed chunk in another table.
pub fn is_read_from_heap(rel: Rel) -> bool {
    let mut paths = rel.paths().chain(rel.partial_paths());
    paths.all(|path| path.source() == PathSource::Heap)
}

impl Table {
    pub fn of(rel: Rel) -> Option<Rc<Self>> {
        if !rel.indexes().any(IndexInfo::is_ubtree) {
            return None;
        }
        let statement: Rc<Statement> = Planner::state(rel.planner);
        let mut tables = statement.tables.borrow_mut();
        let table = tables.entry(rel).or_insert_with(|| {
            Rc::new(Self {
                rel,
                allowance: Rc::clone(&statement.allowance),
                is_served: Cell::new(false),
                allowed: Cell::new(None),
                is_heap: Cell::new(None),
                searches: RefCell::default(),
                accesses: RefCell::default(),
                page_changes: RefCell::default(),
            })
        });
        Some(Rc::clone(table))
    }

    /// Whether any table of the statement that has been planned so far has a ubtree index.
    pub fn any_is_known(planner: Planner) -> bool {
        !planner.state::<Statement>().tables.borrow().is_empty()
    }

    /// Drops all that has been decided about a table, before any join has used it.
    pub fn forget(rel: Rel) {
        let statement: Rc<Statement> = Planner::state(rel.planner);
        statement.tables.borrow_mut().remove(&rel);
    }

    /// pg_hint_plan makes a hinted table's paths again under other `enable_*` settings, and restores
    /// those before our hook runs. They can be seen only when an index is asked for its cost.
    pub fn note_settings(&self) {
        self.allowed.set(Some(Allowed::by_settings()));
    }

    pub fn allowed(&self) -> Allowed {
        self.allowed.get().unwrap_or_else(Allowed::by_settings)
    }

    /// Whether the extension's own paths may read it. Another extension's hook can change the answer.
    fn takes_own_paths(&self) -> bool {
        let rel = self.rel;
        let is_heap = self.is_heap.get().unwrap_or_else(|| {
            rel.with_table(|table| table.is_heap() && table.class().relispopulated) == Some(true)
        });
        self.is_heap.set(Some(is_heap));
        // Only a TID scan can run `WHERE CURRENT OF`, and from 18 no cost keeps other scans from it.
        let is_cursor = |clause: &Clause| clause.expr().tag() == NodeTag::T_CurrentOfExpr;
        is_heap
            && self.allowed().index_scans
            && rel.entry().is_some_and(|entry| !entry.inh)
            && is_read_from_heap(rel)
            && !rel.restrictions().iter().any(is_cursor)
    }

    /// The indexes that the extension's own paths may use.
    pub fn indexes(&self) -> Vec<IndexInfo> {
        if !self.takes_own_paths() {
            return Vec::new();
        }
        let is_usable = |index: &IndexInfo| index.is_ubtree() && index.is_usable();
        self.rel.indexes().filter(is_usable).collect()
    }

    /// What an index makes of some clauses, in any order. The server's scans and the extension's
    /// mostly ask about the same ones.
    pub fn search(
        &self,
        index: IndexInfo,
        clauses: &[Clause],
    ) -> (Rc<IndexSearch>, Rc<SearchEstimate>) {
        let mut sorted = clauses.to_vec();
        sorted.sort_unstable();
        let of_index = |passes: &dyn Fn(&IndexSearch) -> bool| {
            let searches = self.searches.borrow();
            let mut own = searches
                .iter()
                .filter(|(search, _)| search.index.info == index);
            own.find(|(search, _)| passes(search)).cloned()
        };
        if let Some(known) = of_index(&|search| search.asked == sorted) {
            return known;
        }
        let definition = match of_index(&|_| true) {
            Some((search, _)) => search.index.clone(),
            None => IndexDefinition::new(index),
        };
        let search = Rc::new(IndexSearch::new(definition, clauses));
        let estimate = match of_index(&|known| known.is_like(&search)) {
            Some((_, estimate)) => estimate,
            None => Rc::new(SearchEstimate::new(Rc::clone(&search), &self.allowance)),
        };
        let made = (search, estimate);
        self.searches.borrow_mut().push(made.clone());
        made
    }

    /// For a scan with the table's own clauses, and with the join clauses of any parameters.
    pub fn access(&self, index: IndexInfo, parameters: Option<Parameters>) -> Rc<Access> {
        let joins = parameters.map(Parameters::clauses).unwrap_or_default();
        // Another extension may add clauses between two hooks, so they are listed each time.
        let mut given = self.rel.restrictions();
        given.extend(&joins);
        given.retain(|clause| !clause.pseudoconstant);
        let is_same = |known: &&Rc<Access>| known.index().info == index && known.given == given;
        if let Some(known) = self.accesses.borrow().iter().find(is_same) {
            return Rc::clone(known);
        }
        let open = [index.open_restrictions(), joins].concat();
        let in_order = Clause::in_scan_order(self.rel.planner, open);
        let (search, estimate) = self.search(index, &in_order);
        let filters = Filters::new(&search, &in_order);
        let later = filters.later.iter().map(|clause| clause.expr());
        let needed = self.rel.target().expressions().into_iter().chain(later);
        // A clause that is part of the search has been counted there.
        let uncounted = filters.in_leaf.iter().filter(|each| !search.uses(**each));
        let access = Rc::new(Access {
            given,
            outputs: search.index.outputs(needed),
            kept: self.rel.selectivity(uncounted.copied()),
            search,
            filters,
            estimate,
        });
        self.accesses.borrow_mut().push(Rc::clone(&access));
        access
    }

    /// See [`page_changes`].
    pub fn page_changes(&self, b_tree: IndexInfo) -> f64 {
        *(self.page_changes.borrow_mut().entry(b_tree.indexoid))
            .or_insert_with(|| page_changes(b_tree))
    }

    /// That of each usable index, for a scan that no join bounds.
    pub fn own_accesses(&self) -> Vec<Rc<Access>> {
        let (indexes, parameters) = (self.indexes(), self.rel.parameters(self.rel.lateral()));
        (indexes
            .into_iter()
            .map(|index| self.access(index, parameters)))
        .collect()
    }
}
