//! A temporary file in which a worker hands its leaves to the leader.

use std::ffi::CString;

use pgrx::{PgSqlErrorCode, pg_sys};

use crate::server::report::raise;

const READ_ONLY: i32 = 0;

/// Each leaf's body follows its length. After an ERROR the server closes the file.
pub struct LeafFile(*mut pg_sys::BufFile);

fn name(range: usize) -> CString {
    CString::new(format!("leaves{range}")).expect("the name has no zero byte")
}

impl LeafFile {
    /// # Safety
    /// The set must be attached until the file is closed.
    pub unsafe fn create(files: *mut pg_sys::SharedFileSet, range: usize) -> Self {
        // SAFETY: the caller vouches for the set, and the server copies the name.
        Self(unsafe { pg_sys::BufFileCreateFileSet(&raw mut (*files).fs, name(range).as_ptr()) })
    }

    /// # Safety
    /// The set must be attached until the file is closed, and the file's writer must have closed
    /// it.
    pub unsafe fn open(files: *mut pg_sys::SharedFileSet, range: usize) -> Self {
        // SAFETY: as above.
        Self(unsafe {
            pg_sys::BufFileOpenFileSet(&raw mut (*files).fs, name(range).as_ptr(), READ_ONLY, false)
        })
    }

    pub fn write(&mut self, body: &[u8]) {
        for bytes in [&(body.len() as u16).to_ne_bytes(), body] {
            // SAFETY: the file is open, and the server only reads the bytes.
            unsafe { pg_sys::BufFileWrite(self.0, bytes.as_ptr() as _, bytes.len()) };
        }
    }

    /// Replaces `body` by the next leaf. Returns false at the end.
    pub fn read(&mut self, body: &mut Vec<u8>) -> bool {
        let mut length = [0; size_of::<u16>()];
        let found = self.fill(&mut length);
        if found == 0 {
            return false;
        }
        body.resize(u16::from_ne_bytes(length).into(), 0);
        if found != length.len() || self.fill(body) != body.len() {
            raise(
                PgSqlErrorCode::ERRCODE_IO_ERROR,
                "could not read back a temporary file of a parallel ubtree build",
                "Check the storage that holds temporary files.",
            );
        }
        true
    }

    fn fill(&mut self, bytes: &mut [u8]) -> usize {
        // SAFETY: the file is open, and the server writes no more than it is asked for.
        unsafe { pg_sys::BufFileRead(self.0, bytes.as_mut_ptr().cast(), bytes.len()) }
    }

    pub fn close(self) {
        // SAFETY: the file is open, and is not used again.
        unsafe { pg_sys::BufFileClose(self.0) };
    }
}
