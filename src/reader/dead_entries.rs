//! Removing the dead entries that a scan met, so that the next need not visit their rows.

use ubtree_core::key::Tid;
use ubtree_core::limits::Limit;
use ubtree_core::store::Block;

use crate::index::OpenIndex;
use crate::server::dead_rows::DeadRows;
use crate::server::relation::Relation;

/// A scan keeps at most this many dead TIDs, which take two megabytes. The next finds the others.
const MOST_TIDS: Limit<usize> = Limit::new(1 << 18, 50);
/// Removing dead entries costs about as much as the scan did, and writes WAL. So a scan does it
/// only if it found a dead entry for every `VISITS_PER_DEAD` heap visits, and for every
/// `LEAVES_PER_DEAD` leaves.
const VISITS_PER_DEAD: usize = 4;
const LEAVES_PER_DEAD: usize = 2;

/// What one scan has learnt from the heap.
#[derive(Default)]
pub(super) struct DeadEntries {
    table: Option<Relation>,
    tids: Vec<Tid>,
    pub visits: usize,
}

impl DeadEntries {
    /// Notes an entry whose row no snapshot can see.
    pub fn add(&mut self, table: Relation, tid: Tid) {
        self.table = Some(table);
        if self.tids.len() < MOST_TIDS.get() {
            self.tids.push(tid);
        } else {
            self.visits = self.visits.saturating_sub(1);
        }
    }

    /// Ends the scan, which read these leaves. The caller holds no page locked.
    #[inline]
    pub fn remove(&mut self, index: &OpenIndex, leaves: &[Block]) {
        let Self {
            table,
            tids,
            visits,
        } = std::mem::take(self);
        let Some(mut rows) = table.map(DeadRows::new) else {
            return;
        };
        let is_worthwhile =
            tids.len() * VISITS_PER_DEAD >= visits && tids.len() * LEAVES_PER_DEAD >= leaves.len();
        if is_worthwhile && rows.can_tell() {
            index.or_raise(index.core.remove_met(leaves, tids, &mut rows));
        }
    }
}
