//! The orders that an index can give and that the query has a use for.

use pgrx::pg_sys::{self, List, Oid, PathKey};

use super::{Candidate, matcher};
use crate::columns::conditions::strategy;
use crate::columns::{Coding, Kind, Scalar};
use crate::executor::plan::{SortColumn, Sorting};
use crate::server::catalog;
use crate::server::nodes::{Expr, Shape, list_of, members};
use crate::{compat, settings};

const FLOAT_BTREE_FAMILY: Oid = Oid::from_u32(1970);

pub struct SortOrder {
    pub path_keys: *mut List,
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
    /// The expression must be an Aggref.
    pub fn of(call: Expr) -> Option<Self> {
        assert_eq!(call.tag(), pg_sys::NodeTag::T_Aggref);
        // SAFETY: the tag says what the node is, and its arguments are TargetEntries.
        unsafe {
            let call = &*call.as_ptr::<pg_sys::Aggref>();
            let operator = catalog::aggregate_sort_operator(call.aggfnoid)?;
            if !call.aggfilter.is_null() || !call.aggorder.is_null() || !call.aggdistinct.is_null()
            {
                return None;
            }
            Some(Self {
                value: Expr::new((*members::<pg_sys::TargetEntry>(call.args).next()?).expr),
                operator,
                collation: call.inputcollid,
            })
        }
    }
}

impl SortOrder {
    fn by_columns(candidate: &Candidate, columns: Vec<SortColumn>, path_keys: *mut List) -> Self {
        Self {
            path_keys,
            expressions: columns
                .iter()
                .map(|each| candidate.expression_of(each.column))
                .collect(),
            sorting: Sorting::Columns(columns),
            origin: None,
        }
    }

    /// This order, and then that in which an extreme's `value` is first.
    pub fn then_by(self, candidate: &Candidate, extreme: Extreme, value: Expr) -> Option<Self> {
        let Sorting::Columns(mut columns) = self.sorting else {
            return None;
        };
        for column in candidate.columns_of(value) {
            let (family, _, collation) = candidate.class(column);
            let descending = match catalog::family_strategy(extreme.operator, family) {
                Some((strategy::LESS, _)) => false,
                Some((strategy::GREATER, _)) => true,
                _ => continue,
            };
            if column_order(candidate, column).is_none()
                || ![Oid::INVALID, extreme.collation].contains(&collation)
            {
                continue;
            }
            if columns.iter().all(|each| each.column != column) {
                columns.push(SortColumn {
                    column,
                    descending,
                    nulls_first: false,
                });
            }
            return Some(Self::by_columns(candidate, columns, self.path_keys));
        }
        None
    }
}

/// The first key of the order that the query asks for.
fn wanted(candidate: &Candidate) -> Option<&PathKey> {
    // SAFETY: this is a list of PathKeys, which live until planning ends.
    unsafe {
        members::<PathKey>(candidate.table.root().query_pathkeys)
            .next()
            .map(|key| &*key)
    }
}

fn only(key: &PathKey) -> *mut List {
    list_of([std::ptr::from_ref(key).cast_mut()])
}

pub fn useful(candidate: &Candidate) -> Vec<SortOrder> {
    let table = candidate.table;
    // SAFETY: both are the planner's.
    if !unsafe { pg_sys::has_useful_pathkeys(table.root, table.rel) } {
        return Vec::new();
    }
    let mut orders = Vec::new();
    if settings::ENABLE_TETRIS.get() {
        let ascending = ascending_keys(candidate);
        let asked = by_first_keys(candidate, &ascending, table.root().query_pathkeys);
        // A merge join may have a use for any one column.
        for column in candidate.key_columns() {
            let Some(key) = ascending[column] else {
                continue;
            };
            // SAFETY: the keys are the planner's.
            let is_new = unsafe {
                let is_asked = |order: &SortOrder| {
                    pg_sys::compare_pathkeys(only(key), order.path_keys)
                        == pg_sys::PathKeysComparison::PATHKEYS_EQUAL
                };
                !asked.as_ref().is_some_and(is_asked)
                    && !pg_sys::truncate_useless_pathkeys(table.root, table.rel, only(key))
                        .is_null()
            };
            if is_new {
                orders.extend(by_first_keys(candidate, &ascending, only(key)));
            }
        }
        orders.extend(asked);
    }
    if settings::ENABLE_NEAREST.get() {
        orders.extend(by_distance(candidate));
    }
    orders
}

/// The operator by which a column's stored values rise, its input type, and its collation.
fn column_order(candidate: &Candidate, column: usize) -> Option<(Oid, Oid, Oid)> {
    let Kind::Scalar(scalar) = &candidate.index.layout.columns[column].kind else {
        return None;
    };
    if candidate.key_columns().contains(&column) {
        let (family, input_type, collation) = candidate.class(column);
        let less = catalog::family_member(family, input_type, input_type, strategy::LESS)?;
        return Some((less, input_type, collation));
    }
    // An INCLUDE column has no order of its own, but these are stored in their type's.
    let column_type = catalog::base_type(candidate.expression_of(column).type_oid());
    let is_in_order = match scalar {
        Scalar::Coded(_) => Coding::for_type(column_type).is_some_and(|each| !each.is_float()),
        Scalar::Stored(_) => column_type == pg_sys::UUIDOID,
    };
    if !is_in_order {
        return None;
    }
    // SAFETY: entries of the type cache are never freed.
    let less = unsafe {
        (*pg_sys::lookup_type_cache(column_type, pg_sys::TYPECACHE_LT_OPR as i32)).lt_opr
    };
    Some((less, column_type, Oid::INVALID))
}

/// A column's ascending path key, if the query sorts or merges by the column in any direction.
fn ascending_key(candidate: &Candidate, column: usize) -> Option<&PathKey> {
    let (less, input_type, collation) = column_order(candidate, column)?;
    let (table, expression) = (candidate.table, candidate.expression_of(column));
    // SAFETY: the expression is of this query, and the result is a list of PathKeys.
    unsafe {
        // An operator class may have been made with operators that belong to no B-tree.
        if pg_sys::get_equality_op_for_ordering_op(less, &mut false) == Oid::INVALID {
            return None;
        }
        let collated =
            pg_sys::canonicalize_ec_expression(expression.as_ptr(), input_type, collation);
        let keys = compat::ascending_path_key(table.root, collated, less, table.rel().relids);
        let key = &*members::<PathKey>(keys).next()?;
        if compat::is_descending(key) {
            None
        } else {
            Some(key)
        }
    }
}

/// One for each key column, and for each INCLUDE column too if the query sorts by several.
fn ascending_keys(candidate: &Candidate) -> Vec<Option<&PathKey>> {
    // SAFETY: this is a list of PathKeys.
    let columns = match unsafe { members::<PathKey>(candidate.table.root().query_pathkeys) }.len() {
        0 | 1 => candidate.key_columns(),
        _ => 0..candidate.attributes().len(),
    };
    columns
        .map(|column| ascending_key(candidate, column))
        .collect()
}

/// The order of as many of the first path keys as the index has columns for.
fn by_first_keys(
    candidate: &Candidate,
    ascending: &[Option<&PathKey>],
    keys: *mut List,
) -> Option<SortOrder> {
    let (mut columns, mut served) = (Vec::new(), Vec::new());
    // SAFETY: this is a list of PathKeys, which live until planning ends.
    for key in unsafe { members::<PathKey>(keys).map(|key| &*key) } {
        let is_same =
            |own: &&PathKey| own.pk_eclass == key.pk_eclass && own.pk_opfamily == key.pk_opfamily;
        let Some(column) = ascending
            .iter()
            .position(|own| own.as_ref().is_some_and(is_same))
        else {
            break;
        };
        // Only a key column can say which leaf to read first.
        if columns.is_empty() && !candidate.key_columns().contains(&column) {
            break;
        }
        columns.push(SortColumn {
            column,
            descending: compat::is_descending(key),
            nulls_first: key.pk_nulls_first,
        });
        served.push(std::ptr::from_ref(key).cast_mut());
    }
    if columns.is_empty() {
        return None;
    }
    Some(SortOrder::by_columns(candidate, columns, list_of(served)))
}

/// The order of some path keys, if the index has a column for each.
pub fn by_all_keys(candidate: &Candidate, keys: *mut List) -> Option<SortOrder> {
    let order = by_first_keys(candidate, &ascending_keys(candidate), keys)?;
    // SAFETY: both are lists of the planner's path keys.
    unsafe { pg_sys::pathkeys_contained_in(keys, order.path_keys) }.then_some(order)
}

/// `ORDER BY point <-> origin`, with the sides either way round.
fn by_distance(candidate: &Candidate) -> Option<SortOrder> {
    let is_nearest_first = |key: &&PathKey| {
        key.pk_opfamily == FLOAT_BTREE_FAMILY && !compat::is_descending(key) && !key.pk_nulls_first
    };
    let (table, key) = (candidate.table, wanted(candidate).filter(is_nearest_first)?);
    // SAFETY: all of these are the planner's.
    let expression = unsafe {
        let columns = pg_sys::pull_var_clause(candidate.info().indextlist.cast(), 0);
        let member = pg_sys::find_computable_ec_member(
            table.root,
            key.pk_eclass,
            columns,
            table.rel().relids,
            false,
        );
        Expr::new(
            member
                .as_ref()
                .filter(|_| !(*key.pk_eclass).ec_has_volatile)?
                .em_expr,
        )
    };
    // SAFETY: the expression is of this query.
    if unsafe { pg_sys::expression_returns_set(expression.as_ptr()) } {
        return None;
    }
    let Shape::Call(call) = expression.unlabelled().shape() else {
        return None;
    };
    let (nearness, origin) = matcher::distance_operands(candidate, &call)
        .or_else(|| matcher::spatial_distance_operands(candidate, &call))?;
    Some(SortOrder {
        sorting: Sorting::Nearest(nearness),
        path_keys: only(key),
        expressions: vec![expression],
        origin: Some(origin),
    })
}
