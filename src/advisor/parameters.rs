//! How many rows a condition with a parameter is taken to keep.
//!
//! The server takes `t BETWEEN $1 AND $2` to keep one row in 200, and `tenant = $1` to name an
//! average tenant. A report that is slow enough to ask about usually covers a month of a large one.

use pgrx::pg_sys;

use crate::server::catalog;
use crate::server::nodes::{Expr, Shape};
use crate::server::planning::{Clause, ColumnStatistics, Rel};

#[derive(Clone, Copy, PartialEq)]
pub enum Breadth {
    /// As the server estimates.
    Narrow,
    /// A twentieth of a range, and the value of a row taken at random.
    Usual,
    /// Half of a range, and the commonest value.
    Wide,
}

#[derive(Clone, Copy, PartialEq)]
enum Comparison {
    Equal,
    Below,
    Above,
}

/// A clause that compares an expression of the table's columns with a parameter.
fn comparison(clause: Clause) -> Option<(Expr, Comparison)> {
    let Shape::Call(call) = clause.expr().shape() else {
        return None;
    };
    let (operand, operator) = match call.arguments[..] {
        [left, right] if !right.has_columns() && right.has_client_parameter() => {
            (left, call.operator?)
        }
        [left, right] if !left.has_columns() && left.has_client_parameter() => {
            (right, catalog::commutator(call.operator?)?)
        }
        _ => return None,
    };
    let comparison = match catalog::restriction_estimator(operator).to_u32() {
        pg_sys::F_EQSEL => Comparison::Equal,
        pg_sys::F_SCALARLTSEL | pg_sys::F_SCALARLESEL => Comparison::Below,
        pg_sys::F_SCALARGTSEL | pg_sys::F_SCALARGESEL => Comparison::Above,
        _ => return None,
    };
    operand.has_columns().then_some((operand, comparison))
}

impl Breadth {
    /// Sets the selectivities of a table's clauses that have a parameter. Returns whether it set any.
    pub fn apply(self, table: Rel) -> bool {
        let range_share = match self {
            Self::Narrow => return false,
            Self::Usual => 0.05_f64,
            Self::Wide => 0.5,
        };
        let clauses = table.restrictions().into_iter();
        let found: Vec<_> = clauses
            .filter_map(|each| Some((each, comparison(each)?)))
            .collect();
        for &(clause, (operand, comparison)) in &found {
            let is_other_end = |&(_, (other, kind)): &(_, (Expr, _))| {
                ![comparison, Comparison::Equal].contains(&kind) && other.equals(operand)
            };
            clause.set_selectivity(match comparison {
                Comparison::Equal => self.share_of_value(table, clause, operand),
                // The server adds the shares of two bounds, and takes one away.
                _ if found.iter().any(is_other_end) => (1.0 + range_share) / 2.0,
                _ => range_share.sqrt(),
            });
        }
        !found.is_empty()
    }

    fn share_of_value(self, table: Rel, clause: Clause, operand: Expr) -> f64 {
        let shares = ColumnStatistics::of(table, operand)
            .common_shares()
            .into_iter();
        let share = match self {
            Self::Wide => shares.fold(0.0, f64::max),
            _ => shares.map(|share| share * share).sum(),
        };
        share.max(table.selectivity([clause]))
    }
}
