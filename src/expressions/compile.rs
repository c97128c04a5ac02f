//! From an expression over an index's columns to steps of a program.
//!
//! Kernels run on every entry, since they cannot fail. The server is called only for the entries
//! on which it would itself evaluate that part of the expression: `when` is true for those.

use std::rc::Rc;

use pgrx::pg_sys::{self, NodeTag, Oid};
use ubtree_core::compute::{Call, Conversion, Inputs, Operand, Step};
use ubtree_core::limits::Limit;

use super::operators::{self, Kernel};
use super::{Compiled, Representation, ServerCall, periods};
use crate::columns::{Coding, Kind, Layout, Scalar};
use crate::server::catalog;
use crate::server::forms::ClauseForm;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::time_zone::Zone;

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

fn columns_in(expression: Expr) -> Vec<usize> {
    let mut columns = Vec::new();
    expression.walk(|part| {
        columns.extend(column_number(part).filter(|column| !columns.contains(column)));
        true
    });
    columns
}

/// A call that is made even if no kernel declines.
#[derive(Clone)]
pub struct UsualCall {
    pub expression: Expr,
    /// The one column on whose value it depends, if so.
    pub column: Option<usize>,
    pub is_per_period: bool,
}

/// Every expression given to this must be stable, and name columns only by [`index_column`].
#[derive(Clone)]
pub struct Compiler {
    layout: Rc<Layout>,
    depth: usize,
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
        self.compiled.program.steps().len() > MOST_STEPS.get()
    }

    pub fn both(&mut self, left: When, right: Operand) -> Operand {
        match left {
            Some(left) => self.kernel(Step::And(left, right)),
            None => right,
        }
    }

    fn step(&mut self, step: Step) -> Operand {
        self.compiled.program.add(step)
    }

    fn kernel(&mut self, step: Step) -> Operand {
        let before = self.compiled.program.steps().len();
        let operand = self.step(step);
        self.kernel_count += self.compiled.program.steps().len() - before;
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

    /// An input of a kernel. It may decline.
    fn input(&mut self, expression: Expr, when: When) -> Option<Operand> {
        crate::server::relay::check_for_interrupts();
        if self.is_full() {
            return None;
        }
        let expression = expression.unlabelled();
        let operand = match column_number(expression) {
            Some(_) => self.add(expression, when)?,
            None => match self.with_kernel(expression, when) {
                Some(operand) => return Some(operand),
                // The outermost expression is then called whole, and no part of it.
                None if self.is_full() => return None,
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
            || periods::bucket(expression).is_some()
        {
            return None;
        }
        self.depth += 1;
        let operand = self.kernel_for(expression, when);
        self.depth -= 1;
        operand
    }

    fn kernel_for(&mut self, expression: Expr, when: When) -> Option<Operand> {
        match expression.tag() {
            NodeTag::T_CaseExpr => self.case(expression, when),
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
                    Shape::Call(call) => self.operator(&call, when),
                    Shape::IsNull(operand, is_null) => self.null_test(operand, is_null, when),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn operator(&mut self, call: &FunctionCall, when: When) -> Option<Operand> {
        let kernel = operators::kernel(call)?;
        let left = self.input(call.arguments[0], when)?;
        let step = match kernel {
            Kernel::Cast(number) => Step::Convert(Conversion::To(number), left),
            Kernel::Compare(comparison) => Step::Compare {
                comparison,
                left,
                right: self.input(call.arguments[1], when)?,
            },
            Kernel::Arithmetic(operator, number) => Step::Arithmetic {
                operator,
                number,
                left,
                right: self.input(call.arguments[1], when)?,
            },
        };
        Some(self.kernel(step))
    }

    fn null_test(&mut self, operand: Expr, is_null: bool, when: When) -> Option<Operand> {
        let operand = self.add_presence(operand, when)?;
        let test = self.kernel(Step::IsNull(operand));
        Some(match is_null {
            true => test,
            false => self.kernel(Step::Not(test)),
        })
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
        let ClauseForm::Case(written, default) = ClauseForm::of(expression) else {
            return None;
        };
        let mut arms = Vec::new();
        for (condition, result) in written {
            let condition = self.input(condition, when)?;
            let is_taken = self.kernel(Step::IsTrue(condition));
            let taken = self.only_if(when, is_taken);
            arms.push((is_taken, self.input(result, taken)?));
            when = self.unless(when, is_taken);
        }
        let otherwise = self.input(default, when)?;
        Some(self.choose(arms, otherwise))
    }

    fn coalesce(&mut self, parts: &[Expr], mut when: When) -> Option<Operand> {
        let (&last, earlier) = parts.split_last()?;
        let mut arms = Vec::new();
        for &part in earlier {
            let value = self.input(part, when)?;
            let is_null = self.kernel(Step::IsNull(value));
            arms.push((self.kernel(Step::Not(is_null)), value));
            when = self.only_if(when, is_null);
        }
        let otherwise = self.input(last, when)?;
        Some(self.choose(arms, otherwise))
    }

    fn usual_call(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let before = self.compiled.program.steps().len();
        let operand = self.call(expression, when)?;
        let columns = columns_in(expression);
        if self.compiled.program.steps().len() > before && !columns.is_empty() {
            self.usual_calls.push(UsualCall {
                expression,
                column: self.sole_field(&columns).map(|_| columns[0]),
                is_per_period: periods::bucket(expression).is_some(),
            });
        }
        Some(operand)
    }

    fn sole_field(&self, columns: &[usize]) -> Option<usize> {
        let &[column] = columns else { return None };
        let column = &self.layout.columns[column];
        matches!(column.kind, Kind::Scalar(_)).then_some(column.witness)
    }

    fn call(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let (result_type, columns): (Oid, _) = (expression.type_oid(), columns_in(expression));
        let result = Representation::of(result_type)?.form();
        // Periods are counted in the field's own integers.
        let holds_times = |field: usize| !self.layout.schema.fields()[field].holds_bytes();
        let (inputs, zone) = match (self.sole_field(&columns), periods::bucket(expression)) {
            (Some(field), Some(bucket)) if holds_times(field) => {
                (Inputs::Period(field, bucket.periods), bucket.zone)
            }
            (Some(field), _) => (Inputs::Field(field), Zone::None),
            (None, _) if columns.is_empty() => (Inputs::Nothing, Zone::None),
            (None, _) => (Inputs::Row, Zone::None),
        };
        let known = self
            .expressions
            .iter()
            .position(|&each| each.equals(expression));
        let function = known.unwrap_or_else(|| {
            for &column in &columns {
                self.compiled.fields |= self.layout.columns[column].field_set();
            }
            self.compiled.calls.push(ServerCall {
                columns,
                result_type,
                zone,
            });
            self.expressions.push(expression);
            self.expressions.len() - 1
        });
        let is_harmless = matches!(expression.tag(), NodeTag::T_Const | NodeTag::T_Var);
        Some(self.step(Step::Call(Call {
            function,
            result,
            inputs,
            when: when.filter(|_| !is_harmless),
        })))
    }
}
