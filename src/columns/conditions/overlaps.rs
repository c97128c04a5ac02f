//! `(start, end) OVERLAPS (from, to)`, where a row's ends may be in either order, or NULL.

use pgrx::pg_sys::Datum;
use ubtree_core::query::{Query, Values};

use super::TimeExpression;
use super::scalars::codes_within;
use crate::columns::{Coding, Layout};

impl Layout {
    /// The period's ends and the arguments are of one type, a timestamp or a time.
    pub(super) fn restrict_to_overlap(
        &self,
        query: &mut Query,
        period: &[TimeExpression; 2],
        arguments: [Option<Datum>; 2],
    ) {
        let codes = arguments.map(|end| end.map(|end| u128::from(Coding::Int64.encode(end))));
        let (from, to) = match codes {
            [Some(first), Some(second)] => (first.min(second), Some(first.max(second))),
            [Some(only), None] | [None, Some(only)] => (only, None),
            [None, None] => return *query = Query::nothing(),
        };
        let past_all = 1 << 64;
        // Each box has the values of the earlier end, and those of the later, or none for NULL.
        let mut boxes = vec![((0, from), Some((from + 1, past_all)))];
        if let Some(to) = to {
            boxes.push(((from, to.max(from + 1)), Some((from, past_all))));
            boxes.push(((from + 1, to), None));
        }
        let restrict = |part: &mut Query, end: &TimeExpression, codes: Option<(u128, u128)>| {
            let field = self.columns[end.column].witness;
            match codes {
                Some((first, past)) => {
                    part.restrict(&self.schema, field, end.undo(codes_within(first, past)))
                }
                None => part.restrict_or_null(&self.schema, field, Values::None),
            }
        };
        let both_ways = boxes.iter().flat_map(|each| [(each, 0), (each, 1)]);
        self.restrict_to_any(query, both_ways, |part, (&(earlier, later), side)| {
            restrict(part, &period[side], Some(earlier));
            restrict(part, &period[1 - side], later);
        });
    }
}
