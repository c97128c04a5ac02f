//! The orders that an index can give and that the query has a use for.

use pgrx::pg_sys::{self, Oid};

use super::{IndexDefinition, matcher};
use crate::columns::conditions::strategy;
use crate::columns::{Coding, Kind, Scalar};
use crate::executor::plan::{SortColumn, Sorting};
use crate::server::aggregates::AggregateCall;
use crate::server::catalog::{self, FLOAT_BTREE_FAMILY};
use crate::server::nodes::{Expr, Shape};
use crate::server::planning::{PathKey, PathKeys};
use crate::settings;

#[derive(Clone)]
pub struct SortOrder {
    pub path_keys: PathKeys,
    pub sorting: Sorting,
    /// What is sorted by, and for a distance its origin.
    pub expressions: Vec<Expr>,
    pub origin: Option<Expr>,
}

/// A call of `min`, `max`, or another aggregate that gives the first value in an operator's order.
#[derive(Clone, Copy)]
pub struct Extreme {
    pub value: Expr,
    operator: Oid,
    collation: Oid,
}

impl Extreme {
    pub fn of(call: AggregateCall) -> Option<Self> {
        if call.filter().is_some() || call.is_ordered() || call.is_distinct() {
            return None;
        }
        Some(Self {
            value: call.argument()?,
            operator: catalog::aggregate_sort_operator(call.aggfnoid)?,
            collation: call.inputcollid,
        })
    }
}

/// The operator by which a column's stored values rise, its input type, and its collation.
fn column_order(index: &IndexDefinition, column: usize) -> Option<(Oid, Oid, Oid)> {
    let Kind::Scalar(scalar) = index.kind(column) else {
        return None;
    };
    if index.is_key(column) {
        let class = index.info.class(column);
        let less = catalog::family_member(
            class.family,
            class.input_type,
            class.input_type,
            strategy::LESS,
        )?;
        return Some((less, class.input_type, class.collation));
    }
    // An INCLUDE column has no order of its own, but these are stored in their type's.
    let column_type = catalog::base_type(index.info.expression_of(column).type_oid());
    let is_in_order = match scalar {
        Scalar::Coded(_) => Coding::for_type(column_type).is_some_and(|each| !each.is_float()),
        Scalar::Stored(_) => column_type == pg_sys::UUIDOID,
    };
    is_in_order.then(|| {
        (
            catalog::default_less_than(column_type),
            column_type,
            Oid::INVALID,
        )
    })
}

/// Each key column's ascending path key, if the query sorts or merges by it in any direction. The
/// INCLUDE columns follow if there are several `keys`.
fn ascending_keys(index: &IndexDefinition, keys: PathKeys) -> Vec<Option<PathKey>> {
    let columns = match keys.len() {
        0 | 1 => index.info.key_columns(),
        _ => 0..index.info.attributes().len(),
    };
    let key = |column| {
        if !keys.may_sort_by(index.info, column) {
            return None;
        }
        let order = column_order(index, column)?;
        PathKey::ascending(index.table(), index.info.expression_of(column), order)
    };
    columns.map(key).collect()
}

impl SortOrder {
    pub fn useful(index: &IndexDefinition) -> Vec<Self> {
        let (table, mut orders) = (index.table(), Vec::new());
        if !PathKeys::any_is_useful_for(table) {
            return orders;
        }
        if settings::ENABLE_TETRIS.get() {
            let ascending = ascending_keys(index, table.planner.wanted_order());
            let asked = Self::by_first_keys(index, &ascending, table.planner.wanted_order());
            // A merge join may have a use for any one column.
            for &key in ascending[index.info.key_columns()].iter().flatten() {
                let only = PathKeys::from_iter([key]);
                let is_asked = asked
                    .as_ref()
                    .is_some_and(|order| only.starts_with(order.path_keys));
                if !is_asked && only.is_useful_for(table) {
                    orders.extend(Self::by_first_keys(index, &ascending, only));
                }
            }
            orders.extend(asked);
        }
        if settings::ENABLE_NEAREST.get() {
            orders.extend(Self::by_distance(index));
        }
        orders
    }

    fn by_columns(index: &IndexDefinition, columns: Vec<SortColumn>, path_keys: PathKeys) -> Self {
        Self {
            path_keys,
            expressions: (columns
                .iter()
                .map(|each| index.info.expression_of(each.column)))
            .collect(),
            sorting: Sorting::Columns(columns),
            origin: None,
        }
    }

    /// The order of as many of the first path keys as the index has columns for.
    fn by_first_keys(
        index: &IndexDefinition,
        ascending: &[Option<PathKey>],
        keys: PathKeys,
    ) -> Option<Self> {
        let column = |key: PathKey| {
            let is_same = |own: &Option<PathKey>| own.is_some_and(|own| own.sorts_like(key));
            Some(SortColumn {
                column: ascending.iter().position(is_same)?,
                descending: key.is_descending(),
                nulls_first: key.pk_nulls_first,
            })
        };
        let columns: Vec<_> = keys.iter().map_while(column).collect();
        let served = keys.iter().take(columns.len());
        // Only a key column can say which leaf to read first.
        (index.is_key(columns.first()?.column))
            .then(|| Self::by_columns(index, columns, served.collect()))
    }

    /// The order of some path keys, if the index has a column for each.
    pub fn by_all_keys(index: &IndexDefinition, keys: PathKeys) -> Option<Self> {
        Self::by_first_keys(index, &ascending_keys(index, keys), keys)
            .filter(|order| order.path_keys.starts_with(keys))
    }

    /// `ORDER BY point <-> origin`, with the sides either way round.
    fn by_distance(index: &IndexDefinition) -> Option<Self> {
        let key = index.table().planner.wanted_order().iter().next()?;
        if key.pk_opfamily != FLOAT_BTREE_FAMILY || key.is_descending() || key.pk_nulls_first {
            return None;
        }
        let expression = key
            .expression_over(index.info)
            .filter(|each| !each.returns_set())?;
        let Shape::Call(call) = expression.unlabelled().shape() else {
            return None;
        };
        let (nearness, origin) = matcher::distance_operands(index, &call)
            .or_else(|| matcher::spatial_distance_operands(index, &call))?;
        Some(Self {
            sorting: Sorting::Nearest(nearness),
            path_keys: PathKeys::from_iter([key]),
            expressions: vec![expression],
            origin: Some(origin),
        })
    }

    /// This order, and then that in which an extreme's `value` is first.
    pub fn then_by(self, index: &IndexDefinition, extreme: Extreme, value: Expr) -> Option<Self> {
        let last = index.columns_of(value).find_map(|column| {
            let class = index.info.class(column);
            let descending = match catalog::family_strategy(extreme.operator, class.family)?.0 {
                strategy::LESS => false,
                strategy::GREATER => true,
                _ => return None,
            };
            column_order(index, column)?;
            ([Oid::INVALID, extreme.collation].contains(&class.collation)).then_some(SortColumn {
                column,
                descending,
                nulls_first: false,
            })
        })?;
        let mut columns = self.sorting.columns().to_vec();
        if columns.iter().all(|each| each.column != last.column) {
            columns.push(last);
        }
        Some(Self::by_columns(index, columns, self.path_keys))
    }
}
