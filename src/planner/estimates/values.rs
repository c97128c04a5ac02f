//! The values that a search's arguments will probably have.

use pgrx::pg_sys::NodeTag;
use ubtree_core::query::Query;

use crate::columns::conditions::Condition;
use crate::columns::{Constants, Kind};
use crate::planner::offers::{IndexSearch, MatchedClause};
use crate::server::attempt::attempt;
use crate::server::nodes::Shape;

fn only_compares(search: &IndexSearch, condition: &Condition) -> bool {
    match condition {
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter().all(|each| only_compares(search, each))
        }
        Condition::Not(part) => only_compares(search, part),
        Condition::Compare { column, .. } => matches!(search.index.kind(*column), Kind::Scalar(_)),
        _ => matches!(
            condition,
            Condition::Argument(..) | Condition::IsNull(..) | Condition::Is(..)
        ),
    }
}

/// Whether working a part out can raise no error that planning would not raise without the index.
fn is_harmless(search: &IndexSearch, part: &MatchedClause) -> bool {
    let arguments = &search.arguments.expressions[part.arguments.clone()];
    let is_comparison = matches!(part.condition, Condition::Compare { .. });
    if arguments.iter().all(|each| each.tag() == NodeTag::T_Const) {
        return is_comparison || only_compares(search, &part.condition);
    }
    // The server's own estimate of an operator evaluates the operand that names no column.
    let (Shape::Call(call) | Shape::CallAny(call)) = part.clause.expr().shape() else {
        return false;
    };
    is_comparison
        && call.operator.is_some()
        && call.arguments.iter().any(|each| each.equals(arguments[0]))
}

/// Adds a part to a query, if its arguments can be known now.
///
/// The statement may never run this scan: it may lie in a branch of a CASE that is not taken, or
/// behind a test of the very setting that it reads. So an error here only leaves the part unknown.
pub(super) fn restrict(
    search: &IndexSearch,
    part: &MatchedClause,
    constants: &mut Constants,
    query: &mut Query,
) -> Option<()> {
    let (index, arguments) = (&search.index, &search.arguments);
    let mut add_to = |query: &mut Query| {
        constants.fill(&arguments.guards, part.arguments.clone(), |place| {
            index
                .table()
                .planner
                .likely_constant(arguments.expressions[place])
        })?;
        constants.restrict(&index.layout, &part.condition, query);
        Some(())
    };
    if is_harmless(search, part) {
        return add_to(query);
    }
    let mut own = Query::default();
    attempt(|| add_to(&mut own))??;
    query.intersect(&index.layout.schema, own);
    Some(())
}

/// The parts whose arguments are known now, as a query, and the parts that are left out.
pub(super) fn likely_query(search: &IndexSearch) -> (Query, Vec<&MatchedClause>) {
    let (mut query, mut constants) = (
        Query::default(),
        Constants::new(search.arguments.expressions.len()),
    );
    let is_unknown =
        |part: &&MatchedClause| restrict(search, part, &mut constants, &mut query).is_none();
    let unknown = search.parts.iter().filter(is_unknown).collect();
    (query, unknown)
}
