//! What a set of keys holds, and what it costs. `brute_force` checks the answers of scans.

mod common;

use std::cell::Cell;
use std::rc::Rc;

use ubtree_core::decimal::Decimal;
use ubtree_core::key_set::{ByteSetBuilder, KeySet, KeyType};
use ubtree_core::limits;
use ubtree_core::query::{Query, Values};
use ubtree_core::schema::{Bytewise, Collator, Field, Schema, Value};
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::table::{Datum, Row};
use common::{build, scans, seeds, tid};

/// With the small limits these sets take every form: bitmap, hash table and sorted list.
#[test]
fn a_set_of_codes_holds_its_members_and_no_others() {
    for seed in seeds(400) {
        let random = &mut seed.random();
        limits::make_small(seed.0 % 4 > 0);
        let (start, spread) = (random.u64(..), u64::MAX >> random.u32(..60));
        let longest = [0, 3, 40][random.usize(..3)];
        let mut interval = || {
            let low = match random.u8(..30) {
                0 => [0, u64::MAX][random.usize(..2)],
                _ => start.wrapping_add(random.u64(..=spread)),
            };
            (low, low.saturating_add(random.u64(..=longest)))
        };
        let intervals: Vec<_> = (0..seed.0 % 70).map(|_| interval()).collect();
        let set = KeySet::of_codes(intervals.clone());
        let near =
            |&(low, high): &(u64, u64)| [low.wrapping_sub(1), low, high, high.wrapping_add(1)];
        for code in intervals.iter().flat_map(near).chain([0, start, u64::MAX]) {
            let is_member = (intervals.iter()).any(|&(low, high)| (low..=high).contains(&code));
            assert_eq!(set.holds(Value::Code(code)), is_member, "{code}");
        }
    }
    limits::make_small(false);
}

#[test]
fn a_set_reads_only_the_regions_of_its_members() {
    let schema = Rc::new(Schema::new(vec![Field::Code32; 2], 2));
    let rows = (0..40_000).map(|row| Row::of_codes(tid(row), [row as u64 % 200, row as u64 / 200]));
    let index = build(&Disk::new(400), &schema, &rows.collect::<Vec<_>>(), 100);
    let codes = [3, 5, 7, 9, 101, 103, 105, 190, 192, 194];
    let as_set = Filter::OneOf {
        field: 0,
        members: codes.map(Datum::Code).into(),
        is_hashed: true,
    };
    let as_intervals = Filter::Any(codes.map(|code| Filter::between(0, code, code)).into());
    let regions = |filter: Filter| scans::regions(&index, filter.query(&schema));
    let all = regions(Filter::EVERYTHING);
    let outside = Filter::Not(Box::new(Filter::between(0, 90, 110)));
    for more in [Filter::EVERYTHING, Filter::between(0, 100, 104), outside] {
        let [found, expected] = [&as_set, &as_intervals]
            .map(|list| regions(Filter::All(vec![list.clone(), more.clone()])));
        assert_eq!(found, expected);
        assert!(found < all / 2, "{found} of {all}");
    }
}

#[derive(Default)]
struct CountsHashes(Cell<usize>);

impl KeyType for CountsHashes {
    fn order(&self) -> &dyn Collator {
        &Bytewise
    }

    fn hash(&self, value: &[u8]) -> Option<u64> {
        self.0.set(self.0.get() + 1);
        Some(Bytewise.approximate(value).swap_bytes())
    }

    fn equal_decimal(&self, _: &[u8]) -> Option<Decimal> {
        None
    }
}

#[test]
fn a_value_is_looked_up_once_and_only_if_a_chosen_entry_has_it() {
    let fields = vec![Field::Code32, Field::Bytes(Rc::new(Bytewise))];
    let schema = Rc::new(Schema::new(fields, 1));
    let word = |number: u64| format!("word {number}").into_bytes();
    let rows = (0..400).map(|row| Row {
        tid: tid(row as usize),
        values: vec![Some(Datum::Code(row)), Some(Datum::Bytes(word(row / 4)))],
    });
    let rows: Vec<_> = rows.collect();
    let index = build(&Disk::new(common::FULL_PAGE), &schema, &rows, 100);

    let hashes = Rc::new(CountsHashes::default());
    let mut set = ByteSetBuilder::new(hashes.clone(), 0);
    (0..100).step_by(2).for_each(|even| set.add(&word(even)));
    let mut query = Query::default();
    query.restrict_to_set(&schema, 1, Rc::new(set.finish()));
    query.restrict(&schema, 0, Values::between(40, 51));
    hashes.0.set(0);
    assert_eq!(scans::fetch(&index, query).unwrap().len(), 8);
    assert_eq!(hashes.0.get(), 3);
}

#[test]
fn the_set_that_removes_most_for_its_price_moves_forward() {
    let fields = vec![Field::Code32, Field::Bytes(Rc::new(Bytewise))];
    let schema = Rc::new(Schema::new(fields, 1));
    let word = |number: u64| format!("word {number}").into_bytes();
    let rows = (0..60_000).map(|row| Row {
        tid: tid(row as usize),
        values: vec![Some(Datum::Code(row)), Some(Datum::Bytes(word(row)))],
    });
    let rows: Vec<_> = rows.collect();
    let index = build(&Disk::new(common::FULL_PAGE), &schema, &rows, 50);

    let hashes = Rc::new(CountsHashes::default());
    let mut words = ByteSetBuilder::new(hashes.clone(), 0);
    (0..600).for_each(|each| words.add(&word(100 * each)));
    let codes = (0..60_000).step_by(40).map(|code| (code, code));
    let mut query = Query::default();
    query.restrict_to_set(&schema, 1, Rc::new(words.finish()));
    query.restrict_to_set(&schema, 0, Rc::new(KeySet::of_codes(codes.collect())));
    hashes.0.set(0);
    assert_eq!(scans::fetch(&index, query).unwrap().len(), 300);
    assert!(hashes.0.get() < rows.len() / 4, "{}", hashes.0.get());
}
