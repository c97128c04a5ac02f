//! What a sorted scan costs, and one that skips from group to group.

use super::ScanCost;
use super::quantities::{SKIP, operators};
use crate::columns::Coding::{Bool, Date, Int16, Int32, Int64};
use crate::columns::{Kind, Scalar};
use crate::executor::plan::{SortColumn, Sorting};
use crate::settings;

impl ScanCost<'_> {
    /// The share of the regions that lie in one slice across a column.
    fn slice(&self, key: &SortColumn) -> f64 {
        let (found, index) = (self.search.estimate, &self.search.estimate.search.index);
        match index.is_key(key.column) {
            true => found.first_slice(&[index.layout.columns[key.column].fields.start]),
            false => 1.0,
        }
    }

    /// The share of the regions that are read before the first row. Where one value of a column
    /// fills more than a slice, the next column narrows the search within that value.
    fn share_before_first_row(&self, keys: &[SortColumn]) -> f64 {
        let (found, mut share) = (self.search.estimate, 1.0);
        for (number, key) in keys.iter().enumerate() {
            let slice = self.slice(key);
            if number + 1 == keys.len() || slice == 1.0 {
                share *= slice;
                break;
            }
            let column = [found.search.index.info.expression_of(key.column)];
            let tied = 1.0
                / self
                    .search
                    .table()
                    .planner
                    .distinct_values(&column, found.entries);
            share *= tied.max(slice);
            if tied < slice {
                break;
            }
        }
        share.max(1.0 / found.regions)
    }

    /// Making each entry's record, beside what a scan in no order does with it.
    fn holding_cost(&self) -> f64 {
        self.entry_cost + self.search.estimate.entries * settings::server().cpu_index_tuple_cost
    }

    /// The cost before the first row, and the total.
    pub fn sorted(&self, sorting: &Sorting) -> (f64, f64) {
        let found = self.search.estimate;
        let first = match sorting {
            Sorting::Columns(keys) => self.share_before_first_row(keys),
            Sorting::Nearest(nearness) => {
                found.first_slice(&nearness.dimensions(&found.search.index.layout))
            }
        };
        let comparing = operators(found.entries * (found.entries * first).max(2.0).log2());
        let reading = self.search.leaves + self.holding_cost();
        let column = sorting.columns().first().map(|key| key.column);
        let heap = self
            .search
            .sorted_heap_cost(self.outputs.is_some(), self.kept, column);
        (
            self.startup + first * reading,
            self.startup + reading + comparing + heap + self.row_cost,
        )
    }

    /// The same for a scan that gives one row of each group. The first `group_keys` make a group.
    pub fn skipping(&self, keys: &[SortColumn], group_keys: usize, groups: f64) -> (f64, f64) {
        let (found, (grouped, later)) = (self.search.estimate, keys.split_at(group_keys));
        let tops =
            (later.first().map_or(0.0, |key| self.slice(key)) + groups / found.regions).min(1.0);
        // Between any two other values there may be a third, in any region that holds either.
        let is_countable = |key: &SortColumn| {
            matches!(
                found.search.index.kind(key.column),
                Kind::Scalar(Scalar::Coded(Int16 | Int32 | Int64 | Date | Bool))
            )
        };
        let (read, unpacked) = if grouped.iter().all(is_countable) {
            (tops, tops)
        } else {
            let slices: f64 = grouped.iter().map(|key| self.slice(key)).product();
            (1.0, (tops + groups * slices).min(1.0))
        };
        // A filter makes the scan go through more rows of each group.
        let visited = groups / self.rows;
        let reading = read.max(visited) * self.search.leaves
            + unpacked.max(visited) * (self.holding_cost() + operators(found.entries));
        let heap = self
            .search
            .sorted_heap_cost(self.outputs.is_some(), self.kept * visited, None);
        let each_group = visited * self.row_cost + operators(groups * SKIP);
        (
            self.startup + reading / groups,
            self.startup + reading + heap + each_group,
        )
    }
}
