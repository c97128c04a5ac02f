//! A prefix of dimensions orders the tree, so that a rare value's rows lie together.

mod common;

use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::curve::{Arrangement, Curve, Share};
use ubtree_core::estimate::{closed_form, closed_form_with_prefix};
use ubtree_core::page::Format;
use ubtree_core::schema::{Bytewise, Field, Schema};
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::scans::{self, assert_same};
use common::table::{Caseless, Datum, Row};
use common::{FULL_PAGE, build_in, insert, seeds, tid};

#[test]
fn any_arrangement_gives_each_bit_to_one_dimension_and_the_highest_to_the_prefix() {
    for seed in seeds(2000) {
        let random = &mut seed.random();
        let count = random.usize(1..=64) >> random.u32(..4);
        let kinds = [Share::None, Share::Leading, Share::Equal];
        let shares: Vec<_> = (0..count)
            .map(|_| kinds[random.usize(..6).min(2)])
            .collect();
        let arrangement = Arrangement {
            prefix: random.u8(..=count as u8),
            lead: random.u8(1..=Arrangement::MOST_LEAD),
        };
        let curve = Curve::favouring(&shares, arrangement, random.u64(..) * random.u64(..2));
        let masks: Vec<_> = (0..count).map(|dimension| curve.mask(dimension)).collect();
        let bits: u32 = masks.iter().map(|mask| mask.count_ones()).sum();
        assert_eq!(curve.last().trailing_ones(), bits);
        for (dimension, &mask) in masks[..arrangement.prefix.into()].iter().enumerate() {
            let lowest = mask & mask.wrapping_neg();
            assert_eq!(mask == 0, shares[dimension] == Share::None);
            assert!(mask == 0 || masks[dimension + 1..].iter().all(|&later| later < lowest));
        }
    }
}

#[test]
fn a_small_tenant_takes_few_leaves_whether_built_or_inserted() {
    type Name = fn(u64) -> Datum;
    let kinds: [(Field, Name); 3] = [
        (Field::Code32, Datum::Code),
        (Field::Bytes(Rc::new(Bytewise)), |number| {
            Datum::Bytes(Rng::with_seed(number).u128(..).to_be_bytes().into())
        }),
        (
            Field::Bytes(Rc::new(Caseless { has_code: false })),
            |number| Datum::Bytes(format!("customer {number}").into()),
        ),
    ];
    for (field, name) in kinds {
        let schema = Rc::new(Schema::new(
            vec![field, Field::Code64, Field::Code32, Field::Code32],
            4,
        ));
        let mut random = Rng::with_seed(0);
        let row = |at: usize| {
            // Half of the rows are one tenant's.
            let tenant = [500, random.u64(..2000)][random.usize(..2)];
            let others = [at as u64, random.u64(..5), random.u64(..100_000)].map(Datum::Code);
            let values = [name(tenant)].into_iter().chain(others).map(Some).collect();
            Row {
                tid: tid(at),
                values,
            }
        };
        let rows: Vec<_> = (0..80_000).map(row).collect();
        for built in [rows.len(), 0] {
            let index = build_in(
                Format::V2,
                1,
                &Disk::new(FULL_PAGE),
                &schema,
                &rows[..built],
                90,
            );
            insert(&index, &rows[built..]);
            index.check().unwrap();
            let generations = index.meta().unwrap().count() as u64;
            for tenant in (0..2000).step_by(167).chain([499, 501, 5000]) {
                let row = Row {
                    tid: tid(0),
                    values: vec![Some(name(tenant))],
                };
                let filter = Filter::point(&row, 1);
                let found = scans::fetch(&index, filter.query(&schema)).unwrap();
                assert_same(&found, &filter.select(&schema, &rows));
                let read = scans::regions(&index, filter.query(&schema));
                assert!(
                    read <= 2 * generations,
                    "{read} leaves of {generations} generations"
                );
            }
        }
    }
}

#[test]
fn an_unknown_tenant_is_expected_to_take_its_share_of_the_leaves() {
    let expected =
        |prefix, shares: &[f64]| closed_form_with_prefix(10_000.0, prefix, shares).round();
    assert_eq!(expected(1, &[0.01, 1.0, 1.0]), 100.0);
    assert_eq!(expected(1, &[0.01, 0.1, 1.0]), 20.0);
    assert_eq!(expected(2, &[0.01, 0.5]), 50.0);
    assert_eq!(
        expected(0, &[0.01, 1.0]),
        closed_form(10_000.0, &[0.01, 1.0]).round()
    );
}
