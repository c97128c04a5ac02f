//! `value IN (SELECT ...)`, where the server has not made a join of it, as in a policy or under OR.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AlternativeSubPlan, NodeTag, SubLinkType, SubPlan};

use super::Planner;
use crate::server::catalog;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, FunctionCall, Shape, list_of, members};

impl Planner {
    /// Whether a subquery of the statement may give other rows when it is run again.
    fn has_volatile_subquery(self) -> bool {
        // SAFETY: this is a list of the subqueries' states, each of which has its query.
        unsafe {
            let mut states = members::<pg_sys::PlannerInfo>((*self.glob).subroots);
            states.any(|each| {
                !each.is_null() && pg_sys::contain_volatile_functions((*each).parse.cast())
            })
        }
    }

    /// Whether this query is run again and again, with the values of an outer query or of a recursion.
    ///
    /// The array would then be made each time. Worse, making it uses up the notice of changed
    /// parameters, by which a hash table of the same plan knows that it must be built again.
    fn is_repeated(self) -> bool {
        // SAFETY: an outer query's state outlives this one.
        let outer = |level: &&pg_sys::PlannerInfo| unsafe { level.parent_root.as_ref() };
        let mut levels = std::iter::successors(Some(&*self), outer).skip(1);
        levels.any(|level| !level.plan_params.is_null() || level.wt_param_id >= 0)
    }

    /// For a test that the server would make in a hash table of a subquery's rows, the call in
    /// `value = ANY (array)` that is true for the same values. The array runs the subquery.
    ///
    /// An `EXISTS` that is tied to its row by one equality comes as such a test too.
    pub fn as_array_test(self, test: Expr) -> Option<FunctionCall> {
        // SAFETY: the tag says what each node is, and the new ones are copies.
        unsafe {
            let alternatives = (test.tag() == NodeTag::T_AlternativeSubPlan)
                .then(|| &*test.as_ptr::<AlternativeSubPlan>());
            let hashed = match alternatives {
                Some(all) => members::<SubPlan>(all.subplans).last()?,
                None => (test.tag() == NodeTag::T_SubPlan).then(|| test.as_ptr())?,
            };
            let hashed =
                Some(&*hashed).filter(|each| each.useHashTable && each.parParam.is_null())?;
            let Shape::Call(mut call) = Expr::new(hashed.testexpr).shape() else {
                return None;
            };
            let (column, element_type) = (call.arguments.get(1)?.unlabelled(), hashed.firstColType);
            let is_first_column = column.tag() == NodeTag::T_Param
                && (*hashed.paramIds).length == 1
                && (*column.as_ptr::<pg_sys::Param>()).paramid
                    == (*(*hashed.paramIds).elements).int_value;
            if !is_first_column
                || catalog::is_array(element_type)
                || pg_sys::get_array_type(element_type) == pg_sys::InvalidOid
                || self.is_repeated()
                || self.has_volatile_subquery()
            {
                return None;
            }
            let array = allocate(SubPlan {
                subLinkType: SubLinkType::ARRAY_SUBLINK,
                testexpr: null_mut(),
                paramIds: null_mut(),
                useHashTable: false,
                startup_cost: 0.0,
                per_call_cost: hashed.startup_cost,
                ..*hashed
            });
            // The server drops the plan of an alternative that it has chosen nowhere.
            call.arguments[1] = match alternatives {
                Some(&all) => Expr::new(allocate(AlternativeSubPlan {
                    subplans: list_of([array]),
                    ..all
                })),
                None => Expr::new(array),
            };
            Some(call)
        }
    }
}
