//! Joins that are computed on batches of a ubtree index's entries.
//!
//! ```sql
//! SELECT town, sum(total) FROM sale JOIN shop ON shop.id = shop_id JOIN day ON day.id = day_id
//! WHERE year = 2026 GROUP BY town;
//! ```
//! ```text
//! UbtreeAggregate, with a lookup for each join
//!   -> UbtreeScan on sale, which searches by the keys of 2026's days
//!   -> any plan for day
//!   -> any plan for shop
//! ```
//!
//! The server's join search does the ordering. A table with a ubtree index is a `source`. Whenever
//! the search joins a relation that has a `chain` from some source to another relation, that is a
//! `step`, and the chain is extended by it. Each relation keeps its best chains beside its paths,
//! since one that loses at returning rows may win under an aggregate. `pipeline` compiles a chain,
//! for `UbtreeJoin` or for `UbtreeAggregate`. [`Refusal`] lists every join that is left to the server.

mod chain;
mod keys;
mod pipeline;
mod refusals;
mod source;
mod step;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use chain::{Chain, Reading};
use pgrx::pg_sys::{self, NodeTag};
use pipeline::{JoinPipeline, RowsPlan};
use refusals::Refusal;
use source::Source;
use step::Step;
use ubtree_core::limits::Limit;

use super::costs::joins::returning_cost;
use super::pipeline::Pipeline;
use super::table::Table;
use crate::server::nodes::Expr;
use crate::server::planning::{JoinPair, Rel};
use crate::settings;

/// A relation keeps a chain from at most so many of its tables.
const MOST_CHAINS: Limit<usize> = Limit::new(3, 2);

/// What is known of a relation that takes part in a join.
#[derive(Default)]
struct Joinable {
    /// Its target's columns, unless a join cannot carry one of them.
    columns: OnceCell<Option<Rc<[Expr]>>>,
    source: OnceCell<Option<Rc<Source>>>,
    /// The cheapest comes first.
    chains: RefCell<Vec<Rc<Chain>>>,
    /// Why a chain was not extended to it, or to one of its parts.
    refusal: Cell<Option<Refusal>>,
    /// The least cost at which `UbtreeJoin` could return its rows.
    own_cost: Cell<Option<f64>>,
}

/// EXPLAIN finds a record's fields only in the plan that made it, and a C string has no length.
fn is_carriable(column: &Expr) -> bool {
    use pg_sys::{CSTRINGOID, RECORDOID, UNKNOWNOID};
    matches!(column.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar)
        && ![RECORDOID, CSTRINGOID, UNKNOWNOID].contains(&column.type_oid())
}

impl Joinable {
    fn of(rel: Rel) -> Rc<Self> {
        rel.state()
    }

    fn columns(&self, rel: Rel) -> Result<Rc<[Expr]>, Refusal> {
        let find = || Some(rel.target().expressions()).filter(|all| all.iter().all(is_carriable));
        (self.columns.get_or_init(|| find().map(Rc::from)).clone()).ok_or(Refusal::Column)
    }

    /// For a table, this also gives it the chain with no steps.
    fn source(&self, rel: Rel) -> Option<&Rc<Source>> {
        let make = || {
            let source = Rc::new(rel.within_memory(|| Source::new(rel))?);
            (self.chains.borrow_mut()).push(Rc::new(Chain::new(Rc::clone(&source))));
            Some(source)
        };
        self.source.get_or_init(make).as_ref()
    }

    fn keep(&self, chain: Chain) {
        let mut chains = self.chains.borrow_mut();
        match chains.iter().position(|known| known.has_source_of(&chain)) {
            Some(known) if chains[known].total_cost <= chain.total_cost => return,
            Some(known) => _ = chains.remove(known),
            None => {}
        }
        let place = chains.partition_point(|known| known.total_cost <= chain.total_cost);
        chains.insert(place, Rc::new(chain));
        chains.truncate(MOST_CHAINS.get());
    }
}

pub fn add_joins(pair: JoinPair) {
    if settings::ENABLE_JOIN.get() && Table::any_is_known(pair.joined.planner) {
        pair.reversed()
            .iter()
            .chain([&pair])
            .for_each(extend_chains);
    }
}

fn extend_chains(pair: &JoinPair) {
    let (outer, joined) = (Joinable::of(pair.outer), Joinable::of(pair.joined));
    outer.source(pair.outer);
    let chains = outer.chains.borrow();
    if chains.is_empty() {
        return joined
            .refusal
            .set(joined.refusal.get().or(outer.refusal.get()));
    }
    let step = match Step::new(pair, &outer, &joined) {
        Ok(step) => Rc::new(step),
        Err(refusal) => return joined.refusal.set(Some(refusal)),
    };
    for chain in chains.iter() {
        match chain.extended(&step) {
            Ok(longer) => {
                add_row_paths(&longer, &step, pair, &joined);
                match step.row_filters.first() {
                    Some(&(_, refusal)) => joined.refusal.set(Some(refusal)),
                    None => joined.keep(longer),
                }
            }
            Err(refusal) => joined.refusal.set(Some(refusal)),
        }
    }
}

/// Adds a `UbtreeJoin` for each way to read the source, unless the relation has a better path.
fn add_row_paths(chain: &Chain, last: &Step, pair: &JoinPair, joinable: &Joinable) {
    let rel = chain.rel();
    let filtering = rel.planner.evaluation_cost(last.row_conditions());
    let readings: &[_] = match rel.consider_startup {
        true => &[
            Reading::Whole,
            Reading::Shared,
            Reading::Gradual,
            Reading::Sorted,
        ],
        false => &[Reading::Whole, Reading::Shared],
    };
    for &reading in readings {
        let Some((mut path, cost)) = chain.outline(reading) else {
            continue;
        };
        path.rows = (rel.rows * cost.share).ceil();
        // The server's join would filter the same rows, so it must not be charged for fewer.
        let filtered =
            (pair.tested_share).map_or(cost.rows, |share| cost.rows.min(share * pair.outer.rows));
        let returning = returning_cost(path.target, cost.rows) + filtered * filtering.per_tuple;
        path.startup_cost = cost.startup + filtering.startup + path.target.cost.startup;
        path.total_cost = path.startup_cost + (cost.work + returning) * cost.share;
        if reading == Reading::Whole {
            let least = joinable.own_cost.get().unwrap_or(f64::INFINITY);
            joinable.own_cost.set(Some(least.min(path.total_cost)));
        }
        if path.is_dominated() {
            continue;
        }
        chain.add_inputs(reading, &mut path);
        path.projects = true;
        let chain = chain.clone();
        match (reading, path.finish(RowsPlan { chain, reading })) {
            (Reading::Shared, path) => rel.add_partial_path(path),
            (_, path) => rel.add_path(path),
        }
    }
}

/// The batches of a join's rows, if it has a chain.
pub fn pipeline_of(rel: Rel) -> Option<Rc<dyn Pipeline>> {
    let chain = Chain::clone(Joinable::of(rel).chains.borrow().first()?);
    Some(Rc::new(JoinPipeline::new(chain, Reading::Whole, false)))
}

/// Tells a user who has asked why the join of all a query's tables is left to the server, if it is.
/// Under an aggregate the join's own cost does not decide, so it is not given.
pub fn report(rel: Rel, is_aggregated: bool) {
    let joinable = Joinable::of(rel);
    let server_cost = rel.cheapest_path().filter(|path| !path.is_own());
    let reason = match (joinable.own_cost.get(), server_cost) {
        (Some(own), Some(path)) if !is_aggregated => Some(Refusal::Cost(own, path.total_cost)),
        (own, _) if own.is_none() || is_aggregated => {
            (joinable.refusal.get()).filter(|_| joinable.chains.borrow().is_empty())
        }
        _ => None,
    };
    reason.into_iter().for_each(Refusal::report);
}
