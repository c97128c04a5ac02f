//! What the planner hands to the executor's nodes.
//!
//! The server must be able to copy a plan and send it to workers, so all of it is lists of the
//! server's nodes. What has no such form is serialised into a constant.

use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use ubtree_core::aggregate::Measure;
use ubtree_core::compute::Operand;
use ubtree_core::schema::FieldSet;

use crate::columns::Layout;
use crate::columns::conditions::{Condition, Nearness};
use crate::compat::NumericLayout;
use crate::expressions::Compiled;
use crate::server::nodes::named_lists;

named_lists! {
    /// A plan's `custom_exprs`, which the server adjusts as it does any node's expressions.
    pub struct PlanExpressions {
        /// Those of the search's condition, and then the origin of any distance.
        arguments,
        index_clauses,
        /// The clauses that are tested on a leaf's columns, before visibility.
        leaf_filters,
        /// The clauses that an aggregate tests after visibility. A scan's are its plan's `qual`.
        filters,
        sort_columns,
    }
}

named_lists! {
    /// A plan's `custom_private`, which the server leaves as it is.
    pub struct PlanPrivate {
        /// The node's own description, serialised.
        description,
        /// The expressions of the compiled program's calls.
        calls,
        /// For an aggregate, the clauses to recheck on a row of the table.
        rechecks,
    }
}

/// What to look for in one index.
#[derive(Serialize, Deserialize)]
pub struct Search {
    pub table: Oid,
    pub index: Oid,
    pub condition: Condition,
    pub compiled: Compiled,
    pub leaf_filter: Option<Operand>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Sorting {
    Column {
        column: usize,
        descending: bool,
        nulls_first: bool,
    },
    /// The origin is the plan's last argument.
    Nearest(Nearness),
}

impl Sorting {
    pub fn dimensions(&self, layout: &Layout) -> Vec<usize> {
        let columns = match self {
            Self::Column { column, .. } => std::slice::from_ref(column),
            Self::Nearest(nearness) => nearness.columns(),
        };
        columns
            .iter()
            .flat_map(|&column| layout.columns[column].fields.clone())
            .collect()
    }
}

/// A column of the index, and its place in a row of the table.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Output {
    pub column: usize,
    pub slot: usize,
}

impl Output {
    pub fn fields(outputs: &[Self], layout: &Layout) -> FieldSet {
        let fields = outputs
            .iter()
            .map(|each| layout.columns[each.column].field_set());
        fields.fold(0, |all, own| all | own)
    }
}

#[derive(Serialize, Deserialize)]
pub struct ScanMethod {
    pub sorting: Option<Sorting>,
    /// The columns that the query needs, if the scan is index-only.
    pub outputs: Option<Vec<Output>>,
    /// How many entries a LIMIT will probably take, or zero.
    pub expected_rows: usize,
}

/// The partial state of a built-in aggregate, as its combine function takes it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum State {
    Count,
    /// Of smallints or integers.
    IntegerSum,
    IntegerMean,
    MoneySum,
    Float32Sum,
    Float64Sum,
    FloatMoments,
    Numeric(NumericLayout),
    Least,
    Greatest,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum GroupColumn {
    Key(usize),
    State { measure: usize, state: State },
}

/// How the values of a type that is stored as bytes are ordered for `min` and `max`.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ValueOrder {
    pub value_type: Oid,
    pub comparison: Oid,
    pub collation: Oid,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Aggregation {
    /// Tested in turn, on visible entries.
    pub filters: Vec<Operand>,
    pub keys: Vec<Operand>,
    pub measures: Vec<(Measure, Option<ValueOrder>)>,
    /// The first columns of the node's row. The others only let EXPLAIN name the table's.
    pub columns: Vec<GroupColumn>,
}

/// Where a column of a `UbtreeDistinct` comes from, in a row of one of its inputs.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Passed {
    Column(usize),
    /// The state of a count: 1 if this column is not NULL, and otherwise 0.
    CountOf(usize),
    Null,
}
