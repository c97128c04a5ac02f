//! What it costs to make partial rows, or whole groups, from batches.

use ubtree_core::aggregate::Measure;

use super::BatchCost;
use super::quantities::{
    COUNTING, DISTINCT_VALUE, FIRST_ROW, GROUP_LOOKUP, GROUP_SIZES, KEPT_VALUE_SIZE, KEY, MEASURE,
    MERGE, NUMERIC_STATE, ORDERED_VALUE, PLAIN_STATE, SENT_BATCH, SENT_VALUE, SPILLED_VALUE,
    operators,
};
use crate::executor::finishing::{FinishedColumn, Finishing};
use crate::executor::group_memory;
use crate::executor::plan::{Aggregation, GroupColumn, PartialState};
use crate::planner::offers::{AggregateOffer, FinishingOffer};
use crate::server::planning::Rel;
use crate::settings;

/// In bytes.
fn group_size(keys: usize, measures: usize) -> f64 {
    let (table, key, measure) = GROUP_SIZES;
    (table + key * keys + measure * measures) as f64
}

/// The steps that it takes to add some entries to their groups. `slots` is the sum of the batches'
/// distinct keys.
fn grouping_steps<'a>(
    keys: usize,
    measures: impl ExactSizeIterator<Item = &'a Measure>,
    entries: f64,
    slots: f64,
) -> f64 {
    let (keys, count) = (keys as f64, measures.len() as f64);
    let inputs = measures.filter(|each| each.argument.or(each.filter).is_some());
    entries * (COUNTING + keys * KEY + inputs.count() as f64 * MEASURE)
        + slots.min(entries) * (keys * GROUP_LOOKUP + count * MERGE)
}

fn state_steps(state: PartialState) -> f64 {
    match state {
        PartialState::Numeric(_) => NUMERIC_STATE,
        _ => PLAIN_STATE,
    }
}

/// How many partial rows some entries give: a group comes again each time that memory fills up.
fn partial_rows(aggregation: &Aggregation, groups: f64, entries: f64) -> f64 {
    let size = group_size(aggregation.keys.len(), aggregation.measures.len());
    let capacity = (settings::server().work_mem as f64 / 2.0 / size).floor();
    let groups = groups.min(entries).max(1.0);
    (groups + (entries - groups).max(0.0) * (1.0 - capacity / groups).max(0.0)).ceil()
}

/// The partial rows and the cost of one process.
pub fn aggregate_cost(input: BatchCost, offer: &AggregateOffer, groups: f64) -> (f64, f64) {
    let (aggregation, kept, share) = (&offer.aggregation, input.entries, input.share);
    let measures = aggregation.measures.iter().map(|(measure, _)| measure);
    let grouping = grouping_steps(
        aggregation.keys.len(),
        measures,
        kept,
        input.batches * groups,
    );

    let rows = partial_rows(aggregation, groups, input.rows * share);
    let state = |column: &GroupColumn| match *column {
        GroupColumn::State { state, .. } => state_steps(state),
        GroupColumn::Key(_) => PLAIN_STATE,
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

/// The rows and the cost of one process that hands on some columns, with a row for each batch.
pub fn batches_cost(input: BatchCost, columns: usize) -> (f64, f64) {
    let sending = operators(input.rows * columns as f64 * SENT_VALUE + input.batches * SENT_BATCH);
    (
        (input.batches * input.share).ceil().max(1.0),
        input.startup + (input.work + sending) * input.share,
    )
}

/// What a node spends on whole groups, once it has their columns.
pub struct FinishingCost {
    /// Before the first row, and after that.
    pub grouping: f64,
    pub returning: f64,
    pub rows: f64,
}

/// The steps for the groups and values that do not fit the memory.
fn spilling_steps(finishing: &Finishing, groups: f64, entries: f64) -> f64 {
    let missing = |bytes: f64| (1.0 - group_memory() as f64 / bytes).max(0.0);
    let kept = finishing.keys.len() + finishing.first_columns.len() + finishing.first_order.len();
    let of_groups = missing(groups * group_size(kept, finishing.measures.len()));
    let lists =
        (finishing.measures.iter()).filter(|each| each.keeps_values || each.distinct.is_some());
    let lists = lists.count() as f64;
    let of_values = missing(entries * lists * KEPT_VALUE_SIZE);
    entries * SPILLED_VALUE * (of_groups * finishing.column_count as f64 + of_values * lists)
}

impl FinishingCost {
    /// `groups` has the number of groups of each grouping set.
    pub fn new(
        input: Rel,
        offer: &FinishingOffer,
        groups: &[f64],
        batches: f64,
        entries: f64,
    ) -> Self {
        let (finishing, mut steps) = (&offer.finishing, 0.0);
        for (set, groups) in finishing.sets.iter().zip(groups) {
            let measures = finishing.measures.iter().map(|each| &each.measure);
            steps += grouping_steps(
                set.count_ones() as usize,
                measures,
                entries,
                batches * groups,
            );
        }
        let (groups, entries) = (groups.iter().sum(), entries * finishing.sets.len() as f64);
        for measure in &finishing.measures {
            steps += entries * f64::from(measure.distinct.is_some()) * DISTINCT_VALUE;
            steps += entries * f64::from(measure.keeps_values) * ORDERED_VALUE;
        }
        steps += entries * f64::from(!finishing.first_order.is_empty()) * FIRST_ROW;
        steps += spilling_steps(finishing, groups, entries);

        // Half of a state's cost is for reading it back, which is saved.
        let column_steps = |column: &FinishedColumn| match *column {
            FinishedColumn::Total { state, .. } => state_steps(state) / 2.0,
            _ => PLAIN_STATE / 2.0,
        };
        let having = input.planner.evaluation_cost(offer.having.iter().copied());
        let each_row = operators(finishing.row.iter().map(column_steps).sum())
            + settings::server().cpu_tuple_cost
            + having.per_tuple;
        Self {
            grouping: operators(steps) + having.startup,
            returning: groups * each_row,
            rows: groups,
        }
    }
}
