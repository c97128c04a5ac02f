//! Small wrappers over the server: buffers, WAL, the heap, memory, the catalog and node trees.

pub mod aggregates;
pub mod arrays;
pub mod attempt;
pub mod buffers;
pub mod calendar;
pub mod catalog;
pub mod citus;
pub mod compression;
pub mod constants;
pub mod dead_rows;
pub mod encoding;
pub mod evaluation;
pub mod forms;
pub mod function;
pub mod heap;
pub mod heap_pages;
pub mod lookahead;
pub mod memory;
pub mod nodes;
pub mod page;
pub mod planning;
pub mod privileges;
pub mod queue;
pub mod recent;
pub mod relation;
pub mod relay;
pub mod report;
pub mod sort;
pub mod spi;
pub mod spill;
pub mod statements;
pub mod table_expression;
pub mod time_zone;
mod trees;
pub mod tuple;
mod user_functions;
pub mod value_store;
pub mod varlena;
pub mod visibility;
mod wal;

use pgrx::pg_sys::{InvalidBlockNumber, ItemPointerData};
use ubtree_core::key::Tid;

#[inline]
pub fn tid_of(pointer: &ItemPointerData) -> Tid {
    let (block, offset) = pgrx::itemptr::item_pointer_get_both(*pointer);
    Tid::new(block, offset)
}

#[inline]
pub fn item_pointer(tid: Tid) -> ItemPointerData {
    // To the buffer manager, the invalid block number means "extend the table".
    if tid.block() == InvalidBlockNumber || tid.offset() == 0 {
        report::damaged_entry();
    }
    let mut pointer = ItemPointerData::default();
    pgrx::itemptr::item_pointer_set_all(&mut pointer, tid.block(), tid.offset());
    pointer
}
