//! The operators of a column's class, and what SQL builds from them: `<>`, `NOT IN`,
//! `IS DISTINCT FROM`, `COALESCE` and the comparison of rows.

use pgrx::pg_sys::{self, Oid};

use super::{Matcher, not};
use crate::columns::Kind;
use crate::columns::conditions::strategy::{
    EQUAL, GREATER, GREATER_OR_EQUAL, LESS, LESS_OR_EQUAL, SAME_RANGE,
};
use crate::columns::conditions::{Condition, Fact, Operator};
use crate::server::catalog::{self, is_deterministic};
use crate::server::forms;
use crate::server::nodes::{Expr, FunctionCall};
use crate::server::planning::KeyClass;

/// The call with its two operands swapped, if it is of an operator that has a commutator.
pub(super) fn commuted(call: &FunctionCall) -> Option<FunctionCall> {
    let &[left, right] = &call.arguments[..] else {
        return None;
    };
    let operator = catalog::commutator(call.operator?)?;
    Some(FunctionCall::operator(
        operator,
        Oid::INVALID,
        call.collation,
        vec![right, left],
    ))
}

/// A column, an operator of its family with the column on its left, and the other side.
struct Operands {
    column: usize,
    operator: Operator,
    other: Expr,
}

impl Operands {
    fn compare(&self, argument: usize, is_array: bool) -> Condition {
        Condition::Compare {
            column: self.column,
            operator: self.operator,
            argument,
            is_array,
        }
    }
}

impl Matcher<'_> {
    fn is_scalar_key(&self, column: usize) -> bool {
        self.index.is_key(column) && matches!(self.index.kind(column), Kind::Scalar(_))
    }

    fn is_equality(&self, column: usize, operator: &Operator) -> bool {
        match *self.index.kind(column) {
            Kind::Scalar(_) => operator.strategy == EQUAL,
            Kind::Range(_) => operator.strategy == SAME_RANGE,
            _ => false,
        }
    }

    /// For a call that has the column on its left.
    fn left_operands(&mut self, call: &FunctionCall) -> Option<Operands> {
        let (&[left, other], Some(written)) = (&call.arguments[..], call.operator) else {
            return None;
        };
        let mut in_other_collation = None;
        for column in self.index.columns_of(left) {
            let KeyClass {
                family, collation, ..
            } = self.index.info.class(column);
            let Some((strategy, right_type)) = catalog::family_strategy(written, family) else {
                continue;
            };
            let operator = Operator {
                strategy,
                right_type,
                function: call.function,
                collation: call.collation,
            };
            let operands = Some(Operands {
                column,
                operator,
                other,
            });
            if [Oid::INVALID, call.collation].contains(&collation) {
                return operands;
            }
            // These compare bytes, in every deterministic collation.
            let equalities = [pg_sys::F_TEXTEQ, pg_sys::F_BPCHAREQ, pg_sys::F_NAMEEQ];
            if equalities.contains(&call.function.to_u32())
                && is_deterministic(collation)
                && is_deterministic(call.collation)
            {
                in_other_collation = operands;
            }
        }
        let operands = in_other_collation.or_else(|| {
            let column = self
                .index
                .included_column(left)
                .filter(|_| self.takes_included)?;
            let operator = self
                .index
                .layout
                .included_operator(column, written, call.collation)?;
            Some(Operands {
                column,
                operator,
                other,
            })
        })?;
        self.require_own_scan().map(|()| operands)
    }

    fn operands(&mut self, call: &FunctionCall, may_commute: bool) -> Option<Operands> {
        match self.left_operands(call) {
            None if may_commute => self.left_operands(&commuted(call)?),
            operands => operands,
        }
    }

    pub(super) fn comparison(&mut self, call: &FunctionCall, is_array: bool) -> Option<Condition> {
        let Some(operands) = self.operands(call, !is_array) else {
            return self.time_comparison(call, is_array);
        };
        Some(operands.compare(self.argument(operands.other)?, is_array))
    }

    /// `left IN (SELECT ...)`. The subquery is run once for each scan, and its rows are the list.
    pub(super) fn in_subquery(&mut self, test: Expr) -> Option<Condition> {
        let call = self.index.table().planner.as_array_test(test)?;
        self.require_own_scan()?;
        let operands = self.operands(&call, false)?;
        let is_scalar = matches!(self.index.kind(operands.column), Kind::Scalar(_));
        is_scalar.then(|| operands.compare(self.add_argument(operands.other), true))
    }

    /// `left <> right`, or with `is_array`, `left <> ALL (right)`.
    pub(super) fn not_equal(&mut self, call: &FunctionCall, is_array: bool) -> Option<Condition> {
        let negator = catalog::negator(call.operator?)?;
        self.require_own_scan()?;
        let negated = FunctionCall::operator(
            negator,
            Oid::INVALID,
            call.collation,
            call.arguments.clone(),
        );
        let equal = self.comparison(&negated, is_array)?;
        let (column, argument, mut parts) = match &equal {
            Condition::Compare {
                column,
                operator,
                argument,
                ..
            } if self.is_equality(*column, operator) => (*column, *argument, Vec::new()),
            Condition::CompareTime {
                time,
                operator,
                argument,
                ..
            } if operator.strategy == EQUAL => {
                let given = time
                    .arguments()
                    .map(|each| Condition::Argument(each, Fact::NotNull));
                (time.column, *argument, given.collect())
            }
            _ => return None,
        };
        let fact = if is_array {
            Fact::ArrayWithoutNulls
        } else {
            Fact::NotNull
        };
        parts.push(Condition::Argument(argument, fact));
        parts.push(Condition::IsNull(column, false));
        parts.push(not(equal));
        let differs = Condition::All(parts);
        if !is_array {
            return Some(differs);
        }
        // Even NULL differs from all of no values.
        let is_empty = Condition::Argument(argument, Fact::EmptyArray);
        Some(Condition::Any(vec![is_empty, differs]))
    }

    pub(super) fn distinct(
        &mut self,
        equality: &FunctionCall,
        is_distinct: bool,
    ) -> Option<Condition> {
        self.require_own_scan()?;
        let operands = self.operands(equality, true)?;
        if !self.is_equality(operands.column, &operands.operator) {
            return None;
        }
        let argument = self.argument(operands.other)?;
        let both_null = Condition::All(vec![
            Condition::Argument(argument, Fact::Null),
            Condition::IsNull(operands.column, true),
        ]);
        let same = Condition::Any(vec![operands.compare(argument, false), both_null]);
        Some(if is_distinct { not(same) } else { same })
    }

    /// `a op COALESCE(argument, a)`, which compares the column with itself if the argument is NULL.
    pub(super) fn defaulted_comparison(&mut self, call: &FunctionCall) -> Option<Condition> {
        let operands = self.operands(call, true)?;
        let (column, (given, default)) = (operands.column, forms::coalesced(operands.other)?);
        if !self.is_scalar_key(column)
            || operands.operator.right_type != self.index.info.class(column).input_type
            || !self.index.columns_of(default).any(|each| each == column)
        {
            return None;
        }
        self.require_own_scan()?;
        let argument = self.argument(given)?;
        let compared = operands.compare(argument, false);
        match operands.operator.strategy {
            LESS | GREATER => Some(compared),
            LESS_OR_EQUAL | EQUAL | GREATER_OR_EQUAL => {
                let unrestricted = Condition::All(vec![
                    Condition::Argument(argument, Fact::Null),
                    Condition::IsNull(column, false),
                ]);
                Some(Condition::Any(vec![unrestricted, compared]))
            }
            _ => None,
        }
    }

    /// `(a, b) > (x, y)` is `a > x OR a = x AND b > y`. If the index lacks `b`, it implies `a >= x`.
    pub(super) fn row_comparison(&mut self, pairs: &[FunctionCall]) -> Option<Condition> {
        self.require_own_scan()?;
        let mut fields = Vec::new();
        for pair in pairs {
            let Some(field) = self.descend().and_then(|()| self.row_field(pair)) else {
                break;
            };
            fields.push(field);
        }
        let last = fields.pop()?;
        self.is_exact &= fields.len() + 1 == pairs.len();
        let mut condition = match fields.len() + 1 == pairs.len() {
            true => last.as_written,
            false => last.inclusive,
        };
        for field in fields.into_iter().rev() {
            let tie = Condition::All(vec![field.equal, condition]);
            let beyond = Condition::Any(vec![field.strict, tie]);
            // The first part adds nothing, but a plain bound is cheaper to test and to estimate.
            condition = Condition::All(vec![field.inclusive, beyond]);
        }
        Some(condition)
    }

    fn row_field(&mut self, pair: &FunctionCall) -> Option<RowField> {
        let operands = self.operands(pair, true)?;
        let Operands {
            column, operator, ..
        } = operands;
        let (strict, inclusive) = match operator.strategy {
            _ if !self.is_scalar_key(column) => return None,
            LESS | LESS_OR_EQUAL => (LESS, LESS_OR_EQUAL),
            GREATER | GREATER_OR_EQUAL => (GREATER, GREATER_OR_EQUAL),
            _ => return None,
        };
        let KeyClass {
            family, input_type, ..
        } = self.index.info.class(column);
        let member = |strategy| {
            let member = catalog::family_member(family, input_type, operator.right_type, strategy)?;
            let function = catalog::operator_function(member);
            Some(Operator {
                strategy,
                function,
                ..operator
            })
        };
        let operators = [
            operator,
            member(strict)?,
            member(inclusive)?,
            member(EQUAL)?,
        ];
        let argument = self.argument(operands.other)?;
        let [as_written, strict, inclusive, equal] = operators.map(|operator| Condition::Compare {
            column,
            operator,
            argument,
            is_array: false,
        });
        Some(RowField {
            as_written,
            strict,
            inclusive,
            equal,
        })
    }
}

/// The ways to compare one field of a row with its argument.
struct RowField {
    as_written: Condition,
    strict: Condition,
    inclusive: Condition,
    equal: Condition,
}
