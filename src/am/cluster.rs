//! The order in which CLUSTER copies rows: Z-order under one mapping of the whole index.

use ubtree_core::batch::Batch;
use ubtree_core::key::Tid;
use ubtree_core::mapping::Mapping;
use ubtree_core::query::Query;
use ubtree_core::record::Record;
use ubtree_core::scan::{AllVisible, Alone, BoxScan};
use ubtree_core::store::Store;

use super::build::{Buckets, Bundler, Sampler, SortedEntries, bundle_sort};
use super::options;
use crate::index::OpenIndex;
use crate::server::relay;
use crate::settings;

/// Sorts every entry's key. The generations' own orders would each start again from the origin.
pub fn sort_entries(index: &OpenIndex) -> SortedEntries {
    let schema = &index.layout.schema;
    let mut sampler = Sampler::new(schema);
    each_entry(index, |record| {
        if sampler.wants_next() {
            sampler.add(record);
        }
    });
    // In no order, as the index's own says nothing of arrival. The rebuild then sees a heap in
    // Z-order, in which no column rises either, and so arrives at nearly the same mapping.
    let sample = sampler.finish();
    let mut records: Vec<_> = sample.iter().collect();
    fastrand::Rng::with_seed(0).shuffle(&mut records);
    let mapping = Mapping::fit(schema, &records, relay::check_for_interrupts)
        .with_prefix(options::prefix_dimensions(index));

    let memory = settings::server().maintenance_work_mem;
    // Unpacked, the keys take a few times the room of the index.
    let blocks = index.core.store.block_count().saturating_mul(4);
    let (buckets, mut sort) = (Buckets::new(&mapping, memory, blocks), bundle_sort(memory));
    let mut bundler = Bundler::new(buckets, |bundle| sort.put(bundle, &[]));
    each_entry(index, |record| {
        bundler.put(mapping.address(record), &record.as_bytes()[..Tid::SIZE])
    });
    bundler.finish();
    SortedEntries::new(sort, memory)
}

fn each_entry(index: &OpenIndex, mut visit: impl FnMut(Record)) {
    let dimensions = (1 << index.layout.schema.dimensions()) - 1;
    let mut batch = Batch::new(&index.layout.schema, dimensions).with_tids();
    let (mut scan, mut space) = (BoxScan::new(&index.core), Vec::new());
    index.or_raise(scan.restart(&index.core, Query::default()));
    while index.or_raise(scan.next_batch(&index.core, &mut Alone, &mut AllVisible, &mut batch)) {
        (0..batch.len()).for_each(|row| visit(batch.record(row, &mut space)));
    }
}
