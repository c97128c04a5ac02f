//! What is done with an entry once its leaf has been read, and what that costs.
//!
//! The figures are in operator calls, of about 10 ns each. By that measure a sequential scan's row
//! takes 4, which is what the server charges for it.

use ubtree_core::schema::FieldSet;

use super::{Candidate, Table};
use crate::columns::Layout;
use crate::expressions::Compiler;
use crate::settings;

/// For a field of codes, and for one of bytes.
struct ByKind {
    code: f64,
    bytes: f64,
}

/// Copying a value out of its lane, and making a datum of it.
const UNPACKING: ByKind = ByKind {
    code: 0.08,
    bytes: 0.25,
};
const DECODING: ByKind = ByKind {
    code: 0.15,
    bytes: 1.2,
};
/// Putting a datum into a tuple, which the server then takes apart.
const FORMING: ByKind = ByKind {
    code: 0.8,
    bytes: 1.5,
};
/// A row that misses the processor's caches in a join or a grouping above the scan.
const DISORDER: f64 = 16.0;
/// What so many rows touch there stays cached.
const CACHED_ROWS: f64 = 200_000.0;
/// Sorting a TID into its round, and testing its row on a page that is in hand.
const VISIBILITY: f64 = 4.0;
const KERNEL: f64 = 0.05;
/// Finding the remembered result of a call, and the cost of a call beside its expression's.
const LOOKUP: f64 = 0.4;
const CALL: f64 = 8.0;

fn cost_of_fields(layout: &Layout, fields: FieldSet, each: ByKind) -> f64 {
    let mut total = 0.0;
    for (number, field) in layout.schema.fields().iter().enumerate() {
        if fields >> number & 1 != 0 {
            total += if field.holds_bytes() {
                each.bytes
            } else {
                each.code
            };
        }
    }
    total * settings::server().cpu_operator_cost
}

pub fn unpacking_cost(layout: &Layout, fields: FieldSet) -> f64 {
    cost_of_fields(layout, fields, UNPACKING)
}

pub fn decoding_cost(layout: &Layout, fields: FieldSet) -> f64 {
    cost_of_fields(layout, fields, DECODING)
}

/// The server's index-only scan cannot say which columns it needs, so it pays for all.
pub fn index_tuple_cost(layout: &Layout) -> f64 {
    let costs = [UNPACKING, DECODING, FORMING].map(|each| cost_of_fields(layout, !0, each));
    costs.iter().sum()
}

/// Running all that has been compiled on some entries.
pub fn program_cost(candidate: &Candidate, compiler: &Compiler, entries: f64) -> f64 {
    let (table, operator) = (candidate.table, settings::server().cpu_operator_cost);
    let mut total = entries * compiler.kernel_count as f64 * KERNEL * operator;
    for call in &compiler.usual_calls {
        let calls = match call.column {
            Some(column) if !call.is_per_period => {
                table.distinct_values(&[candidate.expression_of(column)], entries)
            }
            Some(_) => entries.sqrt(),
            None => entries,
        };
        let each = CALL * operator + table.evaluation_cost([call.expression]).per_tuple;
        total += calls * each + entries * LOOKUP * operator;
    }
    total
}

/// Rows in the table's order tend to come beside others with the same keys, and rows in Z-order do
/// not. The server's costs for joins and groups assume the former, so a scan makes up the rest.
pub fn disorder_cost(table: Table, rows: f64) -> f64 {
    if rows <= CACHED_ROWS || !table.feeds_join_or_groups() {
        return 0.0;
    }
    (rows - CACHED_ROWS) * DISORDER * settings::server().cpu_operator_cost
}

/// For each entry of an index-only read, by the share of the table that is not all-visible.
pub fn visibility_cost(table: Table) -> f64 {
    (1.0 - table.rel().allvisfrac) * VISIBILITY * settings::server().cpu_operator_cost
}
