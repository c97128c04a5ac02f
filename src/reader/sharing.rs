//! How the workers of a parallel scan divide the leaves among them.

use pgrx::spinlock::PgSpinLock;
use ubtree_core::key::Span;
use ubtree_core::scan::{Claims, Cursor};

/// The server aligns shared memory less strictly than Rust aligns a key.
#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
struct PackedCursor(Cursor);

// SAFETY: a cursor is plain numbers, with no pointers.
unsafe impl pgrx::PGRXSharedMemory for PackedCursor {}

pub struct SharedCursor(PgSpinLock<PackedCursor>);

impl SharedCursor {
    pub fn new() -> Self {
        Self(PgSpinLock::new(PackedCursor::default()))
    }

    pub fn rewind(&self) {
        *self.0.lock() = PackedCursor::default();
    }
}

/// The cursor that this scan shares with other workers, if it does.
pub(super) struct LeafSharing(pub Option<*const SharedCursor>);

impl Claims for LeafSharing {
    #[inline]
    fn claim(&mut self, generation: u32, span: Span) -> Option<Span> {
        let Some(shared) = self.0 else {
            return Some(span);
        };
        // SAFETY: whoever shared the cursor keeps it in place.
        let mut shared = unsafe { &*shared }.0.lock();
        let mut cursor = shared.0;
        let claimed = cursor.claim(generation, span);
        shared.0 = cursor;
        claimed
    }
}
