//! The built-in operators and casts that the core has kernels for.

use pgrx::pg_sys::{self, NodeTag, Oid};
use ubtree_core::compute::{Comparison, Number, Operator};

use crate::server::catalog;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::varlena::with_varlena_bytes;

pub(super) enum Kernel {
    Compare(Comparison),
    Arithmetic(Operator, Number),
    Cast(Number),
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

fn comparison(name: &str) -> Option<Comparison> {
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
    let number = number(result).filter(|_| are_numbers)?;
    let operator = match name.as_str() {
        "+" => Operator::Add,
        "-" => Operator::Subtract,
        "*" => Operator::Multiply,
        "/" if number != Number::Decimal => Operator::Divide,
        _ => return None,
    };
    Some(Kernel::Arithmetic(operator, number))
}

fn cast_kernel(function: Oid) -> Option<Kernel> {
    use pg_sys::*;
    Some(Kernel::Cast(match function.to_u32() {
        F_INT2_INT4 | F_INT2_INT8 => Number::Integer { bits: 16 },
        F_INT4_INT2 | F_INT4_INT8 | F_INT4_BOOL => Number::Integer { bits: 32 },
        F_INT8_INT2 | F_INT8_INT4 => Number::Integer { bits: 64 },
        F_NUMERIC_INT2 | F_NUMERIC_INT4 | F_NUMERIC_INT8 => Number::Decimal,
        F_FLOAT4_INT2 | F_FLOAT4_INT4 | F_FLOAT4_INT8 => Number::Float32,
        F_FLOAT8_INT2 | F_FLOAT8_INT4 | F_FLOAT8_INT8 | F_FLOAT8_FLOAT4 | F_FLOAT8_NUMERIC => {
            Number::Float64
        }
        _ => return None,
    }))
}

pub(super) fn kernel(call: &FunctionCall) -> Option<Kernel> {
    match call.operator {
        Some(operator) if catalog::is_built_in(operator) => operator_kernel(operator),
        Some(_) => None,
        None => cast_kernel(call.function),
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
