//! The extension's own state for a structure of the planner's, which has no field for it.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::c_void;
use std::rc::Rc;

use pgrx::pg_sys;
use rustc_hash::FxHashMap;

use crate::server::memory::attach;

thread_local! {
    /// By the structure's address. The map is never dropped, since dropping a state calls the
    /// server, which is too late at exit.
    static STATES: &'static RefCell<FxHashMap<usize, Rc<dyn Any>>> = Box::leak(Box::default());
}

/// Forgets a state when its structure's memory goes, and the address may be used again. The genetic
/// optimiser frees the joins of each order that it has tried.
struct Expiry(usize);

impl Drop for Expiry {
    fn drop(&mut self) {
        let state = STATES.with(|states| states.borrow_mut().remove(&self.0));
        drop(state);
    }
}

/// A structure's state is always of the same type.
///
/// # Safety
/// The structure must be a chunk of a live memory context, which is freed only with that.
pub(super) unsafe fn of<T: Any + Default>(structure: *mut c_void) -> Rc<T> {
    let address = structure.addr();
    let known = STATES.with(|states| states.borrow().get(&address).cloned());
    let state = known.unwrap_or_else(|| {
        // SAFETY: the caller vouches for the structure.
        unsafe { attach(pg_sys::GetMemoryChunkContext(structure), Expiry(address)) };
        let state: Rc<dyn Any> = Rc::new(T::default());
        STATES.with(|states| states.borrow_mut().insert(address, Rc::clone(&state)));
        state
    });
    state.downcast().expect("a structure has one state")
}
