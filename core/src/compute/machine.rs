//! Running a program on one batch after another.

use super::calls::{CallCache, HostCall, Inputs};
use super::host::Host;
use super::{Attempt, Declined, Operand, Program, Step, arithmetic, choose, compare, convert};
use crate::batch::{Batch, Form, Vector};
use crate::processor::Processor;

#[derive(Clone, Copy, PartialEq)]
enum StepProgress {
    Waiting,
    /// The step's result is this operand's own vector, which may be the step's.
    Done(Operand),
    Declined,
}

pub struct Machine {
    program: Program,
    processor: Processor,
    progress: Vec<StepProgress>,
    results: Vec<Vector>,
    /// One for each step. That of a step that is not a call only says whether it is constant.
    caches: Vec<CallCache>,
    /// The bytes of strings that the calls of the present run may still make. Nothing once a call
    /// has made more, which ends the run.
    string_allowance: Option<usize>,
}

impl Machine {
    /// The results of calls are remembered in about `memory` bytes.
    pub fn new(program: Program, processor: Processor, memory: usize) -> Self {
        let steps = program.steps();
        let calls = steps.iter().filter(|step| matches!(step, Step::Call(_)));
        let share = memory / calls.count().max(1);
        Self {
            processor,
            progress: vec![StepProgress::Waiting; steps.len()],
            results: vec![Vector::default(); steps.len()],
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
        self.progress.fill(StepProgress::Waiting);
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
        self.program.steps().iter().any(|step| match step {
            Step::Call(call) => call.result == Form::Bytes && call.inputs != Inputs::Nothing,
            _ => false,
        })
    }

    /// The bytes of the strings that the last run made.
    pub fn string_bytes(&self) -> usize {
        let results = self.results.iter().zip(&self.progress);
        let fresh = results.filter(|(_, progress)| **progress != StepProgress::Waiting);
        fresh.map(|(vector, _)| vector.dictionary.footprint()).sum()
    }

    /// The vector of an operand that the last run evaluated.
    #[inline]
    pub fn result<'a>(&'a self, operand: Operand, batch: &'a Batch) -> &'a Vector {
        match operand {
            Operand::Field(field) => batch.column(field),
            Operand::Step(number) => match self.progress[number] {
                StepProgress::Done(Operand::Step(holder)) => &self.results[holder],
                StepProgress::Done(Operand::Field(field)) => batch.column(field),
                _ => unreachable!("the step was evaluated"),
            },
        }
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
        if self.progress[number] == StepProgress::Waiting {
            let mut out = std::mem::take(&mut self.results[number]);
            self.progress[number] = match self.compute(number, batch, host, &mut out) {
                Ok(holder) => StepProgress::Done(holder),
                Err(Declined) => StepProgress::Declined,
            };
            self.results[number] = out;
        }
        match self.progress[number] {
            StepProgress::Done(holder) => Ok(holder),
            _ => Err(Declined),
        }
    }

    fn inputs<'a, const N: usize>(
        &'a mut self,
        operands: [Operand; N],
        batch: &'a Batch,
        host: &mut dyn Host,
    ) -> Attempt<[&'a Vector; N]> {
        for operand in operands {
            self.evaluate(operand, batch, host)?;
        }
        Ok(operands.map(|operand| self.result(operand, batch)))
    }

    fn call(
        &mut self,
        number: usize,
        call: &HostCall,
        batch: &Batch,
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt {
        let when = call.when.map(|when| self.evaluate(when, batch, host));
        let active = when.transpose()?.map(|holder| match holder {
            Operand::Field(field) => batch.column(field),
            Operand::Step(holder) => &self.results[holder],
        });
        let allowance = self.string_allowance.take().ok_or(Declined)?;
        self.caches[number].fill(call, active, batch, host, allowance, out)?;
        self.string_allowance = Some(allowance.saturating_sub(out.dictionary.footprint()));
        Ok(())
    }

    fn compute(
        &mut self,
        number: usize,
        batch: &Batch,
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt<Operand> {
        let processor = self.processor;
        match self.program.steps()[number].clone() {
            Step::Convert(conversion, input) => {
                if self.caches[number].repeat_constant(batch.len(), out) {
                    return Ok(Operand::Step(number));
                }
                let [vector] = self.inputs([input], batch, host)?;
                if !convert::apply(processor, conversion, vector, host.decimals(), out)? {
                    return self.evaluate(input, batch, host);
                }
                if let Operand::Step(input) = input {
                    self.caches[number].is_constant = self.caches[input].is_constant;
                }
            }
            Step::Arithmetic {
                operator,
                number,
                left,
                right,
            } => {
                let [left, right] = self.inputs([left, right], batch, host)?;
                arithmetic::apply(processor, operator, number, left, right, out)?;
            }
            Step::Compare {
                comparison,
                left,
                right,
            } => {
                let [left, right] = self.inputs([left, right], batch, host)?;
                compare::apply(processor, comparison, left, right, out)?;
            }
            Step::And(left, right) => {
                compare::join(self.inputs([left, right], batch, host)?, 0, out)
            }
            Step::Or(left, right) => {
                compare::join(self.inputs([left, right], batch, host)?, 1, out)
            }
            Step::Not(input) => compare::not(self.inputs([input], batch, host)?[0], out),
            Step::IsNull(input) => compare::is_null(self.inputs([input], batch, host)?[0], out),
            Step::IsTrue(input) => compare::is_true(self.inputs([input], batch, host)?[0], out),
            Step::Choose {
                condition,
                then,
                otherwise,
            } => {
                let [condition, then, otherwise] =
                    self.inputs([condition, then, otherwise], batch, host)?;
                choose::apply(processor, condition, then, otherwise, out)?;
            }
            Step::Call(call) => {
                if !self.caches[number].repeat_constant(batch.len(), out) {
                    self.call(number, &call, batch, host, out)?;
                }
            }
            Step::Fallback { first, second } => {
                let first = self.evaluate(first, batch, host);
                return first.or_else(|Declined| self.evaluate(second, batch, host));
            }
        }
        Ok(Operand::Step(number))
    }
}
