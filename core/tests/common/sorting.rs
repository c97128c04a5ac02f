//! Random orders, which can compare two rows or drive a sorted scan.

use std::cmp::Ordering;

use fastrand::Rng;
use ubtree_core::distance::euclidean;
use ubtree_core::error::Result;
use ubtree_core::query::{Query, Values};
use ubtree_core::record::Record;
use ubtree_core::scan::{EqualCodes, Metric, Order, SortKey, SortedScan, Unchecked};
use ubtree_core::schema::{ALL_FIELDS, Schema};

use super::MemoryIndex;
use super::table::Row;

#[derive(Clone, Debug)]
pub struct Origin {
    pub dimensions: Vec<usize>,
    pub codes: Vec<u64>,
}

impl Origin {
    fn distance_to(&self, code_of: impl Fn(usize) -> Option<u64>) -> Option<f64> {
        let ranges = (self.dimensions.iter()).map(|&each| code_of(each).map(|code| (code, code)));
        Some(self.least_distance(&ranges.collect::<Option<Vec<_>>>()?))
    }
}

impl Metric for Origin {
    fn dimensions(&self) -> &[usize] {
        &self.dimensions
    }

    fn distance(&self, record: Record) -> Option<f64> {
        self.distance_to(|field| record.code(field))
    }

    fn least_distance(&self, ranges: &[(u64, u64)]) -> f64 {
        let gaps = self.codes.iter().zip(ranges);
        euclidean(gaps.map(|(&code, &(low, high))| code.abs_diff(code.max(low).min(high)) as f64))
    }

    fn values_within(&self, distance: f64) -> Option<Vec<Values>> {
        let reach = (distance * (1.0 + 1e-9)).ceil() as u64;
        let around =
            |code: &u64| Values::between(code.saturating_sub(reach), code.saturating_add(reach));
        Some(self.codes.iter().map(around).collect())
    }
}

#[derive(Clone, Debug)]
pub enum Sorting {
    /// A dimension, whether it descends, and whether NULLs come first.
    Field(usize, bool, bool),
    Nearest(Origin),
    /// The same for each of several fields, which need not be dimensions.
    Keys(Vec<(usize, bool, bool)>),
}

impl Sorting {
    pub fn random(random: &mut Rng, schema: &Schema, rows: &[Row]) -> Self {
        if random.bool() {
            return Self::random_keys(random, schema);
        }
        let coded = (0..schema.dimensions()).filter(|&each| !schema.fields()[each].holds_bytes());
        let count = random.usize(1..=3);
        let dimensions = random.choose_multiple(coded, count);
        if dimensions.is_empty() || random.u8(..4) > 0 {
            let dimension = random.usize(..schema.dimensions());
            return Self::Field(dimension, random.bool(), random.bool());
        }
        let codes = dimensions.iter().map(|&dimension| {
            let near = random.choice(rows).and_then(|row| row.code(dimension));
            near.unwrap_or(0) ^ random.u64(..8)
        });
        let codes = codes.collect();
        Self::Nearest(Origin { dimensions, codes })
    }

    pub fn random_keys(random: &mut Rng, schema: &Schema) -> Self {
        let mut fields: Vec<_> = (0..schema.fields().len()).collect();
        random.shuffle(&mut fields);
        fields.truncate(random.usize(1..=4));
        Self::Keys(
            fields
                .into_iter()
                .map(|field| (field, random.bool(), random.bool()))
                .collect(),
        )
    }

    pub fn order(&self) -> Order {
        match self.clone() {
            Self::Field(dimension, descending, nulls_first) => Order::Field {
                dimension,
                descending,
                nulls_first,
            },
            Self::Nearest(origin) => Order::Nearest(Box::new(origin)),
            Self::Keys(keys) => {
                let keys = keys
                    .into_iter()
                    .map(|(field, descending, nulls_first)| SortKey {
                        field,
                        descending,
                        nulls_first,
                        equal_codes: EqualCodes::None,
                    });
                Order::Keys(keys.collect())
            }
        }
    }

    pub fn compare(&self, schema: &Schema, left: &Row, right: &Row) -> Ordering {
        match *self {
            Self::Field(field, descending, nulls_first) => {
                match (&left.values[field], &right.values[field]) {
                    (Some(a), Some(b)) if descending => b.compare(a, &schema.fields()[field]),
                    (Some(a), Some(b)) => a.compare(b, &schema.fields()[field]),
                    (a, b) if nulls_first => a.is_some().cmp(&b.is_some()),
                    (a, b) => a.is_none().cmp(&b.is_none()),
                }
            }
            Self::Keys(ref keys) => {
                let by_key = |&(field, descending, nulls_first)| {
                    Self::Field(field, descending, nulls_first).compare(schema, left, right)
                };
                keys.iter()
                    .map(by_key)
                    .fold(Ordering::Equal, Ordering::then)
            }
            Self::Nearest(ref origin) => {
                let distance = |row: &Row| {
                    let distance = origin.distance_to(|field| row.code(field));
                    distance.unwrap_or(f64::INFINITY)
                };
                distance(left).total_cmp(&distance(right))
            }
        }
    }

    #[track_caller]
    pub fn assert_sorted(&self, schema: &Schema, rows: &[Row]) {
        for pair in rows.windows(2) {
            let order = self.compare(schema, &pair[0], &pair[1]);
            assert!(order.is_le(), "{self:?} gave {pair:?}");
        }
    }

    /// The rows of a scan that skips the rest of a group, by so many keys, after each row that
    /// `is_enough`; and the scan.
    pub fn fetch_groups(
        &self,
        index: &MemoryIndex,
        query: Query,
        budget: usize,
        keys: usize,
        is_enough: impl Fn(&Row) -> bool,
    ) -> Result<(Vec<Row>, SortedScan)> {
        let mut scan = SortedScan::new(index, query, self.order(), ALL_FIELDS, budget)?;
        scan.expect_groups(keys);
        let (mut found, mut spill) = (Vec::new(), Vec::new());
        loop {
            scan.advance(index, &mut Unchecked, &mut spill)?;
            let Some(row) = scan.current().map(Row::of) else {
                return Ok((found, scan));
            };
            if is_enough(&row) {
                scan.skip_group(index, &mut spill);
            }
            found.push(row);
        }
    }

    /// At most `limit` rows, and the scan that gave them.
    pub fn fetch(
        &self,
        index: &MemoryIndex,
        query: Query,
        budget: usize,
        limit: usize,
    ) -> Result<(Vec<Row>, SortedScan)> {
        self.fetch_expecting(index, query, budget, limit, 0)
    }

    /// The same from a scan that expects some number of rows, rightly or not.
    pub fn fetch_expecting(
        &self,
        index: &MemoryIndex,
        query: Query,
        budget: usize,
        limit: usize,
        expected: usize,
    ) -> Result<(Vec<Row>, SortedScan)> {
        let mut scan = SortedScan::new(index, query, self.order(), ALL_FIELDS, budget)?;
        scan.expect_rows(expected);
        let (mut found, mut spill) = (Vec::new(), Vec::new());
        while found.len() < limit {
            scan.advance(index, &mut Unchecked, &mut spill)?;
            let Some(record) = scan.current() else { break };
            found.push(Row::of(record));
        }
        Ok((found, scan))
    }
}
