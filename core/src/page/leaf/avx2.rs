//! The vector filter: unpacks and compares eight values at a time.
//!
//! Eight values of `width` bits take exactly `width` bytes, so every group of eight starts on a
//! byte and one pattern of shuffles and shifts serves a whole run.

use std::arch::x86_64::*;

use super::bits::Packed;

/// A value this wide still fits 32 bits after a shift of up to 7.
const NARROW: usize = 25;
/// The most that a group's loads reach past the group.
const OVERREAD: usize = 16;

/// See [`Packed::keep_between`].
#[target_feature(enable = "avx2")]
pub fn keep_between(packed: Packed, low: u64, high: u64, mask: &mut [u64]) {
    if packed.width <= NARROW {
        keep_narrow(packed, low as i32, (high - low) as i32, mask);
    } else {
        keep_wide(packed, low as i64, (high - low) as i64, mask);
    }
}

/// ANDs each word of the mask with `test` of its eight groups. `test` gets a pointer to at least
/// `width + OVERREAD` readable bytes, and returns a bit for each value.
#[inline]
#[target_feature(enable = "avx2")]
fn each_group(packed: Packed, mask: &mut [u64], test: impl Fn(*const u8) -> u64) {
    let width = packed.width;
    let test_word = |bytes: &[u8]| {
        let bytes = &bytes[..8 * width + OVERREAD];
        (0..8).fold(0, |word, group| {
            word | test(bytes.as_ptr().wrapping_add(group * width)) << (8 * group)
        })
    };
    for (number, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
        let rest = packed.bytes.get(number * 8 * width..).unwrap_or_default();
        *word &= if rest.len() >= 8 * width + OVERREAD {
            test_word(rest)
        } else {
            let mut padded = [0; 8 * 64 + OVERREAD];
            padded[..rest.len()].copy_from_slice(rest);
            test_word(&padded)
        };
    }
}

#[target_feature(enable = "avx2")]
fn keep_narrow(packed: Packed, low: i32, range: i32, mask: &mut [u64]) {
    // Each half of the register is loaded from the byte in which its first value starts.
    let upper = packed.width / 2;
    let bits = _mm256_sub_epi32(
        _mm256_mullo_epi32(
            _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
            _mm256_set1_epi32(packed.width as i32),
        ),
        _mm256_set_m128i(_mm_set1_epi32(8 * upper as i32), _mm_setzero_si128()),
    );
    let shuffle = _mm256_add_epi32(
        _mm256_mullo_epi32(_mm256_srli_epi32::<3>(bits), _mm256_set1_epi32(0x0101_0101)),
        _mm256_set1_epi32(0x0302_0100),
    );
    let shifts = _mm256_and_si256(bits, _mm256_set1_epi32(7));
    let value_mask = _mm256_set1_epi32(packed.value_mask() as i32);
    let (low, range) = (_mm256_set1_epi32(low), _mm256_set1_epi32(range));
    each_group(packed, mask, |group| {
        // SAFETY: both 16-byte loads end within `width / 2 + 16` bytes of `group`.
        let bytes = unsafe { _mm256_loadu2_m128i(group.add(upper).cast(), group.cast()) };
        let values = _mm256_srlv_epi32(_mm256_shuffle_epi8(bytes, shuffle), shifts);
        let offsets = _mm256_sub_epi32(_mm256_and_si256(values, value_mask), low);
        let inside = _mm256_cmpeq_epi32(_mm256_min_epu32(offsets, range), offsets);
        _mm256_movemask_ps(_mm256_castsi256_ps(inside)) as u64
    });
}

#[target_feature(enable = "avx2")]
fn keep_wide(packed: Packed, low: i64, range: i64, mask: &mut [u64]) {
    let width = packed.width;
    let value_mask = _mm256_set1_epi64x(packed.value_mask() as i64);
    // AVX2 compares signed numbers only; flipping the top bit of both sides makes that unsigned.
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
    each_group(packed, mask, |group| {
        test_four(group, 0) | test_four(group, 4) << 4
    });
}
