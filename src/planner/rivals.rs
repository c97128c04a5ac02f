//! Correcting the start-up cost of other indexes' ordered scans, under a LIMIT.
//!
//! The server assumes that the rows which pass a filter are spread evenly along a B-tree. When
//! they lie at its far end, or nowhere, a plan that looks cheap reads the whole table. This index
//! can tell where the first of them is, so it looks, much as the server itself looks up the ends
//! of a B-tree. It looks only when such a plan would win, and stops once that is seen to be right.

use pgrx::pg_sys::{self, Datum, IndexPath, NodeTag, Oid, Path};
use ubtree_core::scan::{Order as CoreOrder, SortedScan};

use super::cost::likely_query;
use super::orders::Order;
use super::{Candidate, Matched};
use crate::columns::Decoder;
use crate::columns::conditions::strategy;
use crate::executor::Sorting;
use crate::server::catalog;
use crate::server::nodes::{Expr, members};
use crate::settings;

/// The planner reads no more regions than this.
const MOST_REGIONS: u64 = 256;

/// The cost of a path's first `share` of rows.
fn cost_of_first(path: &Path, share: f64) -> f64 {
    path.startup_cost + share * (path.total_cost - path.startup_cost)
}

/// Another index's scan in the same order.
struct Rival<'a> {
    scan: &'a mut IndexPath,
    /// The share of it that comes before the first row that passes.
    wasted: f64,
}

impl Rival<'_> {
    /// The share of the scan that passes one more clause.
    fn share_passing(&self, candidate: &Candidate, clause: Expr) -> f64 {
        // SAFETY: these are the path's own clauses, in a new list.
        let (own, more) = unsafe {
            let own = pg_sys::get_quals_from_indexclauses(self.scan.indexclauses);
            (
                own,
                pg_sys::lappend(pg_sys::list_copy(own), clause.as_ptr()),
            )
        };
        (candidate.table.selectivity(more) / candidate.table.selectivity(own).max(1e-12)).min(1.0)
    }
}

fn rivals<'a>(candidate: &'a Candidate, own: &Path) -> Vec<Rival<'a>> {
    let rel = candidate.table.rel();
    // SAFETY: these are lists of the relation's paths, and the tag says what each is.
    unsafe {
        let paths = members::<Path>(rel.pathlist).chain(members(rel.partial_pathlist));
        let scans = paths.filter(|&path| {
            (*path).type_ == NodeTag::T_IndexPath
                && (*path).param_info.is_null()
                && pg_sys::pathkeys_contained_in(own.pathkeys, (*path).pathkeys)
        });
        let rival = |path: *mut Path| Rival {
            scan: &mut *path.cast(),
            wasted: 0.0,
        };
        scans.map(rival).collect()
    }
}

/// `column <= value`, or `>=`. The value must stay in place while the clause is used.
fn up_to(candidate: &Candidate, column: usize, descending: bool, value: Datum) -> Option<Expr> {
    let (family, input_type, collation) = candidate.class(column);
    let strategy = if descending {
        strategy::GREATER_OR_EQUAL
    } else {
        strategy::LESS_OR_EQUAL
    };
    let operator = catalog::family_member(family, input_type, input_type, strategy)?;
    let left = candidate.expression_of(column);
    // SAFETY: the value is of the column's type, and the operator of its family.
    unsafe {
        let value_type = pg_sys::getBaseType(pg_sys::exprType(left.as_ptr()));
        let shape = catalog::type_shape(value_type);
        let right = pg_sys::makeConst(
            value_type,
            -1,
            collation,
            shape.length.into(),
            value,
            false,
            shape.by_value,
        );
        let clause = pg_sys::make_opclause(
            operator,
            pg_sys::BOOLOID,
            false,
            left.as_ptr(),
            right.cast(),
            Oid::INVALID,
            collation,
        );
        Some(Expr::new(clause))
    }
}

/// Call before `own`, the sorted scan's path, is added.
pub fn correct(candidate: &Candidate, matched: &Matched, order: &Order, own: &Path) {
    let (root, index) = (candidate.table.root(), &candidate.index);
    let Sorting::Column {
        column,
        descending,
        nulls_first,
    } = order.sorting
    else {
        return;
    };
    let mut filters_elsewhere = false;
    for part in &matched.parts {
        part.condition
            .each_column(&mut |each| filters_elsewhere |= each != column);
    }
    // SAFETY: both are lists of the planner's path keys.
    let is_asked = unsafe { pg_sys::pathkeys_contained_in(own.pathkeys, root.query_pathkeys) };
    if root.limit_tuples <= 0.0 || !is_asked || !filters_elsewhere {
        return;
    }
    let share = (root.limit_tuples / own.rows).min(1.0);
    let wins = |rival: &Rival| {
        cost_of_first(&rival.scan.path, share + rival.wasted) < cost_of_first(own, share)
    };
    let mut rivals = rivals(candidate, own);
    if !rivals.iter().any(wins) {
        return;
    }

    let layout = &index.layout.columns[column];
    let order = CoreOrder::Field {
        dimension: layout.fields.start,
        descending,
        nulls_first,
    };
    let (query, _) = likely_query(candidate, matched);
    let mut scan = index.or_raise(SortedScan::new(
        &index.core,
        query,
        order,
        0,
        settings::server().work_mem,
    ));
    let (mut decoder, mut regions) = (Decoder::new(layout), 1);
    loop {
        let is_first = index.or_raise(scan.look_ahead(&index.core, regions));
        let best = scan.best().map(|record| decoder.decode(record));
        let clause = best
            .flatten()
            .and_then(|value| up_to(candidate, column, descending, value));
        for rival in &mut rivals {
            rival.wasted = match (best, clause) {
                (Some(None), _) if nulls_first => 0.0,
                (_, Some(clause)) => rival.share_passing(candidate, clause),
                _ => 1.0,
            };
        }
        if rivals.iter().any(wins) {
            return;
        }
        if is_first
            || regions >= MOST_REGIONS
            || scan.peak().memory > settings::server().work_mem / 2
        {
            break;
        }
        regions *= 2;
    }
    for rival in rivals {
        rival.scan.path.startup_cost = cost_of_first(&rival.scan.path, rival.wasted);
    }
}
