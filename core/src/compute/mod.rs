//! Evaluating expressions over a batch, a vector at a time.
//!
//! Kernels never fail. One that cannot be sure of its result, because of a possible overflow or an
//! unusual value, declines the batch, and the host computes the whole expression instead. So every
//! error is the host's own, and comes only from a row that it would have evaluated.

mod arithmetic;
mod calls;
mod choose;
mod compare;
mod convert;
mod division;
mod host;
mod machine;
mod memo;
mod numbered;
mod operation;
mod periods;
mod released;
mod slots;
mod table;
mod unary;

use std::sync::OnceLock;

pub use calls::{HostCall, Inputs};
pub(crate) use compare::float_order;
pub use host::{Host, Outcome, ZoneOffset};
pub use machine::Machine;
#[doc(hidden)]
pub use operation::{Function, Operation, Rounding, Sharing};
#[doc(hidden)]
pub use periods::Stretch;
pub use released::Periods;
use serde::{Deserialize, Serialize};

/// The vector of one of the batch's fields, or the result of an earlier step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operand {
    Field(usize),
    Step(usize),
}

/// The type in which arithmetic is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Number {
    Integer { bits: u8 },
    Float32,
    Float64,
    Decimal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ArithmeticOperator {
    Add,
    Subtract,
    Multiply,
    /// Not for decimals. The quotient of integers is rounded towards zero.
    Divide,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Comparison {
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    GreaterOrEqual,
    Greater,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Conversion {
    /// From a field that holds a float's order-preserving code.
    Float32Code,
    Float64Code,
    /// From a field that holds a float's own bits.
    Float32Bits,
    Float64Bits,
    /// From the host's bytes for numbers. They stay bytes unless all fit decimals of one scale.
    DecimalBytes,
    /// From any number, where that needs no rounding but a float's.
    To(Number),
}

/// Booleans are the integers 0 and 1, and have three-valued logic.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    Convert(Conversion, Operand),
    Arithmetic {
        operator: ArithmeticOperator,
        number: Number,
        left: Operand,
        right: Operand,
    },
    /// Both sides are of one form. NaN equals itself, and lies above every other float.
    Compare {
        comparison: Comparison,
        left: Operand,
        right: Operand,
    },
    And(Operand, Operand),
    Or(Operand, Operand),
    Not(Operand),
    IsNull(Operand),
    IsTrue(Operand),
    Choose {
        condition: Operand,
        then: Operand,
        otherwise: Operand,
    },
    Call(HostCall),
    /// `second` is evaluated only if `first` declines.
    Fallback {
        first: Operand,
        second: Operand,
    },
}

/// Steps that may use each other's results. Only those that are asked for are evaluated.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Program {
    operations: Vec<Operation>,
    /// Filled by [`Program::steps`].
    #[serde(skip)]
    steps: OnceLock<Vec<Step>>,
}

impl Program {
    /// Adds a step, unless the program has it already.
    pub fn add(&mut self, step: Step) -> Operand {
        self.add_operation(step.into())
    }

    #[doc(hidden)]
    pub fn add_operation(&mut self, operation: Operation) -> Operand {
        if let Some(number) = self.operations.iter().position(|each| *each == operation) {
            return Operand::Step(number);
        }
        self.steps.take();
        self.operations.push(operation);
        Operand::Step(self.operations.len() - 1)
    }

    /// Keeps only so many of the first operations.
    #[doc(hidden)]
    pub fn truncate(&mut self, count: usize) {
        self.steps.take();
        self.operations.truncate(count);
    }

    #[doc(hidden)]
    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }
}

/// A kernel's refusal of a batch.
struct Declined;

type Attempt<T = ()> = Result<T, Declined>;

#[inline]
fn require(holds: bool) -> Attempt {
    if holds { Ok(()) } else { Err(Declined) }
}

// The names that these had in 0.2.
pub use {ArithmeticOperator as Operator, HostCall as Call};
