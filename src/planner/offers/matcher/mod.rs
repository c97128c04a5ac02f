//! Turning one clause into a condition on an index's columns.
//!
//! This file has the connectives, `comparisons` has the operators of a column's class and their
//! negations, and the other files have one kind of function each.

mod comparisons;
mod patterns;
mod points;
mod spatial;
mod times;

use pgrx::pg_sys::NodeTag;
pub use points::distance_operands;
pub use spatial::spatial_distance_operands;
use ubtree_core::limits::Limit;

use super::search::SearchArguments;
use super::{IndexDefinition, MatchedClause};
use crate::columns::conditions::{Condition, Fact, Guard};
use crate::columns::{Coding, Kind, Scalar};
use crate::server::forms::ClauseForm;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::planning::Clause;
use crate::server::{catalog, relay};
use crate::{compat, settings};

/// Intersecting conditions takes time that grows faster than their number. Further ones are filters.
pub(super) const MOST_CONJUNCTS: Limit<usize> = Limit::new(200, 5);
/// Conditions are copied, serialised and run by recursion, so they are nested no deeper than this.
const MOST_DEPTH: Limit<usize> = Limit::new(32, 4);

/// Adds the condition's arguments to `arguments`, if there is one.
///
/// A search evaluates its arguments before any row, as a B-tree does for its keys. A condition on an
/// INCLUDE column is a filter to a B-tree, and the keys' conditions may be there to guard it. So it
/// joins the search only if its arguments cannot fail. The exception is the array from a subquery,
/// which a filter would go through for each value.
pub fn match_clause(
    index: &IndexDefinition,
    clause: Clause,
    arguments: &mut SearchArguments,
) -> Option<MatchedClause> {
    if !index.table().may_promote(clause) {
        return None;
    }
    let part = match_columns(index, clause, arguments, settings::ENABLE_LEAF_FILTER.get())?;
    let is_from_subquery = |each: Expr| {
        use NodeTag::{T_AlternativeSubPlan, T_Param, T_SubPlan};
        matches!(each.tag(), T_Param | T_SubPlan | T_AlternativeSubPlan)
    };
    let is_safe = |each: &Expr| {
        each.is_at_hand()
            || (is_from_subquery(each.unlabelled()) && catalog::is_array(each.type_oid()))
    };
    if part.is_on_keys
        || arguments.expressions[part.arguments.clone()]
            .iter()
            .all(is_safe)
    {
        return Some(part);
    }
    arguments.truncate(part.arguments.start);
    match_columns(index, clause, arguments, false)
}

fn match_columns(
    index: &IndexDefinition,
    clause: Clause,
    arguments: &mut SearchArguments,
    takes_included: bool,
) -> Option<MatchedClause> {
    let first = arguments.expressions.len();
    let mut matcher = Matcher {
        index,
        arguments,
        takes_included,
        guard: None,
        depth: 0,
        is_exact: true,
        needs_own_scan: false,
        has_time_function: false,
    };
    let mut is_on_keys = true;
    let condition = matcher.attempt(|matcher| {
        let (condition, mut has_column) = (matcher.condition(clause.expr())?, false);
        condition.each_column(&mut |column| {
            has_column = true;
            is_on_keys &= index.is_key(column);
        });
        has_column.then_some(condition)
    })?;
    Some(MatchedClause {
        clause,
        condition,
        arguments: first..matcher.arguments.expressions.len(),
        is_on_keys,
        is_exact: matcher.is_exact,
        needs_own_scan: matcher.needs_own_scan,
        has_time_function: matcher.has_time_function,
    })
}

struct Matcher<'a> {
    index: &'a IndexDefinition,
    arguments: &'a mut SearchArguments,
    /// Whether a condition may name an INCLUDE column.
    takes_included: bool,
    /// The last that comes before the expression in hand.
    guard: Option<Guard>,
    depth: usize,
    is_exact: bool,
    needs_own_scan: bool,
    has_time_function: bool,
}

impl Matcher<'_> {
    /// Tries one way to match. If that fails, it leaves no trace.
    fn attempt(&mut self, way: impl FnOnce(&mut Self) -> Option<Condition>) -> Option<Condition> {
        let (arguments, place) = (self.arguments.expressions.len(), (self.guard, self.depth));
        let before = (self.is_exact, self.needs_own_scan, self.has_time_function);
        let condition = way(self);
        (self.guard, self.depth) = place;
        if condition.is_none() {
            self.arguments.truncate(arguments);
            (self.is_exact, self.needs_own_scan, self.has_time_function) = before;
        }
        condition
    }

    /// Goes one level deeper until the attempt ends, if that is allowed.
    fn descend(&mut self) -> Option<()> {
        relay::check_for_interrupts();
        self.depth += 1;
        (self.depth <= MOST_DEPTH.get()).then_some(())
    }

    fn condition(&mut self, expression: Expr) -> Option<Condition> {
        if let Some(condition) = self.attempt(|matcher| matcher.boolean(expression, true)) {
            return Some(condition);
        }
        self.attempt(
            |matcher| match matcher.descend().map(|()| ClauseForm::of(expression))? {
                ClauseForm::CallAll(call) => matcher.not_equal(&call, true),
                ClauseForm::Distinct(call, is_distinct) => matcher.distinct(&call, is_distinct),
                ClauseForm::RowCompare(calls) => matcher.row_comparison(&calls),
                ClauseForm::IsNot(operand, value) => {
                    matcher.require_own_scan()?;
                    Some(not(matcher.boolean(operand, value)?))
                }
                ClauseForm::Case(branches, otherwise) => matcher.case(&branches, otherwise),
                ClauseForm::Other => matcher.by_shape(expression),
            },
        )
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
                let column = self.any_column(operand, |_| true)?;
                Some(Condition::IsNull(column, is_null))
            }
            _ => self.in_subquery(expression),
        }
    }

    /// `is_array` means `left op ANY (right)`.
    fn call(&mut self, call: &FunctionCall, is_array: bool) -> Option<Condition> {
        type Way<M> = fn(&mut M, &FunctionCall, bool) -> Option<Condition>;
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
        if !self.index.table().is_argument(expression) {
            return None;
        }
        Some(self.add_argument(expression))
    }

    fn add_argument(&mut self, expression: Expr) -> usize {
        self.arguments.expressions.push(expression);
        self.arguments.guards.push(self.guard);
        self.arguments.expressions.len() - 1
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
        for &part in parts.iter().take(MOST_CONJUNCTS.get()) {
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
        let Some((&(test, result), later)) = branches.split_first() else {
            return self.part(otherwise, true);
        };
        self.descend()?;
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

    /// A key column that holds an expression and passes a test, or else an INCLUDE column.
    fn any_column(&mut self, value: Expr, suits_key: impl Fn(&Kind) -> bool) -> Option<usize> {
        let index = self.index;
        (index
            .columns_of(value)
            .find(|&column| suits_key(index.kind(column))))
        .or_else(|| {
            let column = index
                .included_column(value)
                .filter(|_| self.takes_included)?;
            self.require_own_scan().map(|()| column)
        })
    }

    fn boolean(&mut self, operand: Expr, value: bool) -> Option<Condition> {
        let is_boolean = |kind: &Kind| matches!(kind, Kind::Scalar(Scalar::Coded(Coding::Bool)));
        let column = self.any_column(operand, is_boolean)?;
        if !compat::MATCHES_BOOLEAN_COLUMNS {
            self.require_own_scan()?;
        }
        Some(Condition::Is(column, value))
    }

    /// The weaker comparisons that a function's planner support offers, as for a regular expression.
    fn derived(&mut self, expression: Expr, call: &FunctionCall) -> Option<Condition> {
        let mut arguments = call.arguments.iter().enumerate();
        let (at, column) =
            arguments.find_map(|(at, &each)| Some((at, self.index.columns_of(each).next()?)))?;
        let (mut conditions, family) = (Vec::new(), self.index.info.class(column).family);
        for each in self
            .index
            .info
            .derived_conditions((expression, call), at, column, family)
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
