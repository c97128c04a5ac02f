//! The order in which a leaf's entries meet the query's sets of keys.
//!
//! A set costs less the fewer entries are left for it. So the scan watches how many each set
//! removes, and moves forward the sets that remove the most for their price.

use crate::error::Result;
use crate::limits::Limit;
use crate::page::leaf::{Leaf, Mask};
use crate::query::FieldTest;
use crate::schema::Schema;

/// The sets are watched, and put in order again, at one leaf in so many.
const LEAVES_PER_SAMPLE: Limit<u32> = Limit::new(32, 2);
/// Each sample keeps this share of the earlier ones' weight, since the data changes along the curve.
const MEMORY: f32 = 0.9;

struct Watched {
    /// Its place among the query's tests.
    place: usize,
    offered: f32,
    removed: f32,
}

#[derive(Default)]
pub(super) struct TestOrder {
    tests: Vec<Watched>,
    leaves: u32,
}

/// The time to test an entry, roughly. A key column's part of a bitmap fits the processor's
/// registers, any other code takes a read of memory, and a string takes a hash.
fn price(schema: &Schema, field: usize) -> f32 {
    match schema.fields()[field].holds_bytes() {
        true => 16.0,
        false if field < schema.dimensions() => 1.0,
        false => 4.0,
    }
}

impl TestOrder {
    /// Clears the bit of each entry that fails any of the tests.
    #[inline]
    pub fn apply(
        &mut self,
        schema: &Schema,
        leaf: &Leaf,
        tests: &[FieldTest],
        mask: &mut Mask,
    ) -> Result<()> {
        // A rescan mostly has the same tests with other values, so it keeps their order.
        if self.tests.len() != tests.len() {
            let unwatched = |place| Watched {
                place,
                offered: 0.0,
                removed: 0.0,
            };
            self.tests = (0..tests.len()).map(unwatched).collect();
        }
        self.leaves = self.leaves.wrapping_add(1);
        let is_sample = tests.len() > 1 && self.leaves >= LEAVES_PER_SAMPLE.get();
        for watched in &mut self.tests {
            if mask.is_empty() {
                break;
            }
            let (test, before) = (&tests[watched.place], is_sample.then(|| mask.count()));
            test.restrict(&leaf.lane(test.field)?, mask)?;
            if let Some(before) = before {
                watched.offered = watched.offered * MEMORY + before as f32;
                watched.removed = watched.removed * MEMORY + (before - mask.count()) as f32;
            }
        }
        if is_sample {
            self.leaves = 0;
            // A test that has seen nothing yet is taken to remove half.
            let worth = |each: &Watched| {
                (each.removed + 1.0) / (each.offered + 2.0) / price(schema, tests[each.place].field)
            };
            self.tests.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
        }
        Ok(())
    }
}
