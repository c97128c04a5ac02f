//! What ANALYZE has found out about one column.

use pgrx::pg_sys::{self, Datum, Oid};

use super::Rel;
use crate::server::nodes::Expr;

/// Pins a row of pg_statistic until it is dropped. No method calls a user's function on a value.
pub struct ColumnStatistics(pg_sys::VariableStatData);

impl Drop for ColumnStatistics {
    fn drop(&mut self) {
        // After an ERROR the server releases it.
        if let Some(free) = self.0.freefunc
            && !self.0.statsTuple.is_null()
            && !std::thread::panicking()
        {
            // SAFETY: this is `ReleaseVariableStats`.
            unsafe { free(self.0.statsTuple) };
        }
    }
}

impl ColumnStatistics {
    /// For a column of the table, or an expression that has statistics of its own.
    pub fn of(table: Rel, column: Expr) -> Self {
        let (mut data, number) = (pg_sys::VariableStatData::default(), table.relid as i32);
        // SAFETY: the expression is of this query.
        unsafe { pg_sys::examine_variable(table.planner.0, column.as_ptr(), number, &mut data) };
        Self(data)
    }

    /// In the whole table.
    pub fn distinct_values(&mut self) -> f64 {
        // SAFETY: the server has filled the structure.
        unsafe { pg_sys::get_variable_numdistinct(&mut self.0, &mut false) }
    }

    /// The shares of the rows that have the commonest values, for a user who may see every row.
    pub fn common_shares(&self) -> Vec<f64> {
        let (mut slot, part) = (
            pg_sys::AttStatsSlot::default(),
            pg_sys::ATTSTATSSLOT_NUMBERS,
        );
        let kind = pg_sys::STATISTIC_KIND_MCV as i32;
        // SAFETY: the row is pinned, and the slot's numbers last until it is freed.
        unsafe {
            let row = self.0.statsTuple.as_mut().filter(|_| self.0.acl_ok);
            if !row.is_some_and(|row| {
                pg_sys::get_attstatsslot(&mut slot, row, kind, Oid::INVALID, part as i32)
            }) {
                return Vec::new();
            }
            let shares = std::slice::from_raw_parts(slot.numbers, slot.nnumbers as usize);
            let shares = shares.iter().map(|&each| each.into()).collect();
            pg_sys::free_attstatsslot(&mut slot);
            shares
        }
    }

    /// Lends `read` the values of one kind of statistic, and their type, if there are any. They are
    /// values of rows, so they are kept from a user who may not see every row of the column.
    fn with_values<T>(&self, kind: u32, read: impl FnOnce(&[Datum], Oid) -> T) -> Option<T> {
        let (mut slot, part) = (pg_sys::AttStatsSlot::default(), pg_sys::ATTSTATSSLOT_VALUES);
        // SAFETY: the row is pinned, and the slot's values last until it is freed.
        unsafe {
            let row = self.0.statsTuple.as_mut().filter(|_| self.0.acl_ok)?;
            if !pg_sys::get_attstatsslot(&mut slot, row, kind as i32, Oid::INVALID, part as i32) {
                return None;
            }
            let values = || std::slice::from_raw_parts(slot.values, slot.nvalues as usize);
            let result = (slot.nvalues > 0).then(|| read(values(), slot.valuetype));
            pg_sys::free_attstatsslot(&mut slot);
            result
        }
    }

    /// Lends `read` the bounds of the histogram, or else the commonest values.
    fn with_sample<T>(&self, read: impl Fn(&[Datum], Oid) -> T) -> Option<T> {
        self.with_values(pg_sys::STATISTIC_KIND_HISTOGRAM, &read)
            .or_else(|| self.with_values(pg_sys::STATISTIC_KIND_MCV, &read))
    }

    /// How far apart the least and the greatest finite values are. See [`Expr::to_number`].
    pub fn span(&self) -> Option<f64> {
        self.with_sample(|values, kind| {
            // SAFETY: the values are of that type.
            let numbers =
                (values.iter()).filter_map(|&each| unsafe { Expr::number_in(kind, each) });
            let (least, greatest) = numbers
                .fold((f64::MAX, f64::MIN), |(least, greatest), each| {
                    (least.min(each), greatest.max(each))
                });
            (least <= greatest).then_some(greatest - least)
        })?
    }
}
