//! Remembers the last estimate, since several paths of one query ask for the same one.

use std::cell::RefCell;

use pgrx::pg_sys;

use super::cost::Reach;
use super::{Candidate, Matched};
use crate::server::memory::attach;

/// The addresses of the index's description and of the clauses, and the number of loops.
type Question = (usize, Vec<usize>, f64);

thread_local! {
    static LAST: RefCell<Option<(Question, Reach)>> = const { RefCell::new(None) };
}

/// Forgets the answer when the planner's memory goes, and those addresses may be used again.
struct Expiry;

impl Drop for Expiry {
    fn drop(&mut self) {
        LAST.take();
    }
}

pub fn recall(
    candidate: &Candidate,
    matched: &Matched,
    loops: f64,
    compute: impl FnOnce() -> Reach,
) -> Reach {
    let info = std::ptr::from_ref(candidate.info());
    let mut clauses: Vec<_> = matched
        .parts
        .iter()
        .map(|part| part.clause.as_ptr().addr())
        .collect();
    clauses.sort_unstable();
    let question = (info.addr(), clauses, loops);
    let known = LAST.with_borrow(|last| {
        last.as_ref()
            .filter(|(asked, _)| *asked == question)
            .map(|(_, reach)| reach.clone())
    });
    known.unwrap_or_else(|| {
        let reach = compute();
        // SAFETY: the description was allocated by the planner, in a context that is live.
        unsafe {
            attach(
                pg_sys::GetMemoryChunkContext(info.cast_mut().cast()),
                Expiry,
            )
        };
        LAST.set(Some((question, reach.clone())));
        reach
    })
}
