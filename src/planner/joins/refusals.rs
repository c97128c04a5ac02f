//! Every reason for which a join is left to the server, as `ubtree.explain_aggregates` gives it.

use crate::server::report;

#[derive(Clone, Copy)]
pub enum Refusal {
    LocksRows,
    Lateral,
    NoPath,
    NoKey,
    FirstInRange,
    Volatile,
    Subquery,
    Constant,
    Column,
    TooManyColumns,
    /// That of the extension's plan, and of the server's.
    Cost(f64, f64),
}

impl Refusal {
    pub fn report(self) {
        let reason = match self {
            Self::LocksRows => "The statement locks, updates or deletes rows.",
            Self::Lateral => "One of the tables refers to another through LATERAL.",
            Self::NoKey => {
                "The join has no equality that can be hashed, and no range with two ends around an integer or a time."
            }
            Self::NoPath => "One of the tables has no plan that reads it on its own.",
            Self::FirstInRange => {
                "The join only asks whether each range holds any row of the indexed table."
            }
            Self::Volatile => "A condition of the join is volatile.",
            Self::Subquery => "A condition of the join has a subquery that is run for each row.",
            Self::Constant => "A condition of the join names no column.",
            Self::Column => {
                "The join passes on a value of type record, or one that it must compute before an outer join."
            }
            Self::TooManyColumns => "The join has too many columns.",
            Self::Cost(own, server) => &format!(
                "Its cost would be {own:.0}, and that of the server's plan is {server:.0}."
            ),
        };
        report::notice(
            "this query's join is not computed in a ubtree index",
            reason,
        );
    }
}
