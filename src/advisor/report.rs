//! The rows that the user sees.

use std::collections::BTreeSet;

use pgrx::pg_sys::Oid;
use pgrx::{PgLogLevel, PgSqlErrorCode};

use super::candidate::Candidate;
use super::search::Chosen;
use super::table::{ExistingIndex, Table};
use super::workload::{Workload, excerpt};
use super::worth::{Effect, Worth};
use crate::server::report::report;

/// A smaller change in a statement's cost is not worth a mention.
const NOTABLE: f64 = 1.2;
/// The notes name so many of the updates that stop being HOT.
const MOST_UPDATES_NAMED: usize = 10;

pub struct Advice {
    pub table: Oid,
    pub create_index: String,
    pub bytes: f64,
    /// The weighted geometric mean, over the statements that it helps.
    pub speedup: f64,
    /// Those that gain most come first.
    pub helps: Vec<String>,
    pub notes: Vec<String>,
}

/// Each index comes with the place of its table. The best come out first.
pub fn rows(
    workload: &mut Workload,
    tables: &[Table],
    chosen: Vec<(usize, Chosen)>,
) -> Vec<Advice> {
    let (mut rows, mut seen_tables) = (Vec::new(), BTreeSet::new());
    for (place, index) in &chosen {
        let (table, mut notes) = (&tables[*place], Vec::new());
        notes.extend(
            index
                .replaced
                .map(|each| replacement_note(&table.indexes[each])),
        );
        if seen_tables.insert(place) {
            notes.extend(
                superseded(workload, table)
                    .into_iter()
                    .map(replacement_note),
            );
            notes.extend(unused_b_trees(workload, table).into_iter().map(|each| {
                format!("These statements would no longer use the B-tree {}. Drop it if nothing else does.", each.name)
            }));
        }
        notes.extend(update_notes(workload, table, index));
        notes.extend(expression_notes(&index.candidate));
        notes.extend(table_notes(table));

        let mut helped = index.effects.clone();
        helped.retain(|each| each.speedup >= NOTABLE);
        let gain = |weight: f64, speedup: f64| weight * speedup.ln();
        helped.sort_by(|left, right| {
            gain(right.weight, right.speedup).total_cmp(&gain(left.weight, left.speedup))
        });
        let weight: f64 = helped.iter().map(|each| each.weight).sum();
        let advice = Advice {
            table: table.used.oid,
            create_index: create_index(table, &index.candidate),
            bytes: index.candidate.bytes,
            speedup: (helped
                .iter()
                .map(|each| gain(each.weight, each.speedup))
                .sum::<f64>()
                / weight)
                .exp(),
            helps: helped
                .iter()
                .map(|each| workload.statements[each.statement].shown.clone())
                .collect(),
            notes,
        };
        rows.push((index.worth.value, advice));
    }
    rows.sort_by(|left, right| right.0.total_cmp(&left.0));
    rows.into_iter().map(|(_, advice)| advice).collect()
}

/// Tells a user who has set `client_min_messages` to `debug1` of each index that is weighed.
pub fn trace(table: &Table, index: &Candidate, worth: Worth, effects: &[Effect]) {
    let speedups = Vec::from_iter(effects.iter().map(|each| format!("{:.1}", each.speedup)));
    let message = format!(
        "{}: {:.0} bytes, speed-ups of {}, surplus {:.2}",
        create_index(table, index),
        index.bytes,
        speedups.join(", "),
        worth.surplus()
    );
    report(
        PgLogLevel::DEBUG1,
        PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION,
        &message,
        None,
    );
}

/// The server chooses the name, so it cannot be one that is taken.
fn create_index(table: &Table, index: &Candidate) -> String {
    let written = index
        .columns
        .iter()
        .map(|column| match column.value.is_column() {
            true => column.sql.clone(),
            false => format!("({})", column.sql),
        });
    let written = Vec::from_iter(written);
    let (keys, included) = written.split_at(index.design.keys.len());
    let manner = if table.is_partitioned {
        ""
    } else {
        " CONCURRENTLY"
    };
    let mut text = format!(
        "CREATE INDEX{manner} ON {} USING ubtree ({})",
        table.name,
        keys.join(", ")
    );
    if !included.is_empty() {
        text += &format!(" INCLUDE ({})", included.join(", "));
    }
    if index.design.prefix > 0 {
        text += &format!(" WITH (prefix_columns = {})", index.design.prefix);
    }
    text
}

fn replacement_note(old: &ExistingIndex) -> String {
    format!(
        "It replaces the ubtree index {}, which these statements would no longer need.",
        old.name
    )
}

/// Whether a statement on the table gets dearer without an index, given the present changes.
fn is_needed(workload: &mut Workload, table: &Table, index: Oid) -> bool {
    table.used.statements().any(|statement| {
        let cost = workload.plan(statement).0;
        workload.changes.hidden.insert(index);
        let without = workload.plan(statement).0;
        workload.changes.hidden.remove(&index);
        without > NOTABLE * cost
    })
}

/// The table's ubtree indexes that the statements need now, and would not after the advice.
fn superseded<'a>(workload: &mut Workload, table: &'a Table) -> Vec<&'a ExistingIndex> {
    let mut superseded = Vec::new();
    for index in table
        .indexes
        .iter()
        .filter(|each| each.is_ubtree && !each.is_required)
    {
        if workload.changes.hidden.contains(&index.oid) || is_needed(workload, table, index.oid) {
            continue;
        }
        let advice = std::mem::take(&mut workload.changes);
        let was_needed = is_needed(workload, table, index.oid);
        workload.changes = advice;
        if was_needed {
            // Of two indexes that stand in for each other, only one may go.
            workload.changes.hidden.insert(index.oid);
            superseded.push(index);
        }
    }
    superseded
}

/// The table's B-trees that some statement reads now, and that none would after the advice.
fn unused_b_trees<'a>(workload: &mut Workload, table: &'a Table) -> Vec<&'a ExistingIndex> {
    let was_read = |index: &&ExistingIndex| {
        let mut statements = table.used.statements();
        statements.any(|each| workload.statements[each].first_indexes.contains(&index.oid))
    };
    let droppable = table
        .indexes
        .iter()
        .filter(|each| each.is_b_tree && !each.is_required);
    let mut unused = Vec::from_iter(droppable.filter(was_read));
    for statement in table.used.statements() {
        if !unused.is_empty() {
            let read = workload.plan(statement).1;
            unused.retain(|index| !read.contains(&index.oid));
        }
    }
    unused
}

fn listed<'a>(names: impl Iterator<Item = &'a String>) -> String {
    Vec::from_iter(names.map(|name| format!("\"{}\"", name.replace('"', "\"\"")))).join(", ")
}

fn update_notes(workload: &Workload, table: &Table, index: &Chosen) -> Vec<String> {
    let names: BTreeSet<_> = index.candidate.input_names().collect();
    let mut updates = Vec::from_iter(&index.upkeep.hot_updates);
    updates.retain(|(_, _, set)| set.iter().any(|name| names.contains(name)));
    updates.sort_by(|left, right| right.1.total_cmp(&left.1));
    let mut notes = Vec::new();
    for (statement, _, set) in updates.iter().take(MOST_UPDATES_NAMED) {
        notes.push(format!(
            "This update would no longer be HOT, and so would take several times as long, because it sets {}: {}",
            listed(set.iter().filter(|&name| names.contains(name))),
            excerpt(&workload.statements[*statement].shown)
        ));
    }
    if let Some(more @ 1..) = updates.len().checked_sub(MOST_UPDATES_NAMED) {
        notes.push(format!(
            "Another {more} of the updates would no longer be HOT."
        ));
    }
    let newly_indexed = listed(names.difference(&table.indexed_names));
    if updates.is_empty() && !newly_indexed.is_empty() {
        notes.push(format!(
            "An update that changes one of these columns would no longer be HOT: {newly_indexed}. None of these statements does."
        ));
    }
    notes
}

fn expression_notes(index: &Candidate) -> impl Iterator<Item = String> {
    let computed = index.columns.iter().filter(|each| !each.value.is_column());
    computed.map(|each| {
        format!(
            "An INSERT or UPDATE will fail if {} fails for its row.",
            each.sql
        )
    })
}

fn table_notes(table: &Table) -> impl Iterator<Item = String> {
    const PARTITIONED: &str = "A partitioned table cannot be indexed CONCURRENTLY, so writes wait while this statement runs. To avoid that, first create the same index CONCURRENTLY on each partition. The statement then only attaches those.";
    const NOT_VACUUMED: &str =
        "The table has not been vacuumed. The speed-up assumes that it will be.";
    let notes = [
        (table.is_partitioned, PARTITIONED),
        (!table.is_vacuumed, NOT_VACUUMED),
    ];
    notes
        .into_iter()
        .filter(|&(applies, _)| applies)
        .map(|(_, note)| note.to_owned())
}
