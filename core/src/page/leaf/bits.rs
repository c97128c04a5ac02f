//! Runs of integers packed at a fixed number of bits, and the filter over them.

use crate::processor::Processor;

/// The bits needed for values up to `greatest`. Above 56 it is 64, so that any value can be had
/// from one 8-byte load.
#[inline]
pub fn width_for(greatest: u64) -> usize {
    match u64::BITS - greatest.leading_zeros() {
        57.. => 64,
        width => width as usize,
    }
}

#[inline]
pub fn pack(values: impl ExactSizeIterator<Item = u64>, width: usize, out: &mut Vec<u8>) {
    let (start, size) = (out.len(), (values.len() * width).div_ceil(8));
    // Whole words are stored, of which only the complete bytes are passed.
    out.resize(start + size + 8, 0);
    let bytes = &mut out[start..];
    let (mut pending, mut bit) = (0, 0);
    for value in values {
        pending |= value << (bit % 8);
        bytes[bit / 8..][..8].copy_from_slice(&pending.to_le_bytes());
        let complete = (bit % 8 + width) / 8;
        pending = pending.checked_shr(8 * complete as u32).unwrap_or(0);
        bit += width;
    }
    out.truncate(start + size);
}

/// The 8 bytes at `at`, with zeros for any past the end.
#[inline]
pub fn load(bytes: &[u8], at: usize) -> u64 {
    #[cold]
    #[inline(never)]
    fn near_end(bytes: &[u8], at: usize) -> u64 {
        let (mut word, rest) = ([0; 8], bytes.get(at..).unwrap_or_default());
        word[..rest.len()].copy_from_slice(rest);
        u64::from_le_bytes(word)
    }
    match bytes.get(at..at + 8).and_then(<[u8]>::first_chunk) {
        Some(word) => u64::from_le_bytes(*word),
        None => near_end(bytes, at),
    }
}

/// Whether a bit of a bitmap is set. Those past its end are not.
#[inline(always)]
pub(crate) fn has_bit(bitmap: &[u64], bit: u64) -> bool {
    let word = usize::try_from(bit / 64).ok().and_then(|at| bitmap.get(at));
    word.copied().unwrap_or(0) >> (bit % 64) & 1 != 0
}

#[derive(Clone, Copy)]
pub struct Packed<'a> {
    /// From the first value on. Whatever follows the last only lets loads be wide.
    pub bytes: &'a [u8],
    pub width: usize,
}

/// Some entries of a lane.
#[derive(Clone, Copy)]
pub enum Chosen<'a> {
    First(usize),
    At(&'a [u16]),
}

impl Chosen<'_> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::First(count) => count,
            Self::At(positions) => positions.len(),
        }
    }

    /// Where one of the chosen lies in its lane.
    #[inline]
    pub(crate) fn position(self, number: usize) -> usize {
        match self {
            Self::First(_) => number,
            Self::At(positions) => positions[number].into(),
        }
    }

    #[inline]
    pub fn each(self, mut visit: impl FnMut(usize)) {
        match self {
            Self::First(count) => (0..count).for_each(visit),
            Self::At(positions) => positions.iter().for_each(|&at| visit(at.into())),
        }
    }
}

/// From packed integers to what they stand for.
#[derive(Clone, Copy)]
pub struct Line {
    pub base: i64,
    pub stride: u64,
    /// A damaged page may hold greater integers. They count as this, so that results stay within
    /// the limits that the lane's header promises.
    pub greatest: u64,
}

impl Line {
    #[inline]
    pub fn at(self, packed: u64) -> i64 {
        let offset = packed.min(self.greatest).wrapping_mul(self.stride);
        self.base.wrapping_add_unsigned(offset)
    }
}

impl Packed<'_> {
    #[inline]
    pub(super) fn value_mask(self) -> u64 {
        u64::MAX.checked_shr(64 - self.width as u32).unwrap_or(0)
    }

    #[inline]
    pub fn get(self, position: usize) -> u64 {
        let bit = position * self.width;
        load(self.bytes, bit / 8) >> (bit % 8) & self.value_mask()
    }

    /// Appends what the chosen integers stand for.
    #[inline]
    pub fn unpack(self, processor: Processor, chosen: Chosen, line: Line, out: &mut Vec<i64>) {
        match chosen {
            _ if self.width == 0 => out.resize(out.len() + chosen.len(), line.base),
            Chosen::At(positions) => processor.run(
                #[inline(always)]
                move || self.unpack_at(positions, line, out),
            ),
            Chosen::First(count) => {
                let done = self.unpack_groups(processor, count, line, out);
                out.extend((done..count).map(|at| line.at(self.get(at))));
            }
        }
    }

    #[inline(always)]
    fn unpack_at(self, positions: &[u16], line: Line, out: &mut Vec<i64>) {
        let (first, value_mask) = (out.len(), self.value_mask());
        out.reserve(positions.len());
        // Unlike `extend`, this loop is always compiled for the caller's instruction set.
        for (value, &at) in out.spare_capacity_mut().iter_mut().zip(positions) {
            let bit = usize::from(at) * self.width;
            value.write(line.at(load(self.bytes, bit / 8) >> (bit % 8) & value_mask));
        }
        // SAFETY: a value was written for each position.
        unsafe { out.set_len(first + positions.len()) };
    }

    /// Appends as many of the first `count` as the vector kernel can, and returns how many.
    #[inline]
    fn unpack_groups(self, with: Processor, count: usize, line: Line, out: &mut Vec<i64>) -> usize {
        #[cfg(target_arch = "x86_64")]
        if with.has_avx2() {
            // SAFETY: a `Processor` has AVX2 only if it was detected.
            return unsafe { super::avx2::unpack(self, count, line, out) };
        }
        let _ = (with, count, line, out);
        0
    }

    /// Clears the bit of each value outside `low..=high`, which must both fit the width.
    #[inline]
    pub fn keep_between(self, processor: Processor, low: u64, high: u64, mask: &mut [u64]) {
        #[cfg(target_arch = "x86_64")]
        if processor.has_avx2() {
            // SAFETY: a `Processor` has AVX2 only if it was detected.
            return unsafe { super::avx2::keep_between(self, low, high, mask) };
        }
        let _ = processor;
        self.keep_where(mask, |value| value.wrapping_sub(low) <= high - low);
    }

    /// Clears the bit of each value that is not in a bitmap. `line` gives a value's place there.
    #[doc(hidden)]
    #[inline]
    pub fn keep_members(self, processor: Processor, line: Line, bitmap: &[u64], mask: &mut [u64]) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Processor` has AVX2 only if it was detected.
        if processor.has_avx2() && unsafe { super::members::keep(self, line, bitmap, mask) } {
            return;
        }
        let _ = processor;
        self.keep_where(mask, |value| has_bit(bitmap, line.at(value) as u64));
    }

    /// Clears the bit of each value that fails a test.
    #[inline]
    pub fn keep_where(self, mask: &mut [u64], mut passes: impl FnMut(u64) -> bool) {
        for (number, word) in mask.iter_mut().enumerate() {
            let (mut pending, mut kept) = (*word, 0);
            while pending != 0 {
                let bit = pending.trailing_zeros();
                kept |= u64::from(passes(self.get(number * 64 + bit as usize))) << bit;
                pending &= pending - 1;
            }
            *word = kept;
        }
    }
}
