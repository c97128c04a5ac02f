//! Reading paths.

use std::ffi::CStr;

use pgrx::pg_sys::{self, NodeTag};

use super::{Clause, IndexInfo, Parameters, PathKeys, Rel, custom, readable};
use crate::compat;
use crate::server::catalog;
use crate::server::nodes::{Shape, members};

/// Adding a path to a relation may free it, or any other path in that relation's lists. So a handle
/// on one of those must not be used after that.
#[derive(Clone, Copy)]
pub struct Path(pub(super) *mut pg_sys::Path);

readable!(Path, 0, pg_sys::Path);

/// Where a path's rows come from, under any projection, sort or Gather.
#[derive(PartialEq)]
pub enum PathSource<'a> {
    /// One of the server's scans of a table's own pages, or one of this extension's nodes.
    Heap,
    Append,
    /// Another extension's node, with its name.
    Extension(&'a CStr),
    Other,
}

/// One of the server's scans of an index, or the part of a bitmap scan that reads the index.
#[derive(Clone, Copy)]
pub struct IndexPath {
    pub index: IndexInfo,
    pub(super) scan: *mut pg_sys::IndexPath,
}

readable!(IndexPath, scan, pg_sys::IndexPath);

impl Path {
    pub fn order(self) -> PathKeys {
        PathKeys(self.pathkeys)
    }

    pub fn parameters(self) -> Option<Parameters> {
        (!self.param_info.is_null()).then_some(Parameters(self.param_info))
    }

    /// Whether the planner would rather use the other.
    pub fn costs_more_than(self, other: Self) -> bool {
        compat::costs_more(&self, &other)
    }

    /// The input of a step that neither adds nor removes rows of the relation.
    fn passed_on(self) -> Option<Self> {
        // SAFETY: the tag says what the path is.
        Some(Self(unsafe {
            match self.type_ {
                NodeTag::T_ProjectionPath => (*self.0.cast::<pg_sys::ProjectionPath>()).subpath,
                NodeTag::T_ProjectSetPath => (*self.0.cast::<pg_sys::ProjectSetPath>()).subpath,
                NodeTag::T_GatherPath => (*self.0.cast::<pg_sys::GatherPath>()).subpath,
                NodeTag::T_GatherMergePath => (*self.0.cast::<pg_sys::GatherMergePath>()).subpath,
                NodeTag::T_SortPath | NodeTag::T_IncrementalSortPath => {
                    (*self.0.cast::<pg_sys::SortPath>()).subpath
                }
                _ => return None,
            }
        }))
    }

    pub fn source(mut self) -> PathSource<'static> {
        while let Some(input) = self.passed_on() {
            self = input;
        }
        match self.pathtype {
            NodeTag::T_SeqScan
            | NodeTag::T_IndexScan
            | NodeTag::T_IndexOnlyScan
            | NodeTag::T_BitmapHeapScan
            | NodeTag::T_TidScan
            | NodeTag::T_TidRangeScan => PathSource::Heap,
            NodeTag::T_Append | NodeTag::T_MergeAppend => PathSource::Append,
            // SAFETY: the tag says what the path is, and its table of methods is static.
            NodeTag::T_CustomScan => unsafe {
                match (*self.0.cast::<pg_sys::CustomPath>()).methods {
                    methods if custom::are_own(methods) => PathSource::Heap,
                    methods => PathSource::Extension(CStr::from_ptr((*methods).CustomName)),
                }
            },
            _ => PathSource::Other,
        }
    }

    /// Whether it is the extension's own, under any projection, sort or Gather.
    pub fn is_own(mut self) -> bool {
        while let Some(input) = self.passed_on() {
            self = input;
        }
        self.pathtype == NodeTag::T_CustomScan && self.source() == PathSource::Heap
    }

    /// For a path of `table`: its scan of an index, if it is an index scan or an index-only scan.
    pub fn index_scan(self, table: Rel) -> Option<IndexPath> {
        // SAFETY: the tag says what the path is.
        (self.type_ == NodeTag::T_IndexPath)
            .then(|| unsafe { IndexPath::new(table, self.0.cast()) })
    }

    /// Likewise, if it is a bitmap scan of a single index.
    pub fn bitmap_scan(self, table: Rel) -> Option<IndexPath> {
        if self.type_ != NodeTag::T_BitmapHeapPath {
            return None;
        }
        // SAFETY: the tag says what the path is.
        Self(unsafe { (*self.0.cast::<pg_sys::BitmapHeapPath>()).bitmapqual }).index_scan(table)
    }

    /// Whether it is a bitmap scan that intersects several indexes.
    pub fn is_bitmap_and(self) -> bool {
        // SAFETY: the tag says what the path is.
        self.type_ == NodeTag::T_BitmapHeapPath
            && unsafe { (*(*self.0.cast::<pg_sys::BitmapHeapPath>()).bitmapqual).type_ }
                == NodeTag::T_BitmapAndPath
    }

    pub fn set_rows(self, rows: f64) {
        // SAFETY: the path is live, and nothing borrows this field.
        unsafe { (*self.0).rows = rows };
    }

    pub fn keep_from_workers(self) {
        // SAFETY: as above.
        unsafe { (*self.0).parallel_safe = false };
    }
}

impl IndexPath {
    /// # Safety
    /// The path must be a scan of one of the table's indexes.
    pub(super) unsafe fn new(table: Rel, scan: *mut pg_sys::IndexPath) -> Self {
        // SAFETY: the caller vouches for the path.
        let info = unsafe { (*scan).indexinfo };
        let index = IndexInfo { table, info };
        Self { index, scan }
    }

    pub fn as_path(self) -> Path {
        Path(self.scan.cast())
    }

    pub fn is_index_only(self) -> bool {
        self.path.pathtype == NodeTag::T_IndexOnlyScan
    }

    fn index_clauses(&self) -> impl Iterator<Item = &pg_sys::IndexClause> {
        // SAFETY: this is a list of IndexClauses.
        unsafe { members(self.indexclauses).map(|each| &*each) }
    }

    /// What it searches by. A comparison comes as the query has it, even if the server has turned
    /// it round, so that it is the same clause for every path.
    pub fn conditions(self) -> Vec<Clause> {
        let mut conditions = Vec::new();
        for each in self.index_clauses() {
            let written = Clause(each.rinfo);
            match !each.lossy && written.expr().tag() == NodeTag::T_OpExpr {
                true => conditions.push(written),
                // SAFETY: this is a list of RestrictInfos.
                false => conditions.extend(unsafe { Clause::list(each.indexquals) }),
            }
        }
        conditions
    }

    /// For a B-tree, the share of its entries that it reads: all that pass the conditions on its
    /// first columns, as far as the first column that has no equality.
    pub fn leading_selectivity(self) -> f64 {
        let (mut leading, mut last_column) = (Vec::new(), 0);
        for each in self.index_clauses() {
            let (column, clause) = (each.indexcol as usize, Clause(each.rinfo));
            if column > last_column {
                return self.index.selectivity(leading);
            }
            leading.push(clause);
            let family = self.index.class(column).family;
            let is_equality = match clause.expr().shape() {
                Shape::Call(call) | Shape::CallAny(call) => (call.operator)
                    .and_then(|operator| catalog::family_strategy(operator, family))
                    .is_some_and(|(strategy, _)| {
                        u32::from(strategy) == pg_sys::BTEqualStrategyNumber
                    }),
                _ => true,
            };
            last_column = last_column.max(column + usize::from(is_equality));
        }
        self.indexselectivity
    }

    /// The table's clauses that it tests on the rows that it has read.
    pub fn filters(self) -> Vec<Clause> {
        let mut used: Vec<_> = self.index_clauses().map(|each| each.rinfo).collect();
        used.sort_unstable();
        // SAFETY: this is a list of RestrictInfos.
        let mut filters = unsafe { Clause::list(self.index.indrestrictinfo) };
        filters.retain(|clause| used.binary_search(&clause.0).is_err());
        filters
    }

    /// Raises the cost before its first row. The total, by which paths are listed, stays.
    pub fn delay_start(self, startup_cost: f64) {
        // SAFETY: the path is live, and nothing borrows this field.
        unsafe { (*self.scan).path.startup_cost = startup_cost.min(self.path.total_cost) };
    }
}
