//! Finished groups: their final values, HAVING, and the best of them under `ORDER BY ... LIMIT`.

use pgrx::pg_sys::{self, Datum, ExprState};
use ubtree_core::aggregate::{Finisher, FloatOverflow, Outline, RowOrder, Selection, WholeMeasure};
use ubtree_core::batch::Vector;
use ubtree_core::limits::Limit;
use ubtree_core::processor::Processor;

use super::percentiles::PercentileWriter;
use super::ranking::BestGroups;
use super::states::{ColumnWriter, float_overflow};
use super::totals::TotalWriter;
use super::values::{collator, equality};
use crate::executor::explain::Explainer;
use crate::executor::finishing::{FinishedColumn, Finishing, OrderedSet};
use crate::executor::node::NodeState;
use crate::expressions::Numerics;
use crate::server::aggregates::AggregateCall;
use crate::server::function::is_true;
use crate::server::memory::within;
use crate::server::nodes::{Expr, members};
use crate::server::spill::SpillFile;
use crate::server::{privileges, relay};
use crate::settings;

/// A cap on the memory for groups, beside the server's.
const GROUP_MEMORY: Limit<usize> = Limit::new(usize::MAX, 8 * 1024);

/// The memory that a node aims to keep its groups in. At worst they take three eighths more.
pub fn group_memory() -> usize {
    settings::server().hash_memory.min(GROUP_MEMORY.get()) / 11 * 8
}

/// Makes one column of a group's row.
enum Writer {
    Key(usize, ColumnWriter),
    First(usize, ColumnWriter),
    Total(usize, TotalWriter),
    Ordered(usize, PercentileWriter),
    Grouping(Vec<Option<usize>>),
}

impl Writer {
    /// `selections` has one for each measure.
    #[inline]
    fn write(
        &mut self,
        groups: &Finisher,
        group: usize,
        selections: &[Selection],
    ) -> Option<Datum> {
        match self {
            Self::Key(key, writer) => writer.item(groups.key(group, *key)),
            Self::First(number, writer) => writer.item(groups.first(group, *number)),
            Self::Total(measure, writer) => writer.write(groups.tally(*measure), group),
            Self::Ordered(measure, _) if groups.tally(*measure).count(group) == 0 => None,
            Self::Ordered(measure, writer) => writer.write(&selections[*measure]),
            Self::Grouping(keys) => {
                let set = groups.set(group);
                let is_missing = |key: &Option<usize>| key.is_some_and(|key| set >> key & 1 == 0);
                let add_bit = |bits: i32, key| bits << 1 | i32::from(is_missing(key));
                Some(keys.iter().fold(0, add_bit).into())
            }
        }
    }
}

pub struct WholeGroups {
    finishing: Finishing,
    groups: Finisher,
    writers: Vec<Writer>,
    /// One for each measure, if any keeps its values.
    selections: Vec<Selection>,
    having: *mut ExprState,
    best: Option<BestGroups>,
    /// The rank of each of the groups in hand, if only the best are wanted.
    ranks: Vec<f64>,
    next_group: usize,
    removed_by_having: u64,
    removed_by_limit: u64,
}

fn outline(finishing: &Finishing) -> Outline {
    let measures = finishing.measures.iter().map(|each| WholeMeasure {
        measure: each.measure.clone(),
        order: collator(each.order),
        distinct: each.distinct.map(equality),
        keeps_values: each.keeps_values,
    });
    let order = finishing.first_order.iter().map(|key| RowOrder {
        column: key.column,
        descending: key.descending,
        nulls_first: key.nulls_first,
        collator: collator(key.order),
    });
    Outline {
        keys: finishing.keys.iter().copied().map(equality).collect(),
        sets: finishing.sets.clone(),
        measures: measures.collect(),
        first_columns: finishing.first_columns.clone(),
        first_order: order.collect(),
    }
}

fn writers(node: NodeState, row: &[FinishedColumn], fractions: Vec<*mut ExprState>) -> Vec<Writer> {
    let mut fractions = fractions.into_iter();
    let writer = |(column, target): (&FinishedColumn, Expr)| {
        let plain = || ColumnWriter::new(target.type_oid());
        let call = || {
            privileges::check_execute(target);
            AggregateCall::new(target).expect("the column is an aggregate's")
        };
        match *column {
            FinishedColumn::Key(key) => Writer::Key(key, plain()),
            FinishedColumn::First(number) => Writer::First(number, plain()),
            FinishedColumn::Total { measure, state } => {
                Writer::Total(measure, TotalWriter::new(call(), state))
            }
            FinishedColumn::Ordered {
                measure,
                kind,
                descending,
            } => {
                let own = (kind != OrderedSet::Mode)
                    .then(|| fractions.next())
                    .flatten();
                Writer::Ordered(
                    measure,
                    PercentileWriter::new(call(), kind, descending, own),
                )
            }
            FinishedColumn::Grouping(ref keys) => Writer::Grouping(keys.clone()),
        }
    };
    row.iter().zip(node.row()).map(writer).collect()
}

/// Runs `work` with the server allocating in the memory that is freed before the next row.
#[inline]
fn in_row_memory<T>(node: NodeState, work: impl FnOnce() -> T) -> T {
    // SAFETY: the context is the node's.
    unsafe { within((*node.data().ps.ps_ExprContext).ecxt_per_tuple_memory, work) }
}

impl WholeGroups {
    /// Call while the node is begun, even if it is only explained: HAVING may have subqueries.
    pub fn new(node: NodeState, finishing: Finishing) -> Self {
        let (lists, parent) = (node.expressions(), node.as_ptr().cast());
        // SAFETY: these are lists of the node's own expressions. The query outlives its nodes.
        let (having, [fractions, limit], file) = unsafe {
            let compile = |list| members(list).map(|each| pg_sys::ExecInitExpr(each, parent));
            (
                pg_sys::ExecInitQual(lists.having, parent),
                [lists.fractions, lists.limit].map(|list| compile(list).collect()),
                SpillFile::new(node.query().es_query_cxt),
            )
        };
        let best = finishing.ranking.map(|ranking| {
            let column = node.row().nth(ranking.column).expect("the row has it");
            BestGroups::new(ranking, column.type_oid(), limit)
        });
        let has_values = finishing.measures.iter().any(|each| each.keeps_values);
        let selections = finishing.measures.iter().filter(|_| has_values);
        Self {
            groups: Finisher::new(
                outline(&finishing),
                finishing.column_count,
                group_memory(),
                Numerics::new(),
                Box::new(file),
                Processor::detect(),
            ),
            writers: writers(node, &finishing.row, fractions),
            selections: selections.map(|_| Selection::default()).collect(),
            finishing,
            having,
            best,
            ranks: Vec::new(),
            next_group: 0,
            removed_by_having: 0,
            removed_by_limit: 0,
        }
    }

    pub fn peak_memory(&self) -> usize {
        self.groups.peak_memory()
    }

    /// Call before the first batch of each run.
    pub fn restart(&mut self, node: NodeState) {
        self.groups.clear();
        if self.finishing.has_grand_totals {
            self.groups.add_grand_totals(self.finishing.column_count);
        }
        self.best.iter_mut().for_each(|best| best.restart(node));
    }

    #[inline]
    pub fn add(&mut self, columns: &[&Vector], count: usize) {
        (self.groups.add(columns, count)).unwrap_or_else(|FloatOverflow| float_overflow());
    }

    /// Call after the last batch.
    pub fn finish(&mut self, node: NodeState) {
        (self.groups.finish()).unwrap_or_else(|FloatOverflow| float_overflow());
        self.start_part(node);
    }

    /// Ranks the groups in hand, by one column of each. With no HAVING, that says which are the best.
    fn start_part(&mut self, node: NodeState) {
        self.next_group = 0;
        self.ranks.clear();
        let Some(ranked) = self.best.as_mut().filter(|ranked| ranked.best.is_some()) else {
            return;
        };
        let writer = &mut self.writers[ranked.ranking.column];
        for group in 0..self.groups.group_count() {
            relay::check_for_interrupts();
            // SAFETY: the writer is that of the ranked column.
            let rank = || unsafe { ranked.rank(writer.write(&self.groups, group, &[])) };
            self.ranks.push(in_row_memory(node, rank));
            node.reset_row_memory();
        }
        if let (Some(best), true) = (&mut ranked.best, self.having.is_null()) {
            self.ranks.iter().for_each(|&rank| best.record(rank));
        }
    }

    /// Finds the values that the group's percentiles and modes need.
    fn select(&mut self, node: NodeState, group: usize) {
        (self.selections.iter_mut()).for_each(|selection| selection.places.clear());
        for writer in &mut self.writers {
            if let &mut Writer::Ordered(measure, ref mut writer) = writer {
                let count = self.groups.tally(measure).count(group);
                writer.ask(node, count, &mut self.selections[measure]);
            }
        }
        for (measure, selection) in self.selections.iter_mut().enumerate() {
            let is_wanted = selection.wants_mode || !selection.places.is_empty();
            if is_wanted && self.groups.tally(measure).count(group) > 0 {
                self.groups.select(measure, group, selection);
            }
        }
    }

    /// Stores a group's row, and returns whether it passes HAVING.
    fn store(&mut self, node: NodeState, group: usize) -> bool {
        relay::check_for_interrupts();
        node.reset_row_memory();
        in_row_memory(node, || {
            if !self.selections.is_empty() {
                self.select(node, group);
            }
            let writers = self.writers.iter_mut();
            let values = writers.map(|each| each.write(&self.groups, group, &self.selections));
            node.store(values.enumerate());
        });
        // SAFETY: the condition was compiled for this node.
        self.having.is_null() || unsafe { node.evaluate(self.having) }.is_some_and(is_true)
    }

    /// Stores the next row in the scan slot. Returns false at the end.
    pub fn next(&mut self, node: NodeState) -> bool {
        loop {
            if self.next_group == self.groups.group_count() {
                if !(self.groups.next_part()).unwrap_or_else(|FloatOverflow| float_overflow()) {
                    return false;
                }
                self.start_part(node);
                continue;
            }
            let group = self.next_group;
            self.next_group += 1;
            let best = self.best.as_ref().and_then(|ranked| ranked.best.as_ref());
            if best.is_some_and(|best| !best.admits(self.ranks[group])) {
                self.removed_by_limit += 1;
            } else if self.store(node, group) {
                let best = self.best.as_mut().and_then(|ranked| ranked.best.as_mut());
                if let (Some(best), false) = (best, self.having.is_null()) {
                    best.record(self.ranks[group]);
                }
                return true;
            } else {
                self.removed_by_having += 1;
            }
        }
    }

    /// Removes the temporary file.
    pub fn close(&mut self) {
        self.groups.clear();
    }

    pub fn explain(&self, out: &Explainer) {
        let finishing = &self.finishing;
        out.columns(c"Group Key", 0..finishing.keys.len());
        if finishing.sets.len() > 1 {
            out.number(c"Grouping Sets", None, finishing.sets.len() as u64);
        }
        out.having();
        if let Some(ranking) = finishing.ranking {
            out.columns(c"Best Groups By", ranking.column..ranking.column + 1);
        }
        if !out.is_analyzed() {
            return;
        }
        if !self.having.is_null() {
            out.number(c"Groups Removed by Filter", None, self.removed_by_having);
        }
        if self.best.is_some() {
            out.number(c"Groups Removed by Limit", None, self.removed_by_limit);
        }
        out.kilobytes(c"Peak Group Memory", self.peak_memory() as u64);
        if self.groups.peak_file_size() > 0 {
            out.kilobytes(c"Disk Usage", self.groups.peak_file_size());
        }
    }
}
