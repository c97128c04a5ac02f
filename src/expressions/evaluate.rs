//! Running a plan's compiled expressions, with the server answering their calls.

use std::ops::Range;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};
use ubtree_core::batch::{Batch, Vector};
use ubtree_core::compute::{Host, Machine, Operand, Outcome, Stretch, ZoneOffset};
use ubtree_core::decimal::Decimal;
use ubtree_core::limits::Limit;
use ubtree_core::processor::Processor;
use ubtree_core::schema::Collator;

use super::periods::Periods;
use super::shifts::{Argument, Arguments, Shift};
use super::{Compiled, Numerics, Representation, ServerCall, TimeCall};
use crate::columns::{Decoder, Layout, Stored, numeric};
use crate::server::calendar::Interval;
use crate::server::evaluation::LazyExpression;
use crate::server::memory::within;
use crate::server::nodes::Expr;
use crate::server::tuple::row_descriptor;

/// A cap on the memory for remembered results, and again for the strings made at one time.
const CALL_MEMORY: Limit<usize> = Limit::new(usize::MAX, 2048);

struct Callable {
    call: ServerCall,
    expression: LazyExpression,
    result: Representation,
    /// Each is worked out when a scan first asks, and holds nothing if there is no answer.
    shift: Option<Option<Shift>>,
    periods: Option<Option<Periods>>,
    /// The units, zones and intervals in the expression that have been evaluated for those.
    arguments: Vec<LazyExpression>,
}

struct Server {
    callables: Vec<Callable>,
    /// One for each of the layout's columns.
    decoders: Vec<Decoder>,
    /// A row of the layout, in which a call's own columns are set.
    slot: *mut pg_sys::TupleTableSlot,
    context: *mut pg_sys::ExprContext,
    numerics: Rc<Numerics>,
    /// How often an expression with columns has been evaluated.
    call_count: u64,
}

impl Server {
    /// Lends `take` the result for each of some entries, which is nothing for NULL, until it returns
    /// false. A result lasts until the next is computed.
    #[inline(always)]
    fn evaluate_each(
        &mut self,
        function: usize,
        batch: &Batch,
        rows: &[u32],
        mut take: impl FnMut(usize, &Representation, Option<Datum>) -> bool,
    ) {
        let Callable {
            call,
            expression,
            result,
            ..
        } = &mut self.callables[function];
        if !call.columns.is_empty() {
            self.call_count += rows.len() as u64;
        }
        let (slot, context, decoders) = (self.slot, self.context, &mut self.decoders[..]);
        // SAFETY: the slot has the layout's columns, for which the expression was made.
        unsafe {
            let (values, nulls) = ((*slot).tts_values, (*slot).tts_isnull);
            let set = |column: usize, value: Option<Datum>| {
                *values.add(column) = value.unwrap_or(Datum::null());
                *nulls.add(column) = value.is_none();
            };
            let only_datums = match call.columns[..] {
                [column] => decoders[column].datums(batch).map(|all| (column, all)),
                _ => None,
            };
            for row in rows.iter().map(|&row| row as usize) {
                match only_datums {
                    Some((column, datums)) => set(column, Some(datums[row].into())),
                    None => (call.columns.iter())
                        .for_each(|&at| set(at, decoders[at].decode_entry(batch, row))),
                }
                if !take(row, result, expression.evaluate(context, slot)) {
                    return;
                }
            }
        }
    }
}

impl Server {
    /// Lends `read` a call's expression, and a way to evaluate those of its parts that have no columns.
    fn with_arguments<T>(&mut self, function: usize, read: impl FnOnce(Expr, Arguments) -> T) -> T {
        let (callable, context, slot) = (&mut self.callables[function], self.context, self.slot);
        let known = &mut callable.arguments;
        read(callable.expression.expression(), &mut |part| {
            let is_same = |each: &LazyExpression| each.expression().equals(part);
            let place = known.iter().position(is_same).unwrap_or_else(|| {
                known.push(LazyExpression::new(part));
                known.len() - 1
            });
            // SAFETY: the context is the calls' own, and the value is read before it is used again.
            unsafe { Argument::new(part, known[place].evaluate(context, slot)?) }
        })
    }
}

impl Host for Server {
    fn call(&mut self, function: usize, batch: &Batch, row: usize) -> Outcome {
        let mut outcome = Outcome::Null;
        self.evaluate_each(function, batch, &[row as u32], |_, result, datum| {
            // SAFETY: the datum is of the expression's type.
            outcome = datum.map_or(Outcome::Null, |datum| unsafe { result.outcome(datum) });
            true
        });
        outcome
    }

    fn call_each(
        &mut self,
        function: usize,
        batch: &Batch,
        rows: &[u32],
        most_bytes: usize,
        out: &mut Vector,
    ) {
        self.evaluate_each(function, batch, rows, |row, result, datum| {
            let Some(datum) = datum else { return true };
            out.nulls[row] = false;
            let Representation::Bytes(stored) = result else {
                // SAFETY: the datum is of the expression's type.
                unsafe { result.outcome(datum) }.store(out, row);
                return true;
            };
            // SAFETY: as above.
            let write = |bytes: &mut Vec<u8>| unsafe { stored.encode(datum, &[], bytes) };
            out.values[row] = out.dictionary.push_with(write) as i64;
            out.dictionary.footprint() <= most_bytes
        });
    }

    fn zone_offset(&mut self, function: usize, time: i64) -> Option<ZoneOffset> {
        if self.callables[function].shift.is_none() {
            let shift = self.with_arguments(function, |expression, arguments| {
                Shift::of(&TimeCall::of(expression)?, arguments)
            });
            self.callables[function].shift = Some(shift);
        }
        self.callables[function]
            .shift
            .as_ref()?
            .as_ref()?
            .offset(time)
    }

    fn stretch(&mut self, function: usize, time: i64) -> Option<Stretch> {
        if self.callables[function].periods.is_none() {
            let periods = self.with_arguments(function, Periods::of);
            self.callables[function].periods = Some(periods);
        }
        self.callables[function]
            .periods
            .as_ref()?
            .as_ref()?
            .stretch(time)
    }

    fn read_duration(&self, bytes: &[u8], is_for_order: bool) -> Option<i64> {
        (Interval::from_bytes(bytes).filter(|each| is_for_order || each.months == 0))?.length()
    }

    fn write_duration(&self, duration: i64, out: &mut Vec<u8>) -> bool {
        Interval::of_difference(duration).write(out);
        true
    }

    fn write_quotient(&self, dividend: Decimal, divisor: Decimal, out: &mut Vec<u8>) -> bool {
        Stored::write_varlena(out, |out| numeric::write_quotient(dividend, divisor, out)).is_some()
    }

    fn decimals(&self) -> &dyn Collator {
        self.numerics.as_ref()
    }
}

pub struct Evaluator {
    machine: Machine,
    server: Server,
    flags: Vec<bool>,
    memory: usize,
    /// How many entries are evaluated at a time, so that the strings made for them fit the memory.
    rows_at_once: usize,
}

impl Evaluator {
    /// The server's answers are remembered in about `memory` bytes.
    ///
    /// # Safety
    /// The expressions must be those that were compiled, for this layout. The query must outlive
    /// the result.
    pub unsafe fn new(
        compiled: Compiled,
        expressions: Vec<Expr>,
        layout: &Layout,
        query: *mut pg_sys::EState,
        memory: usize,
    ) -> Self {
        let callable = |(call, expression): (ServerCall, Expr)| Callable {
            result: Representation::of(call.result_type).expect("the planner checked the type"),
            expression: LazyExpression::new(expression),
            call,
            shift: None,
            periods: None,
            arguments: Vec::new(),
        };
        let mut server = Server {
            callables: (compiled.calls.into_iter().zip(expressions).map(callable)).collect(),
            decoders: Vec::new(),
            slot: null_mut(),
            context: null_mut(),
            numerics: Numerics::new(),
            call_count: 0,
        };
        if !server.callables.is_empty() {
            server.decoders = layout.columns.iter().map(Decoder::new).collect();
            // SAFETY: all of these go with the query's memory. A new descriptor needs no release.
            unsafe {
                within((*query).es_query_cxt, || {
                    let row = row_descriptor(layout.columns.iter().map(|each| each.type_oid));
                    let slot =
                        pg_sys::MakeSingleTupleTableSlot(row, &raw const pg_sys::TTSOpsVirtual);
                    server.slot = pg_sys::ExecStoreAllNullTuple(slot);
                    server.context = pg_sys::CreateExprContext(query);
                });
            }
        }
        let memory = memory.min(CALL_MEMORY.get());
        let machine = Machine::new(compiled.program, Processor::detect(), memory);
        Self {
            rows_at_once: usize::MAX,
            machine,
            memory,
            server,
            flags: Vec::new(),
        }
    }

    pub fn numerics(&self) -> Rc<Numerics> {
        Rc::clone(&self.server.numerics)
    }

    /// How often the server has evaluated an expression for an entry, for want of a kernel.
    pub fn call_count(&self) -> u64 {
        self.server.call_count
    }

    /// Call before each scan, since parameters may have changed.
    pub fn restart(&mut self) {
        self.machine.restart();
        for callable in &mut self.server.callables {
            (callable.shift, callable.periods) = (None, None);
        }
    }

    /// Evaluates some operands for the first of a batch's `rows`, lends `take` the results, and
    /// returns how many entries that was. It is all of them, unless the results are long strings.
    #[inline]
    pub fn run_first(
        &mut self,
        operands: &[Operand],
        batch: &Batch,
        rows: Range<usize>,
        take: impl FnOnce(&Machine, &Batch),
    ) -> usize {
        while !rows.is_empty() {
            let count = rows.len().min(self.rows_at_once);
            let part = (count < batch.len()).then(|| batch.part(rows.start..rows.start + count));
            let part = part.as_ref().unwrap_or(batch);
            let most_bytes = if count > 1 { self.memory } else { usize::MAX };
            let operands = operands.iter().copied();
            if !(self.machine).run_within(operands, part, &mut self.server, most_bytes) {
                self.rows_at_once = count.div_ceil(4);
                continue;
            }
            if count == self.rows_at_once && self.machine.string_bytes() < self.memory / 4 {
                self.rows_at_once *= 2;
            }
            take(&self.machine, part);
            return count;
        }
        0
    }

    /// Replaces `truths` by whether a condition is true of each entry.
    pub fn test(&mut self, condition: Operand, batch: &Batch, truths: &mut Vec<bool>) {
        truths.clear();
        while truths.len() < batch.len() {
            let rows = truths.len()..batch.len();
            self.run_first(&[condition], batch, rows, |machine, part| {
                machine.result(condition, part).append_truths(truths);
            });
        }
    }

    /// Keeps the entries for which a condition is true.
    pub fn filter(&mut self, condition: Operand, batch: &mut Batch) {
        let mut kept = std::mem::take(&mut self.flags);
        self.test(condition, batch, &mut kept);
        batch.retain(&kept);
        self.flags = kept;
    }
}
