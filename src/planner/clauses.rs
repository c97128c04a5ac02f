//! Matching a query's clauses to an index's columns.

use pgrx::pg_sys::{self, Oid};

use super::{Candidate, Clause};
use crate::columns::conditions::{Condition, Operator, is_coordinate, strategy};
use crate::columns::{Coding, Kind, Scalar};
use crate::server::catalog::{self, OwnFunction};
use crate::server::nodes::{Call, Expr, Shape};
use crate::{compat, settings};

/// A clause that the index can test, wholly or in part.
pub struct Part {
    pub clause: Clause,
    pub condition: Condition,
    /// Its arguments' places in [`Matched::arguments`].
    pub arguments: std::ops::Range<usize>,
}

#[derive(Default)]
pub struct Matched {
    pub parts: Vec<Part>,
    pub arguments: Vec<Expr>,
    /// The clauses that must still be tested on each row.
    pub filters: Vec<Clause>,
    /// Whether some part is more than an ordinary index scan could test.
    pub is_special: bool,
}

impl Matched {
    pub fn new(candidate: &Candidate, clauses: Vec<Clause>) -> Self {
        let mut matched = Self::default();
        for clause in candidate.open_clauses(clauses) {
            let first = matched.arguments.len();
            let mut matcher = Matcher {
                candidate,
                arguments: &mut matched.arguments,
                is_exact: true,
                is_special: false,
            };
            let condition = candidate
                .table
                .may_promote(clause)
                .then(|| matcher.condition(clause.expr()));
            let (condition, is_exact, is_special) =
                (condition.flatten(), matcher.is_exact, matcher.is_special);
            if condition.is_none() || !is_exact {
                matched.filters.push(clause);
            }
            let arguments = first..matched.arguments.len();
            matched.is_special |= is_special && condition.is_some();
            matched.parts.extend(condition.map(|condition| Part {
                clause,
                condition,
                arguments,
            }));
        }
        matched
    }

    pub fn clauses(&self) -> Vec<Clause> {
        self.parts.iter().map(|part| part.clause).collect()
    }

    pub fn condition(&self) -> Condition {
        Condition::All(
            self.parts
                .iter()
                .map(|part| part.condition.clone())
                .collect(),
        )
    }
}

/// The columns whose values, as float8s, are a point's coordinates: the column that holds the
/// point itself, or those that `ubpoint(...)` is made of.
pub(super) fn point_columns(candidate: &Candidate, point: Expr) -> Option<Vec<usize>> {
    let columns = &candidate.index.layout.columns;
    let is_point = |&column: &usize| matches!(columns[column].kind, Kind::UbPoint(_));
    if let Some(column) = candidate.columns_of(point).find(is_point) {
        return Some(vec![column]);
    }
    let under = |value: Expr, cast| {
        candidate
            .columns_of(value)
            .find(|&column| is_coordinate(&columns[column], cast))
    };
    let column_of = |coordinate: Expr| {
        under(coordinate, None).or_else(|| match coordinate.unlabelled().shape() {
            Shape::Call(call) => under(*call.arguments.first()?, Some(call.function)),
            _ => None,
        })
    };
    let coordinates = point
        .point_coordinates()
        .filter(|list| (1..=crate::types::MAX_DIMENSIONS).contains(&list.len()))?;
    coordinates.into_iter().map(column_of).collect()
}

struct Matcher<'a> {
    candidate: &'a Candidate,
    arguments: &'a mut Vec<Expr>,
    /// Whether the condition passes no row that the clause fails. It never fails one that passes.
    is_exact: bool,
    is_special: bool,
}

impl Matcher<'_> {
    /// Adds no argument unless it succeeds.
    fn condition(&mut self, expression: Expr) -> Option<Condition> {
        let before = self.arguments.len();
        let condition = self
            .boolean(expression, true)
            .or_else(|| match expression.shape() {
                Shape::Call(call) => (self.comparison(&call, false))
                    .or_else(|| self.in_box(&call, false))
                    .or_else(|| self.derived(expression, &call)),
                Shape::CallAny(call) => self
                    .comparison(&call, true)
                    .or_else(|| self.in_box(&call, true)),
                Shape::RowCompare(call) => self.row_comparison(&call),
                Shape::And(parts) => self.all(&parts),
                Shape::Or(parts) => self.any(&parts),
                Shape::Is(operand, value) => self.boolean(operand, value),
                Shape::IsNull(operand, is_null) => Some(Condition::IsNull(
                    self.candidate.columns_of(operand).next()?,
                    is_null,
                )),
                _ => None,
            });
        if condition.is_none() {
            self.arguments.truncate(before);
        }
        condition
    }

    /// Notes that the condition needs one of the extension's own scans, if those may take it.
    fn special(&mut self) -> Option<()> {
        self.is_special = true;
        settings::ENABLE_BOX_SETS.get().then_some(())
    }

    fn argument(&mut self, expression: Expr) -> Option<usize> {
        self.candidate.table.is_argument(expression).then(|| {
            self.arguments.push(expression);
            self.arguments.len() - 1
        })
    }

    fn all(&mut self, parts: &[Expr]) -> Option<Condition> {
        let conditions: Vec<_> = parts
            .iter()
            .filter_map(|&part| self.condition(part))
            .collect();
        self.is_exact &= conditions.len() == parts.len();
        (!conditions.is_empty()).then_some(Condition::All(conditions))
    }

    fn any(&mut self, parts: &[Expr]) -> Option<Condition> {
        self.special()?;
        // SAFETY: takes no arguments.
        unsafe { pg_sys::check_stack_depth() };
        let conditions = parts.iter().map(|&part| self.condition(part));
        conditions.collect::<Option<_>>().map(Condition::Any)
    }

    fn boolean(&mut self, operand: Expr, value: bool) -> Option<Condition> {
        let columns = &self.candidate.index.layout.columns;
        let is_boolean = |column: usize| {
            matches!(
                columns[column].kind,
                Kind::Scalar(Scalar::Coded(Coding::Bool))
            )
        };
        if !self.candidate.key_columns().any(is_boolean) {
            return None;
        }
        let column = self
            .candidate
            .columns_of(operand)
            .find(|&column| is_boolean(column))?;
        if !compat::MATCHES_BOOLEAN_COLUMNS {
            self.special()?;
        }
        Some(Condition::Is(column, value))
    }

    /// The column on one side of an operator of its family, that operator with the column on its
    /// left, and the other side.
    fn operands(&self, call: &Call, may_commute: bool) -> Option<(usize, Operator, Expr)> {
        let (&[left, right], Some(written)) = (&call.arguments[..], call.operator) else {
            return None;
        };
        let side = |indexed: Expr, other: Expr, is_commuted: bool| {
            self.candidate.columns_of(indexed).find_map(|column| {
                let (family, _, collation) = self.candidate.class(column);
                let operator = if is_commuted {
                    catalog::commutator(written)?
                } else {
                    written
                };
                let (strategy, right_type) = catalog::family_strategy(operator, family)?;
                let operator = Operator {
                    strategy,
                    right_type,
                    function: if is_commuted {
                        catalog::operator_function(operator)
                    } else {
                        call.function
                    },
                    collation: call.collation,
                };
                [Oid::INVALID, call.collation]
                    .contains(&collation)
                    .then_some((column, operator, other))
            })
        };
        side(left, right, false).or_else(|| may_commute.then(|| side(right, left, true))?)
    }

    fn comparison(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        let (column, operator, other) = self.operands(call, !is_array)?;
        Some(Condition::Compare {
            column,
            operator,
            argument: self.argument(other)?,
            is_array,
        })
    }

    /// `(a, b) > (x, y)` implies `a >= x`, which is what keyset paging needs.
    fn row_comparison(&mut self, call: &Call) -> Option<Condition> {
        let (column, mut operator, other) = self.operands(call, true)?;
        operator.strategy = match operator.strategy {
            strategy::LESS | strategy::LESS_OR_EQUAL => strategy::LESS_OR_EQUAL,
            strategy::GREATER | strategy::GREATER_OR_EQUAL => strategy::GREATER_OR_EQUAL,
            _ => return None,
        };
        let (family, input_type, _) = self.candidate.class(column);
        let inclusive =
            catalog::family_member(family, input_type, operator.right_type, operator.strategy)?;
        operator.function = catalog::operator_function(inclusive);
        self.special()?;
        self.is_exact = false;
        Some(Condition::Compare {
            column,
            operator,
            argument: self.argument(other)?,
            is_array: false,
        })
    }

    fn in_box(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        let (point, bounds) = match (catalog::own_function(call.function)?, &call.arguments[..]) {
            (OwnFunction::PointInBox, &[point, bounds]) => (point, bounds),
            (OwnFunction::BoxHoldsPoint, &[bounds, point]) if !is_array => (point, bounds),
            _ => return None,
        };
        let columns = point_columns(self.candidate, point)?;
        self.special()?;
        Some(Condition::InBox {
            columns,
            argument: self.argument(bounds)?,
            is_array,
        })
    }

    fn derived(&mut self, expression: Expr, call: &Call) -> Option<Condition> {
        let mut arguments = call.arguments.iter().enumerate();
        let (at, column) = arguments
            .find_map(|(at, &each)| Some((at, self.candidate.columns_of(each).next()?)))?;
        let derived = self
            .candidate
            .derived_conditions(expression, call, at, column);
        let comparisons = derived.into_iter().filter_map(|each| match each.shape() {
            Shape::Call(call) => self.comparison(&call, false),
            _ => None,
        });
        let conditions = Some(comparisons.collect::<Vec<_>>()).filter(|list| !list.is_empty())?;
        self.is_exact = false;
        Some(Condition::All(conditions))
    }
}
