//! Running a plan's compiled expressions, with the server answering their calls.

use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};
use ubtree_core::batch::Batch;
use ubtree_core::compute::{Host, Machine, Operand, Outcome, ZoneOffset};
use ubtree_core::processor::Processor;
use ubtree_core::schema::Collator;

use super::{Compiled, Numerics, Representation, ServerCall};
use crate::columns::Decoder;
use crate::index::OpenIndex;
use crate::server::evaluation::LazyExpression;
use crate::server::memory::within;
use crate::server::nodes::Expr;

/// How many strings are made before their size is known.
const FIRST_ROWS: usize = 16;

struct Callable {
    call: ServerCall,
    expression: LazyExpression,
    result: Representation,
}

struct Server {
    callables: Vec<Callable>,
    /// One for each of the index's columns.
    decoders: Vec<Decoder>,
    /// A row of the index, in which a call's own columns are set.
    slot: *mut pg_sys::TupleTableSlot,
    context: *mut pg_sys::ExprContext,
    numerics: Rc<Numerics>,
}

impl Host for Server {
    fn call(&mut self, function: usize, batch: &Batch, row: usize) -> Outcome {
        let callable = &mut self.callables[function];
        // SAFETY: the slot has the index's columns, for which the expression was made. Its result
        // is copied before the context's memory is next reset.
        unsafe {
            for &column in &callable.call.columns {
                let value = self.decoders[column].decode_entry(batch, row);
                *(*self.slot).tts_values.add(column) = value.unwrap_or(Datum::null());
                *(*self.slot).tts_isnull.add(column) = value.is_none();
            }
            match callable.expression.evaluate(self.context, self.slot) {
                Some(datum) => callable.result.outcome(datum),
                None => Outcome::Null,
            }
        }
    }

    fn zone_offset(&mut self, function: usize, time: i64) -> Option<ZoneOffset> {
        self.callables[function].call.zone.as_ref()?.offset_at(time)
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
    /// Set if results may be long.
    rows_at_once: Option<usize>,
}

impl Evaluator {
    /// The server's answers are remembered in about `memory` bytes.
    ///
    /// # Safety
    /// The expressions must be those that were compiled, for this index. The query must outlive
    /// the result.
    pub unsafe fn new(
        compiled: Compiled,
        expressions: Vec<Expr>,
        index: &OpenIndex,
        query: *mut pg_sys::EState,
        memory: usize,
    ) -> Self {
        let callable = |(call, expression): (ServerCall, Expr)| Callable {
            result: Representation::of(call.result_type).expect("the planner checked the type"),
            expression: LazyExpression::new(expression),
            call,
        };
        let mut server = Server {
            callables: (compiled.calls.into_iter().zip(expressions).map(callable)).collect(),
            decoders: Vec::new(),
            slot: null_mut(),
            context: null_mut(),
            numerics: Numerics::new(),
        };
        if !server.callables.is_empty() {
            server.decoders = index.layout.columns.iter().map(Decoder::new).collect();
            // SAFETY: all of these go with the query's memory. A copied descriptor needs no release.
            unsafe {
                within((*query).es_query_cxt, || {
                    let row = pg_sys::CreateTupleDescCopy(index.relation.data().rd_att);
                    let slot =
                        pg_sys::MakeSingleTupleTableSlot(row, &raw const pg_sys::TTSOpsVirtual);
                    server.slot = pg_sys::ExecStoreAllNullTuple(slot);
                    server.context = pg_sys::CreateExprContext(query);
                });
            }
        }
        let machine = Machine::new(compiled.program, Processor::detect(), memory);
        Self {
            rows_at_once: machine.makes_strings().then_some(FIRST_ROWS),
            machine,
            memory,
            server,
            flags: Vec::new(),
        }
    }

    pub fn numerics(&self) -> Rc<Numerics> {
        Rc::clone(&self.server.numerics)
    }

    /// Call before each scan, since parameters may have changed.
    pub fn restart(&mut self) {
        self.machine.restart();
    }

    /// Evaluates some operands for a batch, and lends `take` the results. If those are long strings,
    /// it does so for a few entries at a time.
    #[inline]
    pub fn run(
        &mut self,
        operands: &[Operand],
        batch: &Batch,
        mut take: impl FnMut(&Machine, &Batch),
    ) {
        let mut start = 0;
        while start < batch.len() {
            let end = batch
                .len()
                .min(start + self.rows_at_once.unwrap_or(batch.len()));
            let part = (end - start < batch.len()).then(|| batch.part(start..end));
            let part = part.as_ref().unwrap_or(batch);
            self.machine
                .run(operands.iter().copied(), part, &mut self.server);
            take(&self.machine, part);
            if let Some(rows) = &mut self.rows_at_once {
                let each = self.machine.string_bytes().div_ceil(part.len());
                *rows = (self.memory / each.max(1)).clamp(1, *rows * FIRST_ROWS);
            }
            start = end;
        }
    }

    /// Keeps the entries for which a condition is true.
    pub fn filter(&mut self, condition: Operand, batch: &mut Batch) {
        if !batch.is_empty() {
            self.machine.run([condition], batch, &mut self.server);
            self.machine
                .result(condition, batch)
                .truths(&mut self.flags);
            batch.retain(&self.flags);
        }
    }
}
