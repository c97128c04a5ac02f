//! Parsing and planning a statement that is never run.
//!
//! Everything here allocates in the current memory context and takes the statement's locks, which
//! are at most `ROW EXCLUSIVE`. So call it within [`without_trace`](super::attempt::without_trace).

use std::ffi::{CString, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CmdType, Node, NodeTag, Oid, Plan, PlannedStmt, RawStmt};
use pgrx::{PgSqlErrorCode, pg_guard};

use super::encoding::{self, to_c_string};
use super::memory::allocate;
use super::nodes::{Expr, members};
use super::planning::{WhatIf, plan_what_if};
use super::report::raise;
use super::table_expression::attribute_name;
use super::user_functions::{RefusedCalls, is_foldable_call};
use super::{privileges, relay, spi};
use crate::compat::{self, TableAccess};

/// A parameter in LIMIT is taken to be this. The server would take a tenth of all the rows.
const PAGE_ROWS: i64 = 25;

/// One statement of a string.
pub struct Piece {
    pub text: String,
    /// False for a utility statement.
    pub has_plan: bool,
}

/// What a statement does to a table's rows.
pub struct Write {
    pub table: Oid,
    pub inserts: bool,
    /// The names of the columns that it sets.
    pub updated: Vec<String>,
}

#[derive(Default)]
pub struct PlanSummary {
    pub cost: f64,
    /// The rows that it inserts, updates or deletes.
    pub written_rows: f64,
    /// Those that the server's own scans read.
    pub indexes: Vec<Oid>,
}

/// The plans of a statement. Rules can make several of one.
pub struct Plans(Vec<*mut PlannedStmt>);

fn parse(source: &CString) -> Vec<*mut RawStmt> {
    let mode = pg_sys::RawParseMode::RAW_PARSE_DEFAULT;
    // SAFETY: the result is a list of RawStmts.
    unsafe { members(relay::raw_parser(source.as_ptr(), mode)) }.collect()
}

/// The query in a statement, unless it is a utility statement. Analysing one of those could take
/// any lock, or change the catalog.
///
/// # Safety
/// The statement must be the parser's.
unsafe fn query_in(statement: *mut RawStmt) -> Option<*mut Node> {
    // SAFETY: the tag says what the node is.
    unsafe {
        let mut node = (*statement).stmt;
        if (*node).type_ == NodeTag::T_DeclareCursorStmt {
            node = (*node.cast::<pg_sys::DeclareCursorStmt>()).query;
        }
        match (*node).type_ {
            NodeTag::T_SelectStmt => {
                let mut first = &*node.cast::<pg_sys::SelectStmt>();
                while let Some(left) = first.larg.as_ref() {
                    first = left;
                }
                first.intoClause.is_null().then_some(node)
            }
            NodeTag::T_InsertStmt
            | NodeTag::T_UpdateStmt
            | NodeTag::T_DeleteStmt
            | NodeTag::T_MergeStmt => Some(node),
            _ => None,
        }
    }
}

/// The statements of a string. A single one keeps the whole text.
pub fn split(text: &str) -> Vec<Piece> {
    let source = to_c_string(text);
    let statements = parse(&source);
    // SAFETY: the statement is the parser's.
    let piece = |&statement: &*mut RawStmt| unsafe {
        let rest = &source.to_bytes()[(*statement).stmt_location.max(0) as usize..];
        let text = match (*statement).stmt_len as usize {
            _ if statements.len() == 1 => text.to_owned(),
            0 => encoding::to_utf8(rest.trim_ascii()),
            length => encoding::to_utf8(rest[..length].trim_ascii()),
        };
        let has_plan = query_in(statement).is_some();
        Piece { text, has_plan }
    };
    statements.iter().map(piece).collect()
}

/// Resolves names and types. A parameter whose type is missing, or is the invalid OID, gets the one
/// that its place suggests.
fn analyse(source: &CString, types: &[Oid]) -> *mut pg_sys::Query {
    // Or pg_stat_statements would count the planning, and make room for the text at others' expense.
    spi::set_local(c"compute_query_id", c"off");
    // SAFETY: the statement is the parser's, and the server may enlarge the array of types.
    unsafe {
        let query = match parse(source)[..] {
            [statement] => query_in(statement).map(|query| (statement, query)),
            _ => None,
        };
        let Some((statement, query)) = query else {
            raise(
                PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED,
                "the text is not one statement with a plan",
                "Give a SELECT, INSERT, UPDATE, DELETE or MERGE.",
            );
        };
        (*statement).stmt = query;
        let mut known = pg_sys::palloc(size_of_val(types)).cast::<Oid>();
        known.copy_from_nonoverlapping(types.as_ptr(), types.len());
        let mut count = types.len() as i32;
        relay::parse_analyze_varparams(
            statement,
            source.as_ptr(),
            &mut known,
            &mut count,
            null_mut(),
        )
    }
}

/// Raises the ERROR that a statement's names or types would.
pub fn check(text: &str, types: &[Oid]) {
    let _refused = RefusedCalls::new();
    analyse(&to_c_string(text), types);
}

/// Calls that the planner would make become parameters, and parameters in LIMIT and OFFSET become
/// constants.
///
/// # Safety
/// `node` must be null, or part of an analysed query.
#[pg_guard]
unsafe extern "C-unwind" fn prepare(node: *mut Node, _context: *mut c_void) -> *mut Node {
    /// The highest that a client can bind. No parameter gets a value, so all may share it.
    const NUMBER: i32 = u16::MAX as i32;
    // SAFETY: the tag says what the part is, and the results are new nodes.
    let replace = |part: Expr| unsafe {
        if part.tag() == NodeTag::T_Query {
            let query =
                relay::relay(|| compat::query_tree_mutator(part.as_ptr(), prepare, null_mut(), 0));
            for (bound, usual) in [
                (&mut (*query).limitCount, PAGE_ROWS),
                (&mut (*query).limitOffset, 0),
            ] {
                if !bound.is_null() && Expr::new(*bound).has_client_parameter() {
                    *bound = Expr::constant(pg_sys::INT8OID, usual.into()).as_ptr();
                }
            }
            return Some(Expr::new(query));
        }
        is_foldable_call(part).then(|| {
            Expr::new(allocate(pg_sys::Param {
                xpr: pg_sys::Expr {
                    type_: NodeTag::T_Param,
                },
                paramkind: pg_sys::ParamKind::PARAM_EXTERN,
                paramid: NUMBER,
                paramtype: part.type_oid(),
                paramtypmod: -1,
                paramcollid: pg_sys::exprCollation(part.as_ptr()),
                location: -1,
            }))
        })
    };
    match node.is_null() {
        true => node,
        // SAFETY: the caller vouches for the node.
        false => unsafe { Expr::new(node) }.rewritten(replace).as_ptr(),
    }
}

impl Expr {
    /// Whether it holds a `$1`.
    pub fn has_client_parameter(self) -> bool {
        self.has_part(|part| {
            // SAFETY: the tag says what the node is.
            part.tag() == NodeTag::T_Param
                && unsafe { (*part.as_ptr::<pg_sys::Param>()).paramkind }
                    == pg_sys::ParamKind::PARAM_EXTERN
        })
    }
}

/// The attributes in one of a [`TableAccess`]'s sets.
fn attributes(set: *mut pg_sys::Bitmapset) -> Vec<i16> {
    let mut member = -1;
    let next = || {
        // SAFETY: the set is the plan's.
        member = unsafe { pg_sys::bms_next_member(set, member) };
        (member >= 0).then_some((member + pg_sys::FirstLowInvalidHeapAttributeNumber) as i16)
    };
    std::iter::from_fn(next).collect()
}

impl Plans {
    /// Plans a statement for any values of its parameters.
    pub fn new(text: &str, types: &[Oid], what_if: &dyn WhatIf) -> Self {
        let (source, _refused) = (to_c_string(text), RefusedCalls::new());
        // SAFETY: each step takes what the one before it made.
        unsafe {
            let queries = members::<pg_sys::Query>(relay::QueryRewrite(analyse(&source, types)));
            let plan = |query: *mut pg_sys::Query| {
                let prepared = relay::relay(|| prepare(query.cast(), null_mut()));
                plan_what_if(prepared.cast(), &source, what_if)
            };
            let has_plan =
                |&query: &*mut pg_sys::Query| (*query).commandType != CmdType::CMD_UTILITY;
            Self(queries.filter(has_plan).map(plan).collect())
        }
    }

    fn accesses(&self) -> impl Iterator<Item = TableAccess> {
        // SAFETY: the plans are the planner's.
        (self.0.iter()).flat_map(|&plan| unsafe { compat::table_accesses(&*plan) })
    }

    /// Raises an ERROR unless the user may read all that the statement does, as EXPLAIN would. Its
    /// costs come from the statistics of those columns.
    pub fn check_select(&self) {
        let reads =
            |access: &TableAccess| access.privileges & pg_sys::ACL_SELECT as pg_sys::AclMode != 0;
        for access in self.accesses().filter(reads) {
            privileges::check_select(access.user, access.table, &attributes(access.selected));
        }
    }

    /// Deletions are left out, since they touch no index.
    pub fn writes(&self) -> Vec<Write> {
        let write = |access: TableAccess| {
            let updated = attributes(access.updated).into_iter();
            Write {
                table: access.table,
                inserts: access.privileges & pg_sys::ACL_INSERT as pg_sys::AclMode != 0,
                updated: updated
                    .map(|each| attribute_name(access.table, each))
                    .collect(),
            }
        };
        let writes = self.accesses().map(write);
        writes
            .filter(|each| each.inserts || !each.updated.is_empty())
            .collect()
    }

    pub fn summary(&self) -> PlanSummary {
        let (mut summary, mut nodes) = (PlanSummary::default(), Vec::<*mut Plan>::new());
        // SAFETY: the plans are the planner's, and each tag says what its node is.
        unsafe {
            for &plan in &self.0 {
                summary.cost += (*(*plan).planTree).total_cost;
                nodes.extend(members((*plan).subplans).chain([(*plan).planTree]));
            }
            while let Some(node) = nodes.pop() {
                let Some(plan) = node.as_ref() else { continue };
                nodes.extend([plan.lefttree, plan.righttree]);
                let mut add = |children| nodes.extend(members::<Plan>(children));
                match plan.type_ {
                    NodeTag::T_Append => add((*node.cast::<pg_sys::Append>()).appendplans),
                    NodeTag::T_MergeAppend => add((*node.cast::<pg_sys::MergeAppend>()).mergeplans),
                    NodeTag::T_BitmapAnd => add((*node.cast::<pg_sys::BitmapAnd>()).bitmapplans),
                    NodeTag::T_BitmapOr => add((*node.cast::<pg_sys::BitmapOr>()).bitmapplans),
                    NodeTag::T_CustomScan => add((*node.cast::<pg_sys::CustomScan>()).custom_plans),
                    NodeTag::T_SubqueryScan => {
                        nodes.push((*node.cast::<pg_sys::SubqueryScan>()).subplan)
                    }
                    NodeTag::T_ModifyTable => summary.written_rows += (*plan.lefttree).plan_rows,
                    NodeTag::T_IndexScan => summary
                        .indexes
                        .push((*node.cast::<pg_sys::IndexScan>()).indexid),
                    NodeTag::T_IndexOnlyScan => summary
                        .indexes
                        .push((*node.cast::<pg_sys::IndexOnlyScan>()).indexid),
                    NodeTag::T_BitmapIndexScan => summary
                        .indexes
                        .push((*node.cast::<pg_sys::BitmapIndexScan>()).indexid),
                    _ => {}
                }
            }
        }
        summary
    }
}
