//! The one temporary file of a grouping. It is used as a stack: work that is put off later is
//! taken up sooner, and its space is then written over.

/// The host's temporary file. Any of these calls may end the query, as when it is cancelled.
pub trait Storage {
    /// Writes over earlier bytes, or straight after them.
    fn write(&mut self, at: u64, bytes: &[u8]);

    /// Fills `bytes` with what was written.
    fn read(&mut self, at: u64, bytes: &mut [u8]);

    /// Gives the space back. The next write is at zero.
    fn remove(&mut self);

    /// Called now and then during long work in memory.
    fn check_for_interrupts(&self);
}

pub(super) struct TemporaryFile {
    pub storage: Box<dyn Storage>,
    /// Nothing after this is needed any more.
    pub end: u64,
    /// The greatest that `end` has been.
    pub peak_size: u64,
}

impl TemporaryFile {
    /// Returns where the bytes start.
    pub fn append(&mut self, bytes: &[u8]) -> u64 {
        let start = self.end;
        self.storage.write(start, bytes);
        self.end += bytes.len() as u64;
        self.peak_size = self.peak_size.max(self.end);
        start
    }
}
