//! State that lasts while one query is planned.

use std::cell::RefCell;
use std::thread::LocalKey;

use pgrx::pg_sys;

use super::Table;
use crate::server::memory::attach;

/// A value, and the address of the planner's state that it belongs to.
pub type PerQuery<T> = RefCell<Option<(usize, T)>>;

/// Forgets the value when the planner's memory goes, and its addresses may be used again.
struct Expiry<T: 'static>(&'static LocalKey<PerQuery<T>>);

impl<T> Drop for Expiry<T> {
    fn drop(&mut self) {
        self.0.take();
    }
}

/// Lends `work` the query's value. It must not call the server.
pub fn with<T: Default, R>(
    state: &'static LocalKey<PerQuery<T>>,
    table: Table,
    work: impl FnOnce(&mut T) -> R,
) -> R {
    let query = table.root().glob;
    if !state.with_borrow(|held| {
        held.as_ref()
            .is_some_and(|(owner, _)| *owner == query.addr())
    }) {
        // SAFETY: the planner allocated its state, in a context that is live.
        unsafe { attach(pg_sys::GetMemoryChunkContext(query.cast()), Expiry(state)) };
        state.set(Some((query.addr(), T::default())));
    }
    state.with_borrow_mut(|held| work(&mut held.as_mut().expect("it was just set").1))
}
