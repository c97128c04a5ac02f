//! A temporary file for what does not fit the memory of a sorted scan, or of a grouping.

use std::ptr::null_mut;

use pgrx::{PgSqlErrorCode, pg_sys};
use ubtree_core::aggregate::Storage;
use ubtree_core::scan::Spill;

use super::memory::within;
use super::page::PAGE_SIZE;
use super::relay;
use super::report::raise;

/// Made on the first write, and kept until [`SpillFile::close`] or an abort.
pub struct SpillFile {
    context: pg_sys::MemoryContext,
    file: *mut pg_sys::BufFile,
    length: u64,
    position: u64,
}

impl SpillFile {
    /// # Safety
    /// `context` must outlive the file.
    pub unsafe fn new(context: pg_sys::MemoryContext) -> Self {
        Self {
            context,
            file: null_mut(),
            length: 0,
            position: 0,
        }
    }

    fn seek(&mut self, position: u64) {
        const FROM_START: i32 = 0;
        const SEGMENT_SIZE: u64 = (1 << 30) / PAGE_SIZE as u64 * PAGE_SIZE as u64;
        // The end of a full segment is a valid position, and the start of an absent one is not.
        let segment = position.saturating_sub(1) / SEGMENT_SIZE;
        let offset = position - segment * SEGMENT_SIZE;
        // SAFETY: the file is open.
        let seek =
            || unsafe { pg_sys::BufFileSeek(self.file, segment as i32, offset as _, FROM_START) };
        if position != self.position && seek() != 0 {
            fail();
        }
        self.position = position;
    }

    /// Removes the file. The next write starts another.
    pub fn close(&mut self) {
        if !self.file.is_null() {
            // SAFETY: the file is open, and is forgotten here.
            unsafe { pg_sys::BufFileClose(std::mem::replace(&mut self.file, null_mut())) };
            (self.length, self.position) = (0, 0);
        }
    }
}

fn fail() -> ! {
    raise(
        PgSqlErrorCode::ERRCODE_IO_ERROR,
        "could not read back the temporary file of a ubtree scan",
        "Check the storage that holds temporary files.",
    )
}

impl Spill for SpillFile {
    fn append(&mut self, bytes: &[u8]) {
        self.write(self.length, bytes);
    }

    fn read(&mut self, at: u64, bytes: &mut [u8]) {
        Storage::read(self, at, bytes);
    }
}

impl Storage for SpillFile {
    fn write(&mut self, at: u64, bytes: &[u8]) {
        relay::check_for_interrupts();
        if self.file.is_null() {
            // SAFETY: the context is live.
            self.file = unsafe { within(self.context, || pg_sys::BufFileCreateTemp(false)) };
        }
        self.seek(at);
        // SAFETY: the file is open, and the server only reads the bytes.
        unsafe { pg_sys::BufFileWrite(self.file, bytes.as_ptr() as _, bytes.len()) };
        self.position += bytes.len() as u64;
        self.length = self.length.max(self.position);
    }

    fn read(&mut self, at: u64, bytes: &mut [u8]) {
        relay::check_for_interrupts();
        assert!(!self.file.is_null(), "only what was written is read");
        self.seek(at);
        // SAFETY: the file is open, and the server writes no more than it is asked for.
        if unsafe { pg_sys::BufFileRead(self.file, bytes.as_mut_ptr().cast(), bytes.len()) }
            != bytes.len()
        {
            fail();
        }
        self.position += bytes.len() as u64;
    }

    fn remove(&mut self) {
        self.close();
    }

    fn check_for_interrupts(&self) {
        relay::check_for_interrupts();
    }
}
