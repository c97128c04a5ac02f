//! Axes are monotone, their inverses are true limits, and they survive being stored.

mod common;

use ubtree_core::curve::Coordinate;
use ubtree_core::mapping::{Axis, Mapping, NULL_COORDINATE};
use ubtree_core::schema::{Field, Schema, Value};

use common::table::{Table, records};
use common::{seeds, workloads};

fn assert_within_limits(
    axis: &Axis,
    field: &Field,
    value: Value,
    low: Coordinate,
    high: Coordinate,
) {
    let (floor, ceiling) = (axis.floor(field, low), axis.ceiling(field, high));
    assert!((floor.code..=ceiling.code).contains(&field.code(value)));
    let order = |edge: &[u8]| field.compare(Value::Bytes(edge), value);
    assert!(floor.value.is_none_or(|edge| order(&edge).is_le()));
    assert!(ceiling.value.is_none_or(|edge| order(&edge).is_ge()));
}

#[test]
fn axes_are_monotone_and_their_limits_hold() {
    for seed in seeds(300) {
        let random = &mut seed.random();
        let table = Table::random(random, 1);
        let (schema, size) = (table.schema(), [0, 1, 2, 60, 3000][random.usize(..5)]);
        let sample = records(&schema, &table.rows(random, 0..size));
        let fitted = Mapping::fit(&schema, &sample.iter().collect::<Vec<_>>(), || {});
        let fitted = fitted.with_prefix(table.prefix);
        let stored = Mapping::from_bytes(&schema, &fitted.to_bytes()).unwrap();
        let (axis, field) = (&stored.axes()[0], &schema.fields()[0]);
        assert!(sample.iter().all(|row| stored.key(row) == fitted.key(row)));
        assert_eq!(axis.coordinate(field, None), NULL_COORDINATE);

        let data = (0..500).map(|row| table.columns[0].datum(random, row * 20));
        let data: Vec<_> = data.collect();
        let mut values: Vec<_> = data.iter().map(|datum| datum.value()).collect();
        if !field.holds_bytes() {
            let powers = (0..64).flat_map(|shift| [1 << shift, u64::MAX >> shift, 0]);
            values.extend(powers.map(Value::Code));
        }
        values.sort_by(|&left, &right| field.compare(left, right));
        let place = |value| axis.coordinate(field, Some(value));
        for pair in values.windows(2) {
            let (at, next) = (place(pair[0]), place(pair[1]));
            assert!(at <= next && next < NULL_COORDINATE);
            assert!(at == next || field.compare(pair[0], pair[1]).is_lt());
            assert_within_limits(axis, field, pair[1], next, next);
            assert_within_limits(axis, field, pair[0], random.u32(..=at), random.u32(at..));
        }
    }
}

#[test]
fn skewed_values_spread_evenly_and_limits_are_tight() {
    let schema = Schema::new(vec![Field::Code64; 4], 4).into();
    let sample = records(&schema, &workloads::events(20_000));
    let mapping = Mapping::fit(&schema, &sample.iter().collect::<Vec<_>>(), || {});
    let (axis, field) = (&mapping.axes()[1], &Field::Code64);
    let place = |code| axis.coordinate(field, Some(Value::Code(code)));
    let mut eighths = [0; 8];
    for at in sample.iter().map(|row| place(row.code(1).unwrap())) {
        eighths[at as usize >> 29] += 1;
        assert!(
            axis.floor(field, at)
                .code
                .checked_sub(1)
                .is_none_or(|code| place(code) < at)
        );
        assert!(place(axis.ceiling(field, at).code + 1) > at);
    }
    assert!(
        eighths.iter().all(|count| (2300..2700).contains(count)),
        "{eighths:?}"
    );
}
