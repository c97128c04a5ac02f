//! `UbtreeJoin`: the rows of a join, formed only once they have passed every lookup.

use std::ffi::CStr;

use ubtree_core::limits::Limit;
use ubtree_core::schema::FieldSet;

use super::explain::Explainer;
use super::lookups::Lookups;
use super::node::{CustomNode, NodeState};
use super::plan::{InputPlan, JOIN_NODE};
use super::reading::Reading;
use crate::columns::JoinedColumn;
use crate::server::sort::ByteSort;
use crate::settings;

/// The bytes of rows that are taken from a sort at a time.
const SORTED_BYTES: Limit<usize> = Limit::new(16 * 1024, 64);

pub struct Join {
    lookups: Lookups,
    /// The field of each column of the node's row.
    fields: Vec<usize>,
    columns: Vec<JoinedColumn>,
    is_started: bool,
    /// The batch's rows that are still to be returned.
    rows: std::ops::Range<usize>,
    /// Set where a side has spilled, and the plan above counts on the order of the scan.
    sorted: Option<(ByteSort, FieldSet)>,
}

impl Join {
    /// Sorts all the results by a field that has their entries' places in the scan.
    fn sort_results(&mut self, node: NodeState, position: usize) -> (ByteSort, FieldSet) {
        let memory = settings::server().work_mem;
        // SAFETY: the query's memory outlives the node.
        let mut sort = unsafe { ByteSort::new(node.query().es_query_cxt, memory) };
        let (mut bytes, mut fields) = (Vec::new(), 0);
        while self.lookups.next_batch(memory) {
            let batch = self.lookups.parts().0;
            fields = batch.fields();
            for (row, place) in batch.column(position).values.iter().enumerate() {
                bytes.clear();
                batch.write_row(row, &mut bytes);
                sort.put(&place.to_be_bytes(), &bytes);
            }
        }
        sort.sort();
        (sort, fields)
    }

    fn next_batch(&mut self) -> bool {
        let Some((sort, fields)) = &mut self.sorted else {
            return self.lookups.next_batch(settings::server().work_mem);
        };
        let (batch, mut bytes, mut size) = (self.lookups.parts().0, Vec::new(), 0);
        batch.restart(*fields);
        while size < SORTED_BYTES.get() {
            sort.next(&mut bytes);
            let Some(row) = bytes.get(size_of::<i64>()..) else {
                break;
            };
            batch.read_rows(row);
            size += row.len();
        }
        !batch.is_empty()
    }

    fn stop(&mut self) {
        (self.is_started, self.rows) = (false, 0..0);
        if let Some((sort, _)) = self.sorted.take() {
            sort.close();
        }
    }
}

impl CustomNode for Join {
    const NAME: &'static CStr = JOIN_NODE;
    type Description = (InputPlan, Vec<usize>);

    fn new((input, fields): Self::Description) -> Self {
        let InputPlan::Join(plan) = input else {
            unreachable!("a join has plans below it")
        };
        Self {
            lookups: Lookups::new(plan),
            fields,
            columns: Vec::new(),
            is_started: false,
            rows: 0..0,
            sorted: None,
        }
    }

    fn begin(&mut self, node: NodeState, flags: i32) {
        if self.lookups.begin(node, flags) {
            let column = |&field: &usize| self.lookups.column(field);
            self.columns = self.fields.iter().map(column).collect();
        }
    }

    #[inline]
    fn next(&mut self, node: NodeState) -> bool {
        if !std::mem::replace(&mut self.is_started, true) {
            self.lookups.start();
            let position = self.lookups.lost_order();
            self.sorted = position.map(|position| self.sort_results(node, position));
        }
        loop {
            if let Some(row) = self.rows.next() {
                let batch = &*self.lookups.parts().0;
                let values = self.columns.iter_mut().map(|each| each.datum(batch, row));
                node.store(values.enumerate());
                return true;
            }
            if !self.next_batch() {
                return false;
            }
            self.rows = 0..self.lookups.parts().0.len();
        }
    }

    fn rescan(&mut self, node: NodeState) {
        self.stop();
        self.lookups.rescan(node);
    }

    fn end(&mut self, _node: NodeState) {
        self.stop();
        self.lookups.end();
    }

    fn explain(&self, out: &Explainer) {
        self.lookups.explain(out);
    }

    fn reading(&mut self) -> Option<&mut Reading> {
        None
    }
}
