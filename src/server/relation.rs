//! Open relations and snapshots, and their predicate locks.

use std::ffi::CStr;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, BlockNumber, FormData_pg_attribute, Oid};

use crate::compat;

// From storage/predicate.h, which pgrx has no bindings for.
unsafe extern "C-unwind" {
    fn PredicateLockPage(
        relation: pg_sys::Relation,
        block: BlockNumber,
        snapshot: pg_sys::Snapshot,
    );
    fn PredicateLockPageSplit(relation: pg_sys::Relation, from: BlockNumber, to: BlockNumber);
    fn CheckForSerializableConflictIn(
        relation: pg_sys::Relation,
        tid: pg_sys::ItemPointer,
        block: BlockNumber,
    );
}

/// A table or index that is open and locked.
#[derive(Clone, Copy)]
pub struct Relation(pg_sys::Relation);

impl Relation {
    /// # Safety
    /// The relation must stay open for as long as this, or anything made from it, is used.
    pub unsafe fn new(relation: pg_sys::Relation) -> Self {
        Self(relation)
    }

    #[inline]
    pub fn as_ptr(self) -> pg_sys::Relation {
        self.0
    }

    #[inline]
    pub fn data(&self) -> &pg_sys::RelationData {
        // SAFETY: the relation is open.
        unsafe { &*self.0 }
    }

    pub fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: an open relation has its pg_class row.
        unsafe { &*self.data().rd_rel }
    }

    /// The pg_index row of an index.
    pub fn index_row(&self) -> &pg_sys::FormData_pg_index {
        // SAFETY: the pointer is null for a table, and valid for an open index.
        unsafe { self.data().rd_index.as_ref() }.expect("the relation is an index")
    }

    /// An index's expressions as they were written, in the current memory context. The server's
    /// cached ones are simplified, which runs their owner's functions, and depends on who asks.
    pub fn written_expressions(self) -> *mut pg_sys::List {
        self.stored_tree(pg_sys::Anum_pg_index_indexprs).cast()
    }

    /// An index's predicate as it was written, in the current memory context, or null if it has
    /// none.
    pub fn written_predicate(self) -> *mut pg_sys::Node {
        self.stored_tree(pg_sys::Anum_pg_index_indpred)
    }

    fn stored_tree(self, attribute: u32) -> *mut pg_sys::Node {
        let (cache, mut is_null) = (pg_sys::SysCacheIdentifier::INDEXRELID as i32, false);
        // SAFETY: an open index has its whole pg_index row, and the attribute is a node's text.
        unsafe {
            let row = self.data().rd_indextuple;
            let text = pg_sys::SysCacheGetAttr(cache, row, attribute as i16, &mut is_null);
            match is_null {
                true => std::ptr::null_mut(),
                false => pg_sys::stringToNode(pg_sys::text_to_cstring(text.cast_mut_ptr())).cast(),
            }
        }
    }

    #[inline]
    pub fn oid(self) -> Oid {
        self.data().rd_id
    }

    pub fn name(self) -> String {
        name_text(&self.class().relname)
    }

    pub fn attributes(&self) -> impl ExactSizeIterator<Item = &FormData_pg_attribute> {
        let descriptor = self.data().rd_att;
        // SAFETY: an open relation has a descriptor, and each number is below its count.
        unsafe {
            (0..(*descriptor).natts as usize)
                .map(move |number| compat::attribute(descriptor, number))
        }
    }

    pub fn blocks(self, fork: pg_sys::ForkNumber::Type) -> BlockNumber {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.0, fork) }
    }

    pub fn is_heap(self) -> bool {
        // SAFETY: takes no arguments.
        self.data().rd_tableam == unsafe { pg_sys::GetHeapamTableAmRoutine() }
    }

    /// Adds to an index's statistics.
    #[inline]
    pub fn count_use(self, scans: i64, returned: i64, fetched: i64) {
        // SAFETY: the relation is open.
        unsafe { compat::count_index_use(self.0, scans, returned, fetched) }
    }

    pub fn predicate_lock_page(self, block: BlockNumber, snapshot: Snapshot) {
        // SAFETY: as above.
        unsafe { pg_guard_ffi_boundary(|| PredicateLockPage(self.0, block, snapshot.0)) }
    }

    /// Reports a write to whoever holds a predicate lock on the page, or on the whole relation.
    pub fn check_serializable_conflict(self, block: BlockNumber) {
        let tid = std::ptr::null_mut();
        // SAFETY: as above.
        unsafe { pg_guard_ffi_boundary(|| CheckForSerializableConflictIn(self.0, tid, block)) }
    }

    /// Gives whoever holds a predicate lock on one page a lock on another.
    pub fn copy_predicate_locks(self, from: BlockNumber, to: BlockNumber) {
        // SAFETY: as above.
        unsafe { pg_guard_ffi_boundary(|| PredicateLockPageSplit(self.0, from, to)) }
    }
}

pub fn name_text(name: &pg_sys::NameData) -> String {
    let bytes = name.data.map(|byte| byte as u8);
    super::encoding::to_utf8(
        CStr::from_bytes_until_nul(&bytes)
            .unwrap_or_default()
            .to_bytes(),
    )
}

#[derive(Clone, Copy)]
pub struct Snapshot(pg_sys::Snapshot);

impl Snapshot {
    /// # Safety
    /// The snapshot must stay registered or active for as long as this is used.
    pub unsafe fn new(snapshot: pg_sys::Snapshot) -> Self {
        Self(snapshot)
    }

    pub fn as_ptr(self) -> pg_sys::Snapshot {
        self.0
    }

    fn kind(self) -> pg_sys::SnapshotType::Type {
        // SAFETY: the snapshot is live.
        unsafe { (*self.0).snapshot_type }
    }

    pub fn is_mvcc(self) -> bool {
        use pg_sys::SnapshotType::{SNAPSHOT_HISTORIC_MVCC, SNAPSHOT_MVCC};
        matches!(self.kind(), SNAPSHOT_MVCC | SNAPSHOT_HISTORIC_MVCC)
    }

    /// Whether it is a query's snapshot, and not one of logical decoding.
    pub fn is_plain_mvcc(self) -> bool {
        self.kind() == pg_sys::SnapshotType::SNAPSHOT_MVCC
    }

    pub fn sees_everything(self) -> bool {
        self.kind() == pg_sys::SnapshotType::SNAPSHOT_ANY
    }
}

pub fn is_serializable() -> bool {
    // SAFETY: a plain setting, read by the backend's one thread.
    unsafe { pg_sys::XactIsoLevel == pg_sys::XACT_SERIALIZABLE as i32 }
}
