//! Kernels for the operators and functions of numbers.

use pgrx::pg_sys;
use ubtree_core::compute::{
    ArithmeticOperator, Conversion, Function, Number, Operand, Operation, Rounding, Step,
};

use super::{Compiler, When};
use crate::expressions::operators::{self, Kernel};
use crate::server::nodes::{Expr, FunctionCall, Shape};

/// The two sides of a division of numerics.
pub(super) fn quotient_parts(expression: Expr) -> Option<[Expr; 2]> {
    let Shape::Call(call) = expression.unlabelled().shape() else {
        return None;
    };
    (call.function.to_u32() == pg_sys::F_NUMERIC_DIV)
        .then(|| [call.arguments[0], call.arguments[1]])
}

/// The precision and the scale that a cast to `numeric(precision, scale)` gives.
fn precision_and_scale(modifier: Expr) -> Option<(u32, i64)> {
    let bits = (modifier.value()?.value() as i32).checked_sub(pg_sys::VARHDRSZ as i32)?;
    let (precision, scale) = (u32::try_from(bits).ok()? >> 16, bits & 0x7ff);
    // A scale of 1024 or more stands for a negative one.
    (scale < 1024).then_some((precision, scale.into()))
}

impl Compiler {
    pub(super) fn operator(&mut self, call: &FunctionCall, when: When) -> Option<Operand> {
        let Some(kernel) = operators::kernel(call) else {
            return self.time_operator(call, when);
        };
        let (first, second) = (call.arguments[0], call.arguments.get(1).copied());
        let operation = match kernel {
            Kernel::Cast(number) => {
                Step::Convert(Conversion::To(number), self.input(first, when)?).into()
            }
            Kernel::Apply(function) => Operation::Apply(function, self.input(first, when)?),
            Kernel::Compare(comparison) => Operation::Basic(Step::Compare {
                comparison,
                left: self.input(first, when)?,
                right: self.input(second?, when)?,
            }),
            Kernel::Arithmetic(operator, number) => Operation::Basic(Step::Arithmetic {
                operator,
                number,
                left: self.input(first, when)?,
                right: match operator {
                    ArithmeticOperator::Divide => self.divisor(second?, when)?,
                    _ => self.input(second?, when)?,
                },
            }),
            Kernel::Quotient => {
                Operation::Quotient(self.input(first, when)?, self.divisor(second?, when)?)
            }
            Kernel::Remainder => {
                Operation::Remainder(self.input(first, when)?, self.divisor(second?, when)?)
            }
            Kernel::Round(rounding) => {
                let digits = match second {
                    Some(digits) if digits.has_columns() => return None,
                    Some(digits) => self.input(digits, when)?,
                    None => self.constant(0),
                };
                return self.rounded(first, rounding, digits, when);
            }
            Kernel::DecimalToInteger { bits } => {
                let digits = self.constant(0);
                let whole = self.rounded(first, Rounding::Nearest, digits, when)?;
                Operation::Apply(Function::ToInteger { bits }, whole)
            }
            Kernel::WidthBucket => return self.width_bucket(&call.arguments, when),
            Kernel::Precision => {
                let (precision, scale) = precision_and_scale(second?)?;
                let digits = self.constant(scale);
                let rounded = self.rounded(first, Rounding::Nearest, digits, when)?;
                let greatest = 10_i64
                    .checked_pow(precision)
                    .map_or(i64::MAX, |past| past - 1);
                return Some(self.within(rounded, -greatest..=greatest));
            }
        };
        Some(self.kernel(operation))
    }

    /// It is NULL for the entries that the server would not divide, so that the zeros which
    /// `CASE WHEN b <> 0 THEN a / b END` avoids do not make the kernel decline.
    fn divisor(&mut self, expression: Expr, when: When) -> Option<Operand> {
        let value = self.input(expression, when)?;
        Some(match when.filter(|_| expression.has_columns()) {
            Some(condition) => self.kernel(Operation::NullUnless { value, condition }),
            None => value,
        })
    }

    /// A quotient has too many digits for a decimal, so one kernel divides and rounds.
    fn rounded(
        &mut self,
        expression: Expr,
        rounding: Rounding,
        digits: Operand,
        when: When,
    ) -> Option<Operand> {
        let (value, divisor) = match quotient_parts(expression) {
            Some([dividend, divisor]) => (
                self.input(dividend, when)?,
                Some(self.divisor(divisor, when)?),
            ),
            None => (self.input(expression, when)?, None),
        };
        Some(self.kernel(Operation::Round {
            rounding,
            value,
            divisor,
            digits,
        }))
    }

    /// `width_bucket(x, low, high, count)` of numerics is `floor((x - low) * count / (high - low)) + 1`,
    /// kept between 0 and `count + 1`. Equal bounds make the division decline.
    fn width_bucket(&mut self, arguments: &[Expr], when: When) -> Option<Operand> {
        use ArithmeticOperator::{Add, Multiply, Subtract};
        let count = i64::from(arguments[3].value()?.value() as i32);
        if !(1..i32::MAX.into()).contains(&count) {
            return None;
        }
        let [value, low, high] = [0, 1, 2].map(|at| self.input(arguments[at], when));
        let (value, low, high) = (value?, low?, high?);
        let [below, zero, one, count] = [-1, 0, 1, count].map(|each| self.constant(each));
        let factor = self.step(Step::Convert(Conversion::To(Number::Decimal), count));
        let distance = self.arithmetic(Number::Decimal, value, Subtract, low);
        let value = self.arithmetic(Number::Decimal, distance, Multiply, factor);
        let width = self.arithmetic(Number::Decimal, high, Subtract, low);
        let passed = self.kernel(Operation::Round {
            rounding: Rounding::Down,
            value,
            divisor: Some(width),
            digits: zero,
        });
        let passed = self.kernel(Operation::Apply(Function::ToInteger { bits: 64 }, passed));
        let value = [(true, below), (false, count)].into_iter().fold(
            passed,
            |first, (is_greatest, second)| {
                self.kernel(Operation::Extreme {
                    is_greatest,
                    first,
                    second,
                })
            },
        );
        let is_null = self.kernel(Step::IsNull(passed));
        let condition = self.kernel(Step::Not(is_null));
        let value = self.kernel(Operation::NullUnless { value, condition });
        Some(self.arithmetic(Number::Integer { bits: 32 }, value, Add, one))
    }

    pub(super) fn constant(&mut self, value: i64) -> Operand {
        self.step(Operation::Constant(value))
    }

    /// The operand itself, which declines unless it lies in a range.
    pub(super) fn within(
        &mut self,
        operand: Operand,
        range: std::ops::RangeInclusive<i64>,
    ) -> Operand {
        let (least, greatest) = range.into_inner();
        self.step(Operation::Apply(
            Function::Within { least, greatest },
            operand,
        ))
    }

    pub(super) fn arithmetic(
        &mut self,
        number: Number,
        left: Operand,
        operator: ArithmeticOperator,
        right: Operand,
    ) -> Operand {
        self.kernel(Step::Arithmetic {
            operator,
            number,
            left,
            right,
        })
    }
}
