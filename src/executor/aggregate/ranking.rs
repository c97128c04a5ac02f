//! Under `ORDER BY ... LIMIT`: finding the groups that the Sort above would surely throw away.

use pgrx::pg_sys::{self, Datum, ExprState, Oid};
use ubtree_core::aggregate::BestRanks;
use ubtree_core::limits::Limit;

use crate::columns::numeric;
use crate::executor::finishing::Ranking;
use crate::executor::node::NodeState;
use crate::expressions::Representation;
use crate::server::catalog;
use crate::server::function::{is_true, to_f64};
use crate::server::varlena::with_varlena_bytes;

/// Under a larger LIMIT, all groups are returned. Each wanted row takes eight bytes here.
const MOST_WANTED: Limit<u64> = Limit::new(4096, 5);

pub struct BestGroups {
    pub ranking: Ranking,
    representation: Representation,
    /// The LIMIT, and any OFFSET.
    limit: Vec<*mut ExprState>,
    /// Unless this run of the node returns all groups.
    pub best: Option<BestRanks>,
}

impl BestGroups {
    /// `limit` must have been compiled for the node.
    pub fn new(ranking: Ranking, value_type: Oid, limit: Vec<*mut ExprState>) -> Self {
        let representation = Representation::of(value_type).expect("the planner checked it");
        let is_numeric = catalog::base_type(value_type) == pg_sys::NUMERICOID;
        assert!(is_numeric || !matches!(representation, Representation::Bytes(_)));
        Self {
            ranking,
            representation,
            limit,
            best: None,
        }
    }

    pub fn restart(&mut self, node: NodeState) {
        // SAFETY: the expressions were compiled for this node.
        let mut counts = (self.limit.iter()).map(|&each| unsafe { node.evaluate(each) });
        // The Limit node refuses a negative number before it asks for a row.
        let wanted = counts.next().flatten().map(|limit| {
            let offset = counts.next().flatten().map_or(0, Datum::value);
            (limit.value() as u64).saturating_add(offset as u64)
        });
        let wanted = wanted.filter(|wanted| (1..=MOST_WANTED.get()).contains(wanted));
        self.best = wanted.map(|wanted| BestRanks::new(wanted as usize));
    }

    /// A number that is no lower for a value that is sorted earlier, and the same for an equal one.
    ///
    /// # Safety
    /// The value must be of the ranked column's type.
    #[inline]
    pub unsafe fn rank(&self, value: Option<Datum>) -> f64 {
        let Some(value) = value else {
            return f64::INFINITY.copysign(if self.ranking.nulls_first { 1.0 } else { -1.0 });
        };
        let number = match self.representation {
            Representation::Boolean => is_true(value).into(),
            Representation::Integer { bits } => {
                ((value.value() as i64) << (64 - bits) >> (64 - bits)) as f64
            }
            Representation::Float32 => f32::from_bits(value.value() as u32).into(),
            Representation::Float64 => to_f64(value),
            // SAFETY: the only such type that is ranked is `numeric`.
            Representation::Bytes(_) => unsafe { with_varlena_bytes(value, numeric::approximate) },
        };
        let number = if number.is_nan() {
            f64::INFINITY
        } else {
            number
        };
        if self.ranking.descending {
            number
        } else {
            -number
        }
    }
}
