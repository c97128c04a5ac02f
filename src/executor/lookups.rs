//! Batches from a plan below the node, joined to the other plans below it.
//!
//! Before the first entry is read, each side is read whole, and its keys go to the scans to search by.

use pgrx::pg_sys;
use ubtree_core::batch::{Batch, Dictionary, Vector};
use ubtree_core::compute::Operand;
use ubtree_core::join::{self, JoinHost, JoinKind, Lookup};
use ubtree_core::limits::Limit;
use ubtree_core::scan::Spill;

use super::child::{ChildPlan, ChildReader, MOST_ROWS};
use super::explain::Explainer;
use super::node_state::NodeState;
use super::plan::{JoinPlan, JoinStep, KeySearch};
use super::reading::{CALL_MEMORY_SHARE, will_run};
use crate::columns::{JoinedColumn, KeyEquality, Layout, SideKeys};
use crate::expressions::Evaluator;
use crate::server::nodes::Expr;
use crate::server::spill::SpillFile;
use crate::server::{privileges, relay};
use crate::settings;

/// A cap on a lookup's memory, beside that of a hash join.
const LOOKUP_MEMORY: Limit<usize> = Limit::new(usize::MAX, 2048);
/// A set of keys takes up to so many bytes for each.
const SET_KEY_SIZE: usize = 48;

pub struct Lookups {
    plan: JoinPlan,
    /// The one that gives the entries, and then each side.
    children: Vec<ChildPlan>,
    /// Unless the plan is only explained.
    running: Option<Running>,
}

struct Side {
    reader: ChildReader,
    is_built: bool,
    /// Whether its keys have ever been searched by.
    was_searched: bool,
}

struct Running {
    layout: Layout,
    lookups: Vec<Lookup>,
    sides: Vec<Side>,
    host: Host,
    batch: Batch,
    /// Whether a side has no rows, and so neither has the join.
    is_empty: bool,
}

struct Host {
    source: ChildReader,
    evaluator: Evaluator,
    spills: Vec<SpillFile>,
    /// The field for each entry's place in the source's order, and the entries so far.
    position: Option<usize>,
    entries: usize,
    /// The size of the first batch. Later ones grow with the entries read.
    first_rows: usize,
    computed: Vector,
}

impl JoinHost for Host {
    fn next_entries(&mut self, batch: &mut Batch) -> bool {
        let rows = self.first_rows.max(self.entries / 2).min(MOST_ROWS.get());
        let has_entries = self.source.next_batch(rows, batch);
        let places = self.entries..self.entries + batch.len();
        self.entries = places.end;
        if let Some(field) = self.position {
            let vector = batch.column_mut(field);
            vector.reset(Default::default());
            places.for_each(|place| vector.push(place as i64));
        }
        has_entries
    }

    fn compute(&mut self, operand: Operand, field: usize, batch: &mut Batch) {
        let (all, mut done) = (&mut self.computed, 0);
        while done < batch.len() {
            done += (self.evaluator).run_first(
                &[operand],
                batch,
                done..batch.len(),
                |machine, part| {
                    let values = machine.result(operand, part);
                    if done == 0 {
                        all.reset(values.form);
                    }
                    all.append(values);
                },
            );
        }
        std::mem::swap(all, batch.column_mut(field));
    }

    fn test(&mut self, condition: Operand, batch: &Batch, truths: &mut Vec<bool>) {
        self.evaluator.test(condition, batch, truths);
    }

    fn spill(&mut self, lookup: usize) -> &mut dyn Spill {
        &mut self.spills[lookup]
    }

    fn check_for_interrupts(&mut self) {
        relay::check_for_interrupts();
    }
}

fn lookup_memory() -> usize {
    settings::server().hash_memory.min(LOOKUP_MEMORY.get())
}

/// The keys to search by, and whether they are the side's own and not only their bounds.
fn side_keys(lookup: &Lookup, search: &KeySearch) -> Option<(SideKeys, bool)> {
    let most = lookup_memory() / SET_KEY_SIZE;
    let rows = lookup.side_rows().filter(|&rows| rows <= search.most_rows);
    let (mut intervals, mut stored) = (None, Dictionary::default());
    if search.equality == KeyEquality::Integers {
        intervals = rows.map(|_| lookup.intervals(search.side_column));
        intervals.take_if(|all| all.len() > most);
    } else {
        rows.filter(|&rows| rows <= most)?;
        lookup.each_string(search.side_column, |key| _ = stored.push(key));
        intervals.get_or_insert_default();
    }
    let are_own = intervals.is_some();
    let intervals = intervals.unwrap_or_else(|| Vec::from_iter(lookup.bounds(search.side_column)));
    Some((SideKeys::new(search.equality, intervals, stored), are_own))
}

impl Running {
    /// Reads each side whose rows are not in memory, and returns whether there was any.
    fn build_sides(&mut self, steps: &[JoinStep]) -> bool {
        let mut has_changed = false;
        self.is_empty = false;
        for (number, (lookup, side)) in self.lookups.iter_mut().zip(&mut self.sides).enumerate() {
            if !side.is_built || side.reader.plan.has_new_parameters() || lookup.has_spilled() {
                let spill = &mut self.host.spills[number];
                spill.close();
                side.reader.start();
                lookup.build(spill, &mut |rows| {
                    relay::check_for_interrupts();
                    side.reader.next_batch(MOST_ROWS.get(), rows)
                });
                (side.is_built, has_changed) = (true, true);
            }
            lookup.restart();
            let makes_rows = |step: &JoinStep| step.lookup.kind.lone_rows() == Some(false);
            if lookup.side_rows() == Some(0)
                && steps[number].lookup.kind.drops_unmatched_entries()
                && !steps[number + 1..].iter().any(makes_rows)
            {
                self.is_empty = true;
                // The keys of the sides that were read may be new.
                self.host.source.outlet.keys.borrow_mut().clear();
                return false;
            }
        }
        has_changed || self.host.source.outlet.keys.borrow().is_empty()
    }

    fn hand_keys_down(&mut self, plan: &JoinPlan) {
        let (outlet, mut drops_few) = (&self.host.source.outlet, true);
        let mut all = outlet.keys.borrow_mut();
        all.clear();
        for ((step, lookup), side) in plan.steps.iter().zip(&self.lookups).zip(&mut self.sides) {
            let mut is_searched = false;
            for search in &step.searches {
                if let Some((keys, are_own)) = side_keys(lookup, search) {
                    all.push((search.column, keys));
                    is_searched |= are_own;
                }
            }
            side.was_searched |= is_searched;
            drops_few &= (is_searched && step.lookup.conditions.is_empty())
                || step.lookup.kind == JoinKind::Left;
        }
        (outlet.expected_rows).set(plan.limit.filter(|_| drops_few).unwrap_or(0));
    }
}

impl Lookups {
    pub fn new(plan: JoinPlan) -> Self {
        Self {
            plan,
            children: Vec::new(),
            running: None,
        }
    }

    /// Returns false if the plan is only explained.
    pub fn begin(&mut self, node: NodeState, flags: i32) -> bool {
        self.children = ChildPlan::begin_all(node, flags);
        if !will_run(flags) {
            return false;
        }
        let (plan, query) = (&mut self.plan, node.data().ps.state);
        let layout = Layout::joined(&plan.types);
        let (mut lookups, mut sides) = (Vec::new(), Vec::new());
        for (step, &child) in plan.steps.iter().zip(&self.children[1..]) {
            let side = Layout::joined(&step.side_types);
            sides.push(Side {
                reader: ChildReader::new(child, &side, &step.side_types, step.side_types.len()),
                is_built: false,
                was_searched: false,
            });
            let own = step.lookup.clone();
            lookups.push(Lookup::new(
                own,
                &layout.schema,
                side.schema,
                lookup_memory(),
            ));
        }
        // SAFETY: these are lists of expressions, and the calls were compiled for this layout. The
        // current memory context is the query's.
        let (evaluator, spills) = unsafe {
            let calls = Expr::list(node.private().calls);
            let clauses = Expr::list(node.expressions().lookup_clauses);
            (calls.iter().copied().chain(clauses)).for_each(privileges::check_execute);
            let memory = settings::server().work_mem / CALL_MEMORY_SHARE;
            let spill = |_| SpillFile::new(pg_sys::CurrentMemoryContext);
            (
                Evaluator::new(
                    std::mem::take(&mut plan.compiled),
                    calls,
                    &layout,
                    query,
                    memory,
                ),
                lookups.iter().map(spill).collect(),
            )
        };
        self.running = Some(Running {
            host: Host {
                source: ChildReader::new(
                    self.children[0],
                    &layout,
                    &plan.types,
                    plan.source_columns,
                ),
                evaluator,
                spills,
                position: plan.position,
                entries: 0,
                first_rows: plan.first_rows,
                computed: Vector::default(),
            },
            batch: Batch::new(&layout.schema, 0),
            layout,
            lookups,
            sides,
            is_empty: false,
        });
        true
    }

    #[inline]
    fn running(&mut self) -> &mut Running {
        self.running.as_mut().expect("`begin` made it")
    }

    pub fn start(&mut self) {
        let running = self.running.as_mut().expect("`begin` made it");
        if running.build_sides(&self.plan.steps) {
            running.hand_keys_down(&self.plan);
        }
        running.host.evaluator.restart();
        running.host.entries = 0;
        running.host.source.start();
    }

    /// The field by which the results must be sorted to be in the source's order again, if any.
    pub fn lost_order(&self) -> Option<usize> {
        let mut lookups = self.running.iter().flat_map(|each| &each.lookups);
        (self.plan.position).filter(|_| lookups.any(Lookup::has_spilled))
    }

    #[inline]
    pub fn next_batch(&mut self, memory: usize) -> bool {
        let running = self.running();
        running.host.source.outlet.memory.set(memory);
        !running.is_empty
            && join::next_batch(&mut running.lookups, &mut running.host, &mut running.batch)
    }

    #[inline]
    pub fn parts(&mut self) -> (&mut Batch, &mut Evaluator) {
        let running = self.running();
        (&mut running.batch, &mut running.host.evaluator)
    }

    pub fn column(&self, field: usize) -> JoinedColumn {
        let layout = &self.running.as_ref().expect("`begin` made it").layout;
        JoinedColumn::new(layout, &self.plan.types, field)
    }

    pub fn rescan(&mut self, node: NodeState) {
        (self.children.iter()).for_each(|child| child.note_parameters(node));
    }

    pub fn end(&mut self) {
        if let Some(mut running) = self.running.take() {
            running.host.spills.iter_mut().for_each(SpillFile::close);
        }
        self.children.drain(..).for_each(ChildPlan::end);
    }

    /// Returns whether the query was run.
    pub fn explain(&self, out: &Explainer) -> bool {
        let running = self.running.as_ref().filter(|_| out.is_analyzed());
        let mut shown = 0;
        out.list(c"Lookups", || {
            for (number, step) in self.plan.steps.iter().enumerate() {
                out.item(c"Lookup", kind_name(step.lookup.kind), || {
                    let labels = [c"Lookup Cond", c"Join Filter", c"Filter"];
                    for (label, count) in labels.into_iter().zip(step.clause_counts) {
                        out.lookup_clauses(label, shown..shown + count);
                        shown += count;
                    }
                    if let Some(running) = running {
                        explain_counts(out, step, &running.lookups[number], &running.sides[number]);
                    }
                });
            }
        });
        running.is_some()
    }
}

fn kind_name(kind: JoinKind) -> &'static str {
    match kind {
        JoinKind::Inner => "Inner",
        JoinKind::Left => "Left",
        JoinKind::Right => "Right",
        JoinKind::Full => "Full",
        JoinKind::Semi => "Semi",
        JoinKind::Anti => "Anti",
        JoinKind::RightSemi => "Right Semi",
        JoinKind::RightAnti => "Right Anti",
    }
}

fn explain_counts(out: &Explainer, step: &JoinStep, lookup: &Lookup, side: &Side) {
    let counts = lookup.counts();
    out.number(c"Keys", None, counts.keys);
    out.flag(c"Keys in Search", side.was_searched);
    out.kilobytes(c"Peak Lookup Memory", counts.peak_memory as u64);
    if counts.peak_disk > 0 {
        out.kilobytes(c"Peak Lookup Disk", counts.peak_disk);
    }
    out.number(c"Rows Removed by Lookup", None, counts.removed);
    if !step.lookup.filters.is_empty() {
        out.number(c"Rows Removed by Filter", None, counts.filtered);
    }
}
