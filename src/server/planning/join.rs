//! One way in which the server's join search has formed a relation from two others.

use std::any::Any;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, JoinType, NodeTag, Oid};
use ubtree_core::join::JoinKind;

use super::{Clause, Path, Planner, Rel};
use crate::server::memory::within;
use crate::server::nodes::{Expr, expression_list, list_of};
use crate::server::relay;

pub struct JoinPair {
    pub joined: Rel,
    pub outer: Rel,
    pub inner: Rel,
    pub kind: JoinKind,
    /// Exactly those that this join must enforce.
    pub clauses: Vec<Clause>,
    /// If the inner relation is unique, the share of the outer rows on which the server's own hash
    /// join expects to test the clauses. It is often far too low.
    pub tested_share: Option<f64>,
}

/// Gives nothing for the kinds whose inputs must first be made unique. It also leaves out the right
/// semi and anti joins of newer servers, which [`JoinPair::reversed`] gives on every server.
pub(super) fn join_kind(join_type: JoinType::Type) -> Option<JoinKind> {
    Some(match join_type {
        JoinType::JOIN_INNER => JoinKind::Inner,
        JoinType::JOIN_LEFT => JoinKind::Left,
        JoinType::JOIN_RIGHT => JoinKind::Right,
        JoinType::JOIN_FULL => JoinKind::Full,
        JoinType::JOIN_SEMI => JoinKind::Semi,
        JoinType::JOIN_ANTI => JoinKind::Anti,
        _ => return None,
    })
}

impl JoinPair {
    /// A semi or anti join with its inputs swapped. The server itself tries the others both ways.
    pub fn reversed(&self) -> Option<Self> {
        let kind = match self.kind {
            JoinKind::Semi => JoinKind::RightSemi,
            JoinKind::Anti => JoinKind::RightAnti,
            _ => return None,
        };
        Some(Self {
            joined: self.joined,
            outer: self.inner,
            inner: self.outer,
            kind,
            clauses: self.clauses.clone(),
            tested_share: None,
        })
    }

    /// Whether a clause is tested on an outer join's results, and has no say in which rows match.
    pub fn is_filter(&self, clause: Clause) -> bool {
        use JoinKind::{Inner, RightSemi, Semi};
        // SAFETY: the sets are the planner's.
        let is_own =
            || unsafe { pg_sys::bms_is_subset(clause.required_relids, self.joined.relids) };
        !matches!(self.kind, Inner | Semi | RightSemi) && (clause.is_pushed_down || !is_own())
    }

    /// For a binary operator with one input on each side: whether the outer one is on its left.
    pub fn has_outer_on_left(&self, clause: Clause) -> Option<bool> {
        // SAFETY: the sets are the planner's.
        let is_between = |left: Rel, right: Rel| unsafe {
            pg_sys::bms_is_subset(clause.left_relids, left.relids)
                && pg_sys::bms_is_subset(clause.right_relids, right.relids)
        };
        match clause.can_join {
            true if is_between(self.outer, self.inner) => Some(true),
            true if is_between(self.inner, self.outer) => Some(false),
            _ => None,
        }
    }

    /// The share of all pairs of rows that pass some clauses, whatever the kind of join.
    pub fn share_of_pairs(&self, clauses: impl IntoIterator<Item = Clause>) -> f64 {
        let mut inner_join = pg_sys::SpecialJoinInfo {
            type_: NodeTag::T_SpecialJoinInfo,
            min_lefthand: self.outer.relids,
            min_righthand: self.inner.relids,
            syn_lefthand: self.outer.relids,
            syn_righthand: self.inner.relids,
            jointype: JoinType::JOIN_INNER,
            ..Default::default()
        };
        let (root, list) = (self.joined.planner.0, Clause::to_list(clauses));
        // SAFETY: the clauses are of this join, and the description outlives the call.
        unsafe {
            relay::clauselist_selectivity(root, list, 0, JoinType::JOIN_INNER, &mut inner_join)
        }
    }
}

impl Rel {
    pub fn is_join(self) -> bool {
        use pg_sys::RelOptKind::{RELOPT_JOINREL, RELOPT_OTHER_JOINREL};
        matches!(self.reloptkind, RELOPT_JOINREL | RELOPT_OTHER_JOINREL)
    }

    /// The extension's own state for it, which goes when it does. It is always of the same type.
    pub fn state<T: Any + Default>(self) -> Rc<T> {
        // SAFETY: the planner frees a relation only with its context.
        unsafe { super::state::of(self.rel.cast()) }
    }

    /// Makes something that must last as long as the relation. The genetic optimiser runs the join
    /// search in a context of its own, which it frees after each try.
    pub fn within_memory<T>(self, make: impl FnOnce() -> T) -> T {
        // SAFETY: the relation's context is live.
        unsafe { within(pg_sys::GetMemoryChunkContext(self.rel.cast()), make) }
    }

    /// The rows of its members' sorted paths, in the order that they all have, if there is one.
    pub fn merge_append(self, inputs: Vec<Path>) -> Option<Path> {
        let order = inputs
            .iter()
            .map(|each| each.order())
            .min_by_key(|each| each.len())?;
        let are_sorted = inputs.iter().all(|each| each.order().starts_with(order));
        let (root, inputs) = (self.planner.0, list_of(inputs.iter().map(|each| each.0)));
        // SAFETY: all of these are the planner's.
        are_sorted.then(|| unsafe {
            Path(
                pg_sys::create_merge_append_path(root, self.rel, inputs, order.0, null_mut())
                    .cast(),
            )
        })
    }
}

impl Planner {
    /// Whether the statement locks or changes rows at this level, and so may have to recheck a join
    /// on one row of each table.
    pub fn may_recheck_rows(self) -> bool {
        use pg_sys::CmdType::{CMD_INSERT, CMD_SELECT};
        !self.rowMarks.is_null() || !matches!(self.statement().commandType, CMD_SELECT | CMD_INSERT)
    }
}

/// The hash functions for the left and the right input of an equality, if all three give NULL for
/// NULL and none is volatile.
pub fn hash_functions(operator: Oid) -> Option<[Oid; 2]> {
    let [mut left, mut right] = [Oid::INVALID; 2];
    // SAFETY: these only look the operator up.
    let is_hashable = unsafe {
        pg_sys::op_strict(operator)
            && pg_sys::get_op_hash_functions(operator, &mut left, &mut right)
    };
    // SAFETY: the functions exist.
    let is_fit = |&function: &Oid| unsafe {
        pg_sys::func_strict(function)
            && pg_sys::func_volatile(function) as u8 != pg_sys::PROVOLATILE_VOLATILE
    };
    Some([left, right]).filter(|both| is_hashable && both.iter().all(is_fit))
}

impl Expr {
    /// A call of a function that takes this alone.
    pub fn passed_to(self, function: Oid, result_type: Oid, collation: Oid) -> Self {
        let (arguments, form) = (
            expression_list([self]),
            pg_sys::CoercionForm::COERCE_EXPLICIT_CALL,
        );
        // SAFETY: the node is new, and the caller has named a function of this type.
        unsafe {
            Self::new(pg_sys::makeFuncExpr(
                function,
                result_type,
                arguments,
                Oid::INVALID,
                collation,
                form,
            ))
        }
    }

    /// A copy with its inputs as a row has them. The row gets any that it lacks. The server wants one
    /// form of each column in a node, and a join's clauses have it from before the outer joins.
    pub fn over_row(self, row: &mut Vec<Self>) -> Self {
        self.rewritten(|part| {
            let name = part.input_name()?;
            let known = row.iter().find(|each| each.input_name() == Some(name));
            Some(known.copied().unwrap_or_else(|| {
                row.push(part);
                part
            }))
        })
    }

    /// What a column or a placeholder is known by in every relation of a query. Its node differs
    /// above an outer join that may make it NULL.
    pub fn input_name(self) -> Option<(i32, i32)> {
        match self.tag() {
            NodeTag::T_Var => self.column().map(|(table, number)| (table, number.into())),
            // SAFETY: the tag says what the node is.
            NodeTag::T_PlaceHolderVar => unsafe {
                Some((0, (*self.as_ptr::<pg_sys::PlaceHolderVar>()).phid as i32))
            },
            _ => None,
        }
    }
}
