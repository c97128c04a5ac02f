//! When a call's results are remembered, and when that is given up.

mod common;

use std::rc::Rc;

use ubtree_core::batch::{Batch, Form, Vector};
use ubtree_core::compute::{Host, HostCall, Inputs, Machine, Outcome, Program, Step, ZoneOffset};
use ubtree_core::processor::Processor;
use ubtree_core::query::Query;
use ubtree_core::scan::{AllVisible, Alone};
use ubtree_core::schema::{ALL_FIELDS, Bytewise, Collator, Field, Schema};
use ubtree_core::store::memory::Disk;

use common::table::Row;
use common::{FULL_PAGE, build, scans, tid};

const ROWS: usize = 100_000;

/// Doubles the second field. It is asked about one entry at a time only to fill the memo.
#[derive(Default)]
struct Doubler {
    remembered: usize,
    not_remembered: usize,
}

impl Host for Doubler {
    fn call(&mut self, _: usize, batch: &Batch, row: usize) -> Outcome {
        self.remembered += 1;
        Outcome::Number(2 * batch.column(1).values[row])
    }

    fn call_each(&mut self, _: usize, batch: &Batch, rows: &[u32], _: usize, out: &mut Vector) {
        self.not_remembered += rows.len();
        for row in rows.iter().map(|&row| row as usize) {
            Outcome::Number(2 * batch.column(1).values[row]).store(out, row);
        }
    }

    fn zone_offset(&mut self, _: usize, _: i64) -> Option<ZoneOffset> {
        None
    }

    fn decimals(&self) -> &dyn Collator {
        &Bytewise
    }
}

/// Scans rows in their order, and checks every result. The arguments are spread out, so that the
/// entries of one batch cannot share results by slots.
fn scan(memory: usize, mut argument: impl FnMut(usize) -> u64) -> Doubler {
    let schema = Rc::new(Schema::new(vec![Field::Code32; 2], 1));
    let row = |row| Row::of_codes(tid(row), [row as u64, argument(row) * 4099]);
    let rows: Vec<_> = (0..ROWS).map(row).collect();
    let index = build(&Disk::new(FULL_PAGE), &schema, &rows, 100);
    let mut program = Program::default();
    let doubled = program.add(Step::Call(HostCall {
        function: 0,
        result: Form::Integers,
        inputs: Inputs::Field(1),
        when: None,
    }));
    let mut machine = Machine::new(program, Processor::detect(), memory);
    let mut scan = scans::start(&index, Query::default()).unwrap();
    let (mut batch, mut host) = (Batch::new(&schema, ALL_FIELDS), Doubler::default());
    while (scan.next_batch(&index, &mut Alone, &mut AllVisible, &mut batch)).unwrap() {
        machine.run([doubled], &batch, &mut host);
        let expected: Vec<_> = batch.column(1).values.iter().map(|each| 2 * each).collect();
        assert_eq!(machine.result(doubled, &batch).values, expected);
    }
    host
}

#[test]
fn arguments_that_never_repeat_are_seldom_remembered() {
    for memory in [1 << 16, 1 << 30] {
        let host = scan(memory, |row| row as u64);
        assert_eq!(host.remembered + host.not_remembered, ROWS);
        assert!(host.remembered < ROWS / 10, "{}", host.remembered);
    }
}

#[test]
fn arguments_that_repeat_are_computed_once_if_they_fit() {
    let mut random = fastrand::Rng::with_seed(0);
    let host = scan(1 << 24, |_| random.u64(..10_000));
    assert!(host.remembered <= 10_000 && host.not_remembered == 0);
    let host = scan(1 << 16, |_| random.u64(..10_000));
    assert!(host.remembered < ROWS / 10, "{}", host.remembered);
}

#[test]
fn remembering_resumes_when_arguments_start_to_repeat() {
    let host = scan(
        1 << 20,
        |row| if row < 5000 { row } else { row % 50 } as u64,
    );
    let calls = host.remembered + host.not_remembered;
    assert!(calls < ROWS / 2, "{calls}");
}
