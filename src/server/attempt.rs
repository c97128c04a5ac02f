//! Running work whose ERROR must not fail the statement, in a subtransaction.

use pgrx::pg_guard;
use pgrx::pg_sys;

use super::encoding;
use super::memory::{child_context, within};
use super::relay::{self, catching};

/// The SQLSTATEs, or their classes, that say nothing about the work itself, and so are not caught: a
/// deadlock, no resources, a lock timeout, a cancel, an I/O error, and damage.
const PASSED_ON: [&str; 7] = ["40", "53", "55P03", "57", "58", "XX001", "XX002"];

fn sql_state(error: &pg_sys::ErrorData) -> [u8; 5] {
    [0, 6, 12, 18, 24].map(|shift| b'0' + (error.sqlerrcode >> shift & 0x3F) as u8)
}

fn is_passed_on(error: &pg_sys::ErrorData) -> bool {
    let state = sql_state(error);
    PASSED_ON
        .iter()
        .any(|each| state.starts_with(each.as_bytes()))
}

/// An ERROR that was caught.
#[derive(Clone)]
pub struct Failure {
    pub sql_state: [u8; 5],
    pub message: String,
    /// The character of the statement that it points to, counted from zero.
    pub position: Option<usize>,
}

/// Gives nothing if `work` raises an ERROR, or if no subtransaction can be started now.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Option<T> {
    // SAFETY: takes no arguments.
    if unsafe { pg_sys::IsInParallelMode() } {
        return None;
    }
    in_subtransaction(true, work).ok()
}

/// Runs `work` read-only, and then undoes it whether it failed or not. Its locks are released, its
/// settings are reset, and the memory that the server allocated is freed, so the result must not
/// point into that.
pub fn without_trace<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    // SAFETY: the end of a subtransaction restores the flag. The ERROR is read before its memory
    // goes. If an ERROR is passed on instead, that memory goes with its parent.
    unsafe {
        let memory = child_context(pg_sys::CurrentMemoryContext, c"ubtree trial");
        let read_only = || {
            pg_sys::XactReadOnly = true;
            work()
        };
        let outcome = within(memory, || in_subtransaction(false, read_only));
        let outcome = outcome.map_err(|error| Failure {
            sql_state: sql_state(&*error),
            message: encoding::c_string_to_utf8((*error).message),
            position: usize::try_from((*error).cursorpos - 1).ok(),
        });
        pg_sys::MemoryContextDelete(memory);
        outcome
    }
}

/// An ERROR is given in the current memory context.
fn in_subtransaction<T>(
    commits: bool,
    work: impl FnOnce() -> T,
) -> Result<T, *mut pg_sys::ErrorData> {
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
        let (memory, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = memory;
        let outcome = catching(|| run((&raw mut call).cast()));
        match outcome {
            Ok(()) if commits => pg_sys::ReleaseCurrentSubTransaction(),
            _ => pg_sys::RollbackAndReleaseCurrentSubTransaction(),
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (memory, owner);
        if let Err(error) = outcome
            && is_passed_on(&*error)
        {
            relay::unwind(error);
        }
        outcome.map(|()| result.expect("the work has run"))
    }
}
