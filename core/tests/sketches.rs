//! A sketch, made from a sample, against the index that it stands for.

mod common;

use std::rc::Rc;

use common::table::{Datum, Row, records};
use common::{FULL_PAGE, build_in, seeds, tid};
use ubtree_core::page::Format;
use ubtree_core::query::{Query, Values};
use ubtree_core::schema::{Bytewise, Field, Schema};
use ubtree_core::sketch::{CloseUp, LeafRoom, Sketch};
use ubtree_core::store::Store;
use ubtree_core::store::memory::Disk;

const ROWS: usize = 200_000;
const SAMPLE_ROWS: usize = 8000;
const ROOM: LeafRoom = LeafRoom {
    capacity: FULL_PAGE,
    fill_percent: 90,
};

/// The keys are a tenant, a rising time and an amount. The last column is a session's name, which
/// ten neighbouring rows share, or else one of a few names.
fn table(random: &mut fastrand::Rng, has_sessions: bool) -> (Rc<Schema>, Vec<Row>) {
    let mut fields = vec![Field::Code64; 4];
    fields.push(Field::Bytes(Rc::new(Bytewise)));
    let row = |number: usize| {
        let (session, time) = (
            number as u64 / 10,
            number as u64 * 1000 + random.u64(..1000),
        );
        let codes = [
            session * session % 7,
            time,
            random.u64(..100_000),
            random.u64(..1 << 40),
        ];
        let name = if has_sessions {
            session
        } else {
            random.u64(..5)
        };
        let mut row = Row::of_codes(tid(number), codes);
        row.values
            .push(Some(Datum::Bytes(format!("{name:024}").into())));
        row
    };
    (
        Rc::new(Schema::new(fields, 3)),
        (0..ROWS).map(row).collect(),
    )
}

fn sample(random: &mut fastrand::Rng, rows: &[Row]) -> Vec<Row> {
    let kept = rows.iter().filter(|_| random.usize(..ROWS) < SAMPLE_ROWS);
    kept.cloned().collect()
}

#[track_caller]
fn assert_within(factor: f64, estimate: f64, actual: f64) {
    let ratio = estimate / actual;
    assert!(
        (1.0 / factor..factor).contains(&ratio),
        "{estimate} for {actual}"
    );
}

#[test]
fn pages_and_regions_are_close_to_those_of_the_index() {
    for seed in seeds(2) {
        let (mut random, prefix) = (seed.random(), seed.0 as usize % 2);
        let (schema, rows) = table(&mut random, false);
        let index = build_in(
            Format::NEWEST,
            prefix,
            &Disk::new(FULL_PAGE),
            &schema,
            &rows,
            90,
        );
        let sample = records(&schema, &sample(&mut random, &rows));
        let mut sketch = Sketch::new(&sample, ROWS as f64, prefix, ROOM, || {});
        assert_within(
            1.15,
            sketch.pages(ROWS as f64),
            index.store.block_count().into(),
        );

        let (tenant, times, amounts) =
            ((0, 4, 4), (1, 50_000_000, 90_000_000), (2, 30_000, 45_000));
        for memory in [usize::MAX, 8000] {
            sketch.shrink_to(memory);
            for sides in [
                &[][..],
                &[tenant],
                &[times],
                &[amounts],
                &[tenant, times],
                &[times, amounts],
            ] {
                let mut query = Query::default();
                for &(field, low, high) in sides {
                    query.restrict(&schema, field, Values::between(low, high));
                }
                let estimate = sketch.estimate(&query, ROWS as f64).regions;
                assert_within(1.6, estimate, index.regions_read_by(query).unwrap() as f64);
            }
        }
        assert_eq!(sketch.estimate(&Query::nothing(), ROWS as f64).regions, 0.0);
    }
}

#[test]
fn a_close_up_sees_that_neighbours_share_values() {
    for seed in seeds(1) {
        let mut random = seed.random();
        let (schema, rows) = table(&mut random, true);
        let index = build_in(Format::NEWEST, 2, &Disk::new(FULL_PAGE), &schema, &rows, 90);
        let pages = f64::from(index.store.block_count());
        let sample = records(&schema, &sample(&mut random, &rows));
        for (share, memory) in [(1.0, 1 << 24), (0.25, 1 << 24), (1.0, 1 << 20)] {
            let mut sketch = Sketch::new(&sample, ROWS as f64, 2, ROOM, || {});
            assert!(sketch.pages(ROWS as f64) > 1.5 * pages);
            let mut close_up = CloseUp::new(&sketch, &sample, ROWS as f64, share, memory);
            for block in rows.chunks(50).filter(|_| random.f64() < share) {
                records(&schema, block)
                    .iter()
                    .for_each(|each| close_up.add(each));
            }
            sketch.packing = close_up.finish().unwrap();
            assert_within(1.2, sketch.pages(ROWS as f64), pages);
        }
    }
}

#[test]
fn one_row_is_enough() {
    let schema = Rc::new(Schema::new(vec![Field::Code64; 2], 1));
    let sample = records(&schema, &[Row::of_codes(tid(0), [5, 6])]);
    let sketch = Sketch::new(&sample, 1.0, 0, ROOM, || {});
    assert_eq!(sketch.estimate(&Query::default(), 1.0).regions, 1.0);
    assert!(
        CloseUp::new(&sketch, &sample, 1.0, 1.0, 0)
            .finish()
            .is_none()
    );
}
