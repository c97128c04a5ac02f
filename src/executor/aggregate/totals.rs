//! The final value of a count, a sum, a mean, a spread or an extreme.
//!
//! Where the server has a final function, that is given the state, so that the result's rounding, its
//! scale and any error are the server's own.

use pgrx::pg_sys::{self, Datum};
use ubtree_core::aggregate::Tally;
use ubtree_core::decimal::{Decimal, MAX_SCALE};

use super::states::ColumnWriter;
use crate::columns::numeric;
use crate::executor::plan::PartialState;
use crate::server::aggregates::{AggregateCall, FinalFunction};
use crate::server::memory::Aligned;

pub struct TotalWriter {
    state: PartialState,
    states: ColumnWriter,
    function: Option<FinalFunction>,
    /// Whether the result is the exact sum itself, as a numeric. Most such need no function.
    is_numeric_sum: bool,
    space: Aligned,
}

impl TotalWriter {
    pub fn new(call: AggregateCall, state: PartialState) -> Self {
        let sums = [pg_sys::F_SUM_NUMERIC, pg_sys::F_SUM_INT8];
        Self {
            state,
            states: ColumnWriter::new(call.aggtype),
            function: FinalFunction::of(call),
            is_numeric_sum: sums.contains(&call.aggfnoid.to_u32()),
            space: Aligned::default(),
        }
    }

    /// The result lasts until the next call, and may be in the current memory context.
    #[inline]
    pub fn write(&mut self, tally: &Tally, group: usize) -> Option<Datum> {
        if tally.count(group) == 0 {
            return matches!(self.state, PartialState::Count).then(|| 0_i64.into());
        }
        if self.is_numeric_sum
            && let Some((units, scale @ ..=MAX_SCALE)) = tally.exact_sum(group).narrow()
            && let Ok(units) = units.try_into()
        {
            let (bytes, length) = numeric::decimal_bytes(Decimal { units, scale });
            return Some(self.space.set_short_varlena(bytes, length));
        }
        let state = self.states.state(self.state, tally, group)?;
        match &mut self.function {
            // SAFETY: the planner chose this kind of state for the aggregate.
            Some(function) => unsafe { function.call(state) },
            None => Some(state),
        }
    }
}
