//! Whole groups in any amount of memory, against a model that keeps every entry.

mod common;

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use fastrand::Rng;
use ubtree_core::aggregate::{
    BestRanks, Equality, Finisher, Item, Measure, Numbers, Outline, RowOrder, Selection, Storage,
    Summing, WholeMeasure, WideNumber, parcel,
};
use ubtree_core::batch::{Dictionary, Form, Vector};
use ubtree_core::compute::Operand;
use ubtree_core::limits;
use ubtree_core::processor::Processor;
use ubtree_core::schema::Collator;

use common::seeds;

/// The first two columns are the keys. Those with an odd number hold words.
const COLUMNS: usize = 5;
const NUMBER: usize = 2;
const WORD: usize = 3;
const SERIAL: usize = 4;
const WORDS: i64 = 600;

/// A word is given by a number. `2n` and `2n + 1` are the same word in upper and in lower case.
type Entry = [Option<i64>; COLUMNS];

fn spelling(word: i64) -> Vec<u8> {
    format!("{}{:03}", ["W", "w"][word as usize % 2], word / 2).into_bytes()
}

/// What equal values have in common.
fn class_of(item: Item) -> Option<i64> {
    match item {
        Item::Null => None,
        Item::Number(number) => Some(number),
        Item::Bytes(bytes) => str::from_utf8(&bytes[1..]).unwrap().parse().ok(),
    }
}

fn class(entry: &Entry, column: usize) -> Option<i64> {
    entry[column].map(|value| value >> (column % 2))
}

struct Caseless {
    /// The worst hash function must give the same groups.
    has_one_hash: bool,
}

impl Equality for Caseless {
    fn hash(&self, value: &[u8]) -> u64 {
        class_of(Item::Bytes(value)).unwrap() as u64 * u64::from(!self.has_one_hash)
    }

    fn are_equal(&self, left: &[u8], right: &[u8]) -> bool {
        left[1..] == right[1..]
    }
}

impl Collator for Caseless {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        left[1..].cmp(&right[1..])
    }
}

impl Numbers for Caseless {
    fn to_wide(&self, _: &[u8]) -> WideNumber {
        unreachable!("no words are added up")
    }
}

#[derive(Default)]
struct File(Vec<u8>);

impl Storage for File {
    fn write(&mut self, at: u64, bytes: &[u8]) {
        let replaced = at as usize..self.0.len().min(at as usize + bytes.len());
        self.0.splice(replaced, bytes.iter().copied());
    }

    fn read(&mut self, at: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.0[at as usize..][..bytes.len()]);
    }

    fn remove(&mut self) {
        self.0.clear();
    }

    fn check_for_interrupts(&self) {}
}

fn entries(random: &mut Rng) -> Vec<Entry> {
    let spans = [(); COLUMNS].map(|()| [1, 3, 40, WORDS][random.usize(..4)]);
    // Integers are close together, far apart, or at either end of their range.
    let (base, step) = [(-20, 1), (0, 1 << 40), (i64::MIN, 1), (i64::MAX, -1)][random.usize(..4)];
    let (null_percent, count) = ([0, 10][random.usize(..2)], [0, 30, 2500][random.usize(..3)]);
    let entry = |serial: i64| {
        std::array::from_fn(|column| {
            let value = random.i64(0..spans[column]);
            let value = match column {
                SERIAL => return Some(serial * 7919 % 2503),
                _ if column % 2 == 0 => base + step * value,
                _ => value,
            };
            (random.u32(..100) >= null_percent).then_some(value)
        })
    };
    (0..count).map(entry).collect()
}

fn vector(entries: &[Entry], column: usize, words: &Dictionary) -> Vector {
    let mut vector = Vector::default();
    if column % 2 == 1 {
        vector.reset(Form::Bytes);
        vector.dictionary = words.clone();
    }
    for entry in entries {
        match entry[column] {
            Some(value) => vector.push(value),
            None => vector.push_null(),
        }
    }
    vector
}

fn outline(sets: Vec<u64>, words: &Rc<Caseless>) -> Outline {
    let measure = |column: usize, is_distinct: bool| WholeMeasure {
        measure: Measure {
            argument: Some(Operand::Field(column)),
            sum: (column == NUMBER).then_some(Summing::Exact),
            ..Default::default()
        },
        order: words.clone(),
        distinct: is_distinct.then(|| words.clone() as _),
        keeps_values: !is_distinct,
    };
    Outline {
        keys: vec![words.clone(), words.clone()],
        sets,
        measures: [true, false]
            .into_iter()
            .flat_map(|is_distinct| [measure(NUMBER, is_distinct), measure(WORD, is_distinct)])
            .collect(),
        first_columns: vec![WORD],
        first_order: vec![RowOrder {
            column: SERIAL,
            descending: true,
            nulls_first: false,
            collator: words.clone(),
        }],
    }
}

fn check_group(finisher: &mut Finisher, group: usize, entries: &[&Entry]) {
    let last = entries.iter().max_by_key(|entry| entry[SERIAL]);
    let word = last.and_then(|entry| entry[WORD]).map(spelling);
    assert_eq!(
        finisher.first(group, 0),
        word.as_deref().map_or(Item::Null, Item::Bytes)
    );

    for (number, column) in [NUMBER, WORD].into_iter().enumerate() {
        let mut values: Vec<_> = (entries.iter().filter_map(|each| class(each, column))).collect();
        values.sort_unstable();
        let (distinct, tally) = (BTreeSet::from_iter(&values), finisher.tally(number));
        assert_eq!(tally.count(group), distinct.len() as u64);
        if column == NUMBER {
            let sum = distinct.iter().map(|&&value| i128::from(value)).sum();
            assert_eq!(tally.exact_sum(group).narrow(), Some((sum, 0)));
        }
        // A caller may leave groups out.
        if values.is_empty() || group % 5 == 4 {
            continue;
        }
        let (places, mut selection) = (
            [values.len() - 1, 0, values.len() / 3],
            Selection::default(),
        );
        selection.places.extend(places.map(|place| place as u64));
        selection.wants_mode = group.is_multiple_of(2);
        finisher.select(2 + number, group, &mut selection);
        for place in places {
            assert_eq!(class_of(selection.at(place as u64)), Some(values[place]));
        }
        if selection.wants_mode {
            let runs = values.chunk_by(|left, right| left == right);
            let modes = [
                runs.clone().rev().max_by_key(|run| run.len()),
                runs.max_by_key(|run| run.len()),
            ];
            let found = [false, true].map(|is_greatest| class_of(selection.mode(is_greatest)));
            assert_eq!(found, modes.map(|run| run.map(|run| run[0])));
        }
    }
}

fn add_in_batches(finisher: &mut Finisher, mut entries: &[Entry], random: &mut Rng) {
    let mut words = Dictionary::default();
    (0..WORDS).for_each(|word| _ = words.push(&spelling(word)));
    while !entries.is_empty() {
        if words.identity().is_none() && random.usize(..4) == 0 {
            words.share();
        }
        let count = random.usize(1..200).min(entries.len());
        let batch = entries.split_off(..count).unwrap();
        let mut columns: Vec<_> = (0..COLUMNS).map(|at| vector(batch, at, &words)).collect();
        if random.usize(..4) == 0 {
            let mut bytes = Vec::new();
            parcel::pack(&Vec::from_iter(&columns), count, &mut bytes);
            assert_eq!(parcel::unpack(&bytes, &mut columns), count);
        }
        finisher.add(&Vec::from_iter(&columns), count).unwrap();
    }
}

#[test]
fn groups_are_those_of_the_model_in_any_memory() {
    let mut were_spilled = [false; 2];
    for seed in seeds(100) {
        let random = &mut seed.random();
        limits::make_small(random.bool());
        let sets = [&[3][..], &[3], &[0], &[3, 1, 0], &[2, 1]][random.usize(..5)];
        let memory = [6_000, 40_000, 1 << 24][random.usize(..3)];
        let words = Rc::new(Caseless {
            has_one_hash: random.usize(..10) == 0,
        });
        let (outline, file) = (outline(sets.to_vec(), &words), Box::<File>::default());
        let mut finisher =
            Finisher::new(outline, COLUMNS, memory, words, file, Processor::detect());
        // The second round finds what the first has left behind.
        for _ in 0..2 {
            let entries = entries(random);
            let mut expected: BTreeMap<_, Vec<_>> = BTreeMap::new();
            expected.extend(sets.contains(&0).then(|| ((0, [None; 2]), Vec::new())));
            for (entry, &set) in entries
                .iter()
                .flat_map(|entry| sets.iter().map(move |set| (entry, set)))
            {
                let key = [0, 1].map(|key| class(entry, key).filter(|_| set >> key & 1 != 0));
                expected.entry((set, key)).or_default().push(entry);
            }

            finisher.clear();
            finisher.add_grand_totals(COLUMNS);
            add_in_batches(&mut finisher, &entries, random);
            finisher.finish().unwrap();
            loop {
                for group in 0..finisher.group_count() {
                    let key = [0, 1].map(|key| class_of(finisher.key(group, key)));
                    let own = expected.remove(&(finisher.set(group), key));
                    check_group(&mut finisher, group, &own.expect("a group comes once"));
                }
                if !finisher.next_part().unwrap() {
                    break;
                }
            }
            assert!(expected.is_empty());
        }
        were_spilled[usize::from(finisher.peak_file_size() > 0)] = true;
    }
    assert_eq!(were_spilled, [true; 2]);
}

#[test]
fn the_best_ranks_are_admitted_with_their_ties() {
    let mut best = BestRanks::new(3);
    for rank in [-0.0, f64::NEG_INFINITY, 7.0] {
        assert!(best.admits(f64::NEG_INFINITY));
        best.record(rank);
    }
    best.record(f64::INFINITY);
    assert_eq!(
        [-1e-300, -0.0, 0.0].map(|rank| best.admits(rank)),
        [false, true, true]
    );
}
