//! From the text of a WHERE condition to the query that a scan of an index would run.
//!
//! The text is parsed alone, and only its tree is put into a statement, which is never executed.

use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use pgrx::PgSqlErrorCode::{
    ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_INVALID_PARAMETER_VALUE,
    ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, ERRCODE_SYNTAX_ERROR,
};
use pgrx::is_a;
use pgrx::pg_sys::{self, Node, NodeTag};
use ubtree_core::query::Query;

use crate::columns::Constants;
use crate::functions::access::Subject;
use crate::planner::{IndexDefinition, IndexSearch};
use crate::server::function::is_true;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, Shape, list_of, members};
use crate::server::planning::{Clause, Planner, Rel};
use crate::server::relation::Relation;
use crate::server::relay;
use crate::server::report::raise;

/// `condition` is in the server's encoding. Parts that the index cannot test are left out, as a
/// scan leaves them to a filter.
pub fn to_query(subject: &Subject, condition: &[u8]) -> Query {
    let source = CString::new(condition).expect("text holds no zero byte");
    // SAFETY: each step takes what the one before it made, all in the current memory context.
    let (index, clauses) = unsafe {
        let statement = analyze(parse(&source), &source, subject.table);
        let root = planner_state(statement);
        (definition(root, subject), clauses(root))
    };
    let is_false = |clause: &Clause| match clause.expr().shape() {
        Shape::Constant(value) => !value.is_some_and(is_true),
        _ => false,
    };
    if clauses.iter().any(is_false) {
        return Query::nothing();
    }
    let search = IndexSearch::new(index, &clauses);
    if search.parts.is_empty() && !clauses.is_empty() {
        let name = subject.index.relation.name();
        raise(
            ERRCODE_INVALID_PARAMETER_VALUE,
            format!("index \"{name}\" cannot test any part of the condition"),
            "Compare the index's key columns with values, by operators of their classes.",
        );
    }
    let (arguments, mut query) = (&search.arguments, Query::default());
    let places = 0..arguments.expressions.len();
    let mut constants = Constants::new(places.end);
    let filled = constants.fill(&arguments.guards, places, |place| {
        Some(evaluate(arguments.expressions[place]))
    });
    filled.expect("every argument is evaluated");
    constants.restrict(&search.index.layout, &search.condition(), &mut query);
    query
}

/// A bare `*` is the one target that is no expression, and the server's analysis would crash on it.
fn is_star(target: &pg_sys::ResTarget) -> bool {
    // SAFETY: the target is the parser's, and its node's tag is tested before it is cast.
    unsafe {
        is_a(target.val, NodeTag::T_ColumnRef)
            && members::<Node>((*target.val.cast::<pg_sys::ColumnRef>()).fields)
                .any(|field| is_a(field, NodeTag::T_A_Star))
    }
}

/// The raw tree of one expression.
fn parse(source: &CStr) -> *mut Node {
    // SAFETY: this mode gives one SELECT, of whatever could follow that word.
    let (select, targets) = unsafe {
        let mode = pg_sys::RawParseMode::RAW_PARSE_PLPGSQL_EXPR;
        let mut statements = members::<pg_sys::RawStmt>(pg_sys::raw_parser(source.as_ptr(), mode));
        let statement = statements.next().expect("the mode gives one statement");
        let select = &*(*statement).stmt.cast::<pg_sys::SelectStmt>();
        let targets = members::<pg_sys::ResTarget>(select.targetList);
        (select, targets.map(|target| &*target).collect::<Vec<_>>())
    };
    let lists = [
        select.distinctClause,
        select.fromClause,
        select.groupClause,
        select.windowClause,
        select.sortClause,
        select.lockingClause,
    ];
    let nodes = [
        select.whereClause,
        select.havingClause,
        select.limitOffset,
        select.limitCount,
    ];
    let is_bare =
        lists.iter().all(|list| list.is_null()) && nodes.iter().all(|node| node.is_null());
    match targets[..] {
        [target] if is_bare && target.name.is_null() && !is_star(target) => target.val,
        _ => raise(
            ERRCODE_SYNTAX_ERROR,
            "the condition is not a single expression",
            "Give what would follow WHERE, and nothing else.",
        ),
    }
}

/// `SELECT FROM ONLY table WHERE condition`, with its names resolved.
///
/// # Safety
/// `condition` must be what [`parse`] made of `source`.
unsafe fn analyze(condition: *mut Node, source: &CStr, table: Relation) -> *mut pg_sys::Query {
    // SAFETY: the nodes are filled in as the grammar would, and the table is open.
    let statement = unsafe {
        let schema = pg_sys::get_namespace_name(table.class().relnamespace);
        let from = pg_sys::makeRangeVar(schema, pg_sys::get_rel_name(table.oid()), -1);
        (*from).inh = false;
        let select = allocate(pg_sys::SelectStmt {
            type_: NodeTag::T_SelectStmt,
            fromClause: list_of([from]),
            whereClause: condition,
            ..Default::default()
        });
        let raw = allocate(pg_sys::RawStmt {
            type_: NodeTag::T_RawStmt,
            stmt: select.cast(),
            ..Default::default()
        });
        &mut *relay::parse_analyze_fixedparams(raw, source.as_ptr(), null_mut(), 0, null_mut())
    };
    if statement.hasSubLinks {
        raise(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "the condition cannot contain a subquery",
            "Run the subquery first, and put its result in the condition.",
        );
    }
    statement
}

/// Makes just enough planner state to look at a table's indexes, as CLUSTER does.
///
/// # Safety
/// `statement` must be what [`analyze`] made.
unsafe fn planner_state(statement: *mut pg_sys::Query) -> *mut pg_sys::PlannerInfo {
    // SAFETY: the caller vouches for the statement.
    unsafe {
        let root = allocate(pg_sys::PlannerInfo {
            type_: NodeTag::T_PlannerInfo,
            parse: statement,
            glob: allocate(pg_sys::PlannerGlobal {
                type_: NodeTag::T_PlannerGlobal,
                ..Default::default()
            }),
            query_level: 1,
            planner_cxt: pg_sys::CurrentMemoryContext,
            wt_param_id: -1,
            ..Default::default()
        });
        pg_sys::setup_simple_rel_arrays(root);
        root
    }
}

/// # Safety
/// `root` must be what [`planner_state`] made.
unsafe fn definition(root: *mut pg_sys::PlannerInfo, subject: &Subject) -> IndexDefinition {
    let index = subject.index.relation;
    // SAFETY: the statement has one relation.
    let table = unsafe {
        Rel::new(
            Planner::new(root),
            pg_sys::build_simple_rel(root, 1, null_mut()),
        )
    };
    let info = table.indexes().find(|info| info.indexoid == index.oid());
    info.map(IndexDefinition::new).unwrap_or_else(|| {
        raise(
            ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
            format!("the planner cannot use index \"{}\" yet", index.name()),
            "Try again once the transactions that are older than the index have ended.",
        )
    })
}

/// The statement's condition, simplified as the planner would, and cut at its ANDs.
///
/// # Safety
/// `root` must be what [`planner_state`] made.
unsafe fn clauses(root: *mut pg_sys::PlannerInfo) -> Vec<Clause> {
    // SAFETY: the statement has a condition. Matching reads no more of a RestrictInfo than this.
    unsafe {
        let condition = relay::eval_const_expressions(root, (*(*(*root).parse).jointree).quals);
        let parts = pg_sys::make_ands_implicit(pg_sys::canonicalize_qual(condition.cast(), false));
        Clause::list(list_of(members(parts).map(|clause| {
            allocate(pg_sys::RestrictInfo {
                type_: NodeTag::T_RestrictInfo,
                clause,
                ..Default::default()
            })
        })))
    }
}

/// An argument's value as a constant, as at the start of a scan.
fn evaluate(argument: Expr) -> Expr {
    let node: *mut Node = argument.as_ptr();
    // SAFETY: an argument names no column, and the result is in the current memory context.
    unsafe {
        let (result, modifier) = (pg_sys::exprType(node), pg_sys::exprTypmod(node));
        let collation = pg_sys::exprCollation(node);
        Expr::new(relay::evaluate_expr(
            node.cast(),
            result,
            modifier,
            collation,
        ))
    }
}
