//! Interleaving and the leaf filter: this processor's fast path against the portable one.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fastrand::Rng;
use ubtree_core::curve::{Coordinate, Curve, Share};
use ubtree_core::page::leaf::bits::{self, Packed};
use ubtree_core::processor::Processor;

const VALUES: usize = 768;

fn processors() -> [(&'static str, Processor); 2] {
    [
        ("fast", Processor::detect()),
        ("portable", Processor::PORTABLE),
    ]
}

fn interleave(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("interleave");
    let random = &mut Rng::with_seed(0);
    for dimensions in [4, 16] {
        let point: Vec<_> = (0..dimensions).map(|_| random.u32(..)).collect();
        for (name, processor) in processors() {
            let shares = vec![Share::Equal; dimensions];
            let curve = Curve::with_bits(&shares, Coordinate::BITS, processor);
            group.bench_function(format!("{dimensions} dimensions/{name}"), |bencher| {
                bencher.iter(|| curve.address(black_box(&point)));
            });
        }
    }
}

fn filter(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("filter");
    group.throughput(Throughput::Elements(VALUES as u64));
    let random = &mut Rng::with_seed(0);
    for width in [17, 40] {
        let (mut bytes, past) = (Vec::new(), 1 << width);
        // As in a leaf, another lane follows.
        bits::pack(
            (0..2 * VALUES).map(|_| random.u64(..past)),
            width,
            &mut bytes,
        );
        let bytes = bytes.as_slice();
        for (name, processor) in processors() {
            group.bench_function(format!("{width} bits/{name}"), |bencher| {
                bencher.iter(|| {
                    let mut mask = [u64::MAX; VALUES / 64];
                    let packed = black_box(Packed { bytes, width });
                    packed.keep_between(processor, past / 4, past / 2, &mut mask);
                    mask
                });
            });
        }
    }
}

criterion_group!(kernels, interleave, filter);
criterion_main!(kernels);
