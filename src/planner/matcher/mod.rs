//! Turning one clause into a condition on an index's columns.
//!
//! This file has the connectives, `comparisons` has the operators of a column's class and their
//! negations, and the other files have one kind of function each.

mod comparisons;
mod forms;
mod patterns;
mod points;
mod spatial;
mod time_estimates;
mod times;

use forms::Form;
use pgrx::pg_sys;
pub use points::distance_operands;
pub use spatial::spatial_distance_operands;

use super::{Arguments, Candidate, Clause};
use crate::columns::conditions::{Condition, Fact, Guard};
use crate::columns::{Coding, Kind, Scalar};
use crate::server::nodes::{Call, Expr, Shape};
use crate::{compat, settings};

pub struct Match {
    pub condition: Condition,
    /// Whether the condition passes no row that the clause fails. It never fails one that passes.
    pub is_exact: bool,
    /// Whether it is more than an ordinary index scan could test.
    pub needs_own_scan: bool,
}

/// Adds the condition's arguments to `arguments`, if there is one.
pub fn match_clause(
    candidate: &Candidate,
    clause: Clause,
    arguments: &mut Arguments,
) -> Option<Match> {
    if !candidate.table.may_promote(clause) {
        return None;
    }
    let mut matcher = Matcher {
        candidate,
        arguments,
        guard: None,
        is_exact: true,
        needs_own_scan: false,
        has_time_function: false,
    };
    let first = matcher.arguments.len();
    let condition = matcher.attempt(|matcher| {
        let (condition, mut has_column) = (matcher.condition(clause.expr())?, false);
        condition.each_column(&mut |_| has_column = true);
        if has_column { Some(condition) } else { None }
    })?;
    if matcher.has_time_function {
        time_estimates::correct(candidate, clause, &condition, matcher.arguments, first);
    }
    Some(Match {
        condition,
        is_exact: matcher.is_exact,
        needs_own_scan: matcher.needs_own_scan,
    })
}

struct Matcher<'a> {
    candidate: &'a Candidate,
    arguments: &'a mut Arguments,
    /// The last that comes before the expression in hand.
    guard: Option<Guard>,
    is_exact: bool,
    needs_own_scan: bool,
    has_time_function: bool,
}

impl Matcher<'_> {
    /// Tries one way to match. If that fails, it leaves no trace.
    fn attempt(&mut self, way: impl FnOnce(&mut Self) -> Option<Condition>) -> Option<Condition> {
        let (arguments, guard) = (self.arguments.len(), self.guard);
        let before = (self.is_exact, self.needs_own_scan, self.has_time_function);
        let condition = way(self);
        self.guard = guard;
        if condition.is_none() {
            self.arguments.truncate(arguments);
            (self.is_exact, self.needs_own_scan, self.has_time_function) = before;
        }
        condition
    }

    fn condition(&mut self, expression: Expr) -> Option<Condition> {
        // SAFETY: takes no arguments.
        unsafe { pg_sys::check_stack_depth() };
        if let Some(condition) = self.attempt(|matcher| matcher.boolean(expression, true)) {
            return Some(condition);
        }
        self.attempt(|matcher| match Form::of(expression) {
            Form::CallAll(call) => matcher.not_equal(&call, true),
            Form::Distinct(call, is_distinct) => matcher.distinct(&call, is_distinct),
            Form::RowCompare(calls) => matcher.row_comparison(&calls),
            Form::IsNot(operand, value) => {
                matcher.require_own_scan()?;
                Some(not(matcher.boolean(operand, value)?))
            }
            Form::Case(branches, otherwise) => matcher.case(&branches, otherwise),
            Form::Other => matcher.by_shape(expression),
        })
    }

    fn by_shape(&mut self, expression: Expr) -> Option<Condition> {
        match expression.shape() {
            Shape::Call(call) => match self.call(&call, false) {
                None => (self.attempt(|matcher| matcher.spatial_function(expression, &call)))
                    .or_else(|| self.derived(expression, &call)),
                condition => condition,
            },
            Shape::CallAny(call) => self.call(&call, true),
            Shape::And(parts) => self.all(&parts),
            Shape::Or(parts) => self.any(&parts),
            Shape::Is(operand, value) => self.boolean(operand, value),
            Shape::IsNull(operand, is_null) => {
                let column = self.candidate.columns_of(operand).next()?;
                Some(Condition::IsNull(column, is_null))
            }
            _ => None,
        }
    }

    /// `is_array` means `left op ANY (right)`.
    fn call(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        type Way<M> = fn(&mut M, &Call, bool) -> Option<Condition>;
        let for_any: [Way<Self>; 3] = [Self::comparison, Self::in_box, Self::pattern];
        let for_one_value: [Way<Self>; 4] = [
            Self::not_equal,
            |matcher, call, _| matcher.defaulted_comparison(call),
            |matcher, call, _| matcher.overlaps(call),
            |matcher, call, _| matcher.within_radius(call),
        ];
        let others = for_one_value.into_iter().filter(|_| !is_array);
        (for_any.into_iter().chain(others))
            .find_map(|way| self.attempt(|matcher| way(matcher, call, is_array)))
    }

    /// Notes that the condition needs one of the extension's own scans, if those may take it.
    fn require_own_scan(&mut self) -> Option<()> {
        if !settings::ENABLE_BOX_SETS.get() {
            return None;
        }
        self.needs_own_scan = true;
        Some(())
    }

    /// Adds an expression that has one value for the whole scan, and returns its place.
    fn argument(&mut self, expression: Expr) -> Option<usize> {
        if !self.candidate.table.is_argument(expression) {
            return None;
        }
        Some(self.arguments.push(expression, self.guard))
    }

    /// One part of an AND, or of an OR. A part that names no column is decided at run time.
    fn part(&mut self, part: Expr, is_in_and: bool) -> Option<Condition> {
        let Some(argument) = self.argument(part) else {
            return self.condition(part);
        };
        self.guard = Some(Guard {
            test: argument,
            must_be_true: is_in_and,
        });
        Some(Condition::Argument(argument, Fact::True))
    }

    fn all(&mut self, parts: &[Expr]) -> Option<Condition> {
        let mut conditions = Vec::new();
        for &part in parts {
            conditions.extend(self.part(part, true));
        }
        self.is_exact &= conditions.len() == parts.len();
        if conditions.is_empty() {
            return None;
        }
        Some(Condition::All(conditions))
    }

    fn any(&mut self, parts: &[Expr]) -> Option<Condition> {
        self.require_own_scan()?;
        let mut conditions = Vec::new();
        for &part in parts {
            conditions.push(self.part(part, false)?);
        }
        Some(Condition::Any(conditions))
    }

    /// `CASE WHEN test THEN result ... ELSE otherwise END`, where no test names a column.
    fn case(&mut self, branches: &[(Expr, Expr)], otherwise: Expr) -> Option<Condition> {
        // SAFETY: takes no arguments.
        unsafe { pg_sys::check_stack_depth() };
        let Some((&(test, result), later)) = branches.split_first() else {
            return self.part(otherwise, true);
        };
        self.require_own_scan()?;
        let test = self.argument(test)?;
        let is_taken = Condition::Argument(test, Fact::True);
        let mut guarded = |must_be_true, branches, otherwise| {
            self.attempt(|matcher| {
                matcher.guard = Some(Guard { test, must_be_true });
                matcher.case(branches, otherwise)
            })
        };
        let (taken, passed) = (
            guarded(true, &[], result)?,
            guarded(false, later, otherwise)?,
        );
        Some(Condition::Any(vec![
            Condition::All(vec![is_taken.clone(), taken]),
            Condition::All(vec![not(is_taken), passed]),
        ]))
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
            self.require_own_scan()?;
        }
        Some(Condition::Is(column, value))
    }

    /// The weaker comparisons that a function's planner support offers, as for a regular expression.
    fn derived(&mut self, expression: Expr, call: &Call) -> Option<Condition> {
        let mut arguments = call.arguments.iter().enumerate();
        let (at, column) = arguments
            .find_map(|(at, &each)| Some((at, self.candidate.columns_of(each).next()?)))?;
        let (mut conditions, (family, ..)) = (Vec::new(), self.candidate.class(column));
        for each in self
            .candidate
            .derived_conditions(expression, call, at, column, family)
        {
            if let Shape::Call(call) = each.shape() {
                conditions.extend(self.attempt(|matcher| matcher.comparison(&call, false)));
            }
        }
        if conditions.is_empty() {
            return None;
        }
        self.is_exact = false;
        Some(Condition::All(conditions))
    }
}

fn not(condition: Condition) -> Condition {
    Condition::Not(Box::new(condition))
}
