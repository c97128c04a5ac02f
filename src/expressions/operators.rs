//! The built-in operators, casts and functions of numbers that the core has kernels for.

use pgrx::pg_sys::{self, NodeTag, Oid};
use ubtree_core::compute::{ArithmeticOperator, Comparison, Function, Number, Rounding};

use crate::server::catalog;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::varlena::with_varlena_bytes;

pub(super) enum Kernel {
    Compare(Comparison),
    Arithmetic(ArithmeticOperator, Number),
    Cast(Number),
    Apply(Function),
    /// Of numerics.
    Quotient,
    Remainder,
    /// Of a numeric, and perhaps of the number of digits to keep.
    Round(Rounding),
    DecimalToInteger {
        bits: u8,
    },
    /// The cast to `numeric(precision, scale)`, whose second argument is the type's modifier.
    Precision,
    /// Of numerics.
    WidthBucket,
}

fn number(type_oid: Oid) -> Option<Number> {
    Some(match type_oid {
        pg_sys::INT2OID => Number::Integer { bits: 16 },
        pg_sys::INT4OID => Number::Integer { bits: 32 },
        pg_sys::INT8OID => Number::Integer { bits: 64 },
        pg_sys::FLOAT4OID => Number::Float32,
        pg_sys::FLOAT8OID => Number::Float64,
        pg_sys::NUMERICOID => Number::Decimal,
        _ => return None,
    })
}

fn are_alike_numbers(left: Oid, right: Oid) -> bool {
    use Number::{Decimal, Float32, Float64, Integer};
    matches!(
        number(left).zip(number(right)),
        Some(
            (Integer { .. }, Integer { .. })
                | (Float32 | Float64, Float32 | Float64)
                | (Decimal, Decimal)
        )
    )
}

/// Whether a type that is not a number sorts as the signed integers with its bits do.
pub fn sorts_as_integer(type_oid: Oid) -> bool {
    use pg_sys::{BOOLOID, DATEOID, MONEYOID, TIMEOID, TIMESTAMPOID, TIMESTAMPTZOID};
    matches!(
        type_oid,
        BOOLOID | DATEOID | MONEYOID | TIMEOID | TIMESTAMPOID | TIMESTAMPTZOID
    )
}

/// Whether kernels can compare two values of a type.
pub(super) fn has_kernel_order(type_oid: Oid) -> bool {
    number(type_oid).is_some() || sorts_as_integer(type_oid)
}

pub(super) fn comparison(name: &str) -> Option<Comparison> {
    Some(match name {
        "<" => Comparison::Less,
        "<=" => Comparison::LessOrEqual,
        "=" => Comparison::Equal,
        "<>" => Comparison::NotEqual,
        ">=" => Comparison::GreaterOrEqual,
        ">" => Comparison::Greater,
        _ => return None,
    })
}

fn operator_kernel(operator: Oid) -> Option<Kernel> {
    let catalog::OperatorRow {
        name,
        left,
        right,
        result,
    } = catalog::operator(operator);
    let are_numbers = are_alike_numbers(left, right);
    if let Some(comparison) = comparison(&name) {
        let is_plain = are_numbers || (left == right && sorts_as_integer(left));
        return is_plain.then_some(Kernel::Compare(comparison));
    }
    let number =
        number(result).filter(|_| are_numbers || (left == Oid::INVALID && right == result))?;
    Some(match (name.as_str(), are_numbers) {
        ("-", false) => Kernel::Apply(Function::Negate(number)),
        ("@", false) => Kernel::Apply(Function::Absolute(number)),
        ("+", true) => Kernel::Arithmetic(ArithmeticOperator::Add, number),
        ("-", true) => Kernel::Arithmetic(ArithmeticOperator::Subtract, number),
        ("*", true) => Kernel::Arithmetic(ArithmeticOperator::Multiply, number),
        ("/", true) if number == Number::Decimal => Kernel::Quotient,
        ("/", true) => Kernel::Arithmetic(ArithmeticOperator::Divide, number),
        ("%", true) => Kernel::Remainder,
        _ => return None,
    })
}

fn function_kernel(function: Oid) -> Option<Kernel> {
    use Kernel::{Apply, Cast, DecimalToInteger, Round};
    use Number::{Decimal, Float32, Float64, Integer};
    use pg_sys::*;
    Some(match function.to_u32() {
        F_INT2_INT4 | F_INT2_INT8 => Cast(Integer { bits: 16 }),
        F_INT4_INT2 | F_INT4_INT8 | F_INT4_BOOL => Cast(Integer { bits: 32 }),
        F_INT8_INT2 | F_INT8_INT4 => Cast(Integer { bits: 64 }),
        F_NUMERIC_INT2 | F_NUMERIC_INT4 | F_NUMERIC_INT8 => Cast(Decimal),
        F_FLOAT4_INT2 | F_FLOAT4_INT4 | F_FLOAT4_INT8 => Cast(Float32),
        F_FLOAT8_INT2 | F_FLOAT8_INT4 | F_FLOAT8_INT8 | F_FLOAT8_FLOAT4 | F_FLOAT8_NUMERIC => {
            Cast(Float64)
        }
        F_INT2_FLOAT4 | F_INT2_FLOAT8 => Apply(Function::ToInteger { bits: 16 }),
        F_INT4_FLOAT4 | F_INT4_FLOAT8 => Apply(Function::ToInteger { bits: 32 }),
        F_INT8_FLOAT4 | F_INT8_FLOAT8 => Apply(Function::ToInteger { bits: 64 }),
        F_INT2_NUMERIC => DecimalToInteger { bits: 16 },
        F_INT4_NUMERIC => DecimalToInteger { bits: 32 },
        F_INT8_NUMERIC => DecimalToInteger { bits: 64 },
        F_NUMERIC_NUMERIC_INT4 => Kernel::Precision,
        F_WIDTH_BUCKET_NUMERIC_NUMERIC_NUMERIC_INT4 => Kernel::WidthBucket,
        F_ABS_INT2 => Apply(Function::Absolute(Integer { bits: 16 })),
        F_ABS_INT4 => Apply(Function::Absolute(Integer { bits: 32 })),
        F_ABS_INT8 => Apply(Function::Absolute(Integer { bits: 64 })),
        F_ABS_FLOAT4 => Apply(Function::Absolute(Float32)),
        F_ABS_FLOAT8 => Apply(Function::Absolute(Float64)),
        F_ABS_NUMERIC => Apply(Function::Absolute(Decimal)),
        F_FLOOR_FLOAT8 => Apply(Function::RoundFloat(Rounding::Down)),
        F_CEIL_FLOAT8 | F_CEILING_FLOAT8 => Apply(Function::RoundFloat(Rounding::Up)),
        F_TRUNC_FLOAT8 => Apply(Function::RoundFloat(Rounding::TowardsZero)),
        F_ROUND_FLOAT8 => Apply(Function::RoundFloat(Rounding::Nearest)),
        F_FLOOR_NUMERIC => Round(Rounding::Down),
        F_CEIL_NUMERIC | F_CEILING_NUMERIC => Round(Rounding::Up),
        F_TRUNC_NUMERIC | F_TRUNC_NUMERIC_INT4 => Round(Rounding::TowardsZero),
        F_ROUND_NUMERIC | F_ROUND_NUMERIC_INT4 => Round(Rounding::Nearest),
        F_MOD_INT2_INT2 | F_MOD_INT4_INT4 | F_MOD_INT8_INT8 | F_MOD_NUMERIC_NUMERIC => {
            Kernel::Remainder
        }
        _ => return None,
    })
}

pub(super) fn kernel(call: &FunctionCall) -> Option<Kernel> {
    match call.operator {
        Some(operator) if catalog::is_built_in(operator) => operator_kernel(operator),
        Some(_) => None,
        None => function_kernel(call.function),
    }
}

/// LIKE fails only for a pattern that ends in its escape, or for a collation that it cannot use.
fn is_sound_like(call: &FunctionCall) -> bool {
    use pg_sys::{F_BPCHARLIKE, F_BPCHARNLIKE, F_TEXTICLIKE, F_TEXTLIKE, F_TEXTNLIKE};
    let (F_TEXTLIKE | F_TEXTNLIKE | F_TEXTICLIKE | F_BPCHARLIKE | F_BPCHARNLIKE) =
        call.function.to_u32()
    else {
        return false;
    };
    let Shape::Constant(Some(pattern)) = call.arguments[1].unlabelled().shape() else {
        return false;
    };
    // SAFETY: the pattern is text.
    catalog::is_deterministic(call.collation)
        && unsafe { with_varlena_bytes(pattern, |bytes| !bytes.ends_with(b"\\")) }
}

/// Whether no value of its columns can make an expression fail, or run a user's function. Only
/// such an expression may see the entry of a row that is dead, or that another filter rejects.
pub fn cannot_raise(expression: Expr) -> bool {
    let is_safe = |call: &FunctionCall| {
        catalog::is_built_in(call.function)
            && (matches!(kernel(call), Some(Kernel::Compare(_)))
                || catalog::is_leakproof(call.function))
    };
    let mut may_raise = false;
    expression.walk(|part| {
        let is_sound = match part.tag() {
            NodeTag::T_Var
            | NodeTag::T_Const
            | NodeTag::T_RelabelType
            | NodeTag::T_BoolExpr
            | NodeTag::T_BooleanTest
            | NodeTag::T_NullTest => true,
            _ => match part.shape() {
                Shape::Call(call) => is_sound_like(&call) || is_safe(&call),
                Shape::CallAny(call) => is_safe(&call),
                _ => false,
            },
        };
        may_raise = may_raise || (!is_sound && part.has_columns());
        is_sound && !may_raise
    });
    !may_raise
}
