//! Running work whose ERROR must not fail the statement, in a subtransaction.

use pgrx::pg_guard;
use pgrx::pg_sys;

use super::relay::{self, catching};

/// The SQLSTATEs, or their classes, that say nothing about the work itself, and so are not caught: a
/// lost connection, a deadlock, no resources, a lock timeout, a cancel, an I/O error, and damage.
const PASSED_ON: [&str; 8] = ["08", "40", "53", "55P03", "57", "58", "XX001", "XX002"];

fn is_passed_on(error: &pg_sys::ErrorData) -> bool {
    let state = [0, 6, 12, 18, 24].map(|shift| b'0' + (error.sqlerrcode >> shift & 0x3F) as u8);
    PASSED_ON
        .iter()
        .any(|each| state.starts_with(each.as_bytes()))
}

/// Gives nothing if `work` raises an ERROR, or if no subtransaction can be started now.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Option<T> {
    /// Turns a panic back into the server's ERROR, once the Rust frames have unwound.
    #[pg_guard]
    unsafe extern "C-unwind" fn run(work: *mut std::ffi::c_void) {
        // SAFETY: `attempt` passed its closure.
        unsafe { (*work.cast::<&mut dyn FnMut()>())() }
    }

    let (mut work, mut result) = (Some(work), None);
    let mut call: &mut dyn FnMut() = &mut || result = work.take().map(|work| work());
    // SAFETY: these are the steps of an exception block in PL/pgSQL. What `work` allocates is in
    // the caller's memory context, and so outlasts the subtransaction.
    unsafe {
        if pg_sys::IsInParallelMode() {
            return None;
        }
        let (memory, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = memory;
        let outcome = catching(|| run((&raw mut call).cast()));
        match outcome {
            Ok(()) => pg_sys::ReleaseCurrentSubTransaction(),
            Err(_) => pg_sys::RollbackAndReleaseCurrentSubTransaction(),
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (memory, owner);
        if let Err(error) = outcome
            && is_passed_on(&*error)
        {
            relay::unwind(error);
        }
    }
    result
}
