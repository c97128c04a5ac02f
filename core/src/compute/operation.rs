//! What a program is made of. A [`Step`] is one of the basic operations.

use serde::{Deserialize, Serialize};

use super::{HostCall, Number, Operand, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rounding {
    Down,
    Up,
    TowardsZero,
    /// A decimal's tie goes away from zero, and a float's to the even number.
    Nearest,
}

/// The kernels of one argument. Each gives NULL for NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Function {
    Negate(Number),
    Absolute(Number),
    /// From a float to a float with no fraction.
    RoundFloat(Rounding),
    /// From a float, rounded to the nearest, or from a decimal of scale 0.
    ToInteger {
        bits: u8,
    },
    /// From integers to the decimals that have them as their units.
    AsDecimal {
        scale: u8,
    },
    /// Gives integers or decimals unchanged, and declines unless all their units lie in this range.
    Within {
        least: i64,
        greatest: i64,
    },
    /// From the host's bytes for a length of time to an integer: see [`Host::read_duration`].
    ///
    /// [`Host::read_duration`]: super::Host::read_duration
    ReadDuration {
        is_for_order: bool,
    },
    WriteDuration,
}

/// Which entries may share one result of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sharing {
    /// Those whose keys are identical.
    Value,
    /// Those whose keys are times in one period of [`Host::stretch`].
    ///
    /// [`Host::stretch`]: super::Host::stretch
    Period,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operation {
    Basic(Step),
    Constant(i64),
    Apply(Function, Operand),
    /// A decimal, or its quotient by another, rounded to so many digits after the point. It declines
    /// a quotient that could come out otherwise if it were first rounded to 16 significant digits.
    Round {
        rounding: Rounding,
        value: Operand,
        divisor: Option<Operand>,
        digits: Operand,
    },
    /// Of two decimals, as the host's bytes.
    Quotient(Operand, Operand),
    /// Of two integers or two decimals. It has the sign of the first.
    Remainder(Operand, Operand),
    /// The greater or the lesser of two values. A tie gives `first`, and a NULL gives the other.
    Extreme {
        is_greatest: bool,
        first: Operand,
        second: Operand,
    },
    NullUnless {
        value: Operand,
        condition: Operand,
    },
    /// Adds to each time what [`Host::zone_offset`] gives for it. The host is asked only if `when`
    /// is true of some entry.
    ///
    /// [`Host::zone_offset`]: super::Host::zone_offset
    Shift {
        function: usize,
        time: Operand,
        when: Option<Operand>,
    },
    /// A call whose result depends only on `key`. It declines if the key does.
    SharedCall {
        call: HostCall,
        key: Operand,
        sharing: Sharing,
    },
}

impl From<Step> for Operation {
    fn from(step: Step) -> Self {
        Self::Basic(step)
    }
}

impl Operation {
    /// The call that it makes for entries, whose fields the batch must therefore have.
    pub fn call(&self) -> Option<&HostCall> {
        match self {
            Self::Basic(Step::Call(call)) | Self::SharedCall { call, .. } => Some(call),
            _ => None,
        }
    }

    /// The operands that it may evaluate.
    pub fn operands(&self) -> impl Iterator<Item = Operand> + use<> {
        let operands = match *self {
            Self::Constant(_) => [None; 3],
            Self::Basic(Step::Call(ref call)) => [call.when, None, None],
            Self::Apply(_, only)
            | Self::Basic(
                Step::Convert(_, only) | Step::Not(only) | Step::IsNull(only) | Step::IsTrue(only),
            ) => [Some(only), None, None],
            Self::Quotient(left, right)
            | Self::Remainder(left, right)
            | Self::Basic(
                Step::Arithmetic { left, right, .. }
                | Step::Compare { left, right, .. }
                | Step::And(left, right)
                | Step::Or(left, right),
            ) => [Some(left), Some(right), None],
            Self::Extreme { first, second, .. } | Self::Basic(Step::Fallback { first, second }) => {
                [Some(first), Some(second), None]
            }
            Self::Basic(Step::Choose {
                condition,
                then,
                otherwise,
            }) => [Some(condition), Some(then), Some(otherwise)],
            Self::Round {
                value,
                divisor,
                digits,
                ..
            } => [Some(value), divisor, Some(digits)],
            Self::NullUnless { value, condition } => [Some(value), Some(condition), None],
            Self::Shift { time, when, .. } => [Some(time), when, None],
            Self::SharedCall { ref call, key, .. } => [Some(key), call.when, None],
        };
        operands.into_iter().flatten()
    }
}
