//! Batches, kernels and groups, on both kinds of processor, against a model that goes row by row.

mod common;

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::aggregate::{
    Aggregator, FloatOverflow, Item, Measure, Numbers, Summing, WideDecimal, WideNumber,
};
use ubtree_core::batch::{Batch, Form};
use ubtree_core::code;
use ubtree_core::compute::{
    Call, Comparison, Conversion, Host, Inputs, Machine, Number, Operand, Operator, Outcome,
    Periods, Program, Step, ZoneOffset,
};
use ubtree_core::decimal::Decimal;
use ubtree_core::processor::Processor;
use ubtree_core::query::{Query, Values};
use ubtree_core::scan::{Alone, Unchecked};
use ubtree_core::schema::{ALL_FIELDS, Bytewise, Collator, Field, Schema};
use ubtree_core::store::memory::Disk;

use common::table::{Datum, Row};
use common::{FULL_PAGE, MemoryIndex, build, insert, scans, seeds, tid};

const TIME: usize = 0;
const SMALL: usize = 1;
const PRICE: usize = 2;
const DISCOUNT: usize = 3;
const FLOAT: usize = 4;
const WORD: usize = 5;

/// The zone is ahead by this much in every other stretch of this length.
const SUMMER: (i64, i64) = (7, 10_000);
const PERIOD: i64 = 100;

/// Decimals as text: the units, a space and the scale.
struct Written;

fn written((units, scale): (i128, u8)) -> Vec<u8> {
    format!("{units} {scale}").into_bytes()
}

fn read(bytes: &[u8]) -> Option<(i128, u8)> {
    let (units, scale) = str::from_utf8(bytes).ok()?.split_once(' ')?;
    Some((units.parse().ok()?, scale.parse().ok()?))
}

fn at_scale((units, own): (i128, u8), scale: u8) -> i128 {
    units * 10_i128.pow((scale - own).into())
}

impl Collator for Written {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        let rank = |bytes| read(bytes).map(|number| at_scale(number, 6));
        rank(left).cmp(&rank(right))
    }

    fn to_decimal(&self, value: &[u8]) -> Option<Decimal> {
        let (units, scale) = read(value)?;
        let units = units.try_into().ok()?;
        Some(Decimal { units, scale })
    }

    fn write_decimal(&self, decimal: Decimal, out: &mut Vec<u8>) {
        out.extend(written((decimal.units.into(), decimal.scale)));
    }
}

impl Numbers for Written {
    fn to_wide(&self, bytes: &[u8]) -> WideNumber {
        let (units, scale) = read(bytes).unwrap();
        WideNumber::Finite(WideDecimal {
            units: units.into(),
            scale: scale.into(),
        })
    }
}

fn rows(random: &mut Rng, count: usize) -> Vec<Row> {
    let (null_percent, odd_percent) = ([0, 0, 20][random.usize(..3)], random.u32(..2));
    let (small, price_bits) = (1 << random.u32(..12), [10, 30, 62][random.usize(..3)]);
    let mut row = |number: usize| {
        let scale = 2 + u8::from(random.u32(..100) < odd_percent);
        let values = [
            Datum::Code(code::from_i64(random.i64(-30_000..30_000))),
            Datum::Code(code::from_i32(random.i32(-small..small))),
            Datum::Bytes(written((
                i128::from(random.i64(..) >> (63 - price_bits)),
                scale,
            ))),
            Datum::Bytes(written((random.i128(0..20), 1))),
            // Sums of these are exact, in any order.
            Datum::Code(code::from_f64(f64::from(random.i32(-4000..4000)) / 4.0)),
            Datum::Bytes(vec![b'a' + random.u8(..4); random.usize(..3)]),
        ];
        let present = values.map(|value| (random.u32(..100) >= null_percent).then_some(value));
        Row {
            tid: tid(number),
            values: present.into(),
        }
    };
    (0..count).map(&mut row).collect()
}

fn index_of(disk: &Disk, rows: &[Row]) -> MemoryIndex {
    let (decimals, words) = (
        Field::Bytes(Rc::new(Written)),
        Field::Bytes(Rc::new(Bytewise)),
    );
    let (wide, narrow) = (Field::Code64, Field::Code32);
    let fields = vec![
        wide.clone(),
        narrow,
        decimals.clone(),
        decimals,
        wide,
        words,
    ];
    // The last rows stay unpacked.
    let (built, added) = rows.split_at(rows.len() * 19 / 20);
    let index = build(disk, &Rc::new(Schema::new(fields, 2)), built, 80);
    insert(&index, added);
    index
}

fn small(row: &Row) -> Option<i64> {
    row.code(SMALL).map(|code| code::to_i32(code).into())
}

fn float(row: &Row) -> Option<f64> {
    row.code(FLOAT).map(code::to_f64)
}

fn bytes(row: &Row, field: usize) -> Option<&[u8]> {
    match &row.values[field] {
        Some(Datum::Bytes(bytes)) => Some(bytes),
        _ => None,
    }
}

fn offset_at(time: i64) -> ZoneOffset {
    let stretch = time.div_euclid(SUMMER.1);
    ZoneOffset {
        offset: SUMMER.0 * (stretch & 1),
        until: (stretch + 1) * SUMMER.1,
    }
}

fn period(row: &Row) -> Option<i64> {
    let time = code::to_i64(row.code(TIME)?);
    Some((time + offset_at(time).offset).div_euclid(PERIOD) / 8)
}

/// `CASE WHEN float < small THEN price * discount ELSE price - discount END`.
fn amount(row: &Row) -> Option<(i128, u8)> {
    let (price, discount) = (read(bytes(row, PRICE)?)?, read(bytes(row, DISCOUNT)?)?);
    Some(match float(row).zip(small(row)) {
        Some((float, small)) if float < small as f64 => {
            (price.0 * discount.0, price.1 + discount.1)
        }
        _ => (price.0 - at_scale(discount, price.1), price.1),
    })
}

#[derive(Default)]
struct Model {
    calls: [usize; 2],
}

impl Host for Model {
    fn call(&mut self, function: usize, batch: &Batch, row: usize) -> Outcome {
        self.calls[function] += 1;
        let row = Row::of(batch.record(row, &mut Vec::new()));
        let outcome = match function {
            0 => period(&row).map(Outcome::Number),
            _ => amount(&row).map(|amount| Outcome::Bytes(written(amount).into())),
        };
        outcome.unwrap_or(Outcome::Null)
    }

    fn zone_offset(&mut self, _: usize, time: i64) -> Option<ZoneOffset> {
        Some(offset_at(time))
    }

    fn decimals(&self) -> &dyn Collator {
        &Written
    }
}

struct Compiled {
    program: Program,
    period: Operand,
    float: Operand,
    is_less: Operand,
    amount: Operand,
}

fn compile() -> Compiled {
    let mut program = Program::default();
    let mut convert = |how, field| program.add(Step::Convert(how, Operand::Field(field)));
    let float = convert(Conversion::Float64Code, FLOAT);
    let small = convert(Conversion::To(Number::Float64), SMALL);
    let [left, right] = [PRICE, DISCOUNT].map(|field| convert(Conversion::DecimalBytes, field));
    let is_less = program.add(Step::Compare {
        comparison: Comparison::Less,
        left: float,
        right: small,
    });
    let condition = program.add(Step::IsTrue(is_less));
    let [then, otherwise] = [Operator::Multiply, Operator::Subtract].map(|operator| {
        program.add(Step::Arithmetic {
            operator,
            number: Number::Decimal,
            left,
            right,
        })
    });
    let first = program.add(Step::Choose {
        condition,
        then,
        otherwise,
    });
    let periods = Periods {
        length: PERIOD,
        origin: 0,
        is_zoned: true,
    };
    let calls = [
        (0, Form::Integers, Inputs::Period(TIME, periods)),
        (1, Form::Bytes, Inputs::Row),
    ];
    let [period, second] = calls.map(|(function, result, inputs)| {
        program.add(Step::Call(Call {
            function,
            result,
            inputs,
            when: None,
        }))
    });
    Compiled {
        amount: program.add(Step::Fallback { first, second }),
        program,
        period,
        float,
        is_less,
    }
}

fn aggregator(keys: Vec<Operand>, measures: Vec<Measure>, processor: Processor) -> Aggregator {
    let ordered = measures
        .into_iter()
        .map(|measure| -> (_, Rc<dyn Collator>) {
            match measure.argument {
                Some(Operand::Field(WORD)) => (measure, Rc::new(Bytewise)),
                _ => (measure, Rc::new(Written)),
            }
        });
    Aggregator::new(keys, ordered, Rc::new(Written), processor)
}

fn run(
    index: &MemoryIndex,
    query: Query,
    machine: &mut Machine,
    aggregator: &mut Aggregator,
) -> Result<Model, FloatOverflow> {
    let (mut scan, mut host) = (scans::start(index, query).unwrap(), Model::default());
    let mut batch = Batch::new(&index.schema, ALL_FIELDS);
    while (scan.next_batch(index, &mut Alone, &mut Unchecked, &mut batch)).unwrap() {
        machine.run(aggregator.operands(), &batch, &mut host);
        aggregator.add(machine, &batch)?;
    }
    Ok(host)
}

fn whole(argument: Operand, sum: Option<Summing>) -> Measure {
    Measure {
        argument: Some(argument),
        filter: None,
        sum,
        least: true,
        greatest: true,
    }
}

fn check_amounts(aggregator: &Aggregator, group: usize, rows: &[&Row]) {
    let (tally, amounts) = (
        aggregator.tally(1),
        rows.iter().filter_map(|row| amount(row)),
    );
    assert_eq!(tally.count(group), amounts.clone().count() as u64);
    let scale = amounts.clone().map(|(_, scale)| scale).max().unwrap_or(0);
    let (mut sum, mut squares) = (WideDecimal::default(), WideDecimal::default());
    (sum.scale, squares.scale) = (scale.into(), 2 * u32::from(scale));
    for units in amounts.clone().map(|amount| at_scale(amount, scale)) {
        sum.units += units;
        squares.units += num_bigint::BigInt::from(units).pow(2);
    }
    assert_eq!(tally.exact_sum(group).wide(), sum);
    assert_eq!(tally.sum_of_squares(group).wide(), squares);
    let ranks = amounts.map(|amount| at_scale(amount, 6));
    let rank = |item| match item {
        Item::Bytes(bytes) => read(bytes).map(|amount| at_scale(amount, 6)),
        _ => None,
    };
    assert_eq!(rank(tally.least(group)), ranks.clone().min());
    assert_eq!(rank(tally.greatest(group)), ranks.max());
}

fn check_group(aggregator: &Aggregator, group: usize, rows: &[&Row]) {
    assert_eq!(aggregator.tally(0).count(group), rows.len() as u64);
    check_amounts(aggregator, group, rows);

    let (tally, floats) = (
        aggregator.tally(2),
        rows.iter().filter_map(|row| float(row)),
    );
    let (total, count) = (tally.float_sum(group), floats.clone().count() as f64);
    assert_eq!(total.sum, floats.clone().sum::<f64>());
    let spread: f64 = (floats
        .clone()
        .map(|each| (each - total.sum / count).powi(2)))
    .sum();
    assert!((total.spread - spread).abs() <= 1e-9 * spread.max(1.0));
    let item = |float: Option<f64>| float.map_or(Item::Null, |x| Item::Number(x.to_bits() as i64));
    assert_eq!(tally.least(group), item(floats.clone().reduce(f64::min)));
    assert_eq!(tally.greatest(group), item(floats.reduce(f64::max)));

    let is_less = |row: &&&Row| {
        float(row)
            .zip(small(row))
            .is_some_and(|(a, b)| a < b as f64)
    };
    let (tally, chosen) = (aggregator.tally(3), rows.iter().filter(is_less));
    let smalls = chosen.filter_map(|row| small(row));
    let sum = smalls.clone().sum::<i64>().into();
    assert_eq!(tally.exact_sum(group).narrow(), Some((sum, 0)));
    assert_eq!(
        tally.least(group),
        smalls.min().map_or(Item::Null, Item::Number)
    );

    let last = rows.iter().filter_map(|row| bytes(row, WORD)).max();
    assert_eq!(
        aggregator.tally(4).greatest(group),
        last.map_or(Item::Null, Item::Bytes)
    );
}

#[test]
fn groups_are_those_of_the_model_on_every_processor() {
    let mut were_declined = [false; 2];
    for seed in seeds(60) {
        let (random, disk) = (&mut seed.random(), Disk::new(FULL_PAGE));
        let rows = rows(random, 4000);
        let index = index_of(&disk, &rows);
        let least = code::from_i64(random.i64(-40_000..20_000));
        let mut query = Query::default();
        query.restrict(&index.schema, TIME, Values::between(least, u64::MAX));
        let mut chosen = [TIME, SMALL, PRICE, FLOAT, WORD];
        random.shuffle(&mut chosen);
        let chosen = &chosen[..random.usize(..4)];

        let mut expected: BTreeMap<String, Vec<&Row>> = BTreeMap::new();
        for row in rows.iter().filter(|row| row.code(TIME) >= Some(least)) {
            let key = chosen.iter().map(|&field| match field {
                TIME => period(row).map(Item::Number),
                SMALL => small(row).map(Item::Number),
                FLOAT => float(row).map(|float| Item::Number(float.to_bits() as i64)),
                _ => bytes(row, field).map(Item::Bytes),
            });
            let key: Vec<_> = key.map(|item| item.unwrap_or(Item::Null)).collect();
            expected.entry(format!("{key:?}")).or_default().push(row);
        }

        for processor in [Processor::detect(), Processor::PORTABLE] {
            let compiled = compile();
            let keys = chosen.iter().map(|&field| match field {
                TIME => compiled.period,
                FLOAT => compiled.float,
                _ => Operand::Field(field),
            });
            let measures = vec![
                Measure::default(),
                whole(compiled.amount, Some(Summing::ExactWithSquares)),
                whole(compiled.float, Some(Summing::FloatWithSpread)),
                Measure {
                    filter: Some(compiled.is_less),
                    ..whole(Operand::Field(SMALL), Some(Summing::Exact))
                },
                whole(Operand::Field(WORD), None),
            ];
            let mut aggregator = aggregator(keys.collect(), measures, processor);
            let mut machine = Machine::new(compiled.program, processor, 1 << 20);
            let host = run(&index, query.clone(), &mut machine, &mut aggregator).unwrap();

            assert!(host.calls[0] <= 60_000 / PERIOD as usize + 10);
            were_declined[usize::from(host.calls[1] > 0)] = true;
            assert_eq!(aggregator.group_count(), expected.len());
            for group in 0..expected.len() {
                let key: Vec<_> = (0..chosen.len())
                    .map(|at| aggregator.key(group, at))
                    .collect();
                check_group(&aggregator, group, &expected[&format!("{key:?}")]);
            }
        }
    }
    assert_eq!(were_declined, [true; 2]);
}

#[test]
fn a_sum_of_floats_overflows_only_if_all_were_finite() {
    let cases = [
        (f64::MAX, Summing::Float, Err(FloatOverflow)),
        (1e200, Summing::Float, Ok(true)),
        (1e200, Summing::FloatWithMean, Err(FloatOverflow)),
        (f64::INFINITY, Summing::FloatWithMean, Ok(false)),
        (f64::NAN, Summing::FloatWithSpread, Ok(false)),
    ];
    for (odd, summing, expected) in cases {
        let (disk, mut rows) = (Disk::new(FULL_PAGE), rows(&mut Rng::with_seed(1), 2000));
        for row in rows.iter_mut().step_by(700) {
            row.values[FLOAT] = Some(Datum::Code(code::from_f64(odd)));
        }
        let (compiled, processor) = (compile(), Processor::detect());
        let measures = vec![whole(compiled.float, Some(summing))];
        let mut aggregator = aggregator(Vec::new(), measures, processor);
        let mut machine = Machine::new(compiled.program, processor, 0);
        let outcome = run(
            &index_of(&disk, &rows),
            Query::default(),
            &mut machine,
            &mut aggregator,
        );
        let is_finite = outcome.map(|_| aggregator.tally(0).float_sum(0).sum.is_finite());
        assert_eq!(is_finite, expected, "{odd} with {summing:?}");
    }
}

#[test]
fn a_batch_holds_what_records_do() {
    for seed in seeds(100) {
        let random = &mut seed.random();
        let table = common::table::Table::random(random, 2);
        let (disk, rows) = (Disk::new(table.capacity), table.rows(random, 0..1500));
        let index = common::build_in(table.format, 0, &disk, &table.schema(), &rows[..1200], 90);
        insert(&index, &rows[1200..]);
        let (mut scan, mut found) = (scans::start(&index, Query::default()).unwrap(), Vec::new());
        let mut batch = Batch::new(&index.schema, ALL_FIELDS).with_tids();
        while (scan.next_batch(&index, &mut Alone, &mut scans::DirtyEvery(3), &mut batch)).unwrap()
        {
            let keep: Vec<_> = batch
                .tids()
                .iter()
                .map(|tid| tid.offset() % 2 == 0)
                .collect();
            batch.retain(&keep);
            for row in 0..batch.len() {
                assert_eq!(
                    batch.unsure()[row],
                    batch.tids()[row].block().is_multiple_of(3)
                );
                found.push(Row::of(batch.record(row, &mut Vec::new())));
            }
        }
        let expected: Vec<_> = rows
            .into_iter()
            .filter(|row| row.tid.offset() % 2 == 0)
            .collect();
        scans::assert_same(&scans::by_tid(found), &expected);
    }
}
