//! A page of rows with totals of them all.
//!
//! For `SELECT id, count(*) OVER () FROM orders WHERE shop = 7 ORDER BY placed DESC LIMIT 20`, the
//! server reads and stores every row before it returns the first. This plans two reads instead:
//!
//! ```text
//! Nested Loop <- Limit <- any of the table's paths            the page
//!             <- Materialize <- Aggregate <- UbtreeAggregate  the totals, in one row
//! ```
//!
//! Both use the statement's snapshot, so they see the same rows. Every window must be over all the
//! rows, an index must be able to compute every total, and the order must not depend on one.

use pgrx::pg_sys::NodeTag;

use super::{MemberTables, add_groups, cheapest};
use crate::server::nodes::Expr;
use crate::server::planning::{LimitEstimate, PathTarget, Rel};
use crate::settings;

fn is_window_call(expression: Expr) -> bool {
    expression.tag() == NodeTag::T_WindowFunc
}

/// The different calls over windows in the result. Gives nothing if the order depends on one, or if
/// it matters how often a column is evaluated. Here a sort key is evaluated again for the result, and
/// the rows that OFFSET skips have no result. A subquery may hide a volatile function.
fn window_calls(target: PathTarget, has_offset: bool) -> Option<Vec<Expr>> {
    let mut calls: Vec<Expr> = Vec::new();
    for (column, reference) in target.columns() {
        let is_sort_key = reference != 0;
        if column.is_volatile()
            || ((is_sort_key || has_offset) && column.has_subplans())
            || (is_sort_key && column.has_part(is_window_call))
        {
            return None;
        }
        column.walk(|part| {
            if is_window_call(part) && !calls.iter().any(|known| known.equals(part)) {
                calls.push(part);
            }
            true
        });
    }
    Some(calls)
}

/// `output` is the query's last relation, whose paths have their LIMIT. Gives nothing if it adds none.
pub fn add_page_with_totals(
    output: Rel,
    limit: LimitEstimate,
    members_of: impl FnOnce(Rel) -> Option<MemberTables>,
) -> Option<()> {
    let planner = output.planner;
    if !planner.is_page_with_totals() || !settings::server().enable_nestloop {
        return None;
    }
    let input = planner.window_input()?;
    let members = members_of(input).filter(|_| planner.can_read_twice())?;
    let calls = window_calls(planner.final_target(), limit.offset != 0)?;
    let aggregates = calls.iter().map(|call| call.without_window());
    let aggregates: Vec<_> = aggregates.collect::<Option<_>>()?;

    let are_safe = aggregates
        .iter()
        .all(|&each| planner.is_parallel_safe(each));
    let totals = planner.totals_rel(&aggregates, input.consider_parallel && are_safe);
    add_groups(&members, totals, &[]);
    let totals = cheapest(totals.paths())?;

    let whole = input.cheapest_path()?;
    let plain = input.paths().filter(|path| path.parameters().is_none());
    let pages = plain.filter_map(|path| output.page(path, limit, !path.costs_more_than(whole)));
    let page = cheapest(pages)?;

    let target = planner.final_target().map(|column| {
        column.rewritten(|part| Some(aggregates[calls.iter().position(|call| call.equals(part))?]))
    });
    // Before 17 the server prices a window as if its first row came before its input had ended.
    output.charge_at_least(whole.total_cost);
    output.add_path(output.beside_each(totals, page, target));
    Some(())
}
