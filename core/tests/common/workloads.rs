//! Ordinary tables of four columns, for judging how well an index clusters.

use fastrand::Rng;

use super::filter::Filter;
use super::table::Row;
use super::tid;

fn table(count: usize, make: impl Fn(&mut Rng, u64) -> [u64; 4]) -> Vec<Row> {
    let random = &mut Rng::with_seed(count as u64);
    let rows = (0..count).map(|row| Row::of_codes(tid(row), make(random, row as u64)));
    rows.collect()
}

pub fn uniform(count: usize) -> Vec<Row> {
    table(count, |random, _| [(); 4].map(|()| random.u64(..1_000_000)))
}

/// A rising timestamp, a skewed user, one of a few kinds, and a skewed amount.
pub fn events(count: usize) -> Vec<Row> {
    table(count, |random, row| {
        [
            (1 << 50) + row * 15_000_000 + random.u64(..60_000_000),
            (random.f64().powi(3) * 1e5) as u64,
            random.u64(..20),
            (random.f64() * 12.0).exp() as u64,
        ]
    })
}

/// Two pairs of columns that follow each other.
pub fn correlated(count: usize) -> Vec<Row> {
    table(count, |random, _| {
        let (x, y) = (random.u64(..1_000_000), random.u64(..1_000_000));
        [x, x + random.u64(..100_000), y, y + random.u64(..1000)]
    })
}

pub fn sorted_columns(rows: &[Row]) -> Vec<Vec<u64>> {
    let columns = (0..4).map(|field| {
        let mut codes: Vec<_> = rows.iter().filter_map(|row| row.code(field)).collect();
        codes.sort_unstable();
        codes
    });
    columns.collect()
}

/// A box on some fields that would hold `share` of the rows if they were independent.
pub fn quantile_box(
    random: &mut Rng,
    columns: &[Vec<u64>],
    fields: &[usize],
    share: f64,
) -> Filter {
    let sides = fields.iter().map(|&field| {
        let codes = &columns[field];
        let length = (codes.len() as f64 * share.powf(1.0 / fields.len() as f64)) as usize;
        let start = random.usize(..codes.len() - length);
        Filter::between(field, codes[start], codes[start + length])
    });
    Filter::All(sides.collect())
}
