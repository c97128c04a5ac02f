//! The advisor: which ubtree indexes a workload should have.
//!
//! It has no cost model of its own. It describes an index to the planner, plans the statements
//! again, and keeps the columns that lower their costs by more than the index's size and upkeep.
//!
//! | In order | Does |
//! |---|---|
//! | `sources`, `repair` | gets the statements, in a form that the server can analyse |
//! | `workload`, `usage` | plans each once, and notes what it filters, joins, sorts by and reads |
//! | `table`, `sample` | reads a table's existing indexes, and some of its rows |
//! | `design`, `candidate` | an index's columns, and a hypothetical index made of them |
//! | `costing`, `parameters` | what a statement costs with such indexes |
//! | `worth`, `goal`, `search` | what an index is worth, and the best that can be found for a table |
//! | `report` | the rows that the user sees |
//!
//! Whatever touches the server runs in a read-only subtransaction that is then rolled back. So no
//! lock is held for longer than one plan or one scan, and nothing is left after an ERROR.

#![forbid(unsafe_code)]

mod candidate;
mod costing;
mod design;
mod goal;
mod parameters;
mod progress;
mod repair;
mod report;
mod sample;
mod search;
mod sources;
mod table;
mod usage;
mod workload;
mod worth;

pub use report::Advice;

use progress::Progress;
use sample::Budget;
use search::TableSearch;
use sources::Submitted;
use table::Table;
use workload::Workload;

/// Indexes on other tables must change a statement's cost by this factor for its table to be
/// searched again.
const CHANGE_WORTH_ANOTHER_LOOK: f64 = 1.25;

pub fn advise_on(texts: impl Iterator<Item = String>) -> Vec<Advice> {
    advise(sources::given(texts))
}

/// For the statements in pg_stat_statements.
pub fn advise_on_recorded() -> Vec<Advice> {
    advise(sources::recorded())
}

fn advise(submitted: Vec<Submitted>) -> Vec<Advice> {
    let mut progress = Progress::new();
    let (mut workload, usages) = Workload::new(submitted, &mut progress);
    let mut tables: Vec<_> = (usages.into_tables())
        .filter(|used| {
            used.statements()
                .any(|each| workload.statements[each].can_gain())
        })
        .filter_map(Table::describe)
        .collect();
    // The index of a large table decides how it is joined, and so what its neighbours need.
    tables.sort_by(|left, right| right.bytes.total_cmp(&left.bytes));

    let (budget, count) = (Budget::for_tables(tables.len()), tables.len());
    let mut costs_when_searched = vec![Vec::new(); count];
    let mut chosen = Vec::new();
    for step in ["searched", "reviewed"] {
        for (number, table) in tables.iter_mut().enumerate() {
            progress.report(step, number, count, "tables");
            let (before, now) = (&costs_when_searched[number], workload.costs_on(table));
            let has_fallen = |(before, now): (&f64, &f64)| before / now > CHANGE_WORTH_ANOTHER_LOOK;
            if before.is_empty() || before.iter().zip(&now).any(has_fallen) {
                let mut tick = || progress.report(step, number, count, "tables");
                let found = TableSearch::run(&mut workload, table, budget, &mut tick);
                chosen.extend(found.into_iter().map(|each| (number, each)));
                costs_when_searched[number] = workload.costs_on(table);
            }
        }
    }
    report::rows(&mut workload, &tables, chosen)
}
