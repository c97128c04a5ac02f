//! The vector kernels, which unpack and compare eight values at a time.
//!
//! Eight values of `width` bits take exactly `width` bytes, so every group of eight starts on a
//! byte and one pattern of shuffles and shifts serves a whole run.

use std::arch::x86_64::*;

use super::bits::{Line, Packed};

/// A value this wide still fits 32 bits after a shift of up to 7.
pub(super) const NARROW: usize = 25;
/// The most that a group's loads reach past the group.
const OVERREAD: usize = 16;

/// See [`Packed::keep_between`].
#[target_feature(enable = "avx2")]
pub fn keep_between(packed: Packed, low: u64, high: u64, mask: &mut [u64]) {
    if packed.width <= NARROW {
        keep_narrow(packed, low, high - low, mask);
    } else {
        keep_wide(packed, low as i64, (high - low) as i64, mask);
    }
}

/// ANDs each word of the mask with `test` of its 64 values. `test` gets a pointer to at least
/// `8 * width + OVERREAD` readable bytes, and the word.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn each_word(packed: Packed, mask: &mut [u64], test: impl Fn(*const u8, u64) -> u64) {
    let size = 8 * packed.width;
    for (number, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
        let rest = packed.bytes.get(number * size..).unwrap_or_default();
        let mut padded;
        let bytes = if rest.len() >= size + OVERREAD {
            rest
        } else {
            padded = [0; 8 * 64 + OVERREAD];
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        };
        *word &= test(bytes.as_ptr(), *word);
    }
}

/// Loads groups of narrow values, each to the top of 32 bits with other bits below it.
#[derive(Clone, Copy)]
pub(super) struct GroupLoader {
    /// Each half of the register is loaded from the byte in which its first value starts.
    upper: usize,
    shuffle: __m256i,
    shifts: __m256i,
}

impl GroupLoader {
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn new(width: usize) -> Self {
        let upper = width / 2;
        let bits = _mm256_sub_epi32(
            _mm256_mullo_epi32(
                _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
                _mm256_set1_epi32(width as i32),
            ),
            _mm256_set_m128i(_mm_set1_epi32(8 * upper as i32), _mm_setzero_si128()),
        );
        Self {
            upper,
            shuffle: _mm256_add_epi32(
                _mm256_mullo_epi32(_mm256_srli_epi32::<3>(bits), _mm256_set1_epi32(0x0101_0101)),
                _mm256_set1_epi32(0x0302_0100),
            ),
            shifts: _mm256_sub_epi32(
                _mm256_set1_epi32(32 - width as i32),
                _mm256_and_si256(bits, _mm256_set1_epi32(7)),
            ),
        }
    }

    /// # Safety
    /// `width + OVERREAD` bytes must be readable from `group`.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn load(self, group: *const u8) -> __m256i {
        // SAFETY: both 16-byte loads end within `width / 2 + 16` bytes of a group's start.
        let bytes = unsafe { _mm256_loadu2_m128i(group.add(self.upper).cast(), group.cast()) };
        _mm256_sllv_epi32(_mm256_shuffle_epi8(bytes, self.shuffle), self.shifts)
    }
}

/// Appends whole groups from the first `count` values, and returns how many values that was.
#[target_feature(enable = "avx2")]
pub fn unpack(packed: Packed, count: usize, line: Line, out: &mut Vec<i64>) -> usize {
    let width = packed.width;
    if !(1..=NARROW).contains(&width) || line.stride > u32::MAX.into() {
        return 0;
    }
    let groups = (count / 8).min(packed.bytes.len().saturating_sub(OVERREAD) / width);
    let (loader, spare) = (
        GroupLoader::new(width),
        _mm_cvtsi32_si128(32 - width as i32),
    );
    let greatest = _mm256_set1_epi32(line.greatest as i32);
    let base = _mm256_set1_epi64x(line.base);
    let stride = _mm256_set1_epi64x(line.stride as i64);
    let widen =
        |half| _mm256_add_epi64(_mm256_mul_epu32(_mm256_cvtepu32_epi64(half), stride), base);
    out.reserve(8 * groups);
    // SAFETY: each group has `OVERREAD` bytes after it, and its eight results were reserved.
    unsafe {
        let target = out.as_mut_ptr().add(out.len()).cast::<__m256i>();
        for group in 0..groups {
            let values = loader.load(packed.bytes.as_ptr().add(group * width));
            let values = _mm256_min_epu32(_mm256_srl_epi32(values, spare), greatest);
            let halves = [
                _mm256_castsi256_si128(values),
                _mm256_extracti128_si256::<1>(values),
            ];
            _mm256_storeu_si256(target.add(2 * group), widen(halves[0]));
            _mm256_storeu_si256(target.add(2 * group + 1), widen(halves[1]));
        }
        out.set_len(out.len() + 8 * groups);
    }
    8 * groups
}

/// Whatever lies below a loaded value cannot change the comparison, since the upper bound has ones
/// in those bits.
#[target_feature(enable = "avx2")]
fn keep_narrow(packed: Packed, low: u64, range: u64, mask: &mut [u64]) {
    let (width, spare) = (packed.width, 32 - packed.width as i32);
    let loader = GroupLoader::new(width);
    // AVX2 compares signed numbers only; flipping the top bit of both sides makes that unsigned.
    let low = _mm256_set1_epi32((low << spare) as i32 ^ i32::MIN);
    let range = _mm256_set1_epi32((((range + 1) << spare) - 1) as i32 ^ i32::MIN);
    let outside = |group: *const u8| {
        // SAFETY: `each_word` gives eight groups and `OVERREAD` bytes more.
        let values = unsafe { loader.load(group) };
        _mm256_cmpgt_epi32(_mm256_sub_epi32(values, low), range)
    };
    // Narrowing works on each half of a register, so the fours are put back in order after it.
    let in_order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    let test_half = |first: *const u8| {
        let group = |number: usize| outside(first.wrapping_add(number * width));
        let bytes = _mm256_packs_epi16(
            _mm256_packs_epi32(group(0), group(1)),
            _mm256_packs_epi32(group(2), group(3)),
        );
        u64::from(!_mm256_movemask_epi8(_mm256_permutevar8x32_epi32(bytes, in_order)) as u32)
    };
    each_word(packed, mask, |first, _| {
        test_half(first) | test_half(first.wrapping_add(4 * width)) << 32
    });
}

#[target_feature(enable = "avx2")]
fn keep_wide(packed: Packed, low: i64, range: i64, mask: &mut [u64]) {
    let width = packed.width;
    let value_mask = _mm256_set1_epi64x(packed.value_mask() as i64);
    let low = _mm256_set1_epi64x(low ^ i64::MIN);
    let range = _mm256_set1_epi64x(range ^ i64::MIN);
    let test_four = |group: *const u8, first: usize| {
        let bits: [usize; 4] = std::array::from_fn(|value| (first + value) * width);
        // SAFETY: a group's values start within its `width` bytes, and 8 more are readable.
        let [a, b, c, d] =
            bits.map(|bit| unsafe { group.add(bit / 8).cast::<i64>().read_unaligned() });
        let [e, f, g, h] = bits.map(|bit| bit as i64 % 8);
        let values = _mm256_srlv_epi64(
            _mm256_setr_epi64x(a, b, c, d),
            _mm256_setr_epi64x(e, f, g, h),
        );
        let offsets = _mm256_sub_epi64(_mm256_and_si256(values, value_mask), low);
        let outside = _mm256_cmpgt_epi64(offsets, range);
        _mm256_movemask_pd(_mm256_castsi256_pd(outside)) as u64 ^ 0xf
    };
    each_word(packed, mask, |first, _| {
        (0..8).fold(0, |word, number| {
            let group = first.wrapping_add(number * width);
            word | (test_four(group, 0) | test_four(group, 4) << 4) << (8 * number)
        })
    });
}
