//! Looking for the first entry of a search, in the order of one column.

use ubtree_core::scan::{Order, SortedScan};

use super::values::likely_query;
use super::{Allowance, Estimator};
use crate::columns::Decoder;
use crate::columns::conditions::strategy;
use crate::executor::plan::SortColumn;
use crate::index::OpenIndex;
use crate::planner::offers::{IndexDefinition, IndexSearch};
use crate::server::catalog;
use crate::server::nodes::Expr;
use crate::server::planning::Clause;
use crate::settings;

/// One look reads no more regions than this.
pub const MOST_LOOK_REGIONS: u64 = 256;

pub struct FirstRowLook<'a> {
    open: &'a OpenIndex,
    index: &'a IndexDefinition,
    order: SortColumn,
    scan: SortedScan,
    decoder: Decoder,
}

impl<'a> FirstRowLook<'a> {
    pub fn new(estimator: &'a Estimator, search: &'a IndexSearch, order: SortColumn) -> Self {
        let open = estimator.pages().expect("only a real index is looked at");
        let column = &search.index.layout.columns[order.column];
        let by = Order::Field {
            dimension: column.fields.start,
            descending: order.descending,
            nulls_first: order.nulls_first,
        };
        let (query, memory) = (likely_query(search).0, settings::server().work_mem);
        let mut scan = open.or_raise(SortedScan::new(&open.core, query, by, 0, memory));
        scan.expect_rows(1);
        Self {
            open,
            index: &search.index,
            order,
            scan,
            decoder: Decoder::new(column),
        }
    }

    /// Reads on until `regions` have been read in all. Returns whether the first entry is known.
    pub fn advance(&mut self, regions: u64, allowance: &Allowance) -> bool {
        let (open, before) = (self.open, self.scan.regions_read());
        let is_first = open.or_raise(self.scan.look_ahead(&open.core, regions));
        (allowance.look_regions).update(|spent| spent + self.scan.regions_read() - before);
        is_first
    }

    pub fn is_full(&self) -> bool {
        self.scan.peak().memory > settings::server().work_mem / 2
    }

    /// The share of the rows that pass some clauses which come before the best entry so far.
    pub fn share_before(&mut self, clauses: &[Clause]) -> f64 {
        let (table, column) = (
            self.index.table(),
            self.index.info.expression_of(self.order.column),
        );
        let value = match (self.scan.best())
            .map(|record| self.decoder.constant(record, column.type_oid()))
        {
            Some(Some(value)) => value,
            Some(None) if self.order.nulls_first => return 0.0,
            _ => return 1.0,
        };
        let class = self.index.info.class(self.order.column);
        let earlier = if self.order.descending {
            strategy::GREATER
        } else {
            strategy::LESS
        };
        let Some(operator) =
            catalog::family_member(class.family, class.input_type, class.input_type, earlier)
        else {
            return 0.0;
        };
        let (earlier, clauses) = (
            Expr::comparison(column, operator, value, class.collation),
            clauses.iter().copied(),
        );
        let all = table.selectivity(clauses.clone()).max(1e-12);
        (table.selectivity_with(clauses, [earlier]) / all).min(1.0)
    }
}
