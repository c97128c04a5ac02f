//! What the planner hands to a node that finishes groups.
//!
//! Such a node groups some *columns*, which are the values of the keys, arguments and filters for
//! each entry. They are named by number here, so the description does not depend on any one index.

use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use ubtree_core::aggregate::Measure;
use ubtree_core::compute::Operand;

use super::plan::{Aggregation, PartialState, ValueOrder};

/// What a `UbtreeAggregate` makes of its batches.
#[derive(Serialize, Deserialize)]
pub enum AggregateWork {
    /// Partial groups, for the server's Finalize Aggregate.
    Partial(Aggregation),
    /// Whole groups, from the columns that these operands give.
    Whole(Vec<Operand>, Finishing),
    /// Only those columns, with a row for each batch, for a `UbtreeFinalize`.
    Batches(Vec<Operand>),
}

/// When two values of a type are equal.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ValueEquality {
    /// When their own bits or bytes are the same.
    Identical {
        value_type: Oid,
    },
    Float,
    Numeric,
    ByFunctions {
        value_type: Oid,
        hash: Oid,
        equal: Oid,
        collation: Oid,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FinishedMeasure {
    /// Its operands are fields, which are the numbers of columns.
    pub measure: Measure,
    pub order: Option<ValueOrder>,
    pub distinct: Option<ValueEquality>,
    pub keeps_values: bool,
}

/// One key of the order in which `DISTINCT ON` takes the first row.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FirstRowKey {
    pub column: usize,
    pub order: Option<ValueOrder>,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum OrderedSet {
    Continuous,
    Discrete,
    Mode,
}

/// Where a column of the node's row comes from.
#[derive(Clone, Serialize, Deserialize)]
pub enum FinishedColumn {
    Key(usize),
    /// One of the `first_columns`.
    First(usize),
    Total {
        measure: usize,
        state: PartialState,
    },
    /// Each of these but a mode takes the next of the plan's fractions.
    Ordered {
        measure: usize,
        kind: OrderedSet,
        descending: bool,
    },
    /// `GROUPING()` of some keys. An argument that is no key is in every set.
    Grouping(Vec<Option<usize>>),
}

/// The first key of the query's ORDER BY, where the plan's `limit` says how many rows are wanted.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Ranking {
    /// A column of the node's row. It is a number, or a type that sorts as an integer.
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Finishing {
    pub column_count: usize,
    /// One for each of the first columns. The node's row starts with the same keys.
    pub keys: Vec<ValueEquality>,
    /// Each grouping set has a bit for each of its keys.
    pub sets: Vec<u64>,
    /// Whether a set with no keys gives a row even if there are no entries.
    pub has_grand_totals: bool,
    pub measures: Vec<FinishedMeasure>,
    /// The columns that are kept of each group's first entry, and the order of the entries.
    pub first_columns: Vec<usize>,
    pub first_order: Vec<FirstRowKey>,
    /// The first columns of the node's row. The others only let EXPLAIN name the table's.
    pub row: Vec<FinishedColumn>,
    pub ranking: Option<Ranking>,
}
