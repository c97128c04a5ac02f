//! From an expression over an index's columns to steps of a program.
//!
//! Kernels run on every entry, since they cannot fail. The server is called only for the entries
//! on which it would itself evaluate that part of the expression: `when` is true for those.

mod calls;
mod numbers;
mod times;

use std::rc::Rc;

pub use calls::{CallKey, UsualCall};
use pgrx::pg_sys::{self, NodeTag};
use ubtree_core::compute::{Comparison, Conversion, Operand, Operation, Step};
use ubtree_core::limits::Limit;

use super::operators::{self, Kernel};
use super::periods::Bucket;
use super::{Compiled, Representation};
use crate::columns::{Coding, Kind, Layout, Scalar};
use crate::server::catalog;
use crate::server::forms::{self, ClauseForm};
use crate::server::nodes::{Expr, Shape};

type When = Option<Operand>;

/// Steps are evaluated recursively, and a flat list such as a CASE's arms becomes a chain of them.
/// Past this many, the server evaluates each further expression whole.
const MOST_STEPS: Limit<usize> = Limit::new(1000, 12);
/// What is nested more deeply is left to the server, which needs less stack for a level.
const MOST_DEPTH: Limit<usize> = Limit::new(48, 3);

/// Stands for one of an index's columns, which holds the value of `original`.
pub fn index_column(column: usize, original: Expr) -> Expr {
    // SAFETY: these only read the expression, and the result is a new node.
    unsafe {
        Expr::new(pg_sys::makeVar(
            pg_sys::INDEX_VAR,
            column as i16 + 1,
            original.type_oid(),
            pg_sys::exprTypmod(original.as_ptr()),
            pg_sys::exprCollation(original.as_ptr()),
            0,
        ))
    }
}

fn column_number(expression: Expr) -> Option<usize> {
    expression.column().map(|(_, number)| number as usize - 1)
}

/// Every expression given to this must be stable, and name columns only by [`index_column`].
#[derive(Clone)]
pub struct Compiler {
    layout: Rc<Layout>,
    depth: usize,
    /// Set while the key of a call is compiled, which may itself have no call that reads a column.
    is_key: bool,
    pub compiled: Compiled,
    /// The expression of each call.
    pub expressions: Vec<Expr>,
    /// The work for each entry, for the cost model.
    pub kernel_count: usize,
    pub usual_calls: Vec<UsualCall>,
}

impl Compiler {
    pub fn new(layout: Rc<Layout>) -> Self {
        Self {
            layout,
            depth: 0,
            is_key: false,
            compiled: Compiled::default(),
            expressions: Vec::new(),
            kernel_count: 0,
            usual_calls: Vec::new(),
        }
    }

    /// An operand with the expression's value. Gives nothing if its type cannot be represented.
    pub fn add(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let expression = expression.unlabelled();
        if let Some(column) = column_number(expression) {
            return (self.stored_column(column, expression))
                .or_else(|| self.usual_call(expression, when));
        }
        let Some(first) = self.with_kernel(expression, when) else {
            return self.usual_call(expression, when);
        };
        let second = self.call(expression, when)?;
        Some(self.step(Step::Fallback { first, second }))
    }

    /// An operand that is NULL exactly where the expression is.
    pub fn add_presence(&mut self, expression: Expr, when: When) -> Option<Operand> {
        match column_number(expression.unlabelled()) {
            Some(column) => Some(self.field(self.layout.columns[column].witness)),
            None => self.add(expression, when),
        }
    }

    pub fn is_full(&self) -> bool {
        self.step_count() > MOST_STEPS.get()
    }

    fn step_count(&self) -> usize {
        self.compiled.program.operations().len()
    }

    pub fn both(&mut self, left: When, right: Operand) -> Operand {
        match left {
            Some(left) => self.kernel(Step::And(left, right)),
            None => right,
        }
    }

    fn step(&mut self, operation: impl Into<Operation>) -> Operand {
        self.compiled.program.add_operation(operation.into())
    }

    /// A step that counts as work for each entry.
    fn kernel(&mut self, operation: impl Into<Operation>) -> Operand {
        let before = self.step_count();
        let operand = self.step(operation);
        self.kernel_count += self.step_count() - before;
        operand
    }

    fn field(&mut self, field: usize) -> Operand {
        self.compiled.fields |= 1 << field;
        Operand::Field(field)
    }

    /// A column, if its field holds its representation or something that a kernel turns into that.
    fn stored_column(&mut self, column: usize, variable: Expr) -> Option<Operand> {
        use Coding::{Date, Float32, Float64, Int16, Int32, Int64, Timestamp, TimestampTz};
        let column = &self.layout.columns[column];
        let Kind::Scalar(scalar) = &column.kind else {
            return None;
        };
        let conversion = match (scalar, Representation::of(variable.type_oid())?) {
            (Scalar::Coded(Float32), Representation::Float32) => Some(Conversion::Float32Code),
            (Scalar::Coded(Float64), Representation::Float64) => Some(Conversion::Float64Code),
            (Scalar::Coded(Int32), Representation::Float32) => Some(Conversion::Float32Bits),
            (Scalar::Coded(Int64), Representation::Float64) => Some(Conversion::Float64Bits),
            (
                Scalar::Coded(Int16 | Int32 | Int64 | Date | Timestamp | TimestampTz),
                Representation::Integer { .. },
            )
            | (Scalar::Stored(_), Representation::Bytes(_)) => None,
            _ => return None,
        };
        let field = self.field(column.witness);
        Some(conversion.map_or(field, |how| self.kernel(Step::Convert(how, field))))
    }

    /// An input of a kernel. It may decline. A quotient of numerics is seldom a decimal, so the kernel
    /// would nearly always decline one, and the server is left to compute both.
    fn input(&mut self, expression: Expr, when: When) -> Option<Operand> {
        match numbers::quotient_parts(expression) {
            Some(_) if expression.has_columns() => None,
            _ => self.result(expression, when),
        }
    }

    /// The same for a value that is only passed on, such as the result of an arm of a CASE.
    fn result(&mut self, expression: Expr, when: When) -> Option<Operand> {
        crate::server::relay::check_for_interrupts();
        if self.is_full() {
            return None;
        }
        let expression = expression.unlabelled();
        let operand = match column_number(expression) {
            Some(_) => self.add(expression, when)?,
            None => match self.with_kernel(expression, when) {
                Some(operand) => return Some(operand),
                None => self.usual_call(expression, when)?,
            },
        };
        Some(match catalog::base_type(expression.type_oid()) {
            pg_sys::NUMERICOID => self.step(Step::Convert(Conversion::DecimalBytes, operand)),
            _ => operand,
        })
    }

    fn with_kernel(&mut self, expression: Expr, when: When) -> Option<Operand> {
        if self.depth == MOST_DEPTH.get()
            || !expression.has_columns()
            || Bucket::of(expression).is_some()
        {
            return None;
        }
        let (steps, kernels) = (self.step_count(), self.kernel_count);
        let (calls, usual_calls) = (self.expressions.len(), self.usual_calls.len());
        self.depth += 1;
        let operand = self.kernel_for(expression, when);
        self.depth -= 1;
        // The server is to evaluate it whole, so the steps for its parts go.
        if operand.is_none() {
            self.compiled.program.truncate(steps);
            self.compiled.calls.truncate(calls);
            self.expressions.truncate(calls);
            self.usual_calls.truncate(usual_calls);
            self.kernel_count = kernels;
        }
        operand
    }

    fn kernel_for(&mut self, expression: Expr, when: When) -> Option<Operand> {
        match expression.tag() {
            NodeTag::T_CaseExpr => self.case(expression, when),
            NodeTag::T_MinMaxExpr => self.extreme(expression, when),
            NodeTag::T_NullIfExpr => self.null_if(expression, when),
            NodeTag::T_BooleanTest => self.boolean_test(expression, when),
            NodeTag::T_CoalesceExpr => self.coalesce(&expression.children(), when),
            NodeTag::T_BoolExpr => match expression.shape() {
                Shape::And(parts) => self.junction(&parts, false, when),
                Shape::Or(parts) => self.junction(&parts, true, when),
                _ => {
                    let operand = self.input(expression.children()[0], when)?;
                    Some(self.kernel(Step::Not(operand)))
                }
            },
            NodeTag::T_OpExpr | NodeTag::T_FuncExpr | NodeTag::T_NullTest => {
                match expression.shape() {
                    Shape::Call(call) => {
                        (self.shift(expression, &call, when)).or_else(|| self.operator(&call, when))
                    }
                    Shape::IsNull(operand, is_null) => self.null_test(operand, is_null, when),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn extreme(&mut self, expression: Expr, when: When) -> Option<Operand> {
        if !operators::has_kernel_order(catalog::base_type(expression.type_oid())) {
            return None;
        }
        let (is_greatest, parts) = (forms::is_greatest(expression), expression.children());
        let mut first = self.input(parts[0], when)?;
        for &part in &parts[1..] {
            let second = self.input(part, when)?;
            first = self.kernel(Operation::Extreme {
                is_greatest,
                first,
                second,
            });
        }
        Some(first)
    }

    fn null_if(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let call = forms::null_if_equality(expression)?;
        let Kernel::Compare(comparison @ Comparison::Equal) = operators::kernel(&call)? else {
            return None;
        };
        let value = self.input(call.arguments[0], when)?;
        let right = self.input(call.arguments[1], when)?;
        let are_equal = self.kernel(Step::Compare {
            comparison,
            left: value,
            right,
        });
        let are_equal = self.kernel(Step::IsTrue(are_equal));
        let condition = self.kernel(Step::Not(are_equal));
        Some(self.kernel(Operation::NullUnless { value, condition }))
    }

    /// `IS [NOT] TRUE` and `IS [NOT] FALSE`.
    fn boolean_test(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let (operand, value, is_negated) = match (expression.shape(), ClauseForm::of(expression)) {
            (Shape::Is(operand, value), _) => (operand, value, false),
            (_, ClauseForm::IsNot(operand, value)) => (operand, value, true),
            _ => return None,
        };
        let operand = self.input(operand, when)?;
        let operand = self.negated_if(!value, operand);
        let test = self.kernel(Step::IsTrue(operand));
        Some(self.negated_if(is_negated, test))
    }

    fn negated_if(&mut self, is_negated: bool, condition: Operand) -> Operand {
        match is_negated {
            true => self.kernel(Step::Not(condition)),
            false => condition,
        }
    }

    fn null_test(&mut self, operand: Expr, is_null: bool, when: When) -> Option<Operand> {
        let operand = self.add_presence(operand, when)?;
        let test = self.kernel(Step::IsNull(operand));
        Some(self.negated_if(!is_null, test))
    }

    /// The entries among `when` for which a condition with no NULLs is false. Guards are evaluated
    /// only for the sake of a call, so they do not count as kernels.
    fn unless(&mut self, when: When, condition: Operand) -> When {
        let negation = self.step(Step::Not(condition));
        self.only_if(when, negation)
    }

    fn only_if(&mut self, when: When, condition: Operand) -> When {
        Some(when.map_or(condition, |when| self.step(Step::And(when, condition))))
    }

    /// OR if `is_any`, and otherwise AND. The server stops at the first part that decides.
    fn junction(&mut self, parts: &[Expr], is_any: bool, when: When) -> Option<Operand> {
        let mut result = self.input(parts[0], when)?;
        for &part in &parts[1..] {
            let decisive = match is_any {
                true => result,
                false => self.step(Step::Not(result)),
            };
            let is_decided = self.step(Step::IsTrue(decisive));
            let open = self.unless(when, is_decided);
            let next = self.input(part, open)?;
            result = self.kernel(match is_any {
                true => Step::Or(result, next),
                false => Step::And(result, next),
            });
        }
        Some(result)
    }

    /// Each arm is a condition with no NULLs, and its result.
    fn choose(&mut self, arms: Vec<(Operand, Operand)>, mut otherwise: Operand) -> Operand {
        for (condition, then) in arms.into_iter().rev() {
            otherwise = self.kernel(Step::Choose {
                condition,
                then,
                otherwise,
            });
        }
        otherwise
    }

    fn case(&mut self, expression: Expr, mut when: When) -> Option<Operand> {
        let (written, default) = forms::case_arms(expression)?;
        let mut arms = Vec::new();
        for (condition, result) in written {
            let condition = self.input(condition, when)?;
            let is_taken = self.kernel(Step::IsTrue(condition));
            let taken = self.only_if(when, is_taken);
            arms.push((is_taken, self.result(result, taken)?));
            when = self.unless(when, is_taken);
        }
        let otherwise = self.result(default, when)?;
        Some(self.choose(arms, otherwise))
    }

    fn coalesce(&mut self, parts: &[Expr], mut when: When) -> Option<Operand> {
        let (&last, earlier) = parts.split_last()?;
        let mut arms = Vec::new();
        for &part in earlier {
            let value = self.result(part, when)?;
            let is_null = self.kernel(Step::IsNull(value));
            arms.push((self.kernel(Step::Not(is_null)), value));
            when = self.only_if(when, is_null);
        }
        let otherwise = self.result(last, when)?;
        Some(self.choose(arms, otherwise))
    }
}
