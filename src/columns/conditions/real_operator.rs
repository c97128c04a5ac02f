//! A test that calls the real operator on the stored value.

use std::cell::RefCell;

use pgrx::pg_sys::{Datum, Oid};
use ubtree_core::batch::{Batch, BatchRow};
use ubtree_core::query::{BatchTest, Verdict, judge_each};
use ubtree_core::schema::FieldSet;

use super::Operator;
use crate::columns::stored::Stored;
use crate::columns::{Column, Decoder};
use crate::server::catalog;
use crate::server::function::{Function, is_true};
use crate::server::memory::Aligned;

pub(super) struct RealOperator {
    fields: FieldSet,
    decoder: RefCell<Decoder>,
    function: Function,
    argument: Datum,
    /// Holds the argument, which must outlive the memory context that it came in.
    _space: Aligned,
}

impl RealOperator {
    /// # Safety
    /// The operator must take the column's type and `right_type`, which is the argument's.
    pub unsafe fn new(
        column: &Column,
        operator: &Operator,
        right_type: Oid,
        argument: Datum,
    ) -> Self {
        let (stored, mut space) = (
            Stored::unordered(catalog::type_shape(right_type)),
            Aligned::default(),
        );
        // SAFETY: the caller vouches for the argument.
        let argument = stored.decode(&unsafe { stored.bound(argument) }, &mut space);
        Self {
            fields: column.field_set(),
            decoder: RefCell::new(Decoder::new(column)),
            function: Function::new(operator.function, operator.collation),
            argument,
            _space: space,
        }
    }
}

impl RealOperator {
    #[inline]
    pub fn passes(&self, entry: BatchRow) -> bool {
        let mut decoder = self.decoder.borrow_mut();
        // SAFETY: see `new`.
        let passes = |value| is_true(unsafe { self.function.call(value, self.argument) });
        decoder.decode(entry).is_some_and(passes)
    }
}

impl BatchTest for RealOperator {
    fn fields(&self) -> FieldSet {
        self.fields
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |entry| self.passes(entry));
    }
}
