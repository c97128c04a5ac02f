//! One end of a queue of messages in shared memory. No call waits.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, shm_mq_result::SHM_MQ_SUCCESS};

use super::relay;

/// Lasts until its segment is detached. If the other end has gone, the queue seems full or empty
/// for ever: that process's error is on its way, and the caller takes interrupts while it waits.
pub struct Queue(*mut pg_sys::shm_mq_handle);

impl Queue {
    /// # Safety
    /// The queue must have been created in the segment, and have no sender yet.
    pub unsafe fn sender(queue: *mut pg_sys::shm_mq, segment: *mut pg_sys::dsm_segment) -> Self {
        // SAFETY: the caller vouches for both.
        unsafe {
            pg_sys::shm_mq_set_sender(queue, pg_sys::MyProc);
            Self(pg_sys::shm_mq_attach(queue, segment, null_mut()))
        }
    }

    /// # Safety
    /// The queue must have been created in the segment, and have no receiver yet.
    pub unsafe fn receiver(queue: *mut pg_sys::shm_mq, segment: *mut pg_sys::dsm_segment) -> Self {
        // SAFETY: the caller vouches for both.
        unsafe {
            pg_sys::shm_mq_set_receiver(queue, pg_sys::MyProc);
            Self(pg_sys::shm_mq_attach(queue, segment, null_mut()))
        }
    }

    /// If this returns false, the next call must be with the same message.
    pub fn try_send(&mut self, message: &[u8]) -> bool {
        let (length, bytes) = (message.len(), message.as_ptr().cast());
        // SAFETY: the queue is attached, and the server only reads the message.
        unsafe { pg_sys::shm_mq_send(self.0, length, bytes, true, true) == SHM_MQ_SUCCESS }
    }

    pub fn try_receive(&mut self) -> Option<&[u8]> {
        let (mut length, mut bytes) = (0, null_mut());
        // SAFETY: the queue is attached, and a message lasts until the next is asked for.
        unsafe {
            if pg_sys::shm_mq_receive(self.0, &mut length, &mut bytes, true) != SHM_MQ_SUCCESS {
                return None;
            }
            Some(match length {
                0 => &[],
                _ => std::slice::from_raw_parts(bytes.cast(), length),
            })
        }
    }
}

/// Sleeps until something may have changed in a queue of this process, and takes interrupts.
pub fn wait_for_queues(event: u32) {
    /// Another wait, as for a catalog's page, may have reset the latch since a queue was looked at.
    const MOST_MILLISECONDS: std::ffi::c_long = 1000;
    let causes = pg_sys::WL_LATCH_SET | pg_sys::WL_TIMEOUT | pg_sys::WL_EXIT_ON_PM_DEATH;
    // SAFETY: the latch is the process's own.
    unsafe {
        pg_sys::WaitLatch(pg_sys::MyLatch, causes as i32, MOST_MILLISECONDS, event);
        pg_sys::ResetLatch(pg_sys::MyLatch);
    }
    relay::check_for_interrupts();
}
