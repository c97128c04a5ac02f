//! A group's keys and tallies, as the datums that the server's Finalize Aggregate takes.

use pgrx::PgLogLevel;
use pgrx::PgSqlErrorCode::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE;
use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::aggregate::{Item, Tally};

use crate::compat;
use crate::executor::plan::PartialState;
use crate::expressions::Representation;
use crate::server::function::from_f64;
use crate::server::memory::Aligned;
use crate::server::report::report;

/// Raises one of the server's own errors, which have no hint.
pub fn out_of_range(message: &str) -> ! {
    report(
        PgLogLevel::ERROR,
        ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        message,
        None,
    );
    unreachable!("an ERROR does not return")
}

pub fn float_overflow() -> ! {
    out_of_range("value out of range: overflow")
}

/// Writes one column of the node's rows. A datum that it returns lasts until its next call.
pub struct ColumnWriter {
    representation: Representation,
    bytes: Vec<u8>,
    space: Aligned,
}

impl ColumnWriter {
    pub fn new(value_type: Oid) -> Self {
        Self {
            representation: Representation::of(value_type).expect("the planner checked it"),
            bytes: Vec::new(),
            space: Aligned::default(),
        }
    }

    #[inline]
    pub fn item(&mut self, item: Item) -> Option<Datum> {
        self.representation.datum(item, &mut self.space)
    }

    /// Every combine function takes NULL for the state of no rows.
    pub fn state(&mut self, state: PartialState, tally: &Tally, group: usize) -> Option<Datum> {
        let count = tally.count(group);
        if count == 0 {
            return None;
        }
        let integer_sum = |overflow: &str| {
            let narrow = tally.exact_sum(group).narrow();
            let sum = narrow.and_then(|(units, _)| i64::try_from(units).ok());
            sum.unwrap_or_else(|| out_of_range(overflow))
        };
        Some(match state {
            PartialState::Count => count.into(),
            PartialState::IntegerSum => integer_sum("bigint out of range").into(),
            PartialState::MoneySum => integer_sum("money out of range").into(),
            PartialState::IntegerMean => {
                let sum = integer_sum("bigint out of range");
                self.array(pg_sys::INT8OID, &[count, sum as u64])
            }
            PartialState::Float32Sum => {
                let sum = tally.float_sum(group).sum;
                if sum.is_finite() && (sum as f32).is_infinite() {
                    float_overflow();
                }
                self.item(Item::Number(sum.to_bits() as i64))?
            }
            PartialState::Float64Sum => from_f64(tally.float_sum(group).sum),
            PartialState::FloatMoments => {
                // The server starts this sum from zero, not from the first value.
                let total = tally.float_sum(group);
                let moments = [count as f64, 0.0 + total.sum, total.spread];
                self.array(pg_sys::FLOAT8OID, &moments.map(f64::to_bits))
            }
            PartialState::Numeric(layout) => {
                self.bytes.clear();
                compat::write_numeric_state(layout, tally, group, &mut self.bytes);
                self.space.set_varlena(&self.bytes, &[])
            }
            PartialState::Least => self.item(tally.least(group))?,
            PartialState::Greatest => self.item(tally.greatest(group))?,
        })
    }

    /// An array of one dimension, with elements of eight bytes.
    fn array(&mut self, element_type: Oid, elements: &[u64]) -> Datum {
        let (dimensions, null_bitmap, first_subscript) = (1, 0, 1);
        let header = [
            dimensions,
            null_bitmap,
            element_type.to_u32(),
            elements.len() as u32,
            first_subscript,
        ];
        self.bytes.clear();
        self.bytes
            .extend(header.iter().flat_map(|word| word.to_ne_bytes()));
        self.bytes
            .extend(elements.iter().flat_map(|word| word.to_ne_bytes()));
        self.space.set_varlena(&self.bytes, &[])
    }
}
