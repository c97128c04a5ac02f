//! What the planner hands to the executor's nodes.
//!
//! The server must be able to copy a plan and send it to workers, so all of it is lists of the
//! server's nodes. What has no such form is serialised into a constant.

use std::ffi::CStr;

use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use ubtree_core::aggregate::Measure;
use ubtree_core::compute::Operand;
use ubtree_core::join::LookupPlan;
use ubtree_core::scan::{EqualCodes, SortKey};
use ubtree_core::schema::FieldSet;

use crate::columns::conditions::{Condition, Guard, Nearness};
use crate::columns::{Coding, JoinedType, KeyEquality, Kind, Layout, Scalar};
use crate::compat::NumericLayout;
use crate::expressions::Compiled;
use crate::server::nodes::named_lists;

pub const AGGREGATE_NODE: &CStr = c"UbtreeAggregate";
pub const JOIN_NODE: &CStr = c"UbtreeJoin";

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
        /// For EXPLAIN: each lookup's keys, conditions and filters in turn.
        lookup_clauses,
        /// For a scan, the clauses to recheck on a row of the table.
        rechecks,
        /// For a node that finishes groups: HAVING, each percentile's fraction, and LIMIT and OFFSET.
        having,
        fractions,
        limit,
    }
}

named_lists! {
    /// A plan's `custom_private`, which the server leaves as it is.
    pub struct PlanPrivate {
        /// The node's own description, serialised.
        description,
        /// The expressions of the compiled program's calls.
        calls,
        /// An aggregate's rechecks, which the server would make refer to the node's own row.
        rechecks,
    }
}

/// What to look for in one index.
#[derive(Serialize, Deserialize)]
pub struct Search {
    pub table: Oid,
    pub index: Oid,
    /// Those of the index as it was planned for. The plan's numbers of fields depend on them.
    pub dimensions: usize,
    pub condition: Condition,
    /// Those of the condition's arguments.
    pub guards: Vec<Option<Guard>>,
    pub compiled: Compiled,
    pub leaf_filter: Option<Operand>,
}

/// Where a node's batches come from.
#[derive(Serialize, Deserialize)]
pub enum InputPlan {
    Index {
        search: Search,
        /// Tested in turn, on visible entries.
        filters: Vec<Operand>,
    },
    Join(JoinPlan),
}

/// The node's first plan gives the entries, and each of the others is a step's side.
#[derive(Serialize, Deserialize)]
pub struct JoinPlan {
    /// Those of all the fields. The first `source_columns` are the first plan's columns.
    pub types: Vec<JoinedType>,
    pub source_columns: usize,
    pub steps: Vec<JoinStep>,
    pub compiled: Compiled,
    /// If the entries' order matters, the field for each one's place in it.
    pub position: Option<usize>,
    /// How many rows to read for the first batch, and how many a LIMIT will probably take.
    pub first_rows: usize,
    pub limit: Option<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct JoinStep {
    pub lookup: LookupPlan,
    pub side_types: Vec<JoinedType>,
    pub searches: Vec<KeySearch>,
    /// How many of the plan's `lookup_clauses` are its keys. Its conditions and filters follow.
    pub key_clauses: usize,
}

/// A column of the entries' plan, whose scans may search by the values in a column of a side.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct KeySearch {
    pub column: usize,
    pub side_column: usize,
    pub equality: KeyEquality,
    /// A side with more rows would rule too few entries out. Only its bounds are searched by.
    pub most_rows: usize,
}

/// What a scan can do for a join above it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Feed {
    /// For each column of its target, the index's column that holds it.
    pub columns: Vec<Option<usize>>,
    /// Set if it can give batches. These stand for the plan's conditions.
    pub filters: Option<Vec<Operand>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SortColumn {
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
}

impl SortColumn {
    pub fn key(self, layout: &Layout) -> SortKey {
        let column = &layout.columns[self.column];
        SortKey {
            field: column.fields.start,
            descending: self.descending,
            nulls_first: self.nulls_first,
            equal_codes: match column.kind {
                Kind::Scalar(Scalar::Coded(Coding::Float32)) => EqualCodes::Float32,
                Kind::Scalar(Scalar::Coded(Coding::Float64)) => EqualCodes::Float64,
                _ => EqualCodes::None,
            },
        }
    }

    /// What follows the column in an ORDER BY.
    pub fn direction(self) -> &'static str {
        match (self.descending, self.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, false) => " DESC NULLS LAST",
            (true, true) => " DESC",
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Sorting {
    Columns(Vec<SortColumn>),
    /// The origin is the plan's last argument.
    Nearest(Nearness),
}

impl Sorting {
    /// The column and the function of a distance that only the table's rows can give exactly.
    pub fn bounded_distance(&self) -> Option<(usize, Oid)> {
        match *self {
            Self::Nearest(Nearness::Spatial { column, distance }) => Some((column, distance)),
            _ => None,
        }
    }

    /// There are none for a distance.
    pub fn columns(&self) -> &[SortColumn] {
        match self {
            Self::Columns(columns) => columns,
            Self::Nearest(_) => &[],
        }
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

#[derive(Clone, Serialize, Deserialize)]
pub struct ScanMethod {
    pub sorting: Option<Sorting>,
    /// The columns that the query needs, if the scan is index-only.
    pub outputs: Option<Vec<Output>>,
    /// How many entries a LIMIT will probably take, or zero.
    pub expected_rows: usize,
    /// Unless this is zero, only the first row is returned of those that agree in so many of the
    /// sort's columns.
    pub group_keys: usize,
    pub feed: Option<Feed>,
}

/// The partial state of a built-in aggregate, as its combine function takes it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum PartialState {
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
    State { measure: usize, state: PartialState },
}

/// How the values of a type that is stored as bytes are ordered for `min` and `max`.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ValueOrder {
    pub value_type: Oid,
    pub comparison: Oid,
    pub collation: Oid,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Aggregation {
    pub keys: Vec<Operand>,
    pub measures: Vec<(Measure, Option<ValueOrder>)>,
    /// The first columns of the node's row. The others only let EXPLAIN name the table's.
    pub columns: Vec<GroupColumn>,
}
