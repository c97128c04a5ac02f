//! The curve of any length against brute force on small grids, and against itself on large ones.

use std::iter::zip;
use std::num::NonZeroUsize;

use bitvec::prelude::*;
use fastrand::Rng;
use ubtree_core::zorder::{ZAddress, ZBox, ZCurve, ZError, ZRange};

/// A random box on a small grid, and for each address whether the box holds it.
struct SmallCase {
    bounds: ZBox,
    addresses: Vec<ZAddress>,
    inside: Vec<bool>,
}

impl SmallCase {
    fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let dimensions = random.usize(1..=5);
        let bits = random.usize(1..=10 / dimensions);
        let curve = ZCurve::new(dimensions, bits).unwrap();
        let (mut low, mut high) = random_corners(random, dimensions, bits);
        if random.u8(..10) == 0 {
            std::mem::swap(&mut low[0], &mut high[0]);
        }
        let length = dimensions * bits;
        let addresses: Vec<ZAddress> = (0..1 << length)
            .map(|rank| (0..length).rev().map(|bit| rank >> bit & 1 == 1).collect())
            .collect();
        let holds = |address| {
            let point = curve.point(address).unwrap();
            (0..dimensions).all(|axis| (low[axis]..=high[axis]).contains(&point[axis]))
        };
        Self {
            bounds: curve.between(&low, &high).unwrap(),
            inside: addresses.iter().map(holds).collect(),
            addresses,
        }
    }

    fn exact_ranges(&self) -> Vec<(usize, usize)> {
        let ranks: Vec<usize> = (0..self.inside.len()).filter(|&r| self.inside[r]).collect();
        let runs = ranks.chunk_by(|a, b| a + 1 == *b);
        runs.map(|run| (run[0], run[run.len() - 1])).collect()
    }

    fn ranges(&self, budget: usize) -> Vec<(usize, usize)> {
        let ranges = ranges(&self.bounds, budget).into_iter();
        ranges.map(|(a, b)| (a.load_be(), b.load_be())).collect()
    }
}

fn random_corners(random: &mut Rng, dimensions: usize, bits: usize) -> (Vec<u64>, Vec<u64>) {
    let top = u64::MAX >> (64 - bits);
    (0..dimensions)
        .map(|_| match (random.u64(..=top), random.u64(..=top)) {
            _ if random.u8(..4) == 0 => (0, top),
            (a, b) => (a.min(b), a.max(b)),
        })
        .unzip()
}

fn ranges(bounds: &ZBox, budget: usize) -> Vec<ZRange> {
    bounds.ranges(NonZeroUsize::new(budget).unwrap(), || {})
}

#[test]
fn the_first_coordinate_is_the_low_bit() {
    let address = ZCurve::new(2, 3).unwrap().address(&[3, 5]).unwrap();
    assert_eq!(address, bits![1, 0, 0, 1, 1, 1]);
}

#[test]
fn long_addresses_give_their_points_back() {
    for seed in 0..200 {
        let random = &mut Rng::with_seed(seed);
        let (dimensions, bits) = (random.usize(1..=40), random.usize(1..=64));
        let (_, point) = random_corners(random, dimensions, bits);
        let address = ZCurve::new(dimensions, bits).unwrap().address(&point);
        let address = address.unwrap();
        let curve = ZCurve::of_address(&address, dimensions).unwrap();
        assert_eq!(curve.point(&address), Ok(point), "seed {seed}");
    }
}

#[test]
fn next_addresses_match_a_walk_along_the_curve() {
    for seed in 0..300 {
        let case = SmallCase::new(seed);
        let (mut next_inside, mut next_outside) = (None, None);
        for (address, &inside) in zip(&case.addresses, &case.inside).rev() {
            match inside {
                true => next_inside = Some(address.clone()),
                false => next_outside = Some(address.clone()),
            }
            let found = case.bounds.next_inside(address).unwrap();
            assert_eq!(found, next_inside, "seed {seed}");
            let found = case.bounds.next_outside(address).unwrap();
            assert_eq!(found, next_outside, "seed {seed}");
        }
    }
}

#[test]
fn ranges_are_exact_when_they_fit() {
    for seed in 0..500 {
        let case = SmallCase::new(seed);
        let exact = case.exact_ranges();
        assert_eq!(case.ranges(exact.len().max(1)), exact, "seed {seed}");
        assert_eq!(case.ranges(usize::MAX), exact, "seed {seed}");
    }
}

#[test]
fn a_cover_is_nearly_the_smallest_possible() {
    let size = |ranges: &[(usize, usize)]| ranges.iter().map(|(a, b)| b - a + 1).sum::<usize>();
    for seed in 0..500 {
        let case = SmallCase::new(seed);
        let exact = case.exact_ranges();
        let mut gaps: Vec<usize> = exact.windows(2).map(|w| w[1].0 - w[0].1 - 1).collect();
        gaps.sort_unstable();
        for budget in [1, 2, 3, 8, 30].into_iter().filter(|&n| n < exact.len()) {
            let cover = case.ranges(budget);
            assert_eq!(cover.len(), budget, "seed {seed}");
            assert!(cover.windows(2).all(|w| w[0].1 + 1 < w[1].0), "seed {seed}");
            let covered = |(a, b): &(usize, usize)| cover.iter().any(|(c, d)| c <= a && b <= d);
            assert!(exact.iter().all(covered), "seed {seed}");
            let least = size(&exact) + gaps[..exact.len() - budget].iter().sum::<usize>();
            assert!(size(&cover) * 100 <= least * 105, "seed {seed}, {budget}");
        }
    }
}

#[test]
fn the_work_depends_on_the_budget_and_not_on_the_box() {
    for seed in 0..40 {
        let random = &mut Rng::with_seed(seed);
        let dimensions = random.usize(2..=12);
        let (mut low, mut high) = random_corners(random, dimensions, 64);
        if seed % 2 == 0 {
            // All but one face of the grid: astronomically many gaps, each of them tiny.
            (low, high) = (vec![0; dimensions], vec![u64::MAX; dimensions]);
            low[random.usize(..dimensions)] = 1;
        }
        let curve = ZCurve::new(dimensions, 64).unwrap();
        let bounds = curve.between(&low, &high).unwrap();
        let mut cuts = 0;
        let cover = bounds.ranges(NonZeroUsize::new(50).unwrap(), || cuts += 1);
        assert!(cuts <= 300, "seed {seed}: {cuts} cuts");
        for pair in cover.windows(2) {
            let gap = bounds.next_outside(&pair[0].1).unwrap().unwrap();
            let resumes = bounds.next_inside(&gap).unwrap();
            assert_eq!(resumes.as_ref(), Some(&pair[1].0), "seed {seed}");
        }
    }
}

#[test]
fn bad_input_is_refused() {
    assert_eq!(ZCurve::new(0, 3).unwrap_err(), ZError::NoDimensions);
    assert_eq!(ZCurve::new(2, 65).unwrap_err(), ZError::BitCount(65));
    let curve = ZCurve::new(2, 3).unwrap();
    let too_wide = ZError::TooWide { value: 8, bits: 3 };
    assert_eq!(curve.address(&[7, 8]), Err(too_wide));
    let mismatch = curve.between(&[1, 1], &[2]);
    assert!(matches!(mismatch, Err(ZError::Dimensions { .. })));
    for length in [0, 1, 5] {
        let curve = ZCurve::of_address(&ZAddress::repeat(false, length), 2);
        assert!(matches!(curve, Err(ZError::AddressLength { .. })));
    }
}
