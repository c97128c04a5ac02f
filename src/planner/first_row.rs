//! Correcting the start-up cost of other indexes' ordered scans, under a LIMIT.
//!
//! The server assumes that the rows which pass a filter are spread evenly along a B-tree. When
//! they lie at its far end, or nowhere, a plan that looks cheap reads the whole table. This index
//! can tell where the first of them is, so it looks, much as the server itself looks up the ends
//! of a B-tree. It looks only when such a plan would win, and stops once that is seen to be right.

use pgrx::pg_sys::{self, Datum, IndexPath, NodeTag, Oid, Path};
use ubtree_core::scan::{Order, SortedScan};

use super::cheap_plans::{filters_of, trust_filters};
use super::cost::likely_query;
use super::orders::SortOrder;
use super::per_query::{self, PerQuery};
use super::{Candidate, Clause, Matched};
use crate::columns::Decoder;
use crate::columns::conditions::strategy;
use crate::executor::plan::SortColumn;
use crate::server::catalog;
use crate::server::nodes::{Expr, list_of, members};
use crate::settings;

/// One look reads no more regions than this, and a whole query's looks twice as many.
const MOST_REGIONS: u64 = 256;
/// After this many looks that changed nothing, a query's other partitions are taken to be alike.
const MOST_IDLE_LOOKS: u32 = 2;

#[derive(Clone, Copy, Default)]
struct Spent {
    regions: u64,
    idle_looks: u32,
}

thread_local! {
    static SPENT: PerQuery<Spent> = const { PerQuery::new(None) };
}

/// The cost of a path's first `share` of rows.
fn cost_of_first(path: &Path, share: f64) -> f64 {
    path.startup_cost + share * (path.total_cost - path.startup_cost)
}

/// Another index's scan in the same order, which filters some of the rows that it reads.
struct OtherScan<'a> {
    scan: &'a mut IndexPath,
    /// What the rows that it reads all pass: its own conditions, and what its predicate implies.
    bounds: Vec<Clause>,
    /// By the statistics, the share of it that comes before its first row.
    start: f64,
    /// The share of it that comes before the first row that passes its filters.
    wasted: f64,
}

fn other_scans<'a>(candidate: &'a Candidate, own: &Path) -> Vec<OtherScan<'a>> {
    let (rel, mut found) = (candidate.table.rel(), Vec::new());
    // SAFETY: these are lists of the relation's paths, and the tag says what each is.
    unsafe {
        let first_key = list_of(members::<pg_sys::PathKey>(own.pathkeys).take(1));
        for path in members::<Path>(rel.pathlist).chain(members(rel.partial_pathlist)) {
            if (*path).type_ != NodeTag::T_IndexPath
                || !(*path).param_info.is_null()
                || !pg_sys::pathkeys_contained_in(first_key, (*path).pathkeys)
            {
                continue;
            }
            let scan = &mut *path.cast::<IndexPath>();
            let filters = filters_of(scan);
            let mut bounds = candidate.table.restrictions();
            bounds.retain(|clause| !filters.contains(clause));
            if !filters.is_empty() {
                found.push(OtherScan {
                    scan,
                    bounds,
                    start: 0.0,
                    wasted: 0.0,
                });
            }
        }
    }
    found
}

/// A sort by one column of an index.
#[derive(Clone, Copy)]
struct ColumnOrder<'a> {
    candidate: &'a Candidate,
    column: usize,
    descending: bool,
    nulls_first: bool,
}

/// A search for the first entry that meets some conditions.
struct Look<'a> {
    order: ColumnOrder<'a>,
    scan: SortedScan,
    decoder: Decoder,
}

impl<'a> Look<'a> {
    fn new(order: ColumnOrder<'a>, matched: &Matched) -> Self {
        let index = &order.candidate.index;
        let column = &index.layout.columns[order.column];
        let by = Order::Field {
            dimension: column.fields.start,
            descending: order.descending,
            nulls_first: order.nulls_first,
        };
        let (query, _) = likely_query(order.candidate, matched);
        let memory = settings::server().work_mem;
        let mut scan = index.or_raise(SortedScan::new(&index.core, query, by, 0, memory));
        scan.expect_rows(1);
        Self {
            order,
            scan,
            decoder: Decoder::new(column),
        }
    }

    /// Reads on until `regions` have been read in all. Returns whether the first entry is known.
    fn advance(&mut self, regions: u64) -> bool {
        let (index, before) = (&self.order.candidate.index, self.scan.regions_read());
        let is_first = index.or_raise(self.scan.look_ahead(&index.core, regions));
        let more = self.scan.regions_read() - before;
        per_query::with(&SPENT, self.order.candidate.table, |spent| {
            spent.regions += more
        });
        is_first
    }

    /// The share of the rows that pass some clauses which come before the best entry so far.
    fn share_before(&mut self, clauses: &[Clause]) -> f64 {
        let table = self.order.candidate.table;
        let earlier = match self.scan.best().map(|record| self.decoder.decode(record)) {
            Some(Some(value)) => self.order.before(value),
            Some(None) if self.order.nulls_first => return 0.0,
            _ => return 1.0,
        };
        let Some(earlier) = earlier else { return 0.0 };
        let own = || {
            clauses
                .iter()
                .map(|clause| clause.as_ptr().cast::<pg_sys::Node>())
        };
        let all = table.selectivity(list_of(own())).max(1e-12);
        (table.selectivity(list_of(own().chain([earlier.as_ptr()]))) / all).min(1.0)
    }
}

impl ColumnOrder<'_> {
    /// `column < value`, or `>`. The value must stay in place while the clause is used.
    fn before(self, value: Datum) -> Option<Expr> {
        let (family, input_type, collation) = self.candidate.class(self.column);
        let strategy = match self.descending {
            true => strategy::GREATER,
            false => strategy::LESS,
        };
        let operator = catalog::family_member(family, input_type, input_type, strategy)?;
        let left = self.candidate.expression_of(self.column);
        let value_type = catalog::base_type(left.type_oid());
        let shape = catalog::type_shape(value_type);
        // SAFETY: the value is of the column's type, and the operator of its family.
        unsafe {
            let length = shape.length.into();
            let right = pg_sys::makeConst(
                value_type,
                -1,
                collation,
                length,
                value,
                false,
                shape.by_value,
            );
            Some(Expr::new(pg_sys::make_opclause(
                operator,
                pg_sys::BOOLOID,
                false,
                left.as_ptr(),
                right.cast(),
                Oid::INVALID,
                collation,
            )))
        }
    }

    fn names_another_column(self, matched: &Matched) -> bool {
        let mut found = false;
        for part in &matched.parts {
            (part.condition).each_column(&mut |each| found |= each != self.column);
        }
        found
    }

    /// Finds where another scan starts, which statistics cannot tell if its own conditions are on
    /// other columns. Returns false if this index cannot tell either.
    fn find_start(self, other: &mut OtherScan) -> bool {
        let matched = Matched::new(self.candidate, other.bounds.clone());
        if !matched.filters.is_empty() {
            return false;
        }
        if !self.names_another_column(&matched) {
            return true;
        }
        let mut look = Look::new(self, &matched);
        let is_known = look.advance(MOST_REGIONS);
        other.start = look.share_before(&other.bounds);
        is_known && other.start < 1.0
    }
}

/// Call before `own`, the sorted scan's path, is added.
pub fn correct_other_scans(
    candidate: &Candidate,
    matched: &Matched,
    order: &SortOrder,
    own: &Path,
) {
    let (table, root) = (candidate.table, candidate.table.root());
    let Some(&SortColumn {
        column,
        descending,
        nulls_first,
    }) = order.sorting.columns().first()
    else {
        return;
    };
    let order = ColumnOrder {
        candidate,
        column,
        descending,
        nulls_first,
    };
    // SAFETY: both are lists of the planner's path keys.
    let is_asked = unsafe { pg_sys::pathkeys_contained_in(own.pathkeys, root.query_pathkeys) };
    if root.limit_tuples <= 0.0 || !is_asked || !order.names_another_column(matched) {
        return;
    }
    let spent = per_query::with(&SPENT, table, |spent| *spent);
    if spent.regions >= 2 * MOST_REGIONS || spent.idle_looks >= MOST_IDLE_LOOKS {
        return;
    }
    let share = (root.limit_tuples / own.rows).min(1.0);
    let wins = |other: &OtherScan| {
        cost_of_first(&other.scan.path, share + other.wasted) < cost_of_first(own, share)
    };
    let mut others = other_scans(candidate, own);
    if !others.iter().any(wins) || !candidate.shows_all_rows() {
        return;
    }
    others.retain_mut(|other| order.find_start(other));

    let (mut look, mut regions) = (Look::new(order, matched), 1);
    loop {
        let is_first = look.advance(regions);
        for other in &mut others {
            let reached = look.share_before(&other.bounds);
            other.wasted = (reached - other.start).max(0.0) / (1.0 - other.start);
        }
        if others.is_empty() || others.iter().any(wins) {
            let idle_looks = per_query::with(&SPENT, table, |spent| {
                spent.idle_looks += 1;
                spent.idle_looks
            });
            if idle_looks >= MOST_IDLE_LOOKS && !others.is_empty() {
                trust_filters(table);
            }
            return;
        }
        let is_full = look.scan.peak().memory > settings::server().work_mem / 2;
        if is_first || regions >= MOST_REGIONS || is_full {
            break;
        }
        regions *= 2;
    }
    for other in others {
        other.scan.path.startup_cost = cost_of_first(&other.scan.path, other.wasted);
    }
}
