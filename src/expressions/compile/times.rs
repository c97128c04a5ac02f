//! Kernels for dates, timestamps and intervals. All of them decline infinities.
//!
//! A date is a number of days, and a timestamp a number of microseconds. So is a *duration*, which is
//! an interval that is only compared or measured.

use pgrx::pg_sys::{self, DATEOID, INTERVALOID, TIMESTAMPOID};
use ubtree_core::compute::ArithmeticOperator::{Add, Divide, Multiply, Subtract};
use ubtree_core::compute::{
    ArithmeticOperator, Conversion, Function, Number, Operand, Operation, Step,
};

use super::{Compiler, When};
use crate::expressions::shifts::{ORDINARY, Shift};
use crate::expressions::units::is_epoch;
use crate::expressions::{TimeCall, operators};
use crate::server::calendar::{END_OF_DATES, FIRST};
use crate::server::catalog;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::time_zone::{DAY, EPOCH_SECONDS, SECOND};

const INT32: Number = Number::Integer { bits: 32 };
const INT64: Number = Number::Integer { bits: 64 };

/// The two sides of a subtraction of timestamps.
fn difference_parts(expression: Expr) -> Option<[Expr; 2]> {
    let Shape::Call(call) = expression.unlabelled().shape() else {
        return None;
    };
    let is_difference = matches!(
        call.function.to_u32(),
        pg_sys::F_TIMESTAMP_MI | pg_sys::F_TIMESTAMPTZ_MI
    );
    is_difference.then(|| [call.arguments[0], call.arguments[1]])
}

impl Compiler {
    pub(super) fn time_operator(&mut self, call: &FunctionCall, when: When) -> Option<Operand> {
        let (&first, &last) = (call.arguments.first()?, call.arguments.last()?);
        Some(match call.function.to_u32() {
            pg_sys::F_TIMESTAMP_DATE => self.timestamp(first, when)?,
            pg_sys::F_DATE_MI => {
                let (later, earlier) = (self.date(first, when)?, self.date(last, when)?);
                self.arithmetic(INT32, later, Subtract, earlier)
            }
            function @ (pg_sys::F_DATE_PLI | pg_sys::F_DATE_MII) => {
                let (date, days) = (self.date(first, when)?, self.input(last, when)?);
                let operator = if function == pg_sys::F_DATE_PLI {
                    Add
                } else {
                    Subtract
                };
                let moved = self.arithmetic(INT32, date, operator, days);
                self.finite_date(moved)
            }
            pg_sys::F_TIMESTAMP_MI | pg_sys::F_TIMESTAMPTZ_MI => {
                let duration = self.difference([first, last], when)?;
                self.kernel(Operation::Apply(Function::WriteDuration, duration))
            }
            pg_sys::F_EXTRACT_TEXT_DATE if is_epoch(first) => {
                let date = self.date(last, when)?;
                let seconds = self.with_constant(date, Multiply, DAY / SECOND);
                let seconds = self.with_constant(seconds, Add, EPOCH_SECONDS);
                self.kernel(Operation::Apply(Function::AsDecimal { scale: 0 }, seconds))
            }
            pg_sys::F_EXTRACT_TEXT_TIMESTAMP | pg_sys::F_EXTRACT_TEXT_TIMESTAMPTZ
                if is_epoch(first) =>
            {
                self.epoch(last, when)?
            }
            pg_sys::F_DATE_PART_TEXT_TIMESTAMP | pg_sys::F_DATE_PART_TEXT_TIMESTAMPTZ
                if is_epoch(first) =>
            {
                let seconds = self.epoch(last, when)?;
                self.float(seconds)
            }
            pg_sys::F_EXTRACT_TEXT_INTERVAL if is_epoch(first) => {
                let duration = self.duration(last, false, when)?;
                self.seconds(duration)
            }
            // The server rounds the seconds of the last day to a float, and then adds the others.
            pg_sys::F_DATE_PART_TEXT_INTERVAL if is_epoch(first) => {
                let duration = self.difference(difference_parts(last)?, when)?;
                let day = self.constant(DAY);
                let rest = self.kernel(Operation::Remainder(duration, day));
                let days = self.with_constant(duration, Divide, DAY);
                let parts = [
                    self.seconds(rest),
                    self.with_constant(days, Multiply, DAY / SECOND),
                ];
                let [rest, days] = parts.map(|part| self.float(part));
                self.arithmetic(Number::Float64, rest, Add, days)
            }
            pg_sys::F_TO_TIMESTAMP_FLOAT8 => {
                let mut time = self.input(first, when)?;
                for (operator, integer) in [(Subtract, EPOCH_SECONDS), (Multiply, SECOND)] {
                    let constant = self.constant(integer);
                    let constant = self.float(constant);
                    time = self.arithmetic(Number::Float64, time, operator, constant);
                }
                let time = self.kernel(Operation::Apply(Function::ToInteger { bits: 64 }, time));
                self.within(time, ORDINARY.start..=ORDINARY.end)
            }
            _ => return self.time_comparison(call, when),
        })
    }

    /// `AT TIME ZONE`, or a time plus or minus an interval that is the same for all entries.
    pub(super) fn shift(
        &mut self,
        expression: Expr,
        call: &FunctionCall,
        when: When,
    ) -> Option<Operand> {
        let call = TimeCall::of_call(call).filter(Shift::is_made_by)?;
        let time = self.timestamp(call.time, when)?;
        let function = self.function_for(expression);
        Some(self.kernel(Operation::Shift {
            function,
            time,
            when,
        }))
    }

    /// Of two intervals, or of a date and a timestamp with no zone.
    fn time_comparison(&mut self, call: &FunctionCall, when: When) -> Option<Operand> {
        let operator = catalog::operator(call.operator.filter(|&each| catalog::is_built_in(each))?);
        let comparison = operators::comparison(&operator.name)?;
        let (first, second) = (call.arguments[0], *call.arguments.get(1)?);
        let (left, right) = match (operator.left, operator.right) {
            (INTERVALOID, INTERVALOID) => (
                self.duration(first, true, when)?,
                self.duration(second, true, when)?,
            ),
            (DATEOID, TIMESTAMPOID) | (TIMESTAMPOID, DATEOID) => {
                (self.timestamp(first, when)?, self.timestamp(second, when)?)
            }
            _ => return None,
        };
        Some(self.kernel(Step::Compare {
            comparison,
            left,
            right,
        }))
    }

    fn with_constant(
        &mut self,
        left: Operand,
        operator: ArithmeticOperator,
        right: i64,
    ) -> Operand {
        let right = self.constant(right);
        self.arithmetic(INT64, left, operator, right)
    }

    fn float(&mut self, number: Operand) -> Operand {
        self.kernel(Step::Convert(Conversion::To(Number::Float64), number))
    }

    fn seconds(&mut self, microseconds: Operand) -> Operand {
        self.kernel(Operation::Apply(
            Function::AsDecimal { scale: 6 },
            microseconds,
        ))
    }

    fn finite_date(&mut self, date: Operand) -> Operand {
        self.within(date, FIRST / DAY..=END_OF_DATES - 1)
    }

    fn date(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let date = self.input(expression, when)?;
        Some(self.finite_date(date))
    }

    /// A timestamp of either type, or the midnight of a date.
    fn timestamp(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let mut time = self.input(expression, when)?;
        if catalog::base_type(expression.type_oid()) == DATEOID {
            time = self.with_constant(time, Multiply, DAY);
        }
        Some(self.within(time, FIRST..=ORDINARY.end))
    }

    fn epoch(&mut self, time: Expr, when: When) -> Option<Operand> {
        let time = self.timestamp(time, when)?;
        let since_1970 = self.with_constant(time, Add, EPOCH_SECONDS * SECOND);
        Some(self.seconds(since_1970))
    }

    fn difference(&mut self, [later, earlier]: [Expr; 2], when: When) -> Option<Operand> {
        let (later, earlier) = (self.timestamp(later, when)?, self.timestamp(earlier, when)?);
        Some(self.arithmetic(INT64, later, Subtract, earlier))
    }

    fn duration(&mut self, interval: Expr, is_for_order: bool, when: When) -> Option<Operand> {
        if let Some(parts) = difference_parts(interval) {
            return self.difference(parts, when);
        }
        let bytes = self.input(interval, when)?;
        Some(self.kernel(Operation::Apply(
            Function::ReadDuration { is_for_order },
            bytes,
        )))
    }
}
