//! The 128-bit curve against brute force on small grids, and against the curve of any length.

mod common;

use fastrand::Rng;
use ubtree_core::curve::{self, Coordinate, Curve, Share, Window};
use ubtree_core::key::Address;
use ubtree_core::processor::Processor;
use ubtree_core::zorder::{ZAddress, ZCurve};

use common::seeds;

type Side = Vec<(Coordinate, Coordinate)>;

fn random_shares(random: &mut Rng, dimensions: usize) -> Vec<Share> {
    let choices = [Share::Equal, Share::Equal, Share::Leading, Share::None];
    (0..dimensions)
        .map(|_| choices[random.usize(..4)])
        .collect()
}

fn window(curve: &Curve, sides: &[Side]) -> Window {
    let mut window = Window::new(curve);
    for (dimension, side) in sides.iter().enumerate() {
        assert!(window.restrict(curve, dimension, side.iter().copied()));
    }
    window
}

/// Tries the jumps from every address, and every aligned cell.
fn verify_everywhere(curve: &Curve, sides: &[Side]) {
    let window = window(curve, sides);
    let is_inside = |address| {
        sides.iter().enumerate().all(|(dimension, side)| {
            let (first, last) = curve.extent(dimension, address, address);
            side.iter().any(|&(low, high)| low <= last && first <= high)
        })
    };
    let (mut inside, mut outside) = (None, None);
    for from in (0..=curve.last() + 1).rev() {
        match from <= curve.last() {
            true if is_inside(from) => inside = Some(from),
            true => outside = Some(from),
            false => {}
        }
        assert_eq!(window.next_inside(from), inside, "{sides:?} from {from}");
        assert_eq!(window.next_outside(from), outside, "{sides:?} from {from}");
        for (first, last) in curve::cells(from, curve.last()).take(1) {
            let meets = inside.is_some_and(|inside| inside <= last);
            assert_eq!(window.meets_cell(first, last), meets);
            assert_eq!(window.meets(first, last), meets);
        }
    }
}

#[test]
fn jumps_are_right_for_every_box_of_a_small_grid() {
    for (dimensions, bits) in [(1, 5), (2, 3), (3, 2), (5, 1)] {
        let curve = Curve::with_bits(&vec![Share::Equal; dimensions], bits, Processor::detect());
        let steps = 0..1_u32 << bits;
        let ends = steps.flat_map(|high| (0..=high).map(move |low| (low, high)));
        let ends: Vec<_> = (ends.map(|(a, b)| (a << (32 - bits), b << (32 - bits)))).collect();
        for number in 0..ends.len().pow(dimensions as u32) {
            let side = |digit| vec![ends[number / ends.len().pow(digit) % ends.len()]];
            let sides: Vec<_> = (0..dimensions as u32).map(side).collect();
            verify_everywhere(&curve, &sides);
        }
    }
}

#[test]
fn jumps_are_right_for_interval_sets_and_unequal_shares() {
    for seed in seeds(1500) {
        let random = &mut seed.random();
        let dimensions = random.usize(1..=4);
        let shares = random_shares(random, dimensions);
        let curve = Curve::with_bits(&shares, 10 / dimensions as u32, Processor::detect());
        let sides = (0..dimensions).map(|_| {
            let mut ends: Vec<_> = (0..2 * random.usize(1..5))
                .map(|_| random.u32(..))
                .collect();
            ends.sort_unstable();
            ends.chunks(2).map(|pair| (pair[0], pair[1])).collect()
        });
        verify_everywhere(&curve, &sides.collect::<Vec<_>>());
    }
}

fn number(address: ZAddress) -> Address {
    (address.iter()).fold(0, |number, bit| number << 1 | Address::from(*bit))
}

#[test]
fn addresses_and_jumps_agree_with_the_curve_of_any_length() {
    for seed in seeds(1280) {
        let (random, dimensions) = (&mut seed.random(), seed.0 as usize % 64 + 1);
        let bits = (128 / dimensions).min(32);
        let curve = Curve::new(&vec![Share::Equal; dimensions]);
        let long = ZCurve::new(dimensions, bits).unwrap();
        let on_grid = |point: &[Coordinate]| -> Vec<u64> {
            (point.iter().map(|&each| u64::from(each) >> (32 - bits))).collect()
        };
        let side = |_| {
            (
                random.u32(..) >> random.u32(..8),
                !(random.u32(..) >> random.u32(..8)),
            )
        };
        let sides = (0..dimensions).map(side).map(|(a, b)| (a.min(b), a.max(b)));
        let (low, high): (Vec<_>, Vec<_>) = sides.unzip();
        let sides: Vec<_> = low.iter().zip(&high).map(|(&a, &b)| vec![(a, b)]).collect();
        let window = window(&curve, &sides);
        let bounds = long.between(&on_grid(&low), &on_grid(&high)).unwrap();

        let anywhere: Vec<_> = (0..dimensions).map(|_| random.u32(..)).collect();
        let within = (0..dimensions).map(|each| random.u32(low[each]..=high[each]));
        let (first, last) = (vec![0; dimensions], vec![Coordinate::MAX; dimensions]);
        for point in [within.collect(), anywhere, low, high, first, last] {
            let (from, long_from) = (
                curve.address(&point),
                long.address(&on_grid(&point)).unwrap(),
            );
            let inside = bounds.next_inside(&long_from).unwrap();
            assert_eq!(window.next_inside(from), inside.map(number));
            let outside = bounds.next_outside(&long_from).unwrap();
            assert_eq!(window.next_outside(from), outside.map(number));
            assert_eq!(from, number(long_from));
        }
    }
}

#[test]
fn the_fast_interleaving_equals_the_portable_one() {
    for seed in seeds(2000) {
        let (random, dimensions) = (&mut seed.random(), seed.0 as usize % 64 + 1);
        let shares = random_shares(random, dimensions);
        let [fast, portable] = [Processor::detect(), Processor::PORTABLE]
            .map(|processor| Curve::with_bits(&shares, Coordinate::BITS, processor));
        let point: Vec<_> = (0..dimensions).map(|_| random.u32(..)).collect();
        let address = fast.address(&point);
        assert_eq!(address, portable.address(&point));
        for (dimension, coordinate) in point.iter().enumerate() {
            let (low, high) = fast.extent(dimension, address, address);
            assert_eq!((low, high), portable.extent(dimension, address, address));
            assert!((low..=high).contains(coordinate));
        }
    }
}

#[test]
fn cells_are_the_fewest_aligned_ones_that_tile_an_interval() {
    let ends: Vec<_> = (0..70).chain(Address::MAX - 70..=Address::MAX).collect();
    for (&low, &high) in ends.iter().flat_map(|a| ends.iter().map(move |b| (a, b))) {
        let mut next = (low <= high).then_some(low);
        for (first, last) in curve::cells(low, high) {
            let inner = last - first;
            assert!(Some(first) == next && last <= high);
            assert!(inner & inner.wrapping_add(1) == 0 && first & inner == 0);
            let doubled = inner << 1 | 1;
            assert!(doubled == inner || first & !doubled < low || first | doubled > high);
            next = (last < high).then(|| last + 1);
        }
        assert_eq!(next, None);
    }
}
