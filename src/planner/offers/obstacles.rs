//! Telling a user who has set `ubtree.explain_aggregates` what keeps a query out of an index.

use pgrx::pg_sys::NodeTag;
use ubtree_core::aggregate::MAX_KEYS;

use super::IndexDefinition;
use super::finishing::MOST_SETS;
use crate::server::aggregates::AggregateCall;
use crate::server::nodes::Expr;
use crate::server::{catalog, report};
use crate::settings;

#[derive(Clone, Copy)]
pub enum Obstacle {
    /// A key, an argument or a condition.
    Expression(Expr),
    Aggregate(AggregateCall),
    /// A key or a DISTINCT argument whose values the core cannot tell apart, or cannot sort.
    Equality(Expr),
    Order(Expr),
    GroupingSets,
    TooManyKeys,
    TooManyColumns,
    TooManyFilters,
    CountsDisabled,
}

impl Obstacle {
    pub fn report(self, index: &IndexDefinition) {
        if settings::EXPLAIN_AGGREGATES.get() {
            let name = index.info.with_relation(|relation| relation.name());
            let message = format!("index \"{name}\" cannot compute this query's aggregates");
            report::notice(&message, &self.describe(Some(index)));
        }
    }

    pub fn report_above_join(self) {
        if settings::EXPLAIN_AGGREGATES.get() {
            let message = "this query's aggregates cannot be computed together with its join";
            report::notice(message, &self.describe(None));
        }
    }

    fn describe(self, index: Option<&IndexDefinition>) -> String {
        match self {
            Self::Expression(expression) => match index {
                Some(index) => describe_expression(index, expression),
                None if expression.is_volatile() => "A key or an argument is volatile.".into(),
                None => {
                    "A key or an argument has a subquery, returns a set, or names no column.".into()
                }
            },
            Self::Aggregate(call) => {
                let name = catalog::function_signature(call.aggfnoid);
                let manner = match call.is_ordered() {
                    true => " in this order",
                    false => "",
                };
                format!("The index has no code for {name}{manner}.")
            }
            Self::Equality(value) => {
                format!("The index cannot hash values of type {}.", type_name(value))
            }
            Self::Order(value) => {
                format!(
                    "The index cannot sort values of type {} in this order.",
                    type_name(value)
                )
            }
            Self::GroupingSets => format!(
                "The query has more than {} grouping sets, or a key of them is constant or repeated.",
                MOST_SETS.get()
            ),
            Self::TooManyKeys => format!("The query groups by more than {MAX_KEYS} values."),
            Self::TooManyColumns => "The query has more aggregates than a row can hold.".into(),
            Self::TooManyFilters => "The query has too many conditions to compile.".into(),
            Self::CountsDisabled => "ubtree.enable_count is off.".into(),
        }
    }
}

fn type_name(value: Expr) -> String {
    catalog::type_name(value.type_oid())
}

fn describe_expression(index: &IndexDefinition, expression: Expr) -> String {
    let (table, relation) = (index.table_oid(), index.table().relid);
    let show = |part: Expr| match part.to_sql(table, relation) {
        Some(text) => text,
        None => "an expression on a subquery's result".into(),
    };
    let mut missing = None;
    expression.walk(|part| {
        let is_held = index.column_returning(part).is_some();
        if !is_held && part.tag() == NodeTag::T_Var {
            missing.get_or_insert(part);
        }
        !is_held
    });
    if let Some(column) = missing {
        return format!("The index does not hold column \"{}\".", show(column));
    }
    if expression.is_volatile() {
        return format!(
            "The index cannot compute {}, which is volatile.",
            show(expression)
        );
    }
    format!("The index cannot compute {}.", show(expression))
}
