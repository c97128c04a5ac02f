//! The built-in aggregates that an index can compute, and what each needs of the core.

use pgrx::pg_sys::{self, Oid};
use ubtree_core::aggregate::Summing;

use crate::compat::NumericLayout;
use crate::executor::plan::{PartialState, ValueOrder};
use crate::expressions::sorts_as_integer;
use crate::server::aggregates::AggregateCall;
use crate::server::catalog;

pub struct Recipe {
    pub state: PartialState,
    pub sum: Option<Summing>,
    pub order: Option<ValueOrder>,
}

impl Recipe {
    /// Gives nothing for an aggregate that the index cannot compute.
    pub fn of(call: AggregateCall) -> Option<Self> {
        let name = catalog::built_in_name(call.aggfnoid)?;
        if call.is_ordered() || (call.is_distinct() && name != "count") {
            return None;
        }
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
        use pg_sys::{FLOAT4OID, FLOAT8OID, INT2OID, INT4OID, INT8OID};
        let order = match input {
            INT2OID | INT4OID | INT8OID | FLOAT4OID | FLOAT8OID => None,
            _ if sorts_as_integer(input) => None,
            _ if catalog::type_shape(input).by_value => return None,
            _ => Some(ValueOrder {
                value_type: input,
                comparison: catalog::default_comparison(input)?,
                collation: call.inputcollid,
            }),
        };
        Some(Self {
            state,
            sum: None,
            order,
        })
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
