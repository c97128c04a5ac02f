//! Batches from a plan below the node, joined to the other plans below it.
//!
//! A side whose keys the scans can search by is read before the first entry. Any other is read when
//! an entry first reaches it, which may be never.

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
    /// Set once the node is begun, unless the plan is only explained.
    running: Option<Running>,
}

struct Side {
    reader: ChildReader,
    spill: SpillFile,
    /// Whether its keys have ever been searched by.
    was_searched: bool,
}

struct Running {
    layout: Layout,
    lookups: Vec<Lookup>,
    host: Host,
    batch: Batch,
    /// Whether a side has been read since the scans were last given the keys.
    has_new_keys: bool,
}

struct Host {
    source: ChildReader,
    evaluator: Evaluator,
    sides: Vec<Side>,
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

    fn start_side(&mut self, lookup: usize) {
        self.sides[lookup].spill.close();
        self.sides[lookup].reader.start();
    }

    fn next_side_rows(&mut self, lookup: usize, rows: &mut Batch) -> bool {
        relay::check_for_interrupts();
        self.sides[lookup].reader.next_batch(MOST_ROWS.get(), rows)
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
        &mut self.sides[lookup].spill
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
    /// Reads the sides that are needed before any entry. Returns false if one of them has no rows,
    /// so that no entry will be read.
    fn build_first_sides(&mut self, plan: &JoinPlan) -> bool {
        for (lookup, step) in self.lookups.iter_mut().zip(&plan.steps) {
            // Whether the results must be sorted again is decided before the first of them.
            if !step.searches.is_empty() || plan.position.is_some() {
                self.has_new_keys |= lookup.build(&mut self.host);
            }
            if lookup.is_void() {
                // A later side may yet be read, for its unmatched rows.
                self.has_new_keys = true;
                return false;
            }
        }
        true
    }

    fn hand_keys_down(&mut self, plan: &JoinPlan) {
        let (outlet, sides, mut drops_few) = (&self.host.source.outlet, &mut self.host.sides, true);
        let mut all = Vec::new();
        for ((step, lookup), side) in plan.steps.iter().zip(&self.lookups).zip(sides) {
            let mut is_searched = false;
            for search in &step.searches {
                if let Some((keys, are_own)) = side_keys(lookup, search) {
                    let share =
                        lookup.side_rows().unwrap_or(usize::MAX) as f64 / search.most_rows as f64;
                    all.push((share, (search.column, keys)));
                    is_searched |= are_own;
                }
            }
            side.was_searched |= is_searched;
            drops_few &= (is_searched && step.lookup.conditions.is_empty())
                || step.lookup.kind == JoinKind::Left;
        }
        all.sort_by(|left, right| left.0.total_cmp(&right.0));
        outlet
            .keys
            .replace(all.into_iter().map(|(_, each)| each).collect());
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
                // SAFETY: the current memory context is the query's.
                spill: unsafe { SpillFile::new(pg_sys::CurrentMemoryContext) },
                was_searched: false,
            });
            let own = step.lookup.clone();
            lookups.push(Lookup::new(
                lookups.len(),
                own,
                &layout.schema,
                side.schema,
                lookup_memory(),
            ));
        }
        // SAFETY: these are lists of expressions, and the calls were compiled for this layout.
        let evaluator = unsafe {
            let calls = Expr::list(node.private().calls);
            let clauses = Expr::list(node.expressions().lookup_clauses);
            (calls.iter().copied().chain(clauses)).for_each(privileges::check_execute);
            let memory = settings::server().work_mem / CALL_MEMORY_SHARE;
            Evaluator::new(
                std::mem::take(&mut plan.compiled),
                calls,
                &layout,
                query,
                memory,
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
                sides,
                position: plan.position,
                entries: 0,
                first_rows: plan.first_rows,
                computed: Vector::default(),
            },
            batch: Batch::new(&layout.schema, 0),
            layout,
            lookups,
            has_new_keys: true,
        });
        true
    }

    #[inline]
    fn running(&mut self) -> &mut Running {
        self.running.as_mut().expect("`begin` made it")
    }

    pub fn start(&mut self) {
        let running = self.running.as_mut().expect("`begin` made it");
        for (lookup, side) in running.lookups.iter_mut().zip(&running.host.sides) {
            lookup.restart(side.reader.plan.has_new_parameters());
        }
        if running.build_first_sides(&self.plan) && std::mem::take(&mut running.has_new_keys) {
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
        join::next_batch(&mut running.lookups, &mut running.host, &mut running.batch)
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
            (running.host.sides.iter_mut()).for_each(|side| side.spill.close());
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
                    for (label, count) in [
                        (c"Lookup Cond", step.key_clauses),
                        (c"Join Filter", step.lookup.conditions.len()),
                        (c"Filter", step.lookup.filters.len()),
                    ] {
                        out.lookup_clauses(label, shown..shown + count);
                        shown += count;
                    }
                    if let Some(running) = running {
                        explain_counts(
                            out,
                            step,
                            &running.lookups[number],
                            &running.host.sides[number],
                        );
                    }
                });
            }
        });
        if let Some(running) = running {
            out.expression_calls(&running.host.evaluator);
        }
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
