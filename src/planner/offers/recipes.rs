//! The built-in aggregates that an index can compute, and what each needs of the core. Also, how
//! the core is to compare the values of a type.

use pgrx::pg_sys::{self, Oid};
use ubtree_core::aggregate::{Measure, Summing};

use crate::compat::NumericLayout;
use crate::executor::finishing::{OrderedSet, ValueEquality};
use crate::executor::plan::{PartialState, ValueOrder};
use crate::expressions::{Representation, sorts_as_integer};
use crate::server::aggregates::AggregateCall;
use crate::server::catalog;
use crate::server::nodes::Expr;

pub struct Recipe {
    pub state: PartialState,
    pub sum: Option<Summing>,
    pub order: Option<ValueOrder>,
}

/// For an aggregate with WITHIN GROUP.
pub struct OrderedRecipe {
    pub kind: OrderedSet,
    pub order: Option<ValueOrder>,
    pub descending: bool,
}

impl OrderedRecipe {
    pub fn of(call: AggregateCall) -> Option<Self> {
        let operator = call.order_clause().first()?.sortop;
        let kind = match catalog::built_in_name(call.aggfnoid)?.as_str() {
            "percentile_cont" => OrderedSet::Continuous,
            "percentile_disc" => OrderedSet::Discrete,
            "mode" => OrderedSet::Mode,
            _ => return None,
        };
        let (order, descending) = sort_order(call.argument()?, operator)?;
        Some(Self {
            kind,
            order,
            descending,
        })
    }
}

/// The default order of a type, which is `None` inside if the core knows it. Gives nothing if the
/// core cannot follow it.
fn value_order(value_type: Oid, collation: Oid) -> Option<Option<ValueOrder>> {
    use pg_sys::{FLOAT4OID, FLOAT8OID, INT2OID, INT4OID, INT8OID};
    Some(match value_type {
        INT2OID | INT4OID | INT8OID | FLOAT4OID | FLOAT8OID => None,
        _ if sorts_as_integer(value_type) => None,
        _ if catalog::type_shape(value_type).by_value => return None,
        _ => Some(ValueOrder {
            value_type,
            comparison: catalog::default_comparison(value_type)?,
            collation,
        }),
    })
}

/// The same for a sort of some values by an operator, and whether that is descending.
pub fn sort_order(value: Expr, operator: Oid) -> Option<(Option<ValueOrder>, bool)> {
    let value_type = catalog::base_type(value.type_oid());
    let less = catalog::default_less_than(value_type);
    let descending = operator != less;
    if descending && catalog::commutator(less) != Some(operator) {
        return None;
    }
    Some((value_order(value_type, value.collation())?, descending))
}

/// Whether the node can tell from a value, with no call, that it comes before another.
pub fn is_ranked(value: Expr) -> bool {
    let value_type = catalog::base_type(value.type_oid());
    value_type == pg_sys::NUMERICOID || value_order(value_type, Oid::INVALID) == Some(None)
}

/// How the core can find the values that an operator takes to be equal, if it can.
///
/// The operator class's `equalimage` is not asked: it is true for `char`, whose padding does not count.
pub fn equality(value: Expr, operator: Oid) -> Option<ValueEquality> {
    use pg_sys::{
        F_BOOLEQ, F_BYTEAEQ, F_CASH_EQ, F_CHAREQ, F_DATE_EQ, F_ENUM_EQ, F_FLOAT4EQ, F_FLOAT8EQ,
        F_INT2EQ, F_INT4EQ, F_INT8EQ, F_NUMERIC_EQ, F_OIDEQ, F_PG_LSN_EQ, F_TEXTEQ, F_TIME_EQ,
        F_TIMESTAMP_EQ, F_TIMESTAMPTZ_EQ, F_UUID_EQ,
    };
    let (value_type, collation) = (value.type_oid(), value.collation());
    let equal = catalog::operator_function(operator);
    Some(match (equal.to_u32(), Representation::of(value_type)?) {
        (F_FLOAT4EQ | F_FLOAT8EQ, _) => ValueEquality::Float,
        (F_NUMERIC_EQ, _) => ValueEquality::Numeric,
        (
            F_BOOLEQ | F_BYTEAEQ | F_CASH_EQ | F_CHAREQ | F_DATE_EQ | F_ENUM_EQ | F_INT2EQ
            | F_INT4EQ | F_INT8EQ | F_OIDEQ | F_PG_LSN_EQ | F_TIME_EQ | F_TIMESTAMP_EQ
            | F_TIMESTAMPTZ_EQ | F_UUID_EQ,
            _,
        ) => ValueEquality::Identical { value_type },
        (F_TEXTEQ, _) if catalog::is_deterministic(collation) => {
            ValueEquality::Identical { value_type }
        }
        (_, Representation::Bytes(_)) if catalog::is_hashable(operator, value_type) => {
            ValueEquality::ByFunctions {
                value_type,
                hash: catalog::hash_function(operator)?,
                equal,
                collation,
            }
        }
        _ => return None,
    })
}

impl Recipe {
    /// Gives nothing for an aggregate of which the index cannot compute a partial state.
    pub fn of(call: AggregateCall) -> Option<Self> {
        Self::of_values(call).filter(|_| !call.is_distinct())
    }

    /// The same, for what the aggregate does after any DISTINCT has removed the repeated values.
    pub fn of_values(call: AggregateCall) -> Option<Self> {
        let name = catalog::built_in_name(call.aggfnoid).filter(|_| !call.is_ordered())?;
        let input = || Some(catalog::base_type(call.argument()?.type_oid()));
        let (state, sum) = match name.as_str() {
            "count" => (PartialState::Count, None),
            "min" | "bool_and" | "every" => {
                return Self::extreme(call, PartialState::Least, input()?);
            }
            "max" | "bool_or" => return Self::extreme(call, PartialState::Greatest, input()?),
            "sum" => sum(input()?)?,
            "avg" => mean(input()?)?,
            "stddev" | "stddev_pop" | "stddev_samp" | "variance" | "var_pop" | "var_samp" => {
                spread(input()?)?
            }
            _ => return None,
        };
        Some(Self {
            state,
            sum,
            order: None,
        })
    }

    fn extreme(call: AggregateCall, state: PartialState, input: Oid) -> Option<Self> {
        Some(Self {
            state,
            sum: None,
            order: value_order(input, call.inputcollid)?,
        })
    }

    /// Makes a measure keep what this needs too.
    pub fn add_to(&self, measure: &mut Measure) {
        measure.sum = measure.sum.max(self.sum);
        measure.least |= matches!(self.state, PartialState::Least);
        measure.greatest |= matches!(self.state, PartialState::Greatest);
    }
}

type Sum = Option<(PartialState, Option<Summing>)>;

fn numeric(has_squares: bool, has_specials: bool) -> Sum {
    let layout = NumericLayout {
        has_squares,
        has_specials,
    };
    let summing = match has_squares {
        true => Summing::ExactWithSquares,
        false => Summing::Exact,
    };
    Some((PartialState::Numeric(layout), Some(summing)))
}

fn sum(input: Oid) -> Sum {
    match input {
        pg_sys::INT2OID | pg_sys::INT4OID => Some((PartialState::IntegerSum, Some(Summing::Exact))),
        pg_sys::MONEYOID => Some((PartialState::MoneySum, Some(Summing::Exact))),
        pg_sys::FLOAT4OID => Some((PartialState::Float32Sum, Some(Summing::Float))),
        pg_sys::FLOAT8OID => Some((PartialState::Float64Sum, Some(Summing::Float))),
        _ => mean(input),
    }
}

fn mean(input: Oid) -> Sum {
    match input {
        pg_sys::INT2OID | pg_sys::INT4OID => {
            Some((PartialState::IntegerMean, Some(Summing::Exact)))
        }
        pg_sys::INT8OID => numeric(false, false),
        pg_sys::NUMERICOID => numeric(false, true),
        pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => {
            Some((PartialState::FloatMoments, Some(Summing::FloatWithMean)))
        }
        _ => None,
    }
}

fn spread(input: Oid) -> Sum {
    match input {
        pg_sys::INT2OID | pg_sys::INT4OID => numeric(true, false),
        pg_sys::INT8OID | pg_sys::NUMERICOID => numeric(true, true),
        pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => {
            Some((PartialState::FloatMoments, Some(Summing::FloatWithSpread)))
        }
        _ => None,
    }
}
