//! What programs written against 0.2 may use, and the extension no longer does.

mod common;

use ubtree_core::record::Rows;
use ubtree_core::scan::{Alone, Visibility};
use ubtree_core::schema::ALL_FIELDS;
use ubtree_core::store::memory::Disk;

use common::filter::Filter;
use common::scans::{self, DirtyEvery, assert_same, by_tid};
use common::table::{Row, Table};
use common::{insert, seeds};

#[test]
fn a_box_scan_gives_records_and_counts() {
    for seed in seeds(20) {
        let random = &mut seed.random();
        let table = Table::random(random, 2);
        let rows = table.rows(random, 0..1000);
        let index = table.build(&Disk::new(table.capacity), &rows[..800], 90);
        insert(&index, &rows[800..]);
        let (filter, heap) = (Filter::random(random, &table, &rows), &mut DirtyEvery(3));
        let expected = filter.select(&index.schema, &rows);

        let mut scan = scans::start(&index, filter.query(&index.schema)).unwrap();
        let (mut records, mut found) = (Rows::new(&index.schema), Vec::new());
        while (scan.next_rows(&index, &mut Alone, ALL_FIELDS, heap, &mut records)).unwrap() {
            for record in records.iter() {
                let is_visible = heap.is_all_visible(record.tid().block());
                assert_eq!(record.is_all_visible(), is_visible);
                found.push(Row::of(record));
            }
        }
        assert_same(&by_tid(found), &expected);

        scan.restart(&index, filter.query(&index.schema)).unwrap();
        let (mut visible, mut unsure) = (0, Vec::new());
        while let Some(more) = scan.next_count(&index, heap, &mut unsure).unwrap() {
            visible += more as usize;
        }
        assert!(unsure.iter().all(|tid| !heap.is_all_visible(tid.block())));
        let sure = (expected.iter()).filter(|row| heap.is_all_visible(row.tid.block()));
        assert_eq!(visible, sure.count());
        assert_eq!(visible + unsure.len(), expected.len());
    }
}

#[test]
fn renamed_types_keep_their_names() {
    use ubtree_core::{compute, mapping, page};

    assert_eq!(page::Kind::Leaf, page::PageKind::Leaf);
    assert_eq!(compute::Operator::Add, compute::ArithmeticOperator::Add);
    assert_eq!(mapping::NULL_COORDINATE, u32::MAX);
    let _: fn(compute::Call) -> compute::HostCall = |call| call;
    let _: fn(page::arrivals::Counts) -> page::arrivals::ArrivalCounts = |counts| counts;
}
