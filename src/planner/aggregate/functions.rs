//! The built-in aggregates that an index can compute, and what each needs of the core.

use pgrx::pg_sys::{self, Aggref, Oid};
use ubtree_core::aggregate::Summing;

use crate::compat::NumericLayout;
use crate::executor::plan::{State, ValueOrder};
use crate::expressions::sorts_as_integer;
use crate::server::catalog;
use crate::server::nodes::{Expr, members};

/// A call of an aggregate function in the query.
#[derive(Clone, Copy)]
pub struct AggregateCall(Expr);

pub struct Recipe {
    pub state: State,
    pub sum: Option<Summing>,
    pub order: Option<ValueOrder>,
}

impl AggregateCall {
    pub fn new(expression: Expr) -> Option<Self> {
        (expression.tag() == pg_sys::NodeTag::T_Aggref).then_some(Self(expression))
    }

    pub fn expr(self) -> Expr {
        self.0
    }

    pub fn data(&self) -> &Aggref {
        // SAFETY: the tag said what the node is.
        unsafe { &*self.0.as_ptr() }
    }

    pub fn is_distinct(self) -> bool {
        !self.data().aggdistinct.is_null()
    }

    pub fn argument(self) -> Option<Expr> {
        // SAFETY: the arguments are TargetEntries.
        unsafe {
            let first = members::<pg_sys::TargetEntry>(self.data().args).next()?;
            Some(Expr::new((*first).expr))
        }
    }

    pub fn filter(self) -> Option<Expr> {
        let filter = self.data().aggfilter;
        // SAFETY: it is null or an expression.
        (!filter.is_null()).then(|| unsafe { Expr::new(filter) })
    }

    /// Gives nothing for an aggregate that the index cannot compute.
    pub fn recipe(self) -> Option<Recipe> {
        let name = catalog::built_in_name(self.data().aggfnoid)?;
        if !self.data().aggorder.is_null() || (self.is_distinct() && name != "count") {
            return None;
        }
        let input = || Some(catalog::base_type(self.argument()?.type_oid()));
        let (state, sum) = match name.as_str() {
            "count" => (State::Count, None),
            "min" | "bool_and" | "every" => return self.extreme(State::Least, input()?),
            "max" | "bool_or" => return self.extreme(State::Greatest, input()?),
            "sum" => sum(input()?)?,
            "avg" => mean(input()?)?,
            "stddev" | "stddev_pop" | "stddev_samp" | "variance" | "var_pop" | "var_samp" => {
                spread(input()?)?
            }
            _ => return None,
        };
        Some(Recipe {
            state,
            sum,
            order: None,
        })
    }

    fn extreme(self, state: State, input: Oid) -> Option<Recipe> {
        use pg_sys::{FLOAT4OID, FLOAT8OID, INT2OID, INT4OID, INT8OID};
        let order = match input {
            INT2OID | INT4OID | INT8OID | FLOAT4OID | FLOAT8OID => None,
            _ if sorts_as_integer(input) => None,
            _ if catalog::type_shape(input).by_value => return None,
            _ => Some(ValueOrder {
                value_type: input,
                comparison: catalog::default_comparison(input)?,
                collation: self.data().inputcollid,
            }),
        };
        Some(Recipe {
            state,
            sum: None,
            order,
        })
    }
}

type Sum = Option<(State, Option<Summing>)>;

fn numeric(has_squares: bool, has_specials: bool) -> Sum {
    let layout = NumericLayout {
        has_squares,
        has_specials,
    };
    let summing = match has_squares {
        true => Summing::ExactWithSquares,
        false => Summing::Exact,
    };
    Some((State::Numeric(layout), Some(summing)))
}

fn sum(input: Oid) -> Sum {
    match input {
        pg_sys::INT2OID | pg_sys::INT4OID => Some((State::IntegerSum, Some(Summing::Exact))),
        pg_sys::MONEYOID => Some((State::MoneySum, Some(Summing::Exact))),
        pg_sys::FLOAT4OID => Some((State::Float32Sum, Some(Summing::Float))),
        pg_sys::FLOAT8OID => Some((State::Float64Sum, Some(Summing::Float))),
        _ => mean(input),
    }
}

fn mean(input: Oid) -> Sum {
    match input {
        pg_sys::INT2OID | pg_sys::INT4OID => Some((State::IntegerMean, Some(Summing::Exact))),
        pg_sys::INT8OID => numeric(false, false),
        pg_sys::NUMERICOID => numeric(false, true),
        pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => {
            Some((State::FloatMoments, Some(Summing::FloatWithMean)))
        }
        _ => None,
    }
}

fn spread(input: Oid) -> Sum {
    match input {
        pg_sys::INT2OID | pg_sys::INT4OID => numeric(true, false),
        pg_sys::INT8OID | pg_sys::NUMERICOID => numeric(true, true),
        pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => {
            Some((State::FloatMoments, Some(Summing::FloatWithSpread)))
        }
        _ => None,
    }
}
