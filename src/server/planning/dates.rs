//! Comparing a date with a timestamp by their integers.

use pgrx::pg_sys::{self, BoolExprType, DATEOID, Oid};

use crate::server::catalog::{self, DATETIME_BTREE_FAMILY};
use crate::server::nodes::{Expr, expression_list};

/// The first and the last finite timestamp.
const TIMESTAMPS: (i64, i64) = (-211_813_488_000_000_000, 9_223_371_331_199_999_999);

fn junction(kind: BoolExprType::Type, parts: &[Expr]) -> Expr {
    // SAFETY: the parts are expressions, and the node is new.
    unsafe {
        Expr::new(pg_sys::makeBoolExpr(
            kind,
            expression_list(parts.iter().copied()),
            -1,
        ))
    }
}

impl Expr {
    /// For a date, the timestamp that equals it, with or without a zone. That is NULL for a date
    /// beyond all timestamps, on which a plain cast would fail.
    pub fn equal_timestamp(self, timestamp_type: Oid) -> Self {
        let compared = |strategy: u32, time: i64| {
            let operator = catalog::family_member(
                DATETIME_BTREE_FAMILY,
                DATEOID,
                timestamp_type,
                strategy as u16,
            );
            // SAFETY: any integer in this range is a timestamp, and so are the two at its ends.
            let time = unsafe { Self::constant(timestamp_type, time.into()) };
            Self::comparison(self, operator.expect("it is built in"), time, Oid::INVALID)
        };
        let bounds = [
            compared(pg_sys::BTGreaterEqualStrategyNumber, TIMESTAMPS.0),
            compared(pg_sys::BTLessEqualStrategyNumber, TIMESTAMPS.1),
        ];
        let [past, future] =
            [i64::MIN, i64::MAX].map(|end| compared(pg_sys::BTEqualStrategyNumber, end));
        let is_finite = junction(BoolExprType::AND_EXPR, &bounds);
        let cast = Oid::from_u32(match timestamp_type {
            pg_sys::TIMESTAMPOID => pg_sys::F_TIMESTAMP_DATE,
            _ => pg_sys::F_TIMESTAMPTZ_DATE,
        });
        (self.passed_to(cast, timestamp_type, Oid::INVALID))
            .only_where(junction(BoolExprType::OR_EXPR, &[is_finite, past, future]))
    }
}
