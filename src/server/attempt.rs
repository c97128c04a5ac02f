//! Running work whose ERROR must not fail the statement, in a subtransaction.

use pgrx::pg_guard;
use pgrx::pg_sys;

use super::relay::{self, catching};

/// The classes of SQLSTATE that say nothing about the work itself, and so are not caught: a lost
/// connection, a deadlock, no resources, a lock timeout, a cancel, an I/O error, and damage.
const PASSED_ON: [&[u8; 2]; 7] = [b"08", b"40", b"53", b"55", b"57", b"58", b"XX"];

fn class_of(error: &pg_sys::ErrorData) -> [u8; 2] {
    [0, 6].map(|shift| b'0' + (error.sqlerrcode >> shift & 0x3F) as u8)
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
            && PASSED_ON.contains(&&class_of(&*error))
        {
            relay::unwind(error);
        }
    }
    result
}
