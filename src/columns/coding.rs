//! The types whose values have an exact order-preserving code, and their bounds as codes.

use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::code;
use ubtree_core::schema::Field;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Int16,
    Int32,
    Int64,
    Float32,
    Float64,
    Date,
    Timestamp,
    TimestampTz,
    Bool,
    Unsigned32,
    Unsigned64,
}

/// Where a value falls among a column's codes: the first code that is not below it, and the
/// first that is above it. Either may be one past the last code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodeThreshold {
    pub at: u128,
    pub above: u128,
}

impl CodeThreshold {
    pub fn exactly(code: u64) -> Self {
        let at = code.into();
        Self { at, above: at + 1 }
    }

    /// Of a value that lies between two codes.
    pub fn before(code: u128) -> Self {
        Self {
            at: code,
            above: code,
        }
    }
}

impl Coding {
    /// The coding whose order is that of a B-tree comparison function.
    pub fn for_comparison(function: Oid) -> Option<Self> {
        Some(match function.to_u32() {
            pg_sys::F_BTINT2CMP => Self::Int16,
            pg_sys::F_BTINT4CMP => Self::Int32,
            pg_sys::F_BTINT8CMP | pg_sys::F_TIME_CMP | pg_sys::F_CASH_CMP => Self::Int64,
            pg_sys::F_BTFLOAT4CMP => Self::Float32,
            pg_sys::F_BTFLOAT8CMP => Self::Float64,
            pg_sys::F_DATE_CMP => Self::Date,
            pg_sys::F_TIMESTAMP_CMP => Self::Timestamp,
            pg_sys::F_TIMESTAMPTZ_CMP => Self::TimestampTz,
            pg_sys::F_BTBOOLCMP => Self::Bool,
            pg_sys::F_BTOIDCMP => Self::Unsigned32,
            pg_sys::F_PG_LSN_CMP => Self::Unsigned64,
            _ => return None,
        })
    }

    /// The coding of a type that can be compared with others.
    pub fn for_type(type_oid: Oid) -> Option<Self> {
        Some(match type_oid {
            pg_sys::INT2OID => Self::Int16,
            pg_sys::INT4OID => Self::Int32,
            pg_sys::INT8OID => Self::Int64,
            pg_sys::FLOAT4OID => Self::Float32,
            pg_sys::FLOAT8OID => Self::Float64,
            pg_sys::DATEOID => Self::Date,
            pg_sys::TIMESTAMPOID => Self::Timestamp,
            pg_sys::TIMESTAMPTZOID => Self::TimestampTz,
            _ => return None,
        })
    }

    fn is_wide(self) -> bool {
        use Coding::*;
        matches!(self, Int64 | Float64 | Timestamp | TimestampTz | Unsigned64)
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float32 | Self::Float64)
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::Int16 | Self::Int32 | Self::Int64)
    }

    /// Whether a batch's integers for it are the datums themselves.
    pub fn is_signed(self) -> bool {
        use Coding::*;
        matches!(self, Int16 | Int32 | Int64 | Date | Timestamp | TimestampTz)
    }

    pub fn field(self) -> Field {
        if self.is_wide() {
            Field::Code64
        } else {
            Field::Code32
        }
    }

    pub fn last_code(self) -> u64 {
        if self.is_wide() {
            u64::MAX
        } else {
            u32::MAX.into()
        }
    }

    #[inline]
    pub fn encode(self, datum: Datum) -> u64 {
        let word = datum.value() as u64;
        match self {
            Self::Int16 => code::from_i32((word as i16).into()),
            Self::Int32 | Self::Date => code::from_i32(word as i32),
            Self::Int64 | Self::Timestamp | Self::TimestampTz => code::from_i64(word as i64),
            Self::Float32 => code::from_f32(f32::from_bits(word as u32)),
            Self::Float64 => code::from_f64(f64::from_bits(word)),
            Self::Bool => (word as u8 != 0).into(),
            Self::Unsigned32 => (word as u32).into(),
            Self::Unsigned64 => word,
        }
    }

    #[inline]
    pub fn decode(self, code: u64) -> Datum {
        match self {
            Self::Int16 | Self::Int32 | Self::Date => i64::from(code::to_i32(code)).into(),
            Self::Int64 | Self::Timestamp | Self::TimestampTz => code::to_i64(code).into(),
            Self::Float32 => i64::from(code::to_f32(code).to_bits() as i32).into(),
            Self::Float64 => code::to_f64(code).to_bits().into(),
            Self::Bool => (code != 0).into(),
            Self::Unsigned32 | Self::Unsigned64 => code.into(),
        }
    }

    /// A signed value: an integer, days or microseconds.
    #[inline]
    pub fn to_integer(self, code: u64) -> i64 {
        if self.is_wide() {
            code::to_i64(code)
        } else {
            code::to_i32(code).into()
        }
    }

    /// A number as its cast to float8 gives it.
    #[inline]
    pub fn to_float(self, code: u64) -> f64 {
        match self {
            Self::Float32 => code::to_f32(code).into(),
            Self::Float64 => code::to_f64(code),
            _ => self.to_integer(code) as f64,
        }
    }

    /// For a column of signed values.
    pub fn integer_threshold(self, value: i128) -> CodeThreshold {
        let codes = i128::from(self.last_code()) + 1;
        let clamp = |value: i128| (value + codes / 2).clamp(0, codes) as u128;
        CodeThreshold {
            at: clamp(value),
            above: clamp(value + 1),
        }
    }

    /// For a column of numbers, compared as float8s: zeros are equal, and so are all NaNs.
    pub fn float_threshold(self, value: f64) -> CodeThreshold {
        const EXACT_INTEGERS: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        if self == Self::Float64 && value != 0.0 && !value.is_nan() {
            return CodeThreshold::exactly(code::from_f64(value));
        }
        if self.is_integer() && value.abs() < EXACT_INTEGERS {
            return CodeThreshold {
                at: self.integer_threshold(value.ceil() as i128).at,
                above: self.integer_threshold(value.floor() as i128).above,
            };
        }
        let first = |is_beyond: fn(std::cmp::Ordering) -> bool| {
            let passes = |code| is_beyond(crate::types::compare_floats(self.to_float(code), value));
            let found = code::first_where(self.last_code(), passes);
            found.map_or(u128::from(self.last_code()) + 1, u128::from)
        };
        CodeThreshold {
            at: first(std::cmp::Ordering::is_ge),
            above: first(std::cmp::Ordering::is_gt),
        }
    }
}
