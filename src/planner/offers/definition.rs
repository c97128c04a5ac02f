//! The columns of a ubtree index, and which of a query's expressions they hold.

use std::rc::Rc;

use pgrx::pg_sys::{self, NodeTag, Oid};

use crate::columns::conditions::is_coordinate;
use crate::columns::{Kind, Layout};
use crate::executor::plan::Output;
use crate::expressions::index_column;
use crate::index::OpenIndex;
use crate::planner::hypothetical::HypotheticalIndex;
use crate::server::nodes::{Expr, Shape};
use crate::server::planning::{IndexInfo, Rel};

#[derive(Clone)]
pub struct IndexDefinition {
    pub info: IndexInfo,
    pub layout: Rc<Layout>,
}

impl IndexDefinition {
    pub fn new(info: IndexInfo) -> Self {
        let layout = match HypotheticalIndex::of(info) {
            Some(index) => Rc::clone(&index.layout),
            None => info.with_relation(|index| OpenIndex::new(index).layout),
        };
        Self { info, layout }
    }

    pub fn table(&self) -> Rel {
        self.info.table
    }

    pub fn table_oid(&self) -> Oid {
        self.table()
            .entry()
            .map_or(Oid::INVALID, |entry| entry.relid)
    }

    pub fn kind(&self, column: usize) -> &Kind {
        &self.layout.columns[column].kind
    }

    pub fn is_key(&self, column: usize) -> bool {
        self.info.key_columns().contains(&column)
    }

    /// The key columns that hold an expression's value.
    pub fn columns_of(&self, expression: Expr) -> impl Iterator<Item = usize> + use<> {
        let info = self.info;
        (info.key_columns()).filter(move |&column| info.holds(column, expression))
    }

    /// An INCLUDE column that holds an expression's value, and may be tested on its lanes.
    pub(super) fn included_column(&self, expression: Expr) -> Option<usize> {
        let mut included = self.info.key_columns().end..self.info.attributes().len();
        let is_scalar = |&column: &usize| matches!(self.kind(column), Kind::Scalar(_));
        (included.find(|&column| self.info.holds(column, expression))).filter(is_scalar)
    }

    /// The columns whose values, as float8s, are a point's coordinates: the column that holds the
    /// point itself, or those that `ubpoint(...)` is made of.
    pub(super) fn point_columns(&self, point: Expr) -> Option<Vec<usize>> {
        let is_point = |&column: &usize| matches!(self.kind(column), Kind::UbPoint(_));
        if let Some(column) = self.columns_of(point).find(is_point) {
            return Some(vec![column]);
        }
        let under = |value: Expr, cast| {
            (self.columns_of(value))
                .find(|&column| is_coordinate(&self.layout.columns[column], cast))
        };
        let column_of = |coordinate: Expr| {
            under(coordinate, None).or_else(|| match coordinate.unlabelled().shape() {
                Shape::Call(call) => under(*call.arguments.first()?, Some(call.function)),
                _ => None,
            })
        };
        let coordinates = (point.point_coordinates())
            .filter(|list| (1..=crate::types::MAX_DIMENSIONS).contains(&list.len()))?;
        coordinates.into_iter().map(column_of).collect()
    }

    /// The attribute that an expression is, if it is a plain column of this table.
    fn attribute(&self, expression: Expr) -> Option<i32> {
        let (relation, attribute) = expression.column()?;
        (relation == self.table().relid as i32).then_some(attribute.into())
    }

    /// A column from which a scan can give an expression's values, without the table.
    pub fn column_returning(&self, expression: Expr) -> Option<usize> {
        let wanted = self
            .attribute(expression)
            .filter(|&attribute| attribute > 0);
        let mut attributes = self.info.attributes().iter().enumerate();
        attributes.position(|(column, &attribute)| {
            let is_same = match attribute {
                0 => self.info.expression_of(column).equals(expression),
                _ => Some(attribute) == wanted,
            };
            is_same && self.layout.columns[column].is_returnable()
        })
    }

    /// The columns that make a row of the table on which some expressions can be evaluated.
    pub fn outputs(&self, expressions: impl IntoIterator<Item = Expr>) -> Option<Vec<Output>> {
        let (mut outputs, mut is_complete) = (Vec::<Output>::new(), true);
        for expression in expressions {
            expression.walk(|part| {
                if let Some(attribute) = self.attribute(part) {
                    let column = self.column_returning(part).filter(|_| attribute > 0);
                    let slot = (attribute - 1) as usize;
                    is_complete &= column.is_some();
                    if let Err(place) = outputs.binary_search_by_key(&slot, |each| each.slot) {
                        outputs.splice(place..place, column.map(|column| Output { column, slot }));
                    }
                }
                is_complete
            });
        }
        is_complete.then_some(outputs)
    }

    /// The same expression in terms of the index's columns, if they are all that it needs and it
    /// has one value for each entry throughout a scan. The server's planner cannot take the result.
    pub fn over_columns(&self, expression: Expr) -> Option<Expr> {
        let expression = self.table().planner.unwrapped(expression);
        over_columns(expression, |part| self.column_returning(part))
    }
}

/// See [`IndexDefinition::over_columns`]. `column_of` gives the column that holds a part, if any.
pub fn over_columns(expression: Expr, column_of: impl Fn(Expr) -> Option<usize>) -> Option<Expr> {
    let mut is_possible = true;
    let rewritten = expression.rewritten(|part| {
        if let Some(column) = column_of(part) {
            return Some(index_column(column, part));
        }
        let is_foreign = matches!(
            part.tag(),
            NodeTag::T_Var
                | NodeTag::T_PlaceHolderVar
                | NodeTag::T_SubPlan
                | NodeTag::T_AlternativeSubPlan
                | NodeTag::T_Aggref
                | NodeTag::T_GroupingFunc
                | NodeTag::T_WindowFunc
                | NodeTag::T_CurrentOfExpr
        );
        is_possible &= !is_foreign;
        is_foreign.then_some(part)
    });
    if !is_possible || rewritten.is_volatile() || rewritten.returns_set() {
        return None;
    }
    rewritten.resolve_operators();
    Some(rewritten)
}

/// Undoes [`over_columns`]. `original` gives the expression that a column holds.
pub fn over_originals(expression: Expr, original: impl Fn(usize) -> Expr) -> Expr {
    expression.rewritten(|part| match part.column()? {
        (pg_sys::INDEX_VAR, number) => Some(original(number as usize - 1)),
        _ => None,
    })
}
