//! Dividing the clauses that do not bound a search between the leaves and later.

use pgrx::pg_sys::NodeTag;
use ubtree_core::compute::Operand;

use super::{Candidate, Clause, Matched};
use crate::executor::plan::Search;
use crate::expressions::{Compiler, cannot_raise, index_column};
use crate::server::nodes::Expr;
use crate::settings;

impl Candidate {
    /// The same expression in terms of the index's columns, if they are all that it needs and it
    /// has one value for each entry throughout a scan.
    pub fn over_columns(&self, expression: Expr) -> Option<Expr> {
        let (attributes, relation) = (self.attributes(), self.table.rel().relid as i32);
        let mut is_possible = true;
        let rewritten = expression.rewritten(|part| {
            let column = match part.column() {
                Some((own, attribute)) if own == relation && attribute > 0 => {
                    self.column_returning(attribute.into())
                }
                _ => (0..attributes.len()).find(|&column| {
                    attributes[column] == 0
                        && self.returns(column)
                        && self.expression_of(column).equals(part)
                }),
            };
            if let Some(column) = column {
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
}

pub struct Filters<'a> {
    pub compiler: Compiler<'a>,
    /// Those that are tested on a leaf's columns, before visibility, and their conjunction.
    pub in_leaf: Vec<Clause>,
    leaf_filter: Option<Operand>,
    /// The others, in the order that they came in.
    pub later: Vec<Clause>,
}

impl<'a> Filters<'a> {
    pub fn new(candidate: &'a Candidate, matched: &Matched) -> Self {
        let mut filters = Self {
            compiler: Compiler::new(&candidate.index.layout),
            in_leaf: Vec::new(),
            leaf_filter: None,
            later: Vec::new(),
        };
        for &clause in &matched.filters {
            match filters.compile_for_leaf(candidate, clause) {
                Some(operand) => {
                    filters.leaf_filter = Some(filters.compiler.both(filters.leaf_filter, operand));
                    filters.in_leaf.push(clause);
                }
                None => filters.later.push(clause),
            }
        }
        filters
    }

    fn compile_for_leaf(&mut self, candidate: &Candidate, clause: Clause) -> Option<Operand> {
        let is_allowed = settings::ENABLE_LEAF_FILTER.get() && candidate.table.may_promote(clause);
        if !is_allowed || self.compiler.is_full() {
            return None;
        }
        let expression = candidate.over_columns(clause.expr())?;
        if !cannot_raise(expression) {
            return None;
        }
        self.compiler.add(expression, None)
    }

    /// What decides on a row that the index's own tests could not, given all the scan's clauses in
    /// order. That order keeps a clause from seeing a row that a policy or a guard rejects.
    ///
    /// The scan tests its later filters again, so they end at the first that is unfit to run twice.
    /// Beside such a clause, every index clause that might be rechecked is among those filters.
    pub fn rechecks(
        &self,
        candidate: &Candidate,
        matched: &Matched,
        in_order: &[Clause],
    ) -> Vec<Clause> {
        if matched.is_plain(candidate) {
            return Vec::new();
        }
        let (mut rechecks, mut takes_filters) = (Vec::new(), true);
        for &clause in in_order {
            if !self.later.contains(&clause) {
                if matched.parts.iter().any(|part| part.clause == clause) {
                    rechecks.push(clause);
                }
                continue;
            }
            takes_filters &= clause.expr().is_repeatable();
            if takes_filters {
                rechecks.push(clause);
            }
        }
        rechecks
    }

    /// Takes the program, which must be complete.
    pub fn search(&mut self, candidate: &Candidate, matched: &Matched) -> Search {
        Search {
            table: candidate.table_oid(),
            index: candidate.info().indexoid,
            dimensions: candidate.index.layout.schema.dimensions(),
            condition: matched.condition(),
            guards: matched.arguments.guards.clone(),
            compiled: std::mem::take(&mut self.compiler.compiled),
            leaf_filter: self.leaf_filter,
        }
    }
}
