//! Leaving a table to another index that already reads only a few entries.
//!
//! Costing a ubtree search takes as long as a B-tree needs to return a few hundred rows. No plan of
//! ours could win that time back, so none is made.

use pgrx::pg_sys::{self, IndexOptInfo, IndexPath, NodeTag, Path, RelOptInfo};
use rustc_hash::FxHashSet;

use super::cost::page_costs;
use super::per_query::{self, PerQuery};
use super::table::is_ubtree;
use super::{Clause, Table};
use crate::server::nodes::{list_of, members};
use crate::settings;

/// With a visit to the heap for each, and without.
const FEW_ROWS: f64 = 300.0;
const FEW_ENTRIES: f64 = 800.0;
/// A filter that passes fewer rows than this may reject all of those that come first.
const HARMLESS_FILTER: f64 = 0.9;

thread_local! {
    /// The addresses of the relations that are known to have such a plan. Its path may be replaced.
    static SERVED: PerQuery<FxHashSet<usize>> = const { PerQuery::new(None) };
    /// Those of the queries and subqueries whose filters have been seen to pass rows early.
    static TRUSTED: PerQuery<FxHashSet<usize>> = const { PerQuery::new(None) };
}

/// Takes the filters to be spread evenly along the indexes of the table's other partitions.
pub fn trust_filters(table: Table) {
    per_query::with(&TRUSTED, table, |trusted| trusted.insert(table.root.addr()));
}

/// Puts a table's ubtree indexes last, so that the others' paths exist when ours are costed.
///
/// # Safety
/// The relation's indexes must just have been listed.
pub unsafe fn put_own_indexes_last(rel: *mut RelOptInfo) {
    // SAFETY: this is a list of IndexOptInfos, which nothing else has seen yet.
    unsafe {
        let indexes = members::<IndexOptInfo>((*rel).indexlist);
        if indexes.len() > 1 && indexes.clone().any(|info| is_ubtree(&*info)) {
            let mut indexes: Vec<_> = indexes.collect();
            indexes.sort_by_key(|&info| is_ubtree(&*info));
            (*rel).indexlist = list_of(indexes);
        }
    }
}

/// The clauses that an index scan tests on the rows that it reads.
pub fn filters_of(scan: &IndexPath) -> Vec<Clause> {
    // SAFETY: these are the path's own lists.
    unsafe {
        let mut filters = Clause::list((*scan.indexinfo).indrestrictinfo);
        for used in members::<pg_sys::IndexClause>(scan.indexclauses) {
            filters.retain(|clause| clause.as_ptr() != (*used).rinfo);
        }
        filters
    }
}

/// A B-tree reads all that its leading conditions allow, however few entries pass the others. Only
/// its cost shows that, so the server's usual formula is turned round.
fn entries_read(table: Table, scan: &IndexPath) -> f64 {
    /// Allows for the parts of the cost that this leaves out.
    const TOLERANCE: f64 = 2.0;
    // SAFETY: these are the path's own index and clauses.
    let (index, conditions) = unsafe {
        let conditions = pg_sys::get_quals_from_indexclauses(scan.indexclauses);
        (
            &*scan.indexinfo,
            members::<pg_sys::Node>(conditions).len() as f64,
        )
    };
    let (server, (page, _)) = (settings::server(), page_costs(index.reltablespace));
    let each = server.cpu_index_tuple_cost
        + conditions * server.cpu_operator_cost
        + page * f64::from(index.pages) / index.tuples.max(1.0);
    let read = (scan.indextotalcost - scan.path.startup_cost - page) / each;
    let passing = scan.indexselectivity * table.rel().tuples;
    if read > TOLERANCE * passing {
        read
    } else {
        passing
    }
}

fn reads_few_entries(table: Table, scan: &IndexPath) -> bool {
    let root = table.root();
    let entries = entries_read(table, scan);
    let is_alone = table.is_alone();
    // SAFETY: all of these are the planner's.
    let (is_in_order, may_sort) = unsafe {
        (
            pg_sys::pathkeys_contained_in(root.query_pathkeys, scan.path.pathkeys),
            pg_sys::enable_sort,
        )
    };
    let few = match scan.path.pathtype {
        NodeTag::T_IndexOnlyScan => FEW_ENTRIES,
        _ => FEW_ROWS,
    };
    if entries <= few && !scan.indexclauses.is_null() {
        return is_in_order || may_sort;
    }
    let passing = scan.path.rows / entries.max(1.0);
    let is_limited = root.limit_tuples > 0.0 && root.limit_tuples <= few * passing;
    let is_trusted = || {
        per_query::with(&TRUSTED, table, |trusted| {
            trusted.contains(&table.root.addr())
        })
    };
    is_limited && is_alone && is_in_order && (passing >= HARMLESS_FILTER || is_trusted())
}

pub fn is_served(table: Table) -> bool {
    if !settings::server().enable_indexscan {
        return false;
    }
    // SAFETY: these are the relation's lists, and the tag says what each path is.
    let is_found = unsafe {
        if members::<IndexOptInfo>(table.rel().indexlist).all(|info| is_ubtree(&*info)) {
            return false;
        }
        members::<Path>(table.rel().pathlist).any(|path| {
            (*path).type_ == NodeTag::T_IndexPath
                && (*path).param_info.is_null()
                && !is_ubtree(&*(*path.cast::<IndexPath>()).indexinfo)
                && reads_few_entries(table, &*path.cast())
        })
    };
    per_query::with(&SERVED, table, |served| {
        if is_found {
            served.insert(table.rel.addr());
        }
        served.contains(&table.rel.addr())
    })
}
