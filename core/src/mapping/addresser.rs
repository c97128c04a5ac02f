//! The addresses of many records, a dimension at a time. The searches of one axis then overlap in
//! the processor, and a value that repeats is ranked once.

use rustc_hash::FxHashMap;

use super::{Axis, Mapping, NULL_COORDINATE};
use crate::curve::Coordinate;
use crate::key::Address;
use crate::limits::Limit;
use crate::record::Rows;
use crate::schema::Value;

const AT_ONCE: usize = 8;
/// Ranks are remembered for this many values in all, each of at most this many bytes.
const MOST_REMEMBERED: Limit<usize> = Limit::new(1024, 8);
const LONGEST_REMEMBERED: usize = 32;

pub struct Addresser<'a> {
    mapping: &'a Mapping,
    /// For each dimension.
    ranks: Vec<FxHashMap<Box<[u8]>, Coordinate>>,
    addresses: Vec<Address>,
}

impl<'a> Addresser<'a> {
    pub fn new(mapping: &'a Mapping) -> Self {
        Self {
            mapping,
            ranks: vec![FxHashMap::default(); mapping.axes().len()],
            addresses: Vec::new(),
        }
    }

    pub fn addresses(&mut self, rows: &Rows) -> &[Address] {
        let curve = self.mapping.curve();
        self.addresses.clear();
        self.addresses.resize(rows.len(), 0);
        let most_each = MOST_REMEMBERED.get() / self.ranks.len().max(1);
        for (dimension, axis) in self.mapping.axes().iter().enumerate() {
            let (field, ranks) = (
                &rows.schema().fields()[dimension],
                &mut self.ranks[dimension],
            );
            if let (Axis::Coded(axis), false) = (axis, field.holds_bytes()) {
                for (addresses, first) in self
                    .addresses
                    .chunks_mut(AT_ONCE)
                    .zip((0..).step_by(AT_ONCE))
                {
                    let (mut codes, mut nulls) = ([0; AT_ONCE], [false; AT_ONCE]);
                    for at in 0..addresses.len() {
                        let code = rows.get(first + at).code(dimension);
                        (codes[at], nulls[at]) = (code.unwrap_or(0), code.is_none());
                    }
                    let coordinates = axis.coordinates_of(codes);
                    for (at, address) in addresses.iter_mut().enumerate() {
                        let coordinate = if nulls[at] {
                            NULL_COORDINATE
                        } else {
                            coordinates[at]
                        };
                        *address |= curve.spread(dimension, coordinate);
                    }
                }
                continue;
            }
            for (record, address) in rows.iter().zip(&mut self.addresses) {
                let value = record.value(dimension);
                let coordinate = match value {
                    Some(Value::Bytes(bytes)) if bytes.len() <= LONGEST_REMEMBERED => {
                        ranks.get(bytes).copied().unwrap_or_else(|| {
                            let coordinate = axis.coordinate(field, value);
                            if ranks.len() < most_each {
                                ranks.insert(bytes.into(), coordinate);
                            }
                            coordinate
                        })
                    }
                    _ => axis.coordinate(field, value),
                };
                *address |= curve.spread(dimension, coordinate);
            }
        }
        &self.addresses
    }
}
