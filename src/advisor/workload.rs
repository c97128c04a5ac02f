//! The statements that can be planned, with their weights and their costs so far.

use pgrx::pg_sys::Oid;

use super::costing::{Changes, Planning, summarise};
use super::parameters::Breadth;
use super::progress::Progress;
use super::repair::{self, Analysable};
use super::sources::{self, Submitted};
use super::table::Table;
use super::usage::Usages;
use crate::server::attempt::Failure;
use crate::server::report::notice;
use crate::server::statements::{PlanSummary, Write};
use crate::server::table_expression::partition_root;
use crate::settings;

/// These are in operator calls, of which the planner's costs have about 100,000 in a millisecond.
const OPERATORS_PER_MILLISECOND: f64 = 100_000.0;
/// The round trip, parsing and planning, which no index makes quicker, for each table that is read.
const OVERHEAD: f64 = 40_000.0;
/// Writing one row, which the planner leaves out.
const WRITING: f64 = 1000.0;
/// The same overhead, beside a recorded time.
const OVERHEAD_MILLISECONDS: f64 = 0.2;
/// Costs match times only roughly, so another guess at the parameters must fit this much better.
const CLEARLY_CLOSER: f64 = 2.0;
/// A notice shows this many characters of a statement.
const SHOWN_LENGTH: usize = 200;

pub struct Statement {
    /// As the user knows it.
    pub shown: String,
    analysable: Analysable,
    breadth: Breadth,
    pub weight: f64,
    /// The part of its cost that no plan shows.
    overhead: f64,
    /// With the overhead, and with the indexes that have been advised so far.
    pub cost: f64,
    /// Those that the server's scans read before any advice.
    pub first_indexes: Vec<Oid>,
    pub writes: Vec<Write>,
    has_failed: bool,
}

pub struct Workload {
    pub statements: Vec<Statement>,
    pub changes: Changes,
}

fn operators(count: f64) -> f64 {
    // The setting may be zero, and a cost must not.
    count * settings::server().cpu_operator_cost.max(1e-6)
}

fn cost_of(plan: &PlanSummary) -> f64 {
    plan.cost + operators(WRITING * plan.written_rows)
}

/// A statement on one line, cut short if it is long.
pub fn excerpt(text: &str) -> String {
    let line = Vec::from_iter(text.split_whitespace()).join(" ");
    match line.char_indices().nth(SHOWN_LENGTH) {
        Some((end, _)) => format!("{} ...", &line[..end]),
        None => line,
    }
}

fn report_skipped(text: &str, reason: &str) {
    notice(
        &format!("skipped a statement: {reason}"),
        &format!("The statement is: {}", excerpt(text)),
    );
}

impl Statement {
    /// Plans it for the first time, and notes in `usages` what it does.
    fn new(
        (shown, text): (String, String),
        submitted: &Submitted,
        usages: &mut Usages,
        number: usize,
    ) -> Result<Self, Failure> {
        let (analysable, unchanged) = (Analysable::new(text)?, Changes::default());
        let planning = Planning::new(&unchanged, Breadth::Usual).observed(usages, number);
        let (mut plan, writes) = planning.run(&analysable, |plans| {
            plans.check_select();
            let mut writes = plans.writes();
            writes
                .iter_mut()
                .for_each(|each| each.table = partition_root(each.table));
            (summarise(plans), writes)
        })?;
        let (has_guessed, scans) = (planning.has_guessed.get(), usages.scans_by(number));
        let (mut breadth, mut overhead) =
            (Breadth::Usual, operators(OVERHEAD * scans.max(1) as f64));
        if let Some(milliseconds) = submitted.milliseconds {
            // The recorded time tells how much the statement's parameters let through.
            let expected = operators(milliseconds * OPERATORS_PER_MILLISECOND);
            let misfit = |plan: &PlanSummary| (cost_of(plan) / expected).ln().abs();
            for other in [Breadth::Narrow, Breadth::Wide]
                .into_iter()
                .filter(|_| has_guessed)
            {
                let other_plan = Planning::new(&unchanged, other).run(&analysable, summarise)?;
                if misfit(&other_plan) + CLEARLY_CLOSER.ln() < misfit(&plan) {
                    (breadth, plan) = (other, other_plan);
                }
            }
            // However dear its plan looks, a statement that was quick has little to gain.
            overhead = overhead.max(cost_of(&plan) * OVERHEAD_MILLISECONDS / milliseconds);
        }
        Ok(Self {
            shown,
            analysable,
            breadth,
            weight: submitted.weight,
            overhead,
            cost: overhead + cost_of(&plan),
            first_indexes: plan.indexes,
            writes,
            has_failed: false,
        })
    }

    /// Whether any index could make it twice as fast.
    pub fn can_gain(&self) -> bool {
        self.cost > 2.0 * self.overhead && !self.has_failed
    }
}

impl Workload {
    pub fn new(submitted: Vec<Submitted>, progress: &mut Progress) -> (Self, Usages) {
        let (mut statements, mut usages) = (Vec::new(), Usages::default());
        let (count, is_recorded) = (
            submitted.len(),
            submitted.iter().any(|each| each.milliseconds.is_some()),
        );
        for (done, submitted) in submitted.into_iter().enumerate() {
            progress.report("read", done, count, "statements");
            let pieces = repair::split(&submitted.text).unwrap_or_else(|failure| {
                report_skipped(&submitted.text, &failure.message);
                Vec::new()
            });
            for (shown, piece) in pieces {
                if !piece.has_plan {
                    // Nobody who asks about the recorded statements wants to hear of each COMMIT.
                    if !is_recorded {
                        report_skipped(
                            &shown,
                            "it is not a SELECT, INSERT, UPDATE, DELETE or MERGE",
                        );
                    }
                    continue;
                }
                match Statement::new(
                    (shown.clone(), piece.text),
                    &submitted,
                    &mut usages,
                    statements.len(),
                ) {
                    Ok(statement) => statements.push(statement),
                    Err(failure) => {
                        usages.forget(statements.len());
                        report_skipped(&shown, &failure.message);
                    }
                }
            }
        }
        if is_recorded {
            let scale = sources::weight_of_a_millisecond(statements.iter().map(|each| each.weight));
            statements.iter_mut().for_each(|each| each.weight *= scale);
        }
        let changes = Changes::default();
        (
            Self {
                statements,
                changes,
            },
            usages,
        )
    }

    /// The costs of a table's statements.
    pub fn costs_on(&self, table: &Table) -> Vec<f64> {
        (table.used.statements())
            .map(|each| self.statements[each].cost)
            .collect()
    }

    /// A statement's cost with the present changes, and the indexes that the server's scans read.
    ///
    /// Another session may have dropped a table since the statement was first planned. From then
    /// on the statement counts as unchanged.
    pub fn plan(&mut self, number: usize) -> (f64, Vec<Oid>) {
        let statement = &mut self.statements[number];
        if !statement.has_failed {
            match Planning::new(&self.changes, statement.breadth)
                .run(&statement.analysable, summarise)
            {
                Ok(plan) => return (statement.overhead + cost_of(&plan), plan.indexes),
                Err(failure) => report_skipped(&statement.shown, &failure.message),
            }
            statement.has_failed = true;
        }
        (statement.cost, statement.first_indexes.clone())
    }
}
