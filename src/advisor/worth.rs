//! What an index is worth: the time that it saves, less the price of its size and of its writes.
//!
//! Everything is a weight times the logarithm of a speed-up. So making an average statement 2.7
//! times as fast is worth one, and so is doing that again. A sum of times would let the slowest
//! statement decide alone, and would see no difference between a tenfold and a hundredfold gain.

use std::collections::BTreeSet;

use super::candidate::Candidate;
use super::table::{ExistingIndex, Table};
use super::workload::Workload;

/// The planner's costs are not believed beyond this speed-up.
const MOST_SPEEDUP: f64 = 1000.0;
/// An index must make some statement this much faster.
const LEAST_SPEEDUP: f64 = 2.0;
/// The next five prices are for each unit of weight that pays them. This one is for an index as
/// large as its table.
const SIZE_PRICE: f64 = 1.5;
/// For a further index that is as large as the table's other ubtree indexes together, or larger.
const DOUBLING_PRICE: f64 = 0.4;
const COLUMN_PRICE: f64 = 0.004;
const KEY_PRICE: f64 = 0.02;
/// For a table's first ubtree index, and for each further one.
const INDEX_PRICES: [f64; 2] = [0.1, 0.2];
/// For any index, whatever the weights.
const LEAST_PRICE: f64 = 0.4;
/// The table's statements all pay, but no more than so many for each that gains: for its first
/// ubtree index, and for each further one.
const PAYERS_PER_GAINER: [f64; 2] = [3.0, 6.0];
/// Estimates for a real index differ a little from those for its sketch. So once a table has a
/// real one, the next must be worth this much more, or the advice could change on each call.
const RELUCTANCE: f64 = 1.5;
/// How much longer an update takes once it is no longer HOT.
const HOT_FACTOR: f64 = 4.0;
/// Writing a row to its table takes about as long as adding it to so many indexes.
const ROW_IN_INDEXES: f64 = 2.0;

/// What an index does to one statement, or to several that are alike.
#[derive(Clone, Copy)]
pub struct Effect {
    pub statement: usize,
    pub weight: f64,
    pub speedup: f64,
}

/// What the writes of a workload do to one table.
pub struct Upkeep {
    /// The weight of the statements that already write to every index.
    weight_of_inserts: f64,
    /// The updates that can be HOT, each with its weight and the names of the columns that it sets.
    pub hot_updates: Vec<(usize, f64, Vec<String>)>,
    indexes: usize,
    ubtree_indexes: usize,
    ubtree_bytes: f64,
    has_real_ubtree: bool,
}

impl Upkeep {
    /// With the indexes that have been advised so far.
    pub fn new(workload: &Workload, table: &Table) -> Self {
        let advised = workload
            .changes
            .added
            .get(&table.used.oid)
            .map_or(&[][..], Vec::as_slice);
        let existing = || {
            table
                .indexes
                .iter()
                .filter(|each| !workload.changes.hidden.contains(&each.oid))
        };
        let mut indexed = table.indexed_names.clone();
        indexed.extend(advised.iter().flat_map(|each| each.input_names()));
        let real_sizes = existing()
            .filter(|each| each.is_ubtree)
            .map(|each| each.bytes);
        let ubtree_sizes = Vec::from_iter(real_sizes.chain(advised.iter().map(|each| each.bytes)));
        let mut upkeep = Self {
            weight_of_inserts: 0.0,
            hot_updates: Vec::new(),
            indexes: existing().count() + advised.len(),
            ubtree_indexes: ubtree_sizes.len(),
            ubtree_bytes: ubtree_sizes.iter().sum(),
            has_real_ubtree: table.indexes.iter().any(|each| each.is_ubtree),
        };
        for (number, statement) in workload.statements.iter().enumerate() {
            for write in statement
                .writes
                .iter()
                .filter(|each| each.table == table.used.oid)
            {
                if write.updated.is_empty()
                    || write.updated.iter().any(|name| indexed.contains(name))
                {
                    upkeep.weight_of_inserts += statement.weight;
                } else {
                    upkeep
                        .hot_updates
                        .push((number, statement.weight, write.updated.clone()));
                }
            }
        }
        upkeep
    }

    pub fn ubtree_indexes(&self) -> usize {
        self.ubtree_indexes
    }

    fn price(&self, candidate: &Candidate, is_replacement: bool) -> f64 {
        let names: BTreeSet<_> = candidate.input_names().collect();
        let spoilt = (self.hot_updates.iter())
            .filter(|(_, _, set)| set.iter().any(|name| names.contains(name)));
        let one_more = f64::from(!is_replacement) / (ROW_IN_INDEXES + self.indexes as f64);
        spoilt
            .map(|(_, weight, _)| weight * HOT_FACTOR.ln())
            .sum::<f64>()
            + self.weight_of_inserts * one_more.ln_1p()
    }
}

#[derive(Clone, Copy)]
pub struct Worth {
    /// After the prices that depend on the design. A search makes this as large as it can.
    pub value: f64,
    /// What that must exceed for the index to be advised.
    threshold: f64,
    /// The weight that pays the prices.
    pub payers: f64,
    pub best_speedup: f64,
}

impl Worth {
    pub fn new(
        table: &Table,
        upkeep: &Upkeep,
        candidate: &Candidate,
        replaced: Option<&ExistingIndex>,
        effects: &[Effect],
    ) -> Self {
        let gain = |effect: &Effect| effect.speedup.min(MOST_SPEEDUP).ln();
        let sum = |of: &dyn Fn(&Effect) -> f64| {
            effects
                .iter()
                .map(|each| each.weight * of(each))
                .sum::<f64>()
        };
        let gainers = sum(&|each| (gain(each) / LEAST_SPEEDUP.ln()).clamp(0.0, 1.0));
        let is_further = replaced.is_none() && upkeep.ubtree_indexes > 0;
        let payers = sum(&|_| 1.0).min(PAYERS_PER_GAINER[usize::from(is_further)] * gainers);
        let growth = (candidate.bytes - replaced.map_or(0.0, |each| each.bytes)).max(0.0);
        let doubling = if is_further {
            (growth / upkeep.ubtree_bytes).min(1.0)
        } else {
            0.0
        };
        let price = SIZE_PRICE * growth / table.bytes
            + DOUBLING_PRICE * doubling
            + COLUMN_PRICE * candidate.columns.len() as f64
            + KEY_PRICE * (candidate.design.keys.len() + candidate.design.prefix) as f64;
        let reluctance = if upkeep.has_real_ubtree {
            RELUCTANCE
        } else {
            1.0
        };
        Self {
            value: sum(&gain) - payers * price - upkeep.price(candidate, replaced.is_some()),
            threshold: reluctance * (LEAST_PRICE + payers * INDEX_PRICES[usize::from(is_further)]),
            payers,
            best_speedup: effects.iter().map(|each| each.speedup).fold(0.0, f64::max),
        }
    }

    /// How far it is above the threshold.
    pub fn surplus(self) -> f64 {
        self.value - self.threshold
    }

    pub fn is_enough(self) -> bool {
        self.surplus() > 0.0 && self.best_speedup >= LEAST_SPEEDUP
    }
}
