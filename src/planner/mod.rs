//! The plans that the access method interface cannot express, and the costs of all plans.
//!
//! The work goes in one direction, and each step uses only those before it:
//!
//! 1. `offers`: what an index could do for the query. This needs its definition, and no page.
//! 2. `estimates`: how many regions, rows and groups that comes to. Only this step reads pages.
//! 3. `table`: keeps the results of both for each relation, as an `Access` for each index and
//!    parameterisation. Every decision is made there once.
//! 4. `costs`: what the estimated work costs, from one table of measured quantities.
//! 5. `pipeline` and `plans`: what a path carries. Its plan is a copy of that, and derives nothing.
//! 6. `paths`: puts these together in the server's hooks.
//! 7. `joins`: extends a table's pipeline by lookups, in the server's join search.
//!
//! | Word | Meaning |
//! |---|---|
//! | search | the clauses that say which regions and entries to read, as conditions on columns |
//! | leaf filter | a clause that is tested on a leaf's columns, before visibility |
//! | later filter | any other clause |
//! | partial row | a group's keys and the states of its aggregates so far |
//! | rival | the server's scan of another index of the table |
//!
//! The server opens a table's indexes, and so loads this library, before it makes any path. That is
//! why the hooks need no preloading.

#![forbid(unsafe_code)]

mod costs;
mod estimates;
mod hypothetical;
mod joins;
mod offers;
mod paths;
mod pipeline;
mod plans;
mod table;

pub use hypothetical::{HypotheticalIndex, estimate_again};
pub use offers::{IndexDefinition, IndexSearch};

use crate::server::planning::{Hooks, Rel, UpperStage};
use crate::settings;

pub fn register() {
    let hooks = Hooks {
        list_indexes: paths::put_own_indexes_last,
        cost_index_path: paths::cost_index_path,
        estimate_table: paths::estimate_table,
        add_scan_paths: paths::add_scans,
        add_join_paths: joins::add_joins,
        add_upper_paths,
    };
    hooks.install();
}

fn add_upper_paths(stage: UpperStage, input: Rel, output: Rel) {
    if input.is_join() && settings::EXPLAIN_AGGREGATES.get() {
        joins::report(input, matches!(stage, UpperStage::Grouping { .. }));
    }
    let members_of = |input: Rel| {
        let members = match input.is_join() {
            true => joins::pipeline_of(input).map(|each| paths::MemberTables::of_join(input, each)),
            false => paths::MemberTables::of_table(input),
        };
        members.filter(|_| paths::has_only_known_paths(output))
    };
    match stage {
        UpperStage::Grouping { having } => {
            members_of(input).map(|members| paths::add_groups(&members, output, &having))
        }
        UpperStage::Distinct => {
            members_of(input).map(|members| paths::add_distinct_rows(&members, output))
        }
        UpperStage::Ordered => None,
        UpperStage::Final { limit } => paths::add_page_with_totals(output, limit, members_of),
    };
}
