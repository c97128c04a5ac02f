//! A whole condition in the form that a plan carries: its arguments are given when it runs.

use pgrx::pg_sys::{self, Datum};
use serde::{Deserialize, Serialize};
use ubtree_core::limits::Limit;
use ubtree_core::query::Query;

use super::{ArrayCache, Nearness, Operator, Pattern, Refinement, TimeExpression};
use crate::columns::Layout;
use crate::server::function::{array_header, is_true, with_plain_array};
use crate::server::relay;

/// A longer AND is built in halves. One part at a time, `a <> 1 AND a <> 2 AND ...` would copy all
/// the earlier intervals for each part.
const MOST_IN_TURN: Limit<usize> = Limit::new(16, 2);

/// Columns are numbered from 0 within the index, and arguments by their place in a list.
#[derive(Clone, Serialize, Deserialize)]
pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    /// The condition is not true. Unlike SQL's NOT, this holds where the condition is NULL.
    Not(Box<Condition>),
    /// Holds for every entry or for none.
    Argument(usize, Fact),
    Compare {
        column: usize,
        operator: Operator,
        argument: usize,
        is_array: bool,
    },
    /// `ubpoint(columns) <@ argument`.
    InBox {
        columns: Vec<usize>,
        argument: usize,
        is_array: bool,
    },
    /// The operator's function is the B-tree comparison of its two types.
    CompareTime {
        time: TimeExpression,
        operator: Operator,
        argument: usize,
        is_array: bool,
    },
    /// `(period) OVERLAPS (arguments)`.
    Overlaps {
        period: [TimeExpression; 2],
        arguments: [usize; 2],
    },
    /// The column starts with the fixed part of a pattern.
    StartsWith {
        column: usize,
        pattern: Pattern,
        argument: usize,
        is_array: bool,
    },
    /// `point <-> origin < radius`, or `<=`.
    Within {
        point: Nearness,
        origin: usize,
        radius: usize,
        is_inclusive: bool,
    },
    /// One of PostGIS's functions on a column of points. It implies that the strategy's operator
    /// holds between the column and the argument `bounds`.
    Refined {
        column: usize,
        strategy: u16,
        bounds: usize,
        function: Refinement,
    },
    IsNull(usize, bool),
    /// A boolean column is true, or is false.
    Is(usize, bool),
}

/// Something about an argument alone.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Fact {
    True,
    Null,
    NotNull,
    EmptyArray,
    ArrayWithoutNulls,
}

impl Fact {
    /// # Safety
    /// The argument must be an array, for a fact about arrays.
    unsafe fn holds(self, argument: Option<Datum>) -> bool {
        let Some(value) = argument else {
            return matches!(self, Self::Null);
        };
        // SAFETY: the caller vouches for the array.
        unsafe {
            match self {
                Self::True => is_true(value),
                Self::Null => false,
                Self::NotNull => true,
                Self::EmptyArray => array_header(value).ndim == 0,
                Self::ArrayWithoutNulls => {
                    let has_null_bitmap = array_header(value).dataoffset != 0;
                    !has_null_bitmap
                        || !with_plain_array(value, |all| pg_sys::array_contains_nulls(all))
                }
            }
        }
    }
}

impl Condition {
    /// Adds the condition to a query.
    ///
    /// # Safety
    /// The condition must have been made for this layout, and the arguments must be the values of
    /// the expressions that it was made with.
    pub unsafe fn restrict(&self, layout: &Layout, arguments: &[Option<Datum>], query: &mut Query) {
        let mut arrays = ArrayCache::for_one_use(arguments.len());
        // SAFETY: the caller vouches for the arguments.
        unsafe { self.restrict_again(layout, arguments, &mut arrays, query) }
    }

    /// The same for each start of one scan. An array that has not changed is not converted again.
    ///
    /// # Safety
    /// The same, and the cache must be used for this condition alone.
    pub unsafe fn restrict_again(
        &self,
        layout: &Layout,
        arguments: &[Option<Datum>],
        arrays: &mut ArrayCache,
        query: &mut Query,
    ) {
        // SAFETY: the caller vouches for the arguments.
        unsafe {
            match *self {
                Self::All(ref parts) => Self::restrict_all(parts, layout, arguments, arrays, query),
                Self::Any(ref parts) => {
                    pg_sys::check_stack_depth();
                    layout.restrict_to_any(query, parts, |query, part| {
                        part.restrict_again(layout, arguments, arrays, query)
                    });
                }
                Self::Not(ref condition) => {
                    let mut excluded = Query::default();
                    condition.restrict_again(layout, arguments, arrays, &mut excluded);
                    query.exclude(&layout.schema, excluded);
                }
                _ => match self.only_array().and_then(|at| Some((at, arguments[at]?))) {
                    Some((place, array)) => {
                        let restrict = |own: &mut Query| self.restrict_leaf(layout, arguments, own);
                        let own =
                            arrays.query(std::ptr::from_ref(self).addr(), place, array, restrict);
                        query.intersect(&layout.schema, own);
                    }
                    None => self.restrict_leaf(layout, arguments, query),
                },
            }
        }
    }

    /// # Safety
    /// As for [`Condition::restrict_again`].
    unsafe fn restrict_all(
        parts: &[Self],
        layout: &Layout,
        arguments: &[Option<Datum>],
        arrays: &mut ArrayCache,
        query: &mut Query,
    ) {
        relay::check_for_interrupts();
        // SAFETY: the caller vouches for the arguments.
        unsafe {
            if parts.len() <= MOST_IN_TURN.get() {
                for part in parts {
                    part.restrict_again(layout, arguments, arrays, query);
                    if query.is_void() {
                        break;
                    }
                }
                return;
            }
            let (first, second) = parts.split_at(parts.len() / 2);
            Self::restrict_all(first, layout, arguments, arrays, query);
            if !query.is_void() {
                let mut rest = Query::default();
                Self::restrict_all(second, layout, arguments, arrays, &mut rest);
                query.intersect(&layout.schema, rest);
            }
        }
    }

    /// The place of the condition's array, if it has one and no other argument.
    fn only_array(&self) -> Option<usize> {
        match *self {
            Self::CompareTime { ref time, .. } if time.arguments().next().is_some() => None,
            Self::Compare {
                argument, is_array, ..
            }
            | Self::InBox {
                argument, is_array, ..
            }
            | Self::CompareTime {
                argument, is_array, ..
            }
            | Self::StartsWith {
                argument, is_array, ..
            } => is_array.then_some(argument),
            _ => None,
        }
    }

    /// For a condition that is not made of others.
    ///
    /// # Safety
    /// As for [`Condition::restrict`].
    unsafe fn restrict_leaf(
        &self,
        layout: &Layout,
        arguments: &[Option<Datum>],
        query: &mut Query,
    ) {
        // SAFETY: the caller vouches for the arguments.
        unsafe {
            match *self {
                Self::All(_) | Self::Any(_) | Self::Not(_) => unreachable!("it has no parts"),
                Self::Argument(argument, fact) => {
                    if !fact.holds(arguments[argument]) {
                        *query = Query::nothing();
                    }
                }
                Self::Compare {
                    column,
                    ref operator,
                    argument,
                    is_array,
                } => {
                    layout.restrict(query, column, operator, arguments[argument], is_array);
                }
                Self::InBox {
                    ref columns,
                    argument,
                    is_array,
                } => {
                    layout.restrict_to_box(query, columns, arguments[argument], is_array);
                }
                Self::CompareTime {
                    ref time,
                    ref operator,
                    argument,
                    is_array,
                } => {
                    layout.restrict_by(query, arguments[argument], is_array, |query, value| {
                        let values = time.compared(operator, value, arguments);
                        query.restrict(&layout.schema, layout.columns[time.column].witness, values);
                    });
                }
                Self::Overlaps {
                    ref period,
                    arguments: ends,
                } => {
                    layout.restrict_to_overlap(query, period, ends.map(|end| arguments[end]));
                }
                Self::StartsWith {
                    column,
                    pattern,
                    argument,
                    is_array,
                } => {
                    layout.restrict_by(query, arguments[argument], is_array, |query, text| {
                        layout.restrict_to_prefix(query, column, pattern, text)
                    });
                }
                Self::Within {
                    ref point,
                    origin,
                    radius,
                    is_inclusive,
                } => {
                    let (Some(origin), Some(radius)) = (arguments[origin], arguments[radius])
                    else {
                        return *query = Query::nothing();
                    };
                    point.restrict_to_radius(layout, query, origin, radius, is_inclusive);
                }
                Self::Refined {
                    column,
                    strategy,
                    bounds,
                    function,
                } => function.restrict(layout, query, column, strategy, bounds, arguments),
                Self::IsNull(column, is_null) => layout.restrict_null(query, column, is_null),
                Self::Is(column, value) => layout.restrict_to_boolean(query, column, value),
            }
        }
    }

    /// Calls `visit` with each column that the condition names.
    pub fn each_column(&self, visit: &mut impl FnMut(usize)) {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().for_each(|part| part.each_column(visit))
            }
            Self::Not(condition) => condition.each_column(visit),
            Self::Argument(..) => {}
            Self::InBox { columns, .. } => columns.iter().copied().for_each(visit),
            Self::CompareTime { time, .. } => visit(time.column),
            Self::Overlaps { period, .. } => period.iter().for_each(|end| visit(end.column)),
            Self::Within { point, .. } => point.columns().iter().copied().for_each(visit),
            Self::Compare { column, .. }
            | Self::Refined { column, .. }
            | Self::StartsWith { column, .. }
            | Self::IsNull(column, _)
            | Self::Is(column, _) => visit(*column),
        }
    }
}
