//! Bringing the parts of a leaf that a scan will read into the processor's cache, before the scan
//! locks it. A long scan otherwise spends most of its time waiting for memory.

use std::mem::offset_of;

use super::TID_LANES;
use super::lane::LaneHeader;
use crate::batch::each_field;
use crate::page::{TREE_HEADER_SIZE, TreeHeader};
use crate::schema::{FieldSet, Schema};
use crate::store::Glimpse;

#[inline]
fn header_at(lane: usize) -> usize {
    TREE_HEADER_SIZE + lane * size_of::<LaneHeader>()
}

/// The headers of some fields' lanes, and the byte that says whether any entry is marked dead.
#[inline]
pub fn headers(leaf: Glimpse, schema: &Schema, fields: FieldSet) {
    let marks = header_at(TID_LANES + schema.fields().len());
    leaf.warm(marks..marks + 1);
    if let Some(last) = fields.checked_ilog2() {
        let (first, last) = (fields.trailing_zeros() as usize, last as usize);
        // A lane ends where the next one's header says that it starts.
        leaf.warm(header_at(TID_LANES + first)..header_at(TID_LANES + last + 2));
    }
}

/// The lanes of some fields. This reads the headers, so they should be in the cache by now.
#[inline]
pub fn lanes(leaf: Glimpse, schema: &Schema, fields: FieldSet) {
    let start_of = |field: usize| {
        let at = match field < schema.fields().len() {
            true => header_at(TID_LANES + field) + offset_of!(LaneHeader, start),
            false => offset_of!(TreeHeader, packed_size),
        };
        TREE_HEADER_SIZE + leaf.u16_at(at)
    };
    for field in each_field(fields) {
        leaf.warm(start_of(field)..start_of(field + 1));
    }
}
