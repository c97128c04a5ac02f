//! What it costs to make partial rows inside an index.

use super::BatchCost;
use super::quantities::{
    COUNTING, GROUP_LOOKUP, GROUP_SIZES, KEY, MEASURE, MERGE, NUMERIC_STATE, PLAIN_STATE, operators,
};
use crate::executor::plan::{Aggregation, GroupColumn, PartialState};
use crate::planner::offers::AggregateOffer;
use crate::settings;

/// How many partial rows some entries give: a group comes again each time that memory fills up.
fn partial_rows(aggregation: &Aggregation, groups: f64, entries: f64) -> f64 {
    let (table, key, measure) = GROUP_SIZES;
    let size = table + key * aggregation.keys.len() + measure * aggregation.measures.len();
    let capacity = (settings::server().work_mem / 2 / size) as f64;
    let groups = groups.min(entries).max(1.0);
    (groups + (entries - groups).max(0.0) * (1.0 - capacity / groups).max(0.0)).ceil()
}

/// The partial rows and the cost of one process.
pub fn aggregate_cost(input: BatchCost, offer: &AggregateOffer, groups: f64) -> (f64, f64) {
    let (aggregation, kept, share) = (&offer.aggregation, input.entries, input.share);
    let (keys, measures) = (aggregation.keys.len() as f64, aggregation.measures.iter());
    let inputs = (measures.clone()).filter(|(each, _)| each.argument.or(each.filter).is_some());
    let slots = kept.min(input.batches * groups);
    let grouping = kept * (COUNTING + keys * KEY + inputs.count() as f64 * MEASURE)
        + slots * (keys * GROUP_LOOKUP + measures.len() as f64 * MERGE);

    let rows = partial_rows(aggregation, groups, input.rows * share);
    let state = |column: &GroupColumn| match column {
        GroupColumn::State {
            state: PartialState::Numeric(_),
            ..
        } => NUMERIC_STATE,
        _ => PLAIN_STATE,
    };
    let each_row =
        operators(aggregation.columns.iter().map(state).sum()) + settings::server().cpu_tuple_cost;
    // A scan in its place would return at least one row too.
    let returning = (rows - 1.0) * each_row;
    (
        rows,
        input.startup + (input.work + operators(grouping)) * share + returning,
    )
}
