//! The rarer kinds of expression, which [`Shape`] leaves out.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::nodes::{Expr, FunctionCall, Shape, members};

pub enum ClauseForm {
    /// `left op ALL (right)`.
    CallAll(FunctionCall),
    /// `IS DISTINCT FROM`, or else `IS NOT DISTINCT FROM`. The call is of the equality.
    Distinct(FunctionCall, bool),
    /// The comparison of each pair of fields in two rows.
    RowCompare(Vec<FunctionCall>),
    /// `IS NOT TRUE` or `IS NOT FALSE`.
    IsNot(Expr, bool),
    /// The test and the result of each WHEN, and the result of ELSE. `CASE x WHEN` is left out,
    /// since its tests mean nothing outside it.
    Case(Vec<(Expr, Expr)>, Expr),
    Other,
}

impl ClauseForm {
    pub fn of(expression: Expr) -> Self {
        // SAFETY: the tag says what the node is, and its parts live as long as it does.
        unsafe {
            match expression.tag() {
                NodeTag::T_ScalarArrayOpExpr => {
                    let node = &*expression.as_ptr::<pg_sys::ScalarArrayOpExpr>();
                    if node.useOr {
                        return Self::Other;
                    }
                    let sides = Expr::list(node.args);
                    Self::CallAll(FunctionCall::operator(
                        node.opno,
                        node.opfuncid,
                        node.inputcollid,
                        sides,
                    ))
                }
                NodeTag::T_DistinctExpr => {
                    let node = &*expression.as_ptr::<pg_sys::DistinctExpr>();
                    let sides = Expr::list(node.args);
                    let call =
                        FunctionCall::operator(node.opno, node.opfuncid, node.inputcollid, sides);
                    Self::Distinct(call, true)
                }
                NodeTag::T_BoolExpr => {
                    if let Shape::Is(operand, false) = expression.shape()
                        && let Self::Distinct(call, true) = Self::of(operand)
                    {
                        return Self::Distinct(call, false);
                    }
                    Self::Other
                }
                NodeTag::T_RowCompareExpr => {
                    let node = &*expression.as_ptr::<pg_sys::RowCompareExpr>();
                    let oid = |list: *mut pg_sys::List, at| (*(*list).elements.add(at)).oid_value;
                    let pairs = Expr::list(node.largs)
                        .into_iter()
                        .zip(Expr::list(node.rargs));
                    let calls = pairs.enumerate().map(|(at, (left, right))| {
                        let (operator, collation) =
                            (oid(node.opnos, at), oid(node.inputcollids, at));
                        FunctionCall::operator(operator, Oid::INVALID, collation, vec![left, right])
                    });
                    Self::RowCompare(calls.collect())
                }
                NodeTag::T_BooleanTest => {
                    let node = &*expression.as_ptr::<pg_sys::BooleanTest>();
                    match node.booltesttype {
                        pg_sys::BoolTestType::IS_NOT_TRUE => Self::IsNot(Expr::new(node.arg), true),
                        pg_sys::BoolTestType::IS_NOT_FALSE => {
                            Self::IsNot(Expr::new(node.arg), false)
                        }
                        _ => Self::Other,
                    }
                }
                NodeTag::T_CaseExpr => {
                    let node = &*expression.as_ptr::<pg_sys::CaseExpr>();
                    if !node.arg.is_null() {
                        return Self::Other;
                    }
                    let branches = members::<pg_sys::CaseWhen>(node.args)
                        .map(|when| (Expr::new((*when).expr), Expr::new((*when).result)));
                    Self::Case(branches.collect(), Expr::new(node.defresult))
                }
                _ => Self::Other,
            }
        }
    }
}

impl Expr {
    /// Whether it is a call that the parser has added, and that its SQL text does not show.
    pub fn is_implicit_cast(self) -> bool {
        // SAFETY: the tag says what the node is.
        self.tag() == NodeTag::T_FuncExpr
            && unsafe { (*self.as_ptr::<pg_sys::FuncExpr>()).funcformat }
                == pg_sys::CoercionForm::COERCE_IMPLICIT_CAST
    }
}

/// The two operands of `COALESCE(first, second)`.
pub fn coalesced(expression: Expr) -> Option<(Expr, Expr)> {
    let expression = expression.unlabelled();
    if expression.tag() != NodeTag::T_CoalesceExpr {
        return None;
    }
    // SAFETY: the tag says what the node is.
    match unsafe { Expr::list((*expression.as_ptr::<pg_sys::CoalesceExpr>()).args) }[..] {
        [first, second] => Some((first, second)),
        _ => None,
    }
}

/// The test and the result of each WHEN of a CASE, and the result of ELSE. In `CASE x WHEN 1`, the
/// test comes as `x = 1`, which evaluates `x` again: so `x` must not be volatile.
pub fn case_arms(expression: Expr) -> Option<(Vec<(Expr, Expr)>, Expr)> {
    if expression.tag() != NodeTag::T_CaseExpr {
        return None;
    }
    // SAFETY: the tag says what the node is, and its parts live as long as it does.
    unsafe {
        let node = &*expression.as_ptr::<pg_sys::CaseExpr>();
        let complete = |test: Expr| {
            if node.arg.is_null() {
                return Some(test);
            }
            // With a second placeholder, one of them belongs to some inner expression.
            let mut placeholders = 0;
            let test = test.rewritten(|part| {
                (part.tag() == NodeTag::T_CaseTestExpr).then(|| {
                    placeholders += 1;
                    Expr::new(node.arg)
                })
            });
            let is_plain = !test.has_part(|part| {
                matches!(part.tag(), NodeTag::T_CaseExpr | NodeTag::T_ArrayCoerceExpr)
            });
            (placeholders == 1 && is_plain).then_some(test)
        };
        let arms = members::<pg_sys::CaseWhen>(node.args).map(|when| {
            Some((
                complete(Expr::new((*when).expr))?,
                Expr::new((*when).result),
            ))
        });
        Some((arms.collect::<Option<_>>()?, Expr::new(node.defresult)))
    }
}

/// Whether an expression is a call of `GREATEST`.
pub fn is_greatest(expression: Expr) -> bool {
    // SAFETY: the tag says what the node is.
    expression.tag() == NodeTag::T_MinMaxExpr
        && unsafe { (*expression.as_ptr::<pg_sys::MinMaxExpr>()).op }
            == pg_sys::MinMaxOp::IS_GREATEST
}

/// The test that `NULLIF` makes of its two arguments.
pub fn null_if_equality(expression: Expr) -> Option<FunctionCall> {
    // SAFETY: the tag says what the node is, and its parts live as long as it does.
    (expression.tag() == NodeTag::T_NullIfExpr).then(|| unsafe {
        let node = &*expression.as_ptr::<pg_sys::NullIfExpr>();
        FunctionCall::operator(
            node.opno,
            node.opfuncid,
            node.inputcollid,
            Expr::list(node.args),
        )
    })
}
