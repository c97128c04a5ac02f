//! One of the conditions that are ANDed in a WHERE or JOIN clause.

use pgrx::pg_sys::{self, List, RestrictInfo};

use super::{Planner, readable};
use crate::server::nodes::{Expr, list_of, members};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Clause(pub(super) *mut RestrictInfo);

readable!(Clause, 0, RestrictInfo);

impl Clause {
    /// # Safety
    /// `list` must be a list of RestrictInfos of the query being planned.
    pub unsafe fn list(list: *mut List) -> Vec<Self> {
        // SAFETY: the caller vouches for the list.
        unsafe { members(list) }.map(Self).collect()
    }

    pub(super) fn to_list(clauses: impl IntoIterator<Item = Self>) -> *mut List {
        list_of(clauses.into_iter().map(|clause| clause.0))
    }

    pub fn expr(self) -> Expr {
        // SAFETY: the clause has its expression.
        unsafe { Expr::new(self.clause) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: the server takes a whole clause too, and keeps the answer in it.
        unsafe { pg_sys::contain_volatile_functions(self.0.cast()) }
    }

    /// Replaces the selectivity that the server has cached, which all its later estimates use.
    pub fn set_selectivity(self, selectivity: f64) {
        // SAFETY: the clause is the planner's, and nothing borrows this field.
        unsafe { (*self.0).norm_selec = selectivity };
    }

    /// The clauses that a scan tests, in the order that the server would give them: by security
    /// level, then by cost. This order keeps a user's function from the rows that a policy rejects.
    /// A clause that names no column is tested above the scan, and is left out.
    pub fn in_scan_order(planner: Planner, mut clauses: Vec<Self>) -> Vec<Self> {
        clauses.retain(|clause| !clause.pseudoconstant);
        let rank = |clause: &Self| {
            let mut cost = clause.eval_cost;
            // SAFETY: the clause is the planner's, and the other is a plain setting.
            let cheap = unsafe {
                if cost.startup < 0.0 {
                    pg_sys::cost_qual_eval_node(&mut cost, clause.0.cast(), planner.0);
                }
                10.0 * pg_sys::cpu_operator_cost
            };
            match clause.leakproof && cost.per_tuple < cheap {
                true => (0, cost.per_tuple),
                false => (clause.security_level, cost.per_tuple),
            }
        };
        clauses.sort_by(|left, right| {
            let (left, right) = (rank(left), rank(right));
            left.0.cmp(&right.0).then(left.1.total_cmp(&right.1))
        });
        clauses
    }
}
