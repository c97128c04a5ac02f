//! What is done with an entry once its leaf has been read, and so what a whole scan costs.

use ubtree_core::schema::FieldSet;

use super::SearchCost;
use super::quantities::{
    ByKind, CACHE_MISS, CACHED_ROWS, CALL, CALL_LOOKUP, DECODING, FORMING, KERNEL, UNPACKING,
    VISIBILITY, operators,
};
use crate::columns::Layout;
use crate::executor::plan::Output;
use crate::expressions::Compiler;
use crate::planner::estimates::distinct_calls;
use crate::planner::offers::over_originals;
use crate::planner::table::Access;
use crate::server::nodes::Expr;
use crate::server::planning::Rel;
use crate::settings;

fn cost_of_fields(layout: &Layout, fields: FieldSet, each: ByKind) -> f64 {
    let all = layout.schema.fields().iter().enumerate();
    let wanted = all.filter(|(number, _)| fields >> number & 1 != 0);
    operators(
        wanted
            .map(|(_, field)| each[usize::from(field.holds_bytes())])
            .sum(),
    )
}

/// The server's index-only scan cannot say which columns it needs, so each entry pays for all.
pub fn index_tuple_cost(layout: &Layout) -> f64 {
    let costs = [UNPACKING, DECODING, FORMING].map(|each| cost_of_fields(layout, !0, each));
    costs.iter().sum()
}

/// Running a program on some of a relation's rows. `original` says what each of its columns holds.
pub fn running_cost(
    rel: Rel,
    program: &Compiler,
    original: impl Fn(usize) -> Expr,
    rows: f64,
) -> f64 {
    let mut total = operators(rows * program.kernel_count as f64 * KERNEL);
    for call in &program.usual_calls {
        let own = (rel.planner).evaluation_cost([over_originals(call.expression, &original)]);
        total += distinct_calls(rel, call, &original, rows) * (operators(CALL) + own.per_tuple)
            + operators(rows * CALL_LOOKUP);
    }
    total
}

/// What it takes to get a node's batches and to run its program on them.
#[derive(Clone, Copy)]
pub struct BatchCost {
    /// What each process spends before its first batch, and what they spend together after that.
    pub startup: f64,
    pub work: f64,
    /// Each process's share of that work.
    pub share: f64,
    /// The batches of all the processes, the entries that they start with, and the rows that pass.
    pub batches: f64,
    pub entries: f64,
    pub rows: f64,
}

impl SearchCost<'_> {
    /// Reading the index alone, when the leaf filter keeps a share of the entries.
    pub fn batches(&self, kept: f64, program: &Compiler, share: f64) -> BatchCost {
        let entries = self.estimate.entries * kept;
        BatchCost {
            startup: self.startup,
            work: self.leaves
                + self.heap_cost(true, entries)
                + self.program_cost(program, 0)
                + entries * self.visibility_cost(),
            share,
            batches: self.estimate.regions,
            entries,
            rows: self.table().rows.min(entries),
        }
    }

    /// Unpacking the fields that a program reads, and some more, and running it on all the entries.
    pub(super) fn program_cost(&self, compiler: &Compiler, more_fields: FieldSet) -> f64 {
        let (index, entries) = (&self.estimate.search.index, self.estimate.entries);
        let unpacking = cost_of_fields(
            &index.layout,
            compiler.compiled.fields | more_fields,
            UNPACKING,
        );
        let original = |column| index.info.expression_of(column);
        entries * unpacking + running_cost(self.table(), compiler, original, entries)
    }

    /// For each entry of an index-only read.
    pub fn visibility_cost(&self) -> f64 {
        operators(self.visited(true) * VISIBILITY)
    }

    /// Where the table is stored in a column's order, its rows come beside others with the same
    /// value, and the server's costs for joins and groups count on that. An index-only read of that
    /// column gives them in Z-order, and must make up the difference.
    pub fn scattering_cost(&self, columns: impl Iterator<Item = usize>, rows: f64) -> f64 {
        let planner = self.table().planner;
        let is_looked_up = !planner.has_one_table()
            || !planner.group_clauses().0.is_empty()
            || !planner.distinct_clauses().0.is_empty();
        if rows <= CACHED_ROWS || !is_looked_up {
            return 0.0;
        }
        let ordered = columns
            .map(|column| self.estimate.heap_order(column))
            .fold(0.0, f64::max);
        operators((rows - CACHED_ROWS) * ordered * CACHE_MISS)
    }
}

/// The costs that the extension's own scans of one access share.
pub struct ScanCost<'a> {
    pub search: SearchCost<'a>,
    pub(super) outputs: Option<&'a [Output]>,
    /// The entries that pass the leaf filter, and the rows that are returned.
    pub(super) kept: f64,
    pub(super) rows: f64,
    pub startup: f64,
    /// The processor's work on all the entries that pass the search, and on all that are kept.
    pub(super) entry_cost: f64,
    pub(super) row_cost: f64,
}

impl<'a> ScanCost<'a> {
    /// The scan is index-only if it has `outputs`.
    pub fn new(access: &'a Access, outputs: Option<&'a [Output]>, rows: f64, loops: f64) -> Self {
        let (search, server) = (SearchCost::new(&access.estimate, loops), settings::server());
        let (table, layout, entries) = (
            search.table(),
            &access.index().layout,
            access.estimate.entries,
        );
        let later = table
            .planner
            .evaluation_cost(access.filters.later.iter().map(|clause| clause.expr()));
        let (target, kept) = (table.target().cost, entries * access.kept);
        let returned = Output::fields(outputs.unwrap_or_default(), layout);
        let reading = match outputs {
            Some(_) => search.visibility_cost() + cost_of_fields(layout, returned, DECODING),
            None => server.cpu_index_tuple_cost,
        };
        Self {
            outputs,
            kept,
            rows,
            startup: search.startup + later.startup + target.startup,
            entry_cost: search.program_cost(&access.filters.compiler, returned),
            row_cost: kept * (reading + server.cpu_tuple_cost + later.per_tuple)
                + rows * target.per_tuple,
            search,
        }
    }

    /// The processor's work in finding the entries, and in deciding on their rows.
    pub fn finding_work(&self) -> f64 {
        (self.search).finding_work(self.entry_cost, self.outputs.is_some(), self.kept)
    }

    /// What a scan in no order spends on pages, and the rest, which workers can share.
    pub fn unordered(&self) -> (f64, f64) {
        let columns = self
            .outputs
            .unwrap_or_default()
            .iter()
            .map(|each| each.column);
        (
            self.search.leaves + self.search.heap_cost(self.outputs.is_some(), self.kept),
            self.entry_cost + self.row_cost + self.search.scattering_cost(columns, self.rows),
        )
    }
}
