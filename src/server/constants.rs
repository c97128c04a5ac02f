//! Making expressions, and reading constants.

use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::calendar::Interval;
use super::catalog;
use super::function::{call_builtin, to_f64};
use super::memory::allocate;
use super::nodes::{Expr, Shape, list_of};
use super::time_zone::DAY;
use super::varlena::with_varlena_bytes;

impl Expr {
    /// A constant with its own copy of a value.
    ///
    /// # Safety
    /// The value must be of the type.
    pub unsafe fn constant(value_type: Oid, value: Datum) -> Self {
        let shape = catalog::type_shape(value_type);
        let (length, by_value) = (shape.length.into(), shape.by_value);
        // SAFETY: the caller vouches for the value.
        unsafe {
            let collation = pg_sys::get_typcollation(value_type);
            let borrowed =
                pg_sys::makeConst(value_type, -1, collation, length, value, false, by_value);
            Self::new(pg_sys::copyObjectImpl(borrowed.cast()))
        }
    }

    /// A constant NULL of the same type.
    pub fn null_in_its_place(self) -> Self {
        // SAFETY: the node is new.
        unsafe { Self::new(pg_sys::makeNullConst(self.type_oid(), -1, self.collation())) }
    }

    /// `left op right`, for an operator that gives a boolean.
    pub fn comparison(left: Self, operator: Oid, right: Self, collation: Oid) -> Self {
        let (left, right, none) = (left.as_ptr(), right.as_ptr(), Oid::INVALID);
        // SAFETY: the parts are expressions, and the node is new.
        unsafe {
            Self::new(pg_sys::make_opclause(
                operator,
                pg_sys::BOOLOID,
                false,
                left,
                right,
                none,
                collation,
            ))
        }
    }

    /// `CASE WHEN condition THEN this END`.
    pub fn only_where(self, condition: Self) -> Self {
        // SAFETY: as above.
        unsafe {
            let (value_type, collation) = (self.type_oid(), pg_sys::exprCollation(self.as_ptr()));
            let mut arm = pg_sys::CaseWhen {
                expr: condition.as_ptr(),
                result: self.as_ptr(),
                location: -1,
                ..Default::default()
            };
            arm.xpr.type_ = NodeTag::T_CaseWhen;
            let mut case = pg_sys::CaseExpr {
                casetype: value_type,
                casecollid: collation,
                args: list_of([allocate(arm)]),
                defresult: pg_sys::makeNullConst(value_type, -1, collation).cast(),
                location: -1,
                ..Default::default()
            };
            case.xpr.type_ = NodeTag::T_CaseExpr;
            Self::new(allocate(case))
        }
    }

    /// The value of a constant that is not NULL.
    pub fn value(self) -> Option<Datum> {
        let constant = Some(self.unlabelled()).filter(|each| each.tag() == NodeTag::T_Const)?;
        match constant.shape() {
            Shape::Constant(value) => value,
            _ => None,
        }
    }

    /// The bytes of a constant of type text.
    pub fn constant_text(self) -> Option<Vec<u8>> {
        let text = self
            .value()
            .filter(|_| self.type_oid() == pg_sys::TEXTOID)?;
        // SAFETY: text is a varlena.
        Some(unsafe { with_varlena_bytes(text, <[u8]>::to_vec) })
    }

    pub fn constant_interval(self) -> Option<Interval> {
        let value = self
            .value()
            .filter(|_| self.type_oid() == pg_sys::INTERVALOID)?;
        // SAFETY: the value is an interval, which is 16 bytes.
        Interval::from_bytes(unsafe { &*value.cast_mut_ptr::<[u8; 16]>() })
    }

    /// A finite constant as a float, for estimates. Dates and times count in microseconds.
    pub fn to_number(self) -> Option<f64> {
        // SAFETY: a constant's value is of its type.
        unsafe { Self::number_in(self.type_oid(), self.value()?) }
    }

    /// # Safety
    /// The value must be of the type.
    pub(super) unsafe fn number_in(value_type: Oid, value: Datum) -> Option<f64> {
        let word = value.value() as i64;
        let number = match value_type {
            pg_sys::INT2OID => (word as i16).into(),
            pg_sys::INT4OID => (word as i32).into(),
            pg_sys::INT8OID => word as f64,
            pg_sys::FLOAT4OID => f32::from_bits(word as u32).into(),
            pg_sys::FLOAT8OID => to_f64(value),
            // SAFETY: the caller vouches for the value.
            pg_sys::NUMERICOID => unsafe { numeric_to_float(value) },
            pg_sys::DATEOID if ![i32::MIN, i32::MAX].contains(&(word as i32)) => {
                f64::from(word as i32) * DAY as f64
            }
            pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID
                if ![i64::MIN, i64::MAX].contains(&word) =>
            {
                word as f64
            }
            _ => return None,
        };
        number.is_finite().then_some(number)
    }
}

/// Unlike the server's cast, this gives an infinity where the value is too large.
///
/// # Safety
/// The value must be a numeric.
unsafe fn numeric_to_float(value: Datum) -> f64 {
    // SAFETY: the function takes a numeric, and returns a new C string.
    let text = unsafe {
        std::ffi::CStr::from_ptr(call_builtin(pg_sys::F_NUMERIC_OUT, value).cast_mut_ptr())
    };
    text.to_string_lossy().parse().unwrap_or(f64::NAN)
}
