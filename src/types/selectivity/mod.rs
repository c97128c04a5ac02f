//! The planner's estimate of how many points lie in a box.

mod distribution;
mod model;
mod planner;

use pgrx::prelude::*;
use pgrx::{Internal, PgMemoryContexts};

use model::PointModel;
use planner::Containment;

/// What the server assumes of its own containment operators when it knows nothing.
const DEFAULT_SELECTIVITY: f64 = 0.001;

/// The model of one point expression, kept between the boxes of a `<@ ANY` list.
type ModelCache = Option<(*mut pg_sys::Node, PointModel)>;

/// The cache of this call site, or `None` on its first call. Most sites are called only once,
/// and a model kept for each would stay in memory until planning ends.
///
/// # Safety
/// `call` must be the running call of an estimator, and the result must not outlive it.
unsafe fn model_cache<'call>(call: pg_sys::FunctionCallInfo) -> Option<&'call mut ModelCache> {
    // SAFETY: only this function sets `fn_extra`, to a cache that lives as long as the site.
    unsafe {
        let site = (*call).flinfo.as_mut()?;
        let cache = site.fn_extra.cast::<ModelCache>().as_mut();
        if cache.is_none() {
            let mut context = PgMemoryContexts::For(site.fn_mcxt);
            site.fn_extra = context.leak_and_drop_on_delete::<ModelCache>(None).cast();
        }
        cache
    }
}

fn estimate(clause: &Containment, cache: &mut ModelCache) -> f64 {
    let boxes = clause.boxes();
    if boxes.is_empty() {
        return if clause.box_is_null() {
            0.0
        } else {
            DEFAULT_SELECTIVITY
        };
    }
    cache.take_if(|(point, _)| *point != clause.point());
    let (_, model) = cache.get_or_insert_with(|| (clause.point(), clause.point_model()));
    let share = |bounds| model.share_in(bounds).unwrap_or(DEFAULT_SELECTIVITY);
    let total: f64 = boxes
        .iter()
        .map(|(bounds, weight)| weight * share(bounds))
        .sum();
    total.clamp(0.0, 1.0)
}

#[pg_extern(sql = false)]
fn ubpoint_within_sel(
    root: Internal,
    operator: pg_sys::Oid,
    operands: Internal,
    _relation: i32,
    call: pg_sys::FunctionCallInfo,
) -> f64 {
    // SAFETY: these are the arguments that the planner gives a restriction estimator.
    let (clause, cache) = unsafe {
        (
            Containment::new(root, operator, operands),
            model_cache(call),
        )
    };
    clause.map_or(DEFAULT_SELECTIVITY, |clause| {
        estimate(&clause, cache.unwrap_or(&mut None))
    })
}

#[pg_extern(sql = false)]
fn ubpoint_within_joinsel(
    root: Internal,
    operator: pg_sys::Oid,
    operands: Internal,
    _join_type: i16,
    _join: Internal,
) -> f64 {
    // SAFETY: these are the arguments that the planner gives a join estimator.
    let clause = unsafe { Containment::new(root, operator, operands) };
    clause.map_or(DEFAULT_SELECTIVITY, |clause| estimate(&clause, &mut None))
}
