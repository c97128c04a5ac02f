//! Looking at a page that is neither pinned nor locked, to decide what to prefetch.

use std::ops::Range;

use crate::processor::prefetch;

const LINE: usize = 64;

/// Memory that probably holds some page's body. Others may change it, or put another page there, at
/// any time. So what it says may only guide hints.
#[derive(Clone, Copy)]
pub struct Glimpse {
    body: *const u8,
    size: usize,
}

impl Glimpse {
    /// # Safety
    /// `size` bytes from `body` on must stay readable for as long as the result is used.
    #[inline]
    pub unsafe fn new(body: *const u8, size: usize) -> Self {
        Self { body, size }
    }

    /// The little-endian number at a place in the body, or zero past its end.
    #[inline]
    pub(crate) fn u16_at(self, at: usize) -> usize {
        if at.saturating_add(2) > self.size {
            return 0;
        }
        // SAFETY: both bytes are readable, and any value will do.
        u16::from_le_bytes(unsafe { self.body.add(at).cast::<[u8; 2]>().read_volatile() }).into()
    }

    /// Starts to bring some bytes of the body into the processor's cache.
    #[inline]
    pub(crate) fn warm(self, bytes: Range<usize>) {
        let (first, end) = (
            self.body.wrapping_add(bytes.start),
            bytes.end.min(self.size),
        );
        let before = first.addr() % LINE;
        for line in 0..(end.saturating_sub(bytes.start) + before).div_ceil(LINE) {
            prefetch(first.wrapping_add(line * LINE).wrapping_sub(before));
        }
    }
}
