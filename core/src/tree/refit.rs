//! Sampling inserts, and starting a new generation when the mapping has stopped fitting them.

use zerocopy::IntoBytes;

use super::Index;
use crate::error::Result;
use crate::key::Tid;
use crate::mapping::{Arrivals, Mapping};
use crate::page::arrivals::{self, ArrivalCounts, Log};
use crate::page::leaf::Leaf;
use crate::page::meta::Meta;
use crate::record::{Record, Rows};
use crate::store::{Edit, Lock, Page, Store};

/// A mapping that was fitted on fewer than half this many rows is replaced when the index has
/// this many.
const FIRST_FIT_ROWS: u64 = 1024;
/// The mapping is judged after every so many samples.
const SAMPLES_PER_VERDICT: u64 = 8;

/// About 512 inserts are sampled while the index doubles, and never more than one in eight.
pub(super) fn sample_shift(rows: u64) -> u8 {
    (rows / 512).max(8).ilog2().min(40) as u8
}

/// A hash, not a counter, so that inserts share no state and cycles in the data do not matter.
fn is_sampled(tid: Tid, shift: u8) -> bool {
    let mixed = tid.number().wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    mixed.leading_zeros() >= shift.into()
}

impl<S: Store> Index<S> {
    /// Logs a few of the inserted entries. Whoever finds the arrivals page busy skips it, so no
    /// insert waits for a refit.
    #[inline]
    pub(super) fn note_arrival(&self, meta: &Meta, record: Record) -> Result<()> {
        let shift = meta.header.sample_shift;
        if !is_sampled(record.tid(), shift) {
            return Ok(());
        }
        let Some(mut page) = self.store.try_lock(arrivals::BLOCK)? else {
            return Ok(());
        };
        let mut counts = ArrivalCounts::read(&page)?;
        let weight = 1 << shift;
        counts.arrived = counts.arrived.get().saturating_add(weight).into();
        counts.rows = counts.rows.get().saturating_add(weight).into();
        let mut sample = Vec::new();
        arrivals::write_record(record, counts.arrived.get(), &mut sample);

        let capacity = self.store.capacity();
        if page.body().len() + sample.len() > capacity {
            let room = (capacity * 3 / 4).min(capacity - sample.len());
            let body = Log::read(&self.schema, &page)?.encode(room);
            self.store.commit(&mut [(&mut page, Edit::Replace(&body))]);
        }
        let (at, bytes, append) = (0, counts.as_bytes(), sample.as_slice());
        self.store
            .commit(&mut [(&mut page, Edit::Patch { at, bytes, append })]);
        if (counts.arrived.get() >> shift).is_multiple_of(SAMPLES_PER_VERDICT) {
            self.judge(page)?;
        }
        Ok(())
    }

    /// Starts a generation if one is due. `page` is the arrivals page, whose lock makes this the
    /// only backend that does.
    fn judge(&self, mut page: S::Page) -> Result<()> {
        let meta = self.meta()?;
        let Log {
            mut counts,
            records,
        } = Log::read(&self.schema, &page)?;
        let rows = counts.rows.get();
        if meta.header.sample_shift != sample_shift(rows) {
            self.update_header(|header| header.sample_shift = sample_shift(rows))?;
        }
        let arrivals = Arrivals {
            sample: &records,
            born: counts.born.get(),
            planned: counts.planned.get(),
            rows,
            arrived: counts.arrived.get(),
            generations: meta.count(),
            most_generations: meta.most_generations(self.store.capacity()),
            format: meta.header.format(),
        };
        if rows < FIRST_FIT_ROWS || arrivals.is_early() || meta.is_full(self.store.capacity()) {
            return Ok(());
        }
        let Some(newest) = self.tree(&meta, &meta.newest())? else {
            return Ok(());
        };
        let mapping = if newest.mapping.sample_rows() < FIRST_FIT_ROWS / 2 {
            let entries = self.first_entries(&meta)?;
            let entries: Vec<_> = entries.iter().collect();
            let is_enough = entries.len() as u64 >= FIRST_FIT_ROWS / 2;
            is_enough.then(|| Mapping::first_fit(&self.schema, &entries, &arrivals))
        } else {
            newest.mapping.successor(&self.schema, &arrivals)
        };
        if let Some(mapping) = mapping {
            self.add_generation(&mapping.with_prefix(newest.mapping.prefix()))?;
            counts.born = counts.arrived;
            counts.planned = arrivals.next_planned().into();
            self.store
                .commit(&mut [(&mut page, Edit::overwrite(0, counts.as_bytes()))]);
        }
        Ok(())
    }

    /// The entries of an index that is still small, or the first megabyte of them.
    fn first_entries(&self, meta: &Meta) -> Result<Rows> {
        let mut rows = Rows::new(&self.schema);
        for tree in self.trees(meta)? {
            self.each_page(&tree, 0, Lock::Share, |page, _| {
                Leaf::read(&self.schema, &page)?.unpack_all(&mut rows)?;
                Ok(rows.footprint() < 1 << 20 || (rows.len() as u64) < FIRST_FIT_ROWS / 2)
            })?;
        }
        Ok(rows)
    }
}
