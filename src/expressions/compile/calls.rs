//! The parts of an expression that the server evaluates, and which entries can share a result.

use pgrx::pg_sys::NodeTag;
use ubtree_core::compute::{HostCall, Inputs, Operand, Operation, Sharing, Step};
use ubtree_core::limits::Limit;

use super::{Compiler, When, column_number};
use crate::columns::Kind;
use crate::expressions::periods::{Bucket, eager_parts, sole_date};
use crate::expressions::{Representation, ServerCall};
use crate::server::nodes::Expr;

/// How many functions may lie between a call and the kernel that gives its key.
const MOST_WRAPPERS: Limit<usize> = Limit::new(8, 2);

/// For what a call is made once.
#[derive(Clone, Copy)]
pub enum CallKey {
    Entry,
    /// Each value of one of the layout's columns.
    Column(usize),
    /// Each value of an expression that kernels compute.
    Computed(Expr),
    /// Each period of a time.
    Period,
}

/// A call that is made even if no kernel declines.
#[derive(Clone)]
pub struct UsualCall {
    pub expression: Expr,
    pub key: CallKey,
}

fn columns_in(expression: Expr) -> Vec<usize> {
    let mut columns = Vec::new();
    expression.walk(|part| {
        columns.extend(column_number(part).filter(|column| !columns.contains(column)));
        true
    });
    columns
}

/// The one argument of a function that has columns, if only one has.
fn varying_part(expression: &Expr) -> Option<Expr> {
    let mut varying = eager_parts(*expression)?
        .into_iter()
        .filter(|part| part.has_columns());
    varying.next().filter(|_| varying.next().is_none())
}

impl Compiler {
    /// A call for an expression that has no kernel.
    pub(super) fn usual_call(&mut self, expression: Expr, when: When) -> Option<Operand> {
        if !expression.has_columns() {
            return self.call(expression, when);
        }
        if self.is_key {
            return None;
        }
        for (part, sharing) in self.possible_keys(expression) {
            if let Some(operand) = self.shared_call(expression, part, sharing, when) {
                return Some(operand);
            }
        }
        let call = self.host_call(expression, when)?;
        let key = match call.inputs {
            Inputs::Field(_) => CallKey::Column(self.compiled.calls[call.function].columns[0]),
            _ => CallKey::Entry,
        };
        Some(self.counted_call(Step::Call(call).into(), UsualCall { expression, key }))
    }

    /// The parts on which alone an expression depends, outermost first.
    fn possible_keys(&self, expression: Expr) -> Vec<(Expr, Sharing)> {
        if let Some(time) = sole_date(expression).or_else(|| Some(Bucket::of(expression)?.time())) {
            return vec![(time, Sharing::Period)];
        }
        let parts = std::iter::successors(varying_part(&expression), varying_part);
        let computed =
            parts.filter(|part| !matches!(part.tag(), NodeTag::T_Var | NodeTag::T_RelabelType));
        (computed
            .take(MOST_WRAPPERS.get())
            .map(|part| (part, Sharing::Value)))
        .collect()
    }

    /// A call that is made once for each value or period of a part, if kernels alone compute that.
    /// So `to_char(id / 1000, '999')` is evaluated once for a thousand ids.
    fn shared_call(
        &mut self,
        expression: Expr,
        part: Expr,
        sharing: Sharing,
        when: When,
    ) -> Option<Operand> {
        self.is_key = true;
        let key = self.input(part, when);
        self.is_key = false;
        let (key, call) = (key?, self.host_call(expression, when)?);
        let plain = Step::Call(call.clone());
        let usual = UsualCall {
            expression,
            key: match sharing {
                Sharing::Value => CallKey::Computed(part),
                Sharing::Period => match sole_date(expression).and_then(column_number) {
                    Some(column) => CallKey::Column(column),
                    None => CallKey::Period,
                },
            },
        };
        let first = self.counted_call(Operation::SharedCall { call, key, sharing }, usual);
        if let Operand::Field(_) = key {
            return Some(first);
        }
        let second = self.step(plain);
        Some(self.step(Step::Fallback { first, second }))
    }

    fn counted_call(&mut self, operation: Operation, usual: UsualCall) -> Operand {
        let before = self.step_count();
        let operand = self.step(operation);
        if self.step_count() > before {
            self.usual_calls.push(usual);
        }
        operand
    }

    /// A call that shares results only among equal values of its one column, if it has just one.
    pub(super) fn call(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let call = self.host_call(expression, when)?;
        Some(self.step(Step::Call(call)))
    }

    fn host_call(&mut self, expression: Expr, when: When) -> Option<HostCall> {
        let result = Representation::of(expression.type_oid())?.form();
        let function = self.function_for(expression);
        let inputs = match self.compiled.calls[function].columns[..] {
            [] => Inputs::Nothing,
            [column] if matches!(self.layout.columns[column].kind, Kind::Scalar(_)) => {
                Inputs::Field(self.layout.columns[column].witness)
            }
            _ => Inputs::Row,
        };
        let is_harmless = matches!(expression.tag(), NodeTag::T_Const | NodeTag::T_Var);
        Some(HostCall {
            function,
            result,
            inputs,
            when: when.filter(|_| !is_harmless),
        })
    }

    /// The number by which a program names an expression. Its type must have a representation.
    pub(super) fn function_for(&mut self, expression: Expr) -> usize {
        let known = self
            .expressions
            .iter()
            .position(|&each| each.equals(expression));
        known.unwrap_or_else(|| {
            let columns = columns_in(expression);
            for &column in &columns {
                self.compiled.fields |= self.layout.columns[column].field_set();
            }
            self.compiled.calls.push(ServerCall {
                columns,
                result_type: expression.type_oid(),
            });
            self.expressions.push(expression);
            self.expressions.len() - 1
        })
    }
}
