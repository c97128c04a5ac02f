//! The orders that an index can give and that the query has a use for.

use pgrx::pg_sys::{self, List, Oid, PathKey};

use super::{Candidate, matcher};
use crate::columns::Kind;
use crate::columns::conditions::strategy;
use crate::executor::Sorting;
use crate::server::catalog;
use crate::server::nodes::{Expr, Shape, list_of, members};
use crate::{compat, settings};

const FLOAT_BTREE_FAMILY: Oid = Oid::from_u32(1970);

pub struct Order {
    pub path_keys: *mut List,
    pub sorting: Sorting,
    /// What is sorted by, and for a distance its origin.
    pub expression: Expr,
    pub origin: Option<Expr>,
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

pub fn useful(candidate: &Candidate) -> Vec<Order> {
    let table = candidate.table;
    // SAFETY: both are the planner's.
    if !unsafe { pg_sys::has_useful_pathkeys(table.root, table.rel) } {
        return Vec::new();
    }
    let columns = candidate
        .key_columns()
        .filter(|_| settings::ENABLE_TETRIS.get());
    let mut orders: Vec<_> = columns
        .flat_map(|column| by_column(candidate, column))
        .collect();
    if settings::ENABLE_NEAREST.get() {
        orders.extend(by_distance(candidate));
    }
    orders
}

/// A column's ascending path key, if the query sorts or merges by the column in any direction.
fn ascending_key(candidate: &Candidate, column: usize) -> Option<(&PathKey, Expr)> {
    let Kind::Scalar(_) = candidate.index.layout.columns[column].kind else {
        return None;
    };
    let (table, (family, input_type, collation)) = (candidate.table, candidate.class(column));
    let less = catalog::family_member(family, input_type, input_type, strategy::LESS)?;
    let expression = candidate.expression_of(column);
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
        (!compat::is_descending(key)).then_some((key, expression))
    }
}

fn by_column(candidate: &Candidate, column: usize) -> Vec<Order> {
    let Some((ascending, expression)) = ascending_key(candidate, column) else {
        return Vec::new();
    };
    let is_same_column = |key: &&PathKey| {
        key.pk_eclass == ascending.pk_eclass && key.pk_opfamily == ascending.pk_opfamily
    };
    let asked = wanted(candidate)
        .filter(is_same_column)
        .filter(|&key| !std::ptr::eq(key, ascending));
    let order = |key: &PathKey| {
        // SAFETY: the key is the planner's.
        let path_keys = unsafe {
            pg_sys::truncate_useless_pathkeys(candidate.table.root, candidate.table.rel, only(key))
        };
        let sorting = Sorting::Column {
            column,
            descending: compat::is_descending(key),
            nulls_first: key.pk_nulls_first,
        };
        (!path_keys.is_null()).then_some(Order {
            path_keys,
            sorting,
            expression,
            origin: None,
        })
    };
    asked
        .into_iter()
        .chain([ascending])
        .filter_map(order)
        .collect()
}

/// `ORDER BY point <-> origin`, with the sides either way round.
fn by_distance(candidate: &Candidate) -> Option<Order> {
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
    let (nearness, origin) = matcher::distance_operands(candidate, &call)?;
    Some(Order {
        sorting: Sorting::Nearest(nearness),
        path_keys: only(key),
        expression,
        origin: Some(origin),
    })
}
