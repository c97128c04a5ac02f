//! Running a program on one batch after another.

use super::calls::{CallCache, Inputs, Request};
use super::choose::{self, Chooser};
use super::host::Host;
use super::{
    Attempt, Declined, Function, Operand, Operation, Program, Step, arithmetic, compare, convert,
    division, require, unary,
};
use crate::batch::{Batch, Form, Limits, Vector};
use crate::processor::Processor;

#[derive(Clone, Copy, PartialEq)]
enum StepProgress {
    Waiting,
    /// The step's result is this operand's own vector, which may be the step's.
    Done(Operand),
    Declined,
}

/// For each step.
struct Results {
    progress: Vec<StepProgress>,
    vectors: Vec<Vector>,
}

impl Results {
    #[inline]
    fn of<'a>(&'a self, operand: Operand, batch: &'a Batch) -> &'a Vector {
        match operand {
            Operand::Field(field) => batch.column(field),
            Operand::Step(number) => match self.progress[number] {
                StepProgress::Done(Operand::Step(holder)) => &self.vectors[holder],
                StepProgress::Done(Operand::Field(field)) => batch.column(field),
                _ => unreachable!("the step was evaluated"),
            },
        }
    }
}

pub struct Machine {
    program: Program,
    processor: Processor,
    results: Results,
    chooser: Chooser,
    /// One for each step. That of a step that is not a call only says whether it is constant.
    caches: Vec<CallCache>,
    /// The bytes of strings that the calls of the present run may still make. Nothing once a call
    /// has made more, which ends the run.
    string_allowance: Option<usize>,
}

impl Machine {
    /// The results of calls are remembered in about `memory` bytes.
    pub fn new(program: Program, processor: Processor, memory: usize) -> Self {
        let steps = program.operations();
        let calls = steps.iter().filter_map(Operation::call);
        let calls = calls.filter(|call| call.inputs != Inputs::Nothing);
        let share = memory / calls.count().max(1);
        Self {
            processor,
            results: Results {
                progress: vec![StepProgress::Waiting; steps.len()],
                vectors: vec![Vector::default(); steps.len()],
            },
            chooser: Chooser::default(),
            caches: steps.iter().map(|_| CallCache::new(share)).collect(),
            string_allowance: None,
            program,
        }
    }

    /// Forgets what the host has answered, since its parameters may have changed.
    pub fn restart(&mut self) {
        self.caches.iter_mut().for_each(CallCache::clear);
    }

    /// Evaluates some operands, which must be fields or end in a call that cannot decline.
    #[inline]
    pub fn run(
        &mut self,
        operands: impl IntoIterator<Item = Operand>,
        batch: &Batch,
        host: &mut dyn Host,
    ) {
        self.run_within(operands, batch, host, usize::MAX);
    }

    /// The same, but it stops and returns false once calls have made strings of more than
    /// `most_bytes` in all. There are no results then.
    #[doc(hidden)]
    #[inline]
    pub fn run_within(
        &mut self,
        operands: impl IntoIterator<Item = Operand>,
        batch: &Batch,
        host: &mut dyn Host,
        most_bytes: usize,
    ) -> bool {
        self.results.progress.fill(StepProgress::Waiting);
        self.string_allowance = Some(most_bytes);
        operands.into_iter().all(|operand| {
            let is_done = self.evaluate(operand, batch, host).is_ok();
            assert!(
                is_done || self.string_allowance.is_none(),
                "an expression has no fallback"
            );
            is_done
        })
    }

    /// Whether a result may be a string of any length.
    pub fn makes_strings(&self) -> bool {
        let mut calls = self.program.operations().iter().filter_map(Operation::call);
        calls.any(|call| call.result == Form::Bytes && call.inputs != Inputs::Nothing)
    }

    /// The bytes of the strings that the last run made.
    pub fn string_bytes(&self) -> usize {
        let results = self.results.vectors.iter().zip(&self.results.progress);
        let fresh = results.filter(|(_, progress)| **progress != StepProgress::Waiting);
        fresh.map(|(vector, _)| vector.dictionary.footprint()).sum()
    }

    /// The vector of an operand that the last run evaluated.
    #[inline]
    pub fn result<'a>(&'a self, operand: Operand, batch: &'a Batch) -> &'a Vector {
        self.results.of(operand, batch)
    }

    /// Returns the operand whose vector holds the result.
    fn evaluate(
        &mut self,
        operand: Operand,
        batch: &Batch,
        host: &mut dyn Host,
    ) -> Attempt<Operand> {
        let Operand::Step(number) = operand else {
            return Ok(operand);
        };
        if self.results.progress[number] == StepProgress::Waiting {
            let mut out = std::mem::take(&mut self.results.vectors[number]);
            self.results.progress[number] = match self.compute(number, batch, host, &mut out) {
                Ok(holder) => StepProgress::Done(holder),
                Err(Declined) => StepProgress::Declined,
            };
            self.results.vectors[number] = out;
        }
        match self.results.progress[number] {
            StepProgress::Done(holder) => Ok(holder),
            _ => Err(Declined),
        }
    }

    fn compute(
        &mut self,
        number: usize,
        batch: &Batch,
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt<Operand> {
        if self.caches[number].repeat_constant(batch.len(), out) {
            return Ok(Operand::Step(number));
        }
        let operation = &self.program.operations()[number];
        if let Operation::Basic(Step::Fallback { first, second }) = *operation {
            let first = self.evaluate(first, batch, host);
            return first.or_else(|Declined| self.evaluate(second, batch, host));
        }
        for operand in operation.operands() {
            self.evaluate(operand, batch, host)?;
        }
        match self.apply(number, batch, host, out)? {
            Some(unchanged) => self.evaluate(unchanged, batch, host),
            None => Ok(Operand::Step(number)),
        }
    }

    /// Runs a step whose operands have been evaluated. Its result is `out`, or else the operand that
    /// it returns.
    fn apply(
        &mut self,
        number: usize,
        batch: &Batch,
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt<Option<Operand>> {
        let (processor, results) = (self.processor, &self.results);
        let of = |operand| results.of(operand, batch);
        let is_constant =
            |operand| matches!(operand, Operand::Step(step) if self.caches[step].is_constant);
        let operation = &self.program.operations()[number];
        let (call, key) = match *operation {
            Operation::Basic(Step::Call(ref call)) => (call, None),
            Operation::SharedCall {
                ref call,
                key,
                sharing,
            } => {
                // Decimals with the same units may differ in their display scales.
                require(of(key).display_scales.is_empty())?;
                (call, Some((of(key), sharing)))
            }
            Operation::Shift {
                function,
                time,
                when,
            } => {
                if when.is_some_and(|when| !(0..batch.len()).any(|row| of(when).is_true(row))) {
                    return Ok(Some(time));
                }
                let offset =
                    |time| (host.zone_offset(function, time)).map(|at| (at.offset, at.until));
                (self.caches[number].numbered.calendar).shift(processor, of(time), offset, out)?;
                return Ok(None);
            }
            _ => {
                let unchanged = kernel(operation, of, processor, &mut self.chooser, host, out)?;
                // Only these keep a constant in the form that `repeat_constant` expects.
                self.caches[number].is_constant = unchanged.is_none()
                    && match *operation {
                        Operation::Constant(_) => true,
                        Operation::Basic(Step::Convert(_, input))
                        | Operation::Apply(Function::ReadDuration { .. }, input) => {
                            is_constant(input)
                        }
                        _ => false,
                    };
                self.caches[number].repeat_constant(batch.len(), out);
                return Ok(unchanged);
            }
        };
        let most_bytes = self.string_allowance.take().ok_or(Declined)?;
        let request = Request {
            processor,
            call,
            batch,
            active: call.when.map(of),
            key,
            most_bytes,
        };
        self.caches[number].fill(request, host, out)?;
        self.string_allowance = Some(most_bytes.saturating_sub(out.dictionary.footprint()));
        Ok(None)
    }
}

/// Runs an operation that calls no expression of the host's. `of` gives its operands' vectors. The
/// result is `out`, or else the operand that is returned.
fn kernel<'a>(
    operation: &Operation,
    of: impl Fn(Operand) -> &'a Vector,
    processor: Processor,
    chooser: &mut Chooser,
    host: &dyn Host,
    out: &mut Vector,
) -> Attempt<Option<Operand>> {
    let unless_changed = |is_changed: bool, input| (!is_changed).then_some(input);
    match *operation {
        Operation::Constant(value) => {
            out.reset(Form::Integers);
            out.values.push(value);
            out.limits = Limits::at(value);
        }
        Operation::Basic(Step::Convert(conversion, input)) => {
            let is_changed =
                convert::apply(processor, conversion, of(input), host.decimals(), out)?;
            return Ok(unless_changed(is_changed, input));
        }
        Operation::Apply(function, input) => {
            let is_changed = unary::apply(processor, function, of(input), host, out)?;
            return Ok(unless_changed(is_changed, input));
        }
        Operation::NullUnless { value, condition } => {
            return Ok(unless_changed(
                choose::null_unless(of(value), of(condition), out),
                value,
            ));
        }
        Operation::Basic(Step::Arithmetic {
            operator,
            number,
            left,
            right,
        }) => arithmetic::apply(processor, operator, number, of(left), of(right), out)?,
        Operation::Round {
            rounding,
            value,
            divisor,
            digits,
        } => division::round(
            processor,
            rounding,
            (of(value), divisor.map(&of)),
            of(digits),
            out,
        )?,
        Operation::Quotient(left, right) => division::quotient([of(left), of(right)], host, out)?,
        Operation::Remainder(left, right) => {
            division::remainder(processor, [of(left), of(right)], out)?
        }
        Operation::Basic(Step::Compare {
            comparison,
            left,
            right,
        }) => compare::apply(processor, comparison, of(left), of(right), out)?,
        Operation::Basic(Step::And(left, right)) => compare::join([of(left), of(right)], 0, out),
        Operation::Basic(Step::Or(left, right)) => compare::join([of(left), of(right)], 1, out),
        Operation::Basic(Step::Not(input)) => compare::not(of(input), out),
        Operation::Basic(Step::IsNull(input)) => compare::is_null(of(input), out),
        Operation::Basic(Step::IsTrue(input)) => compare::is_true(of(input), out),
        Operation::Basic(Step::Choose {
            condition,
            then,
            otherwise,
        }) => chooser.choose(
            processor,
            of(condition),
            [of(then), of(otherwise)],
            host.decimals(),
            out,
        )?,
        Operation::Extreme {
            is_greatest,
            first,
            second,
        } => chooser.extreme(
            processor,
            is_greatest,
            [of(first), of(second)],
            host.decimals(),
            out,
        )?,
        Operation::Basic(Step::Call(_) | Step::Fallback { .. })
        | Operation::SharedCall { .. }
        | Operation::Shift { .. } => unreachable!("the machine runs these itself"),
    }
    Ok(None)
}
