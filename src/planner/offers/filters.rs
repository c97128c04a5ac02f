//! Dividing a scan's clauses between its search, the leaves and later.

use std::rc::Rc;

use ubtree_core::compute::Operand;

use super::{IndexDefinition, IndexSearch};
use crate::expressions::{Compiler, cannot_raise};
use crate::server::planning::Clause;
use crate::settings;

/// Each list is in the order in which the server would test the clauses.
pub struct Filters {
    /// Those that the search uses. One that it does not decide is in one of the next two lists too.
    pub in_search: Vec<Clause>,
    /// Those that are tested on a leaf's columns, before visibility.
    pub in_leaf: Vec<Clause>,
    pub later: Vec<Clause>,
    /// What decides on a row that the search could not. The order keeps a clause from seeing a row
    /// that a policy or a guard rejects.
    ///
    /// The scan tests its later filters again, so here they end at the first that is unfit to run
    /// twice. Beside such a clause, every clause that might be rechecked is among those filters.
    pub rechecks: Vec<Clause>,
    /// The program, and its result that is true where all of `in_leaf` are.
    pub compiler: Compiler,
    pub leaf_filter: Option<Operand>,
}

impl Filters {
    pub fn new(search: &IndexSearch, in_order: &[Clause]) -> Self {
        let mut filters = Self {
            in_search: Vec::new(),
            in_leaf: Vec::new(),
            later: Vec::new(),
            rechecks: Vec::new(),
            compiler: Compiler::new(Rc::clone(&search.index.layout)),
            leaf_filter: None,
        };
        let (may_recheck, mut are_repeatable) = (!search.is_plain(), true);
        for &clause in in_order {
            // A subquery's clause that the search decides has passed, and cannot be run here.
            let mut is_rechecked =
                search.uses(clause) && may_recheck && !clause.expr().has_subplans();
            if search.uses(clause) {
                filters.in_search.push(clause);
            }
            if !search.decides(clause) && filters.add_to_leaf(&search.index, clause).is_none() {
                filters.later.push(clause);
                are_repeatable = are_repeatable && may_recheck && clause.expr().is_repeatable();
                is_rechecked = are_repeatable;
            }
            if may_recheck && is_rechecked {
                filters.rechecks.push(clause);
            }
        }
        filters
    }

    fn add_to_leaf(&mut self, index: &IndexDefinition, clause: Clause) -> Option<()> {
        if !settings::ENABLE_LEAF_FILTER.get()
            || self.compiler.is_full()
            || !index.table().may_promote(clause)
        {
            return None;
        }
        let expression = index
            .over_columns(clause.expr())
            .filter(|&each| cannot_raise(each))?;
        let operand = self.compiler.add(expression, None)?;
        self.leaf_filter = Some(self.compiler.both(self.leaf_filter, operand));
        self.in_leaf.push(clause);
        Some(())
    }
}
